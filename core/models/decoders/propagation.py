"""The default decoder: ratings spread over a hypergraph drawn in a metric learned for the dimension.

Fitting, for one dimension:

1. A regression finds the direction in which the rating rises (`direction.py`).
2. Each calibration window becomes a vertex. Its place along that direction comes from a fit that left its trial out,
   so the classes overlap among the vertices about as much as they will among new windows.
3. Each encoder gives a plane: the learned direction, and across it that encoder's leading principal component.
4. In each plane, each vertex and its nearest neighbours from other trials make a hyperedge (`hypergraph.py`).
5. Each vertex is seeded with its trial's class, low or high, with the classes weighted alike. The seeds spread over the
   hyperedges, f = (I - ALPHA Theta)^-1 seeds, which leaves an amount of low and of high at every vertex.

Decoding a new window:

6. One matrix product puts it in the same planes.
7. It gets its own hyperedges and joins those that reach it, and reads the amounts of low and high from them.
8. Its score is (high - low) / (high + low), from -1 to 1. Its place along the direction is its level, which alerts
   average: unlike the score, it does not level off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Bools, Floats
from core.dimensions import MIDDLE
from core.models.decoders import Decoded
from core.models.decoders.direction import learn_direction, steadied
from core.models.decoders.hypergraph import Field, Hypergraph, Laplacian
from core.models.decoders.placement import Placer
from core.models.decoders.ridge import RidgeFits, principal_axes
from core.models.encoded_trials import EncodedTrials

ALPHA = 0.9  # the share of a vertex's value that comes from its hyperedges and not from its own rating
# An encoder's own leading component, against the learned direction. It keeps unlike windows of equal score apart.
OWN_WEIGHT = 0.3
_PARTS = 8  # a hyperedge spans at most one in so many vertices, or a short calibration would be one blur
_FEWEST_NEIGHBOURS = 2  # to which _PARTS may cut a hyperedge down


@dataclass(frozen=True)
class Propagation:
    """Scores a window by the ratings that have spread to its place in the hypergraph. The steps are the module's."""

    graph: Hypergraph
    ratings: Field  # two values at each vertex: the amounts of low and of high
    projection: Floats  # (n_features, 1 + n_encoders): the learned direction, then each encoder's own
    offset: Floats  # (1 + n_encoders,) added after the projection
    unseen: Floats | None = None  # (n_windows,) the vertices' levels before they were steadied
    is_focal: bool = False

    @dataclass(frozen=True)
    class Options:
        """`neighbours` is the size of a hyperedge, without its centroid. `focal` lets the focal fit compete."""

        neighbours: int = 24
        focal: bool = True

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        """Learn the metric, draw the hypergraph in it, and spread the ratings."""
        high = ratings >= MIDDLE

        # Steps 1 and 2: the learned direction, and the vertices along it.
        direction = learn_direction(examples, ratings, options.focal)
        scores = steadied(examples, direction, high)
        spread = max(float(scores.std()), 1e-9)

        # Step 3: the vertices as (n_windows, 1 + n_encoders), and the projection that puts new windows among them.
        own_axes, own_coordinates = examples.common("own axes", lambda: _own_axes(examples))
        points = np.column_stack([scores / spread, OWN_WEIGHT * own_coordinates[examples.rows]])
        projection = np.column_stack([direction.weights / spread, OWN_WEIGHT * own_axes]).astype(np.float32)
        offset = np.append(direction.intercept / spread, np.zeros(own_axes.shape[1]))

        # Steps 4 and 5: the hyperedges, and the ratings spread over them.
        most_neighbours = max(_FEWEST_NEIGHBOURS, len(points) // _PARTS)
        laplacian = Laplacian.build(_planes(points), examples.trial, min(options.neighbours, most_neighbours))
        amounts = laplacian.propagate(_seeds(examples, high), ALPHA)
        return cls(
            laplacian.graph, laplacian.field(amounts), projection, offset, direction.unseen / spread, direction.is_focal
        )

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        """Give each trial's influence on the vectors' places along the broad direction. See `Linear.influence`."""
        return RidgeFits.of(examples).influence(vectors)

    def decode(self, vectors: Floats) -> Decoded:
        """Score new windows (steps 6 to 8), and give their places on the map and their neighbours."""
        return self._alone.decode(vectors)[0]

    @cached_property
    def _alone(self) -> "Together":
        return Together([self])

    @property
    def unseen_levels(self) -> Floats:
        """See `Graded`. Profiles of format 1 kept only the vertices, which differ by a shift of each class."""
        return self.map[:, 0] if self.unseen is None else self.unseen

    @property
    def map(self) -> Floats:
        """The calibration windows in the first encoder's plane, (n_windows, 2)."""
        plane = self.graph.spaces[0]
        return np.asarray(plane.points * plane.scale)


class Together:
    """Decodes several dimensions at once, which for a single window takes a third of the time.

    Their hypergraphs must have one `shape_of`, as those that were rated on the same trials do.
    """

    def __init__(self, decoders: Sequence[Propagation]) -> None:
        self._placer = Placer([each.graph for each in decoders], [each.ratings for each in decoders])
        self._projection = np.ascontiguousarray(np.hstack([each.projection for each in decoders]).T)
        self._offset = np.concatenate([each.offset for each in decoders])[:, None]
        columns = np.arange(len(self._offset)).reshape(len(decoders), 1, -1)
        self._plane_columns = np.concatenate([plane for own in columns for plane in _planes(own)])  # (n_spaces, 2)

    def decode(self, vectors: Floats) -> list[Decoded]:
        """What each decoder makes of (n_windows, n_features) vectors."""
        coordinates = self._projection @ vectors.T + self._offset
        planes = coordinates[self._plane_columns].swapaxes(1, 2)  # (n_spaces, n_windows, 2)
        amounts, neighbours = self._placer.place(planes)
        amounts = np.maximum(amounts, 1e-300)  # both positive, so that the score is defined
        low = amounts[..., 0]
        high = amounts[..., 1]
        scores = (high - low) / (high + low)
        first_planes = planes[:: len(planes) // len(scores)]
        return [Decoded(scores[row], plane, neighbours[row], plane[:, 0]) for row, plane in enumerate(first_planes)]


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


def _seeds(examples: EncodedTrials, high: Bools) -> Floats:
    """The (n_windows, 2) amounts of low and of high that the vertices start with. Each column sums to n_windows."""
    is_high = high[examples.trial]
    weights = examples.weights(high) * len(is_high)
    return np.asarray(np.column_stack([~is_high, is_high]) * weights[:, None])
