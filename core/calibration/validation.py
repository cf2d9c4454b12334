"""Testing each dimension on trials that its decoder has not seen, and asking whether its result could be chance.

The thing shuffled is always a trial, never a window, since the windows of one trial are not independent.

Throughout, `high` is each trial's class, and `unit` numbers from 0 the sets of trials that are left out together (a
person, a group or a single trial). Classes are exchanged only within a `sitting`, which is one for all by default. Each
is (n_trials,). An arrangement is one way of giving the classes to the trials.

Ratings are *continuous* if each runs on from the one before, as a joystick's do when cut into bins. Neighbouring bins
then share their drift too, so shuffling them is no null. They are shifted in time instead, within their `series`: one
person's trials of one sitting.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from core.arrays import Bools, Floats, Ints, centred_within, numbered
from core.dimensions import MIDDLE
from core.models.decoders import Decoder, Linear
from core.models.decoders.hypergraph import HypergraphDecoder
from core.models.decoders.regression import RidgeFits, basis_of
from core.models.encoded_trials import EncodedTrials, trial_means
from core.progress import Progress
from core.work import Mapper, side_by_side

_MANY_WINDOWS = 1500  # beyond which the folds draw their hypergraphs on half of them

Cause: TypeAlias = Literal["brain", "muscle", "eyes", "mixed"]

LEVEL = 0.05  # of significance
N_PERMUTATIONS = 4999  # with the true arrangement, a round 5,000
_N_ORDER_PERMUTATIONS = 999  # fewer, since the test of order only gives a warning
_STRONG_TREND = 0.8  # a correlation of class with position that counts even where trials are too few for a small p
_TIE_TOLERANCE = 1e-9  # relative; statistics that differ only by rounding are ties
_SMALLEST_NORM = 1e-30  # so that a constant row has a correlation of 0, not NaN

_FEWEST_CONTINUOUS = 20  # ratings; fewer have too few shifts for a test, and can only be warned of
_CONTINUOUS_ERRORS = 2.3  # standard errors by which neighbours must correlate; mixed ratings do so once in 100 times

FEWEST_TRIALS = 3  # of each class
# Each further test is another chance to pass by luck. After a failure, the level is this, times the share of the
# trials that the failed test had. All further tests together then add about one false validation in a hundred.
_LEVEL_AFTER_FAILURE = 0.015
_LEAST_ACCURACY = 0.55  # of windows; whole trials may be in the right order while a live line is no use
_NO_BETTER = "no better than chance on trials left out"


def shuffles(
    high: Bools, unit: Ints, sitting: Ints | None = None, count: int = N_PERMUTATIONS, ratings: Floats | None = None
) -> Floats:
    """Draw the arrangements for a permutation test: (1 + count, n_trials) classes, the true ones first.

    Trials of one unit may resemble each other for any reason. So a unit with both classes is shuffled within itself,
    and units of one class swap it as wholes within their sitting. The seed is fixed, so a test is repeatable.
    With `ratings`, those are shuffled in place of the classes; a unit that moves whole has its mean rating.
    """
    rng = np.random.default_rng(0)
    unit, sitting = _within_sittings(unit, sitting)
    is_mixed = _is_mixed(high, unit)
    values = high
    if ratings is not None:
        unit_means = np.bincount(unit, ratings) / np.bincount(unit)
        values = np.where(is_mixed[unit], ratings, unit_means[unit])
    arrangements = np.tile(values, (count + 1, 1))
    shuffled = arrangements[1:]  # a view of all but the true one

    # Within each unit that has both classes, the trials swap classes.
    for mixed_unit in np.flatnonzero(is_mixed):
        members = unit == mixed_unit
        shuffled[:, members] = rng.permuted(shuffled[:, members], axis=1)

    # The other units swap classes with each other: shuffle one trial of each, and copy its class to the rest.
    for this_sitting in np.unique(sitting):
        trials = np.flatnonzero(~is_mixed[unit] & (sitting == this_sitting))
        _, first_of_unit, unit_of_trial = np.unique(unit[trials], return_index=True, return_inverse=True)
        unit_classes = rng.permuted(shuffled[:, trials[first_of_unit]], axis=1)  # (count, n_units_of_one_class)
        shuffled[:, trials] = unit_classes[:, unit_of_trial]
    return arrangements


def are_continuous(ratings: Floats, series: Ints, group: Ints) -> bool:
    """Whether ratings resemble those just before them. One that a `group` gives to several trials counts once."""
    order = np.argsort(series, kind="stable")
    steps = np.diff(np.column_stack([ratings, series, group])[order], axis=0)
    kept = order[np.append(True, steps.any(axis=1))]
    deviations = centred_within(ratings[kept], series[kept])
    are_neighbours = np.diff(series[kept]) == 0
    if are_neighbours.sum() + 1 < _FEWEST_CONTINUOUS:
        return False
    products = (deviations[1:] * deviations[:-1])[are_neighbours]
    correlation = products.mean() / max(deviations.var(), _SMALLEST_NORM)
    return bool(correlation * math.sqrt(len(products)) > _CONTINUOUS_ERRORS)


def shifts(values: Floats, series: Ints, count: int = N_PERMUTATIONS) -> Floats:
    """Draw the arrangements for continuous ratings, as `shuffles` does: each series shifted round a circle.

    The circle is the series and then its mirror image. Joined end to start it would have a jump, which no drift
    follows, so that very slow ratings would beat all their shifts.
    """
    rng = np.random.default_rng(0)
    arrangements = np.tile(values, (count + 1, 1))
    for this_series in np.unique(series):
        trials = np.flatnonzero(series == this_series)
        circle = np.concatenate([values[trials], values[trials][::-1]])
        starts = rng.integers(len(circle), size=(count, 1))
        arrangements[1:, trials] = circle.take(starts + np.arange(len(trials)), mode="wrap")
    return arrangements


def _without_trends(rows: Floats, series: Ints) -> Floats:
    """Take each series' straight line out of (..., n_trials). No shift keeps a trend, so one would pass as skill."""
    rows = centred_within(rows, series)
    for this_series in np.unique(series):
        trials = series == this_series
        line = _centred(np.arange(trials.sum(), dtype=float))
        rows[..., trials] -= (rows[..., trials] @ line)[..., None] * line / max(line @ line, _SMALLEST_NORM)
    return rows


