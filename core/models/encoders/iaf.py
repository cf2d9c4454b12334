"""The encoder of Liang 2019: IAF features and normalisation, and if asked for, UDFS and kernel PCA."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import eigh

from core.arrays import Floats, Ints, thinned
from core.models.encoders import Context, Scaler, in_batches
from core.models.encoders.iaf_features import BANDS, NAMES, alpha_frequency, iaf_features
from core.models.geometry import n_kept, nearest, squared_distances

_NEIGHBOURS = 5  # in each sample's local block
_CLUSTERS = 2  # the columns of W
_LAMBDA = 1e-3  # steadies each local block's inverse (Eq. 17)
_GAMMA = 0.1  # the weight of row sparsity, which Eq. 18 calls rho
_ROUNDS = 8  # of reweighting
_RANK_TOLERANCE = 1e-5  # a direction with less than this share of the largest singular value is empty
_LEAST_IMPORTANCE = 1e-9  # keeps the penalty of a feature without weight finite

_TINY = 1e-12  # the least squared distance or eigenvalue that is divided by

_USUAL_FEATURES = 256  # that UDFS keeps
_MOST_WINDOWS = 600  # to fit on; UDFS and kernel PCA grow faster than the number of windows
# The features that are powers or amplitudes, of which the option `log` takes the logarithm.
_MAGNITUDES = (*BANDS, "power", "deviation", "difference1", "difference2", "activity")
_IS_MAGNITUDE = np.array([name in _MAGNITUDES or name.startswith("energy") for name in NAMES])
_LEAST_MAGNITUDE = 1e-6  # keeps the logarithm of a flat channel finite


def local_scatter(features: Floats, n_neighbours: int = _NEIGHBOURS) -> Floats:
    """How much each direction varies within neighbourhoods: M of Eq. 18, as (n_features, n_features).

    It is the sum over samples of Z (Z'Z + lambda I)^-1 Z', with Z the centred block of a sample and its neighbours.
    """
    n_samples, n_features = features.shape
    samples = np.arange(n_samples)
    neighbours, _ = nearest(features, samples, min(n_neighbours, n_samples - 1))
    blocks = features[np.column_stack([samples, neighbours])]  # each Z', as (n_samples, 1 + n_neighbours, n_features)
    blocks -= blocks.mean(axis=1, keepdims=True)
    grams = blocks @ blocks.swapaxes(1, 2) + _LAMBDA * np.eye(blocks.shape[1])  # Z'Z + lambda I
    solved = np.linalg.solve(grams, blocks)
    # With the blocks stacked, one product also sums over the samples.
    return np.asarray(blocks.reshape(-1, n_features).T @ solved.reshape(-1, n_features))


def rank_features(features: Floats) -> Ints:
    """Order the columns of (n_samples, n_features), the most discriminative first.

    A feature counts by the length of its row in the orthonormal W that minimises tr(W'MW) + gamma |W|_2,1 (Eq. 18).
    W is sought within the span of the data. Outside it M is zero, and constant features would win.
    """
    centred = features.astype(float) - features.mean(axis=0)
    _, singular_values, axes = np.linalg.svd(centred, full_matrices=False)
    span = axes[singular_values > _RANK_TOLERANCE * singular_values[0]].T  # (n_features, rank)
    n_features, rank = span.shape
    if rank == 0:
        return np.arange(n_features)
    scatter = span.T @ local_scatter(centred) @ span
    n_columns = min(_CLUSTERS, rank)

    # Each round takes W as the lowest eigenvectors of M + gamma D, and then sets D_jj to 1 / (2 |w_j|).
    penalty = np.ones(n_features)  # the diagonal of D
    for _ in range(_ROUNDS):
        penalised = scatter + _GAMMA * (span.T * penalty) @ span
        _, eigenvectors = eigh(penalised, subset_by_index=(0, n_columns - 1))
        weights = span @ eigenvectors  # W, as (n_features, n_columns)
        importance = np.linalg.norm(weights, axis=1)
        penalty = 1 / (2 * importance + _LEAST_IMPORTANCE)
    return np.argsort(-importance, kind="stable")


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


def _flat_features(windows: Floats, iaf: float, log: bool) -> Floats:
    """The features of all channels in one row a window: (n_windows, n_channels * 33)."""
    features = iaf_features(windows, iaf)
    if log:
        np.log(features + _LEAST_MAGNITUDE, out=features, where=_IS_MAGNITUDE)
    return features.reshape(len(windows), -1)


@dataclass(frozen=True)
class Reduction:
    """Reduces the many features to a few: standardising, selection by UDFS, then kernel PCA. Each may be absent."""

    scaler: Scaler | None = None
    selected: Ints | None = None  # the columns that UDFS keeps
    kernel_pca: KernelPca | None = None

    @classmethod
    def fit(cls, features: Floats, options: "Iaf.Options") -> Self:
        """Fit the steps that the options ask for on (n_windows, n_features), each on the output of those before it."""
        steps = cls(Scaler.fit(features) if options.normalise else None)
        if options.udfs or options.features:
            ranking = rank_features(steps.apply(features))
            steps = replace(steps, selected=np.sort(ranking[: options.features or _USUAL_FEATURES]))
        if options.kpca:
            steps = replace(steps, kernel_pca=KernelPca.fit(steps.apply(features)))
        return steps

    def apply(self, features: Floats) -> Floats:
        """Pass (n_windows, n_features) through the steps that are present."""
        if self.scaler is not None:
            features = self.scaler.apply(features)
        if self.selected is not None:
            features = features[:, self.selected]
        return features if self.kernel_pca is None else self.kernel_pca.apply(features)


@dataclass(frozen=True)
class Iaf:
    """Describes a window by 33 features a channel, on bands set by the individual alpha frequency."""

    share: ClassVar[float] = 0.25  # beside other encoders; many of its features repeat each other, or are noisy
    iaf: float  # Hz
    log: bool
    reduction: Reduction

    @dataclass(frozen=True)
    class Options:
        """Which steps follow the extraction of the features."""

        log: bool = True  # of powers and amplitudes, which the paper leaves as they are
        normalise: bool = True
        udfs: bool = False  # it favours features that repeat each other, and loses accuracy on real EEG
        features: int = 0  # kept by UDFS, which giving this switches on; the paper keeps 31
        kpca: bool = False  # it draws a window unlike any other to the middle, where that cannot be noticed

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Find the person's alpha frequency, and fit the reduction on the features that it gives."""
        sample = thinned(windows, _MOST_WINDOWS)
        iaf = alpha_frequency(sample)
        features = in_batches(partial(_flat_features, iaf=iaf, log=options.log), sample)
        return cls(iaf, options.log, Reduction.fit(features, options))

    def encode(self, windows: Floats) -> Floats:
        """The reduced features: (n_windows, as many as the last step keeps)."""
        return self.reduction.apply(_flat_features(windows, self.iaf, self.log))

    def feature_names(self, channels: Sequence[str]) -> list[str]:
        """See `Naming`."""
        names = [f"{channel}_{name}" for channel in channels for name in NAMES]
        if self.reduction.kernel_pca is not None:
            return []
        return names if self.reduction.selected is None else [names[index] for index in self.reduction.selected]
