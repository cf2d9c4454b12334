"""The features of the I-Con map: 14 spectral values a channel, as their change from rest.

The map itself is learned from ratings, so it is in `core.models.decoders.icon_map`, and is refitted in every fold.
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
_EPSILON = 0.01


def relative(features: Floats, rest: Floats) -> Floats:
    """Eq. 2."""
    return np.asarray(abs(features - rest) / (rest + _EPSILON))


@dataclass(frozen=True)
class Icon:
    """Without a baseline, the mean of all calibration windows stands in for rest."""

    iaf: float
    rest: Floats  # (n_channels, 14)

    @dataclass(frozen=True)
    class Options:
        pass

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        return cls.at(windows)

    @classmethod
    def at(cls, rest: Floats) -> Self:
        iaf = alpha_frequency(thinned(rest, 600))
        return cls(iaf, in_batches(partial(spectral_features, iaf=iaf), rest).mean(axis=0))

    def recentred(self, rest: Floats) -> Self:
        return self.at(rest)

    @property
    def row_width(self) -> int:
        return len(NAMES)

    def encode(self, windows: Floats) -> Floats:
        return relative(spectral_features(windows, self.iaf), self.rest).reshape(len(windows), -1)
