"""What a profile's trials say of its dimensions: how projections follow the ratings, and what calls for a warning.

On trials left out, a window's projection is a straight line in the rating, plus two kinds of error. Noise differs from
window to window, and averaging removes it. Drift is slow, looks just like a state, and stays. A few minutes of trials
cannot tell it from the error of the ratings themselves, so its size is mostly assumed.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from core.arrays import Bools, Floats, Ints, centred_within
from core.calibration.profile import Profile, continuous_series, sitting_numbers
from core.calibration.scales import DimensionModel
from core.dimensions import MIDDLE
from core.errors import listed
from core.models.encoded_trials import trial_means
from core.models.encoders.heart import Heart

ONE_SIGNAL = 0.85  # correlation of two dimensions' ratings, from which their decoders learn the same thing
FELT_RATINGS = MIDDLE + np.linspace(-4.5, 4.5, 37)  # at which a response is known
_NORMAL_QUANTILES = ndtri((np.arange(32) + 0.5) / 32)
_RATING_ERROR = 0.7  # points by which a rating misses what was felt. That error is no drift of the EEG.
_LEAST_DRIFT_SHARE = 0.3  # of the trials' error, that is taken to be drift whatever else explains it
_FEWEST_TRIALS = 4
_REST_SDS = 2.0  # rest this many standard deviations from neutral is not neutral

_CAUSE_WARNINGS = {
    "muscle": "Muscle alone explains {names}. Tension may be a real sign of that feeling, but the reading will also "
    "answer to chewing, talking or a clenched jaw.",
    "eyes": "Eye movements alone explain {names}. The reading will also answer to reading or looking about.",
}


@dataclass(frozen=True)
class ProjectionScale:
    """How one dimension's projections follow the rating. `rest`, `noise` and `drift` are in rating points."""

    neutral: float  # the projection at a rating of 5
    per_point: float  # its rise for a rating point
    rest: float  # how far from 5 rest lies; 0 unless it is clearly elsewhere
    noise: float  # standard deviation of a single window about its trial's mean
    drift: float  # standard deviation of the slow error
    response: Floats  # the mean rating on screen, which is drawn toward the middle, for each of FELT_RATINGS

    def felt(self, shown: float) -> float:
        """The rating that a person feels while the ratings on screen have this mean."""
        return float(np.interp(shown, self.response, FELT_RATINGS))


def projection_scales(profile: Profile) -> dict[str, ProjectionScale]:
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


def _fit_scale(profile: Profile, name: str, model: DimensionModel) -> ProjectionScale | None:
    """Fit one dimension's scale. None if it has no held-out projections that rise."""
    projections = model.unseen_projections
    if projections is None or model.decoder is None:
        return None
    _, trial, ratings = rated_windows(profile, name)
    felt = ratings - MIDDLE
    mean_projections = trial_means(projections, trial)
    sitting = sitting_numbers([each for each in profile.trials if name in each.ratings])
    contrasts = centred_within(felt, sitting)
    per_point = contrasts @ mean_projections / (contrasts @ contrasts)
    if per_point <= 0:
        return None
    neutral = mean_projections.mean() - per_point * felt.mean()

    window_errors = (projections - neutral) / per_point - felt[trial]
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
    at_zero = model.decoder.decode(np.zeros((1, profile.vectors.shape[1]), np.float32)).projections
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
    return ProjectionScale(float(neutral), float(per_point), rest, noise, drift, response)


def _response(model: DimensionModel, neutral: float, per_point: float, noise: float) -> Floats:
    """The mean rating on screen for each of FELT_RATINGS: the decoder's response, blurred by the noise."""
    projections, scores = model.response
    from_middle = FELT_RATINGS - MIDDLE
    noisy = neutral + per_point * (from_middle[:, None] + noise * _NORMAL_QUANTILES)
    mean_scores = np.interp(noisy, projections, scores).mean(axis=1)
    shown = np.array([model.rating(score) for score in mean_scores.tolist()])
    return np.asarray(shown + 1e-6 * from_middle)  # so that it can be inverted where it is flat


def cautions(profile: Profile) -> list[str]:
    """Say where drift or muscle could pass as emotion, and which dimensions are one signal."""
    warnings = []
    if ordered := [name for name, model in profile.models.items() if model.verdict.follows_order]:
        warnings.append(
            f"The ratings of {listed(ordered)} follow the order of the trials, so drift could pass as skill. "
            "Mix the order."
        )
    if continuous := [name for name in profile.models if continuous_series(profile.trials, name) is not None]:
        warnings.append(
            f"The ratings of {listed(continuous)} run on from trial to trial, as a joystick's do. They are tested in "
            "long blocks, against the same ratings shifted in time, and that takes a longer recording to pass."
        )
    if one_sided := [name for name in profile.models if _has_one_sided_sitting(profile, name)]:
        warnings.append(
            f"A sitting has only low or only high ratings of {listed(one_sided)}. Trials are compared only within "
            "their sitting, so those add little. Record both sides each time."
        )
    validated = [name for name, model in profile.models.items() if model.verdict.validated]
    for first, second in combinations(validated, 2):
        correlation = rating_correlation(profile, first, second)
        if abs(correlation) >= ONE_SIGNAL:
            warnings.append(
                f"{first.capitalize()} and {second} were rated so {'alike' if correlation > 0 else 'oppositely'} "
                f"(r = {correlation:.2f}) that they are one signal. Add trials in which they part."
            )
    warnings += warnings_of_causes(profile)
    if validated and profile.extractor.uses_heart:
        warnings.append(_heart_warning(profile, validated))
    return warnings


def _heart_warning(profile: Profile, names: list[str]) -> str:
    """Say how much of each dimension rests on the heart rate, and what happens without it."""
    encoding = profile.extractor.encoding
    index = next(index for index, encoder in enumerate(encoding.encoders) if isinstance(encoder, Heart))
    without_heart = profile.vectors.copy()
    without_heart[:, sum(encoding.widths[:index])] = 0
    whole, partial = profile.decode(profile.vectors), profile.decode(without_heart)
    shares = []
    for name in names:
        in_rated, trial, ratings = rated_windows(profile, name)
        rises = [
            np.cov(trial_means(each[name].projections[in_rated], trial), ratings)[0, 1] for each in (whole, partial)
        ]
        shares.append(f"{name} {np.clip(1 - rises[1] / max(rises[0], 1e-12), 0, 1):.0%}")
    return (
        f"Part of each estimate rests on the heart rate: {', '.join(shares)}. Effort or movement can then read as "
        "emotion. Without the lead the heart is taken to be at rest, so alerts catch less, and an alert says so."
    )


def _has_one_sided_sitting(profile: Profile, name: str) -> bool:
    trials = [trial for trial in profile.trials if name in trial.ratings]
    sitting = sitting_numbers(trials)
    share_high = np.bincount(sitting, [trial.ratings[name] >= MIDDLE for trial in trials]) / np.bincount(sitting)
    return len(share_high) > 1 and bool(np.isin(share_high, (0, 1)).any())


def warnings_of_causes(profile: Profile) -> list[str]:
    """Say which dimensions read muscle or the eyes, and what else they will therefore answer to."""
    warnings = []
    for cause, warning in _CAUSE_WARNINGS.items():
        if names := [name for name, verdict in profile.verdicts.items() if verdict.reads == cause]:
            warnings.append(warning.format(names=listed(names)))
    return warnings
