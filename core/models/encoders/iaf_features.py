"""The 33 features a channel of Liang 2019, on bands set by the individual alpha frequency (IAF).

There are 14 spectral, 11 temporal and 8 wavelet features. Windows are (..., n_samples) microvolts at RATE, and
equation numbers are the paper's. For speed, each chain of linear steps is multiplied out once into a cached matrix.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
import pywt

from core.arrays import Floats
from core.signal.filters import RATE
from core.signal.spectrum import fractal_dimension

BANDS = ("theta", "alpha1", "alpha2", "alpha3", "beta1", "beta2", "beta3", "gamma1", "gamma2", "gamma3")
# A peak frequency is the centre of gravity of the power in BANDS[start:stop].
PEAKS = {"theta_peak": (0, 1), "alpha_peak": (1, 4), "beta_peak": (4, 7), "gamma_peak": (7, 10)}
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
_N_SPECTRAL = len(BANDS) + len(PEAKS)

RESOLUTION_HZ = 0.25
_FINE_FFT_LENGTH = round(RATE / RESOLUTION_HZ)
_COARSE_FFT_LENGTH = 2 * RATE  # a bin every 0.5 Hz, from which `_coarse_to_fine` recovers the rest
_HAMMING = np.hamming(RATE + 1)[:-1]  # periodic
_ALPHA_LOW_HZ = 7.5  # the range of Eq. 1, both ends included
_ALPHA_HIGH_HZ = 12.5

_FRACTAL_PIECES = 10  # averaged in Eq. 12
_WAVELET = "coif1"
_LONGEST_MATRIX = 1024  # samples; for longer windows the wavelet transform is quicker as filters
_TINY = 1e-12  # keeps the ratios and logarithms of a flat signal finite


@lru_cache(maxsize=2)
def _fourier_matrix(fft_length: int) -> Floats:
    """The matrix that removes a second's mean, tapers it and transforms it.

    It is (RATE, 2 * n_bins), with real and imaginary parts in alternate columns.
    """
    remove_mean = np.eye(RATE) - 1 / RATE
    density_scale = np.sqrt(2 / (RATE * (_HAMMING**2).sum()))  # so that squares are a one-sided density
    tapered = remove_mean * _HAMMING * density_scale
    return np.fft.rfft(tapered, fft_length).view(float).astype(np.float32)


def _welch_terms(windows: Floats, fourier: Floats) -> Floats:
    """The terms of Welch's density: the squared real and imaginary parts of each half-overlapping second's spectrum.

    They are (n_seconds, n_signals, 2 * n_bins), for the bins of `fourier`. Adding each pair and averaging the seconds
    gives the density.
    """
    signals = windows.reshape(-1, windows.shape[-1])
    starts = range(0, signals.shape[1] - RATE + 1, RATE // 2)
    seconds = np.concatenate([signals[:, start : start + RATE] for start in starts])  # (n_seconds * n_signals, RATE)
    terms = seconds @ fourier
    np.square(terms, out=terms)
    return np.asarray(terms.reshape(-1, len(signals), fourier.shape[1]))


def _bin_of(hertz: float) -> int:
    return round(hertz / RESOLUTION_HZ)


def alpha_frequency(windows: Floats) -> float:
    """The IAF in Hz: the centre of gravity of 7.5-12.5 Hz power, averaged over windows and channels (Eq. 1)."""
    alpha = np.arange(_bin_of(_ALPHA_LOW_HZ), _bin_of(_ALPHA_HIGH_HZ) + 1)
    fourier = _fourier_matrix(_FINE_FFT_LENGTH)[:, 2 * alpha[0] : 2 * alpha[-1] + 2]
    power = _welch_terms(windows, fourier).sum(axis=(0, 1)).reshape(-1, 2).sum(axis=1)
    return float(np.average(alpha * RESOLUTION_HZ, weights=power + _TINY))


def band_edges(iaf: float) -> list[int]:
    """The eleven edges of BANDS for this IAF, as bins of RESOLUTION_HZ (Table 1 of the I-Con paper).

    Every band is at least one bin wide, also for an IAF of 8 Hz or less.
    """
    edges = [_bin_of(hertz) for hertz in (4, iaf - 4, iaf - 2, iaf, iaf + 2, 16, 20, 28, 34, 39, 45)]
    for index in range(1, len(edges)):
        edges[index] = max(edges[index], edges[index - 1] + 1)
    return edges


def _coarse_to_fine() -> Floats:
    """The (n_coarse_bins, n_fine_bins) matrix that takes a second's power from every 0.5 Hz to every RESOLUTION_HZ.

    It is exact: a second's power every 0.5 Hz fixes its autocorrelation, and so its power at any frequency.
    """
    # A row for unit power in each coarse bin. The columns are the lags 0 to RATE - 1, then -RATE to -1.
    autocorrelations = np.fft.irfft(np.eye(RATE + 1))
    n_longer_lags = _FINE_FFT_LENGTH - _COARSE_FFT_LENGTH
    padded = np.insert(autocorrelations, [RATE] * n_longer_lags, 0, axis=1)
    # No two samples of a second are RATE apart, so the lag -RATE is zero too.
    kept = np.arange(_FINE_FFT_LENGTH) != _FINE_FFT_LENGTH - RATE
    return np.fft.rfft(padded * kept).real


@lru_cache(maxsize=64)
def _spectral_matrix(iaf: float) -> Floats:
    """The (2 * n_coarse_bins, 18) matrix that takes Welch's terms to the sums behind the spectral features.

    The columns give the mean power of the 10 bands, then the numerator of Eq. 1 for the 4 peaks, then its
    denominator. The step to the fine resolution is folded in, which halves the transforms.
    """
    edges = band_edges(iaf)
    bins = np.arange(_FINE_FFT_LENGTH // 2 + 1)
    band_means = [((bins >= low) & (bins < high)) / (high - low) for low, high in pairwise(edges)]
    peak_ranges = [(bins >= edges[start]) & (bins < edges[stop]) for start, stop in PEAKS.values()]
    peak_moments = [in_range * bins * RESOLUTION_HZ for in_range in peak_ranges]
    fine_to_sums = np.array([*band_means, *peak_moments, *peak_ranges]).T  # (n_fine_bins, 18)
    terms_to_fine = _coarse_to_fine().repeat(2, axis=0)  # a bin's real and imaginary terms count alike
    return np.asarray(terms_to_fine @ fine_to_sums, np.float32)


def spectral_features(windows: Floats, iaf: float) -> Floats:
    """The mean power density of BANDS in uV^2/Hz, then the frequencies of PEAKS in Hz, as (..., 14)."""
    terms = _welch_terms(windows, _fourier_matrix(_COARSE_FFT_LENGTH))
    n_seconds = len(terms)
    sums = terms.sum(axis=0) @ _spectral_matrix(iaf)  # (n_signals, 18)
    sums = np.maximum(sums, 0) / n_seconds  # rounding can take a band without power below zero
    features = sums[:, :_N_SPECTRAL]
    peak_powers = sums[:, _N_SPECTRAL:]
    features[:, len(BANDS) :] /= peak_powers + _TINY  # centres of gravity, as in Eq. 1
    return np.asarray(features.reshape(*windows.shape[:-1], _N_SPECTRAL))


def _time_mean(values: Floats, ones: Floats) -> Floats:
    """Average (n_times, n_signals) over time, as a product with a vector of ones, which is quicker than `mean`."""
    n_times = len(values)
    return np.asarray(ones[:n_times] @ values / n_times)


def _difference_variance(differences: Floats, series: Floats, ones: Floats) -> Floats:
    """The variance over time of the successive `differences` of `series`. Their mean follows from its two ends."""
    mean = (series[-1] - series[0]) / len(differences)
    mean_square = _time_mean(differences * differences, ones)
    return np.asarray(abs(mean_square - mean**2))  # rounding can take it below zero


def temporal_features(windows: Floats) -> Floats:
    """The shape of each signal in time: STATISTICS, HJORTH and the fractal dimension, as (..., 11)."""
    n_samples = windows.shape[-1]
    # Time goes first, so that every step is on whole rows: (n_samples, n_signals).
    signal = np.ascontiguousarray(windows.reshape(-1, n_samples).T)
    ones = np.ones(n_samples, signal.dtype)

    mean = _time_mean(signal, ones)  # Eq. 3
    centred = signal - mean
    variance = _time_mean(centred * centred, ones)
    power = variance + mean**2  # Eq. 2
    activity = variance * (n_samples / (n_samples - 1))  # Eq. 9
    deviation = np.sqrt(activity)  # Eq. 4

    slope = signal[1:] - signal[:-1]  # x[t + 1] - x[t]
    double_step = slope[1:] + slope[:-1]  # x[t + 2] - x[t]
    difference1 = _time_mean(abs(slope), ones)  # Eq. 5
    difference1_ratio = difference1 / (deviation + _TINY)  # Eq. 6
    difference2 = _time_mean(abs(double_step), ones)  # Eq. 7
    difference2_ratio = difference2 / (deviation + _TINY)  # Eq. 8, read as over the deviation like Eq. 6

    # Hjorth's parameters take the signed first and second derivatives.
    curvature = slope[1:] - slope[:-1]
    slope_variance = _difference_variance(slope, signal, ones)
    curvature_variance = _difference_variance(curvature, slope, ones)
    mobility = np.sqrt(slope_variance / (activity + _TINY))  # Eq. 10
    complexity = np.sqrt(curvature_variance / (slope_variance + _TINY)) / (mobility + _TINY)  # Eq. 11

    fractal = fractal_dimension(signal.T, pieces=_FRACTAL_PIECES)  # Eqs. 12 and 13

    statistics = (power, mean, deviation, difference1, difference1_ratio, difference2, difference2_ratio)
    features = np.array([*statistics, activity, mobility, complexity, fractal])  # (11, n_signals)
    return features.T.reshape(*windows.shape[:-1], -1)


def _wavelet_details(windows: Floats) -> list[Floats]:
    """The detail coefficients of each of OCTAVES, by the wavelet's filters."""
    approximation, _ = pywt.dwt(windows, _WAVELET)  # drops 32-64 Hz
    details = []
    for _octave in OCTAVES:
        approximation, detail = pywt.dwt(approximation, _WAVELET)
        details.append(detail)
    return details


