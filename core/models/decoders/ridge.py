"""The direction in which a rating rises, learned by ridge regression, and where unseen windows fall along it.

Every window has its trial's target, and every trial counts alike. With C the covariance of the windows, M the
(n_trials, n_axes) trial means less their centre, and y the trials' targets, the weights are

    w = (C + RIDGE I)^-1 M' y / n_trials

All but y is free of the ratings. It is solved once, and then serves every dimension and every permutation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr

from core.arrays import Bools, Floats
from core.models.encoded_trials import EncodedTrials, trial_means

RIDGE = 0.007  # the penalty, as a share of the total variance, which is 1
_COMPONENTS = 192  # leading principal components in which the regression is solved, besides the trial means
_SPARE_AXES = 8  # that the range finder follows beyond those wanted, to find the last of them well
_POWER_STEPS = 2  # of the range finder, after its first pass
_PRIOR_TRIALS = 3.0  # the weight, in trials of each class, of the expectation below
_PRIOR_SEPARATION = 0.4  # new trials lie about this far apart, as a share of how far the training trials do
_LEAST_SEPARATION = 0.1  # the same share, below which the classes are never put


def principal_axes(vectors: Floats, count: int) -> Floats:
    """Estimate the leading principal axes of (n_vectors, n_features), by a seeded randomised range finder.

    Returns (n_features, at most count), the axis of most variance first.
    """
    n_vectors, n_features = vectors.shape
    count = min(count, n_vectors, n_features)
    mean = vectors.mean(axis=0)

    def centred_scores(axes: Floats) -> Floats:
        return np.asarray(vectors @ axes - mean @ axes)  # without a centred copy of the vectors

    # Random axes turn toward the leading components each time that they are multiplied by the covariance.
    n_followed = min(count + _SPARE_AXES, n_features)
    axes = np.random.default_rng(0).normal(size=(n_features, n_followed)).astype(np.float32)
    for _ in range(1 + _POWER_STEPS):
        axes = qr(vectors.T @ centred_scores(axes), mode="economic", check_finite=False)[0]

    # Within their span, the components are found exactly.
    scores = centred_scores(axes)
    _, rotation = np.linalg.eigh(scores.T @ scores)  # by rising variance
    return np.asarray(axes @ rotation[:, ::-1][:, :count])


def _basis(examples: EncodedTrials) -> tuple[Floats, Floats]:
    """A small space that holds almost all of any ridge solution.

    Returns its axes, (n_features, n_axes), and the coordinates on them, (n_all_windows, n_axes). Beyond the leading
    components the penalty outweighs the variance, and there the solution is a sum of trial means.
    """
    vectors = examples.all_vectors
    n_features = vectors.shape[1]
    means = trial_means(vectors, examples.all_trials)
    if _COMPONENTS + len(means) >= n_features:
        return np.eye(n_features, dtype=np.float32), vectors
    spanning = np.column_stack([principal_axes(vectors, _COMPONENTS), means.T])
    axes = qr(spanning, mode="economic")[0]
    return axes, vectors @ axes


@dataclass(frozen=True)
class Ridge:
    """A ridge fit for any ratings at once: the weights are `solution @ targets`, about `centre`."""

    centre: Floats  # (n_axes,) the mean training trial
    solution: Floats  # (n_axes, n_trials): (C + RIDGE I)^-1 M' / n_trials

    def weights(self, high: Bools) -> Floats:
        """Give the (n_axes,) weights that tell the high training trials from the low."""
        return np.asarray(self.solution @ _contrast(high))

    def scores(self, points: Floats, high: Bools) -> Floats:
        """Place (n_points, n_axes) along those weights, with the mean training trial at zero."""
        return np.asarray((points - self.centre) @ self.weights(high))


class RidgeFits:
    """The ridge fits of one set of trials, whole and without each fold, as far as they are free of the ratings.

    Its methods take the ratings as `high`, the (n_trials,) class of each trial.
    """

    def __init__(self, examples: EncodedTrials) -> None:
        self._trial = examples.trial
        self._trial_fold = examples.fold
        self._window_fold = examples.fold[examples.trial]
        self.axes, coordinates = examples.common("basis", lambda: _basis(examples))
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
        return examples.own("metric", lambda: cls(examples))

    def influence(self, vectors: Floats) -> Floats:
        """Give the (n_vectors, n_trials) weight of each trial's target in each vector's score."""
        return np.asarray((vectors @ self.axes - self.whole.centre) @ self.whole.solution)

    def direction(self, high: Bools) -> tuple[Floats, float]:
        """Give the direction in which the rating rises, as (n_features,) weights and an offset.

        The offset puts the mean training trial at zero.
        """
        weights = self.whole.weights(high)
        return self.axes @ weights, -float(self.whole.centre @ weights)

    def unseen_scores(self, high: Bools) -> Floats:
        """Estimate where each window would fall along the direction had its trial not been trained on: (n_windows,).

        Scores are taken about the training mean and not the midpoint of the classes. The training mean's noise is
        independent of the weights', so leaving a trial out does not push it toward the other class.
        """
        left_out = np.zeros(len(self._trial))
        for fold, ridge in enumerate(self._without_fold):
            rows = self._window_fold == fold
            left_out[rows] = ridge.scores(self._points[rows], high[self._trial_fold != fold])
        seen = self.whole.scores(self._points, high)

        n_low_folds = len(np.unique(self._trial_fold[~high]))
        n_high_folds = len(np.unique(self._trial_fold[high]))
        if min(n_low_folds, n_high_folds) < 2:
            return np.asarray(_PRIOR_SEPARATION * seen)  # a class that lies in one fold cannot be left out
        return self._steadied(left_out, seen, high)

    def _steadied(self, left_out: Floats, seen: Floats, high: Bools) -> Floats:
        """Shift each class of the left-out scores toward the mean that the seen scores lead one to expect.

        A class mean from a handful of trials is noisy, and may even lie on the wrong side.
        """
        # Each of these is a pair: low, high.
        n_trials = np.array([(~high).sum(), high.sum()])
        measured = self._class_means(left_out, high)
        trained = self._class_means(seen, high)
        steadied = (n_trials * measured + _PRIOR_TRIALS * _PRIOR_SEPARATION * trained) / (n_trials + _PRIOR_TRIALS)
        if np.diff(steadied) < _LEAST_SEPARATION * np.diff(trained):
            steadied = _LEAST_SEPARATION * trained
        shifts = steadied - measured

        window_class = high[self._trial].astype(int)
        return np.asarray(left_out + shifts[window_class])

    def _class_means(self, scores: Floats, high: Bools) -> Floats:
        """The mean score of the low trials and that of the high trials, from (n_windows,) scores."""
        means = trial_means(scores, self._trial)
        return np.array([means[~high].mean(), means[high].mean()])

    def _solve(self, kept: Bools, scatter: Floats) -> Ridge:
        """Solve the module's equation for the `kept` trials, whose scatter is given."""
        n_trials = kept.sum()
        means = self._means[kept]
        centre = means.mean(axis=0)
        covariance = scatter / n_trials - np.outer(centre, centre)  # C
        factor = cho_factor(covariance + RIDGE * np.eye(len(centre)), check_finite=False)
        solution = cho_solve(factor, (means - centre).T / n_trials, check_finite=False)
        return Ridge(centre, solution)

    @cached_property
    def _without_fold(self) -> list[Ridge]:
        """For each fold, the fit on all the others. Empty if there is only one."""
        if len(self._fold_scatters) < 2:
            return []
        return [
            self._solve(self._trial_fold != fold, self._scatter - fold_scatter)
            for fold, fold_scatter in enumerate(self._fold_scatters)
        ]


def _contrast(high: Bools) -> Floats:
    """The targets y under which the weights follow the difference of class means, whatever the class sizes."""
    share = high.mean()
    return np.asarray((high - share) / max(share * (1 - share), 1e-9))
