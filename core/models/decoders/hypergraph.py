"""A probabilistic nearest-neighbour hypergraph that new windows join without a rebuild (Liang 2019, 3.6).

This is the structure alone. The decoder called `hypergraph` is in `propagation.py`.

A vertex is a calibration window, and a space is one encoder's view of the vertices. In each space, each vertex is the
centroid of one hyperedge, which holds it and its nearest neighbours. In the paper's symbols:

    H       incidence: a member belongs to a hyperedge by exp(-distance from its centroid) (Eqs. 19-21)
    W, De   the weight and the degree of each hyperedge
    Dv      the degree of each vertex: its memberships, each times that hyperedge's weight, summed
    Theta   Zhou's Dv^-1/2 H W De^-1 H' Dv^-1/2, which smooths values on the vertices
    Delta   the Laplacian, I - Theta (Eq. 23)

A hyperedge's weight and its degree are both the sum of its memberships, so they cancel: Theta = Dv^-1/2 H H' Dv^-1/2.

Calibration builds a `Laplacian`, solves for values on the vertices, and makes a `Field` of them. A profile keeps the
field and the `Hypergraph`, from which `placement.py` reads the field at a new window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, eigsh

from core.arrays import Floats, Ints
from core.models.geometry import nearest

FARTHEST = 30.0  # in units of scale; keeps exp(-distance) from underflowing for an outlier
_DENSE_VERTICES = 200  # up to so many, Theta is decomposed whole and not by iteration
_FEWEST_LANCZOS_VECTORS = 40  # that the iteration keeps


@dataclass(frozen=True)
class Space:
    """The vertices as one encoder sees them."""

    points: Floats  # (n_vertices, n_dimensions), in units of the mean distance within a hyperedge
    scale: float  # that unit
    reach: Floats  # (n_vertices,) distance to the farthest member of each hyperedge


@dataclass(frozen=True)
class Field:
    """Values f on the vertices, in the form from which a `Placer` reads them at new vertices."""

    at_vertices: Floats  # (n_vertices, n_values): Dv^-1/2 f
    at_edges: Floats  # (n_spaces, n_vertices, n_values): H' Dv^-1/2 f, each hyperedge's sum over its members


@dataclass(frozen=True)
class Hypergraph:
    """The part of a hypergraph that placing a new window needs.

    The incidence matrix is needed only while solving, and is in `Laplacian`.
    """

    spaces: tuple[Space, ...]
    n_neighbours: int  # members of a hyperedge, besides its centroid
    edge_weights: Floats  # (n_spaces, n_vertices): the diagonal of W


def _hyperedges(points: Floats, groups: Ints, n_neighbours: int) -> tuple[Space, sparse.csr_array]:
    """One space, and its part of H' (Eq. 21): (n_vertices, n_vertices), with a row for each hyperedge."""
    n_vertices = len(groups)
    neighbours, distances = nearest(points, groups, n_neighbours)
    scale = max(float(distances.mean()), 1e-9)

    # A hyperedge's first member is its centroid, at distance zero. Both are (n_vertices, 1 + n_neighbours).
    members = np.column_stack([np.arange(n_vertices), neighbours])
    distances = np.column_stack([np.zeros(n_vertices), distances / scale])
    memberships = np.exp(-np.minimum(distances, FARTHEST))  # Eq. 19
    row_starts = np.arange(n_vertices + 1) * (n_neighbours + 1)
    edges = sparse.csr_array((memberships.ravel(), members.ravel(), row_starts), shape=(n_vertices, n_vertices))

    reach = distances[:, -1].astype(np.float32)
    return Space((points / scale).astype(np.float32), scale, reach), edges


