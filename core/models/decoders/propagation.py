"""The default decoder: ratings spread over a hypergraph drawn in a metric learned for the dimension."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats
from core.dimensions import MIDDLE
from core.models.decoders import Decoded
from core.models.decoders.hypergraph import Field, Hypergraph, Laplacian
from core.models.decoders.ridge import RidgeFits, principal_axes
from core.models.encoded_trials import EncodedTrials

ALPHA = 0.9  # the share of a vertex's value that comes from its hyperedges and not from its own rating
# An encoder's own leading component, against the learned direction. It keeps unlike windows of equal score apart.
OWN_WEIGHT = 0.3
_PARTS = 8  # a hyperedge spans at most one in so many vertices, or a short calibration would be one blur


def views(vectors: Floats, widths: tuple[int, ...]) -> list[Floats]:
    """Each encoder's part of the vectors."""
    return np.split(vectors, np.cumsum(widths)[:-1], axis=1)


def _own_axes(examples: EncodedTrials) -> tuple[Floats, Floats]:
    """(n_features, n_encoders) axes that give each encoder's leading component unit variance, and the coordinates."""
    axes = np.zeros((sum(examples.widths), len(examples.widths)), np.float32)
    for index, part in enumerate(views(examples.all_vectors, examples.widths)):
        start = sum(examples.widths[:index])
        axes[start : start + part.shape[1], index] = principal_axes(part, 1)[:, 0]
    coordinates = examples.all_vectors @ axes
    spread = np.maximum(coordinates.std(axis=0), 1e-9)
    return axes / spread, coordinates / spread


@dataclass(frozen=True)
class Propagation:
    graph: Hypergraph
    ratings: Field  # low and high
    projection: Floats  # (n_features, 1 + n_encoders): the learned direction, then each encoder's own
    offset: Floats

    @dataclass(frozen=True)
    class Options:
        neighbours: int = 24

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        metric, high = RidgeFits.of(examples), ratings >= MIDDLE
        scores, (direction, offset) = metric.unseen_scores(high), metric.direction(high)
        spread = max(float(scores.std()), 1e-9)
        axes, coordinates = examples.common("own axes", lambda: _own_axes(examples))
        points = np.column_stack([scores / spread, OWN_WEIGHT * coordinates[examples.rows]])
        laplacian = Laplacian.build(
            _spaces(points), examples.trial, min(options.neighbours, max(2, len(points) // _PARTS))
        )
        is_high = high[examples.trial]
        seeds = np.column_stack([~is_high, is_high]) * (examples.weights(high) * len(is_high))[:, None]
        return cls(
            laplacian.graph,
            laplacian.field(laplacian.propagate(seeds, ALPHA)),
            np.column_stack([direction / spread, OWN_WEIGHT * axes]).astype(np.float32),
            np.append(offset / spread, np.zeros(axes.shape[1])),
        )

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        return RidgeFits.of(examples).influence(vectors)

    def decode(self, vectors: Floats) -> Decoded:
        points = vectors @ self.projection + self.offset
        values, neighbours = self.graph.place(_spaces(points), self.ratings)
        low, high = np.maximum(values, 1e-300).T
        return Decoded((high - low) / (high + low), points[:, :2], neighbours)

    @property
    def map(self) -> Floats:
        return np.asarray(self.graph.spaces[0].points * self.graph.spaces[0].scale)


def _spaces(points: Floats) -> list[Floats]:
    return [points[:, [0, own]] for own in range(1, points.shape[1])]
