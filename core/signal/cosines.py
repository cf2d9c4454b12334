"""The discrete cosine transform of windows, in which bands are slices.

It mirrors the window, so it leaks little without a taper, and every sample counts in full.
"""

import numpy as np

from core.arrays import Floats
from core.signal.resample import RATE


def cosines(windows: Floats) -> Floats:
    """Transform (..., n_samples), scaled so that the coefficients' sum of squares is the signal's power."""
    from scipy.fft import dct  # a third of a second to load, which only reading a file should not wait for

    coefficients: Floats = dct(windows, norm="ortho")
    coefficients *= windows.shape[-1] ** -0.5
    return coefficients


def from_cosines(coefficients: Floats) -> Floats:
    """The (..., n_samples) signal that has these `cosines`."""
    from scipy.fft import idct

    return np.asarray(idct(coefficients, norm="ortho") * coefficients.shape[-1] ** 0.5)


def cosine_frequencies(n_samples: int) -> Floats:
    """The frequency in Hz of each coefficient of so many samples at RATE."""
    return np.arange(n_samples) * RATE / (2 * n_samples)


def cosine_waves(n_samples: int, below_hz: float) -> Floats:
    """The orthonormal waves below a frequency, (n_waves, n_samples). With few, a product is the quickest transform."""
    hertz = cosine_frequencies(n_samples)
    waves = np.cos(2 * np.pi * np.outer(hertz[hertz < below_hz], np.arange(n_samples) + 0.5) / RATE)
    return np.asarray(waves / np.linalg.norm(waves, axis=1, keepdims=True), np.float32)
