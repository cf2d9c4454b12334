"""Following one rule over time, to say when its state has come and when it has passed.

A rule sees only the readings that are on screen. It averages them, and holds the means to its `Thresholds`, which come
either from a budget of false alerts or from the probabilities that the rule gives. Poor and outside windows are no
evidence. They never end a state: not knowing is not recovery.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from core.arrays import Floats
from core.calibration.evidence import POINTS, Evidence
from core.dimensions import MIDDLE
from core.live.events import Estimate
from core.live.outlook import Criterion, RulePlan, directions_of
from core.live.rules import RELEASED_RAISE_AT, Rule

Finding: TypeAlias = Literal["present", "passed"] | None

_SLACK = 1e-6  # seconds, since a sum of hops reaches a limit only up to rounding
_LEAST_KNOWN = 0.7  # share of a span; if less of it is known, the rest counts as the usual state
_HOLDING = 0.25  # joint evidence that every part of the persistence must have, so that a burst is not a state
_N_PARTS = 3
_ONSET_SECONDS = 3  # around the start of the persistence, in which the state must have begun
_PASSED = 0.35  # of the threshold, or of one dimension's floor, under which a state has passed
_DIP_SECONDS = 2  # below `clear_at`, that break a state; one odd window causes less
_VALUE, _P_HIGH = range(2)


def has_reached(seconds: float, limit: float) -> bool:
    """Whether a sum of hops has reached a limit."""
    return seconds >= limit - _SLACK


@dataclass(frozen=True)
class Thresholds:
    """When a rule's state is present, and when it has passed.

    `toward` takes (..., n_dimensions, 2) mean values and probabilities to how far each dimension lies toward the rule's
    side, which is 0 in the usual state. `joint` sums those up in one number.
    """

    toward: Callable[[Floats], Floats]
    joint: Callable[[Floats], Floats]
    span: float  # seconds whose mean must reach `floors` and `threshold`
    floors: Floats
    threshold: float
    onset: float  # seconds at the start of the persistence, whose mean must reach `holding`
    part: float  # as must that of each part of the persistence, of so many seconds
    holding: float
    recent: float  # seconds whose mean must fall below `passed`, unless one dimension's over the span is under `lowest`
    passed: float
    lowest: Floats


def _budget_limits(rule: Rule, criterion: Criterion, evidence: Evidence) -> Thresholds:
    """The limits that keep false alerts to a budget, in rating points."""
    scales = [(evidence.scales[name], side) for name, side in rule.when.items()]
    directions = directions_of(rule)
    usual = np.array([scale.usual[side] for scale, side in scales])

    def toward(means: Floats) -> Floats:
        points = np.empty(means.shape[:-1])
        for index, (scale, _) in enumerate(scales):
            points[..., index] = np.interp(means[..., index, _VALUE], scale.response, POINTS)
        return np.asarray(directions * (points - usual))

    return Thresholds(
        toward,
        joint=lambda points: points @ criterion.weights,
        span=criterion.span,
        floors=criterion.floors,
        threshold=criterion.threshold,
        onset=_ONSET_SECONDS,
        part=rule.persist / _N_PARTS,
        holding=_HOLDING,
        recent=criterion.span / 2,
        passed=_PASSED * criterion.threshold,
        lowest=_PASSED * criterion.floors,
    )


def _probability_limits(rule: Rule) -> Thresholds:
    """The limits that a rule gives itself, as probabilities less a half."""
    directions = directions_of(rule)
    raise_at = (rule.raise_at or RELEASED_RAISE_AT) - 0.5
    return Thresholds(
        toward=lambda means: directions * (means[..., _P_HIGH] - 0.5),
        joint=lambda supports: supports.min(axis=-1),
        span=rule.persist,
        floors=np.full(len(directions), raise_at),
        threshold=raise_at,
        onset=0,
        part=_DIP_SECONDS,
        holding=rule.clear_at - 0.5,
        recent=0,
        passed=rule.clear_at - 0.5,
        lowest=np.full(len(directions), -np.inf),
    )


class Watch:
    """Follows one active rule, for estimates that come `hop` seconds apart.

    Readings are gathered in bins of a second, or of a hop if that is longer, and the rule is judged as each bin closes.
    """

    def __init__(self, plan: RulePlan, evidence: Evidence | None, hop: float) -> None:
        self.rule = rule = plan.rule
        limits = _budget_limits(rule, plan.criterion, evidence) if plan.criterion and evidence else None
        self._limits = limits or _probability_limits(rule)
        self._directions = directions_of(rule)
        self._hop = hop
        self._bin_seconds = max(1.0, hop)

        # The stretches that are averaged, as bins ago from start to stop: the span, the recent one, and those to hold.
        persist = self._n_bins(rule.persist)
        part = min(persist, self._n_bins(self._limits.part))
        onset = persist + self._n_bins(self._limits.onset) - 1, persist - 1
        step = part if limits else 1
        parts = [(stop + part, stop) for stop in range(0, persist - part + 1, step)]
        stretches = [(self._n_bins(self._limits.span), 0), (self._n_bins(self._limits.recent), 0), onset, *parts]
        self._starts, self._stops = np.array(stretches).T

        # Running totals at the end of each bin: of each dimension's value and probability, and of the known bins.
        nothing = np.zeros(2 * len(rule.when) + 1)
        self._totals: deque[Floats] = deque([nothing], maxlen=int(self._starts.max()) + 1)
        self._last_closed: int | None = None
        self._open_bin = 0
        self._open_readings: list[list[float]] = []
        self._seconds_passed = 0.0  # in a row, for which the state has seemed to be over
        self._span_values: Sequence[float] = ()

    @property
    def message(self) -> str:
        """What a raised alert says: the state, and what the lanes have shown."""
        values = " and ".join(
            f"{name} {value:.1f}" for name, value in zip(self.rule.when, self._span_values, strict=True)
        )
        state = f"{self.rule.condition.capitalize()} for {self.rule.persist:g} s"
        return f"{state}. Mean of the last {self._limits.span:g} s: {values}."

    def observe(self, estimate: Estimate) -> Finding:
        """Weigh the next estimate, and say whether the rule's state is now known to be present or to have passed."""
        number = self._bin_of(estimate.time)
        if self._open_readings and number != self._open_bin:  # a gap took the end of that bin
            self._close_bin()
        self._open_bin = number
        is_known = bool(estimate.readings) and not estimate.outside
        if is_known:
            readings = [estimate.readings[name] for name in self.rule.when]
            self._open_readings.append([number for each in readings for number in (each.value, each.p_high)])
        if self._bin_of(estimate.time + self._hop) == number or not self._open_readings:
            return None
        latest_values = self._open_readings[-1][::2]
        self._close_bin()
        return self._judge(latest_values)

    def take_over(self, earlier: "Watch") -> None:
        """Keep the readings so far if the rule is unchanged. They mean the same whatever the limits."""
        if earlier.rule == self.rule:
            self._totals = deque(earlier._totals, maxlen=self._totals.maxlen)
            self._last_closed = earlier._last_closed
            self._open_bin = earlier._open_bin
            self._open_readings = earlier._open_readings
            self._seconds_passed = earlier._seconds_passed

    def _n_bins(self, seconds: float) -> int:
        return max(1, round(seconds / self._bin_seconds))

    def _bin_of(self, time: float) -> int:
        return math.ceil(time / self._bin_seconds - _SLACK)

    def _close_bin(self) -> None:
        """Close the open bin, after any before it that had no readings."""
        total = self._totals[-1]
        if self._last_closed is not None:
            n_empty = self._open_bin - self._last_closed - 1
            self._totals.extend([total] * min(n_empty, self._totals.maxlen or n_empty))
        means = [sum(column) / len(column) for column in zip(*self._open_readings, strict=True)]
        self._totals.append(total + np.array([*means, 1]))
        self._last_closed = self._open_bin
        self._open_readings = []

    def _judge(self, latest_values: Sequence[float]) -> Finding:
        limits = self._limits
        totals = np.array(self._totals)
        newest = len(totals) - 1
        sums = totals[np.maximum(newest - self._stops, 0)] - totals[np.maximum(newest - self._starts, 0)]
        n_known = sums[:, -1]
        means = (sums[:, :-1] / np.maximum(n_known, 1)[:, None]).reshape(len(sums), -1, 2)
        toward = limits.toward(means)  # (n_stretches, n_dimensions)
        joint = limits.joint(toward)

        known_share = min(1.0, n_known[0] / (_LEAST_KNOWN * self._starts[0]))
        is_strong = known_share * joint[0] >= limits.threshold and (known_share * toward[0] >= limits.floors).all()
        if is_strong and self._has_held(joint[2:], n_known[2:]) and self._is_shown(latest_values, means[0, :, _VALUE]):
            self._seconds_passed = 0
            self._span_values = means[0, :, _VALUE].tolist()
            return "present"

        if joint[1] >= limits.passed and (toward[0] >= limits.lowest).all():
            self._seconds_passed = 0
            return None
        self._seconds_passed += self._bin_seconds
        return "passed" if has_reached(self._seconds_passed, self.rule.clear_after) else None

    def _has_held(self, joint: Floats, n_known: Floats) -> bool:
        """Whether the state was there at its onset, the first of these stretches, and in each known part since."""
        return bool(n_known[0] > 0 and (joint >= self._limits.holding)[n_known > 0].all())

    def _is_shown(self, latest_values: Sequence[float], span_values: Floats) -> bool:
        """Whether the screen would explain an alert: both now and on average, each lane is on the rule's side."""
        return bool((self._directions * (np.array([latest_values, span_values]) - MIDDLE) > 0).all())