@dataclass(frozen=True)
class Laplacian:
    """Solves for values on a hypergraph's vertices with Zhou's normalised Laplacian, I - Theta (Eq. 23)."""

    graph: Hypergraph
    incidence: sparse.csr_array  # H: (n_vertices, n_spaces * n_vertices)

    @classmethod
    def build(cls, spaces: Sequence[Floats], trial: Ints, n_neighbours: int) -> Self:
        """Draw the hyperedges, from one (n_vertices, n_dimensions) array for each space and each vertex's trial.

        Neighbours come from other trials: a window's own would always be nearest, and a live window has none. There
        are fewer than `n_neighbours` if the other trials have too few windows.
        """
        n_vertices = len(trial)
        groups = trial if trial.any() else np.arange(n_vertices)  # with only one trial, any other window will do
        outside_largest_group = n_vertices - int(np.bincount(groups).max())
        n_neighbours = max(1, min(n_neighbours, outside_largest_group))

        scaled_spaces = []
        edge_blocks = []
        for points in spaces:
            space, edges = _hyperedges(points, groups, n_neighbours)
            scaled_spaces.append(space)
            edge_blocks.append(edges)
        incidence = sparse.vstack(edge_blocks).T.tocsr()
        edge_weights = incidence.sum(axis=0).reshape(len(scaled_spaces), -1)
        return cls(Hypergraph(tuple(scaled_spaces), n_neighbours, edge_weights), incidence)

    @cached_property
    def root_degrees(self) -> Floats:
        """The square root of each vertex's degree, which is the diagonal of Dv^1/2."""
        return np.asarray(np.sqrt(self.incidence @ self.graph.edge_weights.ravel()))

    @cached_property
    def _theta_factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Dv^-1/2 H and its transpose, whose product is Theta."""
        left = (sparse.diags_array(1 / self.root_degrees) @ self.incidence).tocsr()
        return left, left.T.tocsr()

    def theta(self, values: Floats) -> Floats:
        """Smooth (n_vertices,) or (n_vertices, n_values) once over the hyperedges: multiply by Theta."""
        left, right = self._theta_factors
        return np.asarray(left @ (right @ values))

    def propagate(self, seeds: Floats, alpha: float) -> Floats:
        """Spread each column of (n_vertices, n_values) over the hypergraph: f = (I - alpha Theta)^-1 seeds.

        The nearer `alpha` is to 1, the farther they spread.
        """
        n_vertices = len(seeds)

        def apply_system(values: Floats) -> Floats:
            return values - alpha * self.theta(values)

        system = LinearOperator((n_vertices, n_vertices), apply_system, dtype=float)
        return np.column_stack([cg(system, column, rtol=1e-6)[0] for column in seeds.T])

    def embed(self, count: int) -> tuple[Floats, Floats]:
        """Find the eigenspace in which the hypergraph is best cut: the minimisers of f' Delta f (Eq. 22).

        Returns Theta's `count` largest eigenvalues, falling, and their (n_vertices, count) vectors. Only the trivial
        one, sqrt(degree), is left out: the other eigenvalues of 1 in a disconnected hypergraph are its best cuts.
        """
        trivial = self.root_degrees / np.linalg.norm(self.root_degrees)
        n_vertices = len(trivial)

        def theta_without_trivial(vector: Floats) -> Floats:
            return np.asarray(self.theta(vector) - trivial * (trivial @ vector))

        if n_vertices <= max(_DENSE_VERTICES, count + 1):
            values, vectors = np.linalg.eigh(self.theta(np.eye(n_vertices)) - np.outer(trivial, trivial))
        else:
            operator = LinearOperator((n_vertices, n_vertices), theta_without_trivial, dtype=float)
            start = np.random.default_rng(0).normal(size=n_vertices)
            n_lanczos = max(_FEWEST_LANCZOS_VECTORS, 2 * count + 1)
            values, vectors = eigsh(operator, count, which="LA", v0=start, tol=1e-5, ncv=n_lanczos)
        # Both solvers give the eigenvalues in rising order.
        return values[::-1][:count], vectors[:, ::-1][:, :count]

    def field(self, values: Floats) -> Field:
        """Prepare (n_vertices, n_values) to be read at new vertices by a `Placer`."""
        at_vertices = values / self.root_degrees[:, None]
        at_edges = self.incidence.T @ at_vertices  # (n_spaces * n_vertices, n_values)
        return Field(at_vertices, at_edges.reshape(len(self.graph.spaces), *values.shape))


class GraphLaplacian(Laplacian):
    """The Laplacian of the simple graph that joins each centroid to each of its neighbours, for comparison.

    `incidence` is the (n_vertices, n_vertices) adjacency matrix A here, and Theta is Dv^-1/2 A Dv^-1/2. To
    a `Placer`, a joined "hyperedge" is one vertex of weight 1.
    """

    @classmethod
    def build(cls, spaces: Sequence[Floats], trial: Ints, n_neighbours: int) -> Self:
        """Draw the hyperedges, and replace each by edges from its centroid to its other members."""
        hypergraph = Laplacian.build(spaces, trial, n_neighbours)
        centroids = sparse.hstack([sparse.eye_array(len(trial))] * len(spaces))  # the centroids' entries in H
        directed = (hypergraph.incidence - centroids) @ centroids.T  # neighbour by centroid, summed over spaces
        adjacency = (directed + directed.T).tocsr()
        unit_weights = np.ones_like(hypergraph.graph.edge_weights)
        return cls(replace(hypergraph.graph, edge_weights=unit_weights), adjacency)

    @cached_property
    def root_degrees(self) -> Floats:
        """The square root of the summed weights of each vertex's edges."""
        return np.asarray(np.sqrt(self.incidence.sum(axis=1)))

    def theta(self, values: Floats) -> Floats:
        """Smooth (n_vertices,) or (n_vertices, n_values) once over the edges."""
        roots = self.root_degrees if values.ndim == 1 else self.root_degrees[:, None]
        return np.asarray(self.incidence @ (values / roots) / roots)

    def field(self, values: Floats) -> Field:
        """Prepare (n_vertices, n_values) for a `Placer`, with each "hyperedge" worth its centroid alone."""
        at_vertices = values / self.root_degrees[:, None]
        return Field(at_vertices, np.stack([at_vertices] * len(self.graph.spaces)))