def smallest_p(high: Bools, unit: Ints, sitting: Ints | None = None) -> float:
    """The p-value that a perfect decoder would get, which tells whether these trials can validate anything."""
    unit, sitting = _within_sittings(unit, sitting)
    n_trials = np.bincount(unit)  # (n_units,)
    n_high = np.bincount(unit, high).astype(int)  # (n_units,)
    is_mixed = _is_mixed(high, unit)

    # `shuffles` makes independent choices of which k among n are high: trials within each mixed unit, and whole
    # units among each sitting's others. Each choice is a pair (n, k).
    choices = list(zip(n_trials[is_mixed], n_high[is_mixed], strict=True))
    for this_sitting in np.unique(sitting):
        whole_units = np.unique(unit[~is_mixed[unit] & (sitting == this_sitting)])
        choices.append((len(whole_units), (n_high[whole_units] > 0).sum()))
    n_arrangements = math.prod(math.comb(int(n), int(k)) for n, k in choices)

    # If every choice is of exactly half, swapping low and high is an arrangement too, and scores as well as the truth.
    can_swap_classes = all(n == 2 * k for n, k in choices if 0 < k < n)
    n_best = 2 if can_swap_classes else 1
    return min(1.0, n_best / n_arrangements)


def p_value(statistics: Floats) -> float:
    """The share of arrangements that score at least as well as the true one, which comes first and counts too."""
    observed = statistics[0]
    threshold = observed - _TIE_TOLERANCE * abs(observed)
    return float(np.mean(statistics >= threshold))


def correlations(scores: Floats, classes: Bools) -> Floats:
    """Pearson's correlation of the trials' scores with their classes, for each arrangement.

    `classes` is (n_arrangements, n_trials). `scores` has a row for each arrangement, or is one (n_trials,) for all.
    """
    centred_scores = _centred(scores)
    centred_classes = _centred(classes.astype(float))
    products = (centred_scores * centred_classes).sum(axis=-1)
    norms = np.sqrt((centred_scores**2).sum(axis=-1) * (centred_classes**2).sum(axis=-1))
    return np.asarray(products / np.maximum(norms, _SMALLEST_NORM))


