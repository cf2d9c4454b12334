"""Encoded calibration windows, without their ratings, and the label-blind things that decoders share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from core.arrays import Bools, Floats, Ints, centred_within
from core.dimensions import MIDDLE

MOST_FOLDS = 12
_TRIALS_IN_LONG_UNIT = 6
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class EncodedTrials:
    """The vectors that a decoder is fitted on: some or all of the trials of one calibration.

    A unit is what validation leaves out whole: a person, a group of trials or a single trial. A decoder may learn only
    from how trials of one sitting differ, which `weights` and `contrasts` see to. Trials, units and sittings are
    numbered from 0 within each subset.
    """

    all_vectors: Floats  # (n_all_windows, n_features), shared by every subset
    widths: tuple[int, ...]  # features of each encoder
    all_trials: Ints  # (n_all_windows,) the trial of each, as numbered in the whole calibration
    rows: Ints  # (n_windows,) this subset's indices into `all_vectors` and `all_trials`, trial by trial
    trial: Ints  # (n_windows,) the trial of each, as numbered in this subset
    unit: Ints  # (n_trials,): trials of one unit are never split between training and test
    sitting: Ints  # (n_trials,)
    row_width: int = 0  # where a vector is a table: the factors of a step, or the features of a channel
    series: Ints | None = None  # (n_trials,) the run that each belongs to, if the ratings are continuous
    _shared_cache: dict[Hashable, Any] = field(default_factory=dict)
    _subset_cache: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        vectors: Floats,
        widths: tuple[int, ...],
        trial: Ints,
        unit: Ints,
        row_width: int = 0,
        sitting: Ints | None = None,
    ) -> "EncodedTrials":
        """Hold a whole calibration. `trial` numbers each window's trial, in order; `unit` labels each trial's unit."""
        return cls(
            all_vectors=vectors,
            widths=widths,
            all_trials=trial,
            rows=np.arange(len(trial)),
            trial=trial,
            unit=_renumbered(unit),
            sitting=np.zeros(len(unit), int) if sitting is None else _renumbered(sitting),
            row_width=row_width,
        )

    def subset(self, kept: Bools) -> "EncodedTrials":
        """Select the trials marked in (n_trials,) `kept`, without copying their vectors."""
        kept_windows = kept[self.trial]
        trial = _renumbered(self.trial[kept_windows])
        unit = _renumbered(self.unit[kept])
        sitting = _renumbered(self.sitting[kept])
        series = None if self.series is None else self.series[kept]
        rows = self.rows[kept_windows]
        return replace(self, rows=rows, trial=trial, unit=unit, sitting=sitting, series=series, _subset_cache={})

    def described_by(self, vectors: Floats) -> "EncodedTrials":
        """The same trials, with other (n_windows, n_features) vectors."""
        described = EncodedTrials.of(vectors, (vectors.shape[1],), self.trial, self.unit, sitting=self.sitting)
        return replace(described, series=self.series)

    @property
    def vectors(self) -> Floats:
        """The (n_windows, n_features) vectors of these trials. For a subset, each access makes a copy."""
        return self.all_vectors if len(self.rows) == len(self.all_vectors) else self.all_vectors[self.rows]

    @cached_property
    def fold(self) -> Ints:
        """The cross-validation fold of each trial, (n_trials,).

        Units are dealt without a look at their ratings, so permutations share the folds.
        """
        return deal(self.unit, MOST_FOLDS, self._is_in_blocks)

    def teaching(self, fold: int) -> Bools:
        """Mark the trials that may be learnt from while a fold is tested, (n_trials,)."""
        return apart_from(fold, self.fold, self._is_in_blocks)

    @property
    def _is_in_blocks(self) -> bool:
        return self.series is not None and needs_blocks(self.unit)

    @cached_property
    def sizes(self) -> Ints:
        """The number of windows in each trial, (n_trials,)."""
        return np.bincount(self.trial)

    def trial_weights(self, high: Bools) -> Floats:
        """Weigh the trials so that the classes count alike within each sitting, and each class sums to 1.

        A sitting counts by how well it can show the difference between the classes, so one with a single class gets
        no weight. `high` is each trial's class. Returns (n_trials,).
        """
        sizes = abs(self.contrasts(high)).round(12)  # the other class's share of the trial's sitting
        return np.asarray(2 * sizes / max(sizes.sum(), 1e-12))

    def weights(self, high: Bools) -> Floats:
        """The `trial_weights`, each shared among its trial's windows: (n_windows,)."""
        return np.asarray((self.trial_weights(high) / self.sizes)[self.trial])

    def aligned_vectors(self, high: Bools) -> Floats:
        """The `vectors`, with each sitting moved so that the midpoints between their classes coincide.

        Weights alone do not keep a flexible classifier from telling the sittings apart.
        """
        if not self.sitting.any():
            return self.vectors
        vectors = self.vectors.copy()
        weights = self.weights(high)
        common = np.average(vectors, axis=0, weights=weights)
        for sitting in np.unique(self.sitting[self.trial[weights > 0]]):
            rows = self.sitting[self.trial] == sitting
            vectors[rows] += common - np.average(vectors[rows], axis=0, weights=weights[rows])
        return vectors

    def contrasts(self, values: Floats) -> Floats:
        """How (..., n_trials) values differ from the mean of their sitting."""
        return centred_within(values, self.sitting)

    def comparable(self, ratings: Floats) -> Bools:
        """Mark the trials whose sitting has both low and high ratings. A decoder needs some in order to be fitted."""
        return np.asarray(abs(self.contrasts(ratings >= MIDDLE)) > 1e-9)

    def trial_means(self, values: Floats) -> Floats:
        """Average (n_windows, ...) values over each trial, to (n_trials, ...)."""
        return trial_means(values, self.trial)

    def cached_for_all(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something from `all_vectors` once, and share it with all subsets under `key`."""
        return _remember(self._shared_cache, key, compute)

    def cached_for_subset(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something from this subset once, and share it with all dimensions under `key`."""
        return _remember(self._subset_cache, key, compute)


def needs_blocks(unit: Ints) -> bool:
    """Whether continuous ratings must be tested in blocks of time, since their units are not long blocks already."""
    return bool(len(np.unique(unit)) > MOST_FOLDS and np.median(np.bincount(unit)[unit]) < _TRIALS_IN_LONG_UNIT)


def deal(unit: Ints, n_folds: int, in_blocks: bool) -> Ints:
    """Give each trial its fold. Units, numbered from 0 in the order of time, are dealt in turn or in blocks."""
    n_units = unit.max() + 1
    return np.asarray(unit * min(n_folds, n_units) // n_units if in_blocks else unit % n_folds)


def apart_from(tested: int, fold: Ints, in_blocks: bool) -> Bools:
    """Mark the trials of the other folds. The blocks beside the tested one share its drift, and are left as a gap."""
    return np.asarray(abs(fold - tested) > in_blocks)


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
