"""The page on which a session is monitored."""

import math
from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QComboBox, QLayout, QPlainTextEdit, QWidget

from core.dimensions import DIMENSIONS
from core.live.events import Estimate, Event, Jump, Resting, Setup, Tick, Trace
from core.live.outlook import RulePlan
from core.status.board import Board
from core.status.history import History
from core.status.wording import DISCLAIMER, OUTLOOK_MEANS, catch_rate, clock, false_rate, log_lines, moment, title
from gui.interfaces import Controls, Feed
from gui.panels.banner import Banner
from gui.panels.dialogs import CloseGuard
from gui.panels.toolbar import AcknowledgeBox, Toolbar
from gui.panels.transport import TransportBar
from gui.plots.head_map import HeadMap
from gui.plots.hypergraph_map import HypergraphMap
from gui.plots.lanes import Lanes
from gui.plots.plane import Plane
from gui.plots.traces import SPACING_UV, Traces
from gui.theme import FAINT, MUTED, TEXT, ElidedLabel, Label, chip, column, heading, panel, row

FRAME_MILLISECONDS = 32  # about 30 frames a second
SPAN_SECONDS = 120.0  # of the timeline, once the session is that old
_SHORTEST_SPAN_SECONDS = 30.0  # of the timeline, when the session begins
_KEPT_SECONDS = SPAN_SECONDS + 10  # of history: a little more than is shown, so that curves reach the left edge
_LANE_POINTS = 240  # reached after a minute, so that no later frame costs more
_LOG_LINES = 500


def _describe_rules(plans: Sequence[RulePlan]) -> str:
    """A line on what to expect of each active rule, and one on those that cannot fire, grouped by the reason."""
    lines = []
    by_reason: dict[str, list[str]] = {}
    for plan in plans:
        name = title(plan.rule.name)
        if plan.obstacle:
            by_reason.setdefault(plan.obstacle, []).append(name.lower())
        elif plan.outlook:
            lines.append(f"{name}: {catch_rate(plan.outlook.detection)}; {false_rate(plan.outlook.false_per_hour)}")
        else:
            lines.append(f"{name}: not known")
    if by_reason:
        groups = [f"{', '.join(rules)} ({reason})" for reason, rules in by_reason.items()]
        lines.append(f"Inactive rules: {'; '.join(groups)}.")
    return "\n".join(lines)


