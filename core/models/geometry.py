"""Points in a space: their distances, nearest neighbours, clusters and principal components."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats, Ints, thinned

_TREE_DIMENSIONS = 8  # beyond this a tree visits nearly every point anyway
_BLOCK = 512  # rows of the distance matrix at a time

VARIANCE_KEPT = 0.95  # share of the total, as in Liang 2019
_MOST_POINTS = 2000  # from which principal components are estimated


def squared_distances(rows: Floats, columns: Floats) -> Floats:
    """Compute the (n_rows, n_columns) squared Euclidean distances between two sets of points, a point to a row."""
    squares = np.vecdot(rows, rows)[:, None] + np.vecdot(columns, columns) - 2 * rows @ columns.T
    return np.asarray(np.maximum(squares, 0, out=squares))  # rounding can take a small one below zero


def nearest(points: Floats, groups: Ints, count: int) -> tuple[Ints, Floats]:
    """Find the `count` nearest points outside each point's own group.

    Returns their indices and distances, each (n_points, count), nearest first.
    """
    if points.shape[1] > _TREE_DIMENSIONS:
        return _by_products(points, groups, count)
    return _by_tree(points, groups, count)


def _by_tree(points: Floats, groups: Ints, count: int) -> tuple[Ints, Floats]:
    """Search a k-d tree. It knows no groups, so ask it for spare neighbours, and for more where too few are left."""
    from scipy.spatial import KDTree  # slow to load, and monitoring does not need it

    n_points = len(points)
    tree = KDTree(points, leafsize=24, compact_nodes=False, balanced_tree=False)
    indices = np.empty((n_points, count), int)
    distances = np.empty((n_points, count))
    pending = tree.indices  # in this order, each search meets the nodes of the last
    n_asked = count + count // 4 + 1
    while len(pending):
        n_asked = min(n_asked, n_points)
        found_distances, found = tree.query(points[pending], n_asked)  # each (n_pending, n_asked)
        in_own_group = groups[found] == groups[pending, None]
        chosen = np.argsort(in_own_group, axis=1, kind="stable")[:, :count]  # other groups first, still by distance
        indices[pending] = np.take_along_axis(found, chosen, 1)
        distances[pending] = np.take_along_axis(found_distances, chosen, 1)
        has_too_few = n_asked - in_own_group.sum(axis=1) < count
        pending = pending[has_too_few & (n_asked < n_points)]
        n_asked *= 2
    return indices, distances


def _by_products(points: Floats, groups: Ints, count: int) -> tuple[Ints, Floats]:
    """Search all distances, computed as matrix products for a block of points at a time."""
    n_points = len(points)
    indices = np.empty((n_points, count), int)
    distances = np.empty((n_points, count))
    for start in range(0, n_points, _BLOCK):
        rows = slice(start, start + _BLOCK)
        squares = squared_distances(points[rows], points)
        squares[groups[rows, None] == groups] = np.inf
        found = np.argpartition(squares, count - 1, axis=1)[:, :count]
        squares = np.take_along_axis(squares, found, 1)
        order = np.argsort(squares, axis=1)
        indices[rows] = np.take_along_axis(found, order, 1)
        distances[rows] = np.sqrt(np.take_along_axis(squares, order, 1))
    return indices, distances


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
