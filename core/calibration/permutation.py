"""Permutation tests: could a decoder's result, or the order of the ratings, have come about by chance?

The thing shuffled is always a trial, never a window, since the windows of one trial are not independent.

Throughout, `high` is each trial's class, and `unit` numbers from 0 the sets of trials that are left out together (a
person, a group or a single trial). Classes are exchanged only within a `sitting`, which is one for all by default. Each
is (n_trials,). An arrangement is one way of giving the classes to the trials.
"""

import math

import numpy as np

from core.arrays import Bools, Floats, Ints, centred_within, numbered

LEVEL = 0.05  # of significance
N_PERMUTATIONS = 4999  # with the true arrangement, a round 5,000
_N_ORDER_PERMUTATIONS = 999  # fewer, since the test of order only gives a warning
_STRONG_TREND = 0.8  # a correlation of class with position that counts even where trials are too few for a small p
_TIE_TOLERANCE = 1e-9  # relative; statistics that differ only by rounding are ties
_SMALLEST_NORM = 1e-30  # so that a constant row has a correlation of 0, not NaN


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
) -> float:
    """The p-value of a decoder's held-out scores, against the same decoder refitted to shuffled classes.

    Row i of (n_trials, n_trials) `influence` turns the other folds' classes into trial i's held-out score.
    Multiplying by shuffled classes is therefore a refit of every fold. With `ratings`, their degree counts too.

    A decoder that cannot be refitted so borrows a linear one's influence, which keeps false positives at the test's
    level. It also gives its own (n_trials,) held-out `scores`, which must pass as well: the larger p is returned.
    """
    sitting = np.zeros_like(unit) if sitting is None else sitting
    arrangements = centred_within(shuffles(high, unit, sitting, ratings=ratings), sitting)
    refitted_scores = centred_within(arrangements @ influence.T, sitting)  # (n_arrangements, n_trials)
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
