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
from core.neighbours import nearest

_FARTHEST = 30.0  # in units of scale; keeps exp(-distance) from underflowing for an outlier
_DENSE_VERTICES = 200


@dataclass(frozen=True)
class Space:
    """The vertices as one encoder sees them."""

    points: Floats  # (n_vertices, n_dimensions), in units of the mean distance within a hyperedge
    scale: float  # that unit
    reach: Floats  # (n_vertices,) distance to the farthest member of each hyperedge

    @cached_property
    def _columns(self) -> tuple[Floats, Floats, Floats]:
        points = self.points.astype(float)
        return np.ascontiguousarray(-2 * points.T), (points**2).sum(axis=1), self.reach.astype(float) ** 2

    def join(self, point: Floats, count: int) -> tuple[Ints, Floats, Ints, Floats]:
        """A new vertex's own hyperedge, and those whose reach it falls in: indices and memberships of each."""
        doubled, norms, reach = self._columns
        point = point / self.scale
        squares = point @ doubled + norms + point @ point
        own = squares.argpartition(count - 1)[:count]
        joined = (squares <= reach).nonzero()[0]
        memberships = np.exp(-np.sqrt(squares[np.concatenate([own, joined])].clip(0, _FARTHEST**2)))
        return own, memberships[:count], joined, memberships[count:]


@dataclass(frozen=True)
class Field:
    """Values on the vertices, made ready to be read at new ones."""

    at_vertices: Floats  # (n_vertices, n_values): f / sqrt(degree)
    at_edges: Floats  # (n_spaces, n_vertices, n_values): H' of the above


@dataclass(frozen=True)
class Hypergraph:
    """What placing a window needs. The incidence matrix is needed only while solving, and is in `Laplacian`."""

    spaces: tuple[Space, ...]
    n_neighbours: int
    edge_weights: Floats  # (n_spaces, n_vertices)

    def place(self, points: Sequence[Floats], field: Field) -> tuple[Floats, Ints]:
        """Row x of Theta applied to a field, divided by sqrt(degree of x), and x's neighbours, for each new x."""
        n_new = len(points[0])
        totals, degrees = np.zeros((n_new, field.at_vertices.shape[1])), np.zeros(n_new)
        neighbours = np.empty((n_new, len(self.spaces), self.n_neighbours), int)
        for index, space in enumerate(self.spaces):
            at_edges, weights = field.at_edges[index], self.edge_weights[index]
            for row, point in enumerate(points[index]):
                own, closeness, joined, memberships = space.join(point, self.n_neighbours)
                totals[row] += closeness @ field.at_vertices[own] + memberships @ at_edges[joined]
                degrees[row] += 1 + closeness.sum() + memberships @ weights[joined]
                neighbours[row, index] = own
        return totals / degrees[:, None], neighbours.reshape(n_new, -1)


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
