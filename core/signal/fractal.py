"""Sevcik's fractal dimension (Liang 2019, Eqs. 12 and 13)."""

import math

import numpy as np

from core.arrays import Floats


def fractal_dimension(signal: Floats, pieces: int = 1) -> Floats:
    """Along the last axis, averaged over equal pieces: 1 for a line, toward 2 for noise."""
    length = signal.shape[-1] // pieces
    # Time goes first, so that each reduction runs over long rows and not many short ones.
    parts = signal.reshape(-1, signal.shape[-1]).T[: length * pieces].reshape(pieces, length, -1).swapaxes(0, 1).copy()
    steps = (parts[1:] - parts[:-1]) / np.maximum(parts.max(axis=0) - parts.min(axis=0), 1e-12)
    path = np.sqrt(steps * steps + (length - 1) ** -2).sum(axis=0)
    return np.asarray(1 + np.log(path).sum(axis=0) / (pieces * math.log(2 * (length - 1)))).reshape(signal.shape[:-1])
