"""Setting each rule's criterion for one person on one day, and saying how well the rule should then work.

A rule looks at the mean value of each of its dimensions over the last so many seconds, in rating points. In the usual
state such a look strays by the noise and the drift, with the heavy tails of Student's t. The threshold is the one that
it passes as often as the rule's budget of false alerts allows. The share of episodes that then pass is the detection.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy.special import stdtr, stdtrit

from core.arrays import Floats
from core.calibration.evidence import NEW_STRENGTH, ONE_SIGNAL, POINTS, Conditions, Evidence
from core.calibration.profile import Profile
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS, MIDDLE
from core.live.rules import BUILT_IN, DIRECTIONS, Measured, Rule

SHARED_BUDGET = 0.75  # false alerts an hour, for all rules together that have no budget of their own
LEAST_DETECTION = 0.1  # a rule that would catch less is inactive
MARKED_FALL = 0.15  # of a rule's detection, which the user is told of
EPISODE_BEYOND_PERSIST = 45.0  # seconds; an episode is a typical state that lasts so much longer than `persist`
USUAL_SESSION = Conditions(has_baseline=True)
_LARGEST_SHARE = 0.6  # of false alerts an hour, for one such rule
_URGENCY = 2  # shares go with this power of one over the persistence
_LEAST_PERSIST = 15.0  # seconds; a shorter one claims no more
_EXTRA_SPANS = 0, 10, 20  # seconds beyond `persist` over which a rule may average
_WORTH_WAITING = 0.02  # the gain in detection for which a longer span is taken
_CHANCES_PER_HOUR = 120.0  # of a false alert; with this many, real EEG gives about as many as the budget allows
_TAIL_FREEDOM = 6  # of Student's t: real drift has heavy tails, and its size is known from few trials
_FLOOR = 0.4  # of the way to a typical episode, which each dimension must have gone
_LEAST_THRESHOLD = 0.5  # of the joint evidence: a state must be nearer to an episode than to the usual one
_STRENGTH_SPREAD = 0.25  # the standard deviation of that share, among episodes and people
_LEAST_CHANCE = 1e-4  # of a false alert at one look; calibration is far too short to promise less
_N_EPISODES = 500


@dataclass(frozen=True)
class Outlook:
    """How well a rule should work for this person."""

    detection: float  # the share of episodes that raise its alert
    false_per_hour: float


@dataclass(frozen=True)
class Criterion:
    """What the mean readings must reach for the alert of a rule with a budget.

    Arrays have an entry for each of the rule's dimensions, in rating points from the usual state toward its side.
    """

    span: float  # seconds over which readings are averaged
    floors: Floats  # each dimension must pass its own, so that one strong dimension cannot stand for two
    weights: Floats  # of the joint evidence, which is 0 in the usual state and 1 in a typical episode
    threshold: float  # of the joint evidence


@dataclass(frozen=True)
class RulePlan:
    """How one rule stands under a profile. Without a criterion, an active rule is judged by probabilities."""

    rule: Rule
    obstacle: str = ""  # why it is inactive, or nothing
    outlook: Outlook | None = None
    criterion: Criterion | None = None

    @property
    def detection(self) -> float:
        """The share of episodes that it should catch: none if it is inactive, or if that is not known."""
        return self.outlook.detection if self.outlook and not self.obstacle else 0.0


def plan_rules(
    rules: Sequence[Rule],
    verdicts: Mapping[str, Verdict],
    evidence: Evidence | None,
    kept: Collection[str] = (),
    measured: Measured | None = None,
) -> tuple[RulePlan, ...]:
    """Decide for each rule whether it is active, its threshold, and its outlook.

    The rules named in `kept` do not become inactive for catching little, as when their alert is up. A rule on signs
    has no outlook, and is active if the session has `measured` what it needs.
    """
    obstacles = [rule.obstacle(verdicts, measured) or _contradiction(rule, evidence) for rule in rules]
    budgets = _budgets([rule for rule, obstacle in zip(rules, obstacles, strict=True) if not obstacle])
    return tuple(
        RulePlan(rule, obstacle) if obstacle else _plan(rule, evidence, budgets[rule.name], rule.name in kept)
        for rule, obstacle in zip(rules, obstacles, strict=True)
    )


def _budgets(rules: Sequence[Rule]) -> dict[str, float]:
    """Each rule's false alerts an hour. Of the shared budget, a rule that must answer sooner gets more."""
    claims = {
        rule.name: max(rule.persist, _LEAST_PERSIST) ** -_URGENCY
        for rule in rules
        if rule.raise_at is None and rule.false_per_hour is None and not rule.limits
    }
    shares = {name: min(_LARGEST_SHARE, SHARED_BUDGET * claim / sum(claims.values())) for name, claim in claims.items()}
    return {rule.name: shares.get(rule.name, rule.false_per_hour or 0) for rule in rules}


