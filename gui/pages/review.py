"""A stored session on one timeline, with the EEG under the cursor."""

from collections.abc import Callable

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QShortcut
from PySide6.QtWidgets import QListWidget, QWidget

from core.live.events import Setup
from core.status.board import Board
from core.status.wording import DISCLAIMER, clock, episode_text, title
from gui.interfaces import ReviewedSession
from gui.panels.banner import symbol
from gui.plots.lanes import Lanes
from gui.plots.traces import Traces
from gui.theme import FAINT, MUTED, TEXT, Label, Line, button, chip, column, heading, panel, pen, row

_EEG_SECONDS = 8.0
_CONTEXT_SECONDS = 60.0  # on each side of an alert
_CLOSEST_SECONDS = 10.0
_EXPORTS = {"Report (PDF)": "pdf", "Report (HTML)": "html", "CSV": "csv", "FIF": "fif", "BDF": "bdf"}


class Review(QWidget):
    def __init__(self, record: ReviewedSession, export: Callable[[str], None], *others: QWidget) -> None:
        super().__init__()
        self._record, self._length = record, max(record.seconds, _CLOSEST_SECONDS)
        self.lanes, self.traces, self.entries, self._caption = (
            Lanes(with_values=False),
            Traces(),
            QListWidget(),
            heading(""),
        )
        self.entries.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.entries.setWordWrap(True)
        board = Board()
        board.update(Setup(0, (), record.verdicts, ()))
        self.lanes.show_board(board)
        self.lanes.timeline.set_verdicts(record.verdicts)
        self._view = view = self.lanes.timeline.view
        view.setMouseEnabled(x=True, y=False)
        view.setLimits(xMin=0, xMax=self._length, minXRange=_CLOSEST_SECONDS)
        view.sigXRangeChanged.connect(
            lambda _, span: self.lanes.timeline.draw(record.history, span[0], span[1], record.seconds)
        )
        view.scene().sigMouseClicked.connect(lambda click: self.look_at(view.mapSceneToView(click.scenePos()).x()))
        self.cursor_line = pg.InfiniteLine(pen=pen(TEXT, 1.5))
        view.addItem(self.cursor_line, ignoreBounds=True)

        # Time, end if it is an alert, and text.
        episodes = [
            (e.alert.time, e.end or record.seconds, f"{symbol(e.alert)} {title(e.alert.rule)}. {episode_text(e)}")
            for e in record.history.episodes
        ]
        rest = [
            *((m.time, f"Marker: {m.text}") for m in record.history.markers[:1000]),
            *((n.time, n.text) for n in record.log),
        ]
        self._entries: list[tuple[float, float | None, str]] = sorted(
            [*episodes, *((time, None, text) for time, text in rest)], key=lambda e: e[0]
        )
        self.entries.addItems([f"{clock(time)}  {text}" for time, _, text in self._entries] or ["No alerts or events."])
        self.entries.currentRowChanged.connect(self._show_entry)
        self.previous, self.next = (
            button("\u25c0 Alert", lambda: self._jump(-1), key="PgUp"),
            button("Alert \u25b6", lambda: self._jump(1), key="PgDown"),
        )
        for each in (self.previous, self.next):
            each.setEnabled(bool(episodes))
        zooms = [
            button("Zoom in", lambda: self._zoom(0.5), key="+"),
            button("Zoom out", lambda: self._zoom(2), key="-"),
            button("All", lambda: self._zoom(1e9)),
        ]
        for key, step in (("Left", -1), ("Right", 1)):
            QShortcut(key, self, lambda step=step: self.look_at(self.cursor_line.value() + step * _EEG_SECONDS / 2))
        self.exports = {ending: button(text, lambda ending=ending: export(ending)) for text, ending in _EXPORTS.items()}  # type: ignore[misc]

        header = row(
            Label(record.person[:40] or "Session", 22, bold=True),
            *[chip("SIMULATED")] * record.simulated,
            (Line(f"{record.started}, {clock(record.seconds)} long", 15, MUTED), 1),
            self.previous,
            self.next,
            *zooms,
        )
        lower = row(
            (panel(self._caption, (self.traces, 1)), 3), (panel(heading("Alerts and events"), (self.entries, 1)), 2)
        )
        footer = row(
            *others, Label("  Export:", tint=MUTED), *self.exports.values(), None, Label(DISCLAIMER, 11, FAINT)
        )
        self.setLayout(column(header, (panel(self.lanes), 3), (lower, 2), footer, margin=10))
        view.setXRange(0, self._length, padding=0)
        self.look_at(episodes[0][0] if episodes else _EEG_SECONDS / 2)

    def look_at(self, time: float) -> None:
        time = min(max(time, 0), self._record.seconds)
        start = max(0, time - _EEG_SECONDS / 2)
        self.cursor_line.setValue(time)
        self.traces.show_still(*self._record.eeg(start, start + _EEG_SECONDS))
        self._caption.show_text(
            f"Cleaned EEG at the cursor, {clock(start)} to {clock(start + _EEG_SECONDS)}. "
            "Click the timeline to move it."
        )

    def _show_entry(self, index: int) -> None:
        if 0 <= index < len(self._entries):
            time, end, _ = self._entries[index]
            self._view.setXRange(
                max(0, time - _CONTEXT_SECONDS), min(self._length, (end or time) + _CONTEXT_SECONDS), padding=0
            )
            self.look_at(time)

    def _jump(self, direction: int) -> None:
        alerts = [index for index, (_, end, _) in enumerate(self._entries) if end is not None][::direction]
        current = self.entries.currentRow()
        self.entries.setCurrentRow(next((index for index in alerts if (index - current) * direction > 0), alerts[0]))

    def _zoom(self, factor: float) -> None:
        (start, stop), centre = self._view.viewRange()[0], self.cursor_line.value()
        width = min(self._length, max(_CLOSEST_SECONDS, (stop - start) * factor))
        start = min(max(0, centre - width / 2), self._length - width)
        self._view.setXRange(start, start + width, padding=0)
