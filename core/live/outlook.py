"""Setting each rule's threshold for one person, and saying how well the rule should then work.

A rule looks at the mean level of each of its dimensions over the last so many seconds. Many such looks are drawn from
the noise and drift that calibration measured: some in the person's usual state, and some during an episode. The
threshold is the one that the usual state passes no more often than the rule's budget of false alerts allows. The share
of episodes that then pass is the rule's detection.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from core.arrays import Floats, thinned
from core.calibration.evidence import ONE_SIGNAL, Evidence, rating_correlation
from core.calibration.profile import Profile
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.rules import BUILT_IN, SIGNS, Rule

SHARED_BUDGET = 0.45  # false alerts an hour, for all rules together that have no budget of their own
LEAST_DETECTION = 0.1  # a rule that would catch less is inactive
MARKED_FALL = 0.15  # of a rule's detection, which the user is told of
EPISODE_BEYOND_PERSIST = 45.0  # seconds; an episode is a typical state that lasts so much longer than `persist`
_LARGEST_SHARE = 0.3  # of false alerts an hour, for one such rule
_EXTRA_SPANS = 0, 10, 20, 30  # seconds beyond `persist` over which a rule may average
_WORTH_WAITING = 0.02  # the gain in detection for which a longer span is taken
_LOOKS_PER_SPAN = 2  # a sliding mean gives about so many independent chances of an alert in its own length
_TAIL_FREEDOM = 8  # of Student's t: real drift has heavy tails, and its size is known from few trials
_N_LOOKS = 40_000
_N_EPISODES = 4000
_WIDENING = 4.0  # of the calm draws, so that thousands fall where one look in a hundred thousand would
_LEAST_CHANCE = 1e-6  # of a false alert at one look; calibration is far too short to promise less
_MOST_MAPPED_WINDOWS = 300


@dataclass(frozen=True)
class Outlook:
    """How well a rule should work for this person."""

    detection: float  # the share of episodes that raise its alert
    false_per_hour: float


@dataclass(frozen=True)
class Criterion:
    """What the mean levels must reach for a rule's alert.

    Arrays have an entry for each of the rule's dimensions, in rating points from the usual state toward its side.
    """

    span: float  # seconds over which levels are averaged
    typical: Floats  # where an episode lies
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
    rules: Sequence[Rule], verdicts: Mapping[str, Verdict], evidence: Evidence | None
) -> tuple[RulePlan, ...]:
    """Decide for each rule whether it is active, its threshold, and its outlook."""
    obstacles = [rule.obstacle(verdicts) or _contradiction(rule, evidence) for rule in rules]
    n_sharing = sum(
        not obstacle and rule.raise_at is None and rule.false_per_hour is None
        for rule, obstacle in zip(rules, obstacles, strict=True)
    )
    share = min(_LARGEST_SHARE, SHARED_BUDGET / max(1, n_sharing))
    return tuple(
        RulePlan(rule, obstacle) if obstacle else _plan(rule, evidence, rule.false_per_hour or share)
        for rule, obstacle in zip(rules, obstacles, strict=True)
    )


def built_in_plans(profile: Profile) -> tuple[RulePlan, ...]:
    """How the built-in rules stand under a profile, in a session that begins with a baseline, as is usual."""
    return plan_rules(BUILT_IN, profile.verdicts, Evidence.of(profile, has_baseline=True))


def setbacks(before: Profile, after: Profile) -> list[str]:
    """Say, in one warning or none, what the latest addition to a profile has made worse."""
    losses = [
        f"{name} is no longer validated"
        for name, verdict in before.verdicts.items()
        if verdict.validated and not after.verdicts[name].validated
    ]
    for old, new in zip(built_in_plans(before), built_in_plans(after), strict=True):
        if old.detection - new.detection >= MARKED_FALL:
            tenths = [round(10 * plan.detection) for plan in (old, new)]
            losses.append(f"{old.rule.name} should now catch {tenths[1]} episodes in 10, and not {tenths[0]}")
    if not losses:
        return []
    number = after.trials[-1].addition
    return [f"Addition {number} made the profile worse: {'; '.join(losses)}. You can take it back."]


def _contradiction(rule: Rule, evidence: Evidence | None) -> str:
    """Say so if a rule needs two dimensions to part that always went together in calibration."""
    if evidence is None:
        return ""
    for first, second in combinations(rule.when, 2):
        agreement = SIGNS[rule.when[first]] * SIGNS[rule.when[second]]
        if agreement * rating_correlation(evidence.profile, first, second) <= -ONE_SIGNAL:
            return f"{first} and {second} were rated as one signal, never in this combination"
    return ""


def _plan(rule: Rule, evidence: Evidence | None, budget: float) -> RulePlan:
    if evidence is None or not set(rule.when) <= set(evidence.scales):
        return RulePlan(rule)  # nothing was measured that a threshold could follow from
    criterion = None
    if rule.raise_at is None:
        criterion, outlook = _best_criterion(rule, evidence, budget)
    else:
        outlook = _probability_outlook(rule, evidence, rule.raise_at)
    is_weak = outlook.detection < LEAST_DETECTION
    obstacle = "it would catch under 1 episode in 10" if is_weak else ""
    return RulePlan(rule, obstacle, outlook, criterion)


class _Looks:
    """Draws of a rule's mean levels over a span, as (n_draws, n_dimensions) points from the usual state."""

    def __init__(self, rule: Rule, evidence: Evidence, span: float) -> None:
        names = list(rule.when)
        sides = list(rule.when.values())
        scales = [evidence.scales[name] for name in names]
        signs = np.array([SIGNS[side] for side in sides])
        # The usual state, in points from neutral toward the rule's side.
        self.usual = signs * [scale.usual[side] for scale, side in zip(scales, sides, strict=True)]
        typical = signs * [scale.typical[side] for scale, side in zip(scales, sides, strict=True)]
        self.typical = np.maximum(typical - self.usual, 1e-3)
        self.per_hour = _LOOKS_PER_SPAN * 3600 / max(span, evidence.profile.extractor.window)

        noise = np.array([evidence.variance(name, span) for name in names])
        self.spreads = np.sqrt(noise + [scale.drift**2 for scale in scales])
        correlations = evidence.correlations(names) * np.outer(signs, signs)
        mixing = np.linalg.cholesky(correlations + 1e-6 * np.eye(len(names)))
        standard = _standard_errors()[:, : len(names)]
        errors = standard @ mixing.T
        self.calm = _WIDENING * errors * self.spreads
        # Importance sampling: each calm draw counts by its true density over that from which it was drawn.
        ratios = _WIDENING * _density(_WIDENING * standard) / _density(standard)
        self.calm_chances = ratios.prod(axis=1) / _N_LOOKS

        # An episode gives several looks, of which the best counts. That is worth about half the noise's expected peak.
        episode_drift = [scale.episode_drift[side] ** 2 for scale, side in zip(scales, sides, strict=True)]
        n_spans = max(1.0, (rule.persist + EPISODE_BEYOND_PERSIST) / span)
        best_look = np.sqrt(noise * 2 * np.log(n_spans)) / 2
        self.episodes = self.typical + best_look + errors[:_N_EPISODES] * np.sqrt(noise + episode_drift)


