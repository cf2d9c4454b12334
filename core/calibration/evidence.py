"""What a dimension's readings say about a person's state, and how much they stray.

A level is a window's place along a decoder's direction. On trials left out it is a straight line in the rating, plus
two kinds of error. Noise differs from window to window, and averaging removes it. Drift is slow, looks just like a
state, and stays. Both are given here in rating points, with 0 for a rating of 5.

The value on screen is the decoder's reading of the level, which is drawn toward the middle and levels off. A scale's
`response` says what it averages in each state, so that a mean of the values on screen can be put in points too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from core.arrays import Bools, Floats, Ints, centred_within
from core.calibration.dimension_model import DimensionModel
from core.calibration.profile import Profile
from core.calibration.sittings import sitting_numbers
from core.dimensions import MIDDLE
from core.models.encoded_trials import trial_means

ONE_SIGNAL = 0.85  # correlation of two dimensions' ratings, from which their decoders learn the same thing
NEW_STRENGTH = 0.82  # of a state in a later session, against calibration, whose luck does not come again
POINTS = np.linspace(-4.5, 4.5, 37)  # the states at which a response is known
_NORMAL_QUANTILES = ndtri((np.arange(32) + 0.5) / 32)
_RATING_ERROR = 0.7  # points by which a rating misses what was felt. That error is no drift of the EEG.
_LEAST_DRIFT_SHARE = 0.3  # of the trials' error, that is taken to be drift whatever else explains it
_FEWEST_TRIALS = 4
_REST_SDS = 2.0  # rest this many standard deviations from neutral is not neutral

# A few trials measure drift poorly, and on real EEG it goes with the noise, which any session can measure.
_USUAL_DRIFT = 0.4  # times the noise
_OWN_DRIFT_WEIGHT = 0.15  # of the calibration's own ratio, against that
_FIXED_METRIC_DRIFT = 1.3  # times as much, where the weights cannot follow the session
_BASELINE_DRIFT = 1.1  # the same, for the error of a session's own rest
_OTHER_SITTING_DRIFT = 2.5  # the same, in another sitting without a baseline
_DRIFT_BY_HOUR = 0.15  # drift grows as this power of one plus the hours since the baseline


@dataclass(frozen=True)
class Conditions:
    """What is known of a session that bears on how well its alerts can work."""

    has_baseline: bool = False
    is_other_sitting: bool = False  # the EEG is unlike the calibration's, as on another day
    hours: float = 0.0  # since the baseline or the start
    noise: Mapping[str, float] = field(default_factory=dict)  # by dimension, in points, where it has been measured


@dataclass(frozen=True)
class LevelScale:
    """How one dimension's levels follow the rating. All but the first two fields are in rating points from neutral."""

    neutral: float  # the level at a rating of 5
    per_point: float  # its rise for a rating point
    typical: Mapping[str, float]  # by side, the mean rating there; the low one is negative
    rest: float  # where rest lies; 0 unless it is clearly elsewhere
    usual: Mapping[str, float]  # by side, the calm state from which an alert on that side would be false
    noise: float  # standard deviation of a single window about its trial's mean
    drift: float  # standard deviation of the slow error
    response: Floats  # the mean value on screen in each of the states POINTS; it rises

    def points(self, value: float) -> float:
        """The state, in points from neutral, in which the values on screen have this mean."""
        return float(np.interp(value, self.response, POINTS))


