"""Covariance matrices as vectors: shrunk, and then put in the tangent space at a reference."""

from functools import cache

import numpy as np

from core.arrays import Floats, Ints
from core.models.encoders.logarithm import logarithm

# The share by which a covariance is shrunk toward equal, independent channels. It hides directions that have almost
# no power, such as those emptied by interpolation or by someone's ICA, which would otherwise tell recordings apart
# and pass for skill.
FLOOR = 0.1
# The share by which it is then shrunk toward the reference. A narrow band of a short window has fewer coefficients
# than there are channels.
SHRINKAGE = 0.2
_LEAST_EIGENVALUE = 1e-9  # keeps the covariance of a flat window invertible
_MATRICES_AT_ONCE = 10  # in the logarithm, so that their powers stay in the cache


def diagonals(matrices: Floats) -> Floats:
    """A writable (..., size) view of the diagonals of contiguous (..., size, size) matrices."""
    size = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], size * size)[..., :: size + 1]


def shrink(matrices: Floats, share: float) -> Floats:
    """Move each of (..., size, size) matrices by `share` of the way toward the identity of equal trace."""
    shrunk: Floats = np.multiply(matrices, 1 - share, order="C")
    diagonal = diagonals(shrunk)
    diagonal += diagonal.sum(axis=-1, keepdims=True) * (share / (1 - share) / matrices.shape[-1]) + _LEAST_EIGENVALUE
    return shrunk


def whitening_of(reference: Floats) -> Floats:
    """Raise (n_bands, size, size) reference covariances to the power -1/2."""
    eigenvalues, eigenvectors = np.linalg.eigh(reference.astype(float))
    return np.asarray((eigenvectors / np.sqrt(eigenvalues)[:, None]) @ eigenvectors.swapaxes(1, 2), np.float32)


def tangent_vectors(covariances: Floats, whitening: Floats) -> Floats:
    """Turn (n_windows, n_bands, size, size) covariances into (n_windows, n_bands * size * (size + 1) / 2) vectors.

    For a covariance C and a reference R, a band's vector is the upper triangle of log(R^-1/2 C R^-1/2).
    """
    size = covariances.shape[-1]
    # Whitening turns the reference into the identity, so the shrinking that follows is toward the reference.
    relative = (whitening @ covariances @ whitening).reshape(-1, size, size)
    indices, weights = _upper_triangle(size)
    vectors = np.empty((len(relative), len(indices)), np.float32)
    for start in range(0, len(relative), _MATRICES_AT_ONCE):
        batch = slice(start, start + _MATRICES_AT_ONCE)
        _shrunk_logarithms(relative[batch]).reshape(-1, size * size).take(
            indices, axis=1, out=vectors[batch], mode="clip"
        )
    vectors *= weights
    return vectors.reshape(len(covariances), -1)


def _shrunk_logarithms(matrices: Floats) -> Floats:
    """The matrix logarithms of (n_matrices, size, size) covariances, after shrinking them by SHRINKAGE."""
    size = matrices.shape[-1]
    mean_eigenvalues = diagonals(matrices).sum(axis=1, keepdims=True) / size + _LEAST_EIGENVALUE
    # Over their mean, the eigenvalues of a shrunk matrix lie within known bounds, here widened by 1 % for rounding.
    lowest = 0.99 * SHRINKAGE
    highest = 1.01 * (SHRINKAGE + (1 - SHRINKAGE) * size)
    normalised = matrices * ((1 - SHRINKAGE) / mean_eigenvalues[:, :, None])
    diagonals(normalised)[:] += SHRINKAGE
    logarithms = logarithm(normalised, lowest, highest)
    diagonals(logarithms)[:] += np.log(mean_eigenvalues)  # log(m A) = log(A) + log(m) I
    return logarithms


@cache
def _upper_triangle(size: int) -> tuple[Ints, Floats]:
    """The flat indices of a symmetric matrix's upper triangle, and the weights that keep its Frobenius norm."""
    rows, columns = np.triu_indices(size)
    indices = rows * size + columns
    weights = np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)
    return indices, weights
