"""Which trials are trained on and which are tested. No split cuts a trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Ints, numbered
from core.calibration.profile import Trial
from core.errors import InputError
from core.models.encoded_trials import MOST_FOLDS

SPLITS = "trial", "group", "subject"


@dataclass(frozen=True)
class Fold:
    """The two sides of one round of cross-validation, as indices into the trials.

    A baseline goes with every side that has a trial of its subject.
    """

    train: Ints
    test: Ints


def default_split(trials: Sequence[Trial]) -> str:
    """The split to use when none is asked for: across people if there are baselines for it, or else within each."""
    has_several_people = len({trial.subject for trial in trials}) > 1
    if has_several_people and any(trial.is_baseline for trial in trials):
        return "subject"
    return "group" if any(trial.group for trial in trials) else "trial"


def units(trials: Sequence[Trial], split: str) -> Ints:
    """Number the units that a split leaves out whole, and give each trial's, as (n_trials,).

    Trials that share signal are one unit, even by trial. Raises InputError if the split is unknown or lacks its column.
    """
    if split not in SPLITS:
        raise InputError(
            f'--split is "{split}", but must be {", ".join(SPLITS)}. No split cuts a trial: its windows are too alike.'
        )
    if split != "trial" and not any(getattr(trial, split) for trial in trials):
        raise InputError(f'--split {split} needs a "{split}" column in the table.')
    if split == "subject":
        return numbered([trial.subject for trial in trials])
    keys = []
    for index, trial in enumerate(trials):
        stays_with_group = trial.group and (split == "group" or trial.overlaps)
        keys.append((trial.subject, trial.group if stays_with_group else index))
    return numbered(keys)


def make_folds(trials: Sequence[Trial], split: str, most: int = MOST_FOLDS) -> list[Fold]:
    """Deal the split's units in turn into at most `most` folds, so that every trial is tested once.

    By trial or group, each subject is cross-validated alone. Raises InputError where there is only one unit to deal.
    """
    unit = units(trials, split)
    person = numbered([trial.subject for trial in trials])
    is_rest = np.array([trial.is_baseline for trial in trials])

    def with_baselines(side: Ints) -> Ints:
        baselines = np.flatnonzero(is_rest & np.isin(person, person[side]))
        return np.union1d(side, baselines)

    # A pool marks the trials that are cross-validated together.
    pools = [~is_rest] if split == "subject" else [~is_rest & (person == index) for index in np.unique(person)]
    folds = []
    for pool in filter(np.any, pools):
        members = np.flatnonzero(pool)
        _, unit_in_pool = np.unique(unit[members], return_inverse=True)
        fold_of_member = unit_in_pool % most
        n_folds = fold_of_member.max() + 1
        if n_folds == 1:
            whose = f" of {trials[members[0]].subject}" if split != "subject" and person.any() else ""
            raise InputError(f"--split {split} needs at least two {split}s{whose}, and there is one.")
        for number in range(n_folds):
            is_tested = fold_of_member == number
            folds.append(Fold(with_baselines(members[~is_tested]), with_baselines(members[is_tested])))
    return folds
