"""For how much of a session the person was really watched, and the handover that tells the next person on duty.

A moment is watched if an emotional alert could have been raised and believed: there was a usable estimate of a
validated dimension, there was no doubt of the person, the EEG or the baseline, and at least one rule was active.
"""

import math
from array import array
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from core.arrays import Bools, Floats
from core.calibration.recognition import BLOCK_SECONDS, BLOCKS_JUDGED
from core.live.alerts import SHIFT_SECONDS, AlertLog, Episode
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
)
from core.status.board import StatusBoard
from core.status.wording import clock, duration, responded_by, title

# Each moment has one state: WATCHED, or one of the reasons in REASON_WORDS. Their names are in JSON and CSV.
WATCHED = "watched"
NO_PROFILE = "no-profile"
NO_RULE = "no-active-rule"
BASELINE = "baseline"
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
    NO_ESTIMATE: "no estimate",
}
IN_DOUBT = UNLIKE_PROFILE, OUTSIDE, BASELINE_IN_DOUBT  # there are readings, but they cannot be believed
_EXPLAINING = UNLIKE_PROFILE, ELECTRODES_LOST, BASELINE_IN_DOUBT  # the alerts under which nothing is watched

LEAD_IN_SECONDS = BLOCKS_JUDGED * BLOCK_SECONDS  # of usable EEG before `unlike-profile`, which are in doubt with it
_FEWEST_BLOCK_HOPS = 2  # a block has at least so many windows, however far apart they are
_NEARLY_ALL = 0.9  # of a session; if less was watched, even the shortest summary says why
_SLACK = 1e-6  # seconds, for the rounding of window times

_LONGEST_WAIT = 3.0  # seconds beyond a hop, for which a state holds without being told again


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
        """The whole account, as in `Watched for 4:00 of 5:00 (80%). Not watched: baseline 1:00.`"""
        if self.watched:
            text = f"Watched for {clock(self.watched)} of {clock(self.seconds)} ({self._percent()})."
        else:
            text = f"No emotion was watched at any time in {clock(self.seconds)}."
        parts = [f"{REASON_WORDS[reason]} {clock(time)}" for reason, time in self.unwatched.items() if time >= 1]
        if not parts:
            return text
        return f"{text} {'Not watched' if self.watched else 'Why'}: {', '.join(parts)}."

    def _percent(self) -> str:
        """The share, rounded down so that 100% means all of it."""
        percent = math.floor(100 * self.share + _SLACK)
        return "under 1%" if self.watched and not percent else f"{percent}%"


class WatchLog:
    """The state of each of a session's estimates, which come `hop` seconds apart. Each stands for the hop before it.

    Give it the estimates and the alerts in the order in which they came.
    """

    def __init__(self, hop: float) -> None:
        self._hop = hop
        self._times = array("d")
        self._states: list[str] = []
        self._alerts = AlertLog()

    def add_window(self, facts: WindowFacts) -> None:
        """Take in the next estimate."""
        self._times.append(facts.time)
        self._states.append(facts.state(self._alerts.up))

    def add_alert(self, alert: Alert) -> None:
        """Follow the alerts. Acknowledging one settles nothing: a doubt lasts until it clears."""
        if alert.rule == UNLIKE_PROFILE and alert.state == "raised" and alert.rule not in self._alerts.up:
            self._doubt_lead_in()
        self._alerts.add(alert)

    def state_at(self, time: float) -> str:
        """The state of the estimate that was current at a time, or NO_ESTIMATE if there was none."""
        index = bisect_right(self._times, time + _SLACK) - 1
        if index < 0 or time - self._times[index] > self._hop:
            return NO_ESTIMATE
        return self._states[index]

    def are_in(self, state: str, times: Floats) -> Bools:
        """Which of (n_times,) times are those of an estimate in this state."""
        chosen = [time for time, own_state in zip(self._times, self._states, strict=True) if own_state == state]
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
        without_estimate = max(0, seconds - sum(totals.values()))
        totals[BASELINE] = min(resting_seconds, without_estimate)
        totals[NO_ESTIMATE] = without_estimate - totals[BASELINE]

        totals = {state: round(total, 3) for state, total in totals.items()}
        watched = totals.pop(WATCHED)
        longest_first = sorted(totals.items(), key=lambda entry: -entry[1])
        return Coverage(watched, {reason: total for reason, total in longest_first if total})

    def _doubt_lead_in(self) -> None:
        """Put in doubt the EEG on which the alert may rest. Poor signal and gaps were no part of that."""
        seconds = max(LEAD_IN_SECONDS, BLOCKS_JUDGED * _FEWEST_BLOCK_HOPS * self._hop)
        n_left = math.ceil(seconds / self._hop)
        for index in reversed(range(len(self._states))):
            if not n_left:
                return
            if self._states[index] != POOR_SIGNAL:
                self._states[index] = UNLIKE_PROFILE
                n_left -= 1


