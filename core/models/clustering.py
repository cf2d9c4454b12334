"""K-means and principal components, as arrays that a profile can hold."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats, Ints, thinned
from core.models.neighbours import squared_distances

VARIANCE_KEPT = 0.95
_MOST_POINTS = 2000


def k_means(points: Floats, count: int) -> Floats:
    """The centres."""
    from sklearn.cluster import KMeans  # a second to load, and only calibration needs it

    count = min(count, len(np.unique(points, axis=0)))
    return np.asarray(KMeans(count, n_init=5, random_state=0).fit(points).cluster_centers_)


def closest(points: Floats, centres: Floats) -> Ints:
    return np.asarray(squared_distances(points, centres).argmin(axis=1))


def n_kept(variances: Floats) -> int:
    """How many of these falling variances hold VARIANCE_KEPT of their sum."""
    return min(len(variances), int(np.searchsorted(np.cumsum(variances), VARIANCE_KEPT * variances.sum())) + 1)


@dataclass(frozen=True)
class Components:
    mean: Floats
    axes: Floats  # (n_features, n_components)

    @classmethod
    def fit(cls, points: Floats) -> Self:
        sample = thinned(points, _MOST_POINTS)
        _, sizes, axes = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)
        return cls(sample.mean(axis=0), np.ascontiguousarray(axes[: n_kept(sizes**2)].T))

    def apply(self, points: Floats) -> Floats:
        return np.asarray((points - self.mean) @ self.axes)
