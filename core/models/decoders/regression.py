"""The ridge regression that finds the direction in which a rating rises. A window's place along it is its *projection*.

Every window has its trial's rating as its target, and every trial counts alike. With S the covariance of the windows
about their trial's mean, B that of the trial means, M the (n_trials, n_axes) trial means less the mean of their
sitting, and y the trials' targets, the weights are

    w = (S + RIDGE I + BETWEEN_TRIALS B)^-1 M' y / n_trials

`solve` does that, in a small space that holds the solution. All but y is free of the ratings, so one solution serves
every dimension and every permutation.

- **In calibration** (`RidgeFits`), the space is that of the leading principal axes and the trial means.
- **During a session** (`TodaysMetric`), S grows by the covariance of today's *changes*: how each few seconds differ
  from those just before. What an emotion does to the EEG stays from day to day, but what else the EEG does changes with
  the day and the cap. A state that lasts, however slowly it came, makes no such change, so it cannot be learnt away.
  The space is that of the trial means, whitened by the new S.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr

from core.arrays import Bools, Floats, Ints, centred_within
from core.dimensions import MIDDLE
from core.models.encoded_trials import EncodedTrials, trial_means
from core.work import side_by_side

RIDGE = 0.005  # the penalty, as a share of the total variance, which is 1
BETWEEN_TRIALS = 3.0  # the weight of how trials differ, which averaging over time does not remove
_COMPONENTS = 192  # leading principal components in which the regression is solved, besides the trial means
_SPARE_AXES = 8  # that the range finder follows beyond those wanted, to find the last of them well
_ROWS_AT_ONCE = 512
_POWER_STEPS = 2  # of the range finder, after its first pass

_PRIOR_TRIALS = 3.0  # the weight, in trials of each class, of the expectation below
_PRIOR_SEPARATION = 0.4  # new trials lie about this far apart, as a share of how far the training trials do
_LEAST_SEPARATION = 0.1  # the same share, below which the classes are never put

MOST_TRIALS = 128  # beyond this a revision would delay an estimate, and calibration has seen much variation already
WINDOWS_IN_CHANGE = 4  # that are averaged, since alerts look at means and not at single windows
_MOST_CHANGES = 200  # the latest ones, which bounds memory and time
_FEWEST_CHANGES = 40  # with fewer, today counts for less
_TODAY_WEIGHT = 2.0  # of today's covariance, against the calibration's


def principal_axes(vectors: Floats, count: int) -> Floats:
    """Estimate the leading principal axes of (n_vectors, n_features), by a seeded randomised range finder.

    Returns (n_features, at most count), the axis of most variance first.
    """
    n_vectors, n_features = vectors.shape
    count = min(count, n_vectors, n_features)
    mean = vectors.mean(axis=0)

    def centred_scores(axes: Floats) -> Floats:
        return np.asarray(_product(vectors, axes) - mean @ axes)  # without a centred copy of the vectors

    # Random axes turn toward the leading components each time that they are multiplied by the covariance.
    n_followed = min(count + _SPARE_AXES, n_features)
    axes = np.random.default_rng(0).normal(size=(n_features, n_followed)).astype(np.float32)
    for _ in range(1 + _POWER_STEPS):
        axes = qr(_product(vectors.T, centred_scores(axes)), mode="economic", check_finite=False)[0]

    # Within their span, the components are found exactly.
    projections = centred_scores(axes)
    _, rotation = np.linalg.eigh(projections.T @ projections)  # by rising variance
    return np.asarray(axes @ rotation[:, ::-1][:, :count])


def _product(tall: Floats, right: Floats) -> Floats:
    """A matrix product, some rows at a time."""
    pieces = (tall[start : start + _ROWS_AT_ONCE] for start in range(0, len(tall), _ROWS_AT_ONCE))
    return np.vstack(list(side_by_side(lambda piece: piece @ right, pieces)))


def basis_of(examples: EncodedTrials) -> tuple[Floats, Floats]:
    """A small space that holds almost all of any ridge solution.

    Returns its axes, (n_features, n_axes), and the coordinates on them, (n_all_windows, n_axes). Beyond the leading
    components the penalty outweighs the variance, and there the solution is a sum of trial means.
    """
    return examples.cached_for_all("basis", lambda: _basis(examples))


def _basis(examples: EncodedTrials) -> tuple[Floats, Floats]:
    vectors = examples.all_vectors
    n_features = vectors.shape[1]
    means = trial_means(vectors, examples.all_trials)
    if _COMPONENTS + len(means) >= n_features:
        return np.eye(n_features, dtype=np.float32), vectors
    spanning = np.column_stack([principal_axes(vectors, _COMPONENTS), means.T])
    axes = qr(spanning, mode="economic")[0]
    return axes, _product(vectors, axes)


@dataclass(frozen=True)
class Ridge:
    """A ridge fit for any ratings at once: the weights are `solution @ targets`, about `centre`."""

    centre: Floats  # (n_axes,) the mean training trial
    solution: Floats  # (n_axes, n_trials): all of the module's equation but y
    sitting: Ints  # (n_trials,)

    def weights(self, ratings: Floats) -> Floats:
        """Give the (n_axes,) weights along which the training trials' ratings rise."""
        return np.asarray(self.solution @ _targets(ratings, self.sitting))

    def projections(self, points: Floats, ratings: Floats) -> Floats:
        """Place (n_points, n_axes) along those weights, with the mean training trial at zero."""
        return np.asarray((points - self.centre) @ self.weights(ratings))


