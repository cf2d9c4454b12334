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
    """Each person's lowest- and highest-rated trials, ties included."""
    lowest, highest = np.zeros((2, len(ratings)), bool)
    for index in np.unique(person):
        own = person == index
        ordered, count = np.sort(ratings[own]), max(1, round(EXTREME * own.sum()))
        lowest[own], highest[own] = ratings[own] <= ordered[count - 1], ratings[own] >= ordered[-count]
    return lowest, highest


def upper_cluster(values: Floats) -> Bools:
    """Two-means on a line is solved exactly, by trying every cut."""
    ordered = np.sort(values)
    spreads = [cut * ordered[:cut].var() + (len(ordered) - cut) * ordered[cut:].var() for cut in range(1, len(ordered))]
    return np.asarray(values >= ordered[int(np.argmin(spreads)) + 1])


def active_channels(features: Floats, lowest: Bools, highest: Bools) -> Bools:
    """(n_channels, n_features) from (n_trials, n_channels, n_features) (Eqs. 3 and 4)."""
    contrast = abs(features[highest].mean(axis=0) - features[lowest].mean(axis=0))
    return np.column_stack([upper_cluster(column) for column in contrast.T])


@dataclass(frozen=True)
class IconMap:
    """Stands before whichever decoder is chosen with the `icon` encoder."""

    active: Bools
    components: Components
    inner: Decoder

    @dataclass(frozen=True)
    class Options:
        method: Any
        options: Any

    @classmethod
    def fit(cls, examples: EncodedTrials, ratings: Floats, options: Options) -> Self:
        means = examples.trial_means(examples.vectors).reshape(len(ratings), -1, examples.row_width)
        active = active_channels(means, *extremes(ratings, np.zeros(len(ratings), int)))
        kept = examples.vectors[:, active.ravel()]
        components = Components.fit(kept)
        points = components.apply(kept)
        reduced = EncodedTrials.of(points, (points.shape[1],), examples.trial, examples.unit)
        return cls(active, components, options.method.fit(reduced, ratings, options.options))

    def decode(self, vectors: Floats) -> Decoded:
        return Decoded(self.inner.decode(self.components.apply(vectors[:, self.active.ravel()])).scores)
