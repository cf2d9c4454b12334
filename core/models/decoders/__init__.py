"""Decoders: fitted on vectors and ratings, each scores a new vector on one dimension."""

from dataclasses import dataclass
from typing import Any, Protocol, Self, runtime_checkable

from core.arrays import Floats, Ints
from core.models.encoded_trials import EncodedTrials
from core.models.method_table import MethodTable

DECODERS = MethodTable(
    "decoder",
    {
        "hypergraph": "core.models.decoders.hypergraph:HypergraphDecoder",
        "partition": "core.models.comparisons.clusters:Partition",
        "graph": "core.models.comparisons.clusters:GraphPartition",
        "knn": "core.models.comparisons.clusters:Neighbours",
        "kmeans": "core.models.comparisons.clusters:KMeans",
        "logistic": "core.models.comparisons.classifiers:Logistic",
        "svm": "core.models.comparisons.classifiers:Svm",
        "l1svm": "core.models.comparisons.classifiers:SparseSvm",
        "lstm": "core.models.comparisons.latent:Lstm",
        "_icon": "core.models.comparisons.icon:IconMap",
    },
)


@dataclass(frozen=True)
class Decoded:
    """What a decoder makes of some windows: their scores and, if it has a map, their places on it."""

    scores: Floats  # (n_windows,): above zero for high
    points: Floats | None = None  # (n_windows, 2) on the decoder's map
    neighbours: Ints | None = None  # (n_windows, n_neighbours) rows of the map
    linear: Floats | None = None  # (n_windows,) the projections of a `Projecting` decoder

    @property
    def projections(self) -> Floats:
        """The (n_windows,) values that are straightest in the rating: the scores, unless those level off."""
        return self.scores if self.linear is None else self.linear


class Decoder(Protocol):
    """Scores encoded windows on one dimension, having learned from rated trials.

    It is a frozen dataclass of arrays and plain values, which is what a profile stores.
    """

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Any) -> Self:
        """Learn from the trials and their (n_trials,) ratings, among which both low and high ones occur."""

    def decode(self, vectors: Floats) -> Decoded:
        """Score (n_windows, n_features) vectors."""


@runtime_checkable
class Projecting(Protocol):
    """A decoder that projects a window on a direction, and reads its score from a map of the calibration.

    Its scores carry the ratings' degree, and not only their side.
    """

    @property
    def map(self) -> Floats:
        """The vertices' places in the plane of `Decoded.points`, (n_vertices, 2). Calibration windows come first."""

    @property
    def unseen_projections(self) -> Floats:
        """The (n_windows,) projections of the calibration windows, each from a fit without its trial."""

    def response(self, projections: Floats) -> Floats:
        """The mean score of windows at each of these (n_projections,) projections."""


@runtime_checkable
class Linear(Protocol):
    """A decoder whose learning is linear in the ratings, so that one matrix refits it for every permutation."""

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Any, vectors: Floats) -> Floats:
        """Give the weight of each training trial's class in each vector's score, (n_vectors, n_trials).

        Times the trials' classes as 0 or 1, it gives a score. Each row sums to zero.
        """
