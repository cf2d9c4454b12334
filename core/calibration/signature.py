"""Recognising whose EEG this is, and from which cap, whatever their state.

How the channels vary together is set by the head and by where the electrodes lie on it, far more than by mood. A
baseline would centre anyone on any profile, so this is compared before it.

What changes within one sitting is kept out of the comparison: the bands of the eyes and of muscle, each channel's own
size, which follows its contact, and whatever only a few electrodes do.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Floats, thinned
from core.models.encoders.covariance import BANDS_HZ, band_covariances
from core.models.encoders.scaling import in_batches

BLOCK_SECONDS = 20.0  # of EEG that is compared at a time
_BANDS_HZ = BANDS_HZ[1:4]  # theta, alpha and beta
_IQR_PER_SD = 1.35
_PERSON_DISTANCE = 0.3  # beyond sampling noise; on real EEG a person's other runs lie nearer, and strangers farther
_MOST_WINDOWS = 2000


def window_shapes(windows: Floats) -> Floats:
    """Each band's covariance without its size, as (n_windows, n_bands, n_channels, n_channels), of cleaned windows."""
    covariances = band_covariances(windows, _BANDS_HZ)
    return np.asarray(covariances / np.einsum("wbii->wb", covariances)[..., None, None])


def windows_in_block(spacing: float) -> int:
    """How many windows, so many seconds apart, make a block."""
    return max(2, round(BLOCK_SECONDS / spacing) - 1)


@dataclass(frozen=True)
class Signature:
    """The mean shape of one sitting's EEG, and how far a block of the same person and cap may lie from it."""

    shape: Floats  # (n_bands, n_channels, n_channels)
    limit: float
    addition: int = 0  # that brought this sitting into the profile

    @classmethod
    def fit(cls, windows: Floats, spacing: float, addition: int = 0) -> Self | None:
        """Learn from cleaned windows in the order of time, `spacing` seconds apart. None if they are too few."""
        size = windows_in_block(spacing)
        starts = thinned(np.arange(len(windows) // size + 1) * size, max(2, _MOST_WINDOWS // size))
        blocks = [windows[start : start + size] for start in starts if start + size <= len(windows)]
        if len(blocks) < 3:
            return None
        shapes = np.array([in_batches(window_shapes, block).mean(axis=0) for block in blocks])
        unlimited = cls(shapes.mean(axis=0), np.inf)
        # A block lies nearer to a mean that includes it than a new one will.
        own_distance = np.median([unlimited.distance(shape) for shape in shapes])
        noise = own_distance * np.sqrt((len(blocks) + 1) / (len(blocks) - 1))
        return cls(unlimited.shape, float(np.hypot(noise, _PERSON_DISTANCE)), addition)

    def distance(self, shape: Floats) -> float:
        """How far a block's mean shape lies: the spread of its correlations' log eigenvalues against the signature's.

        That is the affine-invariant distance for each channel, made robust by quartiles, and averaged over the bands.
        """
        relative = self._whitening @ _correlations(shape) @ self._whitening.swapaxes(1, 2)
        lower, upper = np.percentile(np.log(np.linalg.eigvalsh(relative)), [25, 75], axis=1)
        return float((upper - lower).mean() / _IQR_PER_SD)

    @cached_property
    def _whitening(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(_correlations(self.shape)))


def _correlations(covariances: Floats) -> Floats:
    sizes = np.sqrt(np.einsum("bii->bi", covariances).astype(float))  # (n_bands, n_channels)
    return np.asarray(covariances / sizes[:, :, None] / sizes[:, None, :])
