"""Kernel PCA with a Gaussian kernel, kept as plain arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats
from core.models.clustering import n_kept
from core.models.neighbours import squared_distances


@dataclass(frozen=True)
class KernelPca:
    landmarks: Floats
    gamma: float
    kernel_mean: Floats
    axes: Floats

    @classmethod
    def fit(cls, features: Floats) -> Self:
        """The kernel's width is set by the mean squared distance."""
        squares = squared_distances(features, features).astype(float)
        gamma = 1 / max(float(squares.mean()), 1e-12)
        kernel = np.exp(-gamma * squares)
        mean = kernel.mean(axis=0)
        values, vectors = np.linalg.eigh(kernel - mean - mean[:, None] + mean.mean())
        values, vectors = np.maximum(values[::-1], 1e-12), vectors[:, ::-1]
        kept = n_kept(values)
        axes = vectors[:, :kept] / np.sqrt(values[:kept])
        return cls(features, gamma, mean.astype(np.float32), axes.astype(np.float32))

    def apply(self, features: Floats) -> Floats:
        # Each axis sums to zero, so the row's own mean need not be subtracted.
        return np.asarray(
            (np.exp(-self.gamma * squared_distances(features, self.landmarks)) - self.kernel_mean) @ self.axes
        )
