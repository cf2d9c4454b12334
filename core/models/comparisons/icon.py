"""The I-Con map: its spectral features, and the channels in which they differ most between extreme ratings.

The map itself is learned from ratings, so it is a decoder, `IconMap`, and is refitted in every fold.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from core.arrays import Bools, Floats, Ints, thinned
from core.models.decoders import Decoded, Decoder
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context, in_batches
from core.models.encoders.iaf_features import BANDS, PEAKS, alpha_frequency, spectral_features
from core.models.geometry import Components

NAMES = *BANDS, *PEAKS
_EPSILON = 0.01  # the paper's guard against dividing by zero in Eq. 2
_MOST_WINDOWS = 600  # from which the alpha frequency is found

EXTREME = 0.05  # share of a person's trials at each end


def relative(features: Floats, rest: Floats) -> Floats:
    """How far each feature is from its value at rest, in either direction, as a share of that value (Eq. 2)."""
    return np.asarray(abs(features - rest) / (rest + _EPSILON))


@dataclass(frozen=True)
class Icon:
    """Describes a window by how far each channel's band powers and peak frequencies have moved from rest.

    Without a baseline, the mean of all calibration windows stands in for rest.
    """

    iaf: float  # Hz
    rest: Floats  # (n_channels, 14): the mean features at rest

    @dataclass(frozen=True)
    class Options:
        """There is nothing to choose."""

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Take the calibration windows as rest, until `recentred` gives a baseline."""
        return cls.at(windows)

    @classmethod
    def at(cls, rest: Floats) -> Self:
        """The encoder whose alpha frequency and resting features are those of these windows."""
        iaf = alpha_frequency(thinned(rest, _MOST_WINDOWS))
        features = in_batches(partial(spectral_features, iaf=iaf), rest)
        return cls(iaf, features.mean(axis=0))

    def recentred(self, rest: Floats) -> Self:
        """An encoder that measures change from these windows of rest instead."""
        return self.at(rest)

    @property
    def row_width(self) -> int:
        """The number of features a channel, by which the map cuts a vector back into channels."""
        return len(NAMES)

    def encode(self, windows: Floats) -> Floats:
        """The relative change of every feature: (n_windows, n_channels * 14)."""
        return relative(spectral_features(windows, self.iaf), self.rest).reshape(len(windows), -1)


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
