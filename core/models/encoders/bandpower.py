"""Differential entropy of each channel in each band."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats
from core.models.encoders import Context
from core.models.encoders.bands import split_bands
from core.models.encoders.scaling import Scaler, in_batches

BANDS_HZ = ((1, 4), (4, 8), (8, 10), (10, 13), (13, 20), (20, 30), (30, 45))


def differential_entropy(windows: Floats) -> Floats:
    """(n_windows, n_bands * n_channels): half the log of 2 pi e times the power, as for a Gaussian signal."""
    power = np.concatenate([np.einsum("wcs,wcs->wc", band, band) for band in split_bands(windows, BANDS_HZ)], axis=1)
    return np.asarray(np.log(2 * np.pi * np.e * (power + 1e-6)) / 2)


@dataclass(frozen=True)
class BandPower:
    scaler: Scaler

    @dataclass(frozen=True)
    class Options:
        pass

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        return cls(Scaler.fit(in_batches(differential_entropy, windows)))

    def encode(self, windows: Floats) -> Floats:
        return self.scaler.apply(differential_entropy(windows))
