"""What the papers compare their hypergraph with: k nearest neighbours, and PCA with k-means."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import MIDDLE
from core.models.clustering import Components, closest, k_means
from core.models.decoders import Decoded
from core.models.decoders.voting import balanced_votes, cluster_influence, cluster_shares
from core.models.encoded_trials import EncodedTrials
from core.models.neighbours import squared_distances


def _nearest(vectors: Floats, known: Floats, count: int) -> Ints:
    count = min(count, len(known))
    return np.asarray(squared_distances(vectors, known).argpartition(count - 1, axis=1)[:, :count])


@dataclass(frozen=True)
class Neighbours:
    known: Floats
    votes: Floats  # (n_windows,) below zero for low; each class sums to 1 in size
    count: int

    @dataclass(frozen=True)
    class Options:
        neighbours: int = 15

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        high = ratings >= MIDDLE
        return cls(examples.vectors, examples.weights(high) * np.where(high, 1, -1)[examples.trial], options.neighbours)

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        trials = examples.trial[_nearest(vectors, examples.vectors, options.neighbours)]
        shares = np.array([np.bincount(row, minlength=len(examples.sizes)) for row in trials]) / examples.sizes
        return np.asarray(shares - shares.mean(axis=1, keepdims=True))

    def decode(self, vectors: Floats) -> Decoded:
        votes = self.votes[_nearest(vectors, self.known, self.count)]
        return Decoded(votes.sum(axis=1) / abs(votes).sum(axis=1))


@dataclass(frozen=True)
class KMeans:
    components: Components
    centres: Floats
    votes: Floats

    @dataclass(frozen=True)
    class Options:
        clusters: int = 2

    @staticmethod
    def _clusters(examples: EncodedTrials, options: Options) -> tuple[Components, Floats, Floats]:
        def build() -> tuple[Components, Floats, Floats]:
            components = Components.fit(examples.vectors)
            points = components.apply(examples.vectors)
            centres = k_means(points, options.clusters)
            return components, centres, cluster_shares(examples, closest(points, centres), len(centres))

        return examples.own(options, build)

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        components, centres, shares = cls._clusters(examples, options)
        return cls(components, centres, balanced_votes(shares, ratings >= MIDDLE))

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        components, centres, shares = cls._clusters(examples, options)
        return np.asarray(cluster_influence(shares)[closest(components.apply(vectors), centres)])

    def decode(self, vectors: Floats) -> Decoded:
        return Decoded(self.votes[closest(self.components.apply(vectors), self.centres)])
