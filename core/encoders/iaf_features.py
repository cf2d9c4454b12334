"""The 33 features a channel of Liang 2019, on bands set by the individual alpha frequency (IAF)."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft
from scipy.signal import get_window

from core.arrays import Floats
from core.cleaning.resample import RATE
from core.fractal import fractal_dimension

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


def welch(windows: Floats) -> Floats:
    """Power density every RESOLUTION_HZ, from half-overlapping, Hamming-tapered seconds."""
    segments = sliding_window_view(windows, RATE, axis=-1)[..., :: RATE // 2, :]
    taper = (_HAMMING * np.sqrt(2 / (RATE * (_HAMMING**2).sum()))).astype(windows.dtype)
    spectra = rfft((segments - segments.mean(axis=-1, keepdims=True)) * taper, _N_BINS)
    return np.asarray((spectra.real**2 + spectra.imag**2).mean(axis=-2))


def alpha_frequency(windows: Floats) -> float:
    """Centre of gravity of 7.5-12.5 Hz power, averaged over windows and channels (Eq. 1)."""
    bins = np.arange(round(7.5 / RESOLUTION_HZ), round(12.5 / RESOLUTION_HZ) + 1)
    return float(np.average(bins * RESOLUTION_HZ, weights=welch(windows)[..., bins].mean(axis=(0, 1)) + _TINY))


def band_edges(iaf: float) -> list[int]:
    """The eleven edges, as bins. Every band is at least one bin wide, also for an IAF of 8 Hz or less."""
    edges = [round(hertz / RESOLUTION_HZ) for hertz in (4, iaf - 4, iaf - 2, iaf, iaf + 2, 16, 20, 28, 34, 39, 45)]
    for index in range(1, len(edges)):
        edges[index] = max(edges[index], edges[index - 1] + 1)
    return edges


@lru_cache(maxsize=64)
def _spectral_sums(iaf: float) -> Floats:
    """(n_bins, 18): the mean of each band, then the first moment and the sum of each peak's span."""
    edges, bins = band_edges(iaf), np.arange(_N_BINS // 2 + 1)
    means = [((bins >= low) & (bins < high)) / (high - low) for low, high in pairwise(edges)]
    spans = [(bins >= edges[first]) & (bins < edges[last]) for first, last in PEAKS.values()]
    return np.array([*means, *(span * bins * RESOLUTION_HZ for span in spans), *spans], np.float32).T


def spectral_features(windows: Floats, iaf: float) -> Floats:
    """(..., 14): BANDS and PEAKS."""
    sums = welch(windows) @ _spectral_sums(iaf)
    return np.concatenate([sums[..., :10], sums[..., 10:14] / (sums[..., 14:] + _TINY)], axis=-1)


def _variance(signal: Floats) -> Floats:
    centred = signal - signal.mean(axis=-1, keepdims=True)
    return np.asarray(np.einsum("...s,...s->...", centred, centred) / signal.shape[-1])


def temporal_features(windows: Floats) -> Floats:
    """(..., 11): STATISTICS, HJORTH and the fractal dimension."""
    n_samples = windows.shape[-1]
    slope = np.diff(windows)
    mean, variance = windows.mean(axis=-1), _variance(windows)
    activity = variance * (n_samples / (n_samples - 1))
    deviation, slope_variance = np.sqrt(activity), _variance(slope)
    first, second = abs(slope).mean(axis=-1), abs(windows[..., 2:] - windows[..., :-2]).mean(axis=-1)
    mobility = np.sqrt(slope_variance / (activity + _TINY))
    complexity = np.sqrt(_variance(np.diff(slope)) / (slope_variance + _TINY)) / (mobility + _TINY)
    differences = first, first / (deviation + _TINY), second, second / (deviation + _TINY)
    shape = activity, mobility, complexity, fractal_dimension(windows, pieces=10)
    return np.stack([variance + mean**2, mean, deviation, *differences, *shape], axis=-1)


def wavelet_features(windows: Floats) -> Floats:
    """(..., 8): energy, then Shannon entropy in nats, of the Coiflet-1 details in each of OCTAVES."""
    approximation, _ = pywt.dwt(windows, "coif1")  # drops 32-64 Hz
    energies, entropies = [], []
    for _octave in OCTAVES:
        approximation, detail = pywt.dwt(approximation, "coif1")
        squares = detail**2
        energies.append(squares.sum(axis=-1))
        shares = squares / (energies[-1][..., None] + _TINY)
        entropies.append(-(shares * np.log(shares + _TINY)).sum(axis=-1))
    return np.stack([*energies, *entropies], axis=-1)


def iaf_features(windows: Floats, iaf: float) -> Floats:
    """(n_windows, n_channels, 33), in the order of NAMES."""
    return np.concatenate(
        [spectral_features(windows, iaf), temporal_features(windows), wavelet_features(windows)], axis=-1
    )
