"""A probabilistic nearest-neighbour hypergraph that new windows join without a rebuild (Liang 2019, 3.6).

Each vertex is the centroid of one hyperedge in each space. A hyperedge's weight and its degree are both the sum of
its memberships, so they cancel in Zhou's Theta = Dv^-1/2 H W De^-1 H' Dv^-1/2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, eigsh

from core.arrays import Floats, Ints
from core.models.neighbours import nearest

_FARTHEST = 30.0  # in units of scale; keeps exp(-distance) from underflowing for an outlier
_DENSE_VERTICES = 200
_BATCH = 16  # new vertices at a time, whose distances then stay in the cache


@dataclass(frozen=True)
class Space:
    """The vertices as one encoder sees them."""

    points: Floats  # (n_vertices, n_dimensions), in units of the mean distance within a hyperedge
    scale: float  # that unit
    reach: Floats  # (n_vertices,) distance to the farthest member of each hyperedge

    @cached_property
    def _columns(self) -> Floats:
        points = self.points.astype(float)
        return np.vstack(
            [-2 / self.scale * points.T, (points**2).sum(axis=1), np.full(points.shape[::-1], self.scale**-2)]
        )

    def squared_distances(self, points: Floats, out: Floats) -> None:
        """From (n_new, n_dimensions) points to the vertices, as one product."""
        np.matmul(np.concatenate([points, np.ones((len(points), 1)), points * points], axis=1), self._columns, out=out)


@dataclass(frozen=True)
class Field:
    """Values on the vertices, made ready to be read at new ones."""

    at_vertices: Floats  # (n_vertices, n_values): f / sqrt(degree)
    at_edges: Floats  # (n_spaces, n_vertices, n_values): H' of the above

    @cached_property
    def vertex_rows(self) -> Floats:
        """With a last column of ones, which sums to a new vertex's degree."""
        return np.column_stack([self.at_vertices, np.ones(len(self.at_vertices))])


@dataclass(frozen=True)
class Hypergraph:
    """What placing a window needs. The incidence matrix is needed only while solving, and is in `Laplacian`."""

    spaces: tuple[Space, ...]
    n_neighbours: int
    edge_weights: Floats  # (n_spaces, n_vertices)

    def place(self, points: Sequence[Floats], field: Field) -> tuple[Floats, Ints]:
        """Row x of Theta applied to a field, divided by sqrt(degree of x), and x's neighbours, for each new x."""
        if len(points[0]) > _BATCH:
            parts = [
                self.place([space[start : start + _BATCH] for space in points], field)
                for start in range(0, len(points[0]), _BATCH)
            ]
            return np.concatenate([values for values, _ in parts]), np.concatenate([own for _, own in parts])
        n_spaces, n_vertices = self.edge_weights.shape
        squares = np.empty((len(points[0]), n_spaces, n_vertices))
        for index, space in enumerate(self.spaces):
            space.squared_distances(points[index], squares[:, index])
        # Its own hyperedge in each space has its nearest vertices...
        own = squares.argpartition(self.n_neighbours - 1)[..., : self.n_neighbours]
        flat = own + np.arange(0, squares.size, n_vertices).reshape(-1, n_spaces, 1)
        closeness, own = _membership(squares.take(flat)).reshape(len(own), 1, -1), own.reshape(len(own), -1)
        totals = (closeness @ field.vertex_rows.take(own, axis=0))[:, 0]
        # ...and it joins each hyperedge whose reach it falls in.
        joined = np.flatnonzero(squares <= self._reach)
        new, edge = np.divmod(joined, n_spaces * n_vertices)
        terms = np.column_stack(
            [field.at_edges.reshape(n_spaces * n_vertices, -1).take(edge, axis=0), self.edge_weights.take(edge)]
        )
        totals += (new == np.arange(len(own))[:, None]) * _membership(squares.take(joined)) @ terms
        return totals[:, :-1] / (1 + totals[:, -1:]), own

    @cached_property
    def _reach(self) -> Floats:
        return np.array([space.reach.astype(float) ** 2 for space in self.spaces])


def _membership(squares: Floats) -> Floats:
    return np.asarray(np.exp(-np.sqrt(np.minimum(abs(squares), _FARTHEST**2))))


