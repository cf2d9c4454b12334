"""Filter-bank covariance matrices, shrunk, in the tangent space at a reference."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from core.arrays import Floats, Ints, thinned
from core.models.encoders import Context
from core.models.encoders.bands import split_bands
from core.models.encoders.logarithm import logarithm
from core.models.encoders.scaling import in_batches

BANDS_HZ = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))
# Toward equal, independent channels. It hides directions that have almost no power, such as those emptied by
# interpolation or by someone's ICA, which would otherwise tell recordings apart and pass for skill.
FLOOR = 0.1
# Toward the reference. A narrow band of a short window has fewer coefficients than there are channels.
SHRINKAGE = 0.2
_MATRICES = 10  # at a time, so that their powers stay in the cache
_MOST_WINDOWS = 2000  # for the reference


def shrink(matrices: Floats, share: float) -> Floats:
    """Toward the identity of equal trace."""
    size = matrices.shape[-1]
    level = np.einsum("...ii->...", matrices) / size + 1e-9
    return np.asarray((1 - share) * matrices + share * level[..., None, None] * np.eye(size, dtype=matrices.dtype))


def band_covariances(windows: Floats) -> Floats:
    """(n_windows, n_bands, n_channels, n_channels)."""
    return shrink(np.stack([band @ band.swapaxes(1, 2) for band in split_bands(windows, BANDS_HZ)], axis=1), FLOOR)


@cache
def _upper_triangle(size: int) -> tuple[Ints, Floats]:
    """Flat indices, and weights that keep the Frobenius norm."""
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)


@dataclass(frozen=True)
class Covariance:
    whitening: Floats  # (n_bands, n_channels, n_channels): the reference to the power -1/2

    @dataclass(frozen=True)
    class Options:
        pass

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        return cls._at(windows)

    def recentred(self, rest: Floats) -> Self:
        return self._at(rest)

    @classmethod
    def _at(cls, windows: Floats) -> Self:
        matrices = in_batches(band_covariances, thinned(windows, _MOST_WINDOWS))
        reference = matrices.mean(axis=0, dtype=float)
        values, vectors = np.linalg.eigh(reference)
        return cls((vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2)).astype(np.float32))

    def encode(self, windows: Floats) -> Floats:
        size = windows.shape[1]
        relative = shrink(self.whitening @ band_covariances(windows) @ self.whitening, SHRINKAGE).reshape(
            -1, size, size
        )
        # Over their mean, the eigenvalues of a shrunk matrix lie within known bounds.
        levels = np.einsum("mii->m", relative)[:, None, None] / size
        bounds = 0.99 * SHRINKAGE, 1.01 * (SHRINKAGE + (1 - SHRINKAGE) * size)
        parts = np.split(relative / levels, range(_MATRICES, len(relative), _MATRICES))
        logarithms = np.concatenate([logarithm(part, *bounds) for part in parts]) + np.log(levels) * np.eye(
            size, dtype=np.float32
        )
        indices, weights = _upper_triangle(size)
        return np.asarray(logarithms.reshape(len(relative), -1).take(indices, axis=1) * weights).reshape(
            len(windows), -1
        )
