"""The page on which a session is monitored."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from datetime import datetime

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QMouseEvent
from PySide6.QtWidgets import QLayout, QPlainTextEdit, QStackedWidget, QWidget

from core.dimensions import DIMENSIONS
from core.live.alerts import SHIFT_SECONDS
from core.live.events import Estimate, Event, Jump, Resting, Setup, Tick, Trace
from core.live.plans import RulePlan
from core.signal.sign_table import HEART_RATE
from core.status.board import StatusBoard
from core.status.clocks import duration, moment
from core.status.history import History
from core.status.judgements import OwnRecord
from core.status.shift import Handover, Shift
from core.status.wording import (
    DISCLAIMER,
    OUTLOOK_MEANS,
    catch_rate,
    false_rate,
    limits_text,
    log_lines,
    title,
)
from gui.interfaces import Controls, Feed
from gui.pages.shell import Page
from gui.panels.alarm import Banner
from gui.panels.dialogs import CloseGuard
from gui.panels.handover import HandoverView
from gui.panels.lanes import Lanes
from gui.panels.look_back import LookBack
from gui.panels.signal_panel import SignalPanel
from gui.panels.toolbar import AcknowledgeBox, RestBox, Toolbar, TransportBar, WhoBox
from gui.plots.glances import HypergraphMap, Plane, SignTable
from gui.theme import (
    FAINT,
    MUTED,
    PRIORITY,
    SIGN,
    TEXT,
    ElidedLabel,
    Label,
    button,
    chip,
    choice_box,
    column,
    fixed,
    heading,
    panel,
    row,
    scrolled,
)

FRAME_MILLISECONDS = 32  # about 30 frames a second
SPANS = {"2 min": 120, "10 min": 600, "30 min": 1800, "1 h": 3600, "4 h": 14_400, "12 h": SHIFT_SECONDS}  # seconds
_SHORTEST_SPAN_SECONDS = 30.0  # of the timeline, when the session begins
_DETAIL_SECONDS = 660  # for which every estimate is kept: a little more than the longest span that would show them
_LANE_POINTS = 240  # reached after a minute, so that no later frame costs more
_REDRAWS_A_SPAN = 2000  # at most, while the lanes move by their width
_LOG_LINES = 500
_HELP = """
The banner: names the active alerts. Without one it says what is being watched, so read it before you trust its silence.

Lanes: a coloured lane is an emotional dimension from 1 to 9 that passed its test in calibration. The shading is its \
uncertainty, and a gap means poor or no signal. Click a lane's name to show something else.

Looking back: choose up to 12 hours under the lanes. Click a moment, or a line of the log, to see its EEG, and to \
judge an alert or add a note. Alerts still show and sound meanwhile.

Right and Wrong: say whether the person was in the state that an alert names, and acknowledge it too. Mark an episode \
that was missed under Mark event. After several wrong alerts, Rules offers another limit.

Limits: are the dashed yellow lines, and what passes them is filled in yellow. A rule fires when all its lanes have \
been beyond their limits for most of its time. A limit comes nearer after a quiet minute, to catch a sudden change.

Activity: closed eyes, muscle and eye movement show as a strip under the lanes. Where one hides the feeling, the \
lanes give way and the banner says so. "Reads" under a lane says whether it rests on the brain, muscle or the eyes.

Measured signs: take the lanes that no validated dimension needs. They describe the EEG and the heart, not \
feelings. Take a baseline to see them against the person's own rest. Under Rules, any of them can raise an alert.

The EEG: is cleaned or raw. A yellow trace with a star is from a faulty electrode. The wheel goes through the channels.

Handover: lists the last hours' alerts and marks. Standby stops the alerts for a set time, as for a shower.

Rate now: adds the last half minute to the profile, with the person's own ratings. The latest one can be undone.

