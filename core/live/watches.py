"""Following one rule over time, to say when its state has come and when it has passed.

An `EvidenceWatch` serves a rule with a budget of false alerts, and a `ProbabilityWatch` one that gives `raise_at`.
Poor and outside windows are no evidence for either. They never end a state: not knowing is not recovery.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean
from typing import Literal, Protocol, TypeAlias

import numpy as np

from core.arrays import Floats
from core.calibration.evidence import Evidence
from core.live.events import Estimate
from core.live.outlook import Criterion, RulePlan
from core.live.rules import RELEASED_RAISE_AT, SIGNS, Rule

Finding: TypeAlias = Literal["present", "passed"] | None

_SLACK = 1e-6  # seconds, since a sum of hops reaches a limit only up to rounding

# For probabilities.
_DIP_SECONDS = 1.5  # the longest dip below `clear_at` that a count survives; one odd window causes about so much
_BRIDGE_SECONDS = 5.0  # so long without a usable window still counts, if the state is there afterwards
_FORGET_SECONDS = 10.0  # so long without a usable window, and the count starts again

# For evidence.
_LEAST_KNOWN = 0.7  # share of a span; if less of it is known, the rest counts as the usual state
_CLIP_NOISES = 2.0  # a window counts for no more than a typical episode and so many deviations of noise
_HOLDING = 0.25  # joint evidence that every part of the persistence must have, so that a burst is not a state
_PASSED = 1 / 3  # joint evidence, or one dimension's share of its typical level, under which a state has passed
_ONSET_SECONDS = 3  # around the start of the persistence, in which the state must have begun
_N_PARTS = 3


class Watch(Protocol):
    """Follows one rule."""

    def observe(self, estimate: Estimate) -> Finding:
        """Weigh the next estimate, and say whether the rule's state is now known to be present or to have passed."""

    def skip(self, seconds: float) -> None:
        """Let time pass without estimates."""

    def take_over(self, earlier: "Watch") -> None:
        """Go on from what the rule's earlier watch had gathered, as far as it still applies."""


def watch_for(plan: RulePlan, evidence: Evidence | None, hop: float) -> Watch:
    """Make the watch of an active rule, for estimates that come `hop` seconds apart."""
    if plan.criterion and evidence:
        return EvidenceWatch(plan.rule, plan.criterion, evidence, hop)
    return ProbabilityWatch(plan.rule, hop)


def has_reached(seconds: float, limit: float) -> bool:
    """Whether a sum of hops has reached a limit."""
    return seconds >= limit - _SLACK


