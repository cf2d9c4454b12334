"""Which trials are trained on and which are tested. No split cuts a trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Ints
from core.calibration.fitting import numbered
from core.calibration.profile import Trial
from core.errors import InputError
from core.models.encoded_trials import MOST_FOLDS

SPLITS = "trial", "group", "subject"


@dataclass(frozen=True)
class Fold:
    """Indices into the trials. A baseline goes with every side that has a trial of its subject."""

    train: Ints
    test: Ints


def default_split(trials: Sequence[Trial]) -> str:
    """Across people where they have baselines for it; otherwise within each person."""
    if len({trial.subject for trial in trials}) > 1 and any(trial.is_baseline for trial in trials):
        return "subject"
    return "group" if any(trial.group for trial in trials) else "trial"


def units(trials: Sequence[Trial], split: str) -> Ints:
    """What is left out as a whole."""
    if split not in SPLITS:
        raise InputError(
            f'--split is "{split}", but must be {", ".join(SPLITS)}. No split cuts a trial: its windows are too alike.'
        )
    if split != "trial" and not any(getattr(trial, split) for trial in trials):
        raise InputError(f'--split {split} needs a "{split}" column in the table.')
    if split == "subject":
        return numbered([trial.subject for trial in trials])
    keeps = (trial.group if split == "group" or trial.overlaps else "" for trial in trials)
    return numbered(
        [(trial.subject, keep or index) for index, (trial, keep) in enumerate(zip(trials, keeps, strict=True))]
    )


def make_folds(trials: Sequence[Trial], split: str, most: int = MOST_FOLDS) -> list[Fold]:
    """By trial or group, each subject is cross-validated alone. Units are dealt into at most `most` folds."""
    unit, person = units(trials, split), numbered([trial.subject for trial in trials])
    is_rest = np.array([trial.is_baseline for trial in trials])
    pools = [~is_rest] if split == "subject" else [~is_rest & (person == index) for index in np.unique(person)]
    folds = []
    for pool in filter(np.any, pools):
        members = np.flatnonzero(pool)
        dealt = np.unique(unit[members], return_inverse=True)[1] % most
        if not dealt.any():
            whose = f" of {trials[members[0]].subject}" if split != "subject" and person.any() else ""
            raise InputError(f"--split {split} needs at least two {split}s{whose}, and there is one.")
        for fold in range(dealt.max() + 1):
            sides = members[dealt != fold], members[dealt == fold]
            folds.append(
                Fold(*(np.union1d(side, np.flatnonzero(is_rest & np.isin(person, person[side]))) for side in sides))
            )
    return folds
