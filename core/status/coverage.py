"""For how much of a session the person was really watched.

A moment is watched if an emotional alert could have been raised and believed: there was a usable estimate of a
validated dimension, there was no doubt of the person, the EEG or the baseline, and at least one rule was active.
"""

import math
from array import array
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from core.arrays import Bools, Floats
from core.calibration.recognition import BLOCK_SECONDS, BLOCKS_JUDGED
from core.live.alerts import AlertLog
from core.live.events import (
    BASELINE_IN_DOUBT,
    ELECTRODES_LOST,
    OUTSIDE,
    POOR_SIGNAL,
    UNLIKE_PROFILE,
    Alert,
    Estimate,
    Event,
    Jump,
    Resting,
    Standby,
)
from core.status.board import StatusBoard
from core.status.clocks import duration

# Each moment has one state: WATCHED, or one of the reasons in REASON_WORDS. Their names are in JSON and CSV.
WATCHED = "watched"
NO_PROFILE = "no-profile"
NO_RULE = "no-active-rule"
BASELINE = "baseline"
STANDBY = "standby"
ACTIVITY = "activity"  # closed eyes, muscle or eye movement hid the feeling
NO_ESTIMATE = "no-estimate"  # a gap, a stop of the analysis, or the time in which the first window fills
REASON_WORDS = {
    UNLIKE_PROFILE: "unlike the profile",
    OUTSIDE: "unlike calibration",
    BASELINE_IN_DOUBT: "baseline in doubt",
    POOR_SIGNAL: "poor signal",
    ELECTRODES_LOST: "electrodes lost",
    ACTIVITY: "hidden by an activity",
    NO_PROFILE: "no profile",
    NO_RULE: "no active rule",
    BASELINE: "baseline",
    STANDBY: "standby",
    NO_ESTIMATE: "no estimate",
}
IN_DOUBT = UNLIKE_PROFILE, OUTSIDE, BASELINE_IN_DOUBT  # there are readings, but they cannot be believed
_EXPLAINING = UNLIKE_PROFILE, ELECTRODES_LOST, BASELINE_IN_DOUBT  # the alerts under which nothing is watched

LEAD_IN_SECONDS = BLOCKS_JUDGED * BLOCK_SECONDS  # of usable EEG before `unlike-profile`, which are in doubt with it
_FEWEST_BLOCK_HOPS = 2  # a block has at least so many windows, however far apart they are
_NEARLY_ALL = 0.9  # of a session; if less was watched, even the shortest summary says why
_SLACK = 1e-6  # seconds, for the rounding of window times


class WindowFacts(NamedTuple):
    """What decides whether one estimate was watched, apart from the alerts that were up."""

    time: float
    is_poor: bool
    has_readings: bool
    is_outside: bool
    has_validated: bool  # a reading of a dimension that was validated at that time
    n_active_rules: int | None  # None if that is not known, and then a validated dimension stands for a rule
    is_hidden: bool = False

    @classmethod
    def of(cls, estimate: Estimate, n_active_rules: int | None) -> Self:
        """The facts of an estimate that was made while so many rules were active."""
        has_validated = any(reading.validated for reading in estimate.readings.values())
        is_poor = estimate.quality == "poor"
        return cls(
            estimate.time,
            is_poor,
            bool(estimate.readings),
            estimate.outside,
            has_validated,
            n_active_rules,
            estimate.hidden,
        )

    def state(self, alerts: Collection[str]) -> str:
        """WATCHED, or else the first reason why this estimate was not, while the named alerts were up."""
        if self.is_poor:
            return POOR_SIGNAL
        for name in _EXPLAINING:
            if name in alerts:
                return name
        if self.is_hidden:
            return ACTIVITY
        if not self.has_readings:
            return NO_PROFILE
        if self.is_outside:
            return OUTSIDE
        if not self.has_validated or self.n_active_rules == 0:
            return NO_RULE
        return WATCHED


@dataclass(frozen=True)
class Coverage:
    """How a session's seconds divide into those that were watched and, by reason, those that were not."""

    watched: float = 0
    unwatched: Mapping[str, float] = field(default_factory=dict)  # the longest first

    @classmethod
    def of(cls, seconds: Mapping[str, float]) -> Self:
        """Sum up the seconds that were spent in each state."""
        totals = {state: round(total, 3) for state, total in seconds.items()}
        watched = totals.pop(WATCHED, 0)
        longest_first = sorted(totals.items(), key=lambda entry: -entry[1])
        return cls(watched, {reason: total for reason, total in longest_first if total})

    @property
    def seconds(self) -> float:
        """The length of the whole session, baselines and gaps included."""
        return self.watched + sum(self.unwatched.values())

    @property
    def share(self) -> float:
        """The share of the whole session that was watched, from 0 to 1."""
        return self.watched / self.seconds if self.watched else 0.0

    @property
    def is_nearly_whole(self) -> bool:
        """Whether so little went unwatched that it needs no emphasis."""
        return self.share >= _NEARLY_ALL

    def brief(self) -> str:
        """The share for a table's cell, with the main reason if much is missing, as in `12% (poor signal)`."""
        if self.is_nearly_whole or not self.unwatched:
            return self._percent()
        main_reason = next(iter(self.unwatched))
        return f"{self._percent()} ({REASON_WORDS[main_reason]})"

    def sentences(self) -> str:
        """The whole account, as in `Watched for 4 min of 5 min (80%). Not watched: baseline 1 min.`"""
        if self.watched:
            text = f"Watched for {duration(self.watched)} of {duration(self.seconds)} ({self._percent()})."
        else:
            text = f"No emotion was watched at any time in {duration(self.seconds)}."
        parts = [f"{REASON_WORDS[reason]} {duration(time)}" for reason, time in self.unwatched.items() if time >= 1]
        if not parts:
            return text
        return f"{text} {'Not watched' if self.watched else 'Why'}: {', '.join(parts)}."

    def _percent(self) -> str:
        """The share, rounded down so that 100% means all of it."""
        percent = math.floor(100 * self.share + _SLACK)
        return "under 1%" if self.watched and not percent else f"{percent}%"


