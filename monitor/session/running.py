"""A running session: a source's items and the user's actions go through the pipeline and out to whoever listens."""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from threadpoolctl import threadpool_limits

from core.errors import InputError
from core.live.events import (
    ANALYSIS_STOPPED,
    NO_SIGNAL,
    NOT_STORED,
    NOW,
    WRONG_CHANNELS,
    Connected,
    Event,
    Gap,
    Jump,
    Notice,
)
from core.live.identity import is_later_visit
from core.live.items import (
    CancelBaseline,
    FeltAtRest,
    Item,
    KeepEarlierRest,
    LaterVisit,
    Layout,
    ProfileChecked,
    SamePerson,
    Samples,
    Source,
    TakeBaseline,
    Trouble,
    UseProfile,
    UseRules,
    UsualRest,
)
from core.live.pipeline import Pipeline
from monitor.session.journal import Direct, Journal
from monitor.session.plan import Plan
from monitor.session.supervisor import Heartbeat, Supervisor, keep_awake
from monitor.sources.live.claims import Claim
from monitor.sources.live.source import LiveSource
from monitor.storage.session_format import About
from monitor.storage.session_writer import SessionWriter

_SIMULATED_PROFILE_WARNING = (
    "The profile was calibrated on simulated signal; its estimates mean nothing for a real person."
)
_NO_SIGNATURE_WARNING = (
    "This profile cannot tell whether the EEG is its own person's. A minute or more of new trials would let it."
)
_NO_COHORT_WARNING = (
    "This profile cannot tell whether the EEG is like its people's. With another amplifier or cap its estimates may "
    "mean nothing. Calibrating it again would let it tell."
)
_NO_LEAD_WARNING = (
    "The profile uses the heart rate, and this signal has no ECG or pulse lead. If it has one, name it with --heart."
)
_SHARED_WARNING = (
    "Warning: another session is recording this amplifier too. Make sure that both are of the same person."
)
_SURE_REFUSALS = 3  # in a row; a single one may come from a window that was only looking
_FAULT_SECONDS = 3.0  # without another exception, after which analysis counts as working again
_STORAGE_ADVICE = "Monitoring goes on, and the signal is kept in memory until there is room."


