"""The 33 features a channel of Liang 2019, on bands set by the individual alpha frequency (IAF)."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
import pywt
from scipy.signal import get_window

from core.arrays import Floats
from core.signal.fractal import fractal_dimension
from core.signal.resample import RATE

BANDS = ("theta", "alpha1", "alpha2", "alpha3", "beta1", "beta2", "beta3", "gamma1", "gamma2", "gamma3")
PEAKS = {"theta_peak": (0, 1), "alpha_peak": (1, 4), "beta_peak": (4, 7), "gamma_peak": (7, 10)}  # spans of BANDS
STATISTICS = ("power", "mean", "deviation", "difference1", "difference1_ratio", "difference2", "difference2_ratio")
HJORTH = ("activity", "mobility", "complexity")
OCTAVES = ("16_32", "8_16", "4_8", "2_4")  # Hz: the paper's levels 4 to 7 at 512 Hz
NAMES = (
    *BANDS,
    *PEAKS,
    *STATISTICS,
    *HJORTH,
    "fractal",
    *(f"energy_{octave}" for octave in OCTAVES),
    *(f"entropy_{octave}" for octave in OCTAVES),
)
RESOLUTION_HZ = 0.25
_N_BINS = round(RATE / RESOLUTION_HZ)
_TINY = 1e-12
_HAMMING = get_window("hamming", RATE)
_LONGEST_MATRIX = 1024  # samples; for longer windows the wavelet transform is quicker as filters


@lru_cache(maxsize=2)
def _fourier(n_bins: int) -> Floats:
    """Removes a second's mean, tapers it and transforms it, as one matrix. Real and imaginary parts alternate."""
    tapered = (np.eye(RATE) - 1 / RATE) * _HAMMING * np.sqrt(2 / (RATE * (_HAMMING**2).sum()))
    return np.fft.rfft(tapered, n_bins).view(float).astype(np.float32)


