"""The logarithm of well-conditioned symmetric matrices, by a polynomial: several times quicker than by eigenvectors."""

import math
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from core.arrays import Floats

_ERROR = 1e-6  # about that of single precision


@cache
def _coefficients(lowest: float, highest: float) -> Floats:
    """c such that the log is the sum of c[j, i] T_i(x) T_j(T_s(x)), with x the interval mapped to -1..1.

    In this form a Chebyshev series of s * s terms takes only 2 s matrix products.
    """
    root = math.sqrt(highest / lowest)
    size = math.ceil(math.sqrt(math.log(10 * _ERROR) / math.log((root - 1) / (root + 1)))) + 1
    nodes = chebpts1(size * size)
    inner = chebvander(nodes, size)
    terms = chebvander(inner[:, size], size - 1)[:, :, None] * inner[:, None, :size]
    values = np.log(lowest + (nodes + 1) / 2 * (highest - lowest))
    return np.linalg.solve(terms.reshape(len(nodes), -1), values).reshape(size, size).astype(np.float32)


def logarithm(matrices: Floats, lowest: float, highest: float) -> Floats:
    """Of (n, size, size) float32 matrices whose eigenvalues lie between the two bounds."""
    coefficients = _coefficients(lowest, highest)
    count, identity = len(coefficients), np.eye(matrices.shape[-1], dtype=np.float32)
    powers = np.empty((count + 1, *matrices.shape), np.float32)
    powers[0], powers[1] = identity, (2 * matrices - (highest + lowest) * identity) / (highest - lowest)
    doubled = 2 * powers[1]
    for index in range(2, count + 1):
        np.matmul(doubled, powers[index - 1], out=powers[index])
        powers[index] -= powers[index - 2]
    blocks, doubled = (
        (coefficients @ powers[:count].reshape(count, -1)).reshape(count, *matrices.shape),
        2 * powers[count],
    )
    for index in range(count - 1, 0, -1):  # Clenshaw's recurrence, in place
        blocks[index - 1] += (doubled if index > 1 else powers[count]) @ blocks[index]
        if index > 1:
            blocks[index - 2] -= blocks[index]
    return np.asarray(blocks[0])
