"""Making and choosing the ward key in the window. The choice holds for this computer's beds and ward alike."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QWidget

from core.errors import InputError
from gui.panels.dialogs import Dialog, ask_file
from gui.scaling import sized
from gui.theme import MUTED, Label, button, row
from monitor.storage.key_file import choose_key_file, chosen_key_file, write_new_key

_EXPLANATION = (
    "With a key, only computers that have it can read or send a bed's reports, and alerts can be acknowledged from "
    "the ward. Make one, copy its file to each bedside and ward, and choose it there. The amplifier's own LSL stream "
    "stays open to the network."
)


def key_caption() -> str:
    """The text of the button that leads to `ask_for_key`."""
    return "Ward key: set\u2026" if chosen_key_file() else "Ward key: none\u2026"


def ask_for_key(parent: QWidget, changed: Callable[[], None]) -> Dialog:
    """Let the user make a key, choose one or use none. `changed` is called once the choice is stored."""
    choice = chosen_key_file()
    shown = sized(Label(bold=True, wrap=True), height=40)

    def choose(path: Path | None) -> None:
        nonlocal choice
        choice = path
        shown.show_text(str(path) if path else "No key: anyone on the network can read a bed, or forge one.")

    def make(name: str) -> None:
        try:
            write_new_key(Path(name))
            choose(Path(name))
        except InputError as error:
            dialog.problem.show_text(f"\u2717 {error}")

    def store() -> str:
        try:
            choose_key_file(choice)
        except InputError as error:
            return str(error)
        changed()
        return ""

    choose(choice)
    buttons = row(
        button("Make a new key\u2026", lambda: ask_file(dialog, "New ward key", "ward.key", make, saving="key")),
        button("Choose a key\u2026", lambda: ask_file(dialog, "Ward key", "", lambda name: choose(Path(name)))),
        button("No key", lambda: choose(None)),
        None,
    )
    explanation = sized(Label(_EXPLANATION, tint=MUTED, wrap=True), width=520, height=72)
    dialog: Dialog = Dialog(parent, "Ward key", "Use this", store, explanation, shown, buttons)
    return dialog
