"""The logarithm of well-conditioned symmetric matrices, by a polynomial: several times quicker than by eigenvectors.

With X the matrix scaled so that its eigenvalues lie in -1..1, and T_i the Chebyshev polynomials, the logarithm is

    sum over j < s of B_j T_j(Y),    where B_j = sum over i < s of c[j, i] T_i(X)    and    Y = T_s(X).

In this form a Chebyshev series of s * s terms takes only 2 s matrix products. In the code, s is `n_blocks`.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from core.arrays import Floats

_ERROR = 1e-4  # at worst, where a window's own sampling error is over 0.1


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
