"""The papers' decoders that go by likeness: cuts of a hypergraph or a graph, nearest neighbours, and k-means."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.dimensions import MIDDLE
from core.models.decoders import Decoded
from core.models.decoders.hypergraph import Field, GraphLaplacian, Hypergraph, Laplacian, Placer, stacked, views
from core.models.decoders.regression import principal_axes
from core.models.encoded_trials import EncodedTrials
from core.models.geometry import Components, closest, k_means, squared_distances

_LEAST_EIGENVALUE = 1e-6  # a new vertex's coordinates are divided by the eigenvalues


def cluster_shares(examples: EncodedTrials, cluster: Ints, count: int) -> Floats:
    """Find the share of each trial's windows in each of `count` clusters, (n_clusters, n_trials).

    `cluster` is each window's cluster, (n_windows,).
    """
    in_cluster = np.eye(count)[cluster]  # (n_windows, n_clusters)
    return examples.trial_means(in_cluster).T


def balanced_votes(examples: EncodedTrials, shares: Floats, high: Bools) -> Floats:
    """Score each cluster by the trials that fall in it, from -1 (only low ones) to 1 (only high ones).

    The classes vote with equal weight, or the commoner would win every cluster.
    """
    weights = examples.trial_weights(high)
    low_share = shares @ (weights * ~high)
    high_share = shares @ (weights * high)
    lead = (high_share - low_share).round(9)  # so that a tie is one
    return np.asarray(lead / np.maximum(high_share + low_share, 1e-12))


def cluster_influence(shares: Floats) -> Floats:
    """Give the weight of each trial's class in each cluster's score, (n_clusters, n_trials). See `Linear.influence`."""
    makeup = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)  # each row sums to 1
    return np.asarray(makeup - makeup.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class Cut:
    """A division of the calibration windows into clusters, found without ratings in the Laplacian's eigenspace."""

    graph: Hypergraph
    widths: tuple[int, ...]  # features of each encoder
    eigenvectors: Field  # its `at_vertices` are the calibration windows' coordinates in the eigenspace
    eigenvalues: Floats  # (n_eigenvectors,) of Theta
    centres: Floats  # (n_clusters, n_eigenvectors)
    axes: tuple[Floats, ...] = ()  # for each encoder, (its n_features, n_components); none in profiles of format 1

    @classmethod
    def of(cls, examples: EncodedTrials, options: "Partition.Options", kind: type[Laplacian]) -> "Cut":
        """Get the cut of these trials, which is computed once for all dimensions."""

        def build() -> Cut:
            parts = views(examples.vectors, examples.widths)
            axes = tuple(principal_axes(part, options.components) for part in parts)
            spaces = [part @ own_axes for part, own_axes in zip(parts, axes, strict=True)]
            laplacian = kind.build(spaces, examples.trial, options.neighbours)
            eigenvalues, eigenvectors = laplacian.embed(options.eigenvectors)
            # Scaled so that each coordinate has a mean square of 1, with the vertices weighted by degree.
            field = laplacian.field(eigenvectors * np.linalg.norm(laplacian.root_degrees))
            centres = k_means(field.at_vertices, options.clusters)
            return cls(
                laplacian.graph, examples.widths, field, np.maximum(eigenvalues, _LEAST_EIGENVALUE), centres, axes
            )

        return examples.cached_for_subset((options, kind.__name__), build)

    def embed(self, vectors: Floats) -> tuple[Floats, Ints]:
        """Give new windows their (n_windows, n_eigenvectors) coordinates in the eigenspace, and their neighbours.

        This is the Nystrom formula: an eigenvector f is Theta f over its eigenvalue, and `place` gives Theta f.
        """
        spaces = views(vectors, self.widths)
        if self.axes:
            spaces = [part @ own_axes for part, own_axes in zip(spaces, self.axes, strict=True)]
        values, neighbours = self._placer.place(stacked(spaces))
        return values[0] / self.eigenvalues, neighbours[0]

    @cached_property
    def _placer(self) -> Placer:
        return Placer([self.graph], [self.eigenvectors])

    def shares(self, examples: EncodedTrials) -> Floats:
        """Find the share of each calibration trial's windows in each cluster, (n_clusters, n_trials)."""
        cluster = closest(self.eigenvectors.at_vertices, self.centres)
        return cluster_shares(examples, cluster, len(self.centres))


@dataclass(frozen=True)
class Partition:
    """Scores a window by the vote of the cluster that it falls in."""

    laplacian: ClassVar[type[Laplacian]] = Laplacian
    cut: Cut
    votes: Floats  # (n_clusters,) from -1 to 1

    @dataclass(frozen=True)
    class Options:
        """The neighbours in a hyperedge, the dimensions of the eigenspace, and the clusters to find there."""

        neighbours: int = 10
        eigenvectors: int = 3
        clusters: int = 12  # the papers have one for each class, but a cut without ratings seldom follows them
        components: int = 10  # of each encoder, in which distances are taken; in many more, all windows lie equally far

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        cut = Cut.of(examples, options, cls.laplacian)
        return cls(cut, balanced_votes(examples, cut.shares(examples), ratings >= MIDDLE))

    @classmethod
    def influence(cls, examples: EncodedTrials, options: Options, vectors: Floats) -> Floats:
        cut = Cut.of(examples, options, cls.laplacian)
        points, _ = cut.embed(vectors)
        cluster = closest(points, cut.centres)
        return np.asarray(cluster_influence(cut.shares(examples))[cluster])

    def decode(self, vectors: Floats) -> Decoded:
        points, neighbours = self.cut.embed(vectors)
        cluster = closest(points, self.cut.centres)
        return Decoded(self.votes[cluster], _plane(points), neighbours)

    @property
    def map(self) -> Floats:
        """The calibration windows on the first two eigenvectors, (n_windows, 2)."""
        return _plane(self.cut.eigenvectors.at_vertices)


class GraphPartition(Partition):
    """`Partition` on a simple graph, in which every edge has two vertices."""

    laplacian = GraphLaplacian


def _plane(points: Floats) -> Floats:
    """The first two coordinates of each point. The second is zero if there is only one."""
    return np.pad(points, ((0, 0), (0, 1)))[:, :2]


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
