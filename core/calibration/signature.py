"""Recognising whose EEG this is, and from which cap, whatever their state.

A baseline would centre anyone on any profile, so two things are compared before it:

- The *shape*: how the channels vary together. The head and the places of the electrodes set it, far more than mood.
  It is sharp, but changes when the cap is put on again, so it recognises a sitting.
- The *spectrum* of each channel. It is blunter, and mostly stays from day to day, so it recognises a person.

What changes within one sitting is kept out of both: the bands of the eyes and of muscle, each channel's own size, which
follows its contact, and whatever only a few electrodes do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Floats, thinned
from core.models.encoders.bands import band_powers
from core.models.encoders.covariance import BANDS_HZ, band_covariances
from core.signal.spectrum import cosines

BLOCK_SECONDS = 20.0  # of EEG that is compared at a time
BLOCKS_JUDGED = 3  # the latest ones, on whose evidence the EEG is called unlike
SPECTRUM_LIMIT = 0.4  # of `spectrum_distance`; on real EEG a person's other days lie nearer, and strangers farther
_BANDS_HZ = BANDS_HZ[1:4]  # theta, alpha and beta
_SPECTRUM_HZ = tuple((low, low + 2) for low in range(4, 30, 2))
_LEAST_POWER = 1e-6  # uV^2; keeps the logarithm of a flat channel finite
_IQR_PER_SD = 1.35
_PERSON_DISTANCE = 0.3  # beyond sampling noise; on real EEG a person's other runs lie nearer, and strangers farther
_MOST_WINDOWS = 2000


def shapes_and_spectra(windows: Floats) -> tuple[Floats, Floats]:
    """Describe cleaned windows in the two ways by which people are told apart.

    The shapes, (n_windows, n_bands, n_channels, n_channels), are each band's covariance without its size. The spectra,
    (n_windows, n_channels, n_frequencies), are logarithms of power.
    """
    coefficients = cosines(windows)
    covariances = band_covariances(coefficients, _BANDS_HZ)
    shapes = covariances / np.einsum("wbii->wb", covariances)[..., None, None]
    spectra = np.log(band_powers(coefficients, _SPECTRUM_HZ) + _LEAST_POWER)
    return shapes, spectra


def windows_in_block(spacing: float) -> int:
    """How many windows, so many seconds apart, make a block."""
    return max(2, round(BLOCK_SECONDS / spacing) - 1)


@dataclass(frozen=True)
class Block:
    """The shape and the spectrum of a stretch of EEG."""

    shape: Floats  # (n_bands, n_channels, n_channels)
    spectrum: Floats  # (n_channels, n_frequencies), each channel less its mean

    @classmethod
    def of(cls, shapes: Floats, spectra: Floats) -> Self:
        """Sum up the `shapes_and_spectra` of its windows."""
        spectrum = np.median(spectra, axis=0)
        return cls(shapes.mean(axis=0), spectrum - spectrum.mean(axis=1, keepdims=True))

    @classmethod
    def mean(cls, blocks: Sequence[Self]) -> Self:
        """Several blocks as one."""
        shape = np.mean([each.shape for each in blocks], axis=0)
        spectrum = np.mean([each.spectrum for each in blocks], axis=0)
        return cls(shape, spectrum)


@dataclass(frozen=True)
class Signature:
    """The mean shape and spectrum of one sitting's EEG, and how far a block of the same sitting may lie from it."""

    shape: Floats  # (n_bands, n_channels, n_channels)
    limit: float
    addition: int = 0  # that brought this sitting into the profile
    spectrum: Floats | None = None  # (n_channels, n_frequencies); not in format 2
    date: str = ""  # when it entered the profile, as in 2026-05-01 14:30; not in format 2

    @classmethod
    def fit(cls, windows: Floats, spacing: float, addition: int = 0, date: str = "") -> Self | None:
        """Learn from cleaned windows in the order of time, `spacing` seconds apart. None if they are too few."""
        size = windows_in_block(spacing)
        starts = thinned(np.arange(len(windows) // size + 1) * size, max(2, _MOST_WINDOWS // size))
        parts = [windows[start : start + size] for start in starts if start + size <= len(windows)]
        if len(parts) < 3:
            return None
        blocks = [Block.of(*shapes_and_spectra(part)) for part in parts]
        mean = Block.mean(blocks)
        unlimited = cls(mean.shape, np.inf)
        # A block lies nearer to a mean that includes it than a new one will.
        own_distance = np.median([unlimited.distance(block.shape) for block in blocks])
        noise = own_distance * np.sqrt((len(blocks) + 1) / (len(blocks) - 1))
        return cls(mean.shape, float(np.hypot(noise, _PERSON_DISTANCE)), addition, mean.spectrum, date)

    def distance(self, shape: Floats) -> float:
        """How far a block's mean shape lies: the spread of its correlations' log eigenvalues against the signature's.

        That is the affine-invariant distance for each channel, made robust by quartiles, and averaged over the bands.
        """
        relative = self._whitening @ _correlations(shape) @ self._whitening.swapaxes(1, 2)
        lower, upper = np.percentile(np.log(np.linalg.eigvalsh(relative)), [25, 75], axis=1)
        return float((upper - lower).mean() / _IQR_PER_SD)

    def spectrum_distance(self, spectrum: Floats) -> float:
        """How far a block's spectrum lies: the root mean square difference, at the median channel. 0 without one."""
        if self.spectrum is None:
            return 0.0
        return float(np.median(np.sqrt(np.mean((spectrum - self.spectrum) ** 2, axis=1))))

    @cached_property
    def _whitening(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(_correlations(self.shape)))


def _correlations(covariances: Floats) -> Floats:
    sizes = np.sqrt(np.einsum("bii->bi", covariances).astype(float))  # (n_bands, n_channels)
    return np.asarray(covariances / sizes[:, :, None] / sizes[:, None, :])
