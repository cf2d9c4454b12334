"""A stored session on one timeline, with the EEG under the cursor."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtGui import QShortcut
from PySide6.QtWidgets import QLayout, QWidget

from core.live.alerts import AlertLog
from core.live.events import UNLIKE_PROFILE, Alert, Marker, Remark, Setup
from core.live.rules import Measured
from core.status.board import StatusBoard
from core.status.clocks import duration, moment
from core.status.person import ENDING_WORDS, ending_text
from core.status.wording import DISCLAIMER
from gui.interfaces import ReviewedSession
from gui.pages.shell import Page
from gui.panels.charting import EventList, Line, ask_for_mark, lines_of
from gui.panels.lanes import Lanes
from gui.panels.signal_panel import STILL_SECONDS, SignalPanel
from gui.theme import FAINT, MUTED, ElidedLabel, Label, button, chip, column, panel, row

_CONTEXT_SECONDS = 60.0  # on each side of an alert
_CLOSEST_SECONDS = 10.0  # the shortest span that the timeline zooms in to
_HELP = """
The timeline: shows the whole session. The wheel zooms, and a click moves the cursor. The numbers on the left and the \
EEG below are those at the cursor. Click a lane's name to show another dimension or a measured sign.

Watched: the time in which an emotional alert could have been raised and believed. The lack of an alert says nothing \
about the rest. A line has a gap where its readings were in doubt.

Alerts and events: choose one to go there. An alert can be judged right or wrong and given notes, and Mark adds an \
event or a missed episode at the cursor. Each is stored with your name and the time, and nothing earlier is changed.

Export: a report to read or print, a table of every estimate and sign (CSV), or the signal itself (FIF, BDF).

