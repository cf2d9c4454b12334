"""Warnings about a profile whose dimensions may not mean what their names say."""

from itertools import combinations

import numpy as np
from scipy.special import stdtr

from core.arrays import Floats, numbered
from core.calibration.evidence import ONE_SIGNAL, rated_windows, rating_correlation
from core.calibration.profile import Profile, sitting_numbers
from core.calibration.validation import LEVEL
from core.dimensions import MIDDLE
from core.errors import listed
from core.models.encoded_trials import trial_means
from core.models.encoders.heart import Heart

_FEWEST_TRIALS = 6


def cautions(profile: Profile) -> list[str]:
    """Say where drift or muscle could pass as emotion, and which dimensions are one signal."""
    warnings = []
    if ordered := [name for name, model in profile.models.items() if model.verdict.follows_order]:
        warnings.append(
            f"The ratings of {listed(ordered)} follow the order of the trials, so drift could pass as skill. "
            "Mix the order."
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
    if muscular := [name for name in validated if _is_muscle(profile, name)]:
        warnings.append(
            f"Muscle alone explains {listed(muscular)}: the person's tension followed those ratings, and the decoder "
            "adds nothing to it. Tensing the jaw or neck for any reason may read as that feeling."
        )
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
        rises = [np.cov(trial_means(each[name].levels[in_rated], trial), ratings)[0, 1] for each in (whole, partial)]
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


def _is_muscle(profile: Profile, name: str) -> bool:
    """Whether the trials' muscle follows the ratings, and the held-out levels say nothing beyond it."""
    levels = profile.models[name].unseen_levels
    if levels is None:
        return False
    _, trial_of_window, ratings = rated_windows(profile, name)
    trials = [trial for trial in profile.trials if name in trial.ratings]
    muscle = np.array([np.nan if trial.muscle is None else trial.muscle for trial in trials])
    sittings = numbered([(trial.subject, trial.sitting) for trial in trials])
    is_known = ~np.isnan(muscle)
    if is_known.sum() < _FEWEST_TRIALS:
        return False

    # People and sittings differ in all three, so each sitting's own mean is taken out.
    offsets = (sittings[is_known, None] == np.unique(sittings[is_known])).astype(float)
    ratings = ratings[is_known]
    muscle = muscle[is_known]
    mean_levels = trial_means(levels, trial_of_window)[is_known]
    follows = min(_partial_p(muscle, ratings, offsets), _partial_p(-muscle, ratings, offsets)) <= LEVEL / 2
    adds = _partial_p(mean_levels, ratings, np.column_stack([offsets, muscle])) <= LEVEL
    return follows and not adds


def _partial_p(values: Floats, ratings: Floats, known: Floats) -> float:
    """The one-sided p-value that values rise with the ratings, beyond what the (n_trials, n) `known` explain."""
    both = np.column_stack([values, ratings])
    left, right = (both - known @ np.linalg.lstsq(known, both)[0]).T
    degrees_of_freedom = len(values) - known.shape[1] - 1
    sizes = np.linalg.norm(left) * np.linalg.norm(right)
    if degrees_of_freedom < 1 or sizes < 1e-12:
        return 1.0
    correlation = float(np.clip(left @ right / sizes, -0.999999, 0.999999))
    t = correlation * np.sqrt(degrees_of_freedom / (1 - correlation**2))
    return float(stdtr(degrees_of_freedom, -t))
