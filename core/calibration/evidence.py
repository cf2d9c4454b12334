"""What a decoder's levels say about a person's state, and how much they stray, as measured on trials left out.

A level is a decoder's linear reading of one window. On held-out trials it is a straight line in the rating, plus
two kinds of error. Noise differs from window to window, and averaging removes it. Drift is slow, looks just like a
state, and stays. Here levels are put in rating points from neutral, so that 0 is a rating of 5.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Bools, Floats, Ints, centred_within
from core.calibration.dimension_model import DimensionModel
from core.calibration.profile import Profile
from core.calibration.sittings import sitting_numbers
from core.dimensions import MIDDLE
from core.models.encoded_trials import trial_means

ONE_SIGNAL = 0.85  # correlation of two dimensions' ratings, from which their decoders learn the same thing
_RATING_ERROR = 0.7  # points by which a rating misses what was felt. That error is no drift of the EEG.
_LEAST_DRIFT_SHARE = 0.3  # of the trials' error, that is taken to be drift whatever else explains it
# A trial left out lies between trials that were fitted, whereas live signal moves on. On real EEG the levels of a
# fit without a model of drift then strayed half as far again.
_UNMODELLED_DRIFT = 1.5
_REST_SDS = 2.0  # rest this many standard deviations from neutral is not neutral
_FEWEST_TRIALS = 4


@dataclass(frozen=True)
class LevelScale:
    """How one dimension's levels follow the rating. All but the first two fields are in rating points from neutral."""

    neutral: float  # the level at a rating of 5
    per_point: float  # its rise for a rating point
    typical: Mapping[str, float]  # by side, the mean rating there; the low one is negative
    usual: Mapping[str, float]  # by side, the calm state from which an alert on that side would be false
    noise: float  # standard deviation of a single window about its trial's mean
    drift: float  # standard deviation of the slow error in the usual state
    episode_drift: Mapping[str, float]  # by side, the same during a rated state, whose strength varies too

    def points(self, level: float) -> float:
        """Put a level in rating points from neutral."""
        return (level - self.neutral) / self.per_point


@dataclass(frozen=True)
class Evidence:
    """The scales of a profile's validated dimensions, and how the dimensions go together."""

    profile: Profile
    scales: Mapping[str, LevelScale]
    errors: Mapping[str, Floats]  # (n_windows,) held-out error of each window, NaN where its trial was not rated

    @classmethod
    def of(cls, profile: Profile, has_baseline: bool = False) -> Self:
        """Measure the scales, for a session that has taken a baseline of its own or not."""
        scales = {}
        errors = {}
        for name, model in profile.models.items():
            if model.verdict.validated and (fitted := _fit_scale(profile, name, model, has_baseline)):
                scales[name], errors[name] = fitted
        return cls(profile, scales, errors)

    def variance(self, name: str, seconds: float) -> float:
        """The variance of a dimension's noise after averaging for so long."""
        n_independent = max(1.0, seconds / self.profile.extractor.window)
        return self.scales[name].noise ** 2 / n_independent

    def correlations(self, names: Sequence[str]) -> Floats:
        """The (n_names, n_names) correlations between the errors of some dimensions."""
        errors = np.nan_to_num([self.errors[name] for name in names])
        products = errors @ errors.T
        sizes = np.sqrt(products.diagonal())
        return np.asarray(products / np.outer(sizes, sizes))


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


def _fit_scale(
    profile: Profile, name: str, model: DimensionModel, has_baseline: bool
) -> tuple[LevelScale, Floats] | None:
    """Fit one dimension's scale, and give its windows' errors. None if it has no held-out levels that rise."""
    levels = model.unseen_levels
    if levels is None or model.decoder is None:
        return None
    in_rated, trial, ratings = rated_windows(profile, name)
    felt = ratings - MIDDLE
    mean_levels = trial_means(levels, trial)
    contrasts = centred_within(felt, sitting_numbers([each for each in profile.trials if name in each.ratings]))
    per_point = contrasts @ mean_levels / (contrasts @ contrasts)
    if per_point <= 0:
        return None
    neutral = mean_levels.mean() - per_point * felt.mean()

    window_errors = (levels - neutral) / per_point - felt[trial]
    trial_errors = trial_means(window_errors, trial)
    noise = max(float((window_errors - trial_errors[trial]).std()), 1e-3)
    # Calibration windows overlap by half, so two of them are one independent look.
    noise_in_a_trial = noise**2 * float(np.mean(2 / (np.bincount(trial) + 1)))

    def drift_of(chosen: Bools, rating_error: float) -> float:
        """What is left of the chosen trials' error without the noise, and with the error of `neutral` itself."""
        variance = float((trial_errors[chosen] ** 2).mean()) * len(felt) / (len(felt) - 2)
        slow = max(variance - noise_in_a_trial - rating_error**2, _LEAST_DRIFT_SHARE * variance)
        return max(float(np.sqrt(slow + variance / len(felt))), 1e-3)

    # A baseline puts rest at the zero vector.
    at_zero = model.decoder.decode(np.zeros((1, profile.vectors.shape[1]), np.float32)).levels
    rest = float((at_zero[0] - neutral) / per_point)
    sides = {"low": felt < 0, "high": felt >= 0}
    if profile.is_cross_person:
        # Nothing is known of a new person but their rest, and the trials left out were new people too.
        usual = dict.fromkeys(sides, rest)
        distance_from_rest = abs(felt - rest)
        drift = drift_of(distance_from_rest <= np.sort(distance_from_rest)[(len(felt) - 1) // 2], _RATING_ERROR)
    else:
        drift = drift_of(np.ones(len(felt), bool), _RATING_ERROR)
        drift *= 1 if model.is_focal else _UNMODELLED_DRIFT
        is_off_neutral = profile.extractor.relative_to_rest and abs(rest) > _REST_SDS * drift
        if has_baseline:  # levels are now differences from that rest, which had its own drift
            drift *= np.sqrt(2)
        elif not is_off_neutral:
            rest = 0.0
        usual = {"low": min(rest, 0.0), "high": max(rest, 0.0)}  # neither rest nor neutral may raise an alert

    typical = {"low": -model.low_reach, "high": model.high_reach}
    episode_drift = {side: max(drift, drift_of(chosen, _RATING_ERROR)) for side, chosen in sides.items()}
    errors = np.full(len(in_rated), np.nan)
    errors[in_rated] = window_errors + 1e-9  # never all zero, so that correlations are defined
    return LevelScale(float(neutral), float(per_point), typical, usual, noise, float(drift), episode_drift), errors
