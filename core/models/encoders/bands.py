"""A filter bank on single windows, by the discrete cosine transform."""

from functools import cache
from typing import TypeAlias

import numpy as np

from core.arrays import Floats
from core.signal.resample import RATE

Bands: TypeAlias = tuple[tuple[float, float], ...]  # each one's lowest and highest frequency, in Hz


@cache
def band_slices(n_samples: int, bands: Bands) -> list[slice]:
    """Which of a window's `cosines` lie in each band."""
    per_hertz = 2 * n_samples / RATE  # coefficients, which span 0 Hz to half the rate
    return [slice(round(low * per_hertz), round(high * per_hertz)) for low, high in bands]


def band_powers(coefficients: Floats, bands: Bands) -> Floats:
    """The power in each of some adjoining bands, (..., n_bands), from (..., n_samples) `cosines`."""
    slices = band_slices(coefficients.shape[-1], bands)
    return np.add.reduceat(np.square(coefficients[..., : slices[-1].stop]), [band.start for band in slices], axis=-1)
