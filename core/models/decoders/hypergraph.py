"""The default decoder: ratings spread over a nearest-neighbour hypergraph, which new windows join without a rebuild.

Fitting, for one dimension:

1. A regression finds the direction in which the rating rises (`regression.py`).
2. Each calibration window becomes a vertex. Its projection comes from a fit that left its trial out, so the classes
   overlap among the vertices about as much as they will among new windows.
3. Each encoder gives a plane, or *space*: the projection, and across it that encoder's leading principal component.
4. In each space, each vertex is the centroid of one hyperedge, which holds it and its nearest neighbours from other
   trials (Liang 2019, 3.6).
5. Each vertex is seeded with its trial's rating, as amounts of low and of high, with the classes weighted alike. The
   seeds spread over the hyperedges, f = (I - ALPHA Theta)^-1 seeds.

People seldom rate near the middle, where they spend most of their time. So that a reading passes smoothly through it,
copies of the vertices are moved along the direction to ratings all over the scale, and join in steps 4 and 5.
Windows of everyday stretches, such as closed eyes, join as neutral vertices, and are copied likewise.

Decoding a new window:

6. One matrix product puts it in the same spaces. Live, its projection follows today's metric.
7. It gets its own hyperedges and joins those that reach it, and reads the amounts of low and high from them.
8. Its score is (high - low) / (high + low): -1 for a typical low rating, and 1 for a typical high one.

In the paper's symbols:

    H       incidence: a member belongs to a hyperedge by exp(-distance from its centroid) (Eqs. 19-21)
    W, De   the weight and the degree of each hyperedge
    Dv      the degree of each vertex: its memberships, each times that hyperedge's weight, summed
    Theta   Zhou's Dv^-1/2 H W De^-1 H' Dv^-1/2, which smooths values on the vertices
    Delta   the Laplacian, I - Theta (Eq. 23)

A hyperedge's weight and its degree are both the sum of its memberships, so they cancel: Theta = Dv^-1/2 H H' Dv^-1/2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, eigsh

from core.arrays import Floats, Ints, thinned
from core.dimensions import MIDDLE, reach_of
from core.models.decoders import Decoded
from core.models.decoders.regression import RidgeFits, learn_direction, principal_axes, shrunk_projections
from core.models.encoded_trials import EncodedTrials
from core.models.geometry import nearest
from core.work import side_by_side

FARTHEST = 30.0  # in units of scale; keeps exp(-distance) from underflowing for an outlier
_DENSE_VERTICES = 200  # up to so many, Theta is decomposed whole and not by iteration
_FEWEST_LANCZOS_VECTORS = 40  # that the iteration keeps

_SLACK = 1e-3  # by which a bound is widened, for the rounding of single precision
_BATCH_DIFFERENCES = 1 << 20  # at a time, which bounds memory

ALPHA = 0.9  # the share of a vertex's value that comes from its hyperedges and not from its own rating
# An encoder's own leading component, against the learned direction. It keeps unlike windows of equal score apart.
OWN_WEIGHT = 0.3
_PARTS = 8  # a hyperedge spans at most one in so many vertices, or a short calibration would be one blur
_FEWEST_NEIGHBOURS = 2  # to which _PARTS may cut a hyperedge down
_N_COPIES = 600  # of vertices, moved to other ratings; fewer where there are under half as many vertices
_COPY_REACH = 1.5  # times a typical rating, to which they are moved on each side
_N_PROBES = 24  # vertices whose other coordinates stand for all in `response`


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
    incidence: sparse.sparray  # H: (n_vertices, n_spaces * n_vertices)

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
        incidence = sparse.vstack(edge_blocks).T
        edge_weights = incidence.sum(axis=0).reshape(len(scaled_spaces), -1)
        return cls(Hypergraph(tuple(scaled_spaces), n_neighbours, edge_weights), incidence)

    @cached_property
    def root_degrees(self) -> Floats:
        """The square root of each vertex's degree, which is the diagonal of Dv^1/2."""
        return np.asarray(np.sqrt(self.incidence @ self.graph.edge_weights.ravel()))

    def theta(self, values: Floats) -> Floats:
        """Smooth (n_vertices,) or (n_vertices, n_values) once over the hyperedges: multiply by Theta."""
        roots = self.root_degrees if values.ndim == 1 else self.root_degrees[:, None]
        return np.asarray(self.incidence @ (self.incidence.T @ (values / roots)) / roots)

    def propagate(self, seeds: Floats, alpha: float) -> Floats:
        """Spread each column of (n_vertices, n_values) over the hypergraph: f = (I - alpha Theta)^-1 seeds.

        The nearer `alpha` is to 1, the farther they spread.
        """
        n_vertices = len(seeds)

        def apply_system(values: Floats) -> Floats:
            return values - alpha * self.theta(values)

        system = LinearOperator((n_vertices, n_vertices), apply_system, dtype=float)
        return np.column_stack([cg(system, column, rtol=1e-4)[0] for column in seeds.T])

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