class Dashboard(QWidget):
    """Shows a live or replayed session: its alerts, estimates, EEG and log, with the clinician's controls.

    It reads the feed on a timer of its own. A replay comes with a `transport`. With `finish`, it has a button to stop.
    """

    def __init__(
        self,
        feed: Feed,
        controls: Controls,
        transport: TransportBar | None = None,
        finish: Callable[[], None] | None = None,
    ) -> None:
        super().__init__()
        self._feed = feed
        self.transport = transport
        self.board = Board()
        self.history = History(math.inf if transport else _KEPT_SECONDS)  # a replay may go back to any of it
        self._reached = 0.0  # the latest time that has been shown
        self._channels: tuple[str, ...] = ()
        self._is_stale = False  # the plots do not yet show the latest events

        header = self._build_header()
        self.banner = Banner()
        self.response = AcknowledgeBox(self.board, controls)
        self.banner.parts.addWidget(self.response)
        self.lanes = Lanes()
        upper = row((panel(self.lanes), 3), (self._build_maps(), 1))
        lower = row((self._build_eeg_panel(), 7), (self._build_log_panel(), 4), (self._build_outlook_panel(), 4))
        footer = self._build_footer(controls, finish)
        self.setLayout(column(header, self.banner, (upper, 7), (lower, 3), footer, margin=10))
        self._close_guard = CloseGuard(self, self.tools.ask_to_stop)

        self._timer = QTimer(self, interval=FRAME_MILLISECONDS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.frame)
        self._timer.start()
        self._show_alerts()
        self.tools.follow()
        self.redraw()

    def _build_header(self) -> QLayout:
        person = Label(self._feed.person[:40] or "No profile", size=22, bold=True)
        self.simulated = chip("SIMULATED")
        self.source = ElidedLabel(size=15, tint=MUTED)
        self.ward_state = Label(size=13, tint=MUTED)
        self.state = Label(size=15, bold=True)
        self.elapsed = Label(size=22, bold=True)
        self.elapsed.setFixedWidth(110)
        self.elapsed.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        return row(person, self.simulated, (self.source, 1), self.ward_state, self.state, self.elapsed, spacing=12)

    def _build_maps(self) -> QLayout:
        """The valence-arousal plane, above the hypergraph of the chosen dimension."""
        self.plane = Plane(self.board)
        self.map = HypergraphMap(self.board)
        self.choice = QComboBox()
        self.choice.addItems(DIMENSIONS)
        self.choice.currentTextChanged.connect(self.map.choose)
        plane_panel = panel(heading("Valence and arousal"), (self.plane, 1))
        map_panel = panel(row(heading("Hypergraph"), None, self.choice), (self.map, 1))
        return column((plane_panel, 1), (map_panel, 1))

    def _build_eeg_panel(self) -> QWidget:
        self.quality = ElidedLabel(size=12, tint=MUTED)
        self.traces = Traces()
        self.head = HeadMap()
        self.head.setFixedWidth(170)
        caption = row(heading(f"Cleaned EEG, {SPACING_UV:g} \u00b5V apart"), (self.quality, 1), spacing=16)
        plots = row((self.traces, 1), self.head)
        return panel(caption, (plots, 1))

    def _build_log_panel(self) -> QWidget:
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=_LOG_LINES)
        self.log.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        return panel(heading("Alert log"), (self.log, 1))

    def _build_outlook_panel(self) -> QWidget:
        self.outlook = Label(size=12, tint=MUTED, wrap=True)
        self.outlook.setToolTip(OUTLOOK_MEANS)
        self.outlook.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.outlook.setMinimumHeight(1)  # many rules must not push the page beyond the screen
        return panel(heading("Episodes that each rule should catch"), (self.outlook, 1))

    def _build_footer(self, controls: Controls, finish: Callable[[], None] | None) -> QLayout:
        self.tools = Toolbar(self.board, self._feed, controls, finish)
        transport_or_room = (self.transport, 1) if self.transport else None
        return row(self.tools, transport_or_room, Label(DISCLAIMER, size=11, tint=FAINT), spacing=16)

    def frame(self) -> None:
        """Take in the feed's new events, and bring the page up to date. The timer calls this."""
        events = self._feed.drain()
        for event in events:
            self.board.update(event)
        has_news = any(not isinstance(event, Trace) for event in events)  # the EEG repaints its own strip
        self._is_stale |= has_news

        # Alerts come first, so that they are seen and heard even if a plot fails.
        if has_news:
            self._show_alerts()
        self.tools.follow()
        self._show_state()
        for event in events:
            self._take_event(event)
        if self._is_stale:
            self.redraw()
            self._is_stale = False
        self._feed.note_shown()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._feed.is_watching:
            self._close_guard.guard(event)

    def _show_alerts(self) -> None:
        self.banner.show_alerts(self.board.alerts, self.board.calm)
        self.response.follow()

    def _show_state(self) -> None:
        self.ward_state.show_text(self._feed.ward_state)
        if self.board.has_lost_signal:
            self.state.show_text("\u25cb No signal", MUTED)
        else:
            self.state.show_text(f"\u25cf {self._feed.state}", TEXT)

    def _take_event(self, event: Event) -> None:
        if isinstance(event, Trace):
            self.traces.add(event)
            return
        self.history.add([event])
        if isinstance(event, Estimate | Resting | Tick):
            self._reached = event.time
        elif isinstance(event, Jump):
            self.history.seek(self._reached, event.time)
            self._reached = event.time
            self.traces.set_channels(self._channels)
        elif isinstance(event, Setup):
            self._show_setup(event)
        for line in log_lines(event):
            self.log.appendPlainText(f"{moment(event.time, self.board.day_clock)}  {line}")

    def _show_setup(self, setup: Setup) -> None:
        """Follow a change of the channels, the profile or the rules."""
        if setup.channels != self._channels:
            self._channels = setup.channels
            self.traces.set_channels(setup.channels)
            self.head.set_channels(setup.channels)
        if setup.charts and self.map.dimension not in setup.charts:
            first_with_map = next(iter(setup.charts))
            self.choice.setCurrentText(first_with_map)
        self.lanes.timeline.set_verdicts(setup.verdicts)
        self.plane.invalidate()
        self.map.invalidate()
        self.outlook.show_text(_describe_rules(setup.plans))

    def redraw(self) -> None:
        """Draw the readings and the history as they now stand."""
        board = self.board
        self.source.show_text(board.source)
        self.simulated.setVisible(board.simulated)
        self.elapsed.show_text(clock(board.time))
        if self.transport:
            self.transport.show_time(board.time)

        self.lanes.show_board(board)
        stop = max(board.time, _SHORTEST_SPAN_SECONDS)
        start = max(0, stop - SPAN_SECONDS)
        self.lanes.timeline.draw(self.history, start, stop, board.time, _LANE_POINTS)
        self.plane.show_history(self.history)
        self.map.update()

        faults = board.latest.faults if board.latest else None
        self.head.set_faults(faults)
        self.quality.show_text(board.signal, TEXT if faults else MUTED)
