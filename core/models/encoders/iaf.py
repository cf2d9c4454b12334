"""The encoder of Liang 2019: IAF features, normalisation, UDFS and kernel PCA."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from core.arrays import Floats, Ints, thinned
from core.models.encoders import Context
from core.models.encoders.iaf_features import BANDS, NAMES, alpha_frequency, iaf_features
from core.models.encoders.kernel_pca import KernelPca
from core.models.encoders.scaling import Scaler, in_batches
from core.models.encoders.udfs import rank_features

_MOST_WINDOWS = 600  # UDFS and kernel PCA grow faster than the number of windows
_SIZES = (*BANDS, "power", "deviation", "difference1", "difference2", "activity")
_IS_SIZE = np.array([name in _SIZES or name.startswith("energy") for name in NAMES])


def _flat_features(windows: Floats, iaf: float, log: bool) -> Floats:
    features = iaf_features(windows, iaf)
    if log:
        features[..., _IS_SIZE] = np.log(features[..., _IS_SIZE] + 1e-6)
    return features.reshape(len(windows), -1)


@dataclass(frozen=True)
class Reduction:
    """The three steps after feature extraction, each of which may be absent."""

    scaler: Scaler | None = None
    selected: Ints | None = None
    kernel_pca: KernelPca | None = None

    @classmethod
    def fit(cls, features: Floats, options: "Iaf.Options") -> Self:
        steps = cls(Scaler.fit(features) if options.normalise else None)
        sample = thinned(features, _MOST_WINDOWS)
        if options.udfs:
            steps = replace(steps, selected=np.sort(rank_features(steps.apply(sample))[: options.features]))
        if options.kpca:
            steps = replace(steps, kernel_pca=KernelPca.fit(steps.apply(sample)))
        return steps

    def apply(self, features: Floats) -> Floats:
        if self.scaler is not None:
            features = self.scaler.apply(features)
        if self.selected is not None:
            features = features[:, self.selected]
        return features if self.kernel_pca is None else self.kernel_pca.apply(features)


@dataclass(frozen=True)
class Iaf:
    iaf: float
    log: bool
    reduction: Reduction

    @dataclass(frozen=True)
    class Options:
        log: bool = True  # of powers and amplitudes, which the paper leaves as they are
        normalise: bool = True
        udfs: bool = True
        features: int = 256  # kept by UDFS; the paper keeps 31
        kpca: bool = True

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        iaf = alpha_frequency(thinned(windows, _MOST_WINDOWS))
        features = in_batches(partial(_flat_features, iaf=iaf, log=options.log), windows)
        return cls(iaf, options.log, Reduction.fit(features, options))

    def encode(self, windows: Floats) -> Floats:
        return self.reduction.apply(_flat_features(windows, self.iaf, self.log))
