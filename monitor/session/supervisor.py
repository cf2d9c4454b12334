"""Knowing at all times whether fresh estimates are made and reach the screen, the disk and the ward.

The supervisor asks for outcomes and not for causes, so a fault that nobody foresaw raises an alert too. It has a thread
of its own. That thread also sends the bed's reports, so if it stops, the ward finds the bed silent.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeAlias

from core.live.alerts import AlertLog
from core.live.events import (
    ANALYSIS_STOPPED,
    ELECTRODES_LOST,
    NO_SIGNAL,
    POOR_SIGNAL,
    PROGRAM_FAULT,
    WRONG_CHANNELS,
    Estimate,
    Event,
    Gap,
    Resting,
)
from core.live.items import Fault
from monitor.storage.program_log import log_error, on_thread_death

_CANNOT = "This computer could not be kept awake. Switch off its sleep and its screen saver."

Probe: TypeAlias = Callable[[], str]  # says what is wrong now, or nothing; it must not wait

PATIENCE_SECONDS = 4.0  # for which analysis, the screen or the disk may stand still
_ROUND_SECONDS = 0.1
_FROZEN_SECONDS = 2.0  # between two rounds, when the whole program stood still and no part of it is to blame
# The alerts that say why there is no estimate.
_EXPLANATIONS = {NO_SIGNAL, WRONG_CHANNELS, POOR_SIGNAL, ELECTRODES_LOST, ANALYSIS_STOPPED}
_GAP_ALLOWANCE = 2.25  # seconds without a window, beyond the one that must fill again after a gap
_POOR_ALLOWANCE = 3.25  # the same without a usable window; a little more than `poor-signal` takes
_SPARSE_SECONDS = 20.0  # over which windows are counted
_SPARSE_SHARE = 0.5  # of the windows due; with fewer, the rules have too little to go by
_LOSSY_SECONDS = 3.0  # over which losses are added up
_LOSSY_SHARE = 0.3  # of the signal; losing more, in several gaps, leaves no usable window
_FEWEST_LOSSES = 3
_RECOVERY_SECONDS = 4.0
_RECOVERY_SHARE = 0.75
_BROKEN_ADVICE = (
    "The signal comes too broken for estimates. Move the receiver closer, and check the battery and the link."
)
_FAULT_ADVICE = "Start the program again when you can. Its log, under Help, has the cause."
_EMPTY_ADVICE = "The signal is usable, but analysis makes no estimates of it. If this lasts, start the program again."


def keep_awake(warn: Callable[[str], None]) -> Callable[[], None]:
    """Ask the system not to sleep, until the returned function is called. If it refuses, `warn` is told.

    The request is made on a thread of its own: the system may be slow to answer, and ties it to the thread that asked.
    """
    released = threading.Event()

    def hold() -> None:
        from wakepy import keep

        with keep.presenting(on_fail="pass") as mode:
            if not mode.active and not released.is_set():
                warn(_CANNOT)
            released.wait()

    threading.Thread(target=hold, name="awake", daemon=True).start()
    return released.set


class Heartbeat:
    """Tells whether something that should happen all the time has stopped. It is not due before its first beat."""

    def __init__(self) -> None:
        self._last: float | None = None

    def beat(self) -> None:
        """Note that it has happened."""
        self._last = time.monotonic()

    @property
    def has_stopped(self) -> bool:
        """Whether the last beat is too long ago."""
        return self._last is not None and time.monotonic() - self._last > PATIENCE_SECONDS


class EstimateFlow:
    """Follows a live session's events, and says when estimates have stopped or thinned and no alert tells why.

    With `needs_readings`, as in a session with a profile, a window that gives no reading does not count as usable.
    """

    def __init__(
        self,
        window: float,
        hop: float,
        alerts: AlertLog,
        clock: Callable[[], float] = time.monotonic,
        needs_readings: bool = False,
    ) -> None:
        self._window = window
        self._hop = hop
        self._alerts = alerts
        self._clock = clock
        self._needs_readings = needs_readings
        self._arrivals: deque[float] = deque()  # of the windows of the last _SPARSE_SECONDS
        self._losses: deque[tuple[float, float]] = deque()  # when each recent gap was reported, and its length
        self._last_window = clock()
        self._last_usable = clock()
        self._last_excuse = clock()
        self._is_broken = False
        self._is_empty = False  # the last window's signal was usable, and yet it gave no reading

    def listen(self, events: Sequence[Event]) -> None:
        """Note the windows and the gaps among these events."""
        for event in events:
            if isinstance(event, Estimate | Resting):
                self._last_window = self._clock()
                self._arrivals.append(self._last_window)
                lacks_readings = self._needs_readings and isinstance(event, Estimate) and not event.readings
                is_hidden = (
                    event.hidden if isinstance(event, Estimate) else event.activity == "muscle"
                )  # said on screen
                self._is_empty = lacks_readings and event.quality != "poor"
                if is_hidden or (event.quality != "poor" and not lacks_readings):
                    self._last_usable = self._last_window
            elif isinstance(event, Gap) and event.seconds < _LOSSY_SECONDS:  # a longer one is an outage, now over
                self._losses.append((self._clock(), event.seconds))

    def problem(self) -> str:
        """The probe. Once it has found a problem, it keeps to that until windows come steadily again."""
        now = self._clock()
        while self._arrivals and self._arrivals[0] < now - max(_SPARSE_SECONDS, 2 * self._hop):
            self._arrivals.popleft()
        is_explained = self._alerts.is_suspended or not _EXPLANATIONS.isdisjoint(self._alerts.up)
        if is_explained:
            self._last_excuse = now
        unexcused = now - self._last_excuse
        refill = self._window + self._hop
        is_stale = (
            now - self._last_window > refill + _GAP_ALLOWANCE or now - self._last_usable > refill + _POOR_ALLOWANCE
        )
        is_sparse = unexcused > _SPARSE_SECONDS + refill and self._share(now, _SPARSE_SECONDS) < _SPARSE_SHARE
        is_lossy = self._is_lossy(now)
        if is_lossy or not self._is_broken:
            self._is_broken = (is_stale and unexcused > refill) or is_sparse or is_lossy
        elif self._share(now, _RECOVERY_SECONDS) >= _RECOVERY_SHARE and (is_explained or not is_stale):
            self._is_broken = False
            self._last_excuse = now  # the count of windows begins afresh
        if not self._is_broken:
            return ""
        return _EMPTY_ADVICE if self._is_empty else _BROKEN_ADVICE

    def _is_lossy(self, now: float) -> bool:
        """Whether so much is being lost that there is no need to wait for the estimates to stop."""
        while self._losses and self._losses[0][0] < now - _LOSSY_SECONDS:
            self._losses.popleft()
        lost = sum(seconds for _, seconds in self._losses)
        return len(self._losses) >= _FEWEST_LOSSES and lost > _LOSSY_SHARE * _LOSSY_SECONDS

    def _share(self, now: float, seconds: float) -> float:
        """How many of the windows that were due in the last seconds have come."""
        n_due = max(1, int(seconds / self._hop))
        start = now - max(seconds, 2 * self._hop)
        return sum(arrival >= start for arrival in self._arrivals) / n_due


class Supervisor:
    """Asks each of its `probes` several times a second, and has the technical alert of that name kept to match.

    `chores` are done as often. Both are called with the session's `lock` held. A chore that fails, or any thread of
    this program that dies, is the alert `program-fault`.
    """

    def __init__(self, lock: AbstractContextManager[object], alerts: AlertLog, report: Callable[[Fault], None]) -> None:
        self.probes: dict[str, Probe] = {PROGRAM_FAULT: self._program_fault}
        self.chores: list[Callable[[], None]] = []
        self._lock = lock
        self._alerts = alerts
        self._report = report
        self._last_failure = -math.inf  # of a chore, on the monotonic clock
        self._dead_thread = ""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)

    def start(self) -> None:
        """Begin the rounds."""
        self._thread.start()

    def stop(self) -> None:
        """End the rounds, and wait for the last."""
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        last_round = time.monotonic()
        with on_thread_death(self._note_death):
            while not self._stopping.wait(_ROUND_SECONDS):
                if time.monotonic() - last_round > _FROZEN_SECONDS:
                    self._stopping.wait(1)  # the other threads get a moment to catch up
                last_round = time.monotonic()
                with self._lock:
                    self._do_round()

    def _do_round(self) -> None:
        """Ask every probe and do every chore, whichever of them fail."""
        steps: list[Callable[[], None]] = [partial(self._ask, *each) for each in list(self.probes.items())]
        for step in steps + self.chores:
            try:
                step()
            except Exception as error:  # noqa: BLE001  (the rounds must go on, or every later fault would be silent)
                if not self._has_failed_lately:
                    log_error("The supervisor met an error", error)
                self._last_failure = time.monotonic()

    def _ask(self, name: str, probe: Probe) -> None:
        """Raise or clear one alert. It keeps its first message, so that it is not raised anew for each."""
        try:
            problem = probe()
        except Exception as error:  # noqa: BLE001  (a check that cannot be made has not passed)
            problem = f"This could not be checked: {error!r}"
        if bool(problem) != (name in self._alerts.conditions):
            self._report(Fault(name, problem))

    @property
    def _has_failed_lately(self) -> bool:
        return time.monotonic() - self._last_failure < PATIENCE_SECONDS

    def _note_death(self, thread: str) -> None:
        self._dead_thread = thread

    def _program_fault(self) -> str:
        if self._dead_thread:
            return f"A part of the program has stopped ({self._dead_thread}). {_FAULT_ADVICE}"
        return f"A part of the program has failed. {_FAULT_ADVICE}" if self._has_failed_lately else ""