def shape_of(graph: Hypergraph) -> tuple[int, ...]:
    """What hypergraphs must have in common to share a Placer."""
    return *graph.edge_weights.shape, graph.n_neighbours


class Placer:
    """Places new vertices in one or more hypergraphs of one `shape_of`. Several cost little more than one.

    A new vertex x gets its own hyperedge in each space, and joins each hyperedge whose reach it falls in. Its value is
    row x of Theta applied to the field, divided by sqrt(degree of x) as `Field.at_vertices` is:

        sum over those hyperedges e of  H[x, e] (H' Dv^-1/2 f)[e],  divided by the degree of x

    The degree is the same sum with the weight W[e] in place of the field, so it is carried as a last column. Neither
    sum counts x itself, whose value is not known: in the degree alone, it would pull the value to zero.
    """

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
        batches = [points[:, start : start + size] for start in range(0, points.shape[1], size)]
        values, neighbours = zip(*side_by_side(self._place_batch, batches), strict=True)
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

        by_distance = order_within_rows(rows, pair_squares)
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
        return np.asarray(np.einsum("sndv,sndv->snv", differences, differences))


def order_within_rows(rows: Ints, sizes: Floats) -> Ints:
    """The order that sorts entries by their row, and within it by their size, which is float32 and not negative.

    This is `np.lexsort((sizes, rows))` in one quicker sort, since such floats sort as their bits do.
    """
    return np.asarray((rows << 32 | sizes.view(np.int32)).argsort(kind="stable"))


def stacked(spaces: Sequence[Floats]) -> Floats:
    """Put one (n_new, n_dimensions) array for each space into the form that `Placer.place` takes."""
    points = np.zeros((len(spaces), len(spaces[0]), max(space.shape[1] for space in spaces)))
    for padded, space in zip(points, spaces, strict=True):
        padded[:, : space.shape[1]] = space
    return points