def refitted_p(
    influence: Floats,
    high: Bools,
    unit: Ints,
    sitting: Ints | None = None,
    scores: Floats | None = None,
    ratings: Floats | None = None,
    series: Ints | None = None,
) -> float:
    """The p-value of a decoder's held-out scores, against the same decoder refitted to shuffled classes.

    Row i of (n_trials, n_trials) `influence` turns the other folds' classes into trial i's held-out score.
    Multiplying by shuffled classes is therefore a refit of every fold. With `ratings`, their degree counts too. With a
    `series`, they are continuous.

    A decoder that cannot be refitted so borrows a linear one's influence, which keeps false positives at the test's
    level. It also gives its own (n_trials,) held-out `scores`, which must pass as well: the larger p is returned.
    """
    sitting = np.zeros_like(unit) if sitting is None else sitting
    if series is None:
        arrangements = centred_within(shuffles(high, unit, sitting, ratings=ratings), sitting)
        refitted_scores = centred_within(arrangements @ influence.T, sitting)  # (n_arrangements, n_trials)
    else:
        arrangements = _without_trends(shifts(1.0 * high if ratings is None else ratings, series), series)
        refitted_scores = _without_trends(arrangements @ influence.T, series)
    p_refitted = p_value(correlations(refitted_scores, arrangements))
    if scores is None:
        return p_refitted
    p_own_scores = p_value(correlations(scores, arrangements))
    return max(p_refitted, p_own_scores)


def follows_order(high: Bools, person: Ints) -> bool:
    """Whether the classes rise or fall with the order of each person's trials, or come in a few long blocks.

    If they do, a slow drift of the EEG could pass as skill.
    """
    position = np.zeros(len(high))  # from -1 for a person's first trial to 1 for their last
    for this_person in np.unique(person):
        own = person == this_person
        position[own] = np.linspace(-1, 1, own.sum())

    _, unit = np.unique(person, return_inverse=True)
    arrangements = shuffles(high, unit, count=_N_ORDER_PERMUTATIONS)

    # A rise or fall shows as a correlation with position.
    trend = abs(correlations(position, arrangements))  # (n_arrangements,)

    # Long blocks show as many trials with the same class as the person's trial before.
    same_class = arrangements[:, 1:] == arrangements[:, :-1]
    same_person = person[1:] == person[:-1]
    repeats = (same_class & same_person).sum(axis=1).astype(float)  # (n_arrangements,)

    level = LEVEL / 2  # the two tests share it (Bonferroni)
    return bool(trend[0] > _STRONG_TREND or p_value(trend) <= level or p_value(repeats) <= level)


def _within_sittings(unit: Ints, sitting: Ints | None) -> tuple[Ints, Ints]:
    """The units, split where one spans several sittings, and the sittings."""
    if sitting is None or not sitting.any():
        return unit, np.zeros_like(unit)
    return numbered(list(zip(unit.tolist(), sitting.tolist(), strict=True))), sitting


def _is_mixed(high: Bools, unit: Ints) -> Bools:
    """For each unit, whether it holds both classes."""
    n_high = np.bincount(unit, high)
    n_trials = np.bincount(unit)
    return np.asarray((n_high > 0) & (n_high < n_trials))


def _centred(rows: Floats) -> Floats:
    return np.asarray(rows - rows.mean(axis=-1, keepdims=True))


@dataclass(frozen=True)
class Verdict:
    """Whether one dimension was decoded better than chance on trials left out.

    The accuracy and the p-value are None if the trials allowed no test.
    """

    validated: bool
    n_low: int  # trials
    n_high: int
    balanced_accuracy: float | None = None
    p_value: float | None = None
    reason: str = ""  # why the dimension is not validated
    follows_order: bool = False  # the ratings follow the order of the trials, so drift could pass as skill
    level: float = LEVEL  # the p-value that was needed
    failed_at: int | None = None  # the trials of its first failed test, or 0 once it has passed; None until either
    reads: Cause | None = None  # None if not validated, or if that cannot be told


