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

Listener: TypeAlias = Callable[[Sequence[Event]], None]


@dataclass(frozen=True)
class Plan:
    profile: Profile | None = None
    person: str = ""
    rules: tuple[Rule, ...] = BUILT_IN
    hop: float = HOP_SECONDS
    baseline: float = 0
    seconds: float | None = None
    store: Path | None = None
    overruled: tuple[type, ...] = ()  # kinds of item in a stored session that the user's flags replace

    def __post_init__(self) -> None:
        check_start(self.profile, self.hop, self.baseline)


class Session:
    """`run` is the analysis thread. `stop` and `request` may be called from any other."""

    def __init__(self, source: Source, plan: Plan, traces: bool = False) -> None:
        self.plan, self.listeners = plan, list[Listener]()
        self.pipeline: Pipeline | None = None
        self.writer: SessionWriter | None = None
        self.source, self._traces = source, traces
        self.on_tick, self.on_end = list[Callable[[], None]](), list[Callable[[], None]]()
        self._layout: Layout | None = None
        self._is_usable = True
        self._position = Position()
        self._early_alerts = Alerts(plan.hop)  # a stream may be silent from the start
        self._requests: deque[Item | Callable[[], None]] = deque()
        self._stopping = threading.Event()
        self._storage_trouble = ""

    @property
    def time(self) -> float:
        return self._position.time

    @property
    def is_simulated(self) -> bool:
        return bool(self._layout and self._layout.simulated)

    def stop(self) -> None:
        self._stopping.set()

    def request(self, action: Item | Callable[[], None]) -> None:
        """Carried out on the analysis thread, between two chunks."""
        self._requests.append(action)

    def run(self) -> None:
        items = self.source.items()
        try:
            # The matrices are small: more threads would only wait for each other, and for the window.
            with threadpool_limits(1):
                for item in items:
                    if item is not None and not isinstance(item, self.plan.overruled):
                        self._take(item)
                    while self._requests:
                        action = self._requests.popleft()
                        action() if callable(action) else self._take(action)
                    self._watch_storage()
                    for tick in self.on_tick:
                        tick()
                    if self._stopping.is_set():
                        break
        finally:
            getattr(items, "close", lambda: None)()
            if self.writer:
                self.writer.close()
            for end in self.on_end:
                end()

    def _take(self, item: Item) -> None:
        if isinstance(item, Samples) and self.plan.seconds is not None:
            left = self._position.samples_until(self.plan.seconds)
            if left <= len(item.values):
                item = Samples(item.values[:left])
                self.stop()
        time = self.time
        events = self._handle(item)
        self._position.advance(item)
        if self.writer:  # first, so that whatever was shown is stored
            self.writer.add_input(time, item)
            self.writer.add_events(events)
        for listener in self.listeners if events else ():
            listener(events)

    def _handle(self, item: Item) -> list[Event]:
        pipeline, time = self.pipeline, self.time
        alerts = pipeline.alerts if pipeline else self._early_alerts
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
        if pipeline is None or self._layout is None:
            return []
        match item:
            case Samples() if self._is_usable:
                return pipeline.push(self._layout.microvolts(item.values))
            case Samples():
                pipeline.skip(len(item.values) / self._layout.rate)
            case Dropout():
                return pipeline.skip(item.seconds, item.cause)
            case Jump():
                return pipeline.jump(item.time)
            case TakeBaseline() if pipeline.estimator:
                pipeline.take_baseline(item.seconds)
                return [Notice(time, f"Baseline of {item.seconds:g} s begun.")]
            case UseRules():
                changed = ", ".join(rule.name for rule in item.rules if rule not in pipeline.rules)
                return [*pipeline.configure(rules=item.rules), Notice(time, f"Rules changed: {changed or 'none'}.")]
            case UseProfile():
                return pipeline.configure(profile=item.profile)
        return []

    def _connect(self, layout: Layout) -> list[Event]:
        plan, time = self.plan, self.time
        warnings = layout.warnings
        if plan.profile and plan.profile.simulated and not layout.simulated:
            warnings += (
                "The profile was calibrated on simulated signal; its estimates mean nothing for a real person.",
            )
        events: list[Event] = [Connected(time, layout.name, layout.rate, layout.simulated, warnings)]
        self._layout = layout
        if self.pipeline is None:
            self.pipeline = Pipeline(
                plan.profile,
                layout.channels,
                layout.rate,
                rules=plan.rules,
                hop=plan.hop,
                baseline=plan.baseline,
                traces=self._traces,
            )
            self._begin_recording()
            return [*events, *self._early_alerts.clear(time, NO_SIGNAL), self.pipeline.setup()]
        try:
            self.pipeline.connect(layout.channels, layout.rate)
            refusal = ""
        except InputError as error:
            refusal = str(error)
        self._is_usable = not refusal
        return [*events, self.pipeline.setup(), *self.pipeline.alerts.report(time, WRONG_CHANNELS, refusal)]

    def _begin_recording(self) -> None:
        plan = self.plan
        if plan.store:
            started = datetime.now().astimezone().isoformat(timespec="seconds")
            self.writer = SessionWriter(plan.store, About(started, plan.person, plan.hop, plan.baseline))
            if plan.profile:
                self.writer.add_input(0, UseProfile(plan.profile))
            self.writer.add_input(0, UseRules(plan.rules))

    def _watch_storage(self) -> None:
        if self.writer and bool(failure := self.writer.failure) != bool(self._storage_trouble):
            self._storage_trouble = failure
            advice = " Monitoring goes on, and the signal is kept in memory until there is room."
            self._take(Trouble(NOT_STORED, failure and failure + advice))
