"""Encoders: fitted on unlabelled windows, each turns a cleaned window into a vector. Here is what they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from core.arrays import Floats, Ints
from core.models.method_table import MethodTable
from core.models.training import Trained, Training, Weights
from core.progress import Progress, silent
from core.work import side_by_side

ENCODERS = MethodTable(
    "encoder",
    {
        "covariance": "core.models.encoders.covariance:Covariance",
        "bandpower": "core.models.encoders.bandpower:BandPower",
        "iaf": "core.models.encoders.iaf:Iaf",
        "fusenet": "core.models.encoders.fusenet:FuseNetEncoder",
        "periodogram": "core.models.comparisons.periodogram:Periodogram",
        "ae": "core.models.comparisons.latent:Ae",
        "vae": "core.models.comparisons.latent:Vae",
        "rbm": "core.models.comparisons.latent:Rbm",
        "ica": "core.models.comparisons.latent:Ica",
        "pca": "core.models.comparisons.latent:Pca",
        "icon": "core.models.comparisons.icon:Icon",
        "heart": "core.models.encoders.heart:Heart",
    },
)

_BATCH = 16  # windows; keeps an encoder's intermediate arrays in the cache
# A feature is constant if its spread is no more than rounding: this share of its mean, plus this amount.
_RELATIVE_ROUNDING = 1e-6
_ABSOLUTE_ROUNDING = 1e-12
_LEAST_VARIANCE = 1e-6  # uV^2; keeps the gain of a flat channel finite


@dataclass(frozen=True)
class Context:
    """What an encoder may know besides the windows."""

    channels: tuple[str, ...]  # 10-20 names, in the order of the windows' rows
    progress: Progress = silent
    weights: Weights | None = None  # of a network that was trained beforehand
    training: Training = field(default_factory=Training)
    stretch: Ints | None = None  # (n_windows,) the trial or stretch of each window
    shipped: Callable[[], Weights] | None = None  # gives the weights of EEGFuseNet that come with the program
    heart_rates: Floats | None = None  # (n_windows,) beats a minute; NaN where unknown

    def weights_for(self, encoder: str) -> Weights | None:
        """The weights trained beforehand, if there are some and they belong to the encoder of this name."""
        return self.weights if self.weights and self.weights.encoder == encoder else None


class Encoder(Protocol):
    """Turns each cleaned window into a vector of features, after a fit that sees no ratings.

    An encoder is a frozen dataclass of arrays and plain values, which is what a profile stores.
    Windows are (n_windows, n_channels, n_samples) float32 microvolts at 128 Hz, in the order of time.
    """

    @classmethod
    def fit(cls, windows: Floats, options: Any, context: Context) -> Self:
        """Learn from the calibration windows. `options` is an instance of the class's own `Options`."""

    def encode(self, windows: Floats) -> Floats:
        """The vector of each window, as (n_windows, n_features)."""


@runtime_checkable
class Recentrable(Protocol):
    """An encoder for which re-centring on rest is more than subtracting the mean vector."""

    def recentred(self, rest: Floats) -> Encoder:
        """A copy of the encoder that takes these windows of rest as its reference."""


@runtime_checkable
class Spectral(Protocol):
    """An encoder that needs only the windows' `cosines`, which several such can then share."""

    def encode_cosines(self, coefficients: Floats) -> Floats:
        """What `encode` gives for the windows of these (n_windows, n_channels, n_samples) coefficients."""


@runtime_checkable
class Naming(Protocol):
    """An encoder whose features have a meaning that a name can tell."""

    def feature_names(self, channels: Sequence[str]) -> list[str]:
        """The name of each feature, in order. Empty if its options have mixed them."""


@runtime_checkable
class Trainable(Protocol):
    """An encoder whose network can be trained beforehand, and given to `fit` as `Context.weights`."""

    @classmethod
    def train(cls, windows: Floats, options: Any, context: Context) -> Trained:
        """Train the network on unlabelled windows, and return its weights with the course of training."""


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


def in_batches(function: Callable[..., Floats], windows: Floats, *beside: Ints) -> Floats:
    """Apply a function to a few windows at a time, and join its results along the first axis.

    Any further arrays have a row for each window, and are cut alike.
    """
    if len(windows) <= _BATCH:
        return function(windows, *beside)

    def apply(start: int) -> Floats:
        return function(*(array[start : start + _BATCH] for array in (windows, *beside)))

    return np.concatenate(list(side_by_side(apply, range(0, len(windows), _BATCH))))
