"""Judging again a profile of format 1 or 2 that was made in several rounds.

Those formats did not keep each trial's sitting, and their validation could pass on the difference between rounds. The
trials' names usually tell where a round began. The decoders are left as they are, so the estimates do not change.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from core.arrays import numbered
from core.calibration.fitting import as_examples
from core.calibration.profile import Profile, Trial
from core.calibration.validation import Verdict, judge_by_regression
from core.errors import listed

_CANNOT_BE_JUDGED = (
    "This profile seems to have trials from several sittings, but does not say which. Differences between sittings may "
    "have passed for emotion, and that cannot be checked now. Calibrate again from its trials tables to be sure."
)


def judged_again(profile: Profile) -> Profile:
    """Find the rounds of a profile that does not name its sittings, and withdraw any validation that rests on them.

    Any other profile is returned as it is.
    """
    if profile.is_cross_person or any(trial.sitting for trial in profile.trials):
        return profile
    rounds = _rounds(profile.trials)
    hides_baselines = profile.extractor.relative_to_rest and any(map(_skips_rows, rounds))
    if hides_baselines or len(rounds) < len(profile.signatures):
        profile = replace(profile, warnings=(*profile.warnings, _CANNOT_BE_JUDGED))

    trials = tuple(
        replace(trial, sitting=f"{number}+{_bids_session(trial)}", addition=number)
        for number, one_round in enumerate(rounds)
        for trial in one_round
    )
    if len({trial.sitting for trial in trials}) == 1:
        return profile
    profile = replace(profile, trials=trials)
    verdicts = {name: _verdict(profile, name) for name, old in profile.verdicts.items() if old.validated}
    failed = {name: verdict for name, verdict in verdicts.items() if not verdict.validated}
    if not failed:
        return profile
    models = {name: replace(model, verdict=failed.get(name, model.verdict)) for name, model in profile.models.items()}
    warning = f"No longer validated, now that only trials of the same round are compared: {listed(failed)}."
    return replace(profile, models=models, warnings=(*profile.warnings, warning))


def _verdict(profile: Profile, name: str) -> Verdict:
    ratings = np.array([trial.ratings.get(name, np.nan) for trial in profile.trials])
    is_rated = ~np.isnan(ratings)
    examples = as_examples(profile.extractor, profile.encoded_trials).subset(is_rated)
    person = numbered([trial.subject for trial in profile.trials])[is_rated]
    return judge_by_regression(examples, ratings[is_rated], person)


def _rounds(trials: Sequence[Trial]) -> list[list[Trial]]:
    """Split trials where their names start over. A name is a row of a table, or a time in a recording."""
    runs = [[trials[0]]]
    for before, trial in pairwise(trials):
        if _form(trial) == _form(before) and _place(trial) > _place(before):
            runs[-1].append(trial)
        else:
            runs.append([trial])

    # The rows of one table may come in any order, but none comes twice.
    rounds = [runs[0]]
    for run in runs[1:]:
        are_rows = all("row " in trial.name for trial in (rounds[-1][-1], run[0]))
        repeats_a_row = {trial.name for trial in run} & {trial.name for trial in rounds[-1]}
        if are_rows and not repeats_a_row:
            rounds[-1] += run
        else:
            rounds.append(run)
    return rounds


def _form(trial: Trial) -> str:
    return re.sub(r"[\d:]+", "", trial.name)


def _place(trial: Trial) -> tuple[int, list[int]]:
    """A key by which the names of one form sort in the order of time."""
    numbers = [int(digits) for digits in re.findall(r"\d+", trial.name)]
    return len(numbers), numbers


def _bids_session(trial: Trial) -> str:
    found = re.search(r"_ses-([^_]+)", trial.name)
    return found[1] if found else ""


def _skips_rows(trials: Sequence[Trial]) -> bool:
    """Whether a table had rows between these trials, as it would for further baselines."""
    rows = [int(found[1]) for trial in trials if (found := re.fullmatch(r"row (\d+)", trial.name))]
    return bool(rows) and max(rows) - min(rows) >= len(rows)
