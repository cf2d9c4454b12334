"""Decoders: fitted on vectors and ratings, each scores a new vector on one dimension."""

from dataclasses import dataclass
from typing import Any, Protocol, Self, runtime_checkable

from core.arrays import Floats, Ints
from core.examples import Examples
from core.methods import MethodTable

DECODERS = MethodTable(
    "decoder",
    {
        "hypergraph": "core.decoders.propagation:Propagation",
        "partition": "core.decoders.partition:Partition",
        "graph": "core.decoders.partition:GraphPartition",
        "knn": "core.decoders.comparisons:Neighbours",
        "kmeans": "core.decoders.comparisons:KMeans",
        "logistic": "core.decoders.classifiers:Logistic",
        "svm": "core.decoders.classifiers:Svm",
        "l1svm": "core.decoders.classifiers:SparseSvm",
        "lstm": "core.decoders.lstm:Lstm",
        "_icon": "core.decoders.icon_map:IconMap",
    },
)


@dataclass(frozen=True)
class Decoded:
    scores: Floats  # (n_windows,): above zero for high
    points: Floats | None = None  # (n_windows, 2) on the decoder's map
    neighbours: Ints | None = None  # (n_windows, n_neighbours) calibration windows, in the order of the map


class Decoder(Protocol):
    """A frozen dataclass of arrays and plain values, which is what a profile stores."""

    @classmethod
    def fit(cls, examples: Examples, ratings: Floats, options: Any) -> Self:
        """`ratings` has one for each trial, and both low and high ones occur."""

    def decode(self, vectors: Floats) -> Decoded: ...


@runtime_checkable
class Mapped(Protocol):
    """A decoder that can show where a window lies among the calibration windows."""

    @property
    def map(self) -> Floats:
        """(n_calibration_windows, 2)."""


@runtime_checkable
class Linear(Protocol):
    """A decoder whose learning is linear in the ratings, so that one matrix refits it for every permutation."""

    @classmethod
    def influence(cls, examples: Examples, options: Any, vectors: Floats) -> Floats:
        """(n_vectors, n_trials): times the trials' classes as 0 or 1, it gives a score. Each row sums to zero."""
