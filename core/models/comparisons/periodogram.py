"""Lan 2017: frequency components learned from periodograms by a linear autoencoder, and its fixed-band baseline."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from core.arrays import Floats, thinned
from core.models.encoders import Context, Scaler, in_batches
from core.models.geometry import closest, k_means
from core.models.training import held_out_split
from core.signal.filters import RATE

_FFT_SECONDS = 4  # which gives a bin every 0.25 Hz
_FFT_LENGTH = _FFT_SECONDS * RATE
_BINS = slice(4, 121)  # the 117 from 1 to 30 Hz
HERTZ = np.arange(_BINS.start, _BINS.stop) / _FFT_SECONDS
BAND_EDGES = 1, 4, 8, 12, 30.25  # Hz; the last is one bin beyond 30 Hz, so that beta includes it

_LEARNING_RATE = 1e-3
_BATCH = 256  # spectra in a training step
_FEWEST_STEPS = 12  # in an epoch; with few spectra the batches shrink, or the weights would hardly move
_MOST_SPECTRA = 40_000  # which bounds the time that training takes
_LEAST_POWER = 1e-6  # uV^2/Hz; keeps the logarithm of a flat channel finite
_TINY = 1e-12  # keeps the scaling of constant spectra finite


def periodograms(windows: Floats) -> Floats:
    """The power density of each signal at HERTZ, as (..., 117) in uV^2/Hz.

    A window under 4 s is padded, and a longer one is averaged over half-overlapping pieces of 4 s.
    """
    length = min(windows.shape[-1], _FFT_LENGTH)
    pieces = sliding_window_view(windows, length, axis=-1)[..., :: length // 2, :]  # (..., n_pieces, length)
    spectra = rfft(pieces, _FFT_LENGTH)[..., _BINS]
    power = (spectra.real**2 + spectra.imag**2).mean(axis=-2)
    density_scale = 2 / RATE / length  # one-sided
    return np.asarray(power * density_scale)


def fixed_bands() -> Floats:
    """The (117, 4) weights that average a periodogram over delta, theta, alpha and beta."""
    in_band = np.array([(low <= HERTZ) & (high > HERTZ) for low, high in pairwise(BAND_EDGES)], np.float32).T
    return np.asarray(in_band / in_band.sum(axis=0))


def pooled_units(unit_weights: Floats, n_groups: int) -> Floats:
    """Cluster hidden units by their (n_units, 117) weights, and give the (117, n_groups) weights of the groups.

    The units are linear, so the mean output of a group is the output of its mean weights.
    """
    group = closest(unit_weights, k_means(unit_weights, n_groups))
    return np.column_stack([unit_weights[group == number].mean(axis=0) for number in np.unique(group)])


def hidden_units(spectra: Floats, n_units: int, epochs: int, context: Context) -> Floats:
    """Train a linear autoencoder on (n_windows, n_channels, 117) spectra, and give its (n_units, 117) weights."""
    from core.models.networks import latent, loop  # isort: skip  (first, since it says what to do without torch)

    from torch import nn

    used, held = held_out_split(context.stretch, len(spectra))
    used_spectra = spectra[used].reshape(-1, len(HERTZ))
    held_spectra = spectra[held].reshape(-1, len(HERTZ))
    mean = used_spectra.mean(axis=0)
    spread = max(used_spectra.std(), _TINY)  # one for all the bins, so that they keep their relative sizes
    data = (thinned(used_spectra, _MOST_SPECTRA) - mean) / spread
    held_out = (thinned(held_spectra, _MOST_SPECTRA) - mean) / spread

    make = partial(latent.Autoencoder, len(HERTZ), n_units, nn.Identity, _LEARNING_RATE)
    batch = min(_BATCH, max(1, len(data) // _FEWEST_STEPS))
    schedule = loop.Schedule("Training the autoencoder", epochs, batch)
    _, course = loop.fit(make, [data], [held_out], schedule, context.training, context.progress)
    return course.best["code.weight"]


def _spectra(windows: Floats, log: bool) -> Floats:
    """The periodograms, or their logarithms."""
    power = periodograms(windows)
    return np.log(power + _LEAST_POWER) if log else power


@dataclass(frozen=True)
class Periodogram:
    """Describes a window by each channel's periodogram, pooled into a few learned or fixed bands."""

    bands: Floats  # (117, n_groups)
    log: bool
    scaler: Scaler | None = None  # None only while fitting

    @dataclass(frozen=True)
    class Options:
        """How the bands are found, and whether they pool the power or its logarithm.

        With nearly as many hidden units as bins, almost any weights can be decoded again, so training does not draw
        them toward the spectrum's structure and the bands stay random. Only a narrow layer has to choose.
        """

        groups: int = 10  # bands to learn: the paper's m
        fixed: bool = False  # the paper's baseline: delta, theta, alpha and beta
        log: bool = True  # the paper takes the power as it is
        epochs: int = 50
        units: int = 0  # hidden ones; 0 stands for one a group, and the paper has 100

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Learn the bands, unless they are fixed, and standardise the pooled power."""
        spectra = in_batches(partial(_spectra, log=options.log), windows)
        if options.fixed:
            bands = fixed_bands()
        else:
            unit_weights = hidden_units(spectra, options.units or options.groups, options.epochs, context)
            bands = pooled_units(unit_weights, options.groups)
        unscaled = cls(bands, options.log)
        return replace(unscaled, scaler=Scaler.fit(unscaled._pooled(spectra)))

    def encode(self, windows: Floats) -> Floats:
        """The standardised power in each band: (n_windows, n_channels * n_groups)."""
        return self._pooled(_spectra(windows, self.log))

    def _pooled(self, spectra: Floats) -> Floats:
        features = (spectra @ self.bands).reshape(len(spectra), -1)
        return features if self.scaler is None else self.scaler.apply(features)
