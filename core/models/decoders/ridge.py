"""The direction in which a rating rises, learned by ridge regression, and where unseen windows fall along it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr

from core.arrays import Bools, Floats
from core.models.encoded_trials import EncodedTrials, trial_means

RIDGE = 0.007  # as a share of the total variance, which is 1
_COMPONENTS = 192
_PRIOR_TRIALS = 3.0  # the weight, in trials of each class, of the expectation below
_PRIOR_SEPARATION = 0.4  # new trials lie about this far apart, as a share of how far the training trials do
_LEAST_SEPARATION = 0.1


def principal_axes(vectors: Floats, count: int) -> Floats:
    """(n_features, at most count), by a seeded range finder with two power steps."""
    mean = vectors.mean(axis=0)
    count = min(count, *vectors.shape)
    axes = np.random.default_rng(0).normal(size=(vectors.shape[1], min(count + 8, vectors.shape[1]))).astype(np.float32)
    for _ in range(3):
        scores = vectors @ axes - mean @ axes
        axes = qr(vectors.T @ scores, mode="economic", check_finite=False)[0]
    scores = vectors @ axes - mean @ axes
    return np.asarray(axes @ np.linalg.eigh(scores.T @ scores)[1][:, : -count - 1 : -1])


def _basis(examples: EncodedTrials) -> tuple[Floats, Floats]:
    """Axes and coordinates of a small space that holds almost all of any ridge solution.

    Beyond the leading components the penalty outweighs the variance, and there the solution is a sum of trial means.
    """
    vectors = examples.all_vectors
    means = trial_means(vectors, examples.all_trials)
    if _COMPONENTS + len(means) >= vectors.shape[1]:
        return np.eye(vectors.shape[1], dtype=np.float32), vectors
    axes = qr(np.column_stack([principal_axes(vectors, _COMPONENTS), means.T]), mode="economic")[0]
    return axes, vectors @ axes


@dataclass(frozen=True)
class Ridge:
    """A ridge fit for any ratings at once: the weights are `solution @ ratings`, about `centre`."""

    centre: Floats  # (n_axes,)
    solution: Floats  # (n_axes, n_trials)


class RidgeFits:
    """Everything about the ridge fits of one set of trials that does not depend on the ratings."""

    def __init__(self, examples: EncodedTrials) -> None:
        self._trial, self._fold = examples.trial, examples.fold
        self.axes, coordinates = examples.common("basis", lambda: _basis(examples))
        self._points = coordinates[examples.rows].astype(float)
        self._means = examples.trial_means(self._points)
        weighted = self._points / np.sqrt(examples.sizes)[examples.trial, None]  # every trial counts alike
        parts = (weighted[self._fold[self._trial] == fold] for fold in range(self._fold.max() + 1))
        self._scatters = [part.T @ part for part in parts]
        self._scatter = np.sum(self._scatters, axis=0)
        self.whole = self._solve(np.ones(len(self._fold), bool), self._scatter)

    @classmethod
    def of(cls, examples: EncodedTrials) -> "RidgeFits":
        return examples.own("metric", lambda: cls(examples))

    def _solve(self, kept: Bools, scatter: Floats) -> Ridge:
        centre = self._means[kept].mean(axis=0)
        covariance = scatter / kept.sum() - np.outer(centre, centre) + RIDGE * np.eye(len(centre))
        factor = cho_factor(covariance, check_finite=False)
        return Ridge(centre, cho_solve(factor, (self._means[kept] - centre).T / kept.sum(), check_finite=False))

    @cached_property
    def _without_fold(self) -> list[Ridge]:
        if len(self._scatters) < 2:
            return []
        return [self._solve(self._fold != fold, self._scatter - own) for fold, own in enumerate(self._scatters)]

    def influence(self, vectors: Floats) -> Floats:
        return np.asarray((vectors @ self.axes - self.whole.centre) @ self.whole.solution)

    def direction(self, high: Bools) -> tuple[Floats, float]:
        """Weights on the features, and the offset that puts the mean training trial at zero."""
        weights = self.whole.solution @ _contrast(high)
        return self.axes @ weights, -float(self.whole.centre @ weights)

    def unseen_scores(self, high: Bools) -> Floats:
        """Where each window would fall had its trial not been trained on.

        Scores are taken about the training mean and not the midpoint of the classes. The training mean's noise is
        independent of the weights', so leaving a trial out does not push it toward the other class.
        """
        scores, high_window = np.zeros(len(self._trial)), high[self._trial]
        for fold, ridge in enumerate(self._without_fold):
            rows = self._fold[self._trial] == fold
            scores[rows] = (self._points[rows] - ridge.centre) @ (ridge.solution @ _contrast(high[self._fold != fold]))
        seen = (self._points - self.whole.centre) @ (self.whole.solution @ _contrast(high))
        if min(len(np.unique(self._fold[side])) for side in (high, ~high)) < 2:
            return np.asarray(_PRIOR_SEPARATION * seen)  # a class that lies in one fold cannot be left out

        # A class mean from a handful of trials is noisy, and may even lie on the wrong side: steady it.
        counts = np.array([(~high).sum(), high.sum()])
        measured, trained = (
            np.array([means[~high].mean(), means[high].mean()])
            for means in (trial_means(scores, self._trial), trial_means(seen, self._trial))
        )
        steadied = (counts * measured + _PRIOR_TRIALS * _PRIOR_SEPARATION * trained) / (counts + _PRIOR_TRIALS)
        if np.diff(steadied) < _LEAST_SEPARATION * np.diff(trained):
            steadied = _LEAST_SEPARATION * trained
        return np.asarray(scores + (steadied - measured)[high_window.astype(int)])


def _contrast(high: Bools) -> Floats:
    """Targets under which the weights follow the difference of class means, whatever the class sizes."""
    share = high.mean()
    return np.asarray((high - share) / max(share * (1 - share), 1e-9))
