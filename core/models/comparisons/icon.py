"""The features of the I-Con map: 14 spectral values a channel, as their change from rest.

The map itself is learned from ratings, so it is in `core.models.comparisons.icon_map`, and is refitted in every fold.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from core.arrays import Floats, thinned
from core.models.encoders import Context
from core.models.encoders.iaf_features import BANDS, PEAKS, alpha_frequency, spectral_features
from core.models.encoders.scaling import in_batches

NAMES = *BANDS, *PEAKS
_EPSILON = 0.01  # the paper's guard against dividing by zero in Eq. 2
_MOST_WINDOWS = 600  # from which the alpha frequency is found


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
