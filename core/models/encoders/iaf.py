"""The encoder of Liang 2019: IAF features and normalisation, and if asked for, UDFS and kernel PCA."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from core.arrays import Floats, Ints, thinned
from core.models.encoders import Context
from core.models.encoders.iaf_features import BANDS, NAMES, alpha_frequency, iaf_features
from core.models.encoders.kernel_pca import KernelPca
from core.models.encoders.scaling import Scaler, in_batches
from core.models.encoders.udfs import rank_features

_USUAL_FEATURES = 256  # that UDFS keeps
_MOST_WINDOWS = 600  # UDFS and kernel PCA grow faster than the number of windows
# The features that are powers or amplitudes, of which the option `log` takes the logarithm.
_MAGNITUDES = (*BANDS, "power", "deviation", "difference1", "difference2", "activity")
_IS_MAGNITUDE = np.array([name in _MAGNITUDES or name.startswith("energy") for name in NAMES])
_LEAST_MAGNITUDE = 1e-6  # keeps the logarithm of a flat channel finite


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
        sample = thinned(features, _MOST_WINDOWS)
        if options.udfs or options.features:
            ranking = rank_features(steps.apply(sample))
            steps = replace(steps, selected=np.sort(ranking[: options.features or _USUAL_FEATURES]))
        if options.kpca:
            steps = replace(steps, kernel_pca=KernelPca.fit(steps.apply(sample)))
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
        iaf = alpha_frequency(thinned(windows, _MOST_WINDOWS))
        features = in_batches(partial(_flat_features, iaf=iaf, log=options.log), windows)
        return cls(iaf, options.log, Reduction.fit(features, options))

    def encode(self, windows: Floats) -> Floats:
        """The reduced features: (n_windows, as many as the last step keeps)."""
        return self.reduction.apply(_flat_features(windows, self.iaf, self.log))
