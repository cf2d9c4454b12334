"""Recognising windows that are unlike anything in calibration."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Bools, Floats
from core.models.encoded_trials import EncodedTrials

_QUANTILE = 0.99  # of calibration windows, each measured against the other units
_MARGIN = 1.05  # the limit is this many times that quantile


@dataclass(frozen=True)
class Novelty:
    """Tells which windows are outside calibration, where a decoder's scores cannot be trusted.

    A window is outside when it is farther from every trial's mean than nearly all held-out windows were.
    """

    centres: Floats  # (n_trials, n_features): each trial's mean
    limit: float  # Euclidean distance from the nearest centre

    @classmethod
    def fit(cls, examples: EncodedTrials) -> Self:
        """Set the limit from how far calibration windows lie from the nearest trial of another unit."""
        centres = examples.trial_means(examples.vectors)
        distances = cls(centres, limit=0)._distances(examples.vectors)  # (n_windows, n_trials)

        # With a single unit, trials are left out instead. With a single trial, nothing can be.
        unit = examples.unit if examples.unit.any() else np.arange(len(centres))
        if unit.any():
            is_own_unit = unit[examples.trial, None] == unit  # (n_windows, n_trials)
            distances[is_own_unit] = np.inf

        nearest = distances.min(axis=1)
        return cls(centres, limit=_MARGIN * float(np.quantile(nearest, _QUANTILE)))

    def is_outside(self, vectors: Floats) -> Bools:
        """Whether each of (n_windows, n_features) vectors is unlike anything in calibration."""
        from_central = vectors - self._central
        if np.vecdot(from_central, from_central).max(initial=0) <= self.limit**2:  # as most are; it spares the others
            return np.zeros(len(vectors), bool)
        return np.asarray(self._distances(vectors).min(axis=1) > self.limit)

    def _distances(self, vectors: Floats) -> Floats:
        """The (n_windows, n_trials) distances to the centres, by |v - c|^2 = |v|^2 + |c|^2 - 2 v.c."""
        vector_squares = np.einsum("wf,wf->w", vectors, vectors)[:, None]
        squares = vector_squares + self._centre_squares - 2 * (vectors @ self.centres.T)
        return np.asarray(np.sqrt(np.maximum(squares, 0)))  # rounding can take a square below zero

    @cached_property
    def _central(self) -> Floats:
        """The centre that lies nearest to the mean of all."""
        return np.asarray(self.centres[self._distances(self.centres.mean(axis=0, keepdims=True)).argmin()])

    @cached_property
    def _centre_squares(self) -> Floats:
        return np.asarray((self.centres**2).sum(axis=1))
