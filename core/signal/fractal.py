"""Sevcik's fractal dimension (Liang 2019, Eqs. 12 and 13)."""

import math

import numpy as np

from core.arrays import Floats


def fractal_dimension(signal: Floats, pieces: int = 1) -> Floats:
    """Measure how jagged a signal is: 1 for a line, toward 2 for noise.

    Takes (..., n_samples) to (...). Each signal is cut into equal pieces, and their dimensions are averaged.
    """
    length = signal.shape[-1] // pieces
    # Time goes first, so that each reduction runs over long rows and not many short ones.
    by_time = signal.reshape(-1, signal.shape[-1]).T[: length * pieces]  # (pieces * length, n_signals)
    parts = by_time.reshape(pieces, length, -1).swapaxes(0, 1).copy()  # (length, pieces, n_signals)

    # Eq. 13: the length of each piece's path, once the piece is scaled into the unit square.
    heights = np.maximum(parts.max(axis=0) - parts.min(axis=0), 1e-12)
    rises = (parts[1:] - parts[:-1]) / heights
    squared_run = (length - 1) ** -2
    path_lengths = np.sqrt(rises * rises + squared_run).sum(axis=0)  # (pieces, n_signals)

    # Eq. 12: the mean over pieces of 1 + ln(path length) / ln(2 (length - 1)).
    dimensions = 1 + np.log(path_lengths).sum(axis=0) / (pieces * math.log(2 * (length - 1)))
    return np.asarray(dimensions).reshape(signal.shape[:-1])