def built_in_plans(profile: Profile) -> tuple[RulePlan, ...]:
    """How the built-in rules stand under a profile, in a session that begins with a baseline, as is usual."""
    return plan_rules(BUILT_IN, profile.verdicts, Evidence.of(profile, USUAL_SESSION))


def fall(before: RulePlan, after: RulePlan) -> str:
    """Say so if a rule has become markedly worse, or inactive. Otherwise nothing."""
    name = before.rule.name
    if after.obstacle and not before.obstacle:
        return f"{name} is now inactive"
    if before.detection - after.detection < MARKED_FALL:
        return ""
    now, earlier = round(10 * after.detection), round(10 * before.detection)
    return f"{name} should now catch {now} episodes in 10, and not {earlier}"


def setbacks(before: Profile, after: Profile) -> list[str]:
    """Say, in one warning or none, what the latest addition to a profile has made worse."""
    losses = [
        f"{name} is no longer validated"
        for name, verdict in before.verdicts.items()
        if verdict.validated and not after.verdicts[name].validated
    ]
    losses += filter(None, map(fall, built_in_plans(before), built_in_plans(after)))
    if not losses:
        return []
    number = after.trials[-1].addition
    return [f"Addition {number} made the profile worse: {'; '.join(losses)}. You can take it back."]


def directions_of(rule: Rule) -> Floats:
    """For each of a rule's dimensions, 1 if it watches the high side and -1 if the low."""
    return np.array([DIRECTIONS[side] for side in rule.when.values()])


def _contradiction(rule: Rule, evidence: Evidence | None) -> str:
    """Say so if a rule needs two dimensions to part that always went together in calibration."""
    if evidence is None:
        return ""
    for first, second in combinations([name for name in rule.when if name in evidence.names], 2):
        agreement = DIRECTIONS[rule.when[first]] * DIRECTIONS[rule.when[second]]
        correlation = evidence.rating_correlations[evidence.names.index(first), evidence.names.index(second)]
        if agreement * correlation <= -ONE_SIGNAL:
            return f"{first} and {second} were rated as one signal, never in this combination"
    return ""


def _plan(rule: Rule, evidence: Evidence | None, budget: float, is_kept: bool) -> RulePlan:
    if evidence is None or not set(rule.when) <= set(evidence.scales):
        return RulePlan(rule)  # nothing was measured that a threshold could follow from
    criterion = None
    if rule.raise_at is None:
        criterion, outlook = _best_criterion(rule, evidence, budget)
    else:
        outlook = _probability_outlook(rule, evidence, rule.raise_at)
    is_weak = outlook.detection < LEAST_DETECTION and not is_kept
    obstacle = "it would catch under 1 episode in 10" if is_weak else ""
    return RulePlan(rule, obstacle, outlook, criterion)