Keys: Ctrl+K acknowledges, Ctrl+M marks an event, Space pauses a replay, and Tab reaches everything else.
"""


def _describe_rules(plans: Sequence[RulePlan], own: OwnRecord) -> str:
    """A line on what to expect of each active rule, and one on the inactive ones, grouped by reason."""
    lines: list[str] = []
    by_reason: dict[str, list[str]] = {}
    for plan in plans:
        name = title(plan.rule.name)
        if plan.obstacle:
            by_reason.setdefault(plan.obstacle, []).append(name.lower())
        elif record := own.words(plan.rule.name):
            lines.insert(0, f"{name}, this person so far: {record}")
        elif plan.outlook:
            lines.append(f"{name}, {plan.rule.persist:g} s: {catch_rate(plan.outlook)}; {false_rate(plan.outlook)}")
        else:
            lines.append(f"{name}: {limits_text(plan)}")
    if by_reason:
        groups = [f"{', '.join(rules)} ({reason})" for reason, rules in by_reason.items()]
        lines.append(f"Inactive rules: {'; '.join(groups)}.")
    return "\n".join(lines)


class _Log(QPlainTextEdit):
    """The log, which stays at its newest line, however its size changes, unless the user has scrolled away."""

    clicked = Signal(float)  # the time of a line

    def __init__(self) -> None:
        super().__init__(readOnly=True, maximumBlockCount=_LOG_LINES)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.viewport().setCursor(Qt.CursorShape.PointingHandCursor)
        self._times: deque[float] = deque(maxlen=_LOG_LINES)
        self._is_following = True
        bar = self.verticalScrollBar()
        bar.actionTriggered.connect(self._note_place)
        bar.rangeChanged.connect(lambda _, end: bar.setValue(end) if self._is_following else None)

    def add(self, time: float, text: str) -> None:
        """Add a line about a time."""
        self._times.append(time)
        self.appendPlainText(" ".join(text.splitlines()))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        super().mouseReleaseEvent(event)
        if self._times and not self.textCursor().hasSelection():
            self.clicked.emit(self._times[self.cursorForPosition(event.position().toPoint()).blockNumber()])

    def _note_place(self) -> None:
        bar = self.verticalScrollBar()
        self._is_following = bar.sliderPosition() >= bar.maximum()


class Dashboard(Page):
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
        super().__init__("Monitoring", _HELP)
        self._feed = feed
        self.transport = transport
        self.board = StatusBoard(math.inf if transport else SHIFT_SECONDS)  # a replay may go back to any time
        self.history = History(math.inf if transport else SHIFT_SECONDS, self.board.log, _DETAIL_SECONDS)
        self.shift = Shift(self.board.log, self.board.day_clock)
        self._drawn: tuple[object, ...] = ()  # what the lanes' last drawing rested on
        self._own_record = OwnRecord()
        self._reached = 0.0  # the latest time that has been shown
        self._channels: tuple[str, ...] = ()
        self._is_stale = False  # the plots do not yet show the latest events

        header = self._build_header()
        self.banner = Banner()
        self.response = AcknowledgeBox(self.board, controls)
        self.banner.parts.addWidget(self.response)
        self.who = WhoBox(self.board, self._feed.person, controls)
        self.banner.parts.addWidget(self.who)
        self.rest = RestBox(self.board, controls)
        self.banner.parts.addWidget(self.rest)
        self.lanes = self._build_lanes()
        self._upper = QWidget()
        self._upper.setLayout(row((panel(self.lanes), 3), (self._build_maps(), 1)))
        self.eeg = SignalPanel()
        self._outlook_panel = self._build_outlook_panel()
        self._beside_eeg = QWidget()
        self._beside_eeg.setLayout(row((self._build_log_panel(), 1), (self._outlook_panel, 1)))
        self.eeg.can_displace(self._upper, self._beside_eeg)
        lower = self._lower = self._build_lower_half(controls)
        footer = self._build_footer(controls, finish)
        self.setLayout(column(header, self.banner, (self._upper, 13), (lower, 7), footer, margin=10))
        self._close_guard = CloseGuard(self, self.tools.ask_to_stop)

        self._timer = QTimer(self, interval=FRAME_MILLISECONDS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.frame)
        self._timer.start()
        self._show_alerts()
        self.tools.follow()
        self.redraw()

    def _build_header(self) -> QLayout:
        person = Label(self._feed.person[:40] or "No name", size=22, bold=True)
        self.simulated = chip("SIMULATED")
        self.identifier = Label(self._feed.identifier[:30], size=17)
        self.identifier.setHidden(not self._feed.identifier)
        self.source = ElidedLabel(size=13, tint=MUTED)
        self.ward_state = Label(size=13, tint=MUTED)
        self.heart = Label(size=17, tint=SIGN, bold=True)
        self.heart_limits = Label(size=12, tint=MUTED)
        self.state = Label(size=15, bold=True)
        self.clock = fixed(Label(size=17, bold=True), width=96)
        self.clock.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        heart = row(self.heart, self.heart_limits, spacing=6)
        whose = person, self.identifier, self.simulated
        return row(*whose, (self.source, 1), self.ward_state, heart, self.state, self.clock, spacing=12)

    def _build_lanes(self) -> Lanes:
        lanes = Lanes()
        lanes.timeline.show_times_of_day(self.board.day_clock)
        lanes.timeline.clicked.connect(self.look_at)
        self.span = choice_box(SPANS, next(iter(SPANS)), tip="The time that the lanes show")
        self.span.setObjectName("small")
        self.span.currentTextChanged.connect(self.redraw)
        lanes.corner.addWidget(self.span)
        return lanes

    def _build_lower_half(self, controls: Controls) -> QStackedWidget:
        """The live EEG and the log, or in their place a look back."""
        live = QWidget()
        live.setLayout(row((self.eeg, 1), (self._beside_eeg, 1)))
        self.look_back = LookBack(self._feed, controls, self.board, self.history)
        self.look_back.moved.connect(self.lanes.timeline.show_cursor)
        self.look_back.left.connect(self._go_back_to_live)
        lower = QStackedWidget()
        lower.addWidget(live)
        lower.addWidget(self.look_back)
        return lower

    def look_at(self, time: float) -> None:
        """Show the EEG of an earlier moment, in place of the live one."""
        self._lower.setCurrentWidget(self.look_back)
        self.look_back.look_at(time)

    def _go_back_to_live(self) -> None:
        self._lower.setCurrentIndex(0)
        self.lanes.timeline.show_cursor(None)

    def _build_maps(self) -> QLayout:
        """The valence-arousal plane or else the signs, above the hypergraph. `_show_setup` hides what is empty."""
        self.plane = Plane(self.board)
        self.signs = SignTable(self.board)
        self.map = HypergraphMap(self.board)
        self.choice = choice_box(DIMENSIONS, DIMENSIONS[0])
        self.choice.setObjectName("small")
        self.choice.currentTextChanged.connect(self.map.choose)
        self._rest_heading = heading("")
        self._plane_panel = panel(heading("Valence and arousal"), (self.plane, 1))
        self._signs_panel = panel(row(heading("Measured signs"), None, self._rest_heading), (self.signs, 1))
        self._map_panel = panel(row(heading("Among the calibration"), None, self.choice), (self.map, 1))
        self._plane_panel.hide()
        self._map_panel.hide()
        return column((self._plane_panel, 1), (self._signs_panel, 1), (self._map_panel, 1))

    def _build_log_panel(self) -> QWidget:
        self.log = _Log()
        self.log.clicked.connect(self.look_at)
        return panel(heading("Log: click a line to look back"), (self.log, 1))

    def _build_outlook_panel(self) -> QWidget:
        self.outlook = Label(size=12, tint=MUTED, wrap=True)
        self.outlook.setToolTip(OUTLOOK_MEANS)
        self.outlook.setAlignment(Qt.AlignmentFlag.AlignTop)
        area = scrolled(self.outlook)  # many rules must not push the page beyond the screen
        return panel(heading("What each rule should catch"), (area, 1))

    def _build_footer(self, controls: Controls, finish: Callable[[], None] | None) -> QLayout:
        self.tools = Toolbar(self.board, self._feed, controls, lambda: HandoverView(self, self._handovers))
        stop = [button("Stop", lambda: self.tools.ask_to_stop(finish))] if finish else []
        transport_or_room = (self.transport, 1) if self.transport else None
        disclaimer = Label(DISCLAIMER.replace(", ", ",\n"), size=11, tint=FAINT)
        return row(self.tools, transport_or_room, disclaimer, self.help, *stop, spacing=12)

    def _handovers(self) -> list[Handover]:
        name = ", ".join(filter(None, [self._feed.person, self._feed.identifier])) or "This session"
        return [self.shift.handover(name, self.board.time), *self._feed.earlier_handovers()]

    def frame(self) -> None:
        """Take in the feed's new events, and bring the page up to date. The timer calls this."""
        events = self._feed.drain()
        for event in events:
            self.board.update(event)
            self.shift.follow(event, self.board, self._feed.hop)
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
        self.banner.show_alerts(self.board.log.active, self.board.calm, self.board.log.ended_unseen)
        self.response.follow()
        self.who.follow()
        self.rest.follow()

    def _show_state(self) -> None:
        self.ward_state.show_text(self._feed.ward_state)
        board = self.board
        self.clock.show_text(moment(board.time, board.day_clock) if self.transport else f"{datetime.now():%H:%M:%S}")
        if (record := self._feed.own_record()) is not self._own_record:
            self._own_record = record
            self._show_outlook()
        if self.board.standby:
            self.state.show_text("\u25cb Standby", TEXT)
        elif self.board.has_lost_signal:
            self.state.show_text("\u25cb No signal", MUTED)
        elif isinstance(self.board.latest, Resting) and self.board.log.active:  # the banner has no room to say so
            self.state.show_text(f"\u25cf Baseline, {self.board.latest.remaining:.0f} s left", TEXT)
        else:
            self.state.show_text(f"\u25cf {self._feed.state}", TEXT)

    def _take_event(self, event: Event) -> None:
        if isinstance(event, Trace):
            self.eeg.add(event)
            return
        self.history.add([event])
        if isinstance(event, Estimate | Resting | Tick):
            self._reached = event.time
        elif isinstance(event, Jump):
            self.history.seek(self._reached, event.time)
            self._reached = event.time
            self.eeg.set_channels(self._channels)
        elif isinstance(event, Setup):
            self._show_setup(event)
        for line in log_lines(event):
            self.log.add(event.time, f"{self._when(event.time)}  {line}")

    def _when(self, time: float) -> str:
        """The time of a line of the log. Until its first sample, a live session has only the computer's clock."""
        day_clock = self.board.day_clock
        return moment(time, day_clock) if self.transport or day_clock.readings else f"{datetime.now():%H:%M:%S}"

    def _show_setup(self, setup: Setup) -> None:
        """Follow a change of the channels, the profile or the rules."""
        if setup.channels != self._channels:
            self._channels = setup.channels
            self.eeg.set_channels(setup.channels)
        validated = [name for name, verdict in setup.verdicts.items() if verdict.validated]
        mapped = [name for name in validated if name in setup.charts]
        if mapped and self.map.dimension not in mapped:
            self.choice.setCurrentText(mapped[0])
        has_plane = {"valence", "arousal"} <= set(validated)
        self._plane_panel.setVisible(has_plane)
        self._signs_panel.setVisible(not has_plane)
        self._map_panel.setVisible(bool(mapped))
        self.signs.invalidate()
        self.plane.invalidate()
        self.map.invalidate()
        self._show_outlook()

    def _show_outlook(self) -> None:
        if setup := self.board.setup:
            plans = [plan for plan in setup.plans if setup.verdicts or plan.rule.is_on_signs]
            self._outlook_panel.setVisible(bool(plans))
            self.outlook.show_text(_describe_rules(plans, self._own_record))

    def redraw(self) -> None:
        """Draw the readings and the history as they now stand."""
        board = self.board
        self.source.show_text(
            board.source if self.transport else f"for {duration(board.time)}, from {board.source}" * bool(board.source)
        )
        self.simulated.setVisible(board.simulated)
        self.heart.show_text(board.heart, PRIORITY["medium"] if board.is_beyond_limit(HEART_RATE) else SIGN)
        self.heart_limits.show_text(board.limits_of(HEART_RATE))
        if self.transport:
            self.transport.show_time(board.time)

        self.lanes.show_board(board)
        self._draw_lanes()
        self.plane.show_history(self.history)
        self.map.update()
        self.signs.update()
        if board.signs:
            self._rest_heading.show_text("from rest" if board.signs_at_rest else "no baseline yet")

        faults = board.latest.faults if board.latest else None
        self.eeg.set_faults(faults)
        self.eeg.traces.set_stale(board.has_lost_signal)
        if board.has_lost_signal:
            self.eeg.lead.show_strip(None)
        self.eeg.caption.show_text(board.signal, TEXT if faults else MUTED)

    def _draw_lanes(self) -> None:
        """Draw the chosen span. Hours are drawn again only once they have moved, or have another alert or mark."""
        now = self.board.time
        stop = max(now, _SHORTEST_SPAN_SECONDS)
        start = max(0, stop - SPANS[self.span.currentText()])
        step = min(SPANS[self.span.currentText()], 2 ** round(math.log2(stop))) / _REDRAWS_A_SPAN
        drawn = self.span.currentText(), now // step, self.board.log.active, len(self.history.markers)
        if drawn != self._drawn or step < self._feed.hop:
            stop += self.lanes.timeline.room_for_limits(stop - start)
            self.lanes.draw(self.history, start, stop, now, _LANE_POINTS)
            self._drawn = drawn
