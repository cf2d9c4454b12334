"""K-means and principal components, as arrays that a profile can hold."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats, Ints, thinned
from core.models.neighbours import squared_distances

VARIANCE_KEPT = 0.95  # share of the total, as in Liang 2019
_MOST_POINTS = 2000  # from which principal components are estimated


def k_means(points: Floats, count: int) -> Floats:
    """Find the (count, n_features) centres of clusters of points; fewer, if there are fewer distinct points."""
    from sklearn.cluster import KMeans  # a second to load, and only calibration needs it

    count = min(count, len(np.unique(points.astype(np.float32), axis=0)))
    return np.asarray(KMeans(count, n_init=5, random_state=0).fit(points).cluster_centers_)


def closest(points: Floats, centres: Floats) -> Ints:
    """Assign each point to a cluster: (n_points,) indices of the nearest centre."""
    return np.asarray(squared_distances(points, centres).argmin(axis=1))


def n_kept(variances: Floats) -> int:
    """Count the leading components that hold VARIANCE_KEPT of the total, from their variances in falling order."""
    last_needed = int(np.searchsorted(np.cumsum(variances), VARIANCE_KEPT * variances.sum()))
    return min(len(variances), last_needed + 1)


@dataclass(frozen=True)
class Components:
    """A projection on the principal components that hold VARIANCE_KEPT of the variance."""

    mean: Floats  # (n_features,)
    axes: Floats  # (n_features, n_components)

    @classmethod
    def fit(cls, points: Floats) -> Self:
        """Find the components of (n_points, n_features), from an even sample if there are many points."""
        sample = thinned(points, _MOST_POINTS)
        mean = sample.mean(axis=0)
        _, singular_values, axes = np.linalg.svd(sample - mean, full_matrices=False)
        kept_axes = axes[: n_kept(singular_values**2)]
        return cls(mean, np.ascontiguousarray(kept_axes.T))

    def apply(self, points: Floats) -> Floats:
        """Project (n_points, n_features) to (n_points, n_components)."""
        return np.asarray((points - self.mean) @ self.axes)
