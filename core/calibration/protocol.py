"""A guided calibration: what is shown, the steps that it goes through, and the choice of further trials."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from core.arrays import Floats
from core.calibration.validation import Verdict, level_for
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import listed

Medium: TypeAlias = Literal["text", "image", "audio", "video", "elsewhere"]
Phase: TypeAlias = Literal[
    "welcome", "rest", "fixation", "stimulus", "rating", "before-everyday", "everyday", "retry", "done"
]
SHORTEST_SECONDS = 4  # of a stimulus or of the rest

N_MORE_TRIALS = 8
_AS_RATED = 0.85  # the chance that a stimulus is rated on the same side as before
_AS_AIMED = 0.75  # or, if it is new, on the side that the protocol aims at
_SETTLED_WEIGHT = 0.1  # more trials matter less to a dimension that has passed, or is unlikely to
# Trials are compared only within their sitting, so the new ones need both sides whatever the old ones lack.
_SAME_DAY_WEIGHT = 1.0
_REPEAT_WEIGHT = 0.5  # a repeat is validated together with its first showing, and so adds less
_FAIR_TRIALS = 6  # on each side, before a failed test says that there is little to find
_LEAST_CHANCE = 0.05  # of passing, for which more trials are worth the person's time


@dataclass(frozen=True)
class Stimulus:
    """What is presented to the person during one trial, and for how long."""

    name: str
    medium: Medium
    content: str  # the words, or the path of the file
    seconds: float  # 0 for a clip that is to play to its end, until its length is known
    aim: Mapping[str, str] = field(default_factory=dict)  # "low" or "high", by dimension: what it should bring about


# What the person is asked to do at the end, so that the monitor learns to ignore it. Each begins with time to read.
EVERYDAY = (
    Stimulus("eyes closed", "text", "Close your eyes, and keep them closed until you hear a sound.", 30),
    Stimulus("talking", "text", "Count aloud from one, in your usual voice.", 18),
    Stimulus("chewing", "text", "Chew gently, as if on a piece of bread.", 14),
    Stimulus("looking about", "text", "Keep your head still, and look about the room until you hear a sound.", 16),
)
READING_SECONDS = 4.0


@dataclass(frozen=True)
class CalibrationProtocol:
    """The plan of a guided calibration: a rest, and then a fixation and a rated stimulus for each trial."""

    stimuli: tuple[Stimulus, ...]
    rest: float  # seconds
    fixation: float  # seconds
    shuffle: bool  # whether the stimuli come in a random order
    spares: tuple[Stimulus, ...] = ()  # shown only if more trials are needed
    everyday: bool = False  # whether it ends with the stretches of EVERYDAY

    def without(self, names: Collection[str]) -> "CalibrationProtocol":
        """Leave stimuli out by name. A spare one with the same aim takes each one's place, while there are any."""
        spares = [spare for spare in self.spares if spare.name not in names]
        stimuli = []
        for stimulus in self.stimuli:
            alike = [spare for spare in spares if spare.aim == stimulus.aim]
            if stimulus.name not in names:
                stimuli.append(stimulus)
            elif alike:
                stimuli.append(alike[0])
                spares.remove(alike[0])
        return replace(self, stimuli=tuple(stimuli), spares=tuple(spares))


@dataclass(frozen=True)
class Step:
    """Where a guided calibration stands, for a view to show. A `retry` without a stimulus repeats the rest."""

    phase: Phase
    stimulus: Stimulus | None
    finished: int  # trials
    total: int
    remaining: float = 0  # seconds of this phase
    message: str = ""
    simulated: bool = False
    has_signal: bool = True


def choose_more(
    stimuli: Sequence[Stimulus], earlier: Mapping[str, Mapping[str, float]], verdicts: Mapping[str, Verdict]
) -> list[Stimulus]:
    """Choose up to N_MORE_TRIALS stimuli, each the one that should most lessen the uncertainty that is left.

    `earlier` has the person's ratings of the stimuli that they have seen, by name.
    """
    none_yet = Verdict(False, 0, 0)
    standing = [verdicts.get(name, none_yet) for name in DIMENSIONS]
    weights = np.array([_SETTLED_WEIGHT if verdict.validated or is_futile(verdict) else 1 for verdict in standing])
    before = np.array([[verdict.n_low, verdict.n_high] for verdict in standing])  # (n_dimensions, 2)

    def uncertainty(added: Floats) -> float:
        """The variance of a difference between two sides goes with the sum of one over their trials."""
        return float(weights @ (1 / (before + added + 1) + _SAME_DAY_WEIGHT / (added + 1)).sum(axis=1))

    offers = {each.name: _expected_sides(each, earlier.get(each.name, {})) for each in stimuli}
    added = np.zeros(before.shape)
    chosen: set[str] = set()
    while offers and len(chosen) < N_MORE_TRIALS:
        best = min(offers, key=lambda name: uncertainty(added + offers[name]))
        added += offers.pop(best)
        chosen.add(best)
    return [stimulus for stimulus in stimuli if stimulus.name in chosen]


