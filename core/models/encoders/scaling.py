"""Standardising features on the calibration windows (Liang 2019, Eq. 14)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats

_BATCH = 64  # windows; keeps an encoder's intermediate arrays in the cache


@dataclass(frozen=True)
class Scaler:
    mean: Floats
    scale: Floats  # zero for a constant feature

    @classmethod
    def fit(cls, features: Floats) -> Self:
        mean, spread = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float)
        varies = spread > 1e-6 * abs(mean) + 1e-12
        return cls(mean.astype(np.float32), (varies / np.where(varies, spread, 1)).astype(np.float32))

    def apply(self, features: Floats) -> Floats:
        return np.asarray((features - self.mean) * self.scale)


def channel_gains(windows: Floats) -> Floats:
    """(n_channels, 1) factors to unit variance. The median window sets them, so artefacts do not."""
    variances = np.median(np.einsum("wcs,wcs->wc", windows, windows), axis=0) / windows.shape[-1]
    return np.asarray(np.maximum(variances, 1e-6)[:, None] ** -0.5, np.float32)


def in_batches(function: Callable[[Floats], Floats], windows: Floats) -> Floats:
    if len(windows) <= _BATCH:
        return function(windows)
    return np.concatenate([function(windows[start : start + _BATCH]) for start in range(0, len(windows), _BATCH)])
