"""Asking how a person is to be calibrated: going on or anew, with which stimuli, and by which method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from PySide6.QtWidgets import QGridLayout, QLineEdit, QRadioButton, QSpinBox, QWidget

from core.models.settings import Settings
from gui.panels.dialogs import Dialog, ask_file, ask_folder
from gui.scaling import sized
from gui.theme import MUTED, Label, button, button_text, choice_box, column, row

Way: TypeAlias = Literal["resume", "more", "anew"]
_ENCODERS = {
    "IAF features, covariance and band power (usual)": Settings.encoder,
    "IAF features alone": "iaf",
    "EEGFuseNet": "fusenet",
}
_HINT = "A folder may hold pictures, sounds and videos, a trial each. Aim for 12 or more, of mixed feelings."


@dataclass(frozen=True)
class CalibrationChoice:
    """The user's answers."""

    person: str
    way: Way
    stimuli: str  # the path of a protocol or of a folder; empty for their own protocol, or else guided recall
    picture_seconds: float  # for a folder
    encoder: str


class CalibrationDialog(Dialog):
    """`ways` has the words of each way that is open, the usual one first. Without a `person`, it asks for one.

    `begin` takes the answers, and returns what is wrong with them, or "".
    """

    def __init__(
        self, parent: QWidget, person: str, ways: Mapping[Way, str], begin: Callable[[CalibrationChoice], str]
    ) -> None:
        self.person = QLineEdit(person, placeholderText="Name or code")
        self.ways = {way: QRadioButton(button_text(words)) for way, words in ways.items()}
        self.stimuli = sized(QLineEdit(), width=340)
        self.seconds = QSpinBox(minimum=4, maximum=600, value=20, suffix=" s for each picture of a folder")
        self.encoder = choice_box(_ENCODERS, "")
        folder = button(
            "Folder\u2026", lambda: ask_folder(self, "Pictures, sounds or videos", "", self.stimuli.setText)
        )
        file = button("Protocol\u2026", lambda: ask_file(self, "Protocol", "", self.stimuli.setText))

        grid = QGridLayout()
        grid.setSpacing(8)
        fields = {
            "Person": row(self.person),
            "Stimuli": row((self.stimuli, 1), folder, file, spacing=6),
            "": column(Label(_HINT, size=12, tint=MUTED), row(self.seconds, None), spacing=4),
            "Method": row(self.encoder, None),
        }
        self.person.setReadOnly(bool(person))
        for index, (name, field) in enumerate(fields.items()):
            grid.addWidget(Label(name), index, 0)
            grid.addLayout(field, index, 1)
        radios = column(*self.ways.values(), spacing=6)
        super().__init__(parent, "Calibrate", "Go on", lambda: begin(self.choice), grid, radios)

        for radio in self.ways.values():
            radio.toggled.connect(self._follow_way)
            radio.setVisible(len(ways) > 1)
        next(iter(self.ways.values())).setChecked(True)
        (self.confirm if person else self.person).setFocus()

    @property
    def choice(self) -> CalibrationChoice:
        """The answers as they stand."""
        way = next(way for way, radio in self.ways.items() if radio.isChecked())
        encoder = _ENCODERS[self.encoder.currentText()]
        return CalibrationChoice(
            self.person.text().strip(), way, self.stimuli.text().strip(), self.seconds.value(), encoder
        )

    def _follow_way(self) -> None:
        is_anew = self.ways["anew"].isChecked()
        self.encoder.setEnabled(is_anew)
        self.stimuli.setPlaceholderText("Guided recall, about 15 minutes" if is_anew else "The same as before")