def solve(means: Floats, within: Floats, sitting: Ints) -> Ridge:
    """Solve the module's equation for (n_trials, n_axes) trial means. `within` is S + RIDGE I on the same axes."""
    n_trials = len(means)
    centre = means.mean(axis=0)
    between = (means - centre).T @ (means - centre) / n_trials
    factor = cho_factor(within + BETWEEN_TRIALS * between, check_finite=False)
    solution = cho_solve(factor, centred_within(means.T, sitting) / n_trials, check_finite=False)
    return Ridge(centre, solution, sitting)


class RidgeFits:
    """The ridge fits of one set of trials, whole and without each fold, as far as they are free of the ratings.

    Its methods take the (n_trials,) ratings.
    """

    def __init__(self, examples: EncodedTrials) -> None:
        self._trial = examples.trial
        self._trial_fold = examples.fold
        self._teaching = [examples.teaching(fold) for fold in range(examples.fold.max() + 1)]
        self._sitting = examples.sitting
        self._window_fold = examples.fold[examples.trial]
        self.axes, coordinates = basis_of(examples)
        self._points = coordinates[examples.rows].astype(float)  # (n_windows, n_axes)
        self._means = examples.trial_means(self._points)  # (n_trials, n_axes)

        # The scatter X'X is kept by fold, so that leaving a fold out is a subtraction.
        weighted = self._points / np.sqrt(examples.sizes)[examples.trial, None]  # every trial counts alike
        self._fold_scatters = []
        for fold in range(self._trial_fold.max() + 1):
            in_fold = weighted[self._window_fold == fold]
            self._fold_scatters.append(in_fold.T @ in_fold)
        self._scatter = np.sum(self._fold_scatters, axis=0)
        self.whole = self._solve(np.ones(len(self._trial_fold), bool), self._scatter)

    @classmethod
    def of(cls, examples: EncodedTrials) -> "RidgeFits":
        """Get the fits of these trials, which are computed once for all dimensions."""
        return examples.cached_for_subset("metric", lambda: cls(examples))

    def influence(self, vectors: Floats) -> Floats:
        """Give the (n_vectors, n_trials) weight of each trial's target in each vector's projection."""
        return np.asarray((vectors @ self.axes - self.whole.centre) @ self.whole.solution)

    def direction(self, ratings: Floats) -> tuple[Floats, float]:
        """Give the direction in which the rating rises, as (n_features,) weights and an offset.

        The offset puts the mean training trial at zero.
        """
        weights = self.whole.weights(ratings)
        return self.axes @ weights, -float(self.whole.centre @ weights)

    def seen_projections(self, ratings: Floats) -> Floats:
        """Place each window along the direction: (n_windows,)."""
        return self.whole.projections(self._points, ratings)

    def unseen_projections(self, ratings: Floats) -> Floats:
        """Place each window along the direction that was fitted without its trial's fold: (n_windows,).

        Projections are taken about the training mean and not the midpoint of the classes. The training mean's noise is
        independent of the weights', so leaving a trial out does not push it toward the other class.
        """
        projections = np.zeros(len(self._trial))
        for fold, ridge in enumerate(self._without_fold):
            rows = self._window_fold == fold
            projections[rows] = ridge.projections(self._points[rows], ratings[self._teaching[fold]])
        return projections

    def unseen_influence(self) -> Floats:
        """Give the (n_trials, n_trials) weight of each trial's target in the mean projection of each trial left out."""
        influence = np.zeros((len(self._means), len(self._means)))
        for fold, ridge in enumerate(self._without_fold):
            left_out = self._trial_fold == fold
            influence[np.ix_(left_out, self._teaching[fold])] = (self._means[left_out] - ridge.centre) @ ridge.solution
        return influence

    def _solve(self, kept: Bools, scatter: Floats) -> Ridge:
        """Fit the `kept` trials, whose windows' scatter is given."""
        means = self._means[kept]
        within = (scatter - means.T @ means) / len(means)
        return solve(means, within + RIDGE * np.eye(len(within)), self._sitting[kept])

    @cached_property
    def _without_fold(self) -> list[Ridge]:
        """For each fold, the fit on all the others. Empty if there is only one."""
        if len(self._fold_scatters) < 2:
            return []
        fits = []
        for teaching in self._teaching:
            left_out = sum(self._fold_scatters[fold] for fold in np.unique(self._trial_fold[~teaching]))
            fits.append(self._solve(teaching, self._scatter - left_out))
        return fits


