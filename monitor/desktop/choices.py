"""What the user chooses in the window: an amplifier, the settings that mend its signal, and the ward key."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from PySide6.QtWidgets import QLineEdit, QWidget

from core.errors import InputError
from core.status.wording import flags_as_fields, names_a_field
from gui.pages.signal_check import StreamSettings, Typed
from gui.pages.start import IN_USE
from gui.panels.dialogs import Dialog, ask_file, ask_headset
from gui.theme import MUTED, Label, button, row, sized
from monitor.desktop.navigator import Navigator
from monitor.sources.intake.boards import boards
from monitor.sources.intake.header import Overrides
from monitor.sources.live import lsl
from monitor.sources.live.claims import is_in_use
from monitor.sources.live.headset import Headset
from monitor.storage.home import choose_key_file, chosen_key_file, load_details, write_new_key
from monitor.storage.text import number

_STREAM_LIST_MILLISECONDS = 500  # how often the streams are listed afresh
_FORGET_STREAM_SECONDS = 3.0  # a stream that has not answered for so long leaves the list
_COMMON_BOARDS = "cyton", "ganglion", "muse", "unicorn"  # are listed first

_EXPLANATION = (
    "With a key, only computers that have it can read or send a bed's reports, and alerts can be acknowledged from "
    "the ward. Make one, copy its file to each bedside and ward, and choose it there. The amplifier's own LSL stream "
    "stays open to the network."
)


def stream_lines(streams: Iterable[lsl.Stream]) -> dict[str, str]:
    """The start page's line for each stream that could be EEG, by its uid, in order of name."""
    candidates = [stream for stream in streams if stream.could_be_eeg]
    candidates.sort(key=lambda stream: (stream.name, stream.uid))
    return {
        stream.uid: f"{stream.name}\n{stream.n_channels} channels, {stream.rate:g} Hz\non {stream.host}"
        + (f"\n{IN_USE}" if is_in_use(stream.uid) else "")
        for stream in candidates
    }


def amplifier_of(stream: lsl.Stream) -> str:
    """What is remembered of a person's stream, by which it is known again after its program has been restarted."""
    return f"{stream.name} ({stream.source_id}) on {stream.host}"


def suggested_stream(streams: Iterable[lsl.Stream], person: str) -> str | None:
    """The uid of the stream that a person was last monitored from, or if they never were, of the only one there is."""
    amplifier = ""
    with suppress(InputError):
        amplifier = load_details(person).amplifier
    fitting = [each for each in streams if each.could_be_eeg and amplifier in ("", amplifier_of(each))]
    return fitting[0].uid if len(fitting) == 1 and not is_in_use(fitting[0].uid) else None


def keep_listing_streams(navigator: Navigator, show: Callable[[list[lsl.Stream]], None]) -> None:
    """Tell `show` of the LSL streams again and again, until the page is left."""
    try:
        resolver = lsl.library().ContinuousResolver(forget_after=_FORGET_STREAM_SECONDS)
    except InputError as error:
        navigator.complain(error)
        return
    navigator.every(_STREAM_LIST_MILLISECONDS, lambda: show(list(map(lsl.Stream.of, resolver.results()))))


def ask_for_headset(navigator: Navigator, choose: Callable[[Headset], None]) -> None:
    """Ask which headset to connect. An InputError from `choose` keeps the question open."""

    def connect(board: str, address: str) -> str:
        try:
            choose(Headset(board, address))
        except InputError as error:
            return str(error)
        return ""

    try:
        names = sorted(boards(), key=lambda name: (not name.startswith(_COMMON_BOARDS), name))
    except InputError as error:
        navigator.complain(error)
        return
    ask_headset(navigator.shell, names, connect)


def as_typed(overrides: Overrides) -> Typed:
    """The settings as the window's fields take them."""
    rate = f"{overrides.rate:g}" if overrides.rate else ""
    return Typed(overrides.channels or "", overrides.unit or "", rate, overrides.heart or "")


def as_overrides(typed: Typed, stream: str = "") -> Overrides:
    """Read the window's fields. Raises InputError if they cannot be settings."""
    rate = number(typed.rate)
    if typed.rate and not (rate and rate > 0):
        raise InputError(f'The rate is "{typed.rate}", but must be a number of samples a second.')
    return Overrides(rate, typed.unit or None, typed.channels or None, stream or None, typed.heart or None)


def offer_settings(
    navigator: Navigator, tried: Overrides, again: Callable[[Overrides], None], error: Exception
) -> None:
    """Show why a file could not be used. If a setting can mend that, a button asks for it and tries `again`."""

    def ask() -> None:
        settings = StreamSettings(as_typed(tried))
        stream = QLineEdit(tried.stream or "")

        def retry() -> str:
            try:
                overrides = as_overrides(settings.typed, stream.text().strip())
            except InputError as mistake:
                return flags_as_fields(str(mistake))
            again(overrides)
            return ""

        reason = sized(Label(flags_as_fields(str(error)), tint=MUTED, wrap=True), width=640)
        stream_field = [row(Label("Stream"), stream)] if tried.stream or "--stream" in str(error) else []
        Dialog(navigator.shell.page, "How to read the file", "Open", retry, reason, settings, *stream_field)

    navigator.complain(error)
    if isinstance(error, InputError) and names_a_field(str(error)):
        navigator.shell.offer("Set how to read it\u2026", ask)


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