@dataclass(frozen=True)
class HypergraphDecoder:
    """Scores a window by the ratings that have spread to its place in the hypergraph. The steps are the module's."""

    graph: Hypergraph
    ratings: Field  # two values at each vertex: the amounts of low and of high
    projection: Floats  # (n_features, 1 + n_encoders): gives a vector's projection, then each encoder's own axis
    offset: Floats  # (1 + n_encoders,) added after the projection
    unseen: Floats | None = None  # (n_windows,) the vertices' projections before `shrunk_projections`
    is_focal: bool = False  # only in profiles of format 2, and without effect
    n_copies: int = 0  # the last vertices; none in profiles of formats 1 and 2, whose seeds are classes and not degrees
    everyday: Ints | None = None  # the stretch of each everyday vertex; those lie between the windows and the copies

    @dataclass(frozen=True)
    class Options:
        """`neighbours` is the size of a hyperedge, without its centroid. `focal` is accepted, and has no effect."""

        neighbours: int = 24
        focal: bool = True

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options, step: int = 1) -> Self:
        """Learn the metric, draw the hypergraph in it, and spread the ratings.

        With a `step`, only one window in so many is a vertex, in hyperedges that reach as far. That is quicker, and
        scores almost alike, but the result is only fit to `decode`.
        """
        high = ratings >= MIDDLE

        # Steps 1 and 2: the learned direction, and the vertices along it.
        direction = learn_direction(examples, ratings)
        projections = shrunk_projections(examples, direction, high)
        spread = max(float(projections.std()), 1e-9)

        # Step 3: the vertices as (n_windows, 1 + n_encoders), and the matrix that puts new windows among them.
        own_axes, own_coordinates = examples.cached_for_all("own axes", lambda: _own_axes(examples))
        points = np.column_stack([projections / spread, OWN_WEIGHT * own_coordinates[examples.rows]])
        projection = np.column_stack([direction.weights / spread, OWN_WEIGHT * own_axes]).astype(np.float32)
        offset = np.append(direction.intercept / spread, np.zeros(own_axes.shape[1]))

        unseen = direction.unseen / spread
        return cls._drawn(points, examples, ratings, options.neighbours, projection, offset, unseen, step=step)

    def joined(self, examples: EncodedTrials, ratings: Floats) -> Self:
        """Let further trials join the hypergraph, in the metric that it has. They are the last of `examples`."""
        old_points = self._points
        new_points = examples.all_vectors[examples.rows[len(old_points) :]] @ self.projection + self.offset
        points = np.vstack([old_points, new_points])
        unseen = np.append(self.unseen_projections, new_points[:, 0])
        everyday = (
            np.split(self._everyday_points, np.cumsum(np.bincount(self._stretches))[:-1]) if self.n_everyday else []
        )
        return self._drawn(
            points, examples, ratings, self.graph.n_neighbours, self.projection, self.offset, unseen, everyday
        )

    def with_everyday(self, examples: EncodedTrials, ratings: Floats, stretches: Sequence[Floats]) -> Self:
        """Let the (n_windows, n_features) vectors of everyday stretches join, as vertices that read as neutral.

        A session's regression ignores how such a stretch differs from a neutral trial, so each is placed as one.
        """
        trial_projections = examples.trial_means(self._points[:, 0])
        neutral = np.polyfit(degrees_of(ratings), trial_projections, 1)[1]
        errors = self._points[:, 0] - trial_projections[examples.trial]
        everyday = [vectors @ self.projection + self.offset for vectors in stretches]
        for points in everyday:
            points[:, 0] = neutral + errors[np.linspace(0, len(errors) - 1, len(points)).astype(int)]
        n_neighbours = self.graph.n_neighbours
        unseen = self.unseen_projections
        return self._drawn(
            self._points, examples, ratings, n_neighbours, self.projection, self.offset, unseen, everyday
        )

    @classmethod
    def _drawn(
        cls,
        points: Floats,
        examples: EncodedTrials,
        ratings: Floats,
        n_neighbours: int,
        projection: Floats,
        offset: Floats,
        unseen: Floats,
        everyday: Sequence[Floats] = (),
        step: int = 1,
    ) -> Self:
        """Draw the hyperedges among (n_windows, 1 + n_encoders) points, and spread the ratings (steps 4 and 5).

        `everyday` has the points of each such stretch.
        """
        degrees = degrees_of(ratings)
        weights = examples.weights(ratings >= MIDDLE)
        contrasts = examples.contrasts(degrees)
        rise = contrasts @ examples.trial_means(points[:, 0]) / max(contrasts @ contrasts, 1e-12)
        most_neighbours = max(_FEWEST_NEIGHBOURS, len(points) // _PARTS)

        # Everyday windows may be each other's neighbours, since nothing else need lie near them.
        stretches = np.repeat(np.arange(len(everyday)), [len(each) for each in everyday])
        points = np.vstack([points, *everyday])[::step]
        groups = np.append(examples.trial, len(ratings) + np.arange(len(stretches)))[::step]
        degrees = np.append(degrees[examples.trial], np.zeros(len(stretches)))[::step]
        weights = np.append(weights / weights.mean(), np.ones(len(stretches)))[::step]

        # Each copy keeps its window's own error, and gets another rating.
        n_copies = min(_N_COPIES // step, 2 * len(points))
        originals = np.arange(n_copies) * len(points) // n_copies  # spread evenly over the calibration
        copy_degrees = _COPY_REACH * (2 * _evenly_mixed(n_copies) - 1)
        copies = points[originals]
        copies[:, 0] += max(rise, 0) * (copy_degrees - degrees[originals])

        all_points = np.vstack([points, copies])
        all_groups = np.append(groups, groups[originals])
        all_degrees = np.append(degrees, copy_degrees)
        seeds = np.column_stack([1 - all_degrees, 1 + all_degrees]) * np.append(weights, weights[originals])[:, None]
        laplacian = Laplacian.build(_planes(all_points), all_groups, min(n_neighbours, most_neighbours) // step)
        field = laplacian.field(laplacian.propagate(seeds, ALPHA))
        return cls(
            laplacian.graph,
            field,
            projection,
            offset,
            unseen,
            n_copies=n_copies,
            everyday=stretches if everyday else None,
        )

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        """Give each trial's influence on the vectors' places along the direction. See `Linear.influence`."""
        return RidgeFits.of(examples).influence(vectors)

    def decode(self, vectors: Floats) -> Decoded:
        """Score new windows (steps 6 to 8), and give their places on the map and their neighbours."""
        return self._alone.decode(vectors)[0]

    @cached_property
    def _alone(self) -> "JointDecoder":
        return JointDecoder([self])

    def response(self, projections: Floats) -> Floats:
        """The mean score of windows at each of these (n_projections,) projections."""
        probes = thinned(self._points, _N_PROBES)
        points = np.tile(probes, (len(projections), 1))
        points[:, 0] = np.repeat(projections, len(probes))
        return np.asarray(self._alone.read(points.T)[0].scores.reshape(len(projections), -1).mean(axis=1))

    @property
    def unseen_projections(self) -> Floats:
        """The (n_windows,) projections of the calibration windows, each from a fit without its trial's fold.

        Profiles of format 1 kept only the vertices, which differ by a shift of each class.
        """
        return self._points[:, 0] if self.unseen is None else self.unseen

    @property
    def map(self) -> Floats:
        """The (n_vertices, 2) vertices in the first space: the trials' windows, any everyday ones, and the copies."""
        first = self.graph.spaces[0]
        return np.asarray(first.points * first.scale)

    @property
    def n_everyday(self) -> int:
        """How many of the vertices are windows of everyday stretches."""
        return len(self._stretches)

    @property
    def _stretches(self) -> Ints:
        return np.zeros(0, int) if self.everyday is None else self.everyday

    @property
    def _points(self) -> Floats:
        """The calibration windows as (n_windows, 1 + n_encoders): the projection, and each encoder's own axis."""
        return self._originals[: len(self._originals) - self.n_everyday]

    @property
    def _everyday_points(self) -> Floats:
        return self._originals[len(self._originals) - self.n_everyday :]

    @cached_property
    def _originals(self) -> Floats:
        """The vertices that are not copies."""
        planes = [space.points * space.scale for space in self.graph.spaces]
        vertices = np.column_stack([planes[0][:, 0], *(plane[:, 1] for plane in planes)])
        return vertices[: len(vertices) - self.n_copies]


class JointDecoder:
    """Decodes several dimensions at once, which for a single window takes a third of the time.

    Their hypergraphs must have one `shape_of`, as those that were rated on the same trials do.
    """

    def __init__(self, decoders: Sequence[HypergraphDecoder]) -> None:
        self._placer = Placer([each.graph for each in decoders], [each.ratings for each in decoders])
        self._projection = np.ascontiguousarray(np.hstack([each.projection for each in decoders]).T)
        self._offset = np.concatenate([each.offset for each in decoders])[:, None]
        columns = np.arange(len(self._offset)).reshape(len(decoders), 1, -1)
        self._plane_columns = np.concatenate([plane for own in columns for plane in _planes(own)])  # (n_spaces, 2)

    def decode(self, vectors: Floats, projections: Floats | None = None) -> list[Decoded]:
        """What each decoder makes of (n_windows, n_features) vectors.

        `projections`, (n_decoders, n_windows), take the place of those that the decoders would give.
        """
        coordinates = self._projection @ vectors.T + self._offset
        if projections is not None:
            coordinates[:: len(coordinates) // len(projections)] = projections
        return self.read(coordinates)

    def read(self, coordinates: Floats) -> list[Decoded]:
        """Place windows in the hypergraphs, from each decoder's (1 + n_encoders, n_windows) coordinates in turn."""
        planes = coordinates[self._plane_columns].swapaxes(1, 2)  # (n_spaces, n_windows, 2)
        amounts, neighbours = self._placer.place(planes)
        low = amounts[..., 0]
        high = amounts[..., 1]
        scores = (high - low) / np.maximum(high + low, 1e-300)
        first_planes = planes[:: len(planes) // len(scores)]
        return [Decoded(scores[row], plane, neighbours[row], plane[:, 0]) for row, plane in enumerate(first_planes)]


def degrees_of(ratings: Floats) -> Floats:
    """Put ratings on the scale of scores, on which the typical low one is -1 and the typical high one is 1."""
    high = ratings >= MIDDLE
    return np.asarray((ratings - MIDDLE) / np.where(high, reach_of(ratings[high]), reach_of(ratings[~high])))


def views(vectors: Floats, widths: tuple[int, ...]) -> list[Floats]:
    """Split (n_windows, n_features) into each encoder's part."""
    return np.split(vectors, np.cumsum(widths)[:-1], axis=1)


def _own_axes(examples: EncodedTrials) -> tuple[Floats, Floats]:
    """Each encoder's leading principal component, scaled to unit variance.

    Returns the axes, (n_features, n_encoders), and the coordinates on them, (n_all_windows, n_encoders).
    """
    axes = np.zeros((sum(examples.widths), len(examples.widths)), np.float32)
    for index, part in enumerate(views(examples.all_vectors, examples.widths)):
        start = sum(examples.widths[:index])
        axes[start : start + part.shape[1], index] = principal_axes(part, 1)[:, 0]
    coordinates = examples.all_vectors @ axes
    spread = np.maximum(coordinates.std(axis=0), 1e-9)
    return axes / spread, coordinates / spread


def _planes(points: Floats) -> list[Floats]:
    """The hypergraph's spaces: for each encoder, the (n_windows, 2) learned coordinate and its own."""
    return [points[:, [0, own]] for own in range(1, points.shape[1])]


def _evenly_mixed(count: int) -> Floats:
    """Numbers from 0 to 1 of which any run covers that range evenly: multiples of the golden ratio, modulo 1."""
    return np.asarray((0.5 + np.arange(count) * (np.sqrt(5) - 1) / 2) % 1)
