"""Permutation tests in which a trial, never a window, is the thing shuffled."""

import math

import numpy as np

from core.arrays import Bools, Floats, Ints

LEVEL = 0.05
N_PERMUTATIONS = 4999


def _is_mixed(high: Bools, unit: Ints) -> Bools:
    """For each unit, whether it holds both classes."""
    highs = np.bincount(unit, high)
    return np.asarray((highs > 0) & (highs < np.bincount(unit)))


def shuffles(high: Bools, unit: Ints, person: Ints | None = None, count: int = N_PERMUTATIONS) -> Bools:
    """(1 + count, n_trials) classes, the true ones first.

    Trials of one unit may resemble each other for any reason. So a unit with both classes is shuffled within itself,
    and units of one class swap it as wholes (within a `person`, if given).
    """
    rng = np.random.default_rng(0)
    result = np.tile(high, (count + 1, 1))
    mixed = _is_mixed(high, unit)
    for index in np.flatnonzero(mixed):
        result[1:, unit == index] = rng.permuted(result[1:, unit == index], axis=1)
    person = np.zeros_like(unit) if person is None else person
    for index in np.unique(person):
        trials = np.flatnonzero(~mixed[unit] & (person == index))
        _, first, inverse = np.unique(unit[trials], return_index=True, return_inverse=True)
        result[1:, trials] = rng.permuted(result[1:, trials[first]], axis=1)[:, inverse]
    return result


def smallest_p(high: Bools, unit: Ints) -> float:
    """The p-value of a perfect decoder. Where swapping the classes is one of the shuffles, it scores as well."""
    sizes, highs, mixed = np.bincount(unit), np.bincount(unit, high).astype(int), _is_mixed(high, unit)
    choices = [*zip(sizes[mixed], highs[mixed], strict=True), ((~mixed).sum(), (highs[~mixed] > 0).sum())]
    twins = 2 if all(total == 2 * chosen for total, chosen in choices) else 1
    return min(1.0, twins / math.prod(math.comb(int(total), int(chosen)) for total, chosen in choices))


def p_value(statistics: Floats) -> float:
    """The share of arrangements, the true one (first) among them, that score at least as well as the true one."""
    return float(np.mean(statistics >= statistics[0] - 1e-9 * abs(statistics[0])))


def correlations(scores: Floats, classes: Bools) -> Floats:
    """Row by row."""
    first, second = (part - part.mean(axis=-1, keepdims=True) for part in (scores, classes.astype(float)))
    norms = np.sqrt((first**2).sum(axis=-1) * (second**2).sum(axis=-1))
    return np.asarray((first * second).sum(axis=-1) / np.maximum(norms, 1e-30))


def refitted_p(
    influence: Floats, high: Bools, unit: Ints, person: Ints | None = None, scores: Floats | None = None
) -> float:
    """Row i of (n_trials, n_trials) `influence` turns the other folds' classes into trial i's held-out score.

    Multiplying by shuffled classes is therefore a refit of every fold. A decoder that cannot be refitted so borrows a
    linear one's influence, which holds the level, and its own held-out `scores` must pass as well.
    """
    classes = shuffles(high, unit, person)
    refitted = p_value(correlations(classes @ influence.T, classes))
    return refitted if scores is None else max(refitted, p_value(correlations(scores, classes)))


def follows_order(high: Bools, person: Ints) -> bool:
    """Whether the classes rise or fall with the order of each person's trials, or come in a few long blocks."""
    position = np.zeros(len(high))
    for index in np.unique(person):
        position[person == index] = np.linspace(-1, 1, (person == index).sum())
    classes = shuffles(high, np.unique(person, return_inverse=True)[1], count=999)
    trend = abs(correlations(position, classes))
    repeats = ((classes[:, 1:] == classes[:, :-1]) & (person[1:] == person[:-1])).sum(axis=1)
    return bool(trend[0] > 0.8 or p_value(trend) <= LEVEL / 2 or p_value(repeats.astype(float)) <= LEVEL / 2)