def lacking(verdicts: Mapping[str, Verdict]) -> list[str]:
    """Name the dimensions that more trials may validate, each with any scarce side, as in `low valence`."""
    names = []
    for name in DIMENSIONS:
        verdict = verdicts.get(name)
        if verdict and is_futile(verdict):
            continue
        if verdict and verdict.n_low < verdict.n_high / 2 and not verdict.validated:
            names.append(f"low {name}")
        elif verdict and verdict.n_high < verdict.n_low / 2 and not verdict.validated:
            names.append(f"high {name}")
        elif not (verdict and verdict.validated):
            names.append(name)
    return names


def is_futile(verdict: Verdict) -> bool:
    """Whether a dimension has had a fair test, and so little showed that as many trials again would hardly validate it.

    The evidence so far, as a z-score, is taken to grow with the root of the trials, give or take what they may bring.
    """
    if verdict.validated or verdict.p_value is None or min(verdict.n_low, verdict.n_high) < _FAIR_TRIALS:
        return False
    n_trials = verdict.n_low + verdict.n_high
    needed = -ndtri(level_for(2 * n_trials, verdict.failed_at))
    expected = -ndtri(verdict.p_value) * np.sqrt(2)
    return bool(ndtr(expected - needed) < _LEAST_CHANCE)


def advice(verdicts: Mapping[str, Verdict]) -> str:
    """Say for which dimensions more trials are unlikely to help, and what is left to do. Empty if there are none."""
    futile = [name for name, verdict in verdicts.items() if is_futile(verdict)]
    if not futile:
        return ""
    others = [name for name, verdict in verdicts.items() if verdict.validated]
    watched = f"{listed(others)} and the measured signs" if others else "the measured signs, which need no profile"
    return (
        f"More trials of this kind are unlikely to validate {listed(futile)}. You can monitor {watched}, "
        "or calibrate anew with stimuli that move this person more."
    )


def outcome(verdicts: Mapping[str, Verdict]) -> tuple[str, str]:
    """What a calibration found, in plain words: a headline, and what that means with the best next step."""
    validated = [name for name, verdict in verdicts.items() if verdict.validated]
    others = [name for name in verdicts if name not in validated]
    hopeful = [name for name in lacking(verdicts) if name.split()[-1] in verdicts]
    step = f"More trials may add {_and(hopeful)}." if hopeful else ""
    if validated:
        rest = f"It cannot tell {_and(others)} from luck, so no alert rests on that. " if others else ""
        return f"The monitor can follow this person's {_and(validated)}", f"{rest}{step} {advice(verdicts)}".strip()
    if hopeful:
        step = f"The best next step is up to {N_MORE_TRIALS} more trials, today or another day."
    if all(verdict.p_value is None for verdict in verdicts.values()):
        return "Too few trials to tell yet", (
            "A test needs several low and several high ratings. Until then no emotional alert can be raised, and the "
            f"measured signs can be watched.\n\n{step}"
        )
    return "No emotion could be read from this person's EEG", (
        "That is common, and says nothing about their health: in these trials the EEG did not follow their ratings "
        "more than luck would. So no emotional alert can be raised. The measured signs can still be watched, with "
        f"alerts of their own: brain rhythms, blinks, muscle, and the heart rate if there is a lead."
        f"\n\n{step or advice(verdicts)}"
    )


def _and(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _expected_sides(stimulus: Stimulus, ratings: Mapping[str, float]) -> Floats:
    """What a trial of this stimulus should add to the low and the high side of each dimension, (n_dimensions, 2)."""
    chances = []
    for name in DIMENSIONS:
        if name in ratings:
            chances.append(_AS_RATED if ratings[name] >= MIDDLE else 1 - _AS_RATED)
        elif name in stimulus.aim:
            chances.append(_AS_AIMED if stimulus.aim[name] == "high" else 1 - _AS_AIMED)
        else:
            chances.append(0.5)
    p_high = np.array(chances)
    return np.asarray(np.column_stack([1 - p_high, p_high]) * (_REPEAT_WEIGHT if ratings else 1))
