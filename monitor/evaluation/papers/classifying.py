"""Turning the decoders into choices among two or three classes.

Classes count from 0 for low, and a negative one means not rated. A choice is a row of n_classes with a 1 in it.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import HIGHEST, LOWEST
from core.models.clustering import closest, k_means
from core.models.decoders import DECODERS
from core.models.decoders.hypergraph import Laplacian
from core.models.encoded_trials import EncodedTrials


def classify(decoder: str, known: Floats, classes: Ints, unknown: Floats, n_classes: int, row_width: int = 0) -> Floats:
    """Fit a decoder to the `known` vectors and their classes, and choose a class for each `unknown` vector.

    Returns (n_unknown, n_classes) choices. Three classes are each set against the rest. If only one class is known, it
    is always chosen; if none is, all get an equal share.
    """
    is_rated = classes >= 0
    known = known[is_rated]
    classes = classes[is_rated]
    present = np.unique(classes)
    choices = np.eye(n_classes)
    if len(present) == 0:
        return np.full((len(unknown), n_classes), 1 / n_classes)
    if len(present) == 1:
        return np.tile(choices[present[0]], (len(unknown), 1))

    method, options = DECODERS.parse(decoder)
    trial = np.arange(len(known))  # each vector stands as a trial, and a unit, of its own
    examples = EncodedTrials.of(known, (known.shape[1],), trial, trial, row_width)

    def against_the_rest(wanted: int) -> Floats:
        ratings = np.where(classes == wanted, HIGHEST, LOWEST)
        return np.asarray(method.fit(examples, ratings, options).decode(unknown).scores)

    if len(present) == 2:
        chosen = (against_the_rest(present[1]) > 0).astype(int)
    else:
        chosen = np.argmax([against_the_rest(each) for each in present], axis=0)
    return np.asarray(choices[present[chosen]])


def partition(
    points: Floats, n_neighbours: int, n_vectors: int, n_clusters: int, kind: type[Laplacian] = Laplacian
) -> Ints:
    """Cluster (n_vertices, n_features) points by k-means on their graph's eigenvectors, and give each one's cluster.

    As in the papers, the vertices to be tested are in the graph, without their classes.
    """
    n_vertices = len(points)
    laplacian = kind.build([points], np.arange(n_vertices), n_neighbours)
    _, embedded = laplacian.embed(min(n_vectors, n_vertices - 1))
    return closest(embedded, k_means(embedded, n_clusters))


def majority(cluster: Ints, classes: Ints, n_classes: int) -> Floats:
    """Give each tested vertex the commonest class in its cluster. Ties go to the commonest of all.

    `cluster` has the vertices of `classes` first, then the tested ones. Returns (n_tested, n_classes) choices.
    """
    known_cluster = cluster[: len(classes)]
    tested_cluster = cluster[len(classes) :]
    is_rated = classes >= 0
    votes = np.zeros((cluster.max() + 1, n_classes))
    np.add.at(votes, (known_cluster[is_rated], classes[is_rated]), 1)
    tie_break = votes.sum(axis=0) / (votes.sum() + 1)  # always less than one vote
    winners = (votes + tie_break).argmax(axis=1)
    return np.asarray(np.eye(n_classes)[winners[tested_cluster]])
