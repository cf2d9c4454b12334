"""The papers' decoder: cut the hypergraph without ratings, then let each cluster vote (Liang 2019, 3.6.2)."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import MIDDLE
from core.models.clustering import closest, k_means
from core.models.decoders import Decoded
from core.models.decoders.hypergraph import Field, GraphLaplacian, Hypergraph, Laplacian
from core.models.decoders.propagation import views
from core.models.decoders.voting import balanced_votes, cluster_influence, cluster_shares
from core.models.encoded_trials import EncodedTrials


@dataclass(frozen=True)
class Cut:
    """Clusters in the Laplacian's eigenspace. A new vertex is embedded by the Nystrom formula."""

    graph: Hypergraph
    widths: tuple[int, ...]
    eigenvectors: Field
    eigenvalues: Floats
    centres: Floats

    @classmethod
    def of(cls, examples: EncodedTrials, options: "Partition.Options", kind: type[Laplacian]) -> "Cut":
        def build() -> Cut:
            laplacian = kind.build(views(examples.vectors, examples.widths), examples.trial, options.neighbours)
            values, vectors = laplacian.embed(options.eigenvectors)
            field = laplacian.field(vectors * np.linalg.norm(laplacian.root_degrees))
            centres = k_means(field.at_vertices, options.clusters)
            return cls(laplacian.graph, examples.widths, field, np.maximum(values, 1e-6), centres)

        return examples.own((options, kind.__name__), build)

    def embed(self, vectors: Floats) -> tuple[Floats, Ints]:
        values, neighbours = self.graph.place(views(vectors, self.widths), self.eigenvectors)
        return values / self.eigenvalues, neighbours

    def shares(self, examples: EncodedTrials) -> Floats:
        return cluster_shares(examples, closest(self.eigenvectors.at_vertices, self.centres), len(self.centres))


@dataclass(frozen=True)
class Partition:
    laplacian: ClassVar[type[Laplacian]] = Laplacian
    cut: Cut
    votes: Floats  # (n_clusters,) from -1 to 1

    @dataclass(frozen=True)
    class Options:
        neighbours: int = 10
        eigenvectors: int = 3
        clusters: int = 2

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        cut = Cut.of(examples, options, cls.laplacian)
        return cls(cut, balanced_votes(cut.shares(examples), ratings >= MIDDLE))

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        cut = Cut.of(examples, options, cls.laplacian)
        return np.asarray(cluster_influence(cut.shares(examples))[closest(cut.embed(vectors)[0], cut.centres)])

    def decode(self, vectors: Floats) -> Decoded:
        points, neighbours = self.cut.embed(vectors)
        return Decoded(self.votes[closest(points, self.cut.centres)], _plane(points), neighbours)

    @property
    def map(self) -> Floats:
        return _plane(self.cut.eigenvectors.at_vertices)


class GraphPartition(Partition):
    """The same cut of a simple graph, in which every edge has two vertices."""

    laplacian = GraphLaplacian


def _plane(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 1)))[:, :2]
