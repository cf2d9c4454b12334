"""Asking how a guided calibration is to be done, and which of its prompts to leave out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QGridLayout, QLineEdit, QListWidget, QListWidgetItem, QRadioButton, QSpinBox, QWidget

from core.calibration.protocol import CalibrationProtocol, Stimulus
from core.errors import InputError
from core.models.settings import Settings
from gui.panels.dialogs import Dialog, ask_file, ask_folder
from gui.theme import MUTED, Label, button, button_text, choice_box, column, row, sized

Way: TypeAlias = Literal["resume", "more", "everyday", "anew"]
_ENCODERS = {
    "IAF features, covariance and band power (usual)": Settings.encoder,
    "IAF features alone": "iaf",
    "EEGFuseNet": "fusenet",
}
_HINT = "A folder may hold pictures, sounds and videos, a trial each. Aim for 12 or more, of mixed feelings."
_PROMPTS_HINT = (
    "Untick any that would harm this person. A spare one with the same aim takes its place, if there is one. "
    "Each feeling needs both low and high trials."
)
_SEE_PROMPTS = "See the prompts\u2026"
_THUMBNAIL = QSize(96, 64)  # pixels


@dataclass(frozen=True)
class CalibrationChoice:
    """The user's answers."""

    person: str
    way: Way
    stimuli: str  # the path of a protocol or of a folder; empty for their own protocol, or else guided recall
    picture_seconds: float  # for a folder
    encoder: str
    left_out: frozenset[str] = frozenset()  # the names of stimuli


class CalibrationDialog(Dialog):
    """`ways` has the words of each way that is open, the usual one first. Without a `person`, it asks for one.

    `begin` takes the answers, and returns what is wrong with them, or "". `protocol_of` gives what they would have
    shown, or raises InputError.
    """

    def __init__(
        self,
        parent: QWidget,
        person: str,
        ways: Mapping[Way, str],
        begin: Callable[[CalibrationChoice], str],
        protocol_of: Callable[[CalibrationChoice], CalibrationProtocol],
    ) -> None:
        self._protocol_of = protocol_of
        self._left_out: frozenset[str] = frozenset()
        self.prompts = button(_SEE_PROMPTS, self._show_prompts)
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
            "": column(Label(_HINT, size=12, tint=MUTED), row(self.seconds, None, self.prompts), spacing=4),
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
            self.person.text().strip(), way, self.stimuli.text().strip(), self.seconds.value(), encoder, self._left_out
        )

    def _follow_way(self) -> None:
        is_anew = self.ways["anew"].isChecked()
        self.encoder.setEnabled(is_anew)
        self.stimuli.setPlaceholderText("Guided recall, about 15 minutes" if is_anew else "The same as before")

    def _show_prompts(self) -> None:
        try:
            protocol = self._protocol_of(self.choice)
        except InputError as error:
            self.problem.show_text(f"\u2717 {error}")
            return
        stimuli = *protocol.stimuli, *protocol.spares
        prompts = sized(QListWidget(), 760, 380)
        prompts.setWordWrap(True)
        prompts.setIconSize(_THUMBNAIL)
        for stimulus in stimuli:
            prompts.addItem(_prompt_item(stimulus, stimulus in protocol.spares, stimulus.name not in self._left_out))

        def keep() -> None:
            states = (prompts.item(index).checkState() for index in range(len(stimuli)))
            unticked = (each for each, state in zip(stimuli, states, strict=True) if state == Qt.CheckState.Unchecked)
            self._left_out = frozenset(stimulus.name for stimulus in unticked)
            self.prompts.setText(f"Prompts: {len(self._left_out)} left out\u2026" if self._left_out else _SEE_PROMPTS)

        hint = Label(_PROMPTS_HINT, tint=MUTED, wrap=True)
        Dialog(self, "What the person will be shown", "Use the ticked ones", keep, hint, (prompts, 1))


def _prompt_item(stimulus: Stimulus, is_spare: bool, is_ticked: bool) -> QListWidgetItem:
    is_words = stimulus.medium in ("text", "elsewhere")
    words = " ".join(stimulus.content.split()) if is_words else f"{stimulus.name} ({stimulus.medium})"
    item = QListWidgetItem(f"Spare: {words}" if is_spare else words)
    item.setCheckState(Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked)
    if stimulus.medium == "image":
        item.setIcon(QIcon(stimulus.content))
    return item
