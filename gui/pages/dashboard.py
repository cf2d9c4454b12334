"""The monitoring window."""

from collections.abc import Callable

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QComboBox, QPlainTextEdit, QWidget

from core.dimensions import DIMENSIONS
from core.live.events import Event, Jump, Setup, Trace
from core.status.board import Board
from core.status.history import History
from core.status.wording import DISCLAIMER, clock, log_lines, title
from gui.interfaces import Controls, Feed
from gui.panels.banner import Banner
from gui.panels.toolbar import AcknowledgeBox, Toolbar
from gui.panels.transport import TransportBar
from gui.plots.head_map import HeadMap
from gui.plots.hypergraph_map import HypergraphMap
from gui.plots.lanes import Lanes
from gui.plots.plane import Plane
from gui.plots.traces import SPACING_UV, Traces
from gui.theme import FAINT, MUTED, TEXT, Label, Line, chip, column, heading, panel, row

FRAME_MILLISECONDS = 32
SPAN_SECONDS = 120.0
_SHORTEST_SPAN = 30.0
_POINTS = 240  # of a lane: reached after a minute, so that no later frame costs more
_LOG_LINES = 500


class Dashboard(QWidget):
    """With `finish`, it has a button to stop."""

    def __init__(
        self,
        feed: Feed,
        controls: Controls,
        transport: TransportBar | None = None,
        finish: Callable[[], None] | None = None,
    ) -> None:
        super().__init__()
        self._feed, self.transport = feed, transport
        self.board, self.history = Board(), History(SPAN_SECONDS + 10)
        self._channels: tuple[str, ...] = ()
        self.source, self.state, self.elapsed = Line("", 15, MUTED), Label("", 15, bold=True), Label("", 22, bold=True)
        self.elapsed.setFixedWidth(110)
        self.elapsed.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.simulated = chip("SIMULATED")
        self.banner, self.lanes, self.traces, self.head = Banner(), Lanes(), Traces(), HeadMap()
        self.plane, self.map = Plane(self.board), HypergraphMap(self.board)
        self.choice = QComboBox()
        self.choice.addItems(DIMENSIONS)
        self.choice.currentTextChanged.connect(self.map.choose)
        self.quality, self.inactive = Line("", 12, MUTED), Label("", 12, MUTED, wrap=True)
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=_LOG_LINES)
        self.log.setFocusPolicy(Qt.FocusPolicy.NoFocus)

        person = Label(feed.person[:40] or "No profile", 22, bold=True)
        header = row(person, self.simulated, (self.source, 1), self.state, self.elapsed, spacing=12)
        maps = column(
            (panel(heading("Valence and arousal"), (self.plane, 1)), 1),
            (panel(row(heading("Hypergraph"), None, self.choice), (self.map, 1)), 1),
        )
        eeg = panel(
            row(heading(f"Cleaned EEG, {SPACING_UV:g} \u00b5V apart"), (self.quality, 1), spacing=16),
            (row((self.traces, 1), self.head), 1),
        )
        self.head.setFixedWidth(170)
        log = panel(heading("Alert log"), (self.log, 1), self.inactive)
        self.response, self.tools = AcknowledgeBox(self.board, controls), Toolbar(self.board, controls, finish)
        self.banner.parts.addWidget(self.response)
        footer = row(self.tools, (transport, 1) if transport else None, Label(DISCLAIMER, 11, FAINT), spacing=16)
        upper, lower = row((panel(self.lanes), 3), (maps, 1)), row((eeg, 2), (log, 1))
        self.setLayout(column(header, self.banner, (upper, 7), (lower, 3), footer, margin=10))

        self._timer = QTimer(self, interval=FRAME_MILLISECONDS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.frame)
        self._timer.start()
        self.redraw()

    def frame(self) -> None:
        events = self._feed.drain()
        for event in events:
            self._take(event)
        if any(not isinstance(event, Trace) for event in events):
            self.redraw()
        self.tools.follow()
        is_lost = self.board.signal == "No signal"
        self.state.show_text(
            "\u25cb No signal" if is_lost else f"\u25cf {self._feed.state}", MUTED if is_lost else TEXT
        )

    def _take(self, event: Event) -> None:
        if isinstance(event, Trace):
            self.traces.add(event)
            return
        self.board.update(event)
        self.history.add([event])
        if isinstance(event, Jump):
            self.history = History(SPAN_SECONDS + 10)
            self.traces.set_channels(self._channels)
        elif isinstance(event, Setup):
            self._set_up(event)
        for line in log_lines(event):
            self.log.appendPlainText(f"{clock(event.time)}  {line}")

    def _set_up(self, setup: Setup) -> None:
        if setup.channels != self._channels:
            self._channels = setup.channels
            self.traces.set_channels(setup.channels)
            self.head.set_channels(setup.channels)
        if setup.charts and self.map.dimension not in setup.charts:
            self.choice.setCurrentText(next(iter(setup.charts)))
        self.lanes.timeline.set_verdicts(setup.verdicts)
        self.plane.invalidate()
        self.map.invalidate()
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.board.inactive.items():
            by_reason.setdefault(reason, []).append(title(name).lower())
        reasons = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in by_reason.items())
        self.inactive.show_text(f"Inactive rules: {reasons}." if reasons else "")
        self.inactive.setVisible(bool(reasons))

    def redraw(self) -> None:
        board = self.board
        self.source.show_text(board.source)
        self.simulated.setVisible(board.simulated)
        self.elapsed.show_text(clock(board.time))
        self.banner.show_alerts(board.alerts, board.calm)
        self.response.follow()
        if self.transport:
            self.transport.show_time(board.time)
        self.lanes.show_board(board)
        stop = max(board.time, _SHORTEST_SPAN)
        self.lanes.timeline.draw(self.history, max(0, stop - SPAN_SECONDS), stop, board.time, _POINTS)
        self.plane.show_history(self.history)
        self.map.update()
        self.head.set_faults(board.latest.faults if board.latest else None)
        self.quality.show_text(board.signal, TEXT if board.latest and board.latest.faults else MUTED)
