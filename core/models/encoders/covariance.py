"""Filter-bank covariance matrices, shrunk, in the tangent space at a reference.

The tangent space needs each matrix's logarithm. Shrinkage bounds the eigenvalues, so a polynomial gives it, several
times quicker than eigenvectors do. With X the matrix scaled so that its eigenvalues lie in -1..1, and T_i the Chebyshev
polynomials, the logarithm is

    sum over j < s of B_j T_j(Y),    where B_j = sum over i < s of c[j, i] T_i(X)    and    Y = T_s(X).

In this form a Chebyshev series of s * s terms takes only 2 s matrix products. In the code, s is `n_blocks`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from core.arrays import Floats, Ints, thinned
from core.models.encoders import Context, in_batches
from core.signal.spectrum import Bands, band_slices, cosines

BANDS_HZ = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))
_MOST_WINDOWS = 2000  # averaged for the reference

# The share by which a covariance is shrunk toward equal, independent channels. It hides directions that have almost
# no power, such as those emptied by interpolation or by someone's ICA, which would otherwise tell recordings apart
# and pass for skill.
FLOOR = 0.1
# The share by which it is then shrunk toward the reference. A narrow band of a short window has fewer coefficients
# than there are channels.
SHRINKAGE = 0.2
_LEAST_EIGENVALUE = 1e-9  # keeps the covariance of a flat window invertible
_MATRICES_AT_ONCE = 80  # in the logarithm, so that their powers stay in the cache

_ERROR = 1e-4  # at worst, where a window's own sampling error is over 0.1


def band_covariances(coefficients: Floats, bands: Bands = BANDS_HZ) -> Floats:
    """The channels' covariance in each band, from the windows' `cosines`.

    It is (n_windows, n_bands, n_channels, n_channels) in uV^2, shrunk by FLOOR.
    """
    n_windows, n_channels, n_samples = coefficients.shape
    transposed = coefficients.swapaxes(1, 2).copy()  # of a matrix with its own view, NumPy takes a slower product
    covariances = np.empty((n_windows, len(bands), n_channels, n_channels), coefficients.dtype)
    for index, band in enumerate(band_slices(n_samples, bands)):
        np.matmul(coefficients[..., band], transposed[:, band], out=covariances[:, index])
    return shrink(covariances, FLOOR)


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
        covariances = in_batches(lambda batch: band_covariances(cosines(batch)), thinned(windows, _MOST_WINDOWS))
        return cls(whitening_of(covariances.mean(axis=0, dtype=float)))

    def encode(self, windows: Floats) -> Floats:
        """The tangent vectors of all bands, end to end."""
        return self.encode_cosines(cosines(windows))

    def encode_cosines(self, coefficients: Floats) -> Floats:
        """See `Spectral`."""
        return tangent_vectors(band_covariances(coefficients), self.whitening)

    def feature_names(self, channels: Sequence[str]) -> list[str]:
        """See `Naming`."""
        pairs = [f"{first}_{second}" for first, second in combinations_with_replacement(channels, 2)]
        return [f"{pair}_{low}-{high}Hz" for low, high in BANDS_HZ for pair in pairs]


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


def _n_blocks(lowest: float, highest: float) -> int:
    """How many blocks, of as many terms each, reach _ERROR for eigenvalues between these bounds."""
    root_condition = math.sqrt(highest / lowest)
    decay = (root_condition - 1) / (root_condition + 1)  # the series' k-th coefficient is 2 decay^k / k in size
    n_blocks = 2
    while 4 * decay ** (n_blocks**2) / (n_blocks**2 * (1 - decay)) > _ERROR:  # twice the sum of the terms left out
        n_blocks += 1
    return n_blocks


@cache
def _coefficients(lowest: float, highest: float) -> Floats:
    """The table c[j, i] with which the polynomial equals the logarithm at the interval's Chebyshev nodes."""
    n_blocks = _n_blocks(lowest, highest)
    nodes = chebpts1(n_blocks * n_blocks)  # x, within -1..1
    inner = chebvander(nodes, n_blocks)  # T_0(x) to T_s(x), a row for each node
    outer = chebvander(inner[:, n_blocks], n_blocks - 1)  # T_0(y) to T_(s-1)(y), with y = T_s(x)
    terms = outer[:, :, None] * inner[:, None, :n_blocks]  # (node, j, i)
    logarithms = np.log(lowest + (nodes + 1) / 2 * (highest - lowest))
    coefficients = np.linalg.solve(terms.reshape(len(nodes), -1), logarithms)
    return coefficients.reshape(n_blocks, n_blocks).astype(np.float32)


@cache
def _identity(size: int) -> Floats:
    return np.eye(size, dtype=np.float32)


def _chebyshev_polynomials(matrices: Floats, lowest: float, highest: float, degree: int) -> Floats:
    """T_0(X) to T_degree(X) of each matrix, as (degree + 1, n_matrices, size, size)."""
    identity = _identity(matrices.shape[-1])
    polynomials = np.empty((degree + 1, *matrices.shape), np.float32)
    polynomials[0] = identity
    np.multiply(matrices, 2 / (highest - lowest), out=polynomials[1])
    polynomials[1] -= (highest + lowest) / (highest - lowest) * identity  # X
    twice_x = 2 * polynomials[1]
    for i in range(2, degree + 1):  # T_i = 2 X T_(i-1) - T_(i-2), in place
        np.matmul(twice_x, polynomials[i - 1], out=polynomials[i])
        polynomials[i] -= polynomials[i - 2]
    return polynomials


def _clenshaw_sum(blocks: Floats, y: Floats) -> Floats:
    """The sum of blocks[j] T_j(y) by Clenshaw's recurrence, which overwrites `blocks`."""
    twice_y = 2 * y
    for j in range(len(blocks) - 1, 1, -1):  # T_j = 2 Y T_(j-1) - T_(j-2) hands the last block to the two before it
        blocks[j - 1] += twice_y @ blocks[j]
        blocks[j - 2] -= blocks[j]
    blocks[0] += y @ blocks[1]  # T_1 = Y T_0
    return np.asarray(blocks[0])


def logarithm(matrices: Floats, lowest: float, highest: float) -> Floats:
    """The matrix logarithm of each of (n_matrices, size, size) symmetric float32 matrices.

    Their eigenvalues must lie between `lowest` and `highest`. This is not checked, and outside the result is wrong.
    """
    coefficients = _coefficients(lowest, highest)
    n_blocks = len(coefficients)
    polynomials = _chebyshev_polynomials(matrices, lowest, highest, n_blocks)
    flat_polynomials = polynomials[:n_blocks].reshape(n_blocks, -1)
    blocks = (coefficients @ flat_polynomials).reshape(n_blocks, *matrices.shape)  # every B_j in one product
    return _clenshaw_sum(blocks, y=polynomials[n_blocks])
