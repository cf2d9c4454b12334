"""Reading a hypergraph's field at new vertices, as if each alone had been added to it. `hypergraph.py` has the symbols.

A new vertex x gets its own hyperedge in each space, and joins each hyperedge whose reach it falls in. Its value is
row x of Theta applied to the field, divided by sqrt(degree of x) as `Field.at_vertices` is:

    sum over those hyperedges e of  H[x, e] (H' Dv^-1/2 f)[e],  divided by the degree of x

The degree is the same sum with the weight W[e] in place of the field, so it is carried as a last column. Neither sum
counts x itself, whose value is not known: in the degree alone, it would pull the value to zero.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from core.arrays import Floats, Ints
from core.models.decoders.hypergraph import FARTHEST, Field, Hypergraph

_SLACK = 1e-3  # by which a bound is widened, for the rounding of single precision
_BATCH_DIFFERENCES = 1 << 18  # at a time, which then stay in the cache


def shape_of(graph: Hypergraph) -> tuple[int, ...]:
    """What hypergraphs must have in common to share a Placer."""
    return *graph.edge_weights.shape, graph.n_neighbours


class Placer:
    """Places new vertices in one or more hypergraphs of one `shape_of`. Several cost little more than one."""

    def __init__(self, graphs: Sequence[Hypergraph], fields: Sequence[Field]) -> None:
        spaces = [space for graph in graphs for space in graph.spaces]
        self._n_graphs = len(graphs)
        self._n_neighbours = graphs[0].n_neighbours
        self._n_vertices = len(spaces[0].points)
        self._scales = np.array([space.scale for space in spaces])[:, None, None]
        self._reach = np.array([space.reach for space in spaces], np.float32)
        self._squared_reach = np.square(self._reach)[:, None]

        vertices = stacked([space.points for space in spaces]).swapaxes(1, 2)
        self._vertices = np.ascontiguousarray(vertices[:, None], np.float32)  # (n_spaces, 1, n_dimensions, n_vertices)

        # What a vertex adds as a member of x's own hyperedge, and what its hyperedge adds if x joins it.
        # Both are (n_all_spaces * n_vertices, n_values + 1).
        ones = np.ones(self._n_vertices)
        member_rows = []
        edge_rows = []
        for graph, field in zip(graphs, fields, strict=True):
            for at_edges, weights in zip(field.at_edges, graph.edge_weights, strict=True):
                member_rows.append(np.column_stack([field.at_vertices, ones]))
                edge_rows.append(np.column_stack([at_edges, weights]))
        self._member_rows = np.concatenate(member_rows)
        self._edge_rows = np.concatenate(edge_rows)

    def place(self, points: Floats) -> tuple[Floats, Ints]:
        """Place (n_all_spaces, n_new, n_dimensions) points, with zeros beyond a space's own dimensions.

        Returns the values, (n_graphs, n_new, n_values), and the nearest vertices, (n_graphs, n_new, n_members).
        """
        size = max(1, _BATCH_DIFFERENCES // self._vertices.size)
        if points.shape[1] <= size:
            return self._place_batch(points)
        batches = [self._place_batch(points[:, start : start + size]) for start in range(0, points.shape[1], size)]
        values, neighbours = zip(*batches, strict=True)
        return np.concatenate(values, axis=1), np.concatenate(neighbours, axis=1)

    def _place_batch(self, points: Floats) -> tuple[Floats, Ints]:
        n_spaces, n_new, _ = points.shape
        squares = self._squared_distances(points)  # (n_spaces, n_new, n_vertices)

        # From here on, arrays have an entry for each pair of a new vertex and a vertex that may matter to it.
        pairs = np.flatnonzero((squares <= self._own_reach_bound(squares)) | (squares <= self._squared_reach))
        pair_squares = squares.take(pairs)
        rows, vertices = np.divmod(pairs, self._n_vertices)  # a row is one new vertex in one space
        in_table = rows // n_new * self._n_vertices + vertices
        row_starts = rows.searchsorted(np.arange(n_spaces * n_new))

        # One sort puts each row's pairs in order of distance, since positive floats sort as their bits do.
        by_distance = (rows << 32 | pair_squares.view(np.int32)).argsort(kind="stable")
        members = by_distance.take(row_starts[:, None] + np.arange(self._n_neighbours))  # (n_rows, n_neighbours)

        is_joined = pair_squares <= self._squared_reach.take(in_table)
        memberships = np.exp(-np.sqrt(np.minimum(pair_squares, FARTHEST**2), dtype=float))  # Eq. 19
        joined = np.add.reduceat(
            self._edge_rows.take(in_table, axis=0) * (memberships * is_joined)[:, None], row_starts
        )
        own = memberships.take(members)[:, None] @ self._member_rows.take(in_table.take(members), axis=0)
        sums = (joined + own[:, 0]).reshape(self._n_graphs, -1, n_new, joined.shape[1]).sum(axis=1)

        by_graph = vertices.take(members).reshape(self._n_graphs, -1, n_new, self._n_neighbours).swapaxes(1, 2)
        return sums[..., :-1] / sums[..., -1:], by_graph.reshape(self._n_graphs, n_new, -1)

    def _own_reach_bound(self, squares: Floats) -> Floats:
        """A squared distance that holds each new vertex's own hyperedge, (n_spaces, n_new, 1).

        The nearest vertex has enough others within its reach, so they lie within that reach plus the way to it.
        """
        nearest = squares.argmin(axis=2)
        spaces = np.arange(len(squares))[:, None]
        to_nearest = np.sqrt(squares[spaces, np.arange(squares.shape[1]), nearest])
        return np.asarray(np.square((1 + _SLACK) * (to_nearest + self._reach[spaces, nearest]) + _SLACK)[..., None])

    def _squared_distances(self, points: Floats) -> Floats:
        """In units of each space's scale (Eq. 20)."""
        differences = self._vertices - (points / self._scales).astype(np.float32)[..., None]
        by_dimension = np.square(differences, out=differences).transpose(2, 0, 1, 3)
        return np.asarray(reduce(np.add, by_dimension))  # quicker than `sum` over so short an axis


def stacked(spaces: Sequence[Floats]) -> Floats:
    """Put one (n_new, n_dimensions) array for each space into the form that `Placer.place` takes."""
    points = np.zeros((len(spaces), len(spaces[0]), max(space.shape[1] for space in spaces)))
    for padded, space in zip(points, spaces, strict=True):
        padded[:, : space.shape[1]] = space
    return points