def _targets(ratings: Floats, sitting: Ints) -> Floats:
    """The targets y under which the weights follow the change for one rating point, however the ratings spread."""
    contrasts = centred_within(ratings, sitting)
    return np.asarray(contrasts / max(contrasts.var(), 1e-9))


@dataclass(frozen=True)
class Direction:
    """A projection that rises with the rating, and where the calibration's windows lie along it."""

    weights: Floats  # (n_features,)
    intercept: float  # puts the mean training trial at zero
    seen: Floats  # (n_windows,) the projections of the fit on all trials
    unseen: Floats  # (n_windows,) each from a fit without its trial's fold


def learn_direction(examples: EncodedTrials, ratings: Floats) -> Direction:
    """Fit the direction to the (n_trials,) ratings, by their degree and not only their side."""
    fits = RidgeFits.of(examples)
    weights, intercept = fits.direction(ratings)
    seen = fits.seen_projections(ratings)
    high = ratings >= MIDDLE
    if min(len(np.unique(examples.fold[side])) for side in (high, ~high)) < 2:
        # A class that lies in one fold cannot be left out.
        return Direction(weights, intercept, seen, _PRIOR_SEPARATION * seen)
    return Direction(weights, intercept, seen, fits.unseen_projections(ratings))


def expected_separation(unseen: float, seen: float, n_trials: int) -> float:
    """How far apart new trials should lie, from how far those left out did, and how far the fitted ones do."""
    prior_trials = 2 * _PRIOR_TRIALS
    shrunk = (n_trials * unseen + prior_trials * _PRIOR_SEPARATION * seen) / (n_trials + prior_trials)
    return max(shrunk, _LEAST_SEPARATION * seen)


