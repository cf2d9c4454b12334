"""A running session: what the router leaves to the outside world, which is the threads, the file and the listeners."""

import math
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TypeAlias

from core.errors import InputError
from core.live.estimator import Recalled
from core.live.events import (
    ANALYSIS_STOPPED,
    NO_ESTIMATES,
    NO_SIGNAL,
    NOT_SHOWN,
    NOT_STORED,
    NOW,
    Estimate,
    Event,
    Gap,
    Notice,
    Resting,
    Tick,
    Trace,
)
from core.live.identity import is_later_visit
from core.live.items import Fault, Item, LaterVisit, Layout, Samples, Source, UseProfile, UseRules, UsualRest
from core.live.pipeline import Result
from core.live.router import Direct, Router
from monitor.session.cores import all_cores
from monitor.session.plan import Plan
from monitor.session.supervisor import EstimateFlow, Heartbeat, Supervisor, keep_awake
from monitor.sources.live.claims import Claim
from monitor.sources.live.source import LiveSource
from monitor.storage.program_log import log_error
from monitor.storage.session_format import About
from monitor.storage.session_writer import SessionWriter

EventListener: TypeAlias = Callable[[Sequence[Event]], None]

MOST_WAITING = 20_000  # batches of events, which is over an hour's; beyond it estimates are left out, and alerts kept
_WAIT_SECONDS = 0.2  # for the next batch, before a reader shows that it is still there
_CLOSE_SECONDS = 15.0  # the longest wait for a session to end; one whose analysis hangs never does
_SHARED_WARNING = (
    "Warning: another session is recording this amplifier too. Make sure that both are of the same person."
)
_SURE_REFUSALS = 3  # in a row; a single one may come from a window that was only looking
_FAULT_SECONDS = 3.0  # without another exception, after which analysis counts as working again
_STORAGE_ADVICE = "Monitoring goes on, and the signal is kept in memory until there is room."


@dataclass(frozen=True)
class _Recall:
    """A request for the windows since a time, and what to do with them."""

    since: float
    then: Callable[[Recalled], None]


