"""Recognising windows that are unlike anything in calibration."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Bools, Floats
from core.models.encoded_trials import EncodedTrials

_QUANTILE = 0.99  # of calibration windows, each measured against the other units
_MARGIN = 1.05


@dataclass(frozen=True)
class Novelty:
    """A window is outside when it is farther from every trial's mean than held-out windows ever were."""

    centres: Floats  # (n_trials, n_features)
    limit: float

    @classmethod
    def fit(cls, examples: EncodedTrials) -> Self:
        centres = examples.trial_means(examples.vectors)
        distances = cls(centres, 0)._distances(examples.vectors)
        unit = examples.unit if examples.unit.any() else np.arange(len(centres))
        if unit.any():
            distances[unit[examples.trial, None] == unit] = np.inf
        return cls(centres, _MARGIN * float(np.quantile(distances.min(axis=1), _QUANTILE)))

    def is_outside(self, vectors: Floats) -> Bools:
        return np.asarray(self._distances(vectors).min(axis=1) > self.limit)

    def _distances(self, vectors: Floats) -> Floats:
        squares = np.einsum("wf,wf->w", vectors, vectors)[:, None] + self._norms - 2 * (vectors @ self.centres.T)
        return np.asarray(np.sqrt(np.maximum(squares, 0)))

    @cached_property
    def _norms(self) -> Floats:
        return np.asarray((self.centres**2).sum(axis=1))
