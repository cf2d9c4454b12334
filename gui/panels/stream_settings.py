"""The fields that say what a stream or file leaves out or gets wrong: its channels, unit, rate and heart lead."""

from collections.abc import Iterable
from typing import NamedTuple

from PySide6.QtWidgets import QComboBox, QWidget

from core.signal.montage import CAPS
from gui.scaling import sized
from gui.theme import Label, row

_AS_GIVEN = "as given"  # the choice that leaves a setting to the source
_UNITS = "uV", "mV", "V"
_COMMON_RATES = "125", "200", "250", "256", "500", "512"  # Hz


class Typed(NamedTuple):
    """The settings as text. Each is empty if it is left to the source."""

    channels: str = ""
    unit: str = ""
    rate: str = ""
    heart: str = ""


def _setting_box(options: Iterable[str], current: str, width: int) -> QComboBox:
    box = sized(QComboBox(editable=True), width)
    box.addItems([_AS_GIVEN, *options])
    box.setCurrentText(current or _AS_GIVEN)
    return box


class StreamSettings(QWidget):
    """A row of boxes, in each of which a setting is chosen or typed."""

    def __init__(self, typed: Typed) -> None:
        super().__init__()
        self.channels = _setting_box(CAPS, typed.channels, width=150)
        self.unit = _setting_box(_UNITS, typed.unit, width=95)
        self.rate = _setting_box(_COMMON_RATES, typed.rate, width=95)
        self.heart = _setting_box(["none"], typed.heart, width=95)
        others = Label("Unit"), self.unit, Label("Rate"), self.rate, Label("Heart lead"), self.heart
        self.setLayout(row(Label("Cap or names"), (self.channels, 1), *others))

    @property
    def typed(self) -> Typed:
        """What the boxes now say."""
        boxes = self.channels, self.unit, self.rate, self.heart
        return Typed(*(box.currentText().replace(_AS_GIVEN, "").strip() for box in boxes))
