"""How sure a figure from held-out trials is: its 95 % interval, and p-values that agree with that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from core.arrays import Floats, Ints

_TAIL = 0.025  # on each side of an interval
_SHARED_TRAINING = 2.0  # the variance of folds that learn from each other, against independent ones (Nadeau 2003)
_LEAST_ERROR = 1.7  # over the number of trials; the exact binomial interval of a perfect score is that wide


@dataclass(frozen=True)
class Measured:
    """A mean over trials, with two standard errors: from how its clusters differ, and from how its trials do.

    The one that gives the wider interval counts, since a few people may agree by luck.
    """

    value: float
    errors: tuple[tuple[float, int], ...]  # of the trials and of any clusters, each with its degrees of freedom

    @classmethod
    def of(cls, values: Floats, classes: Ints, cluster: Ints, shares_training: bool) -> Self:
        """The mean of (n_trials,) values, in which all classes count alike.

        A `cluster` is a person, or else a fold. They share their training if each was learnt from to test the others.
        """
        _, classes, sizes = np.unique(classes, return_inverse=True, return_counts=True)
        _, cluster = np.unique(cluster, return_inverse=True)
        means = np.bincount(classes, values) / sizes
        parts = (values - means[classes]) / (len(sizes) * sizes[classes])  # each trial's part in the mean's error

        n_free = max(1, len(values) - len(sizes))
        among_trials = math.sqrt((parts**2).sum() * len(values) / n_free)
        errors = [(max(among_trials, _LEAST_ERROR / (len(sizes) * sizes.min())), n_free)]
        if (n_clusters := int(cluster.max()) + 1) > 1:
            variance = (np.bincount(cluster, parts) ** 2).sum() * n_clusters / (n_clusters - 1)
            errors.append((math.sqrt(variance * (_SHARED_TRAINING if shares_training else 1)), n_clusters - 1))
        return cls(float(means.mean()), tuple(each for each in errors if each[0]))

    def interval(self) -> tuple[float, float]:
        """The 95 % interval of a share. Near 0 or 1 its errors are lopsided, so Wilson's interval counts too."""
        limits = [*self.even_interval()]
        for error, n_free in self.errors[1:]:
            weight = (stats.t.isf(_TAIL, n_free) * error) ** 2 / self._spread
            limits += np.roots([1 + weight, -2 * self.value - weight, self.value**2]).real.tolist()
        return max(0, min(limits)), min(1, max(limits))

    def even_interval(self) -> tuple[float, float]:
        """The 95 % interval of a difference."""
        reach = max(error * float(stats.t.isf(_TAIL, n_free)) for error, n_free in self.errors)
        return self.value - reach, self.value + reach

    def p_above(self, chance: float) -> float:
        """The one-sided p-value of a share against `chance`. It is below 0.025 if the interval lies above that."""
        widening = math.sqrt(chance * (1 - chance) / self._spread)
        errors = *self.errors, *((error * widening, n_free) for error, n_free in self.errors[1:])
        return max(float(stats.t.sf((self.value - chance) / error, n_free)) for error, n_free in errors)

    @property
    def _spread(self) -> float:
        return max(self.value * (1 - self.value), 1e-12)

    def p_not_zero(self) -> float:
        """The two-sided p-value of a difference."""
        return max(2 * float(stats.t.sf(abs(self.value) / error, n_free)) for error, n_free in self.errors)


def holm(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for their number, by Holm's method."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return [float(p) for p in corrected.clip(max=1)]


def rate_interval(count: int, hours: float) -> tuple[float, float]:
    """The exact 95 % interval for the rate of events of which so many came in so many hours (Garwood)."""
    lower = stats.chi2.ppf(_TAIL, 2 * count) / 2 if count else 0
    upper = stats.chi2.isf(_TAIL, 2 * count + 2) / 2
    return float(lower / hours), float(upper / hours)
