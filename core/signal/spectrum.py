"""The usual frequency bands, and the power spectrum of a stretch of signal that may have gaps."""

import numpy as np

from core.arrays import Floats
from core.signal.resample import RATE

BANDS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
HERTZ = np.arange(RATE // 2 + 1)  # of the columns of a `power_density`, whose segments last a second
_TAPER = np.hanning(RATE + 1)[:-1]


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
