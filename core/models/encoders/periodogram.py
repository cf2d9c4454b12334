"""Lan 2017: frequency components learned from periodograms by a linear autoencoder, and its fixed-band baseline."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from core.arrays import Floats, thinned
from core.models.clustering import closest, k_means
from core.models.encoders import Context
from core.models.encoders.scaling import Scaler, in_batches
from core.models.training import held_out_split
from core.signal.resample import RATE

HERTZ = np.arange(4, 121) / 4  # 117 bins
BAND_EDGES = 1, 4, 8, 12, 30.25
_LENGTH = 4 * RATE
_HIDDEN, _BATCH = 100, 256
_MOST_SPECTRA = 40_000


def periodograms(windows: Floats) -> Floats:
    """(..., 117) power density. A window under 4 s is padded, and a longer one averaged over its pieces."""
    length = min(windows.shape[-1], _LENGTH)
    spectra = rfft(sliding_window_view(windows, length, axis=-1)[..., :: length // 2, :], _LENGTH)[..., 4:121]
    return np.asarray((spectra.real**2 + spectra.imag**2).mean(axis=-2) * (2 / RATE / length))


def fixed_bands() -> Floats:
    """(117, 4): the means over delta, theta, alpha and beta."""
    bands = np.array([(low <= HERTZ) & (high > HERTZ) for low, high in pairwise(BAND_EDGES)], np.float32).T
    return np.asarray(bands / bands.sum(axis=0))


def learnt_bands(spectra: Floats, n_groups: int, epochs: int, context: Context) -> Floats:
    """(117, n_groups): hidden units clustered by their weights. Their outputs' mean is that of the mean weights."""
    from torch import nn

    from core.models.networks import latent, loop

    used, held = (spectra[rows].reshape(-1, len(HERTZ)) for rows in held_out_split(context.stretch, len(spectra)))
    data, held_out = (
        (thinned(part, _MOST_SPECTRA) - used.mean(axis=0)) / max(used.std(), 1e-12) for part in (used, held)
    )
    make = partial(latent.Autoencoder, len(HERTZ), _HIDDEN, nn.Identity, 1e-3)
    schedule = loop.Schedule("Training the autoencoder", epochs, _BATCH)
    weights = loop.fit(make, [data], [held_out], schedule, context.training, context.progress)[1].best["code.weight"]
    group = closest(weights, k_means(weights, n_groups))
    return np.column_stack([weights[group == number].mean(axis=0) for number in np.unique(group)])


def _spectra(windows: Floats, log: bool) -> Floats:
    return np.log(periodograms(windows) + 1e-6) if log else periodograms(windows)


@dataclass(frozen=True)
class Periodogram:
    bands: Floats  # (117, n_groups)
    log: bool
    scaler: Scaler | None = None

    @dataclass(frozen=True)
    class Options:
        groups: int = 10  # the paper's m
        fixed: bool = False  # the paper's baseline: delta, theta, alpha and beta
        log: bool = True  # the paper takes the power as it is
        epochs: int = 50

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        spectra = in_batches(partial(_spectra, log=options.log), windows)
        unscaled = cls(
            fixed_bands() if options.fixed else learnt_bands(spectra, options.groups, options.epochs, context),
            options.log,
        )
        return replace(unscaled, scaler=Scaler.fit(unscaled._pooled(spectra)))

    def encode(self, windows: Floats) -> Floats:
        return self._pooled(_spectra(windows, self.log))

    def _pooled(self, spectra: Floats) -> Floats:
        features = (spectra @ self.bands).reshape(len(spectra), -1)
        return features if self.scaler is None else self.scaler.apply(features)
