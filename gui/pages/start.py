"""The start page: streams, recent profiles and sessions, a file, or the demo."""

from collections.abc import Mapping

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QWidget

from core.status.wording import DISCLAIMER
from gui.panels.dialogs import ask_file
from gui.theme import FAINT, MUTED, Label, button, column, panel, row


class Choices(QListWidget):
    """Lines of plain text, each with a key. The selection outlasts a refresh."""

    def __init__(self) -> None:
        super().__init__()
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._shown: Mapping[str, str] = {}

    @property
    def key(self) -> str:
        return str(self.currentItem().data(Qt.ItemDataRole.UserRole)) if self.currentRow() >= 0 else ""

    def offer(self, lines: Mapping[str, str], chosen: str | None = None) -> None:
        if lines == self._shown and chosen is None:
            return
        keys, chosen, self._shown = list(lines), self.key if chosen is None else chosen, lines
        self.clear()
        for key, text in lines.items():
            QListWidgetItem(text, self).setData(Qt.ItemDataRole.UserRole, key)
        if chosen in keys or len(keys) == 1:  # among several people, none is chosen for the user
            self.setCurrentRow(keys.index(chosen) if chosen in keys else 0)


class Start(QWidget):
    stream_chosen, file_chosen = Signal(str), Signal(str)
    demo_chosen, ward_chosen, lan_chosen = Signal(), Signal(), Signal()

    def __init__(self, home: str, is_on_lan: bool) -> None:
        super().__init__()
        self.streams, self.profiles, self.sessions = Choices(), Choices(), Choices()
        self.check = button("Check the signal", lambda: self.stream_chosen.emit(self.streams.key), primary=True)
        self.review = button("Review", lambda: self.file_chosen.emit(self.sessions.key))
        for choices, action in ((self.streams, self.check), (self.sessions, self.review)):
            action.setEnabled(False)
            choices.currentRowChanged.connect(lambda index, action=action: action.setEnabled(index >= 0))
            choices.itemActivated.connect(action.click)
        self._looking = Label("Looking for streams\u2026", tint=MUTED, wrap=True)
        self._where = "on the network" if is_on_lan else "on this computer"
        lan = button("Look on the network too", self.lan_chosen.emit)
        lan.setHidden(is_on_lan)
        browse = button("Open a file\u2026", lambda: ask_file(self, "Open", home, self.file_chosen.emit))
        self.demo = button("Try the demo", self.demo_chosen.emit)

        def part(title: str, hint: Label, choices: Choices, *actions: QWidget) -> tuple[QWidget, int]:
            return panel(Label(title, 18, bold=True), hint, (choices, 1), row(None, *actions), spacing=8, margin=14), 1

        parts = row(
            part(
                "1  Person",
                Label("Choose their profile, or calibrate after the signal check.", tint=MUTED, wrap=True),
                self.profiles,
            ),
            part("2  Amplifier", self._looking, self.streams, lan, self.check),
            part("Earlier sessions", Label("Review one, and export it.", tint=MUTED), self.sessions, self.review),
            spacing=12,
        )
        hint = Label("Or drop a recording, session, profile or trials table here.", tint=MUTED)
        footer = row(self.demo, button("Ward", self.ward_chosen.emit), browse, hint, None, Label(DISCLAIMER, 11, FAINT))
        subtitle = Label("Arousal, valence, dominance and liking, from live or recorded EEG", 15, MUTED)
        self.setLayout(
            column(
                column(Label("EEG Emotion Monitor", 28, bold=True), subtitle, spacing=2),
                (parts, 1),
                footer,
                spacing=16,
                margin=24,
            )
        )

    def show_streams(self, lines: Mapping[str, str]) -> None:
        self.streams.offer(lines)
        advice = f"No EEG stream {self._where} yet. Start the amplifier's LSL program."
        self._looking.show_text(f"EEG streams {self._where}:" if lines else advice)