@cache
def _standard_errors() -> Floats:
    """(n_draws, n_dimensions) from Student's t. The seed is fixed, so a profile always gives the same thresholds."""
    return np.random.default_rng(0).standard_t(_TAIL_FREEDOM, (_N_LOOKS, len(DIMENSIONS)))


def _density(errors: Floats) -> Floats:
    """Student's density, but for a constant factor."""
    return np.asarray((1 + errors**2 / _TAIL_FREEDOM) ** (-(_TAIL_FREEDOM + 1) / 2))


def _best_criterion(rule: Rule, evidence: Evidence, budget: float) -> tuple[Criterion, Outlook]:
    """Choose the shortest span that catches about as much as any."""
    shortest = max(rule.persist, evidence.profile.extractor.window)
    best, *longer = [_criterion(rule, evidence, budget, shortest + extra) for extra in _EXTRA_SPANS]
    for candidate in longer:
        if candidate[1].detection > best[1].detection + _WORTH_WAITING:
            best = candidate
    return best


def _criterion(rule: Rule, evidence: Evidence, budget: float, span: float) -> tuple[Criterion, Outlook]:
    looks = _Looks(rule, evidence, span)
    # Each dimension must be nearer to the episode than to the usual state, and on the rule's side of neutral.
    floors = np.maximum(looks.typical / 2, -looks.usual)
    weights = looks.typical / looks.spreads**2  # as in the likelihood ratio
    weights /= weights @ looks.typical

    passes_floors = (looks.calm > floors).all(axis=1)
    calm = looks.calm[passes_floors] @ weights
    falling = np.argsort(-calm)
    rates = looks.per_hour * np.cumsum(looks.calm_chances[passes_floors][falling])  # an hour, from each draw upward
    n_allowed = int(np.searchsorted(rates, budget))
    threshold = float(calm[falling[n_allowed]]) if n_allowed < len(calm) else float(floors @ weights)
    is_caught = (looks.episodes > floors).all(axis=1) & (looks.episodes @ weights > threshold)
    false_per_hour = min(budget, float(rates.max(initial=_LEAST_CHANCE * looks.per_hour)))
    return Criterion(span, looks.typical, floors, weights, threshold), Outlook(float(is_caught.mean()), false_per_hour)


def _probability_outlook(rule: Rule, evidence: Evidence, raise_at: float) -> Outlook:
    """The outlook of a rule whose probabilities must average `raise_at` over its persistence."""
    looks = _Looks(rule, evidence, max(rule.persist, evidence.profile.extractor.window))
    needed = [_points_for(raise_at, name, SIGNS[side], evidence) for name, side in rule.when.items()]
    floors = np.array(needed) - looks.usual
    detection = (looks.episodes > floors).all(axis=1).mean()
    false_share = max(looks.calm_chances @ (looks.calm > floors).all(axis=1), _LEAST_CHANCE)
    return Outlook(float(detection), float(false_share * looks.per_hour))


def _points_for(probability: float, name: str, sign: int, evidence: Evidence) -> float:
    """How far toward a side the mean level must lie for that side's mean probability to be so high; or infinity."""
    model = evidence.profile.models[name]
    scale = evidence.scales[name]
    assert model.decoder
    decoded = model.decoder.decode(thinned(evidence.profile.vectors, _MOST_MAPPED_WINDOWS))
    points = np.sort(sign * (decoded.levels - scale.neutral) / scale.per_point)
    probabilities = np.sort(model.probability(sign * decoded.scores))

    # The curve for single windows is blurred by their noise.
    candidates = np.linspace(-4, 8, 121)
    noisy = candidates[:, None] + scale.noise * np.random.default_rng(0).normal(size=200)
    mean_probabilities = np.interp(noisy, points, probabilities).mean(axis=1)
    reaching = candidates[mean_probabilities >= probability]
    return float(reaching[0]) if len(reaching) else np.inf
