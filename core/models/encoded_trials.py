"""Encoded calibration windows, without their ratings, and the label-blind things that decoders share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from core.arrays import Bools, Floats, Ints

MOST_FOLDS = 12
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class EncodedTrials:
    """Some or all of the trials of one calibration. Trials and units are numbered from 0 within it."""

    all_vectors: Floats  # (n_all_windows, n_features), shared by every subset
    widths: tuple[int, ...]  # features of each encoder
    all_trials: Ints  # (n_all_windows,)
    rows: Ints  # (n_windows,) into the two above, trial by trial
    trial: Ints  # (n_windows,)
    unit: Ints  # (n_trials,): trials of one unit are never split between training and test
    row_width: int = 0  # where a vector is a table: the factors of a step, or the features of a channel
    _common: dict[Hashable, Any] = field(default_factory=dict)
    _own: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, vectors: Floats, widths: tuple[int, ...], trial: Ints, unit: Ints, row_width: int = 0
    ) -> "EncodedTrials":
        return cls(
            vectors, widths, trial, np.arange(len(trial)), trial, np.unique(unit, return_inverse=True)[1], row_width
        )

    def subset(self, kept: Bools) -> "EncodedTrials":
        """Only the trials marked in (n_trials,) `kept`."""
        windows = kept[self.trial]
        trial, unit = (np.unique(part, return_inverse=True)[1] for part in (self.trial[windows], self.unit[kept]))
        return replace(self, rows=self.rows[windows], trial=trial, unit=unit, _own={})

    @property
    def vectors(self) -> Floats:
        return self.all_vectors if len(self.rows) == len(self.all_vectors) else self.all_vectors[self.rows]

    @cached_property
    def fold(self) -> Ints:
        """(n_trials,). Units are dealt in turn, without a look at their ratings, so permutations share the folds."""
        return np.asarray(self.unit % MOST_FOLDS)

    @cached_property
    def sizes(self) -> Ints:
        """Windows in each trial."""
        return np.bincount(self.trial)

    def weights(self, high: Bools) -> Floats:
        """For each window, such that every trial of a class counts alike and each class sums to 1."""
        class_sizes = np.where(high, high.sum(), (~high).sum())
        return np.asarray((1 / (class_sizes * self.sizes))[self.trial])

    def trial_means(self, values: Floats) -> Floats:
        """Of (n_windows, ...) values."""
        return trial_means(values, self.trial)

    def common(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Something computed from `all_vectors`, once for all subsets."""
        return _remember(self._common, key, compute)

    def own(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Something computed from this subset, once for all dimensions."""
        return _remember(self._own, key, compute)


def _remember(memory: dict[Hashable, Any], key: Hashable, compute: Callable[[], T]) -> T:
    if key not in memory:
        memory[key] = compute()
    result: T = memory[key]
    return result


def trial_means(values: Floats, trial: Ints) -> Floats:
    """`trial` is sorted."""
    return np.array([part.mean(axis=0) for part in np.split(values, np.flatnonzero(np.diff(trial)) + 1)])
