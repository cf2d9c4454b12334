"""The start page: streams, recent profiles and sessions, a file, or the demo."""

from collections.abc import Mapping

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QLayout, QListWidget, QListWidgetItem, QPushButton, QWidget

from core.status.wording import DISCLAIMER
from gui.panels.dialogs import ask_file
from gui.theme import FAINT, MUTED, Label, button, column, panel, row


class Choices(QListWidget):
    """A list to choose one thing from: lines of plain text, each with a key. The selection outlasts a refresh."""

    def __init__(self) -> None:
        super().__init__()
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._shown: Mapping[str, str] = {}

    @property
    def key(self) -> str:
        """The key of the selected line, or "" if none is selected."""
        if self.currentRow() < 0:
            return ""
        return str(self.currentItem().data(Qt.ItemDataRole.UserRole))

    def offer(self, lines: Mapping[str, str], chosen: str | None = None) -> None:
        """Show these lines, by key, and select the key `chosen`, or without it the one that was selected before."""
        if chosen is None:
            if lines == self._shown:
                return
            chosen = self.key
        self._shown = lines
        self.clear()
        for key, text in lines.items():
            QListWidgetItem(text, self).setData(Qt.ItemDataRole.UserRole, key)
        if chosen in lines:
            self.setCurrentRow(list(lines).index(chosen))
        elif len(lines) == 1:  # among several people, none is chosen for the user
            self.setCurrentRow(0)


def _bind(choices: Choices, action: QPushButton) -> None:
    """Enable a button only while a line is selected, and let activating a line press it."""
    action.setEnabled(False)
    choices.currentRowChanged.connect(lambda index: action.setEnabled(index >= 0))
    choices.itemActivated.connect(action.click)


def _list_panel(title: str, hint: Label, choices: Choices, *buttons: QLayout) -> QWidget:
    """One of the page's three panels: a list under its title and hint, with rows of buttons below."""
    return panel(Label(title, size=18, bold=True), hint, (choices, 1), *buttons, spacing=8, margin=14)


class Start(QWidget):
    """The first page, on which the user chooses a person and an amplifier, or something else to do.

    The caller fills the lists. `home` is the folder in which "Open a file" begins.
    """

    stream_chosen = Signal(str)  # the stream's key
    file_chosen = Signal(str)  # the file's path
    headset_chosen = Signal()
    demo_chosen = Signal()
    ward_chosen = Signal()
    lan_chosen = Signal()

    def __init__(self, home: str, is_on_lan: bool) -> None:
        super().__init__()
        self._where = "on the network" if is_on_lan else "on this computer"
        header = column(
            Label("EEG Emotion Monitor", size=28, bold=True),
            Label("Arousal, valence, dominance and liking, from live or recorded EEG", size=15, tint=MUTED),
            spacing=2,
        )
        panels = row(
            (self._build_person_panel(), 1),
            (self._build_amplifier_panel(is_on_lan), 1),
            (self._build_sessions_panel(), 1),
            spacing=12,
        )
        self.setLayout(column(header, (panels, 1), self._build_footer(home), spacing=16, margin=24))

    def _build_person_panel(self) -> QWidget:
        self.profiles = Choices()
        hint = Label("Choose their profile, or calibrate after the signal check.", tint=MUTED, wrap=True)
        return _list_panel("1  Person", hint, self.profiles)

    def _build_amplifier_panel(self, is_on_lan: bool) -> QWidget:
        self.streams = Choices()
        self._streams_hint = Label("Looking for streams\u2026", tint=MUTED, wrap=True)
        lan = button("Look on the network too", self.lan_chosen.emit)
        lan.setHidden(is_on_lan)
        self.check = button("Check the signal", lambda: self.stream_chosen.emit(self.streams.key), primary=True)
        _bind(self.streams, self.check)
        others = row(button("Connect a headset\u2026", self.headset_chosen.emit), lan, None)
        return _list_panel("2  Amplifier", self._streams_hint, self.streams, others, row(None, self.check))

    def _build_sessions_panel(self) -> QWidget:
        self.sessions = Choices()
        self.review = button("Review", lambda: self.file_chosen.emit(self.sessions.key))
        _bind(self.sessions, self.review)
        hint = Label("Review one, and export it.", tint=MUTED)
        return _list_panel("Earlier sessions", hint, self.sessions, row(None, self.review))

    def _build_footer(self, home: str) -> QLayout:
        self.demo = button("Try the demo", self.demo_chosen.emit)
        ward = button("Ward", self.ward_chosen.emit)
        browse = button("Open a file\u2026", lambda: ask_file(self, "Open", home, self.file_chosen.emit))
        hint = Label("Or drop a recording, session, profile or trials table here.", tint=MUTED)
        return row(self.demo, ward, browse, hint, None, Label(DISCLAIMER, size=11, tint=FAINT))

    def show_streams(self, lines: Mapping[str, str]) -> None:
        """List the EEG streams that have been found, by key, or say what to do if there is none."""
        self.streams.offer(lines)
        if lines:
            self._streams_hint.show_text(f"EEG streams {self._where}:")
        else:
            self._streams_hint.show_text(
                f"No EEG stream {self._where} yet. Start the amplifier's LSL program, or connect a headset."
            )
