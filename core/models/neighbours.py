"""Nearest neighbours from other groups."""

import numpy as np
from scipy.spatial import KDTree

from core.arrays import Floats, Ints

_TREE_DIMENSIONS = 8  # beyond this a tree visits nearly every point anyway
_BLOCK = 512  # rows of the distance matrix at a time


def squared_distances(rows: Floats, columns: Floats) -> Floats:
    squares = (rows**2).sum(axis=1)[:, None] + (columns**2).sum(axis=1) - 2 * rows @ columns.T
    return np.asarray(np.maximum(squares, 0, out=squares))


def nearest(points: Floats, groups: Ints, count: int) -> tuple[Ints, Floats]:
    """Indices and distances, each (n_points, count), of the nearest points outside each point's own group."""
    if points.shape[1] > _TREE_DIMENSIONS:
        return _by_products(points, groups, count)
    tree = KDTree(points)
    indices, distances = np.empty((len(points), count), int), np.empty((len(points), count))
    rows, asked = np.arange(len(points)), count + count // 2 + 1
    while len(rows):
        asked = min(asked, len(points))
        found_distances, found = tree.query(points[rows], asked)
        own = groups[found] == groups[rows, None]
        first = np.argsort(own, axis=1, kind="stable")[:, :count]
        indices[rows], distances[rows] = (
            np.take_along_axis(found, first, 1),
            np.take_along_axis(found_distances, first, 1),
        )
        rows = rows[(asked - own.sum(axis=1) < count) & (asked < len(points))]
        asked *= 2
    return indices, distances


def _by_products(points: Floats, groups: Ints, count: int) -> tuple[Ints, Floats]:
    indices, distances = np.empty((len(points), count), int), np.empty((len(points), count))
    for start in range(0, len(points), _BLOCK):
        rows = slice(start, start + _BLOCK)
        squares = squared_distances(points[rows], points)
        squares[groups[rows, None] == groups] = np.inf
        found = np.argpartition(squares, count - 1, axis=1)[:, :count]
        squares = np.take_along_axis(squares, found, 1)
        order = np.argsort(squares, axis=1)
        indices[rows], distances[rows] = (
            np.take_along_axis(found, order, 1),
            np.sqrt(np.take_along_axis(squares, order, 1)),
        )
    return indices, distances
