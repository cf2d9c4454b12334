"""Turning the decoders into choices among two or three classes.

Classes count from 0 for low, and a negative one means not rated. A choice is a row of n_classes with a 1 in it.
"""

import warnings
from typing import Any

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import HIGHEST, LOWEST
from core.models.clustering import closest, k_means
from core.models.decoders import DECODERS
from core.models.decoders.hypergraph import Laplacian
from core.models.encoded_trials import EncodedTrials

_VOTERS = 5  # neighbours; the papers give no number, so this is scikit-learn's default


def classify(decoder: str, known: Floats, classes: Ints, unknown: Floats, n_classes: int, row_width: int = 0) -> Floats:
    """Fit a decoder to the `known` vectors and their classes, and choose a class for each `unknown` vector.

    Returns (n_unknown, n_classes) choices. Three classes are each set against the rest. If only one class is known, it
    is always chosen; if none is, all get an equal share.
    """
    is_rated = classes >= 0
    known = known[is_rated]
    classes = classes[is_rated]
    present = np.unique(classes)
    if len(present) < 2:
        return _without_a_fit(present, len(unknown), n_classes)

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
    return np.asarray(np.eye(n_classes)[present[chosen]])


def predict(model: Any, known: Floats, classes: Ints, unknown: Floats, n_classes: int) -> Floats:
    """Do as `classify` does, with a scikit-learn classifier as it is: the classes are not weighted."""
    is_rated = classes >= 0
    present = np.unique(classes[is_rated])
    if len(present) < 2:
        return _without_a_fit(present, len(unknown), n_classes)
    with warnings.catch_warnings(action="ignore"):  # the papers stop at a fixed number of iterations
        chosen = model.fit(known[is_rated], classes[is_rated]).predict(unknown)
    return np.asarray(np.eye(n_classes)[chosen])


def nearest_neighbours(known: Floats, classes: Ints, unknown: Floats, n_classes: int) -> Floats:
    """Do as `classify` does, by a plain vote of the nearest rated vectors."""
    from sklearn.neighbors import KNeighborsClassifier

    model = KNeighborsClassifier(min(_VOTERS, int((classes >= 0).sum())))
    return predict(model, known, classes, unknown, n_classes)


def _without_a_fit(present: Ints, n_unknown: int, n_classes: int) -> Floats:
    """The choices where fewer than two classes are known: the one that is, or else an equal share for all."""
    shares = np.eye(n_classes)[present[0]] if len(present) else np.full(n_classes, 1 / n_classes)
    return np.tile(shares, (n_unknown, 1))


def partition(
    points: Floats, n_neighbours: int, n_vectors: int, n_clusters: int, kind: type[Laplacian] = Laplacian
) -> Ints:
    """Cluster (n_vertices, n_features) points by k-means on their graph's eigenvectors, and give each one's cluster.

    As in the papers, the vertices to be tested are in the graph, without their classes. Eigenvectors all have the same
    variance, so among many of them k-means from a random start keeps whichever cut it meets first. It is started from
    the cut on the leading ones, which are the graph's best.
    """
    from sklearn.cluster import KMeans

    n_vertices = len(points)
    laplacian = kind.build([points], np.arange(n_vertices), n_neighbours)
    _, embedded = laplacian.embed(min(n_vectors, n_vertices - 1))
    leading = embedded[:, : n_clusters - 1]
    first_cut = closest(leading, k_means(leading, n_clusters))
    starts = np.array([embedded[first_cut == number].mean(axis=0) for number in np.unique(first_cut)])
    return np.asarray(KMeans(len(starts), init=starts, n_init=1).fit(embedded).labels_)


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
