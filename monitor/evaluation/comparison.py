"""Comparing encoders and decoders on a table's trials."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.calibration import Settings, numbered
from core.dimensions import DIMENSIONS, MIDDLE
from core.encoders import Context, silent
from core.errors import InputError
from core.permutation import follows_order, refitted_p
from core.profile import Trial
from monitor.evaluation.crossvalidation import Tested, run_folds
from monitor.evaluation.folds import Fold, make_folds, units
from monitor.evaluation.scores import Score, figures
from monitor.trials import Material


def compare(
    material: Material, encoders: Sequence[Settings], decoders: Sequence[str], split: str, context: Context
) -> tuple[list[Score], list[str]]:
    """The scores, and warnings."""
    trials = [trial for trial, _ in material.stretches]
    folds, warnings, dimensions = make_folds(trials, split), list(material.warnings), []
    for name in DIMENSIONS:
        rated = [trial for trial in trials if name in trial.ratings]
        high = np.array([trial.ratings[name] >= MIDDLE for trial in rated])
        if 0 < high.sum() < len(high):
            dimensions.append(name)
            if follows_order(high, numbered([trial.subject for trial in rated])):
                warnings.append(f"The ratings of {name} follow the order of the trials, so drift could pass as skill.")
        elif rated:
            warnings.append(f"Every rating of {name} is {'high' if high.all() else 'low'}, so it is left out.")
    if not dimensions:
        raise InputError("No dimension has both low and high ratings, so there is nothing to decode.")
    if split == "trial" and any(trial.group and not trial.overlaps for trial in trials):
        warnings.append(
            "--split trial lets the trials of one group lie on both sides; --split group keeps them together."
        )
    scores = []
    for settings in encoders:
        results = run_folds(
            material.stretches, folds, settings, decoders, replace(context, progress=silent), context.progress
        )
        for decoder in decoders:
            for name in dimensions:
                tested = [result.get((decoder, name)) for result in results]
                scores.append(_score(trials, folds, tested, (settings.encoder, decoder, name, split)))
    return scores, warnings


def _score(
    trials: Sequence[Trial], folds: Sequence[Fold], tested: Sequence[Tested | None], key: tuple[str, str, str, str]
) -> Score:
    *_, name, split = key
    said, influence = np.full(len(trials), 0.5), np.zeros((len(trials), len(trials)))
    is_trial = np.array([not trial.is_baseline for trial in trials])
    for fold, result in zip(folds, tested, strict=True):
        train, test = (side[is_trial[side]] for side in (fold.train, fold.test))
        if result:
            said[test] = result.said_high
            influence[np.ix_(test, train)] = 0 if result.influence is None else result.influence
    rated = np.array([name in trial.ratings for trial in trials])
    high = np.array([trial.ratings[name] >= MIDDLE for trial in trials if name in trial.ratings])
    person = numbered([trial.subject for trial in trials])[rated]
    unit = np.unique(units(trials, split)[rated], return_inverse=True)[1]
    p_value = refitted_p(influence[np.ix_(rated, rated)], high, unit, None if split == "subject" else person)
    return Score(*key, len(high), p_value=p_value, **figures(said[rated], high, person if np.ptp(person) else unit))
