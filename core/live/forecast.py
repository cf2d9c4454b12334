"""Keeping the rules' thresholds and outlooks up to date as a session shows how noisy it is, and as its hours pass."""

import math
from bisect import bisect_left
from collections.abc import Collection, Sequence

from core.arrays import Floats
from core.calibration.evidence import Conditions, Evidence
from core.live.estimator import Estimator
from core.live.outlook import RulePlan, fall, plan_rules
from core.live.rules import Measured, Rule

_REVIEW_SECONDS = 30.0  # between two looks at whether the conditions have changed
_NOISE_CHANGE = 0.08  # of the logarithm, for which the rules are planned again
_HOURS_CHANGE = 0.25
_RECOVERY = 0.2  # of a detection, after which a new fall is told of again; a wavering outlook is not


class Forecast:
    """Plans the rules for the conditions of a session, and says when those have changed enough to plan again."""

    def __init__(self, estimator: Estimator) -> None:
        self.is_other_sitting = False
        self.rest_time = 0.0  # when the latest baseline ended, or the session began
        self.next_review = _REVIEW_SECONDS
        self._estimator = estimator
        self._conditions = Conditions()
        self._told: dict[str, RulePlan] = {}  # by name, the best that the user has seen since they were last warned

    def plan(
        self, time: float, rules: Sequence[Rule], expects_baseline: bool, raised: Collection[str], measured: Measured
    ) -> tuple[tuple[RulePlan, ...], Evidence]:
        """Plan the rules for the present conditions. Those whose alert is `raised` stay active."""
        estimator = self._estimator
        has_baseline = estimator.has_baseline or expects_baseline
        hours = 0.0 if expects_baseline else self._hours(time)
        self._conditions = Conditions(has_baseline, self.is_other_sitting, hours, estimator.noise)
        evidence = estimator.evidence.under(self._conditions)
        return plan_rules(rules, estimator.verdicts, evidence, raised, measured), evidence

    def count_until_review(self, times: Floats) -> int:
        """How many of the windows that end at these times come before the next review: all, or up to the first due."""
        return min(len(times), bisect_left(times.tolist(), self.next_review) + 1)

    def review(self, time: float) -> bool:
        """If a review is due, say whether the conditions have moved away from those that were planned for."""
        if time < self.next_review:
            return False
        self.next_review = (time // _REVIEW_SECONDS + 1) * _REVIEW_SECONDS
        planned = self._conditions
        noise_changes = [abs(math.log(noise / planned.noise[name])) for name, noise in self._estimator.noise.items()]
        return (
            max(noise_changes, default=0) > _NOISE_CHANGE
            or (bool(noise_changes) and self._hours(time) - planned.hours >= _HOURS_CHANGE)
            or (self.is_other_sitting != planned.is_other_sitting and not planned.has_baseline)
        )

    def note_shown(self, plans: Sequence[RulePlan]) -> None:
        """Take these plans as what the user expects, since they follow from something that the user did."""
        self._told = {plan.rule.name: plan for plan in plans}

    def warning(self, plans: Sequence[RulePlan]) -> str:
        """Say which rules have become markedly worse than the user has been led to expect, or nothing."""
        falls = []
        for plan in plans:
            told = self._told.get(plan.rule.name, plan)
            if text := fall(told, plan):
                falls.append(text)
            if text or plan.detection >= told.detection + _RECOVERY:
                self._told[plan.rule.name] = plan
        if not falls:
            return ""
        return f"The outlook has fallen: {'; '.join(falls)}. Checking the cap and taking a new baseline may help."

    def _hours(self, time: float) -> float:
        return max(0.0, time - self.rest_time) / 3600
