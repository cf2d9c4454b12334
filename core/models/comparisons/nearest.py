"""What the papers compare their hypergraph with: k nearest neighbours, and PCA with k-means."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import MIDDLE
from core.models.clustering import Components, closest, k_means
from core.models.comparisons.voting import balanced_votes, cluster_influence, cluster_shares
from core.models.decoders import Decoded
from core.models.encoded_trials import EncodedTrials
from core.models.neighbours import squared_distances


def _nearest(vectors: Floats, known: Floats, count: int) -> Ints:
    """The (n_vectors, at most count) indices of the known vectors nearest to each vector, in no order."""
    count = min(count, len(known))
    return np.asarray(squared_distances(vectors, known).argpartition(count - 1, axis=1)[:, :count])


@dataclass(frozen=True)
class Neighbours:
    """Scores a window by the vote of the nearest calibration windows, with the classes weighted alike."""

    known: Floats  # (n_windows, n_features) calibration vectors
    votes: Floats  # (n_windows,) below zero for low; each class sums to 1 in size
    count: int  # of neighbours that vote

    @dataclass(frozen=True)
    class Options:
        """`neighbours` is how many calibration windows vote."""

        neighbours: int = 15

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        high = ratings >= MIDDLE
        signs = np.where(high, 1, -1)[examples.trial]
        return cls(examples.vectors, examples.weights(high) * signs, options.neighbours)

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        n_trials = len(examples.sizes)
        neighbour_trials = examples.trial[_nearest(vectors, examples.vectors, options.neighbours)]
        counts = np.array([np.bincount(row, minlength=n_trials) for row in neighbour_trials])  # (n_vectors, n_trials)
        shares = counts / examples.sizes
        return np.asarray(shares - shares.mean(axis=1, keepdims=True))

    def decode(self, vectors: Floats) -> Decoded:
        votes = self.votes[_nearest(vectors, self.known, self.count)]
        return Decoded(votes.sum(axis=1) / np.maximum(abs(votes).sum(axis=1), 1e-12))


@dataclass(frozen=True)
class KMeans:
    """Scores a window by the vote of its k-means cluster, in the space of the principal components."""

    components: Components
    centres: Floats  # (n_clusters, n_components)
    votes: Floats  # (n_clusters,) from -1 to 1

    @dataclass(frozen=True)
    class Options:
        """`clusters` is the k of k-means."""

        clusters: int = 2

    @staticmethod
    def _clusters(examples: EncodedTrials, options: Options) -> tuple[Components, Floats, Floats]:
        """The components, the centres and the `cluster_shares` of these trials, computed once for all dimensions."""

        def build() -> tuple[Components, Floats, Floats]:
            components = Components.fit(examples.vectors)
            points = components.apply(examples.vectors)
            centres = k_means(points, options.clusters)
            shares = cluster_shares(examples, closest(points, centres), len(centres))
            return components, centres, shares

        return examples.cached_for_subset(options, build)

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        components, centres, shares = cls._clusters(examples, options)
        return cls(components, centres, balanced_votes(examples, shares, ratings >= MIDDLE))

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        components, centres, shares = cls._clusters(examples, options)
        cluster = closest(components.apply(vectors), centres)
        return np.asarray(cluster_influence(shares)[cluster])

    def decode(self, vectors: Floats) -> Decoded:
        cluster = closest(self.components.apply(vectors), self.centres)
        return Decoded(self.votes[cluster])
