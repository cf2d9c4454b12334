"""Turning the decoders into choices among two or three classes."""

from typing import Any

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import HIGHEST, LOWEST
from core.models.clustering import closest, k_means
from core.models.decoders import DECODERS
from core.models.decoders.hypergraph import Laplacian
from core.models.encoded_trials import EncodedTrials


def classify(decoder: str, known: Floats, classes: Ints, unknown: Floats, n_classes: int, row_width: int = 0) -> Floats:
    """(n_unknown, n_classes), with a 1 for the choice. Three classes are each set against the rest."""
    known, classes = known[classes >= 0], classes[classes >= 0]
    present = np.unique(classes)
    if len(present) < 2:
        return np.tile(
            np.eye(n_classes)[present[0]] if len(present) else 1 / n_classes + np.zeros(n_classes), (len(unknown), 1)
        )
    method, options = DECODERS.parse(decoder)
    own = np.arange(len(known))
    examples = EncodedTrials.of(known, (known.shape[1],), own, own, row_width)

    def scores(wanted: Any) -> Floats:
        return np.asarray(
            method.fit(examples, np.where(classes == wanted, HIGHEST, LOWEST), options).decode(unknown).scores
        )

    chosen = (
        (scores(present[1]) > 0).astype(int)
        if len(present) == 2
        else np.argmax([scores(each) for each in present], axis=0)
    )
    return np.asarray(np.eye(n_classes)[present[chosen]])


def partition(
    points: Floats, n_neighbours: int, n_vectors: int, n_clusters: int, kind: type[Laplacian] = Laplacian
) -> Ints:
    """The cluster of each vertex. As in the papers, those to be tested are in the graph, without their classes."""
    embedded = kind.build([points], np.arange(len(points)), n_neighbours).embed(min(n_vectors, len(points) - 1))[1]
    return closest(embedded, k_means(embedded, n_clusters))


def majority(cluster: Ints, classes: Ints, n_classes: int) -> Floats:
    """For the vertices that have no class: the commonest in their cluster. Ties go to the commonest of all."""
    counts = np.zeros((cluster.max() + 1, n_classes))
    np.add.at(counts, (cluster[: len(classes)][classes >= 0], classes[classes >= 0]), 1)
    winners = (counts + counts.sum(axis=0) / (counts.sum() + 1)).argmax(axis=1)
    return np.asarray(np.eye(n_classes)[winners[cluster[len(classes) :]]])