@lru_cache(maxsize=8)
def _wavelet_matrices(n_samples: int) -> tuple[Floats | None, Floats]:
    """The matrices that transform a window, (n_samples, n_coefficients), and sum each octave, (n_coefficients, 4).

    The first is None for a window longer than _LONGEST_MATRIX.
    """
    if n_samples <= _LONGEST_MATRIX:
        details = _wavelet_details(np.eye(n_samples))  # the response to an impulse at each sample
        transform = np.concatenate(details, axis=1, dtype=np.float32)
    else:
        details = _wavelet_details(np.zeros((1, n_samples)))  # only to count the coefficients
        transform = None
    octave_sizes = [detail.shape[1] for detail in details]
    sum_octaves = np.repeat(np.eye(len(OCTAVES), dtype=np.float32), octave_sizes, axis=0)
    return transform, sum_octaves


def wavelet_features(windows: Floats) -> Floats:
    """The energy, then the Shannon entropy in nats, of the Coiflet-1 details in each of OCTAVES, as (..., 8)."""
    transform, sum_octaves = _wavelet_matrices(windows.shape[-1])
    details = np.concatenate(_wavelet_details(windows), axis=-1) if transform is None else windows @ transform
    squares = np.square(details) + _TINY
    energies = squares @ sum_octaves
    # For shares p = square / energy, -sum(p log p) is log(energy) - sum(square log square) / energy.
    entropies = np.log(energies) - (squares * np.log(squares)) @ sum_octaves / energies
    return np.concatenate([energies, entropies], axis=-1)


def iaf_features(windows: Floats, iaf: float) -> Floats:
    """All the features of each channel, as (n_windows, n_channels, 33) in the order of NAMES."""
    groups = [spectral_features(windows, iaf), temporal_features(windows), wavelet_features(windows)]
    return np.concatenate(groups, axis=-1)
