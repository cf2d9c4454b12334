"""What the encoders share: standardising features and channels, and working through windows in batches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats

_BATCH = 64  # windows; keeps an encoder's intermediate arrays in the cache
# A feature is constant if its spread is no more than rounding: this share of its mean, plus this amount.
_RELATIVE_ROUNDING = 1e-6
_ABSOLUTE_ROUNDING = 1e-12
_LEAST_VARIANCE = 1e-6  # uV^2; keeps the gain of a flat channel finite


@dataclass(frozen=True)
class Scaler:
    """Gives each feature zero mean and unit variance over the calibration windows (Liang 2019, Eq. 14)."""

    mean: Floats
    scale: Floats  # one over the standard deviation, or zero for a constant feature

    @classmethod
    def fit(cls, features: Floats) -> Self:
        """Learn the mean and spread of each column of (n_windows, n_features)."""
        mean = features.mean(axis=0, dtype=float)
        spread = features.std(axis=0, dtype=float)
        varies = spread > _RELATIVE_ROUNDING * abs(mean) + _ABSOLUTE_ROUNDING
        scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        return cls(mean.astype(np.float32), scale.astype(np.float32))

    def apply(self, features: Floats) -> Floats:
        """Standardise (n_windows, n_features). A feature that was constant in the fit becomes zero."""
        return np.asarray((features - self.mean) * self.scale)


def channel_gains(windows: Floats) -> Floats:
    """The factors that bring each channel to unit variance, as (n_channels, 1).

    The median window sets them, so artefacts do not.
    """
    sums_of_squares = np.einsum("wcs,wcs->wc", windows, windows)  # (n_windows, n_channels)
    variances = np.median(sums_of_squares, axis=0) / windows.shape[-1]
    return np.asarray(np.maximum(variances, _LEAST_VARIANCE)[:, None] ** -0.5, np.float32)


def in_batches(function: Callable[[Floats], Floats], windows: Floats) -> Floats:
    """Apply a function to a few windows at a time, and join its results along the first axis."""
    if len(windows) <= _BATCH:
        return function(windows)
    return np.concatenate([function(windows[start : start + _BATCH]) for start in range(0, len(windows), _BATCH)])
