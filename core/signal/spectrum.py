"""Describing a window by its frequencies: the usual bands, its spectrum, a filter bank, and its roughness.

Welch's spectrum suits a stretch that may have gaps. In the discrete cosine transform of a window, bands are slices; it
mirrors the window, so it leaks little without a taper, and every sample counts in full.
"""

import math
from functools import cache
from typing import TypeAlias

import numpy as np

from core.arrays import Floats
from core.signal.filters import RATE

BANDS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
HERTZ = np.arange(RATE // 2 + 1)  # of the columns of a `power_density`, whose segments last a second
_TAPER = np.hanning(RATE + 1)[:-1]

Bands: TypeAlias = tuple[tuple[float, float], ...]  # each one's lowest and highest frequency, in Hz


def power_density(signal: Floats) -> Floats:
    """Estimate each channel's spectrum by Welch's method, as (n_channels, len(HERTZ)) in uV^2 / Hz.

    `signal` is (n_channels, n_samples) at RATE. Segments with a NaN are left out; if all are, the result is NaN.
    """
    segments = np.lib.stride_tricks.sliding_window_view(signal, RATE, axis=1)[:, :: RATE // 2]
    segments = segments[:, np.isfinite(segments).all(axis=(0, 2))]  # (n_channels, n_segments, RATE)
    if not segments.size:
        return np.full((len(signal), len(HERTZ)), np.nan)
    tapered = (segments - segments.mean(axis=-1, keepdims=True)) * _TAPER
    power = (abs(np.fft.rfft(tapered)) ** 2).mean(axis=1)
    return np.asarray(2 * power / (RATE * (_TAPER**2).sum()))


def band_power(density: Floats, band: str) -> Floats:
    """Each channel's power in a named band, (n_channels,) in uV^2, from its `power_density`."""
    low, high = BANDS_HZ[band]
    return np.asarray(np.trapezoid(density[:, low : high + 1]))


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


@cache
def band_slices(n_samples: int, bands: Bands) -> list[slice]:
    """Which of a window's `cosines` lie in each band."""
    per_hertz = 2 * n_samples / RATE  # coefficients, which span 0 Hz to half the rate
    return [slice(round(low * per_hertz), round(high * per_hertz)) for low, high in bands]


def band_powers(coefficients: Floats, bands: Bands) -> Floats:
    """The power in each of some adjoining bands, (..., n_bands), from (..., n_samples) `cosines`."""
    slices = band_slices(coefficients.shape[-1], bands)
    return np.add.reduceat(np.square(coefficients[..., : slices[-1].stop]), [band.start for band in slices], axis=-1)


def fractal_dimension(signal: Floats, pieces: int = 1) -> Floats:
    """Measure how jagged a signal is: 1 for a line, toward 2 for noise.

    Takes (..., n_samples) to (...). Each signal is cut into equal pieces, and their dimensions are averaged.
    """
    length = signal.shape[-1] // pieces
    # Time goes first, so that each reduction runs over long rows and not many short ones.
    by_time = signal.reshape(-1, signal.shape[-1]).T[: length * pieces]  # (pieces * length, n_signals)
    parts = by_time.reshape(pieces, length, -1).swapaxes(0, 1).copy()  # (length, pieces, n_signals)

    # Eq. 13: the length of each piece's path, once the piece is scaled into the unit square.
    heights = np.maximum(parts.max(axis=0) - parts.min(axis=0), 1e-12)
    rises = (parts[1:] - parts[:-1]) / heights
    squared_run = (length - 1) ** -2
    path_lengths = np.sqrt(rises * rises + squared_run).sum(axis=0)  # (pieces, n_signals)

    # Eq. 12: the mean over pieces of 1 + ln(path length) / ln(2 (length - 1)).
    dimensions = 1 + np.log(path_lengths).sum(axis=0) / (pieces * math.log(2 * (length - 1)))
    return np.asarray(dimensions).reshape(signal.shape[:-1])