class Session:
    """Monitors one source according to a plan: routes its items, stores them, and hands their events to `listeners`.

    `run` is the analysis thread. `stop`, `request` and `recall` may be called from any other. Listeners are called with
    `lock` held, and those of a live session must never wait. A live session outlasts an exception in analysis, and the
    `supervisor` watches over it.
    """

    def __init__(self, source: Source, plan: Plan, traces: bool = False) -> None:
        self.source = source
        self.plan = plan
        self.is_live = isinstance(source, LiveSource)
        self.router = Router(plan, traces)
        self.lock = threading.RLock()  # over the router's time and its log of alerts
        self.supervisor = Supervisor(self.lock, self.router.alerts, self._record)
        self.listeners: list[EventListener] = []
        self.on_end = ExitStack()  # closed once, even after an error
        self.has_begun = False  # the first Layout has come
        self.layout: Layout | None = None  # the latest
        self.writer: SessionWriter | None = None  # if the session is stored, and has begun

        self._requests: deque[Item | _Recall] = deque()
        self._stopping = threading.Event()
        self._has_ended = False
        self._heartbeat = Heartbeat()
        self._error = ""  # the latest exception in analysis,
        self._error_time = -math.inf  # and when it came, on the monotonic clock

    @property
    def time(self) -> float:
        """Seconds since the first sample, gaps and the present silence included."""
        with self.lock:
            return self.router.time

    def stop(self) -> None:
        """Ask `run` to return after the item in hand."""
        self._stopping.set()

    def request(self, item: Item) -> None:
        """Have an item taken in between two chunks.

        One that needs no analysis is taken at once, so that it is neither late nor lost if analysis has stopped.
        """
        if self.has_begun and isinstance(item, Direct):
            self._record(item)
        else:
            self._requests.append(item)

    def recall(self, since: float, then: Callable[[Recalled], None]) -> None:
        """Have the windows since a time handed to `then`, on the analysis thread. Without a profile there are none."""
        self._requests.append(_Recall(since, then))

    def run(self) -> None:
        """Monitor until the source ends, the plan's time is up, or `stop` is called."""
        self.supervisor.start()
        try:
            with all_cores(1 if self.is_live else None):  # a live hop is too short to share
                self._follow_source()
        except Exception as error:
            self.supervisor.stop()
            if self.has_begun and not isinstance(error, BrokenPipeError):
                log_error("Monitoring ended", error)
                self._record(Fault(ANALYSIS_STOPPED, f"Monitoring has ended. {_describe(error)}"))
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
                    self._try(item)
                while self._requests and self.has_begun:
                    self._try(self._requests.popleft())
                if self.has_begun:
                    self._heartbeat.beat()
                if self._stopping.is_set():
                    break
        finally:
            if close_source := getattr(items, "close", None):  # a generator, which may hold a stream or a file
                close_source()
        if self.router.waited and NO_SIGNAL in self.router.alerts.conditions:  # it ends in a gap
            self._try(Gap(NOW, self.router.waited, "no signal"))

    def _try(self, request: Item | _Recall) -> None:
        """Take in an item, or answer a recall. In a live session an exception is an alert, and the session goes on."""
        try:
            if not isinstance(request, _Recall):
                self._take(request)
            elif self.router.pipeline and (recalled := self.router.pipeline.recall(request.since)):
                request.then(recalled)
        except Exception as error:
            if not (self.is_live and self.has_begun):
                raise
            self._note_error(error)

    def _take(self, item: Item) -> None:
        if isinstance(item, Direct):
            self._record(item)
            return
        if isinstance(item, Layout):
            self.layout = item
        if not self.has_begun:
            if isinstance(item, Layout):  # until then there is nothing to act on
                self._begin(item)
            return
        if isinstance(item, Samples) and self.plan.seconds is not None:
            samples_left = self.router.position.samples_until(self.plan.seconds)
            if samples_left <= len(item.values):
                item = Samples(item.values[:samples_left])
                self.stop()
        try:
            results = self.router.analyse(item)
        except Exception:
            self._record(item)  # the signal is stored all the same
            self.router.resume()
            raise
        self._record(item, [self._with_lsl_time(result) for result in results] if self.is_live else results)

    def _with_lsl_time(self, result: Result) -> Result:
        if isinstance(result, Estimate) and isinstance(self.source, LiveSource) and self.source.lsl_start is not None:
            assert self.layout
            return replace(result, lsl_time=self.source.lsl_start + result.time - 1 / self.layout.rate)
        return result

    def _record(self, item: Item, results: Sequence[Result] = ()) -> None:
        """Store an item with its events, and hand those out. Any thread may, so that alerts never wait for analysis."""
        with self.lock:
            start = self.router.position.time
            is_known = isinstance(item, Fault) and self.router.alerts.conditions.get(item.rule, "") == item.message
            events = self.router.record(item, results)
            if self.writer and not is_known:  # first, so that whatever is shown is stored
                self.writer.add_input(start + self.router.waited, item)
                self.writer.add_events(events)
            for listener in self.listeners if events else ():
                listener(events)

    def _note_error(self, error: Exception) -> None:
        """Keep an exception for the supervisor. The first of a series goes into the logs, with where it came from."""
        now = time.monotonic()
        is_first = now - self._error_time > _FAULT_SECONDS
        self._error = _describe(error)
        self._error_time = now
        if is_first:
            log_error("Analysis failed", error)
            frame = traceback.extract_tb(error.__traceback__)[-1]
            self._record(Notice(NOW, f"{self._error} It arose in {Path(frame.filename).name}, line {frame.lineno}."))

    def _begin(self, layout: Layout) -> None:
        """Begin analysing and storing. Raises InputError if the channels do not fit the profile."""
        plan = self.plan
        opening = self.router.analyse(layout)
        self._record(Fault(NO_SIGNAL))  # the stream may have been silent at first, which is no part of the session
        self._begin_recording()
        self._record(layout, opening)
        self.has_begun = True
        if self.is_live and plan.profile and is_later_visit(plan.profile, datetime.now()):
            self._take(LaterVisit())
        if plan.usual_heart_rate:
            self._take(UsualRest(plan.usual_heart_rate))
        if self.is_live:
            self._begin_supervision()

    def _begin_supervision(self) -> None:
        plan = self.plan
        flow = EstimateFlow(plan.window, plan.hop, self.router.alerts, needs_readings=plan.profile is not None)
        with self.lock:
            self.listeners.append(flow.listen)
            self.supervisor.probes |= {ANALYSIS_STOPPED: self._analysis_problem, NO_ESTIMATES: flow.problem}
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
                self._record(Notice(NOW, _SHARED_WARNING))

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
        self.writer = writer
        self.supervisor.probes[NOT_STORED] = lambda: f"{cause} {_STORAGE_ADVICE}" if (cause := writer.failure) else ""

    def _analysis_problem(self) -> str:
        if time.monotonic() - self._error_time < _FAULT_SECONDS:
            return f"{self._error} The signal is still received, and analysis is tried again."
        if self._heartbeat.has_stopped:
            return "Analysis does not answer, so nobody is being watched. If this lasts, start the program again."
        return ""


