"""Testing each dimension on trials that its decoder has not seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.calibration.permutation import LEVEL, follows_order, refitted_p, smallest_p
from core.dimensions import MIDDLE
from core.models.decoders import Decoder, Linear
from core.models.decoders.ridge import RidgeFits
from core.models.encoded_trials import EncodedTrials, trial_means
from core.progress import Progress

FEWEST_TRIALS = 3  # of each class


@dataclass(frozen=True)
class Verdict:
    """`reason` says why a dimension is not validated."""

    validated: bool
    n_low: int
    n_high: int
    balanced_accuracy: float | None = None
    p_value: float | None = None
    reason: str = ""
    follows_order: bool = False


@dataclass(frozen=True)
class HeldOut:
    """Each window's score from a decoder fitted without its fold; zero where that left only one class."""

    scores: Floats
    influence: Floats  # (n_trials, n_trials), see permutation.refitted_p
    is_own: bool  # whether `influence` is the decoder's own


def influence_on(vectors: Floats, training: EncodedTrials, method: type[Decoder], options: Any) -> Floats:
    """The decoder's own, if it is linear in the ratings. Otherwise that of a ridge fit on the same features."""
    if issubclass(method, Linear):
        return method.influence(training, options, vectors)
    if summarise := getattr(method, "summarise", None):
        summary, vectors = (summarise(part, training.row_width) for part in (training.vectors, vectors))
        training = EncodedTrials.of(summary, (summary.shape[1],), training.trial, training.unit)
    return RidgeFits.of(training).influence(vectors)


def hold_out(
    examples: EncodedTrials, ratings: Mapping[str, Floats], method: type[Decoder], options: Any, progress: Progress
) -> dict[str, HeldOut]:
    """For dimensions that were rated on the same trials, so that each fold's label-blind work is done once."""
    n_folds, n_trials = int(examples.fold.max()) + 1, len(examples.fold)
    scores = {name: np.zeros(len(examples.trial)) for name in ratings}
    influence = np.zeros((n_trials, n_trials))
    for fold in range(n_folds if n_folds > 1 else 0):
        progress("Validating", fold, n_folds)
        kept = examples.fold != fold
        training, windows = examples.subset(kept), ~kept[examples.trial]
        vectors = examples.all_vectors[examples.rows[windows]]
        for name, values in ratings.items():
            if values[kept].min() < MIDDLE <= values[kept].max():
                scores[name][windows] = method.fit(training, values[kept], options).decode(vectors).scores
        rows = influence_on(vectors, training, method, options)
        influence[np.ix_(~kept, kept)] = trial_means(rows, examples.trial[windows])
    progress("Validating", n_folds, n_folds)
    return {name: HeldOut(scores[name], influence, issubclass(method, Linear)) for name in ratings}


def balanced_accuracy(examples: EncodedTrials, scores: Floats, high: Bools) -> float:
    """Of single windows, with trials weighted alike. A score of zero is a coin toss."""
    correct = (1 + np.sign(scores) * np.where(high[examples.trial], 1, -1)) / 2
    return float(np.average(correct, weights=examples.weights(high)))


def judge(examples: EncodedTrials, high: Bools, person: Ints, held_out: HeldOut | None) -> Verdict:
    n_low, n_high = int((~high).sum()), int(high.sum())
    if held_out is None or min(n_low, n_high) < FEWEST_TRIALS:
        return Verdict(False, n_low, n_high, reason=_shortfall(n_low, n_high))
    ordered = follows_order(high, person)
    if min(len(np.unique(examples.fold[side])) for side in (high, ~high)) < 2:
        reason = "one group or subject holds all trials of a class, so it cannot be left out"
        return Verdict(False, n_low, n_high, reason=reason, follows_order=ordered)
    accuracy = balanced_accuracy(examples, held_out.scores, high)
    p_value = refitted_p(
        held_out.influence,
        high,
        examples.unit,
        None,
        None if held_out.is_own else examples.trial_means(held_out.scores),
    )
    if p_value <= LEVEL and accuracy > 0.5:
        reason = ""
    elif (best := smallest_p(high, examples.unit)) > LEVEL:
        more = "1 more trial" if len(examples.unit) == examples.unit.max() + 1 else "more groups or subjects"
        reason = f"these trials allow no p below {best:.2f}; add at least {more}"
    else:
        reason = "no better than chance on trials left out"
    return Verdict(not reason, n_low, n_high, accuracy, p_value, reason, ordered)


def _shortfall(n_low: int, n_high: int) -> str:
    needs = [
        f"{FEWEST_TRIALS - count} more {side} trial{'s' * (FEWEST_TRIALS - count > 1)}"
        for side, count in (("low", n_low), ("high", n_high))
        if count < FEWEST_TRIALS
    ]
    cause = "too few trials" if n_low and n_high else f"every rating is {'low' if n_low else 'high'}"
    return f"{cause}; needs {' and '.join(needs)}"
