"""How each rule stands for one person: where its limits lie, whether it can fire, and what to expect of it.

A default limit follows the person's own ratings. Its unit is their *reach*: how far their typical low or high rating
lay from the middle of the scale. The shares of it were chosen on real EEG, and confirmed with other plantings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from core.calibration.evidence import ONE_SIGNAL, ProjectionScale, projection_scales, rating_correlation
from core.calibration.profile import Profile
from core.calibration.validation import Verdict
from core.dimensions import MIDDLE
from core.live.outlook import Outlook, RuleShape, Sitting, caution_for, look_up
from core.live.rules import BUILT_IN, SIDES, Limit, Measured, Rule

EARLIER_SECONDS = 60.0, 20.0  # ago, between which a lane's earlier level is its mean
_LONGEST_RISE = sum(EARLIER_SECONDS) / 2  # seconds; by then the earlier level has caught up with a sudden change
_FIXED_SHARE = 0.9  # of the reach, where a default limit stands unless the lane has been nearer the middle
_RISE_SHARE = 1 / 3
_RELEASE_SHARE = 0.25
# A rule on one dimension has no second one to confirm it, and so needs more.
_LONE_RISE_SHARE = 2 / 3
_LONE_NOISES = 3.0  # standard deviations of a single window, within which its fixed limit never lies
_WRITTEN_RELEASE = 1.0  # points within a written limit
_MARKED_FALL = 0.15  # of a rule's detection, which the user is told of


@dataclass(frozen=True)
class RulePlan:
    """How one rule stands under a profile."""

    rule: Rule
    obstacle: str = ""  # why it is inactive, or nothing
    outlook: Outlook | None = None  # none for a rule on signs
    limits: Mapping[str, Limit] = field(default_factory=dict)  # by dimension or sign
    reads: Mapping[str, str] = field(default_factory=dict)  # what each of its dimensions reads, where that is known

    @property
    def catches_rises(self) -> bool:
        """Whether its time is short enough for a sudden change to raise it within its fixed limits."""
        return self.rule.persist < _LONGEST_RISE

    @property
    def detection(self) -> float:
        """The share of episodes that it should catch: none if it is inactive, or if that is not known."""
        return self.outlook.detection if self.outlook and not self.obstacle else 0.0


def plan_rules(
    rules: Sequence[Rule],
    verdicts: Mapping[str, Verdict],
    profile: Profile | None,
    measured: Measured | None = None,
    sitting: Sitting = "after-baseline",
) -> tuple[RulePlan, ...]:
    """Decide for each rule whether it is active, its limits, and its outlook.

    The `verdicts` may be fewer than the profile's. A rule on signs is active if the session has `measured` them.
    """
    scales = projection_scales(profile) if profile else {}
    plans = []
    for rule in rules:
        obstacle = rule.obstacle(verdicts, measured)
        if obstacle or rule.is_on_signs or profile is None:
            plans.append(RulePlan(rule, obstacle, limits=rule.written_limits))
        else:
            caution = caution_for(rule.false_per_hour, len(rule.when), rule.persist, sitting)
            plan = plan_on_emotion(rule, profile, scales, caution)
            plans.append(replace(plan, outlook=_outlook(plan, profile, scales, caution, sitting)))
    return tuple(plans)


def built_in_plans(profile: Profile) -> tuple[RulePlan, ...]:
    """How the built-in rules stand under a profile, in a session that begins with a baseline, as is usual."""
    return plan_rules(BUILT_IN, profile.verdicts, profile)


def setbacks(before: Profile, after: Profile) -> list[str]:
    """Say, in one warning or none, what the latest addition to a profile has made worse."""
    losses = [
        f"{name} is no longer validated"
        for name, verdict in before.verdicts.items()
        if verdict.validated and not after.verdicts[name].validated
    ]
    for earlier, now in zip(built_in_plans(before), built_in_plans(after), strict=True):
        if now.obstacle and not earlier.obstacle:
            losses.append(f"{now.rule.name} is now inactive")
        elif earlier.detection - now.detection >= _MARKED_FALL:
            losses.append(f"{now.rule.name} should now catch fewer episodes")
    if not losses:
        return []
    number = after.last_addition
    return [f"Addition {number} made the profile worse: {'; '.join(losses)}. You can take it back."]


def plan_on_emotion(
    rule: Rule, profile: Profile, scales: Mapping[str, ProjectionScale], caution: float = 1
) -> RulePlan:
    """Set the limits of a rule whose dimensions are validated. `caution` multiplies the default ones' distances."""
    written = rule.written_limits
    limits = {}
    for name, text in rule.when.items():
        if name in written:
            limits[name] = with_release(written[name])
        elif rule.raise_at:
            limits[name] = _probability_limit(rule, profile, name)
        else:
            noise = scales[name].noise if name in scales else 0.0
            limits[name] = _default_limit(text, profile.models[name].reach(text), noise, len(rule.when) == 1, caution)
    reads = {name: cause for name in limits if (cause := profile.models[name].verdict.reads)}
    plan = RulePlan(rule, limits=limits, reads=reads)
    return replace(plan, obstacle=_contradiction(limits, profile) or _out_of_reach(plan, scales))