def shrunk_projections(examples: EncodedTrials, direction: Direction, high: Bools) -> Floats:
    """Shift each class of the unseen projections toward the mean that the seen ones suggest: (n_windows,).

    A class mean from a handful of trials is noisy, and may even lie on the wrong side.
    """

    def class_means(projections: Floats) -> Floats:
        weighted = examples.trial_means(projections) * examples.trial_weights(high)
        return np.array([weighted[~high].sum(), weighted[high].sum()])

    # Each of these is a pair: low, high.
    n_trials = np.array([(~high).sum(), high.sum()])
    measured = class_means(direction.unseen)
    trained = class_means(direction.seen)
    wanted = (n_trials * measured + _PRIOR_TRIALS * _PRIOR_SEPARATION * trained) / (n_trials + _PRIOR_TRIALS)
    if np.diff(wanted) < _LEAST_SEPARATION * np.diff(trained):
        wanted = _LEAST_SEPARATION * trained
    window_class = high[examples.trial].astype(int)
    return np.asarray(direction.unseen + (wanted - measured)[window_class])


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
    """Gathers a session's changes, and gives the dimensions' weights under them.

    Whiten by the calibration's S, and let U be today's changes. By Woodbury's identity, whitening by both needs only
    inner products: those of the trial means become G = M (I + c U'U)^-1 M'.
    """

    def __init__(self, metric: Metric, n_taught: int = 0) -> None:
        n_rows = n_taught + _MOST_CHANGES
        self._metric = metric
        self._changes = np.zeros((n_rows, len(metric.axes)), np.float32)  # U, whitened: the taught ones, then a ring
        self._among_changes = np.zeros((n_rows, n_rows))  # U U'
        self._n_taught = n_taught
        self._n_added = 0

    def use_trials(self, means: Floats, dimensions: Sequence[RatedTrials]) -> None:
        """Take the (n_trials, n_features) trial means from which the weights are learnt. Today's changes are kept."""
        self._dimensions = dimensions
        self._means = self._metric.whiten(means - means.mean(axis=0))  # M
        self._among_trials = (self._means @ self._means.T).astype(float)  # M M'
        self._changes_by_trials = (self._changes @ self._means.T).astype(float)  # U M'

    def teach(self, changes: Floats) -> None:
        """Take in the (n_taught, n_features) changes of everyday stretches, which stay for the whole session."""
        for row, change in enumerate(changes):
            self._put(row, change)

    def add(self, change: Floats) -> None:
        """Take in one (n_features,) change of this session, in place of the oldest if there is no room."""
        self._put(self._n_taught + self._n_added % _MOST_CHANGES, change)
        self._n_added += 1

    def _put(self, row: int, change: Floats) -> None:
        whitened = self._changes[row] = self._metric.whiten(change)
        self._among_changes[row] = self._among_changes[:, row] = self._changes @ whitened
        self._changes_by_trials[row] = self._means @ whitened

    def weights(self, uses_today: bool = True) -> Floats:
        """The (n_dimensions, n_features) weights, under which a new trial rises by about 1 for a rating point."""
        count = self._n_taught + min(self._n_added, _MOST_CHANGES) if uses_today else 0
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
    means = _points_with(centring @ kernel[np.ix_(rated.rows, rated.rows)] @ centring)
    ridge = solve(means, np.eye(n_trials), rated.sitting)
    hat = BETWEEN_TRIALS * means @ ridge.solution  # turns the trials' ratings into their fitted values
    contrasts = centring @ rated.ratings
    residuals = contrasts - hat @ contrasts

    # The regression fits its own trials too well. Where a trial would lie if left out follows in closed form.
    has_others = centring.diagonal() > 1e-9
    from_others = contrasts[has_others] / centring.diagonal()[has_others]  # each rating less the mean of the others
    unseen = from_others - residuals[has_others] / (centring - hat).diagonal()[has_others]
    unseen_slope = unseen @ from_others / (from_others @ from_others)
    seen_slope = contrasts @ hat @ contrasts / (contrasts @ contrasts)
    slope = max(expected_separation(unseen_slope, seen_slope, n_trials), 1e-12)

    # A ridge regression's weights are the sum of its examples, each times its residual, over the penalty.
    coefficients = np.zeros(len(kernel))
    coefficients[rated.rows] = residuals * BETWEEN_TRIALS / n_trials / slope
    return coefficients


def _points_with(inner_products: Floats) -> Floats:
    """Any (n, n) points, one to a row, that have these inner products."""
    squares, directions = np.linalg.eigh(inner_products)
    return np.asarray(directions * np.sqrt(np.maximum(squares, 0)))