class Runner:
    """Runs a session on a thread, and queues its events for a reader, so that analysis never waits for that.

    With a `complaint`, a reader that stands still raises that as the alert `not-shown`, and after about an hour misses
    estimates. An exception that ends the session is kept in `failure`.
    """

    def __init__(self, session: Session, complaint: str = "") -> None:
        self.session = session
        self.failure: Exception | None = None
        self._batches: deque[Sequence[Event]] = deque()
        self._news = threading.Event()
        self._most_waiting = MOST_WAITING if complaint else math.inf
        self._n_left_out = 0
        self._reading = Heartbeat()
        self._has_ended = False
        session.listeners.append(self._queue)
        if complaint:
            session.supervisor.probes[NOT_SHOWN] = lambda: complaint if self._reading.has_stopped else ""
        self._thread = threading.Thread(target=self._run, name="analysis", daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        """Whether the session has yet to end."""
        return not self._has_ended

    @property
    def is_over(self) -> bool:
        """Whether the session has ended and all its events have been taken."""
        return self._has_ended and not self._batches

    def drain(self) -> list[Event]:
        """Take the events that are queued now. Any that come meanwhile stay for the next call."""
        return [event for _ in range(len(self._batches)) for event in self._batches.popleft()]

    def note_shown(self) -> None:
        """Say that the reader has dealt with what it took."""
        self._reading.beat()

    def batches(self) -> Iterator[Sequence[Event]]:
        """Yield the events as they come, until the session ends. Its `failure` is then raised again."""
        while not self.is_over:
            self.note_shown()
            if self._batches:
                yield self._batches.popleft()
            elif self._news.wait(_WAIT_SECONDS):
                self._news.clear()
        if self.failure:
            raise self.failure

    def close(self) -> None:
        """Stop the session, and wait until its thread has ended. If that hangs, what it has stored is still closed."""
        self.session.stop()
        self._thread.join(_CLOSE_SECONDS)
        if self._thread.is_alive():
            self.session.end()

    def _run(self) -> None:
        try:
            self.session.run()
        except Exception as error:  # noqa: BLE001  (shown or raised again on the reader's thread)
            self.failure = error
        finally:
            self._has_ended = True
            self._news.set()

    def _queue(self, events: Sequence[Event]) -> None:
        if len(self._batches) >= self._most_waiting:
            self._n_left_out += sum(isinstance(event, Estimate) for event in events)
            events = [event for event in events if not isinstance(event, Estimate | Resting | Tick | Trace)]
        elif self._n_left_out:
            text = f"{self._n_left_out} estimates were not printed, because the output was not being read."
            events = [Notice(events[0].time, text), *events]
            self._n_left_out = 0
        if events:
            self._batches.append(events)
            self._news.set()


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"An unexpected fault: {error!r}."
