"""Sevcik's fractal dimension (Liang 2019, Eqs. 12 and 13)."""

import numpy as np

from core.arrays import Floats


def fractal_dimension(signal: Floats, pieces: int = 1) -> Floats:
    """Along the last axis, averaged over equal pieces: 1 for a line, toward 2 for noise."""
    length = signal.shape[-1] // pieces
    # Time goes first, so that each reduction runs over long rows and not many short ones.
    parts = np.ascontiguousarray(
        np.moveaxis(signal[..., : length * pieces].reshape(*signal.shape[:-1], pieces, length), -1, 0)
    )
    steps = np.diff(parts, axis=0) / np.maximum(np.ptp(parts, axis=0), 1e-12)
    path = np.sqrt(steps**2 + (length - 1) ** -2).sum(axis=0)
    return np.asarray(1 + np.log(path).mean(axis=-1) / float(np.log(2 * (length - 1))))
