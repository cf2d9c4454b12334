"""Writing in a person's chart: who is on duty, marks, and the list of alerts on which notes and verdicts are given."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TypeAlias

from PySide6.QtCore import Qt, QTime, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QComboBox, QLineEdit, QListWidget, QPushButton, QTimeEdit, QWidget

from core.errors import InputError
from core.live.alerts import Episode
from core.live.events import NOW, Judgement, Marker, Remark
from core.live.rules import Rule
from core.status.clocks import DayClock, moment
from core.status.wording import alert_title, marker_text, title
from gui.panels.alarm import symbol
from gui.panels.dialogs import Dialog, ask_text
from gui.theme import MUTED, Label, button, column, fixed, row, sized

Chart: TypeAlias = Callable[[Remark | Marker], None]  # stores an entry, or raises InputError

LONGEST_NOTE = 500  # characters
VERDICT_MEANS = {
    "right": "The person was in the state that the alert names.",
    "wrong": "They were not: it was a false alert.",
}
_LONGEST_NAME = 40
_MOST_LISTED_MARKERS = 1000
_DAY_SECONDS = 86_400
_operator = ""


def operator() -> str:
    """The name of whoever is on duty at this screen, or nothing. It is kept until the program ends."""
    return _operator


def _set_operator(name: str) -> None:
    global _operator
    _operator = name.strip()[:_LONGEST_NAME]


def signed(parent: QWidget, action: Callable[[str], None]) -> None:
    """Do something under the name of whoever is on duty. If nobody has given one, it is asked for first."""

    def take(name: str) -> str | None:
        if not name:
            return "Type your name or initials."
        _set_operator(name)
        action(operator())
        return None

    if operator():
        action(operator())
    elif asking := [each for each in parent.findChildren(Dialog, "name") if each.isVisible()]:
        asking[0].activateWindow()
    else:
        ask_text(parent, "Who are you?", "Your name. It is asked only once.", "Sign", take).setObjectName("name")


class OperatorField(QLineEdit):
    """Shows and takes the name that goes with all that is done at this screen."""

    def __init__(self) -> None:
        super().__init__(operator(), placeholderText="Your name", maxLength=_LONGEST_NAME)
        fixed(self, width=100)
        self.textEdited.connect(_set_operator)

    def follow(self) -> None:
        """Show the name as it stands, since it may have been given elsewhere."""
        if self.text().strip() != operator():
            self.setText(operator())

    def showEvent(self, event: QShowEvent) -> None:
        self.follow()
        super().showEvent(event)


def verdict_buttons(judge: Callable[[Judgement], None]) -> dict[Judgement, QPushButton]:
    """The two buttons with which an alert is judged."""
    buttons: dict[Judgement, QPushButton] = {
        "right": button("Right", lambda: judge("right")),
        "wrong": button("Wrong", lambda: judge("wrong")),
    }
    for verdict, each in buttons.items():
        each.setToolTip(VERDICT_MEANS[verdict])
        each.setAutoDefault(False)
    return buttons


def ask_for_mark(
    parent: QWidget, time: float, latest: float, day_clock: DayClock, rules: Iterable[Rule], chart: Chart
) -> Dialog:
    """Ask for a mark at `time`, which the user may move to any time up to `latest`. It may name a rule that missed."""
    shown = day_clock.at(time)
    offered = QTime(shown.hour, shown.minute, shown.second) if shown else QTime(0, 0).addSecs(int(time))
    words = sized(QLineEdit(placeholderText="What happened? A medication, a visit\u2026", maxLength=LONGEST_NOTE), 440)
    when = QTimeEdit(offered)
    when.setDisplayFormat("HH:mm:ss")
    missed = QComboBox()
    missed.addItem("No alert was missed", "")
    for name in (rule.name for rule in rules if rule.enabled):
        missed.addItem(f"The monitor missed: {title(name)}", name)
    author = OperatorField()

    def store() -> str | None:
        moved = (offered.secsTo(when.time()) + _DAY_SECONDS // 2) % _DAY_SECONDS - _DAY_SECONDS // 2
        if not -1 < time + moved <= latest:
            return f"Give a time from {moment(0, day_clock)} to {moment(latest, day_clock)}."
        if not operator():
            author.setFocus()
            return "Type your name or initials."
        rule = missed.currentData()
        text = words.text().strip() or ("" if rule else "event")
        written = datetime.now().astimezone().isoformat(timespec="seconds") if time + moved < latest - 1 else ""
        return _stored(chart, Marker(max(0, time + moved), text, True, operator(), rule, written))

    details = row(Label("At" if shown else "Into the recording"), when, (missed, 1), author)
    dialog = Dialog(parent, "Mark an event", "Mark", store, words, details)
    words.setFocus()
    return dialog


def _stored(chart: Chart, entry: Remark | Marker) -> str:
    """Store an entry, and return what went wrong, or nothing."""
    try:
        chart(entry)
    except InputError as error:
        return str(error)
    return ""


@dataclass(frozen=True)
class Line:
    """A line in the list of alerts and events."""

    time: float
    text: str
    episode: Episode | None = None

    @property
    def key(self) -> tuple[float, str]:
        """What stays the same while an alert goes on."""
        return self.time, self.episode.alert.rule if self.episode else self.text


def lines_of(episodes: Iterable[Episode], markers: Sequence[Marker], describe: Callable[[Episode], str]) -> list[Line]:
    """A line for each alert and marker. Of the markers that came with the signal there may be too many to list."""
    lines = [
        Line(each.alert.time, f"{symbol(each.alert)} {alert_title(each.alert)}. {describe(each)}", each)
        for each in episodes
    ]
    of_signal = [marker for marker in markers if not marker.typed]
    listed = [*of_signal[:_MOST_LISTED_MARKERS], *(marker for marker in markers if marker.typed)]
    lines += [Line(marker.time, f"Marker: {marker_text(marker)}") for marker in listed]
    if unlisted := of_signal[_MOST_LISTED_MARKERS:]:
        lines.append(Line(unlisted[0].time, f"{len(unlisted)} more markers are on the timeline and in the CSV."))
    return lines


class EventList(QWidget):
    """Lists alerts and events in order of time. The chosen alert can be judged and given notes, which go to `chart`.

    `obstacle` says why an alert cannot, or nothing.
    """

    chosen = Signal(Line)

    def __init__(self, chart: Chart, obstacle: Callable[[Episode], str] = lambda _: "") -> None:
        super().__init__()
        self.lines: list[Line] = []
        self._chart = chart
        self._obstacle = obstacle
        self._problem = ""
        self.list = QListWidget()
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.list.setWordWrap(True)
        self.list.currentRowChanged.connect(self._announce)
        self.operator = OperatorField()
        self.note = QLineEdit(placeholderText="Add a note to this alert", maxLength=LONGEST_NOTE)
        self.note.returnPressed.connect(self._add_note)
        self.add = button("Add", self._add_note)
        self.add.setAutoDefault(False)
        self.verdicts = verdict_buttons(self._remark)
        for each in self.verdicts.values():
            each.setCheckable(True)
        self.hint = Label(tint=MUTED, wrap=True)
        self._bar = QWidget()
        self._bar.setLayout(row(self.operator, (self.note, 1), self.add, *self.verdicts.values(), spacing=6))
        self.setLayout(column((self.list, 1), self._bar, self.hint, spacing=4))
        self._show_bar()

    @property
    def line(self) -> Line | None:
        """The chosen line, if there is one."""
        return self.lines[self.list.currentRow()] if 0 <= self.list.currentRow() < len(self.lines) else None

    def show_lines(self, lines: Iterable[Line], day_clock: DayClock) -> None:
        """Show these lines. The chosen one stays chosen."""
        chosen = self.line and self.line.key
        self.lines = sorted(lines, key=lambda line: line.time)
        texts = [f"{moment(line.time, day_clock)}  {line.text}" for line in self.lines] or ["No alerts or events."]
        self.list.blockSignals(True)
        while self.list.count() > len(texts):
            self.list.takeItem(len(texts))
        self.list.addItems(texts[self.list.count() :])
        for index, text in enumerate(texts):
            if self.list.item(index).text() != text:
                self.list.item(index).setText(text)
        self.list.setCurrentRow(next((index for index, line in enumerate(self.lines) if line.key == chosen), -1))
        self.list.blockSignals(False)
        self._show_bar()

    def choose_alert_at(self, time: float) -> None:
        """Choose the latest alert that was up at a time, one about the person if there is any, and tell nobody."""
        episodes = {index: line.episode for index, line in enumerate(self.lines) if line.episode}
        up = [index for index, each in episodes.items() if each.alert.time <= time <= each.end_or(time)]
        up.sort(key=lambda index: (episodes[index].alert.time == time, episodes[index].alert.kind != "technical"))
        self.list.blockSignals(True)
        self.list.setCurrentRow(up[-1] if up else -1)
        self.list.blockSignals(False)
        self._show_bar()

    def _announce(self) -> None:
        self._problem = ""
        self._show_bar()
        if self.line:
            self.chosen.emit(self.line)

    def _show_bar(self) -> None:
        episode = self.line and self.line.episode
        obstacle = self._obstacle(episode) if episode else ""
        self._bar.setVisible(bool(episode) and not obstacle)
        self.operator.follow()
        for verdict, each in self.verdicts.items():
            each.setVisible(bool(episode and episode.alert.kind != "technical"))
            each.setChecked(bool(episode and episode.verdict == verdict))
        is_unchosen = episode is None and any(line.episode for line in self.lines)
        self.hint.show_text(self._problem or obstacle or "Choose an alert to judge it, or to add a note." * is_unchosen)
        self.hint.setVisible(bool(self.hint.text()))

    def _add_note(self) -> None:
        if self.note.text().strip():
            self._remark(None)

    def _remark(self, verdict: Judgement | None) -> None:
        episode = self.line and self.line.episode
        if not episode:
            return

        def store(name: str) -> None:
            alert = episode.alert
            remark = Remark(NOW, alert.rule, alert.time, self.note.text().strip(), verdict, name)
            if verdict and verdict == episode.verdict:  # pressing the verdict that stands takes it back
                remark = replace(remark, verdict="unsure")
            self._problem = _stored(self._chart, remark)
            if not self._problem:
                self.note.clear()
            self._show_bar()

        self._show_bar()  # a button shows as pressed only once its verdict is in the log
        signed(self, store)
