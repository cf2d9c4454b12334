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
# The share by which a covariance is shrunk toward equal, independent channels. It hides directions that have almost
# no power, such as those emptied by interpolation or by someone's ICA, which would otherwise tell recordings apart
# and pass for skill.
FLOOR = 0.1
# The share by which it is then shrunk toward the reference. A narrow band of a short window has fewer coefficients
# than there are channels.
SHRINKAGE = 0.2
_LEAST_EIGENVALUE = 1e-9  # keeps the covariance of a flat window invertible
_MATRICES_AT_ONCE = 10  # in the logarithm, so that their powers stay in the cache
_MOST_WINDOWS = 2000  # averaged for the reference


def shrink(matrices: Floats, share: float) -> Floats:
    """Move each of (..., size, size) matrices by `share` of the way toward the identity of equal trace."""
    size = matrices.shape[-1]
    mean_eigenvalue = np.einsum("...ii->...", matrices) / size + _LEAST_EIGENVALUE
    identity = np.eye(size, dtype=matrices.dtype)
    return np.asarray((1 - share) * matrices + share * mean_eigenvalue[..., None, None] * identity)


def band_covariances(windows: Floats) -> Floats:
    """The channels' covariance in each band, shrunk by FLOOR: (n_windows, n_bands, n_channels, n_channels) in uV^2."""
    covariances = np.stack([band @ band.swapaxes(1, 2) for band in split_bands(windows, BANDS_HZ)], axis=1)
    return shrink(covariances, FLOOR)


def _shrunk_logarithms(matrices: Floats) -> Floats:
    """The matrix logarithms of (n_matrices, size, size) covariances that have been shrunk by SHRINKAGE."""
    size = matrices.shape[-1]
    mean_eigenvalues = np.einsum("mii->m", matrices)[:, None, None] / size
    # Over their mean, the eigenvalues of a shrunk matrix lie within known bounds, here widened by 1 % for rounding.
    lowest = 0.99 * SHRINKAGE
    highest = 1.01 * (SHRINKAGE + (1 - SHRINKAGE) * size)
    batches = np.split(matrices / mean_eigenvalues, range(_MATRICES_AT_ONCE, len(matrices), _MATRICES_AT_ONCE))
    logarithms = np.concatenate([logarithm(batch, lowest, highest) for batch in batches])
    # The mean is put back by log(m A) = log(A) + log(m) I.
    return np.asarray(logarithms + np.log(mean_eigenvalues) * np.eye(size, dtype=np.float32))


@cache
def _upper_triangle(size: int) -> tuple[Ints, Floats]:
    """The flat indices of a symmetric matrix's upper triangle, and the weights that keep its Frobenius norm."""
    rows, columns = np.triu_indices(size)
    indices = rows * size + columns
    weights = np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)
    return indices, weights


@dataclass(frozen=True)
class Covariance:
    """Describes a window by how its channels' covariance in each band differs from a reference covariance."""

    whitening: Floats  # (n_bands, n_channels, n_channels): the reference to the power -1/2

    @dataclass(frozen=True)
    class Options:
        """There is nothing to choose."""

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Take the mean covariance of the calibration windows as the reference."""
        return cls._referenced_to(windows)

    def recentred(self, rest: Floats) -> Self:
        """An encoder whose reference is the mean covariance of these windows of rest."""
        return self._referenced_to(rest)

    @classmethod
    def _referenced_to(cls, windows: Floats) -> Self:
        covariances = in_batches(band_covariances, thinned(windows, _MOST_WINDOWS))
        reference = covariances.mean(axis=0, dtype=float)
        eigenvalues, eigenvectors = np.linalg.eigh(reference)
        whitening = (eigenvectors / np.sqrt(eigenvalues)[:, None]) @ eigenvectors.swapaxes(1, 2)
        return cls(whitening.astype(np.float32))

    def encode(self, windows: Floats) -> Floats:
        """The tangent vectors of all bands, end to end: (n_windows, n_bands * n_channels * (n_channels + 1) / 2).

        For a covariance C and a reference R, the tangent vector is the upper triangle of log(R^-1/2 C R^-1/2).
        """
        n_windows, n_channels, _ = windows.shape
        # Whitening turns the reference into the identity, so this shrinks toward the reference.
        relative = shrink(self.whitening @ band_covariances(windows) @ self.whitening, SHRINKAGE)
        logarithms = _shrunk_logarithms(relative.reshape(-1, n_channels, n_channels))  # n_windows * n_bands of them
        indices, weights = _upper_triangle(n_channels)
        vectors = logarithms.reshape(len(logarithms), -1).take(indices, axis=1) * weights
        return np.asarray(vectors).reshape(n_windows, -1)