class _SpanMeans:
    """The distribution of a rule's mean readings over a span, in points from the usual state toward its sides."""

    def __init__(self, rule: Rule, evidence: Evidence, span: float) -> None:
        names = list(rule.when)
        sides = list(rule.when.values())
        scales = [evidence.scales[name] for name in names]
        directions = directions_of(rule)
        # The usual state, in points from neutral toward the rule's side.
        self.usual = directions * [scale.usual[side] for scale, side in zip(scales, sides, strict=True)]
        typical = directions * [scale.typical[side] for scale, side in zip(scales, sides, strict=True)]
        self.typical = np.maximum(typical - self.usual, 1e-3)

        noise = np.array([evidence.variance(name, span) for name in names])
        self.spreads = np.sqrt(noise + [scale.drift**2 for scale in scales])
        correlations = evidence.correlations(names) * np.outer(directions, directions) + 1e-6 * np.eye(len(names))
        self._mixing = self.spreads[:, None] * np.linalg.cholesky(correlations)

        # An episode gives several looks, of which the best counts. That is worth about half the noise's expected peak.
        n_spans = max(1.0, (rule.persist + EPISODE_BEYOND_PERSIST) / span)
        best_look = np.sqrt(noise * 2 * np.log(n_spans)) / 2
        strengths, errors = _episode_draws()[..., : len(names)]
        strengths = NEW_STRENGTH + _STRENGTH_SPREAD * strengths
        self.episodes = strengths * self.typical + best_look + errors @ self._mixing.T  # (n_draws, n_dimensions)

    def spread_of(self, weights: Floats) -> float:
        """The scale of a weighted sum of the readings, in the usual state."""
        return float(np.linalg.norm(weights @ self._mixing))

    def false_per_hour(self, floors: Floats, weights: Floats, threshold: float) -> float:
        """How often the usual state passes at most: as often as it passes the hardest of the conditions alone."""
        hardest = max(threshold / self.spread_of(weights), (floors / self.spreads).max())
        return _CHANCES_PER_HOUR * max(float(stdtr(_TAIL_FREEDOM, -hardest)), _LEAST_CHANCE)


@cache
def _episode_draws() -> Floats:
    """(2, n_draws, n_dimensions) standard normals in opposite pairs. They are fixed, so an outlook is repeatable."""
    draws = np.random.default_rng(0).normal(size=(2, _N_EPISODES // 2, len(DIMENSIONS)))
    return np.concatenate([draws, -draws], axis=1)


def _best_criterion(rule: Rule, evidence: Evidence, budget: float) -> tuple[Criterion, Outlook]:
    """Choose the shortest span that catches about as much as any."""
    shortest = max(rule.persist, evidence.profile.extractor.window)
    best, *longer = [_criterion(rule, evidence, budget, shortest + extra) for extra in _EXTRA_SPANS]
    for candidate in longer:
        if candidate[1].detection > best[1].detection + _WORTH_WAITING:
            best = candidate
    return best


def _criterion(rule: Rule, evidence: Evidence, budget: float, span: float) -> tuple[Criterion, Outlook]:
    looks = _SpanMeans(rule, evidence, span)
    floors = np.maximum(_FLOOR * looks.typical, -looks.usual)  # and on the rule's side of neutral
    weights = looks.typical / looks.spreads**2  # as in the likelihood ratio
    weights /= weights @ looks.typical

    chance = min(budget / _CHANCES_PER_HOUR, 0.5)
    threshold = float(-stdtrit(_TAIL_FREEDOM, chance) * looks.spread_of(weights))
    threshold = max(threshold, float(floors @ weights), _LEAST_THRESHOLD)
    is_caught = (looks.episodes > floors).all(axis=1) & (looks.episodes @ weights > threshold)
    outlook = Outlook(float(is_caught.mean()), min(budget, looks.false_per_hour(floors, weights, threshold)))
    return Criterion(span, floors, weights, threshold), outlook


def _probability_outlook(rule: Rule, evidence: Evidence, raise_at: float) -> Outlook:
    """The outlook of a rule whose probabilities must average `raise_at` over its persistence."""
    looks = _SpanMeans(rule, evidence, max(rule.persist, evidence.profile.extractor.window))
    needed = [_points_for(raise_at, name, DIRECTIONS[side], evidence) for name, side in rule.when.items()]
    floors = np.array(needed) - looks.usual
    detection = (looks.episodes > floors).all(axis=1).mean()
    weights = 1 / looks.spreads
    return Outlook(float(detection), looks.false_per_hour(floors, weights, float(floors @ weights)))


def _points_for(probability: float, name: str, sign: int, evidence: Evidence) -> float:
    """How far toward a side the state must lie for that side's probability to be so high; or infinity."""
    model = evidence.profile.models[name]
    distances = evidence.scales[name].response - MIDDLE
    leanings = distances / np.where(distances > 0, model.high_reach, model.low_reach)
    is_reached = np.array([model.p_high(sign * leaning) >= probability for leaning in leanings.tolist()])
    return float((sign * POINTS[is_reached]).min(initial=np.inf))
