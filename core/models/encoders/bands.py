"""A filter bank on single windows, by the discrete cosine transform."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from core.signal.resample import RATE


def band_slices(n_samples: int, bands: Sequence[tuple[float, float]]) -> list[slice]:
    """Which of a window's `cosines` lie in each band, given as (low, high) in Hz."""
    per_hertz = 2 * n_samples / RATE  # coefficients, which span 0 Hz to half the rate
    return [slice(round(low * per_hertz), round(high * per_hertz)) for low, high in bands]


def band_powers(coefficients: Floats, bands: Sequence[tuple[float, float]]) -> Floats:
    """The power in each of some adjoining bands, (..., n_bands), from (..., n_samples) `cosines`."""
    slices = band_slices(coefficients.shape[-1], bands)
    return np.add.reduceat(np.square(coefficients[..., : slices[-1].stop]), [band.start for band in slices], axis=-1)