class CoverageMeter:
    """A listener that measures the coverage of a running session, whether or not that is stored."""

    def __init__(self, hop: float) -> None:
        self._log = WatchLog(hop)
        self._board = StatusBoard()
        self._resting_seconds = 0.0
        self._has_jumped = False

    def listen(self, events: Sequence[Event]) -> None:
        """Follow the session's next events."""
        for event in events:
            match event:
                case Estimate():
                    self._log.add_window(WindowFacts.of(event, self._board.n_active_rules))
                case Alert():
                    self._log.add_alert(event)
                case Resting():
                    self._resting_seconds += max(0, event.time - self._board.time)
                case Jump():
                    self._has_jumped = True
            self._board.update(event)

    def coverage(self, seconds: float) -> Coverage | None:
        """Sum up the session at its end. None for a replay that jumped, whose time does not add up."""
        return None if self._has_jumped else self._log.coverage(seconds, self._resting_seconds)


@dataclass(frozen=True)
class Entry:
    """One alert of a handover, in words."""

    raised: str
    alert: str
    lasted: str
    response: str
    needs_attention: bool  # it is raised, or it ended unseen


@dataclass(frozen=True)
class Handover:
    """One bed's last hours, in words. The entries that need attention come first, and then the newest."""

    name: str
    summary: str
    entries: tuple[Entry, ...]


class Shift:
    """The last hours of one bed, in its own time: the alerts in its `log` since `start`, and when it was watched."""

    def __init__(self, log: AlertLog, start: float = 0) -> None:
        self._log = log
        self._start = start
        self._runs: deque[tuple[float, float, str]] = deque()  # the start, end and state of each unbroken stretch

    def add_state(self, time: float, state: str, hop: float = 1) -> None:
        """Say that the bed has been in a state, WATCHED or a reason, up to this time, for at most about a `hop`."""
        first, end, last_state = self._runs[-1] if self._runs else (0, self._start, "")
        start = end if time - end <= hop + _LONGEST_WAIT else time - hop
        if state == last_state and start == end:
            self._runs[-1] = first, time, state
        elif time > start:
            self._runs.append((start, time, state))
        while self._runs and self._runs[0][1] < time - SHIFT_SECONDS:
            self._runs.popleft()

    def handover(self, name: str, now: float, when: Callable[[float], str], has_ended: bool = False) -> Handover:
        """Sum up the hours before `now`, at which the session may have ended. `when` writes a time for the reader."""
        since = max(self._start, now - SHIFT_SECONDS)
        seconds: Counter[str] = Counter()
        for start, end, state in self._runs:
            seconds[state] += max(0, end - max(start, since))  # type: ignore[assignment]
        seconds[NO_ESTIMATE] += max(0, now - since - seconds.total())  # type: ignore[assignment]
        watched = seconds.pop(WATCHED, 0)
        reasons = ", ".join(
            f"{REASON_WORDS[state]} {duration(time)}" for state, time in seconds.most_common() if time >= 1
        )

        episodes = [each for each in self._log.episodes if each.end_or(now) >= since or each.is_unseen]
        entries = [_entry(episode, now, when, has_ended) for episode in reversed(episodes)]
        entries.sort(key=lambda entry: not entry.needs_attention)
        n_waiting = sum(entry.needs_attention for entry in entries)
        count = {0: "No alerts", 1: "1 alert"}.get(len(entries), f"{len(entries)} alerts")
        summary = f"{count} since {when(since)}" + (f", {n_waiting} not yet seen." if n_waiting else ".")
        summary += f" Emotion was watched for {duration(watched)} of {duration(now - since)}."
        return Handover(name, f"{summary} Not watched: {reasons}." if reasons else summary, tuple(entries))


def _entry(episode: Episode, now: float, when: Callable[[float], str], has_ended: bool) -> Entry:
    responses = [
        f"{'Seen after it ended' if each.late else 'Acknowledged'}{responded_by(each)} at {when(each.time)}"
        + (f": {each.note}" if each.note else "")
        for each in episode.acknowledgements
    ]
    is_raised = episode.current.state == "raised"
    if not responses:
        responses = ["NOT SEEN" if is_raised or episode.is_unseen else "Ended by itself"]
    lasted = duration(episode.end_or(now) - episode.alert.time)
    if episode.end is None:
        lasted += ", up at the end" if has_ended else ", still up"
    name = title(episode.alert.rule)
    return Entry(when(episode.alert.time), name, lasted, "; ".join(responses), is_raised or episode.is_unseen)
