"""Testing each dimension on trials that its decoder has not seen."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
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
    """Whether one dimension was decoded better than chance on trials left out.

    The accuracy and the p-value are None if the trials allowed no test.
    """

    validated: bool
    n_low: int  # trials
    n_high: int
    balanced_accuracy: float | None = None
    p_value: float | None = None
    reason: str = ""  # why the dimension is not validated
    follows_order: bool = False  # the ratings follow the order of the trials, so drift could pass as skill


@dataclass(frozen=True)
class HeldOut:
    """The result of cross-validating one dimension: each window's score from a decoder fitted without its fold."""

    scores: Floats  # (n_windows,); zero where leaving the fold out left only one class
    influence: Floats  # (n_trials, n_trials), see permutation.refitted_p
    is_own: bool  # whether `influence` is the decoder's own


def without_validation(verdicts: Mapping[str, Verdict], withdrawn: Collection[str]) -> dict[str, Verdict]:
    """The verdicts of a session in which some dimensions failed the check of the profile."""
    reason = "it failed the check of the profile in this session"
    return {
        name: replace(verdict, validated=False, reason=reason) if name in withdrawn else verdict
        for name, verdict in verdicts.items()
    }


def has_both_classes(ratings: Floats) -> bool:
    """Whether some ratings are low and some high, which a decoder needs in order to be fitted."""
    return bool(ratings.min() < MIDDLE <= ratings.max())


def influence_on(vectors: Floats, training: EncodedTrials, method: type[Decoder], options: Any) -> Floats:
    """How much each training trial's class adds to each vector's score, as (n_vectors, n_training_trials).

    This is the decoder's own influence if it is linear in the ratings, and otherwise that of a ridge fit on the same
    features.
    """
    if issubclass(method, Linear):
        return method.influence(training, options, vectors)
    # A decoder whose vectors a linear fit cannot use as they are offers a summary of them.
    if summarise := getattr(method, "summarise", None):
        summaries = summarise(training.vectors, training.row_width)
        vectors = summarise(vectors, training.row_width)
        training = EncodedTrials.of(summaries, (summaries.shape[1],), training.trial, training.unit)
    return RidgeFits.of(training).influence(vectors)


def hold_out(
    examples: EncodedTrials, ratings: Mapping[str, Floats], method: type[Decoder], options: Any, progress: Progress
) -> dict[str, HeldOut]:
    """Cross-validate a decoder: score the windows of each fold with a fit to the other folds.

    `ratings` has (n_trials,) values for each dimension. Dimensions that were rated on the same trials are taken
    together, so that each fold's label-blind work is done once.
    """
    n_folds = int(examples.fold.max()) + 1
    n_trials = len(examples.fold)
    scores = {name: np.zeros(len(examples.trial)) for name in ratings}
    influence = np.zeros((n_trials, n_trials))
    folds = range(n_folds) if n_folds > 1 else ()  # leaving out the only fold would leave nothing to fit
    for fold in folds:
        progress("Validating", fold, n_folds)
        is_training = examples.fold != fold  # (n_trials,)
        is_test_window = ~is_training[examples.trial]  # (n_windows,)
        training = examples.subset(is_training)
        test_vectors = examples.all_vectors[examples.rows[is_test_window]]

        for name, values in ratings.items():
            if has_both_classes(values[is_training]):
                decoder = method.fit(training, values[is_training], options)
                scores[name][is_test_window] = decoder.decode(test_vectors).scores

        on_windows = influence_on(test_vectors, training, method, options)  # (n_test_windows, n_training_trials)
        influence[np.ix_(~is_training, is_training)] = trial_means(on_windows, examples.trial[is_test_window])
    progress("Validating", n_folds, n_folds)
    return {name: HeldOut(scores[name], influence, is_own=issubclass(method, Linear)) for name in ratings}


def balanced_accuracy(examples: EncodedTrials, scores: Floats, high: Bools) -> float:
    """The share of single windows scored on the right side, with the classes, and each one's trials, weighted alike.

    A score of zero is a coin toss. `scores` is (n_windows,) and `high` is (n_trials,).
    """
    true_sign = np.where(high[examples.trial], 1, -1)
    credit = (1 + np.sign(scores) * true_sign) / 2  # 1 if right, 0 if wrong, 0.5 for a score of zero
    return float(np.average(credit, weights=examples.weights(high)))


def judge(examples: EncodedTrials, ratings: Floats, person: Ints, held_out: HeldOut | None) -> Verdict:
    """Decide whether one dimension is validated, and if it is not, say why.

    `ratings` and `person` are (n_trials,). `held_out` is None if only one class was seen.
    """
    high = ratings >= MIDDLE
    n_low = int((~high).sum())
    n_high = int(high.sum())
    if held_out is None or min(n_low, n_high) < FEWEST_TRIALS:
        return Verdict(False, n_low, n_high, reason=_shortfall(n_low, n_high))

    is_ordered = follows_order(high, person)
    n_high_folds = len(np.unique(examples.fold[high]))
    n_low_folds = len(np.unique(examples.fold[~high]))
    if min(n_high_folds, n_low_folds) < 2:
        reason = "one group or subject holds all trials of a class, so it cannot be left out"
        return Verdict(False, n_low, n_high, reason=reason, follows_order=is_ordered)

    accuracy = balanced_accuracy(examples, held_out.scores, high)
    trial_scores = None if held_out.is_own else examples.trial_means(held_out.scores)
    p_value = refitted_p(held_out.influence, high, examples.unit, scores=trial_scores, ratings=ratings)
    p_value = max(p_value, smallest_p(high, examples.unit))  # degrees add power, but stand in for no missing trials
    validated = p_value <= LEVEL and accuracy > 0.5
    reason = "" if validated else _why_test_failed(high, examples.unit)
    return Verdict(validated, n_low, n_high, accuracy, p_value, reason, is_ordered)


def _why_test_failed(high: Bools, unit: Ints) -> str:
    """Blame the trials if even a perfect decoder would have failed on them, and otherwise the decoding."""
    best_p = smallest_p(high, unit)
    if best_p <= LEVEL:
        return "no better than chance on trials left out"
    units_are_trials = len(unit) == unit.max() + 1
    more = "1 more trial" if units_are_trials else "more groups or subjects"
    return f"these trials allow no p below {best_p:.2f}; add at least {more}"


def _shortfall(n_low: int, n_high: int) -> str:
    """Say how many more trials of each class are needed before a test can be tried."""
    needs = []
    for side, count in (("low", n_low), ("high", n_high)):
        missing = FEWEST_TRIALS - count
        if missing > 0:
            noun = "trial" if missing == 1 else "trials"
            needs.append(f"{missing} more {side} {noun}")

    if n_low and n_high:
        cause = "too few trials"
    elif n_low:
        cause = "every rating is low"
    else:
        cause = "every rating is high"
    return f"{cause}; needs {' and '.join(needs)}"