class Session:
    """Monitors one source according to a plan: runs the pipeline, stores the session, and hands out the events.

    `run` is the analysis thread. `stop` and `request` may be called from any other. `listeners` are as the journal's.
    A live session outlasts an exception in analysis, and the `supervisor` watches over it.
    """

    def __init__(self, source: Source, plan: Plan, traces: bool = False) -> None:
        self.source = source
        self.plan = plan
        self.is_live = isinstance(source, LiveSource)
        self.journal = Journal()
        self.supervisor = Supervisor(self.journal)
        self.listeners = self.journal.listeners  # given each batch of events
        self.on_end = ExitStack()  # closed once, even after an error
        self.pipeline: Pipeline | None = None  # made when the first Layout comes, as is the writer

        self._wants_traces = traces
        self._layout: Layout | None = None
        self._has_right_channels = True
        self._requests: deque[Item | Callable[[], None]] = deque()
        self._stopping = threading.Event()
        self._has_ended = False
        self._heartbeat = Heartbeat()
        self._fault = ""  # the latest exception in analysis,
        self._fault_time = -_FAULT_SECONDS  # and when it came, on the monotonic clock

    @property
    def time(self) -> float:
        """Seconds since the first sample, gaps included."""
        return self.journal.time

    @property
    def writer(self) -> SessionWriter | None:
        """What stores the session, if it is stored and has begun."""
        return self.journal.writer

    @property
    def is_simulated(self) -> bool:
        """Whether the source says that its signal is simulated."""
        return bool(self._layout and self._layout.simulated)

    def stop(self) -> None:
        """Ask `run` to return after the item in hand."""
        self._stopping.set()

    def request(self, action: Item | Callable[[], None]) -> None:
        """Have an item taken in, or a function called, on the analysis thread between two chunks.

        What needs no analysis is done at once, so that it is neither late nor lost if analysis has stopped.
        """
        if self.pipeline and isinstance(action, Direct):
            self.journal.enter(action)
        else:
            self._requests.append(action)

    def run(self) -> None:
        """Monitor until the source ends, the plan's time is up, or `stop` is called."""
        self.supervisor.start()
        try:
            # The matrices are small: more threads would only wait for each other, and for the window.
            with threadpool_limits(1):
                self._follow_source()
        except Exception as error:
            self.supervisor.stop()
            if self.pipeline and not isinstance(error, BrokenPipeError):
                self.journal.enter(Trouble(ANALYSIS_STOPPED, f"Monitoring has ended. {_describe(error)}"))
            raise
        finally:
            self.end()

    def end(self) -> None:
        """Close the session's file and whatever is in `on_end`. `run` does this, unless it hangs."""
        if not self._has_ended:
            self._has_ended = True
            self.supervisor.stop()
            with self.on_end:
                if self.writer:
                    self.writer.close()

    def _follow_source(self) -> None:
        items = self.source.items()
        try:
            for item in items:
                if item is not None and not isinstance(item, self.plan.overruled):
                    self._do(item)
                while self._requests:
                    self._do(self._requests.popleft())
                if self.pipeline:
                    self._heartbeat.beat()
                if self._stopping.is_set():
                    break
        finally:
            if close_source := getattr(items, "close", None):  # a generator, which may hold a stream or a file
                close_source()
        if self.journal.waited and NO_SIGNAL in self.journal.alerts.active:  # it ends in a gap
            self._do(Gap(NOW, self.journal.waited, "no signal"))

    def _do(self, action: Item | Callable[[], None]) -> None:
        """Take in an item or call a function. In a live session an exception is an alert, and the session goes on."""
        pipeline = self.pipeline
        announced = dict(pipeline.alerts.active) if pipeline else {}
        n_recorded = self.journal.n_items
        try:
            if callable(action):
                action()
            else:
                self._take(action)
        except Exception as error:
            if not (self.is_live and pipeline):
                raise
            self._note_fault(error)
            if not callable(action) and self.journal.n_items == n_recorded:
                pipeline.alerts.active = announced  # a change that nobody was told of must be made again
                self.journal.record(action, [])  # the signal is stored all the same
                pipeline.resume(self.journal.position.time)

    def _note_fault(self, error: Exception) -> None:
        """Keep an exception for the supervisor. The first of a series goes into the log, with where it came from."""
        now = time.monotonic()
        is_first = now - self._fault_time > _FAULT_SECONDS
        self._fault = _describe(error)
        self._fault_time = now
        if is_first:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            self.journal.enter(
                Notice(NOW, f"{self._fault} It arose in {Path(frame.filename).name}, line {frame.lineno}.")
            )

    def _take(self, item: Item) -> None:
        """Handle one item, store it with its events, and tell the listeners."""
        if isinstance(item, Direct):
            self.journal.enter(item)
            return
        if isinstance(item, Samples) and self.plan.seconds is not None:
            samples_left = self.journal.position.samples_until(self.plan.seconds)
            if samples_left <= len(item.values):
                item = Samples(item.values[:samples_left])
                self.stop()
        if isinstance(item, Layout):
            self._connect(item)
        elif self.pipeline and self._layout:  # until then there is nothing to act on
            self.journal.record(item, self._analyse(item, self.pipeline, self._layout))

    def _analyse(self, item: Item, pipeline: Pipeline, layout: Layout) -> list[Event]:
        """The events of an item that moves time on, or else of an action."""
        match item:
            case Samples() if self._has_right_channels:
                return pipeline.push(layout.microvolts(item.values), layout.lead(item.values))
            case Samples():  # time passes, but no gap is reported for each chunk: an alert says what is wrong
                pipeline.skip(len(item.values) / layout.rate)
                return []
            case Gap():
                return pipeline.skip(item.seconds, item.cause, item.bridged)
            case Jump():
                return pipeline.jump(item.time)
        events = self._act(item, pipeline)
        if self.journal.waited:  # the pipeline's own time stands still without signal
            return [replace(event, time=self.time) for event in events]
        return events

    def _act(self, item: Item, pipeline: Pipeline) -> list[Event]:
        now = self.time
        match item:
            case TakeBaseline():
                return [Notice(now, f"Baseline of {item.seconds:g} s begun."), *pipeline.take_baseline(item.seconds)]
            case CancelBaseline():
                return pipeline.cancel_baseline()
            case ProfileChecked():
                return pipeline.settle_check(item.withdrawn)
            case LaterVisit():
                return pipeline.expect_later_visit()
            case KeepEarlierRest():
                return pipeline.keep_earlier_rest()
            case FeltAtRest():
                return pipeline.anchor(item.ratings)
            case UsualRest():
                pipeline.usual_heart_rate = item.heart_rate
            case SamePerson():
                return pipeline.confirm_person()
            case UseRules():
                names = {rule.name for rule in item.rules}
                changes = [rule.name for rule in item.rules if rule not in pipeline.rules]
                changes += [f"{rule.name} (deleted)" for rule in pipeline.rules if rule.name not in names]
                changed = ", ".join(changes)
                return [*pipeline.configure(rules=item.rules), Notice(now, f"Rules changed: {changed or 'none'}.")]
            case UseProfile():
                return pipeline.configure(profile=item.profile)
        return []

    def _connect(self, layout: Layout) -> None:
        """Begin with the first layout, or go on with a later one.

        Channels that do not fit the profile raise InputError at first. Later they raise an alert.
        """
        warnings = layout.warnings
        if self.plan.profile and self.plan.profile.simulated and not layout.simulated:
            warnings += (_SIMULATED_PROFILE_WARNING,)
        if self.plan.profile and not (self.plan.profile.signatures or self.plan.profile.is_cross_person):
            warnings += (_NO_SIGNATURE_WARNING,)
        if self.plan.profile and self.plan.profile.is_cross_person and not self.plan.profile.knows_its_people:
            warnings += (_NO_COHORT_WARNING,)
        if self.plan.profile and self.plan.profile.extractor.uses_heart and not layout.has_heart:
            warnings += (_NO_LEAD_WARNING,)
        connected = Connected(self.time, layout.name, layout.rate, layout.simulated, warnings)
        self._layout = layout
        if self.pipeline is None:
            self._begin(layout, connected)
            return
        try:
            self.pipeline.connect(layout.channels, layout.rate, layout.has_heart)
            refusal = ""
        except InputError as error:
            refusal = str(error)
        self._has_right_channels = not refusal
        self.journal.record(layout, [connected, *self.pipeline.configure()])
        self.journal.enter(Trouble(WRONG_CHANNELS, refusal))

    def _begin(self, layout: Layout, connected: Connected) -> None:
        """Make the pipeline and the session file, and set the supervisor to work."""
        plan = self.plan
        pipeline = Pipeline(
            plan.profile,
            layout.channels,
            layout.rate,
            rules=plan.rules,
            hop=plan.hop,
            baseline=plan.baseline,
            traces=self._wants_traces,
            has_heart=layout.has_heart,
        )
        self.journal.enter(
            Trouble(NO_SIGNAL)
        )  # the stream may have been silent at first, which is no part of the session
        self._begin_recording()
        self.journal.record(layout, [connected, pipeline.setup()])
        self.pipeline = pipeline
        if self.is_live and plan.profile and is_later_visit(plan.profile, datetime.now()):
            self._take(LaterVisit())
        if plan.usual_heart_rate:
            self._take(UsualRest(plan.usual_heart_rate))
        if self.is_live:
            self.supervisor.probes[ANALYSIS_STOPPED] = self._analysis_problem
            self.supervisor.expect_estimates(pipeline.window, plan.hop)
            self._claim_stream()
            self.on_end.callback(keep_awake(lambda text: self.request(Notice(NOW, text))))

    def _claim_stream(self) -> None:
        """Mark the amplifier as in use, and say so once if it is already. Only looking at the signal takes no claim."""
        source = self.source
        if not (isinstance(source, LiveSource) and (self.plan.store or self.plan.profile)):
            return
        claim = Claim()
        self.on_end.callback(claim.release)
        n_refusals = 0

        def keep() -> None:
            nonlocal n_refusals
            n_refusals = n_refusals + 1 if source.identity and not claim.keep(source.identity) else 0
            if n_refusals == _SURE_REFUSALS:
                self.journal.enter(Notice(NOW, _SHARED_WARNING))

        self.supervisor.chores.append(keep)

    def _begin_recording(self) -> None:
        """Open the session file, if one is wanted, and store the profile and rules of the start."""
        plan = self.plan
        if not plan.store:
            return
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        writer = SessionWriter(plan.store, About(started, plan.person, plan.hop, plan.baseline))
        if plan.profile:
            writer.add_input(0, UseProfile(plan.profile))
        writer.add_input(0, UseRules(plan.rules))
        self.journal.writer = writer
        self.supervisor.probes[NOT_STORED] = lambda: f"{cause} {_STORAGE_ADVICE}" if (cause := writer.failure) else ""

    def _analysis_problem(self) -> str:
        if time.monotonic() - self._fault_time < _FAULT_SECONDS:
            return f"{self._fault} The signal is still received, and analysis is tried again."
        if self._heartbeat.has_stopped:
            return "Analysis does not answer, so nobody is being watched. If this lasts, start the program again."
        return ""


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"An unexpected fault: {error!r}."
