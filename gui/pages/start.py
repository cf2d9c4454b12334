"""The start page: the people, the chosen one's history, and the amplifiers."""

from collections.abc import Mapping

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent, QShortcut
from PySide6.QtWidgets import QLayout, QLineEdit, QListWidget, QWidget

from core.status.person import UNNAMED, folded
from core.status.wording import DISCLAIMER
from gui.pages.shell import Page
from gui.panels.dialogs import ask_file, ask_folder
from gui.panels.person_card import PersonCard
from gui.theme import FAINT, MUTED, ElidedLabel, Label, button, column, fixed, panel, row

IN_USE = "IN USE by another session"
_HELP = """
A visit: choose the person and the amplifier, and check the signal. From there you calibrate or monitor.

A profile: is what calibration has learnt of one person. Only a validated dimension can raise an alert. Without one, \
monitoring still shows measured signs, such as alpha power and blink rate.

The stay: has a row for each day. Grey is monitored, the line under it is watched, yellow is an alert about the \
person, and a triangle is a mark. The coloured band runs from the lowest to the highest value of each ten minutes.

Files: drop a recording here to replay it with the chosen person's profile, a trials table to calibrate on it, or a \
session or profile to open it.

The data folder: holds everyone's files. The window remembers the one that you choose.

Keys: Ctrl+F searches, Down goes on to the list, and Enter checks the signal.
"""


class ChoiceList(QListWidget):
    """Lines of plain text, each with a key. The selection outlasts a refresh."""

    chosen = Signal(str)  # the key of a line that the user has selected

    def __init__(self) -> None:
        super().__init__()
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setUniformItemSizes(True)
        self._lines: dict[str, str] = {}
        self.currentRowChanged.connect(self._announce)

    @property
    def key(self) -> str | None:
        """The key of the selected line, if one is selected."""
        return list(self._lines)[self.currentRow()] if self.currentRow() >= 0 else None

    def offer(self, lines: Mapping[str, str], key: str | None) -> None:
        """Show these lines, by key, and select the one of `key` if it is among them."""
        self.blockSignals(True)
        if list(lines.items()) != list(self._lines.items()):
            self._lines = dict(lines)
            self.clear()
            self.addItems(list(lines.values()))
        self.setCurrentRow(list(lines).index(key) if key is not None and key in lines else -1)
        self.blockSignals(False)

    def _announce(self) -> None:
        if self.key is not None:
            self.chosen.emit(self.key)


class _Search(QLineEdit):
    """A field from which Down or Enter leads into the list that it narrows."""

    left = Signal()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Down, Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.left.emit()
        else:
            super().keyPressEvent(event)


class Start(Page):
    """The first page, on which the user chooses a person and an amplifier, or something else to do.

    The caller fills the lists and the `card`. `home` is the data folder.
    """

    person_chosen = Signal(str)  # their name, or "" for nobody
    new_person_chosen = Signal()
    stream_chosen = Signal(str)  # the stream's key
    file_chosen = Signal(str)  # the file's path
    folder_chosen = Signal(str)  # the path of another data folder
    headset_chosen = Signal()
    demo_chosen = Signal()
    ward_chosen = Signal()
    lan_chosen = Signal()

    def __init__(self, home: str, is_on_lan: bool) -> None:
        super().__init__("The start page", _HELP)
        self._where = "on the network" if is_on_lan else "on this computer"
        self._names: list[str] = []
        self._chosen = ""
        self._picked_stream: str | None = None  # by the user
        people = self._build_people_panel()
        self.card = PersonCard()
        panels = row(people, (self.card, 1), self._build_amplifier_panel(is_on_lan), spacing=10)
        self.setLayout(column(self._build_header(home), (panels, 1), self._build_footer(home), spacing=10, margin=14))
        QShortcut("Ctrl+F", self, self.search.setFocus)

    def _build_header(self, home: str) -> QLayout:
        folder = ElidedLabel(f"Data folder: {home}", tint=MUTED)
        folder.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        change = button("Change\u2026", lambda: ask_folder(self, "Data folder", home, self.folder_chosen.emit))
        return row(Label("EEG Emotion Monitor", size=22, bold=True), (folder, 1), change, spacing=12)

    def _build_people_panel(self) -> QWidget:
        self.search = _Search(placeholderText="Search", clearButtonEnabled=True)
        self.search.textChanged.connect(self._list_people)
        self.search.left.connect(self._go_to_list)
        self.people = ChoiceList()
        self.people.chosen.connect(self._choose)
        add = button("New person\u2026", self.new_person_chosen.emit)
        title = Label("1  Person", size=18, bold=True)
        return fixed(panel(title, self.search, (self.people, 1), add, spacing=8, margin=14), width=230)

    def _build_amplifier_panel(self, is_on_lan: bool) -> QWidget:
        self.streams = ChoiceList()
        self._streams_hint = Label("Looking for streams\u2026", tint=MUTED, wrap=True)
        lan = button("Look on the network too", self.lan_chosen.emit)
        lan.setHidden(is_on_lan)
        self.check = button("Check the signal", lambda: self.stream_chosen.emit(self.streams.key), primary=True)
        self.check.setEnabled(False)
        self.main_button = self.check
        self.streams.chosen.connect(self._pick_stream)
        self.streams.itemDoubleClicked.connect(self.check.click)
        buttons = button("Connect a headset\u2026", self.headset_chosen.emit), lan, self.check
        title = Label("2  Amplifier", size=18, bold=True)
        return fixed(panel(title, self._streams_hint, (self.streams, 1), *buttons, spacing=8, margin=14), width=290)

    def _build_footer(self, home: str) -> QLayout:
        self.demo = button("Try the demo", self.demo_chosen.emit)
        ward = button("Ward", self.ward_chosen.emit)
        browse = button("Open a file\u2026", lambda: ask_file(self, "Open", home, self.file_chosen.emit))
        hint = Label("Or drop a recording, session, profile or trials table here.", tint=MUTED)
        return row(self.demo, ward, browse, hint, None, Label(DISCLAIMER, size=11, tint=FAINT), self.help)

    def show_people(self, names: list[str], chosen: str) -> None:
        """List people, and select one. "" is nobody, who is always listed first."""
        self._names = [name for name in names if name]
        self._chosen = chosen
        self._list_people()

    def show_streams(self, lines: Mapping[str, str], suggested: str | None) -> None:
        """List the EEG streams that have been found, by key, or say what to do if there is none.

        The `suggested` one is selected only for as long as it is suggested, and the user has picked no other.
        """
        self.streams.offer(lines, self._picked_stream if self._picked_stream in lines else suggested)
        self.check.setEnabled(self.streams.key is not None)
        advice = f"No EEG stream {self._where} yet. Start the amplifier's LSL program, or connect a headset."
        self._streams_hint.show_text(f"EEG streams {self._where}:" if lines else advice)

    def _pick_stream(self, key: str) -> None:
        self._picked_stream = key
        self.check.setEnabled(True)

    def _list_people(self) -> None:
        wanted = folded(self.search.text().strip())
        nobody = {} if wanted else {"": UNNAMED}
        self.people.offer(nobody | {name: name for name in self._names if wanted in folded(name)}, self._chosen)

    def _go_to_list(self) -> None:
        if self.people.key is None:
            self.people.setCurrentRow(0)
        self.people.setFocus()

    def _choose(self, name: str) -> None:
        self._chosen = name
        self.person_chosen.emit(name)
