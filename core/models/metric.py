"""The metric in which windows are compared, and how a session's own windows revise it.

What an emotion does to the EEG stays from day to day, but what else the EEG does changes with the day and the cap. So
a dimension's weights are

    w = (S_calibration + S_today)^-1 a

where `a` is the emotion's pattern from calibration, and each S is a covariance of variation that is to be ignored.
S_today needs no ratings. It is the covariance of *changes*: how each few seconds differ from those just before. A state
that lasts, however slowly it came, makes no such change, so it cannot be learnt as drift and cancelled.

In coordinates where the calibration's windows have unit covariance about their trial's mean, everything follows from
inner products of the trial means M and today's changes U (by Woodbury's identity):

    G = M (I + c U'U)^-1 M'          the trials' kernel under today's metric
    w = (I + c U'U)^-1 M' (G + k I)^-1 y       the ridge regression of `decoders/ridge.py`, in its dual form
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from core.arrays import Floats, Ints, centred_within
from core.models.decoders.direction import expected_separation
from core.models.decoders.ridge import BETWEEN_TRIALS, RIDGE, basis_of
from core.models.encoded_trials import EncodedTrials

MOST_TRIALS = 128  # beyond this a revision would delay an estimate, and calibration has seen much variation already
WINDOWS_IN_CHANGE = 4  # that are averaged, since alerts look at means and not at single windows
_MOST_CHANGES = 200  # the latest ones, which bounds memory and time
_FEWEST_CHANGES = 40  # with fewer, today counts for less
_TODAY_WEIGHT = 2.0  # of today's covariance, against the calibration's


@dataclass(frozen=True)
class Metric:
    """Whitens vectors by how the calibration's windows vary within their trials."""

    axes: Floats  # (n_features, n_axes), orthonormal
    variances: Floats  # (n_axes,) along them

    @classmethod
    def fit(cls, examples: EncodedTrials) -> Self:
        """Measure the variation. No rating is used."""
        axes, coordinates = basis_of(examples)
        points = coordinates[examples.rows].astype(float)
        deviations = points - examples.trial_means(points)[examples.trial]
        deviations /= np.sqrt(examples.sizes * len(examples.sizes))[examples.trial, None]  # every trial counts alike
        variances, rotation = np.linalg.eigh(deviations.T @ deviations)
        return cls((axes @ rotation).astype(np.float32), np.maximum(variances, 0).astype(np.float32))

    def whiten(self, vectors: Floats) -> Floats:
        """Multiply (..., n_features) by the covariance, with the ridge added, to the power -1/2."""
        reductions = 1 - (1 + self.variances / RIDGE) ** -0.5
        return np.asarray((vectors - (vectors @ self.axes * reductions) @ self.axes.T) / RIDGE**0.5, np.float32)


@dataclass(frozen=True)
class RatedTrials:
    """Which of a calibration's trials were rated on one dimension, and how."""

    rows: Ints
    ratings: Floats
    sitting: Ints


class TodaysMetric:
    """Gathers a session's changes, and gives the dimensions' weights under them."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric
        self._changes = np.zeros((_MOST_CHANGES, len(metric.axes)), np.float32)  # U, whitened; a ring
        self._among_changes = np.zeros((_MOST_CHANGES, _MOST_CHANGES))  # U U'
        self._n_added = 0

    def use_trials(self, means: Floats, dimensions: Sequence[RatedTrials]) -> None:
        """Take the (n_trials, n_features) trial means from which the weights are learnt. Today's changes are kept."""
        self._dimensions = dimensions
        self._means = self._metric.whiten(means - means.mean(axis=0))  # M
        self._among_trials = (self._means @ self._means.T).astype(float)  # M M'
        self._changes_by_trials = (self._changes @ self._means.T).astype(float)  # U M'

    def add(self, change: Floats) -> None:
        """Take in one (n_features,) change, in place of the oldest if there is no room."""
        row = self._n_added % _MOST_CHANGES
        self._n_added += 1
        whitened = self._changes[row] = self._metric.whiten(change)
        self._among_changes[row] = self._among_changes[:, row] = self._changes @ whitened
        self._changes_by_trials[row] = self._means @ whitened

    def weights(self, uses_today: bool = True) -> Floats:
        """The (n_dimensions, n_features) weights, under which a new trial rises by about 1 for a rating point."""
        count = min(self._n_added, _MOST_CHANGES) if uses_today else 0
        by_trials = self._changes_by_trials[:count]
        explained = by_trials  # each trial's regression on the changes, (count, n_trials)
        if count:
            penalty = max(count, _FEWEST_CHANGES) / (_TODAY_WEIGHT * WINDOWS_IN_CHANGE)  # 1 / c
            system = self._among_changes[:count, :count] + penalty * np.eye(count)
            explained = cho_solve(cho_factor(system, check_finite=False), by_trials, check_finite=False)
        kernel = self._among_trials - by_trials.T @ explained  # G

        coefficients = np.array([_coefficients(kernel, rated) for rated in self._dimensions])
        of_changes = (coefficients @ explained.T).astype(np.float32)
        return self._metric.whiten(coefficients.astype(np.float32) @ self._means - of_changes @ self._changes[:count])


def _coefficients(kernel: Floats, rated: RatedTrials) -> Floats:
    """The weight of each trial's mean in one dimension's weights, (n_trials,), from contrasts within sittings."""
    n_trials = len(rated.rows)
    centring = centred_within(np.eye(n_trials), rated.sitting)
    own_kernel = centring @ kernel[np.ix_(rated.rows, rated.rows)] @ centring
    penalty = n_trials / BETWEEN_TRIALS  # k
    inverse = centring @ np.linalg.inv(own_kernel + penalty * np.eye(n_trials))
    contrasts = centring @ rated.ratings
    solution = inverse @ contrasts

    # The regression fits its own trials too well. What a trial would score if left out follows in closed form.
    has_others = centring.diagonal() > 1e-9
    from_others = contrasts[has_others] / centring.diagonal()[has_others]  # each rating less the mean of the others
    unseen = from_others - solution[has_others] / inverse.diagonal()[has_others]
    unseen_slope = unseen @ from_others / (from_others @ from_others)
    seen_slope = contrasts @ own_kernel @ solution / (contrasts @ contrasts)

    coefficients = np.zeros(len(kernel))
    coefficients[rated.rows] = solution / max(expected_separation(unseen_slope, seen_slope, n_trials), 1e-12)
    return coefficients
