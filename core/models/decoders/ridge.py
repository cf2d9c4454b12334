"""The direction in which a rating rises, learned by ridge regression, and where unseen windows fall along it.

Every window has its trial's target, and every trial counts alike. With C the covariance of the windows, M the
(n_trials, n_axes) trial means less the mean of their sitting, and y the trials' targets, the weights are

    w = (C + RIDGE I)^-1 M' y / n_trials

All but y is free of the ratings. It is solved once, and then serves every dimension and every permutation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr

from core.arrays import Bools, Floats, Ints, centred_within
from core.models.encoded_trials import EncodedTrials, trial_means

RIDGE = 0.005  # the penalty, as a share of the total variance, which is 1
BETWEEN_TRIALS = 3.0  # the weight in C of how trials differ, which averaging over time does not remove
_COMPONENTS = 192  # leading principal components in which the regression is solved, besides the trial means
_SPARE_AXES = 8  # that the range finder follows beyond those wanted, to find the last of them well
_POWER_STEPS = 2  # of the range finder, after its first pass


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
    return axes, vectors @ axes


@dataclass(frozen=True)
class Ridge:
    """A ridge fit for any ratings at once: the weights are `solution @ targets`, about `centre`."""

    centre: Floats  # (n_axes,) the mean training trial
    solution: Floats  # (n_axes, n_trials): (C + RIDGE I)^-1 M' / n_trials
    sitting: Ints  # (n_trials,)

    def weights(self, ratings: Floats) -> Floats:
        """Give the (n_axes,) weights along which the training trials' ratings rise."""
        return np.asarray(self.solution @ _targets(ratings, self.sitting))

    def scores(self, points: Floats, ratings: Floats) -> Floats:
        """Place (n_points, n_axes) along those weights, with the mean training trial at zero."""
        return np.asarray((points - self.centre) @ self.weights(ratings))


class RidgeFits:
    """The ridge fits of one set of trials, whole and without each fold, as far as they are free of the ratings.

    Its methods take the (n_trials,) ratings.
    """

    def __init__(self, examples: EncodedTrials) -> None:
        self._trial = examples.trial
        self._trial_fold = examples.fold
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
        """Give the (n_vectors, n_trials) weight of each trial's target in each vector's score."""
        return np.asarray((vectors @ self.axes - self.whole.centre) @ self.whole.solution)

    def direction(self, ratings: Floats) -> tuple[Floats, float]:
        """Give the direction in which the rating rises, as (n_features,) weights and an offset.

        The offset puts the mean training trial at zero.
        """
        weights = self.whole.weights(ratings)
        return self.axes @ weights, -float(self.whole.centre @ weights)

    def seen_scores(self, ratings: Floats) -> Floats:
        """Place each window along the direction: (n_windows,)."""
        return self.whole.scores(self._points, ratings)

    def unseen_scores(self, ratings: Floats) -> Floats:
        """Place each window along the direction that was fitted without its trial's fold: (n_windows,).

        Scores are taken about the training mean and not the midpoint of the classes. The training mean's noise is
        independent of the weights', so leaving a trial out does not push it toward the other class.
        """
        scores = np.zeros(len(self._trial))
        for fold, ridge in enumerate(self._without_fold):
            rows = self._window_fold == fold
            scores[rows] = ridge.scores(self._points[rows], ratings[self._trial_fold != fold])
        return scores

    def unseen_influence(self) -> Floats:
        """Give the (n_trials, n_trials) weight of each trial's target in the mean score of each trial left out."""
        influence = np.zeros((len(self._means), len(self._means)))
        for fold, ridge in enumerate(self._without_fold):
            left_out = self._trial_fold == fold
            influence[np.ix_(left_out, ~left_out)] = (self._means[left_out] - ridge.centre) @ ridge.solution
        return influence

    def _solve(self, kept: Bools, scatter: Floats) -> Ridge:
        """Solve the module's equation for the `kept` trials, whose scatter is given."""
        n_trials = kept.sum()
        means = self._means[kept]
        centre = means.mean(axis=0)
        within = (scatter - means.T @ means) / n_trials
        between = (means - centre).T @ (means - centre) / n_trials
        covariance = within + BETWEEN_TRIALS * between  # C
        factor = cho_factor(covariance + RIDGE * np.eye(len(centre)), check_finite=False)
        sitting = self._sitting[kept]
        solution = cho_solve(factor, centred_within(means.T, sitting) / n_trials, check_finite=False)
        return Ridge(centre, solution, sitting)

    @cached_property
    def _without_fold(self) -> list[Ridge]:
        """For each fold, the fit on all the others. Empty if there is only one."""
        if len(self._fold_scatters) < 2:
            return []
        return [
            self._solve(self._trial_fold != fold, self._scatter - fold_scatter)
            for fold, fold_scatter in enumerate(self._fold_scatters)
        ]


def _targets(ratings: Floats, sitting: Ints) -> Floats:
    """The targets y under which the weights follow the change for one rating point, however the ratings spread."""
    contrasts = centred_within(ratings, sitting)
    return np.asarray(contrasts / max(contrasts.var(), 1e-9))
