"""Changing a profile: adding trials, taking them back, and bringing one of an earlier format up to date.

A profile keeps the vectors of all its trials, and each trial the number of the addition that brought it. So any
addition can be taken back at any time, with or without those that came after it.

Formats 1 and 2 did not keep each trial's sitting, and their validation could pass on the difference between rounds.
The trials' names usually tell where a round began, so `judged_again` tests such a profile anew. Its decoders are left
as they are, so the estimates do not change.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from core.arrays import Floats, numbered
from core.calibration.evidence import cautions
from core.calibration.fitting import Encoded, as_examples, everyday_of, learn, rated_only, with_everyday
from core.calibration.profile import Profile, Trial
from core.calibration.validation import Verdict, judge_by_regression
from core.errors import InputError, listed
from core.progress import Progress, silent

_COPY_TOLERANCE = 1e-4  # vectors that agree this closely come from the same signal, and differ by rounding

_CANNOT_BE_JUDGED = (
    "This profile seems to have trials from several sittings, but does not say which. Differences between sittings may "
    "have passed for emotion, and that cannot be checked now. Calibrate again from its trials tables to be sure."
)


@dataclass(frozen=True)
class Addition:
    """One time that trials were added to a profile."""

    number: int
    added: str  # the date and time, or nothing if that was not kept
    trials: int
    everyday: int = 0  # stretches

    def __str__(self) -> str:
        parts = ["1 trial" if self.trials == 1 else f"{self.trials} trials"] if self.trials else []
        parts += [f"{self.everyday} everyday"] if self.everyday else []
        return f"Addition {self.number}: {', '.join(filter(None, [*parts, self.added]))}"


def additions(profile: Profile) -> list[Addition]:
    """List the additions that a profile holds, the oldest first."""
    of_trials = [trial.addition for trial in profile.trials]
    of_everyday = [each.addition for each in profile.everyday]
    dates = {trial.addition: trial.added for trial in profile.trials}
    dates |= {each.addition: each.added for each in profile.everyday}
    return [
        Addition(number, date, of_trials.count(number), of_everyday.count(number))
        for number, date in sorted(dates.items())
        if number
    ]


def add_trials(
    profile: Profile,
    added: Sequence[Encoded],
    warnings: Sequence[str] = (),
    progress: Progress = silent,
    *,
    date: str = "",
    sitting: str = "",
) -> Profile:
    """Extend a profile with more trials, encoded by its own extractor. Raises InputError if it has one of them already.

    The trials' sittings are new ones, unless `sitting` names one that an earlier addition named too. The old trials
    need not be read or encoded again. The decoders are fitted and validated anew on all, unless only everyday stretches
    are added.
    """
    encoded = _extended(profile, added, date, sitting)
    everyday = (*profile.everyday, *everyday_of(profile, encoded))
    if not rated_only(added):
        return with_everyday(replace(profile, warnings=(*warnings, *cautions(profile))), everyday)
    return _relearnt(replace(profile, everyday=everyday), rated_only(encoded), warnings, progress)


def join_trials(profile: Profile, added: Sequence[Encoded], *, date: str = "", sitting: str = "") -> Profile:
    """Let more trials join the hypergraphs of a profile that learns live, at once. Arguments are as for `add_trials`.

    Nothing is validated again, so the result stands in only until that of `add_trials` is ready.
    """
    encoded = _extended(profile, added, date, sitting)
    trials = tuple(trial for trial, _ in encoded)
    examples = as_examples(profile.extractor, encoded)
    models = dict(profile.models)
    for name, decoder in profile.hypergraphs.items():
        is_rated = np.array([name in trial.ratings for trial in trials])
        if is_rated[len(profile.trials) :].any():
            ratings = np.array([trial.ratings[name] for trial in trials if name in trial.ratings])
            models[name] = replace(models[name], decoder=decoder.joined(examples.subset(is_rated), ratings))
    return replace(profile, trials=trials, vectors=examples.vectors, trial_of_window=examples.trial, models=models)


def upgrade(profile: Profile, progress: Progress = silent) -> Profile:
    """Fit a profile of an earlier format again from its own trials, so that it learns live.

    Raises InputError if there is nothing to gain.
    """
    if profile.metric:
        raise InputError("The profile is up to date already.")
    if not profile.can_be_upgraded:
        raise InputError("Only a profile with the hypergraph decoder, and both low and high ratings, learns live.")
    return _relearnt(profile, profile.encoded_trials, (), progress)


def _extended(profile: Profile, added: Sequence[Encoded], date: str, sitting: str) -> list[Encoded]:
    """A profile's trials, and after them these, marked as its next addition."""
    old = profile.encoded_trials
    for trial, vectors in added:
        # A copy would lie on both sides of the split, and validate anything.
        if any(_is_copy(old_vectors, vectors) for _, old_vectors in old):
            raise InputError(f"The trial of {trial.name} is in the profile already. Give only the new trials.")

    # One person's profile stays theirs, unless both it and the new trials name their subject.
    if not profile.is_cross_person:
        subject = profile.trials[0].subject
        both_are_named = subject and added[0][0].subject
        if not both_are_named:
            added = [(replace(trial, subject=subject), vectors) for trial, vectors in added]

    number = profile.last_addition + 1
    marked = [
        (replace(trial, sitting=sitting or f"{number}+{trial.sitting}", addition=number, added=date), vectors)
        for trial, vectors in added
    ]
    return [*old, *marked]


def take_back(profile: Profile, number: int, progress: Progress = silent) -> Profile:
    """Make the profile that lacks the trials of one addition. Raises InputError if it has no such addition."""
    numbers = [addition.number for addition in additions(profile)]
    if number not in numbers:
        known = f"It has {listed(map(str, numbers), len(numbers))}." if numbers else "No trials were added to it."
        raise InputError(f"The profile has no addition {number}. {known}")
    kept = [(trial, vectors) for trial, vectors in profile.encoded_trials if trial.addition != number]
    signatures = tuple(signature for signature in profile.signatures if signature.addition != number)
    cohort = profile.cohort.without(number) if profile.cohort else None
    everyday = tuple(each for each in profile.everyday if each.addition != number)
    return _relearnt(replace(profile, signatures=signatures, cohort=cohort, everyday=everyday), kept, (), progress)


def _relearnt(profile: Profile, encoded: Sequence[Encoded], warnings: Sequence[str], progress: Progress) -> Profile:
    learnt = learn(profile.extractor, profile.decoder, encoded, profile.simulated, warnings, progress, profile.verdicts)
    learnt = with_everyday(learnt, profile.everyday)
    if learnt.is_cross_person:
        return replace(learnt, cohort=profile.cohort)
    return replace(learnt, signatures=profile.signatures)


def _is_copy(old: Floats, new: Floats) -> bool:
    return old.shape == new.shape and np.allclose(old, new, atol=_COPY_TOLERANCE)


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