Keys: Left and Right move the cursor, PgUp and PgDown go from alert to alert, and + and - zoom.
"""
_EXPORTS = {"Report (PDF)": "pdf", "Report (HTML)": "html", "CSV": "csv", "FIF": "fif", "BDF": "bdf"}


class Review(Page):
    """The page on which a stored session is looked through, from alert to alert, and exported.

    `export` takes the file extension of the chosen format. `others` are more buttons, for the left of the footer.
    """

    def __init__(self, record: ReviewedSession, export: Callable[[str], None], *others: QWidget) -> None:
        super().__init__("Review", _HELP)
        self._record = record
        self._timeline_seconds = max(record.seconds, _CLOSEST_SECONDS)

        header = self._build_header()
        is_stressed = not record.coverage.is_nearly_whole
        ending = ending_text(record.ending, moment(record.seconds, record.day_clock))
        account = f"{ending} {record.coverage.sentences()}".strip()
        self.watched = Label(account, size=15, bold=is_stressed or bool(ending), wrap=True)
        timeline = self._build_timeline_panel()
        self.eeg = SignalPanel(is_swept=False)
        self.eeg.set_channels(record.channels)
        entries = self._build_entries_panel()
        self.eeg.can_displace(timeline, entries)
        lower = row((self.eeg, 4), (entries, 3))
        footer = self._build_footer(export, others)
        self.setLayout(column(header, self.watched, (timeline, 3), (lower, 2), footer, margin=10))
        QShortcut("Left", self, lambda: self._move_cursor(-STILL_SECONDS / 2))
        QShortcut("Right", self, lambda: self._move_cursor(STILL_SECONDS / 2))

        self._view.setXRange(0, self._timeline_seconds, padding=0)
        episodes = record.history.log.episodes
        self._go_to(episodes[0].alert.time if episodes else STILL_SECONDS / 2)

    def _build_header(self) -> QLayout:
        record = self._record
        names = [Label(record.person[:40] or "Session", size=22, bold=True)]
        if record.identifier:
            names.append(Label(record.identifier[:30], size=17))
        names += [chip(word) for word in ("SIMULATED" * record.simulated, ENDING_WORDS[record.ending]) if word]
        when = ElidedLabel(f"{record.started}, {duration(record.seconds)} long", size=15, tint=MUTED)
        self.previous = button("\u25c0 Alert", lambda: self._go_to_alert(-1), key="PgUp")
        self.next = button("Alert \u25b6", lambda: self._go_to_alert(1), key="PgDown")
        for each in (self.previous, self.next):
            each.setEnabled(bool(record.history.log.episodes))
        zooms = [
            button("Zoom in", lambda: self._zoom(0.5), key="+"),
            button("Zoom out", lambda: self._zoom(2), key="-"),
            button("All", lambda: self._zoom(math.inf)),
        ]
        mark = button("Mark\u2026", self._ask_for_mark, key="Ctrl+M")
        return row(*names, (when, 1), mark, self.previous, self.next, *zooms)

    def _build_timeline_panel(self) -> QWidget:
        """The lanes, which the mouse drags and zooms in time, with a cursor that a click moves."""
        record = self._record
        self.lanes = Lanes()
        self._board = StatusBoard()  # holds the verdicts and the values at the cursor, for the readouts
        self._board.update(
            Setup(0, record.channels, record.lane_verdicts, measured=Measured(tuple(record.measurable), None))
        )
        self.lanes.show_board(self._board, record.never_known)
        self.lanes.timeline.show_times_of_day(record.day_clock)

        def draw_span(_view: object, span: Sequence[float]) -> None:
            start, stop = span
            self.lanes.draw(record.history, start, stop, record.seconds)

        self._view = self.lanes.timeline.view
        self._view.setMouseEnabled(x=True, y=False)
        self._view.setLimits(xMin=0, xMax=self._timeline_seconds, minXRange=_CLOSEST_SECONDS)
        self._view.sigXRangeChanged.connect(draw_span)
        self.lanes.timeline.clicked.connect(self._go_to)
        self.cursor_line = self.lanes.timeline.cursor_line
        return panel(self.lanes)

    def _build_entries_panel(self) -> QWidget:
        self.events = EventList(self._chart)
        self.events.chosen.connect(self._show_line)
        self._list_events()
        return panel(self.events)

    def _list_events(self) -> None:
        record = self._record
        lines = lines_of(record.history.log.episodes, record.history.markers, record.episode_text)
        self.events.show_lines([*lines, *(Line(notice.time, notice.text) for notice in record.log)], record.day_clock)

    def _chart(self, entry: Remark | Marker) -> None:
        self._record.chart(entry)
        self._list_events()
        self.lanes.timeline.view.update()

    def _ask_for_mark(self) -> None:
        record = self._record
        rules = [plan.rule for plan in record.plans]
        ask_for_mark(self, self.cursor_line.value(), record.seconds, record.day_clock, rules, self._chart)

    def _go_to(self, time: float) -> None:
        self.events.choose_alert_at(time)
        self.look_at(time)

    def _build_footer(self, export: Callable[[str], None], others: Sequence[QWidget]) -> QLayout:
        self.exports = {ending: button(text, partial(export, ending)) for text, ending in _EXPORTS.items()}
        disclaimer = Label(DISCLAIMER, size=11, tint=FAINT)
        return row(*others, Label("  Export:", tint=MUTED), *self.exports.values(), None, disclaimer, self.help)

    def look_at(self, time: float) -> None:
        """Put the cursor at `time`, in seconds, or at the nearer end of the session, and show the EEG around it."""
        time = min(max(time, 0), self._record.seconds)
        start = max(0, time - STILL_SECONDS / 2)
        stop = start + STILL_SECONDS
        self.lanes.timeline.show_cursor(time)
        estimate = self._record.estimate_at(time)
        self.eeg.show_still(self._record.eeg(start, stop), time, self._record.day_clock)
        self.eeg.set_faults(estimate.faults if estimate.faults or estimate.quality != "poor" else None)
        is_unlike = self._record.watch_log.state_at(time) == UNLIKE_PROFILE  # also before the alert was raised
        self._board.log = AlertLog.of([Alert(time, UNLIKE_PROFILE, "technical", "medium", "raised")] * is_unlike)
        self._board.update(estimate)
        self.lanes.show_board(self._board, self._record.never_known)

    def _move_cursor(self, seconds: float) -> None:
        self.look_at(self.cursor_line.value() + seconds)

    def _show_line(self, line: Line) -> None:
        """Zoom to a line of the list, with some context on each side, and put the cursor at its start."""
        end = line.episode.end_or(self._record.seconds) if line.episode else line.time
        start = max(0, line.time - _CONTEXT_SECONDS)
        self._view.setXRange(start, min(self._timeline_seconds, end + _CONTEXT_SECONDS), padding=0)
        self.look_at(line.time)

    def _go_to_alert(self, direction: int) -> None:
        """Select the next alert for a `direction` of 1, or the previous for -1. From either end it goes round."""
        alert_rows = [index for index, line in enumerate(self.events.lines) if line.episode]
        current = self.events.list.currentRow()
        if direction > 0:
            target = min((index for index in alert_rows if index > current), default=alert_rows[0])
        else:
            target = max((index for index in alert_rows if index < current), default=alert_rows[-1])
        self.events.list.setCurrentRow(-1)  # so that a lone alert is chosen anew
        self.events.list.setCurrentRow(target)

    def _zoom(self, factor: float) -> None:
        """Multiply the span in view by `factor`, and centre it on the cursor as far as the session's ends allow."""
        start, stop = self._view.viewRange()[0]
        span = min(self._timeline_seconds, max(_CLOSEST_SECONDS, (stop - start) * factor))
        centred_start = self.cursor_line.value() - span / 2
        start = min(max(0, centred_start), self._timeline_seconds - span)
        self._view.setXRange(start, start + span, padding=0)