def with_release(limit: Limit) -> Limit:
    """A dimension's written limit, with the value within which its state has passed."""
    return replace(limit, release=limit.amount - limit.direction * _WRITTEN_RELEASE)


def _default_limit(side: str, reach: float, noise: float, is_lone: bool, caution: float) -> Limit:
    distance = _FIXED_SHARE * reach
    rise = _RISE_SHARE * reach
    if is_lone:
        distance = max(distance, _LONE_NOISES * noise)
        rise = _LONE_RISE_SHARE * reach
    direction = 1 if side == "high" else -1
    return Limit(
        is_above=side == "high",
        amount=round(MIDDLE + direction * caution * distance, 1),
        rise=round(caution * rise, 1),
        release=round(MIDDLE + direction * _RELEASE_SHARE * reach, 1),
    )


def _probability_limit(rule: Rule, profile: Profile, name: str) -> Limit:
    """The limit at which a dimension's side has the probability `raise_at`, and the release at `clear_at`."""
    assert rule.raise_at
    model = profile.models[name]
    is_above = rule.when[name] == "high"
    amount, release = (model.rating_at(chance if is_above else 1 - chance) for chance in (rule.raise_at, rule.clear_at))
    return Limit(is_above, round(amount, 2), release=round(release, 2))


def _contradiction(limits: Mapping[str, Limit], profile: Profile) -> str:
    """Say so if a rule needs two dimensions to part that always went together in calibration."""
    for first, second in combinations(limits, 2):
        agreement = limits[first].direction * limits[second].direction
        if agreement * rating_correlation(profile, first, second) <= -ONE_SIGNAL:
            return f"{first} and {second} were rated as one signal, never in this combination"
    return ""


def _out_of_reach(plan: RulePlan, scales: Mapping[str, ProjectionScale]) -> str:
    """Say so if a lane levels off short of its limit."""
    for name, limit in plan.limits.items():
        if name not in scales:
            continue
        furthest = scales[name].response[-1 if limit.is_above else 0]
        can_move = limit.rise is not None and plan.catches_rises
        if limit.is_beyond(furthest, limit.release if can_move and limit.release else limit.amount):
            continue
        if len(plan.limits) == 1 and limit.rise is not None:
            return f"{name} strays too much to be watched alone"
        return f"the lane of {name} does not reach its limit"
    return ""


def relative_noise(plan: RulePlan, profile: Profile, scales: Mapping[str, ProjectionScale]) -> float:
    """How far single windows of a rule's dimensions stray on average, as a share of the reach. Infinite if unknown."""
    shares = [
        scales[name].noise / profile.models[name].reach(limit.side) if name in scales else np.inf
        for name, limit in plan.limits.items()
    ]
    return float(np.mean(shares))


def _outlook(
    plan: RulePlan, profile: Profile, scales: Mapping[str, ProjectionScale], caution: float, sitting: Sitting
) -> Outlook:
    """What was measured of such a rule, in people whose lanes were about as noisy as this one's."""
    rule = plan.rule
    models = [profile.models[name] for name in plan.limits]
    if rule.raise_at is None and all(text in SIDES for text in rule.when.values()):
        shape = RuleShape(len(models), rule.persist, "default", caution)
    else:
        pairs = zip(plan.limits.values(), models, strict=True)
        shares = [limit.direction * (limit.amount - MIDDLE) / model.reach(limit.side) for limit, model in pairs]
        shape = RuleShape(len(models), rule.persist, "fixed", float(np.mean(shares)))
    outlook = look_up(shape, sitting, relative_noise(plan, profile, scales))
    return replace(outlook, detection=0.0, detection_range=(0.0, 0.0)) if plan.obstacle else outlook
