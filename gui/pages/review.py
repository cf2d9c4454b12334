"""A stored session on one timeline, with the EEG under the cursor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QShortcut
from PySide6.QtWidgets import QLayout, QListWidget, QWidget

from core.live.alerts import AlertLog
from core.live.events import UNLIKE_PROFILE, Alert, Setup
from core.live.rules import Measured
from core.status.board import StatusBoard
from core.status.wording import DISCLAIMER, clock, moment, title
from gui.interfaces import ReviewedSession
from gui.pages.shell import Page
from gui.panels.alarm import symbol
from gui.panels.lanes import Lanes
from gui.panels.signal_panel import SignalPanel
from gui.theme import FAINT, MUTED, TEXT, ElidedLabel, Label, button, chip, column, heading, panel, pen, row

_EEG_SECONDS = 8.0  # shown around the cursor
_CONTEXT_SECONDS = 60.0  # on each side of an alert
_CLOSEST_SECONDS = 10.0  # the shortest span that the timeline zooms in to
_MOST_LISTED_MARKERS = 1000
_HELP = """
The timeline: shows the whole session. The wheel zooms, and a click moves the cursor. The numbers on the left and the \
EEG below are those at the cursor. Click a lane's name to show another dimension or a measured sign.

Watched: the time in which an emotional alert could have been raised and believed. The lack of an alert says nothing \
about the rest. A line has a gap where its readings were in doubt.

Alerts and events: choose one to go there.

Export: a report to read or print, a table of every estimate and sign (CSV), or the signal itself (FIF, BDF).

