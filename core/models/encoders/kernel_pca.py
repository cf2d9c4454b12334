"""Kernel PCA with a Gaussian kernel, kept as plain arrays."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats
from core.models.clustering import n_kept
from core.models.neighbours import squared_distances

_TINY = 1e-12  # the least squared distance or eigenvalue that is divided by


@dataclass(frozen=True)
class KernelPca:
    """Projects features on their leading non-linear components, by their likeness to the points it was fitted on."""

    landmarks: Floats  # (n_landmarks, n_features): those points
    gamma: float  # the kernel is exp(-gamma * squared distance)
    kernel_mean: Floats  # (n_landmarks,)
    axes: Floats  # (n_landmarks, n_components)

    @classmethod
    def fit(cls, features: Floats) -> Self:
        """Find the components that hold most of the variance of (n_points, n_features): at most sqrt(n_points).

        Later components fit single points, and a new point has next to nothing on them. With those, new points would
        lie nearer to the middle than any known one. The kernel's width is set by the mean squared distance.
        """
        squares = squared_distances(features, features).astype(float)
        gamma = 1 / max(float(squares.mean()), _TINY)
        kernel = np.exp(-gamma * squares)
        kernel_mean = kernel.mean(axis=0)
        centred = kernel - kernel_mean - kernel_mean[:, None] + kernel_mean.mean()

        eigenvalues, eigenvectors = np.linalg.eigh(centred)
        eigenvalues = np.maximum(eigenvalues[::-1], _TINY)  # the largest first
        eigenvectors = eigenvectors[:, ::-1]
        n_components = min(n_kept(eigenvalues), math.isqrt(len(features)))
        axes = eigenvectors[:, :n_components] / np.sqrt(eigenvalues[:n_components])
        return cls(features, gamma, kernel_mean.astype(np.float32), axes.astype(np.float32))

    def apply(self, features: Floats) -> Floats:
        """Project (n_points, n_features) to (n_points, n_components)."""
        kernel = np.exp(-self.gamma * squared_distances(features, self.landmarks))
        # Each axis sums to zero, so the row's own mean need not be subtracted.
        return np.asarray((kernel - self.kernel_mean) @ self.axes)
