"""Choosing the direction in which a rating rises, between a broad fit and a focal one.

The broad fit (`ridge.py`) takes the effect as it comes, over all features. That suits the large, widespread changes of
a task. The focal fit (`focal.py`) finds a small effect in a few bands under much drift. The broad one is taken unless
the focal one is clearly better on trials left out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core.arrays import Bools, Floats, centred_within
from core.dimensions import MIDDLE
from core.models.decoders.focal import focal_weights
from core.models.decoders.ridge import RidgeFits
from core.models.encoded_trials import EncodedTrials

_FOCAL_COST = 16.0  # over the trials' degrees of freedom: the log-likelihood by which the focal fit must lead
_FEWEST_FOCAL_TRIALS = 3  # a side; with one left out, a lone trial cannot tell its effect from its drift
_WINDOW_NOISE_SHARE = 0.1  # of a single window's variance, in the error by which the two are compared
_PRIOR_TRIALS = 3.0  # the weight, in trials of each class, of the expectation below
_PRIOR_SEPARATION = 0.4  # new trials lie about this far apart, as a share of how far the training trials do
_LEAST_SEPARATION = 0.1  # the same share, below which the classes are never put
_TINY = 1e-12


@dataclass(frozen=True)
class Direction:
    """A linear score that rises with the rating, and where the calibration's windows lie along it."""

    weights: Floats  # (n_features,)
    intercept: float  # puts the mean training trial at zero
    seen: Floats  # (n_windows,) the scores of the fit on all trials
    unseen: Floats  # (n_windows,) each from a fit without its trial's fold
    is_focal: bool = False


def learn_direction(examples: EncodedTrials, ratings: Floats, tries_focal: bool = True) -> Direction:
    """Fit the direction to the (n_trials,) ratings, by their degree and not only their side."""
    fits = RidgeFits.of(examples)
    weights, intercept = fits.direction(ratings)
    seen = fits.seen_scores(ratings)
    high = ratings >= MIDDLE
    if min(len(np.unique(examples.fold[side])) for side in (high, ~high)) < 2:
        # A class that lies in one fold cannot be left out.
        return Direction(weights, intercept, seen, _PRIOR_SEPARATION * seen)
    broad = Direction(weights, intercept, seen, fits.unseen_scores(ratings))

    if not (tries_focal and examples.band_table) or min(high.sum(), (~high).sum()) < _FEWEST_FOCAL_TRIALS:
        return broad
    degrees_of_freedom = len(ratings) - 2
    focal = _focal_direction(examples, ratings)
    lead = _log_likelihood(examples, ratings, focal.unseen) - _log_likelihood(examples, ratings, broad.unseen)
    return focal if lead > _FOCAL_COST / degrees_of_freedom else broad


def steadied(examples: EncodedTrials, direction: Direction, high: Bools) -> Floats:
    """Shift each class of the unseen scores toward the mean that the seen scores lead one to expect: (n_windows,).

    A class mean from a handful of trials is noisy, and may even lie on the wrong side.
    """

    def class_means(scores: Floats) -> Floats:
        weighted = examples.trial_means(scores) * examples.trial_weights(high)
        return np.array([weighted[~high].sum(), weighted[high].sum()])

    # Each of these is a pair: low, high.
    n_trials = np.array([(~high).sum(), high.sum()])
    measured = class_means(direction.unseen)
    trained = class_means(direction.seen)
    wanted = (n_trials * measured + _PRIOR_TRIALS * _PRIOR_SEPARATION * trained) / (n_trials + _PRIOR_TRIALS)
    if np.diff(wanted) < _LEAST_SEPARATION * np.diff(trained):
        wanted = _LEAST_SEPARATION * trained
    window_class = high[examples.trial].astype(int)
    return np.asarray(direction.unseen + (wanted - measured)[window_class])


def _focal_direction(examples: EncodedTrials, ratings: Floats) -> Direction:
    assert examples.band_table
    columns = examples.band_table.columns
    powers = examples.all_vectors[examples.rows, columns]
    mean_powers = examples.trial_means(powers)

    def fit(kept: Bools) -> tuple[Floats, float]:
        """Weights under which the kept trials rise by 1 for a rating point, so that all folds share a scale."""
        weights = focal_weights(examples, ratings, kept)
        scores = mean_powers[kept] @ weights[columns]
        gain = 1 / max(_slope(centred_within(ratings[kept], examples.sitting[kept]), scores), _TINY)
        return weights * gain, -float(scores.mean()) * gain

    unseen = _by_fold(examples, powers, columns, fit)
    weights, intercept = fit(np.ones(len(ratings), bool))
    return Direction(weights, intercept, powers @ weights[columns] + intercept, unseen, is_focal=True)


def _by_fold(
    examples: EncodedTrials, powers: Floats, columns: slice, fit: Callable[[Bools], tuple[Floats, float]]
) -> Floats:
    """Score each fold's windows by a fit on the other folds."""
    scores = np.zeros(len(powers))
    for fold in np.unique(examples.fold):
        weights, intercept = fit(examples.fold != fold)
        rows = examples.fold[examples.trial] == fold
        scores[rows] = powers[rows] @ weights[columns] + intercept
    return scores


def _slope(contrasts: Floats, values: Floats) -> float:
    return float(contrasts @ values / max(contrasts @ contrasts, _TINY))


def _log_likelihood(examples: EncodedTrials, ratings: Floats, scores: Floats) -> float:
    """How much better (n_windows,) scores foretell the ratings than their mean does, if the scores rise with them."""
    means = examples.trial_means(scores)
    contrasts = examples.contrasts(ratings)
    explained = max(_slope(contrasts, means), 0) * contrasts
    drift = ((examples.contrasts(means) - explained) ** 2).sum() / (len(ratings) - 2)
    noise = _WINDOW_NOISE_SHARE * (scores - means[examples.trial]).var()
    return len(ratings) / 2 * float(np.log1p(explained.var() / (drift + noise + _TINY)))
