"""The default decoder: ratings spread over a hypergraph drawn in a metric learned for the dimension.

Fitting, for one dimension:

1. A regression finds the direction in which the rating rises (`direction.py`).
2. Each calibration window becomes a vertex. Its place along that direction comes from a fit that left its trial out,
   so the classes overlap among the vertices about as much as they will among new windows.
3. Each encoder gives a plane: the learned direction, and across it that encoder's leading principal component.
4. In each plane, each vertex and its nearest neighbours from other trials make a hyperedge (`hypergraph.py`).
5. Each vertex is seeded with its trial's rating, as amounts of low and of high, with the classes weighted alike. The
   seeds spread over the hyperedges, f = (I - ALPHA Theta)^-1 seeds.

People seldom rate near the middle, where they spend most of their time. So that a reading passes smoothly through it,
copies of the vertices are moved along the direction to ratings all over the scale, and join in steps 4 and 5.

Decoding a new window:

6. One matrix product puts it in the same planes. Live, its place along the direction follows today's metric.
7. It gets its own hyperedges and joins those that reach it, and reads the amounts of low and high from them.
8. Its score is (high - low) / (high + low): -1 for a typical low rating, and 1 for a typical high one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Floats, thinned
from core.dimensions import MIDDLE, reach_of
from core.models.decoders import Decoded
from core.models.decoders.direction import learn_direction, shrunk_scores
from core.models.decoders.hypergraph import Field, Hypergraph, Laplacian
from core.models.decoders.placement import Placer
from core.models.decoders.ridge import RidgeFits, principal_axes
from core.models.encoded_trials import EncodedTrials

ALPHA = 0.9  # the share of a vertex's value that comes from its hyperedges and not from its own rating
# An encoder's own leading component, against the learned direction. It keeps unlike windows of equal score apart.
OWN_WEIGHT = 0.3
_PARTS = 8  # a hyperedge spans at most one in so many vertices, or a short calibration would be one blur
_FEWEST_NEIGHBOURS = 2  # to which _PARTS may cut a hyperedge down
_N_COPIES = 600  # of vertices, moved to other ratings; fewer where there are under half as many vertices
_COPY_REACH = 1.5  # times a typical rating, to which they are moved on each side
_N_PROBES = 24  # vertices whose other coordinates stand for all in `response`


@dataclass(frozen=True)
class Propagation:
    """Scores a window by the ratings that have spread to its place in the hypergraph. The steps are the module's."""

    graph: Hypergraph
    ratings: Field  # two values at each vertex: the amounts of low and of high
    projection: Floats  # (n_features, 1 + n_encoders): the learned direction, then each encoder's own
    offset: Floats  # (1 + n_encoders,) added after the projection
    unseen: Floats | None = None  # (n_windows,) the vertices' levels before `shrunk_scores`
    is_focal: bool = False  # only in profiles of format 2, and without effect
    n_copies: int = 0  # the last vertices; none in profiles of formats 1 and 2, whose seeds are classes and not degrees

    @dataclass(frozen=True)
    class Options:
        """`neighbours` is the size of a hyperedge, without its centroid. `focal` is accepted, and has no effect."""

        neighbours: int = 24
        focal: bool = True

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        """Learn the metric, draw the hypergraph in it, and spread the ratings."""
        high = ratings >= MIDDLE

        # Steps 1 and 2: the learned direction, and the vertices along it.
        direction = learn_direction(examples, ratings)
        scores = shrunk_scores(examples, direction, high)
        spread = max(float(scores.std()), 1e-9)

        # Step 3: the vertices as (n_windows, 1 + n_encoders), and the projection that puts new windows among them.
        own_axes, own_coordinates = examples.cached_for_all("own axes", lambda: _own_axes(examples))
        points = np.column_stack([scores / spread, OWN_WEIGHT * own_coordinates[examples.rows]])
        projection = np.column_stack([direction.weights / spread, OWN_WEIGHT * own_axes]).astype(np.float32)
        offset = np.append(direction.intercept / spread, np.zeros(own_axes.shape[1]))

        unseen = direction.unseen / spread
        return cls._drawn(points, examples, ratings, options.neighbours, projection, offset, unseen)

    def joined(self, examples: EncodedTrials, ratings: Floats) -> Self:
        """Let further trials join the hypergraph, in the metric that it has. They are the last of `examples`."""
        old_points = self._points
        new_points = examples.all_vectors[examples.rows[len(old_points) :]] @ self.projection + self.offset
        points = np.vstack([old_points, new_points])
        unseen = np.append(self.unseen_levels, new_points[:, 0])
        return self._drawn(points, examples, ratings, self.graph.n_neighbours, self.projection, self.offset, unseen)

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
    ) -> Self:
        """Draw the hyperedges among (n_windows, 1 + n_encoders) points, and spread the ratings (steps 4 and 5)."""
        degrees = degrees_of(ratings)
        weights = examples.weights(ratings >= MIDDLE)
        weights = weights / weights.mean()

        # Each copy keeps its window's own error, and gets another rating.
        n_copies = min(_N_COPIES, 2 * len(points))
        originals = np.arange(n_copies) * len(points) // n_copies  # spread evenly over the calibration
        copy_degrees = _COPY_REACH * (2 * _evenly_mixed(n_copies) - 1)
        contrasts = examples.contrasts(degrees)
        rise = contrasts @ examples.trial_means(points[:, 0]) / max(contrasts @ contrasts, 1e-12)
        copies = points[originals]
        copies[:, 0] += max(rise, 0) * (copy_degrees - degrees[examples.trial[originals]])

        all_points = np.vstack([points, copies])
        all_trials = np.append(examples.trial, examples.trial[originals])
        all_degrees = np.append(degrees[examples.trial], copy_degrees)
        seeds = np.column_stack([1 - all_degrees, 1 + all_degrees]) * np.append(weights, weights[originals])[:, None]
        most_neighbours = max(_FEWEST_NEIGHBOURS, len(points) // _PARTS)
        laplacian = Laplacian.build(_planes(all_points), all_trials, min(n_neighbours, most_neighbours))
        field = laplacian.field(laplacian.propagate(seeds, ALPHA))
        return cls(laplacian.graph, field, projection, offset, unseen, n_copies=n_copies)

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

    def response(self, levels: Floats) -> Floats:
        """The mean score of windows that lie at each of these (n_levels,) places along the direction."""
        probes = thinned(self._points, _N_PROBES)
        points = np.tile(probes, (len(levels), 1))
        points[:, 0] = np.repeat(levels, len(probes))
        return np.asarray(self._alone.read(points.T)[0].scores.reshape(len(levels), -1).mean(axis=1))

    @property
    def unseen_levels(self) -> Floats:
        """The (n_windows,) levels of the calibration windows, each from a fit without its trial's fold.

        Profiles of format 1 kept only the vertices, which differ by a shift of each class.
        """
        return self._points[:, 0] if self.unseen is None else self.unseen

    @property
    def map(self) -> Floats:
        """The vertices in the first encoder's plane, (n_vertices, 2): the calibration windows, and then the copies."""
        first = self.graph.spaces[0]
        return np.asarray(first.points * first.scale)

    @cached_property
    def _points(self) -> Floats:
        """The calibration windows as (n_windows, 1 + n_encoders): along the direction, and each encoder's own axis."""
        planes = [space.points * space.scale for space in self.graph.spaces]
        vertices = np.column_stack([planes[0][:, 0], *(plane[:, 1] for plane in planes)])
        return vertices[: len(vertices) - self.n_copies]


class JointDecoder:
    """Decodes several dimensions at once, which for a single window takes a third of the time.

    Their hypergraphs must have one `shape_of`, as those that were rated on the same trials do.
    """

    def __init__(self, decoders: Sequence[Propagation]) -> None:
        self._placer = Placer([each.graph for each in decoders], [each.ratings for each in decoders])
        self._projection = np.ascontiguousarray(np.hstack([each.projection for each in decoders]).T)
        self._offset = np.concatenate([each.offset for each in decoders])[:, None]
        columns = np.arange(len(self._offset)).reshape(len(decoders), 1, -1)
        self._plane_columns = np.concatenate([plane for own in columns for plane in _planes(own)])  # (n_spaces, 2)

    def decode(self, vectors: Floats, levels: Floats | None = None) -> list[Decoded]:
        """What each decoder makes of (n_windows, n_features) vectors.

        `levels`, (n_decoders, n_windows), are their places along the learned directions under another metric.
        """
        coordinates = self._projection @ vectors.T + self._offset
        if levels is not None:
            coordinates[:: len(coordinates) // len(levels)] = levels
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
