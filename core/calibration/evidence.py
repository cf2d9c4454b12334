"""What a dimension's readings say about a person's state, and how much they stray.

A level is a window's place along a decoder's direction. On trials left out it is a straight line in the rating, plus
two kinds of error. Noise differs from window to window, and averaging removes it. Drift is slow, looks just like a
state, and stays. Both are given here in rating points, with 0 for a rating of 5.

The value on screen is the decoder's reading of the level, which is drawn toward the middle and levels off. A scale's
`response` says what it averages in each state, so that a mean of the values on screen can be put in points too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from core.arrays import Bools, Floats, Ints, centred_within
from core.calibration.dimension_model import DimensionModel
from core.calibration.profile import Profile, sitting_numbers
from core.dimensions import MIDDLE
from core.models.encoded_trials import trial_means

ONE_SIGNAL = 0.85  # correlation of two dimensions' ratings, from which their decoders learn the same thing
POINTS = np.linspace(-4.5, 4.5, 37)  # the states at which a response is known
_NORMAL_QUANTILES = ndtri((np.arange(32) + 0.5) / 32)
_RATING_ERROR = 0.7  # points by which a rating misses what was felt. That error is no drift of the EEG.
_LEAST_DRIFT_SHARE = 0.3  # of the trials' error, that is taken to be drift whatever else explains it
_FEWEST_TRIALS = 4
_REST_SDS = 2.0  # rest this many standard deviations from neutral is not neutral


@dataclass(frozen=True)
class LevelScale:
    """How one dimension's levels follow the rating. All but the first two fields are in rating points from neutral."""

    neutral: float  # the level at a rating of 5
    per_point: float  # its rise for a rating point
    rest: float  # where rest lies; 0 unless it is clearly elsewhere
    noise: float  # standard deviation of a single window about its trial's mean
    drift: float  # standard deviation of the slow error
    response: Floats  # the mean value on screen in each of the states POINTS; it rises

    def points(self, value: float) -> float:
        """The state, in points from neutral, in which the values on screen have this mean."""
        return float(np.interp(value, self.response, POINTS))


def level_scales(profile: Profile) -> dict[str, LevelScale]:
    """Measure the scales of a profile's validated dimensions, on trials left out."""
    validated = [name for name, verdict in profile.verdicts.items() if verdict.validated]
    return {name: scale for name in validated if (scale := _fit_scale(profile, name, profile.models[name]))}


def rating_correlation(profile: Profile, first: str, second: str) -> float:
    """Pearson's r of two dimensions' ratings, over the trials that have both; 0 if there is nothing to go by."""
    pairs = np.array([[t.ratings[first], t.ratings[second]] for t in profile.trials if {first, second} <= {*t.ratings}])
    if len(pairs) < _FEWEST_TRIALS or not np.ptp(pairs, axis=0).all():
        return 0.0
    return float(np.corrcoef(pairs.T)[0, 1])


def rated_windows(profile: Profile, name: str) -> tuple[Bools, Ints, Floats]:
    """Which windows are of trials rated on a dimension, each one's trial among those, and those trials' ratings."""
    all_ratings = np.array([trial.ratings.get(name, np.nan) for trial in profile.trials])
    is_rated = ~np.isnan(all_ratings)
    in_rated = is_rated[profile.trial_of_window]
    trial = np.unique(profile.trial_of_window[in_rated], return_inverse=True)[1]
    return in_rated, trial, all_ratings[is_rated]


def rating_pattern(profile: Profile, name: str) -> Floats:
    """How the (n_features,) vectors of calibration changed for each point of a dimension's rating."""
    in_rated, trial, ratings = rated_windows(profile, name)
    contrasts = centred_within(ratings, sitting_numbers([each for each in profile.trials if name in each.ratings]))
    return np.asarray(contrasts @ trial_means(profile.vectors[in_rated], trial) / (contrasts @ contrasts))


def _fit_scale(profile: Profile, name: str, model: DimensionModel) -> LevelScale | None:
    """Fit one dimension's scale. None if it has no held-out levels that rise."""
    levels = model.unseen_levels
    if levels is None or model.decoder is None:
        return None
    _, trial, ratings = rated_windows(profile, name)
    felt = ratings - MIDDLE
    mean_levels = trial_means(levels, trial)
    sitting = sitting_numbers([each for each in profile.trials if name in each.ratings])
    contrasts = centred_within(felt, sitting)
    per_point = contrasts @ mean_levels / (contrasts @ contrasts)
    if per_point <= 0:
        return None
    neutral = mean_levels.mean() - per_point * felt.mean()

    window_errors = (levels - neutral) / per_point - felt[trial]
    trial_errors = trial_means(window_errors, trial)
    noise = max(float((window_errors - trial_errors[trial]).std()), 1e-3)
    # Calibration windows overlap by half, so two of them are one independent look.
    noise_in_a_trial = noise**2 * float(np.mean(2 / (np.bincount(trial) + 1)))

    def drift_of(chosen: Bools) -> float:
        """What is left of the chosen trials' error without the noise, and with the error of `neutral` itself."""
        variance = float((trial_errors[chosen] ** 2).mean()) * len(felt) / (len(felt) - 2)
        slow = max(variance - noise_in_a_trial - _RATING_ERROR**2, _LEAST_DRIFT_SHARE * variance)
        return max(float(np.sqrt(slow + variance / len(felt))), 1e-3)

    # A baseline puts rest at the zero vector.
    at_zero = model.decoder.decode(np.zeros((1, profile.vectors.shape[1]), np.float32)).levels
    rest = float((at_zero[0] - neutral) / per_point)
    if profile.is_cross_person:
        # Nothing is known of a new person but their rest, and the trials left out were new people too.
        distance_from_rest = abs(felt - rest)
        drift = drift_of(distance_from_rest <= np.sort(distance_from_rest)[(len(felt) - 1) // 2])
    else:
        drift = drift_of(np.ones(len(felt), bool))
        if profile.extractor.relative_to_rest:  # each sitting's rest had a drift of its own
            rest_variance = (drift**2 + noise_in_a_trial) / (sitting.max() + 1)
            rest *= max(0.0, 1 - _REST_SDS**2 * rest_variance / max(rest**2, 1e-12))

    response = _response(model, neutral, per_point, noise)
    return LevelScale(float(neutral), float(per_point), rest, noise, drift, response)


def _response(model: DimensionModel, neutral: float, per_point: float, noise: float) -> Floats:
    """The mean value on screen in each of the states POINTS: the decoder's response, blurred by the noise."""
    levels, leanings = model.response
    noisy_points = POINTS[:, None] + noise * _NORMAL_QUANTILES
    mean_leanings = np.interp(neutral + per_point * noisy_points, levels, leanings).mean(axis=1)
    values = np.array([model.value(leaning) for leaning in mean_leanings.tolist()])
    return np.asarray(values + 1e-6 * POINTS)  # so that it can be inverted where it is flat