class WatchLog:
    """The state of each of a session's estimates, which come `hop` seconds apart. Each stands for the hop before it.

    Give it the estimates, the alerts and the standbys in the order in which they came.
    """

    def __init__(self, hop: float) -> None:
        self._hop = hop
        self._times = array("d")
        self._states: list[str] = []
        self._alerts = AlertLog()
        self.standbys: list[tuple[float, float]] = []  # the start and the end of each

    def add_window(self, facts: WindowFacts, alike: Sequence[float] = ()) -> None:
        """Take in the next estimate, and any that follow it with the same facts, at the times `alike`."""
        is_in_standby = self.standbys and facts.time < self.standbys[-1][1]
        self._times.extend([facts.time, *alike])
        self._states += [STANDBY if is_in_standby else facts.state(self._alerts.up)] * (1 + len(alike))

    def add_change(self, change: Alert | Standby) -> None:
        """Follow the alerts and the standbys. Acknowledging an alert settles nothing: a doubt lasts until it clears."""
        if isinstance(change, Standby):
            if self.standbys and change.time < self.standbys[-1][1]:
                self.standbys[-1] = self.standbys[-1][0], change.time
            if change.reason:
                self.standbys.append((change.time, change.time + change.seconds))
            return
        if change.rule == UNLIKE_PROFILE and change.state == "raised" and change.rule not in self._alerts.up:
            self._doubt_lead_in()
        self._alerts.add(change)

    def state_at(self, time: float) -> str:
        """The state of the estimate that was current at a time, or NO_ESTIMATE if there was none."""
        index = bisect_right(self._times, time + _SLACK) - 1
        if index < 0 or time - self._times[index] > self._hop:
            return NO_ESTIMATE
        return self._states[index]

    def are_in(self, states: Collection[str], times: Floats) -> Bools:
        """Which of (n_times,) times are those of an estimate in one of these states."""
        chosen = [time for time, state in zip(self._times, self._states, strict=True) if state in states]
        return np.isin(times, chosen)

    def spans(self, state: str) -> list[tuple[float, float]]:
        """The start and end of each unbroken stretch of time in one state."""
        spans: list[tuple[float, float]] = []
        for (previous, time), own_state in zip(pairwise([0.0, *self._times]), self._states, strict=True):
            if own_state != state:
                continue
            start = max(previous, time - self._hop)
            if spans and start <= spans[-1][1] + _SLACK:
                start, _ = spans.pop()
            spans.append((start, time))
        return spans

    def coverage(self, seconds: float, resting_seconds: float) -> Coverage:
        """Sum up a session of so many `seconds`, of which `resting_seconds` were given to baselines."""
        totals: dict[str, float] = dict.fromkeys([WATCHED, *REASON_WORDS], 0.0)
        lengths = np.diff(self._times, prepend=0).clip(0, self._hop)
        for state, length in zip(self._states, lengths.tolist(), strict=True):
            totals[state] += length
        totals[STANDBY] = sum(max(0, min(end, seconds) - start) for start, end in self.standbys)
        without_estimate = max(0, seconds - sum(totals.values()))
        totals[BASELINE] = min(resting_seconds, without_estimate)
        totals[NO_ESTIMATE] = without_estimate - totals[BASELINE]
        return Coverage.of(totals)

    def _doubt_lead_in(self) -> None:
        """Put in doubt the EEG on which the alert may rest. Poor signal and gaps were no part of that."""
        seconds = max(LEAD_IN_SECONDS, BLOCKS_JUDGED * _FEWEST_BLOCK_HOPS * self._hop)
        n_left = math.ceil(seconds / self._hop)
        for index in reversed(range(len(self._states))):
            if not n_left:
                return
            if self._states[index] not in (POOR_SIGNAL, STANDBY):
                self._states[index] = UNLIKE_PROFILE
                n_left -= 1


class CoverageMeter:
    """A listener that measures the coverage of a running session, whether or not that is stored."""

    def __init__(self, hop: float) -> None:
        self.log = WatchLog(hop)
        self._board = StatusBoard()
        self._resting_seconds = 0.0
        self._has_jumped = False

    def listen(self, events: Sequence[Event]) -> None:
        """Follow the session's next events."""
        for event in events:
            match event:
                case Estimate():
                    self.log.add_window(WindowFacts.of(event, self._board.n_active_rules))
                case Alert() | Standby():
                    self.log.add_change(event)
                case Resting():
                    self._resting_seconds += max(0, event.time - self._board.time)
                case Jump():
                    self._has_jumped = True
            self._board.update(event)

    def coverage(self, seconds: float) -> Coverage | None:
        """Sum up the session at its end. None for a replay that jumped, whose time does not add up."""
        return None if self._has_jumped else self.log.coverage(seconds, self._resting_seconds)
