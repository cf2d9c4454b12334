"""Encoded calibration windows, without their ratings, and the label-blind things that decoders share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from core.arrays import Bools, Floats, Ints

MOST_FOLDS = 12
T = TypeVar("T")


@dataclass(frozen=True)
class BandTable:
    """Where a vector holds log powers, band by band and channel by channel, for fits that use that layout."""

    columns: slice
    n_bands: int
    sites: Floats  # (n_channels, 3) unit vectors; NaN where unknown
    nats: Floats  # (n_bands * n_channels,) the log power that one unit of each column stands for


@dataclass(frozen=True, eq=False)
class EncodedTrials:
    """The vectors that a decoder is fitted on: some or all of the trials of one calibration.

    A unit is what validation leaves out whole: a person, a group of trials or a single trial. Trials and units are
    numbered from 0 within each subset.
    """

    all_vectors: Floats  # (n_all_windows, n_features), shared by every subset
    widths: tuple[int, ...]  # features of each encoder
    all_trials: Ints  # (n_all_windows,) the trial of each, as numbered in the whole calibration
    rows: Ints  # (n_windows,) this subset's indices into `all_vectors` and `all_trials`, trial by trial
    trial: Ints  # (n_windows,) the trial of each, as numbered in this subset
    unit: Ints  # (n_trials,): trials of one unit are never split between training and test
    row_width: int = 0  # where a vector is a table: the factors of a step, or the features of a channel
    band_table: BandTable | None = None
    _common: dict[Hashable, Any] = field(default_factory=dict)
    _own: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, vectors: Floats, widths: tuple[int, ...], trial: Ints, unit: Ints, row_width: int = 0
    ) -> "EncodedTrials":
        """Hold a whole calibration. `trial` numbers each window's trial, in order; `unit` labels each trial's unit."""
        return cls(
            all_vectors=vectors,
            widths=widths,
            all_trials=trial,
            rows=np.arange(len(trial)),
            trial=trial,
            unit=_renumbered(unit),
            row_width=row_width,
        )

    def subset(self, kept: Bools) -> "EncodedTrials":
        """Select the trials marked in (n_trials,) `kept`, without copying their vectors."""
        kept_windows = kept[self.trial]
        trial = _renumbered(self.trial[kept_windows])
        unit = _renumbered(self.unit[kept])
        return replace(self, rows=self.rows[kept_windows], trial=trial, unit=unit, _own={})

    @property
    def vectors(self) -> Floats:
        """The (n_windows, n_features) vectors of these trials. For a subset, each access makes a copy."""
        return self.all_vectors if len(self.rows) == len(self.all_vectors) else self.all_vectors[self.rows]

    @cached_property
    def fold(self) -> Ints:
        """The cross-validation fold of each trial, (n_trials,).

        Units are dealt in turn, without a look at their ratings, so permutations share the folds.
        """
        return np.asarray(self.unit % MOST_FOLDS)

    @cached_property
    def sizes(self) -> Ints:
        """The number of windows in each trial, (n_trials,)."""
        return np.bincount(self.trial)

    def weights(self, high: Bools) -> Floats:
        """Weigh the windows so that every trial of a class counts alike and each class sums to 1.

        `high` is each trial's class. Returns (n_windows,).
        """
        class_sizes = np.where(high, high.sum(), (~high).sum())
        weight_by_trial = 1 / (class_sizes * self.sizes)
        return np.asarray(weight_by_trial[self.trial])

    def trial_means(self, values: Floats) -> Floats:
        """Average (n_windows, ...) values over each trial, to (n_trials, ...)."""
        return trial_means(values, self.trial)

    def common(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something from `all_vectors` once, and share it with all subsets under `key`."""
        return _remember(self._common, key, compute)

    def own(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something from this subset once, and share it with all dimensions under `key`."""
        return _remember(self._own, key, compute)


def _renumbered(labels: Ints) -> Ints:
    """The labels replaced by 0, 1, 2, ..., in their sorted order."""
    return np.unique(labels, return_inverse=True)[1]


def _remember(memory: dict[Hashable, Any], key: Hashable, compute: Callable[[], T]) -> T:
    if key not in memory:
        memory[key] = compute()
    result: T = memory[key]
    return result


def trial_means(values: Floats, trial: Ints) -> Floats:
    """Average (n_windows, ...) values over each trial, to (n_trials, ...). `trial`, (n_windows,), must be sorted."""
    trial_starts = np.flatnonzero(np.diff(trial)) + 1
    return np.array([part.mean(axis=0) for part in np.split(values, trial_starts)])
