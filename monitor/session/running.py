"""A running session: a source's items and the user's actions go through the pipeline and out to whoever listens."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeAlias

from threadpoolctl import threadpool_limits

from core.calibration.profile import Profile
from core.errors import InputError
from core.live.alerts import NO_SIGNAL, NOT_STORED, WRONG_CHANNELS, Alerts
from core.live.events import Connected, Event, Jump, Marker, Notice
from core.live.items import (
    Acknowledge,
    Dropout,
    Item,
    Layout,
    Note,
    Position,
    ProfileChecked,
    Samples,
    Source,
    TakeBaseline,
    Trouble,
    UseProfile,
    UseRules,
)
from core.live.pipeline import Pipeline, check_start
from core.live.rules import BUILT_IN, Rule
from core.signal.windowing import HOP_SECONDS
from monitor.storage.session_format import About
from monitor.storage.session_writer import SessionWriter

EventListener: TypeAlias = Callable[[Sequence[Event]], None]

_SIMULATED_PROFILE_WARNING = (
    "The profile was calibrated on simulated signal; its estimates mean nothing for a real person."
)
_NO_SIGNATURE_WARNING = (
    "This profile cannot tell whether the EEG is its own person's. A minute or more of new trials would let it."
)
_STORAGE_ADVICE = "Monitoring goes on, and the signal is kept in memory until there is room."


@dataclass(frozen=True)
class Plan:
    """What a session is run with. Raises InputError if the profile, hop and baseline cannot work together."""

    profile: Profile | None = None
    person: str = ""
    rules: tuple[Rule, ...] = BUILT_IN
    hop: float = HOP_SECONDS  # seconds between estimates
    baseline: float = 0  # seconds of rest to begin with
    seconds: float | None = None  # of signal, after which the session stops
    store: Path | None = None  # the session file to write
    overruled: tuple[type, ...] = ()  # kinds of item in a stored session that the user's flags replace

    def __post_init__(self) -> None:
        check_start(self.profile, self.hop, self.baseline)


class Session:
    """Monitors one source according to a plan: runs the pipeline, stores the session, and hands out the events.

    `run` is the analysis thread. `stop` and `request` may be called from any other. `listeners`, `on_tick` and
    `on_end` are called on the analysis thread.
    """

    def __init__(self, source: Source, plan: Plan, traces: bool = False) -> None:
        self.source = source
        self.plan = plan
        self.listeners: list[EventListener] = []  # given each batch of events
        self.on_tick: list[Callable[[], None]] = []  # called after each item, and while the source waits
        self.on_end: list[Callable[[], None]] = []  # called once, even after an error
        # Both are made when the first Layout comes.
        self.pipeline: Pipeline | None = None
        self.writer: SessionWriter | None = None

        self._wants_traces = traces
        self._layout: Layout | None = None
        self._has_right_channels = True
        self._position = Position()
        self._early_alerts = Alerts(plan.hop)  # a stream may be silent from the start
        self._requests: deque[Item | Callable[[], None]] = deque()
        self._stopping = threading.Event()
        self._is_storage_failing = False

    @property
    def time(self) -> float:
        """The signal's time: seconds since the first sample, gaps included."""
        return self._position.time

    @property
    def is_simulated(self) -> bool:
        """Whether the source says that its signal is simulated."""
        return bool(self._layout and self._layout.simulated)

    def stop(self) -> None:
        """Ask `run` to return after the item in hand."""
        self._stopping.set()

    def request(self, action: Item | Callable[[], None]) -> None:
        """Queue an item to take in, or a function to call, on the analysis thread between two chunks."""
        self._requests.append(action)

    def run(self) -> None:
        """Monitor until the source ends, the plan's time is up, or `stop` is called."""
        items = self.source.items()
        try:
            # The matrices are small: more threads would only wait for each other, and for the window.
            with threadpool_limits(1):
                for item in items:
                    if item is not None and not isinstance(item, self.plan.overruled):
                        self._take(item)
                    self._serve_requests()
                    self._watch_storage()
                    for tick in self.on_tick:
                        tick()
                    if self._stopping.is_set():
                        break
        finally:
            if close_source := getattr(items, "close", None):  # a generator, which may hold a stream or a file
                close_source()
            if self.writer:
                self.writer.close()
            for end in self.on_end:
                end()

    def _serve_requests(self) -> None:
        while self._requests:
            action = self._requests.popleft()
            if callable(action):
                action()
            else:
                self._take(action)

    def _take(self, item: Item) -> None:
        """Handle one item, store it with its events, and tell the listeners."""
        if isinstance(item, Samples) and self.plan.seconds is not None:
            samples_left = self._position.samples_until(self.plan.seconds)
            if samples_left <= len(item.values):
                item = Samples(item.values[:samples_left])
                self.stop()
        time = self.time
        events = self._handle(item)
        self._position.advance(item)
        if self.writer:  # first, so that whatever was shown is stored
            self.writer.add_input(time, item)
            self.writer.add_events(events)
        if events:
            for listener in self.listeners:
                listener(events)

    def _handle(self, item: Item) -> list[Event]:
        """Act on an item and return its events. Until there is a pipeline, the items that need one are ignored."""
        time = self.time
        alerts = self.pipeline.alerts if self.pipeline else self._early_alerts
        match item:
            case Layout():
                return self._connect(item)
            case Trouble():
                return list(alerts.report(time, item.rule, item.message))
            case Acknowledge():
                return list(alerts.acknowledge(time, item.rule, item.note))
            case Marker():
                return [item]
            case Note():
                return [Notice(time, item.text)]
        if self.pipeline is None or self._layout is None:
            return []
        return self._pass_to_pipeline(item, self.pipeline, self._layout)

    def _pass_to_pipeline(self, item: Item, pipeline: Pipeline, layout: Layout) -> list[Event]:
        time = self.time
        match item:
            case Samples() if self._has_right_channels:
                return pipeline.push(layout.microvolts(item.values))
            case Samples():  # time passes, but no gap is reported for each chunk: an alert says what is wrong
                pipeline.skip(len(item.values) / layout.rate)
            case Dropout():
                return pipeline.skip(item.seconds, item.cause)
            case Jump():
                return pipeline.jump(item.time)
            case TakeBaseline() if pipeline.estimator:
                return [Notice(time, f"Baseline of {item.seconds:g} s begun."), *pipeline.take_baseline(item.seconds)]
            case ProfileChecked():
                return pipeline.settle_check(item.withdrawn)
            case UseRules():
                changed = ", ".join(rule.name for rule in item.rules if rule not in pipeline.rules)
                return [*pipeline.configure(rules=item.rules), Notice(time, f"Rules changed: {changed or 'none'}.")]
            case UseProfile():
                return pipeline.configure(profile=item.profile)
        return []

    def _connect(self, layout: Layout) -> list[Event]:
        """Begin with the first layout, or go on with a later one."""
        warnings = layout.warnings
        if self.plan.profile and self.plan.profile.simulated and not layout.simulated:
            warnings += (_SIMULATED_PROFILE_WARNING,)
        if self.plan.profile and not (self.plan.profile.signatures or self.plan.profile.is_cross_person):
            warnings += (_NO_SIGNATURE_WARNING,)
        connected = Connected(self.time, layout.name, layout.rate, layout.simulated, warnings)
        self._layout = layout
        if self.pipeline is None:
            return [connected, *self._begin(layout)]
        return [connected, *self._reconnect(self.pipeline, layout)]

    def _begin(self, layout: Layout) -> list[Event]:
        """Make the pipeline and the session file. Channels that do not fit the profile raise InputError."""
        plan = self.plan
        self.pipeline = Pipeline(
            plan.profile,
            layout.channels,
            layout.rate,
            rules=plan.rules,
            hop=plan.hop,
            baseline=plan.baseline,
            traces=self._wants_traces,
        )
        self._begin_recording()
        return [*self._early_alerts.clear(self.time, NO_SIGNAL), self.pipeline.setup()]

    def _reconnect(self, pipeline: Pipeline, layout: Layout) -> list[Event]:
        """Go on with another layout. Channels that do not fit the profile raise an alert, and the session goes on."""
        try:
            pipeline.connect(layout.channels, layout.rate)
            refusal = ""
        except InputError as error:
            refusal = str(error)
        self._has_right_channels = not refusal
        return [pipeline.setup(), *pipeline.alerts.report(self.time, WRONG_CHANNELS, refusal)]

    def _begin_recording(self) -> None:
        """Open the session file, if one is wanted, and store the profile and rules of the start."""
        plan = self.plan
        if plan.store:
            started = datetime.now().astimezone().isoformat(timespec="seconds")
            self.writer = SessionWriter(plan.store, About(started, plan.person, plan.hop, plan.baseline))
            if plan.profile:
                self.writer.add_input(0, UseProfile(plan.profile))
            self.writer.add_input(0, UseRules(plan.rules))

    def _watch_storage(self) -> None:
        """Raise an alert when writing begins to fail, and clear it when writing works again."""
        if self.writer is None:
            return
        failure = self.writer.failure  # read once, since the writer's thread changes it
        if bool(failure) != self._is_storage_failing:
            self._is_storage_failing = bool(failure)
            message = f"{failure} {_STORAGE_ADVICE}" if failure else ""
            self._take(Trouble(NOT_STORED, message))