class EvidenceWatch:
    """Averages the levels of a rule's dimensions over time, and holds them to its criterion.

    Levels are gathered in bins of a second, or of a hop if that is longer, and the rule is judged as each bin closes.
    """

    def __init__(self, rule: Rule, criterion: Criterion, evidence: Evidence, hop: float) -> None:
        self._rule = rule
        self._criterion = criterion
        self._scales = [(name, evidence.scales[name], side) for name, side in rule.when.items()]
        noises = np.array([scale.noise for _, scale, _ in self._scales])
        self._limits = (criterion.typical + _CLIP_NOISES * noises).tolist()
        self._bin_seconds = max(1.0, hop)
        self._span = self._n_bins(criterion.span)
        self._persist = self._n_bins(rule.persist)

        # Running totals at the end of each bin: of each dimension's level, and last of the bins that were known.
        nothing = np.zeros(len(self._scales) + 1)
        self._totals: deque[Floats] = deque([nothing], maxlen=self._span + _ONSET_SECONDS + 1)
        self._open_bin: int | None = None
        self._open_levels: list[list[float]] = []
        self._seconds_passed = 0.0  # in a row, for which the state has seemed to be over

    def observe(self, estimate: Estimate) -> Finding:
        """See `Watch.observe`."""
        number = math.floor(estimate.time / self._bin_seconds + _SLACK)
        finding = None
        if self._open_bin is not None and number != self._open_bin:
            was_known = bool(self._open_levels)
            self._close_bins(number - self._open_bin)
            if was_known and number == self._open_bin + 1:
                finding = self._judge()
        self._open_bin = number
        if estimate.levels and not estimate.outside:
            self._open_levels.append(
                [
                    SIGNS[side] * (scale.points(estimate.levels[name]) - scale.usual[side])
                    for name, scale, side in self._scales
                ]
            )
        return finding

    def skip(self, seconds: float) -> None:
        """Nothing is to be done: the next estimate's time shows the gap."""

    def take_over(self, earlier: Watch) -> None:
        """Keep the levels so far if the rule is unchanged. They are in rating points, whatever the threshold."""
        if isinstance(earlier, EvidenceWatch) and earlier._rule == self._rule:
            self._totals = deque(earlier._totals, maxlen=self._totals.maxlen)
            self._open_bin = earlier._open_bin
            self._open_levels = earlier._open_levels

    def _n_bins(self, seconds: float) -> int:
        return max(1, round(seconds / self._bin_seconds))

    def _close_bins(self, count: int) -> None:
        """Close the open bin, and after it any that had no estimates."""
        total = self._totals[-1]
        if self._open_levels:
            means = [fmean(levels) for levels in zip(*self._open_levels, strict=True)]
            clipped = [max(-limit, min(limit, mean)) for mean, limit in zip(means, self._limits, strict=True)]
            total = total + np.array([*clipped, 1])
            self._open_levels = []
        self._totals.extend([total] * min(count, self._totals.maxlen or count))

    def _sum(self, start: int, stop: int) -> tuple[Floats, float]:
        """The summed levels, and the number of known bins, from `start` bins ago to `stop` bins ago."""
        newest = len(self._totals) - 1
        total = self._totals[max(0, newest - stop)] - self._totals[max(0, newest - start)]
        return total[:-1], float(total[-1])

    def _judge(self) -> Finding:
        criterion = self._criterion
        sums, n_known = self._sum(self._span, 0)
        means = sums / max(n_known, _LEAST_KNOWN * self._span)
        if criterion.weights @ means > criterion.threshold and (means > criterion.floors).all() and self._has_held():
            self._seconds_passed = 0
            return "present"

        recent_sums, n_recent = self._sum(max(1, self._span // 2), 0)
        has_faded = criterion.weights @ recent_sums < _PASSED * n_recent
        has_one_left = (sums < _PASSED * criterion.typical * n_known).any()
        if not (has_faded or has_one_left):
            self._seconds_passed = 0
            return None
        self._seconds_passed += self._bin_seconds
        return "passed" if has_reached(self._seconds_passed, self._rule.clear_after) else None

    def _has_held(self) -> bool:
        """Whether the state had begun a whole persistence ago, and was there in each known part of it since."""
        weights = self._criterion.weights
        onset = self._n_bins(_ONSET_SECONDS)
        sums, n_known = self._sum(self._persist + onset - 1, self._persist - 1)
        if not n_known or weights @ sums < _HOLDING * n_known:
            return False
        edges = np.linspace(self._persist, 0, _N_PARTS + 1).round().astype(int).tolist()
        parts = (self._sum(start, stop) for start, stop in pairwise(edges))
        return all(weights @ sums >= _HOLDING * n_known for sums, n_known in parts)


class ProbabilityWatch:
    """Counts the seconds for which a rule's support has been at `raise_at`.

    The support is the smallest smoothed probability among the rule's sides. The count begins when it reaches
    `raise_at`, and goes on while it is that high on average, through brief dips.
    """

    def __init__(self, rule: Rule, hop: float) -> None:
        self._rule = rule
        self._raise_at = rule.raise_at or RELEASED_RAISE_AT
        self._hop = hop
        self._held = 0.0  # seconds counted for the state
        self._absent = 0.0  # seconds in a row below `clear_at`
        self._unknown = 0.0  # seconds in a row without knowledge
        self._surplus = 0.0  # support above `raise_at`, summed over the time held

    def observe(self, estimate: Estimate) -> Finding:
        """See `Watch.observe`."""
        if not estimate.readings or estimate.outside:
            self.skip(self._hop)
            return None
        rule = self._rule
        highs = {name: estimate.readings[name].p_high for name in rule.when}
        support = min(highs[name] if side == "high" else 1 - highs[name] for name, side in rule.when.items())
        self._count(support)
        if support < rule.clear_at and has_reached(self._absent, rule.clear_after):
            self._restart()
            return "passed"
        return "present" if support >= self._raise_at and has_reached(self._held, rule.persist) else None

    def skip(self, seconds: float) -> None:
        """Count time in which nothing was known. After too much of it, what was known before is forgotten."""
        self._unknown += seconds
        if self._unknown > _FORGET_SECONDS:
            self._restart()
            self._absent = 0

    def take_over(self, earlier: Watch) -> None:
        """Keep the count so far if the rule is unchanged."""
        if isinstance(earlier, ProbabilityWatch) and earlier._rule == self._rule:
            vars(self).update(vars(earlier))

    def _count(self, support: float) -> None:
        # A moment of ignorance counts too, if the count had begun before it.
        is_bridged = self._held > 0 and self._unknown <= _BRIDGE_SECONDS
        self._held += self._hop + (self._unknown if is_bridged else 0)
        self._unknown = 0
        self._surplus += (support - self._raise_at) * self._hop
        self._absent = self._absent + self._hop if support < self._rule.clear_at else 0
        if self._surplus < 0 or self._absent > _DIP_SECONDS:
            self._restart()

    def _restart(self) -> None:
        self._held = 0
        self._surplus = 0