def _squares(windows: Floats, n_bins: int) -> Floats:
    """(n_seconds, n_signals, n_bins + 2): in pairs, the terms of Welch's density over half-overlapping seconds."""
    signals = windows.reshape(-1, windows.shape[-1])
    seconds = np.concatenate(
        [signals[:, start : start + RATE] for start in range(0, signals.shape[1] - RATE + 1, RATE // 2)]
    )
    parts = seconds @ _fourier(n_bins)
    return np.asarray(np.square(parts, out=parts).reshape(-1, len(signals), n_bins + 2))


def alpha_frequency(windows: Floats) -> float:
    """Centre of gravity of 7.5-12.5 Hz power, averaged over windows and channels (Eq. 1)."""
    bins = np.arange(round(7.5 / RESOLUTION_HZ), round(12.5 / RESOLUTION_HZ) + 1)
    power = _squares(windows, _N_BINS).sum(axis=(0, 1)).reshape(-1, 2).sum(axis=1)
    return float(np.average(bins * RESOLUTION_HZ, weights=power[bins] + _TINY))


def band_edges(iaf: float) -> list[int]:
    """The eleven edges, as bins. Every band is at least one bin wide, also for an IAF of 8 Hz or less."""
    edges = [round(hertz / RESOLUTION_HZ) for hertz in (4, iaf - 4, iaf - 2, iaf, iaf + 2, 16, 20, 28, 34, 39, 45)]
    for index in range(1, len(edges)):
        edges[index] = max(edges[index], edges[index - 1] + 1)
    return edges


@lru_cache(maxsize=64)
def _spectral_sums(iaf: float) -> Floats:
    """(2 * RATE + 2, 18): the mean of each band, then the first moment and the sum of each peak's span.

    A second's power every 0.5 Hz fixes its autocorrelation, and so its power at any frequency. That step is
    folded in here, which halves the transforms.
    """
    edges, bins = band_edges(iaf), np.arange(_N_BINS // 2 + 1)
    means = [((bins >= low) & (bins < high)) / (high - low) for low, high in pairwise(edges)]
    spans = [(bins >= edges[first]) & (bins < edges[last]) for first, last in PEAKS.values()]
    lags = np.fft.irfft(np.eye(RATE + 1))
    finer = np.fft.rfft(
        np.insert(lags, [RATE] * (_N_BINS - 2 * RATE), 0, axis=1) * (np.arange(_N_BINS) != _N_BINS - RATE)
    ).real
    return np.asarray(
        finer.repeat(2, axis=0) @ np.array([*means, *(span * bins * RESOLUTION_HZ for span in spans), *spans]).T,
        np.float32,
    )


def spectral_features(windows: Floats, iaf: float) -> Floats:
    """(..., 14): BANDS and PEAKS."""
    squares = _squares(windows, 2 * RATE)
    sums = np.maximum(squares.sum(axis=0) @ _spectral_sums(iaf), 0) / len(squares)
    sums[:, 10:14] /= sums[:, 14:] + _TINY
    return np.asarray(sums[:, :14].reshape(*windows.shape[:-1], 14))


def temporal_features(windows: Floats) -> Floats:
    """(..., 11): STATISTICS, HJORTH and the fractal dimension."""
    n_samples, shape = windows.shape[-1], windows.shape[:-1]
    signal = np.ascontiguousarray(windows.reshape(-1, n_samples).T)  # time first: every step is then on whole rows
    ones = np.ones(n_samples, signal.dtype)
    mean = ones @ signal / n_samples
    centred, slope = signal - mean, signal[1:] - signal[:-1]
    bend, span = slope[1:] - slope[:-1], slope[1:] + slope[:-1]
    # A difference's mean follows from its two ends.
    variance = ones @ (centred * centred) / n_samples
    slope_variance = abs(
        ones[1:] @ (slope * slope) / (n_samples - 1) - ((signal[-1] - signal[0]) / (n_samples - 1)) ** 2
    )
    bend_variance = abs(ones[2:] @ (bend * bend) / (n_samples - 2) - ((slope[-1] - slope[0]) / (n_samples - 2)) ** 2)
    first, second = ones[1:] @ abs(slope) / (n_samples - 1), ones[2:] @ abs(span) / (n_samples - 2)
    activity = variance * (n_samples / (n_samples - 1))
    deviation, mobility = np.sqrt(activity), np.sqrt(slope_variance / (activity + _TINY))
    complexity = np.sqrt(bend_variance / (slope_variance + _TINY)) / (mobility + _TINY)
    differences = first, first / (deviation + _TINY), second, second / (deviation + _TINY)
    rows = (
        variance + mean**2,
        mean,
        deviation,
        *differences,
        activity,
        mobility,
        complexity,
        fractal_dimension(signal.T, pieces=10),
    )
    return np.array(rows).T.reshape(*shape, -1)


def _details(windows: Floats) -> list[Floats]:
    approximation, _ = pywt.dwt(windows, "coif1")  # drops 32-64 Hz
    details = []
    for _octave in OCTAVES:
        approximation, detail = pywt.dwt(approximation, "coif1")
        details.append(detail)
    return details


@lru_cache(maxsize=8)
def _wavelet_plan(n_samples: int) -> tuple[Floats | None, Floats]:
    """The transform as one matrix, and the (n_coefficients, 4) matrix that sums each octave."""
    details = _details(np.eye(n_samples if n_samples <= _LONGEST_MATRIX else 1, n_samples))
    octaves = np.repeat(np.eye(len(OCTAVES), dtype=np.float32), [detail.shape[1] for detail in details], axis=0)
    return np.concatenate(details, axis=1, dtype=np.float32) if n_samples <= _LONGEST_MATRIX else None, octaves


def wavelet_features(windows: Floats) -> Floats:
    """(..., 8): energy, then Shannon entropy in nats, of the Coiflet-1 details in each of OCTAVES."""
    matrix, octaves = _wavelet_plan(windows.shape[-1])
    squares = np.square(np.concatenate(_details(windows), axis=-1) if matrix is None else windows @ matrix) + _TINY
    energies = squares @ octaves
    return np.concatenate([energies, np.log(energies) - (squares * np.log(squares)) @ octaves / energies], axis=-1)


def iaf_features(windows: Floats, iaf: float) -> Floats:
    """(n_windows, n_channels, 33), in the order of NAMES."""
    return np.concatenate(
        [spectral_features(windows, iaf), temporal_features(windows), wavelet_features(windows)], axis=-1
    )
