"""The I-Con map: for each feature, the channels that differ most between the extreme ratings. Then PCA."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.models.clustering import Components
from core.models.decoders import Decoded, Decoder
from core.models.encoded_trials import EncodedTrials

EXTREME = 0.05  # share of a person's trials at each end


def extremes(ratings: Floats, person: Ints) -> tuple[Bools, Bools]:
    """Mark each person's lowest-rated and highest-rated trials, ties included, as two (n_trials,) masks."""
    lowest = np.zeros(len(ratings), bool)
    highest = np.zeros(len(ratings), bool)
    for index in np.unique(person):
        own = person == index
        ordered = np.sort(ratings[own])
        count = max(1, round(EXTREME * own.sum()))
        lowest[own] = ratings[own] <= ordered[count - 1]
        highest[own] = ratings[own] >= ordered[-count]
    return lowest, highest


def upper_cluster(values: Floats) -> Bools:
    """Split values into two clusters, and mark those in the upper one.

    Two-means on a line is solved exactly, by trying every cut.
    """
    ordered = np.sort(values)
    cuts = range(1, len(ordered))
    sums_of_squares = [cut * ordered[:cut].var() + (len(ordered) - cut) * ordered[cut:].var() for cut in cuts]
    best_cut = cuts[int(np.argmin(sums_of_squares))]
    return np.asarray(values >= ordered[best_cut])


def active_channels(features: Floats, lowest: Bools, highest: Bools) -> Bools:
    """Draw the I-Con map: for each feature, mark the channels that differ most between the two sets of trials.

    Takes (n_trials, n_channels, n_features) to (n_channels, n_features). The equations are the I-Con paper's.
    """
    high_template = features[highest].mean(axis=0)  # Eq. 3
    low_template = features[lowest].mean(axis=0)
    contrast = abs(high_template - low_template)  # Eq. 4
    return np.column_stack([upper_cluster(by_channel) for by_channel in contrast.T])


@dataclass(frozen=True)
class IconMap:
    """Keeps the features on the I-Con map, reduces them by PCA, and hands them to another decoder.

    It stands before whichever decoder is chosen with the `icon` encoder: the map needs ratings, and encoders see none.
    """

    active: Bools  # (n_channels, n_features)
    components: Components
    inner: Decoder

    @dataclass(frozen=True)
    class Options:
        """The class and the options of the inner decoder."""

        method: Any
        options: Any

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        n_trials = len(ratings)
        means = examples.trial_means(examples.vectors)
        features = means.reshape(n_trials, -1, examples.row_width)  # (n_trials, n_channels, n_features)
        lowest, highest = extremes(ratings, person=examples.sitting)  # as many of each from every sitting
        active = active_channels(features, lowest, highest)

        kept = examples.vectors[:, active.ravel()]
        components = Components.fit(kept)
        points = components.apply(kept)
        reduced = examples.described_by(points)
        return cls(active, components, options.method.fit(reduced, ratings, options.options))

    def decode(self, vectors: Floats) -> Decoded:
        points = self.components.apply(vectors[:, self.active.ravel()])
        return Decoded(self.inner.decode(points).scores)