@dataclass(frozen=True)
class HeldOut:
    """The result of cross-validating one dimension: each window's score from a decoder fitted without its fold."""

    scores: Floats  # (n_windows,); zero where leaving the fold out left only one class
    influence: Floats  # (n_trials, n_trials), see `refitted_p`
    is_own: bool  # whether `influence` is the decoder's own


def without_validation(
    verdicts: Mapping[str, Verdict],
    withdrawn: Collection[str],
    reason: str = "it failed the check of the profile in this session",
) -> dict[str, Verdict]:
    """The verdicts of a session in which some dimensions cannot be trusted."""
    return {
        name: replace(verdict, validated=False, reason=reason, reads=None)
        if name in withdrawn and verdict.validated
        else verdict
        for name, verdict in verdicts.items()
    }


def influence_on(vectors: Floats, training: EncodedTrials, method: type[Decoder], options: Any) -> Floats:
    """How much each training trial's class adds to each vector's score, as (n_vectors, n_training_trials).

    This is the decoder's own influence if it is linear in the ratings, and otherwise that of a ridge fit on the same
    features.
    """
    if issubclass(method, Linear):
        return method.influence(training, options, vectors)
    # A decoder whose vectors a linear fit cannot use as they are offers a summary of them.
    if summarise := getattr(method, "summarise", None):
        summaries = summarise(training.vectors, training.row_width)
        vectors = summarise(vectors, training.row_width)
        training = training.described_by(summaries)
    return RidgeFits.of(training).influence(vectors)


def mapping_for(method: type[Decoder]) -> Mapper:
    """How a decoder's fits may run. Others than the linear ones may draw on random numbers that all threads share."""
    return side_by_side if issubclass(method, Linear) else map


def hold_out(
    examples: EncodedTrials, ratings: Mapping[str, Floats], method: type[Decoder], options: Any, progress: Progress
) -> dict[str, HeldOut]:
    """Cross-validate a decoder: score the windows of each fold with a fit to the other folds.

    `ratings` has (n_trials,) values for each dimension. Dimensions that were rated on the same trials are taken
    together, so that each fold's label-blind work is done once.
    """
    n_folds = int(examples.fold.max()) + 1
    n_trials = len(examples.fold)
    scores = {name: np.zeros(len(examples.trial)) for name in ratings}
    influence = np.zeros((n_trials, n_trials))
    folds = range(n_folds) if n_folds > 1 else ()  # leaving out the only fold would leave nothing to fit

    fit: Callable[..., Decoder] = method.fit
    if method is HypergraphDecoder and len(examples.trial) > _MANY_WINDOWS:
        fit = partial(HypergraphDecoder.fit, step=2)  # windows overlap by half, so all the signal is still there

    def test(fold: int) -> None:
        is_training = examples.teaching(fold)  # (n_trials,)
        is_tested = examples.fold == fold
        is_test_window = is_tested[examples.trial]  # (n_windows,)
        training = examples.subset(is_training)
        test_vectors = examples.all_vectors[examples.rows[is_test_window]]

        for name, values in ratings.items():
            if training.comparable(values[is_training]).any():
                decoder = fit(training, values[is_training], options)
                scores[name][is_test_window] = decoder.decode(test_vectors).scores

        on_windows = influence_on(test_vectors, training, method, options)  # (n_test_windows, n_training_trials)
        influence[np.ix_(is_tested, is_training)] = trial_means(on_windows, examples.trial[is_test_window])

    progress("Validating", 0, n_folds)
    if issubclass(method, Linear):
        basis_of(examples)  # which all folds share, and would each begin to find
    for n_done, _ in enumerate(mapping_for(method)(test, folds), start=1):
        progress("Validating", n_done, n_folds)
    return {name: HeldOut(scores[name], influence, is_own=issubclass(method, Linear)) for name in ratings}


def balanced_accuracy(examples: EncodedTrials, scores: Floats, high: Bools) -> float:
    """The share of single windows scored on the right side, with the classes weighted alike in each sitting.

    A score of zero is a coin toss. `scores` is (n_windows,) and `high` is (n_trials,).
    """
    true_sign = np.where(high[examples.trial], 1, -1)
    credit = (1 + np.sign(scores) * true_sign) / 2  # 1 if right, 0 if wrong, 0.5 for a score of zero
    return float(np.average(credit, weights=examples.weights(high)))


