"""The direction in which a rating rises, and where the calibration's windows lie along it."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Bools, Floats
from core.dimensions import MIDDLE
from core.models.decoders.ridge import RidgeFits
from core.models.encoded_trials import EncodedTrials

_PRIOR_TRIALS = 3.0  # the weight, in trials of each class, of the expectation below
_PRIOR_SEPARATION = 0.4  # new trials lie about this far apart, as a share of how far the training trials do
_LEAST_SEPARATION = 0.1  # the same share, below which the classes are never put


@dataclass(frozen=True)
class Direction:
    """A linear score that rises with the rating, and where the calibration's windows lie along it."""

    weights: Floats  # (n_features,)
    intercept: float  # puts the mean training trial at zero
    seen: Floats  # (n_windows,) the scores of the fit on all trials
    unseen: Floats  # (n_windows,) each from a fit without its trial's fold


def learn_direction(examples: EncodedTrials, ratings: Floats) -> Direction:
    """Fit the direction to the (n_trials,) ratings, by their degree and not only their side."""
    fits = RidgeFits.of(examples)
    weights, intercept = fits.direction(ratings)
    seen = fits.seen_scores(ratings)
    high = ratings >= MIDDLE
    if min(len(np.unique(examples.fold[side])) for side in (high, ~high)) < 2:
        # A class that lies in one fold cannot be left out.
        return Direction(weights, intercept, seen, _PRIOR_SEPARATION * seen)
    return Direction(weights, intercept, seen, fits.unseen_scores(ratings))


def expected_separation(unseen: float, seen: float, n_trials: int) -> float:
    """How far apart new trials should lie, from how far those left out did, and how far the fitted ones do."""
    prior_trials = 2 * _PRIOR_TRIALS
    shrunk = (n_trials * unseen + prior_trials * _PRIOR_SEPARATION * seen) / (n_trials + prior_trials)
    return max(shrunk, _LEAST_SEPARATION * seen)


def shrunk_scores(examples: EncodedTrials, direction: Direction, high: Bools) -> Floats:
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
