"""The papers' decoder: cut the hypergraph without ratings, then let each cluster vote (Liang 2019, 3.6.2)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.decoders import Decoded
from core.decoders.hypergraph import Field, Hypergraph, Laplacian
from core.decoders.propagation import views
from core.examples import Examples
from core.neighbours import squared_distances


def k_means(points: Floats, count: int) -> Floats:
    """The centres."""
    from sklearn.cluster import KMeans

    count = min(count, len(np.unique(points, axis=0)))
    return np.asarray(KMeans(count, n_init=5, random_state=0).fit(points).cluster_centers_)


def closest(points: Floats, centres: Floats) -> Ints:
    return np.asarray(squared_distances(points, centres).argmin(axis=1))


@dataclass(frozen=True)
class Cut:
    """Clusters in the Laplacian's eigenspace. A new vertex is embedded by the Nystrom formula."""

    graph: Hypergraph
    widths: tuple[int, ...]
    eigenvectors: Field
    eigenvalues: Floats
    centres: Floats

    @classmethod
    def of(cls, examples: Examples, options: "Partition.Options") -> "Cut":
        def build() -> Cut:
            laplacian = Laplacian.build(views(examples.vectors, examples.widths), examples.trial, options.neighbours)
            values, vectors = laplacian.embed(options.eigenvectors)
            field = laplacian.field(vectors * np.linalg.norm(laplacian.root_degrees))
            centres = k_means(field.at_vertices, options.clusters)
            return cls(laplacian.graph, examples.widths, field, np.maximum(values, 1e-6), centres)

        return examples.own(options, build)

    def embed(self, vectors: Floats) -> tuple[Floats, Ints]:
        values, neighbours = self.graph.place(views(vectors, self.widths), self.eigenvectors)
        return values / self.eigenvalues, neighbours

    def shares(self, examples: Examples) -> Floats:
        """(n_clusters, n_trials): the share of each trial's windows in each cluster."""
        clusters = closest(self.eigenvectors.at_vertices, self.centres)
        return examples.trial_means(np.eye(len(self.centres))[clusters]).T


@dataclass(frozen=True)
class Partition:
    cut: Cut
    votes: Floats  # (n_clusters,) from -1 to 1

    @dataclass(frozen=True)
    class Options:
        neighbours: int = 10
        eigenvectors: int = 3
        clusters: int = 2

    @classmethod
    def fit(cls, examples: Examples, high: Bools, options: Options) -> Self:
        """The classes vote with equal weight, or the commoner one would win every cluster."""
        cut = Cut.of(examples, options)
        shares = cut.shares(examples)
        lows, highs = shares[:, ~high].mean(axis=1), shares[:, high].mean(axis=1)
        return cls(cut, (highs - lows) / np.maximum(highs + lows, 1e-12))

    @classmethod
    def influence(cls, examples: Examples, options: Options, vectors: Floats) -> Floats:
        cut = Cut.of(examples, options)
        shares = cut.shares(examples)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)
        return np.asarray((shares - shares.mean(axis=1, keepdims=True))[closest(cut.embed(vectors)[0], cut.centres)])

    def decode(self, vectors: Floats) -> Decoded:
        points, neighbours = self.cut.embed(vectors)
        return Decoded(self.votes[closest(points, self.cut.centres)], _plane(points), neighbours)

    @property
    def map(self) -> Floats:
        return _plane(self.cut.eigenvectors.at_vertices)


def _plane(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 1)))[:, :2]