@dataclass(frozen=True)
class Laplacian:
    """Zhou's normalised Laplacian, I - Theta, of a hypergraph."""

    graph: Hypergraph
    incidence: sparse.csr_array  # (n_vertices, n_spaces * n_vertices)

    @classmethod
    def build(cls, spaces: Sequence[Floats], trial: Ints, n_neighbours: int) -> Self:
        """Neighbours come from other trials: a window's own would always be nearest, and a live window has none."""
        n_vertices = len(trial)
        groups = trial if trial.any() else np.arange(n_vertices)
        count = max(1, min(n_neighbours, n_vertices - int(np.bincount(groups).max())))
        built, blocks = [], []
        for points in spaces:
            members, distances = nearest(points, groups, count)
            scale = max(float(distances.mean()), 1e-9)
            distances = np.column_stack([np.zeros(n_vertices), distances / scale])
            members = np.column_stack([np.arange(n_vertices), members])
            entries = (
                np.exp(-np.minimum(distances, _FARTHEST)).ravel(),
                members.ravel(),
                np.arange(n_vertices + 1) * (count + 1),
            )
            blocks.append(sparse.csr_array(entries, shape=(n_vertices, n_vertices)))
            built.append(Space((points / scale).astype(np.float32), scale, distances[:, -1].astype(np.float32)))
        incidence = sparse.vstack(blocks).T.tocsr()
        return cls(Hypergraph(tuple(built), count, incidence.sum(axis=0).reshape(len(built), -1)), incidence)

    @cached_property
    def root_degrees(self) -> Floats:
        return np.asarray(np.sqrt(self.incidence @ self.graph.edge_weights.ravel()))

    @cached_property
    def _factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        half = (sparse.diags_array(1 / self.root_degrees) @ self.incidence).tocsr()
        return half, half.T.tocsr()

    def theta(self, values: Floats) -> Floats:
        half, transposed = self._factors
        return np.asarray(half @ (transposed @ values))

    def propagate(self, seeds: Floats, alpha: float) -> Floats:
        """(I - alpha Theta)^-1 of each column of (n_vertices, n_values)."""
        system = LinearOperator((len(seeds),) * 2, lambda values: values - alpha * self.theta(values), dtype=float)
        return np.column_stack([cg(system, column, rtol=1e-6)[0] for column in seeds.T])

    def embed(self, count: int) -> tuple[Floats, Floats]:
        """Theta's largest eigenvalues and their vectors, without the trivial one.

        Only sqrt(degree) is removed. The other eigenvalues of 1 in a disconnected hypergraph are its best cuts.
        """
        trivial = self.root_degrees / np.linalg.norm(self.root_degrees)
        size = len(trivial)
        if size <= max(_DENSE_VERTICES, count + 1):
            values, vectors = np.linalg.eigh(self.theta(np.eye(size)) - np.outer(trivial, trivial))
        else:
            operator = LinearOperator((size, size), lambda x: self.theta(x) - trivial * (trivial @ x), dtype=float)
            start = np.random.default_rng(0).normal(size=size)
            values, vectors = eigsh(operator, count, which="LA", v0=start, tol=1e-5, ncv=max(40, 2 * count + 1))
        return values[: -count - 1 : -1], vectors[:, : -count - 1 : -1]

    def field(self, values: Floats) -> Field:
        at_vertices = values / self.root_degrees[:, None]
        return Field(at_vertices, (self.incidence.T @ at_vertices).reshape(len(self.graph.spaces), *values.shape))


class GraphLaplacian(Laplacian):
    """Of the simple graph that joins each centroid to each of its neighbours."""

    @classmethod
    def build(cls, spaces: Sequence[Floats], trial: Ints, n_neighbours: int) -> Self:
        built = Laplacian.build(spaces, trial, n_neighbours)
        own = sparse.hstack([sparse.eye_array(len(trial))] * len(spaces))
        directed = (built.incidence - own) @ own.T
        # `incidence` is the adjacency matrix here, and a joined "hyperedge" is one vertex of weight 1.
        return cls(
            replace(built.graph, edge_weights=np.ones_like(built.graph.edge_weights)), (directed + directed.T).tocsr()
        )

    @cached_property
    def root_degrees(self) -> Floats:
        return np.asarray(np.sqrt(self.incidence.sum(axis=1)))

    def theta(self, values: Floats) -> Floats:
        roots = self.root_degrees.reshape(-1, *[1] * (values.ndim - 1))
        return np.asarray(self.incidence @ (values / roots) / roots)

    def field(self, values: Floats) -> Field:
        at_vertices = values / self.root_degrees[:, None]
        return Field(at_vertices, np.stack([at_vertices] * len(self.graph.spaces)))