Keys: Left and Right move the cursor, PgUp and PgDown go from alert to alert, and + and - zoom.
"""
_EXPORTS = {"Report (PDF)": "pdf", "Report (HTML)": "html", "CSV": "csv", "FIF": "fif", "BDF": "bdf"}


@dataclass(frozen=True)
class _Entry:
    """A line in the list of alerts and events."""

    time: float
    text: str
    end: float | None = None  # only an alert has one


def _entries_of(record: ReviewedSession) -> list[_Entry]:
    """The alert episodes, markers and notices of a session, in order of time."""
    entries = []
    for episode in record.history.log.episodes:
        alert = episode.alert
        text = f"{symbol(alert)} {title(alert.rule)}. {record.episode_text(episode)}"
        entries.append(_Entry(alert.time, text, end=episode.end_or(record.seconds)))
    for marker in record.history.markers[:_MOST_LISTED_MARKERS]:
        entries.append(_Entry(marker.time, f"Marker: {marker.text}"))
    if unlisted := record.history.markers[_MOST_LISTED_MARKERS:]:
        entries.append(_Entry(unlisted[0].time, f"{len(unlisted)} more markers are on the timeline and in the CSV."))
    for notice in record.log:
        entries.append(_Entry(notice.time, notice.text))
    return sorted(entries, key=lambda entry: entry.time)


class Review(Page):
    """The page on which a stored session is looked through, from alert to alert, and exported.

    `export` takes the file extension of the chosen format. `others` are more buttons, for the left of the footer.
    """

    def __init__(self, record: ReviewedSession, export: Callable[[str], None], *others: QWidget) -> None:
        super().__init__("Review", _HELP)
        self._record = record
        self._timeline_seconds = max(record.seconds, _CLOSEST_SECONDS)
        self._entries = _entries_of(record)

        header = self._build_header()
        is_stressed = not record.coverage.is_nearly_whole
        self.watched = Label(record.coverage.sentences(), size=15, bold=is_stressed, wrap=True)
        timeline = self._build_timeline_panel()
        self.eeg = SignalPanel(is_swept=False)
        self.eeg.set_channels(record.channels)
        entries = self._build_entries_panel()
        self.eeg.can_displace(timeline, entries)
        lower = row((self.eeg, 3), (entries, 2))
        footer = self._build_footer(export, others)
        self.setLayout(column(header, self.watched, (timeline, 3), (lower, 2), footer, margin=10))
        QShortcut("Left", self, lambda: self._move_cursor(-_EEG_SECONDS / 2))
        QShortcut("Right", self, lambda: self._move_cursor(_EEG_SECONDS / 2))

        self._view.setXRange(0, self._timeline_seconds, padding=0)
        episodes = record.history.log.episodes
        self.look_at(episodes[0].alert.time if episodes else _EEG_SECONDS / 2)

    def _build_header(self) -> QLayout:
        record = self._record
        names = [Label(record.person[:40] or "Session", size=22, bold=True)]
        if record.simulated:
            names.append(chip("SIMULATED"))
        when = ElidedLabel(f"{record.started}, {clock(record.seconds)} long", size=15, tint=MUTED)
        self.previous = button("\u25c0 Alert", lambda: self._go_to_alert(-1), key="PgUp")
        self.next = button("Alert \u25b6", lambda: self._go_to_alert(1), key="PgDown")
        for each in (self.previous, self.next):
            each.setEnabled(bool(record.history.log.episodes))
        zooms = [
            button("Zoom in", lambda: self._zoom(0.5), key="+"),
            button("Zoom out", lambda: self._zoom(2), key="-"),
            button("All", lambda: self._zoom(math.inf)),
        ]
        return row(*names, (when, 1), self.previous, self.next, *zooms)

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
            self.lanes.timeline.draw(record.history, start, stop, record.seconds)

        def look_at_click(click: Any) -> None:
            self.look_at(self._view.mapSceneToView(click.scenePos()).x())

        self._view = self.lanes.timeline.view
        self._view.setMouseEnabled(x=True, y=False)
        self._view.setLimits(xMin=0, xMax=self._timeline_seconds, minXRange=_CLOSEST_SECONDS)
        self._view.sigXRangeChanged.connect(draw_span)
        self._view.scene().sigMouseClicked.connect(look_at_click)
        self.cursor_line = pg.InfiniteLine(pen=pen(TEXT, 1.5))
        self._view.addItem(self.cursor_line, ignoreBounds=True)
        return panel(self.lanes)

    def _build_entries_panel(self) -> QWidget:
        self.entries = QListWidget()
        self.entries.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.entries.setWordWrap(True)
        lines = [f"{moment(entry.time, self._record.day_clock)}  {entry.text}" for entry in self._entries]
        self.entries.addItems(lines or ["No alerts or events."])
        self.entries.currentRowChanged.connect(self._show_entry)
        return panel(heading("Alerts and events"), (self.entries, 1))

    def _build_footer(self, export: Callable[[str], None], others: Sequence[QWidget]) -> QLayout:
        self.exports = {ending: button(text, partial(export, ending)) for text, ending in _EXPORTS.items()}
        disclaimer = Label(DISCLAIMER, size=11, tint=FAINT)
        return row(*others, Label("  Export:", tint=MUTED), *self.exports.values(), None, disclaimer, self.help)

    def look_at(self, time: float) -> None:
        """Put the cursor at `time`, in seconds, or at the nearer end of the session, and show the EEG around it."""
        time = min(max(time, 0), self._record.seconds)
        start = max(0, time - _EEG_SECONDS / 2)
        stop = start + _EEG_SECONDS
        self.cursor_line.setValue(time)
        estimate = self._record.estimate_at(time)
        self.eeg.show_still(self._record.eeg(start, stop))
        self.eeg.set_faults(estimate.faults if estimate.faults or estimate.quality != "poor" else None)
        self.eeg.caption.show_text(f"At the cursor, {moment(time, self._record.day_clock)}")
        is_unlike = self._record.watch_log.state_at(time) == UNLIKE_PROFILE  # also before the alert was raised
        self._board.log = AlertLog.of([Alert(time, UNLIKE_PROFILE, "technical", "medium", "raised")] * is_unlike)
        self._board.update(estimate)
        self.lanes.show_board(self._board, self._record.never_known)

    def _move_cursor(self, seconds: float) -> None:
        self.look_at(self.cursor_line.value() + seconds)

    def _show_entry(self, index: int) -> None:
        """Zoom to a line of the list, with some context on each side, and put the cursor at its start."""
        if not 0 <= index < len(self._entries):
            return
        entry = self._entries[index]
        start = max(0, entry.time - _CONTEXT_SECONDS)
        stop = min(self._timeline_seconds, (entry.end or entry.time) + _CONTEXT_SECONDS)
        self._view.setXRange(start, stop, padding=0)
        self.look_at(entry.time)

    def _go_to_alert(self, direction: int) -> None:
        """Select the next alert for a `direction` of 1, or the previous for -1. From either end it goes round."""
        alert_rows = [index for index, entry in enumerate(self._entries) if entry.end is not None]
        current = self.entries.currentRow()
        if direction > 0:
            target = min((index for index in alert_rows if index > current), default=alert_rows[0])
        else:
            target = max((index for index in alert_rows if index < current), default=alert_rows[-1])
        self.entries.setCurrentRow(target)

    def _zoom(self, factor: float) -> None:
        """Multiply the span in view by `factor`, and centre it on the cursor as far as the session's ends allow."""
        start, stop = self._view.viewRange()[0]
        span = min(self._timeline_seconds, max(_CLOSEST_SECONDS, (stop - start) * factor))
        centred_start = self.cursor_line.value() - span / 2
        start = min(max(0, centred_start), self._timeline_seconds - span)
        self._view.setXRange(start, start + span, padding=0)
