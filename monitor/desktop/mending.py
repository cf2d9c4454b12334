"""The settings that mend a stream or a file, as they are typed in the window."""

from collections.abc import Callable

from PySide6.QtWidgets import QLineEdit

from core.errors import InputError
from core.status.wording import flags_as_fields, names_a_field
from gui.panels.dialogs import Dialog
from gui.panels.stream_settings import StreamSettings, Typed
from gui.scaling import sized
from gui.theme import MUTED, Label, row
from monitor.desktop.navigator import Navigator
from monitor.sources.intake.header import Overrides
from monitor.storage.text import number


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