@dataclass(frozen=True)
class Evidence:
    """The scales of a profile's validated dimensions, and how the dimensions go together."""

    profile: Profile
    scales: Mapping[str, LevelScale]
    names: tuple[str, ...]  # of those dimensions
    error_correlations: Floats  # (n_names, n_names)
    rating_correlations: Floats  # the same

    @classmethod
    def of(cls, profile: Profile, conditions: Conditions | None = None) -> Self:
        """Measure the scales on trials left out. With `conditions`, they are those to expect in such a session."""
        scales = {}
        errors = []
        for name, model in profile.models.items():
            if model.verdict.validated and (fitted := _fit_scale(profile, name, model)):
                scales[name] = fitted[0]
                errors.append(fitted[1])
        names = tuple(scales)
        directions = [error / np.linalg.norm(error) for error in errors]
        of_errors = np.array([[first @ second for first in directions] for second in directions])
        of_ratings = np.array([[rating_correlation(profile, first, second) for first in names] for second in names])
        measured = cls(profile, scales, names, of_errors, of_ratings)
        return measured.under(conditions) if conditions else measured

    def under(self, conditions: Conditions) -> Self:
        """Turn the scales of the calibration into those to expect in a session."""
        return replace(self, scales={name: self._expected(name, conditions) for name in self.scales})

    def variance(self, name: str, seconds: float) -> float:
        """The variance of a dimension's noise after averaging for so long."""
        n_independent = max(1.0, seconds / self.profile.extractor.window)
        return self.scales[name].noise ** 2 / n_independent

    def correlations(self, names: Sequence[str]) -> Floats:
        """The (n_names, n_names) correlations between the errors of some dimensions."""
        rows = [self.names.index(name) for name in names]
        return self.error_correlations[np.ix_(rows, rows)]

    def _expected(self, name: str, conditions: Conditions) -> LevelScale:
        scale = self.scales[name]
        noise = conditions.noise.get(name, scale.noise)
        drift = noise * _USUAL_DRIFT * (scale.drift / scale.noise / _USUAL_DRIFT) ** _OWN_DRIFT_WEIGHT
        drift *= (1 + conditions.hours) ** _DRIFT_BY_HOUR
        if not self.profile.learns_live:
            drift *= _FIXED_METRIC_DRIFT
        if conditions.has_baseline:
            drift *= _BASELINE_DRIFT
        elif conditions.is_other_sitting:
            drift *= _OTHER_SITTING_DRIFT
        response = _response(self.profile.models[name], scale.neutral, scale.per_point, noise)
        return replace(scale, noise=noise, drift=drift, response=response)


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


def _fit_scale(profile: Profile, name: str, model: DimensionModel) -> tuple[LevelScale, Floats] | None:
    """Fit one dimension's scale, and give its windows' errors. None if it has no held-out levels that rise."""
    levels = model.unseen_levels
    if levels is None or model.decoder is None:
        return None
    in_rated, trial, ratings = rated_windows(profile, name)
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
        usual = {"low": rest, "high": rest}
        distance_from_rest = abs(felt - rest)
        drift = drift_of(distance_from_rest <= np.sort(distance_from_rest)[(len(felt) - 1) // 2])
    else:
        drift = drift_of(np.ones(len(felt), bool))
        if profile.extractor.relative_to_rest:  # each sitting's rest had a drift of its own
            rest_variance = (drift**2 + noise_in_a_trial) / (sitting.max() + 1)
            rest *= max(0.0, 1 - _REST_SDS**2 * rest_variance / max(rest**2, 1e-12))
        usual = {"low": min(rest, 0.0), "high": max(rest, 0.0)}  # neither rest nor neutral may raise an alert

    typical = {"low": -model.low_reach, "high": model.high_reach}
    errors = np.zeros(len(in_rated))
    errors[in_rated] = window_errors + 1e-9  # never all zero, so that correlations are defined
    response = _response(model, neutral, per_point, noise)
    return LevelScale(float(neutral), float(per_point), typical, rest, usual, noise, drift, response), errors


def _response(model: DimensionModel, neutral: float, per_point: float, noise: float) -> Floats:
    """The mean value on screen in each of the states POINTS: the decoder's response, blurred by the noise."""
    levels, leanings = model.response
    noisy_points = POINTS[:, None] + noise * _NORMAL_QUANTILES
    mean_leanings = np.interp(neutral + per_point * noisy_points, levels, leanings).mean(axis=1)
    values = np.array([model.value(leaning) for leaning in mean_leanings.tolist()])
    return np.asarray(values + 1e-6 * POINTS)  # so that it can be inverted where it is flat