def judge(
    examples: EncodedTrials, ratings: Floats, person: Ints, held_out: HeldOut | None, earlier: Verdict | None = None
) -> Verdict:
    """Decide whether one dimension is validated, and if it is not, say why.

    `ratings` and `person` are (n_trials,). `held_out` is None if no sitting has both classes. `earlier` is the
    verdict from before the profile's trials were changed.
    """
    high = ratings >= MIDDLE
    failed_at = _first_failure(earlier)
    level = level_for(len(high), failed_at)
    untested = Verdict(False, int((~high).sum()), int(high.sum()), level=level, failed_at=failed_at)
    comparable = high[examples.comparable(ratings)]
    if min(untested.n_low, untested.n_high) < FEWEST_TRIALS:
        return replace(untested, reason=_shortfall(untested.n_low, untested.n_high))
    if held_out is None or min((~comparable).sum(), comparable.sum()) < FEWEST_TRIALS:
        return replace(untested, reason="its low and high trials are from different sittings; record both in one")

    in_order = numbered(list(zip(person.tolist(), examples.sitting.tolist(), strict=True)))
    untested = replace(untested, follows_order=examples.series is None and follows_order(high, in_order))
    if min(len(np.unique(examples.fold[side])) for side in (high, ~high)) < 2:
        return replace(untested, reason="one group or subject holds all trials of a class, so it cannot be left out")

    accuracy = balanced_accuracy(examples, held_out.scores, high)
    trial_scores = None if held_out.is_own else examples.trial_means(held_out.scores)
    best_p = smallest_p(high, examples.unit, examples.sitting)
    p_value = refitted_p(
        held_out.influence, high, examples.unit, examples.sitting, trial_scores, ratings, examples.series
    )
    p_value = max(p_value, best_p)  # degrees add power, but stand in for no missing trials
    tested = replace(untested, balanced_accuracy=accuracy, p_value=p_value)
    if p_value <= level and accuracy >= _LEAST_ACCURACY:
        return replace(tested, validated=True, failed_at=0)
    if best_p > level:  # even a perfect decoder would have failed
        more = "1 more trial" if len(high) == examples.unit.max() + 1 else "more groups or subjects"
        return replace(tested, reason=f"these trials allow no p below {best_p:.2f}; add at least {more}")
    reason = _NO_BETTER
    if p_value <= level:
        reason = "whole trials differ, but single moments are too seldom told apart"
    elif p_value <= LEVEL:
        reason = f"it failed an earlier test, so p must now be {level:.3f} or less"
    return replace(tested, reason=reason, failed_at=len(high) if failed_at is None else failed_at)


def judge_by_regression(examples: EncodedTrials, ratings: Floats, person: Ints) -> Verdict:
    """Judge a dimension by a ridge regression in its decoder's place, which is quick whatever the decoder."""
    fits = RidgeFits.of(examples)
    held_out = HeldOut(fits.unseen_projections(ratings), fits.unseen_influence(), is_own=True)
    return judge(examples, ratings, person, held_out)


def level_for(n_trials: int, failed_at: int | None) -> float:
    """The p-value that a test on so many trials must reach. `failed_at` is as in `Verdict`."""
    if not failed_at or n_trials <= failed_at:
        return LEVEL
    return _LEVEL_AFTER_FAILURE * failed_at / n_trials


def _first_failure(earlier: Verdict | None) -> int | None:
    """The earlier verdict's `failed_at`, which profiles of formats 1 and 2 did not keep."""
    if earlier is None:
        return None
    if earlier.failed_at is None and earlier.reason == _NO_BETTER:
        return earlier.n_low + earlier.n_high
    return 0 if earlier.validated else earlier.failed_at


def _shortfall(n_low: int, n_high: int) -> str:
    """Say how many more trials of each class are needed before a test can be tried."""
    needs = []
    for side, count in (("low", n_low), ("high", n_high)):
        missing = FEWEST_TRIALS - count
        if missing > 0:
            noun = "trial" if missing == 1 else "trials"
            needs.append(f"{missing} more {side} {noun}")

    if n_low and n_high:
        cause = "too few trials"
    elif n_low:
        cause = "every rating is low"
    else:
        cause = "every rating is high"
    return f"{cause}; needs {' and '.join(needs)}"
