"""What a dimension reads: the brain, the muscles or the eyes, and what changes in the signal with its rating.

A decoder uses whatever follows the ratings. So three *controls* are validated beside it, each a regression on one cause
alone. A decoder's weights do not show what changes either, but the *pattern* does (Haufe et al. 2014).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Floats, centred_within, numbered
from core.calibration.profile import Body, FeatureExtractor, Profile, Trial, sitting_numbers
from core.calibration.scales import DimensionModel
from core.calibration.validation import Cause, Verdict, judge_by_regression
from core.errors import InputError
from core.models.decoders.regression import expected_separation, learn_direction
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Scaler
from core.signal.activity import ActivityGauge
from core.signal.filters import RATE
from core.signal.montage import eye_derivations
from core.signal.quality import sparing_muscle
from core.signal.spectrum import BANDS_HZ, band_powers, band_slices, cosines
from core.signal.windowing import Windows

CAUSES = "brain", "muscle", "eyes"
_RHYTHMS_HZ = (4, 8), (8, 13), (13, 18)  # above the eyes, and below most muscle
_EYES_HZ = ((1, 4),)
_LEAST_POWER = 1e-3  # uV^2; keeps the logarithm finite, as of a channel that was all eye
# A validated control is a cause if it has this share of the best one's lead over chance, or is beyond doubt.
_LEAST_LEAD = 0.5
_SURE_P = 0.005


class BodyGauge:
    """Describes windows as a `Body`, with the cleaning of one profile."""

    def __init__(self, extractor: FeatureExtractor) -> None:
        self._cleaner = extractor.cleaner
        self._activities = ActivityGauge(extractor.channels, round(extractor.window * RATE))
        derivations = eye_derivations(extractor.channels)
        self._eyes = derivations[derivations.any(axis=1)]

    def rhythms(self, windows: Windows) -> Floats:
        """The brain's rhythms in each channel, less what the eyes explain of each: (n_windows, n_channels * 3).

        The eyes are regressed out anew in every window and band, since how far they reach depends on how they move.
        """
        coefficients = cosines(self._referenced(windows))
        powers = []
        for band in band_slices(coefficients.shape[-1], _RHYTHMS_HZ):
            in_band = coefficients[..., band]  # (n_windows, n_channels, n_coefficients)
            eye_waves = np.linalg.qr((self._eyes @ in_band).swapaxes(1, 2)).Q  # orthonormal columns
            explained = in_band @ eye_waves
            powers.append(np.vecdot(in_band, in_band) - np.vecdot(explained, explained))
        return _log(np.maximum(np.stack(powers, axis=-1), 0)).reshape(len(windows), -1)

    def describe(self, windows: Windows) -> Body:
        """Describe the usable windows of one stretch."""
        eyes = band_powers(cosines(self._eyes @ self._referenced(windows)), _EYES_HZ)[..., 0]
        bands = band_powers(cosines(self._cleaner.apply(windows.signal, windows.states)), tuple(BANDS_HZ.values()))
        levels = np.median(self._activities.levels(windows), axis=0)
        return Body(self.rhythms(windows), _log(windows.muscle**2), _log(eyes), _log(bands).mean(axis=0), levels)

    def _referenced(self, windows: Windows) -> Floats:
        return self._cleaner.referenced(windows.signal, sparing_muscle(windows.states))


def relative_to(body: Body, rest: Body) -> Body:
    """A stretch's powers less their mean at rest."""
    return Body(
        body.rhythms - rest.rhythms.mean(axis=0),
        body.muscle - rest.muscle.mean(axis=0),
        body.eyes - rest.eyes.mean(axis=0),
        body.bands - rest.bands,
        body.levels,
    )


def with_causes(model: DimensionModel, name: str, examples: EncodedTrials, trials: Sequence[Trial]) -> DimensionModel:
    """Test each cause alone on the trials that are rated on a dimension, and say which the dimension reads."""
    bodies = [trial.body for trial in trials if trial.body]
    if not bodies or model.verdict.p_value is None:
        return model
    has_body = np.array([trial.body is not None for trial in trials])
    examples = examples.subset(has_body)
    ratings = np.array([trial.ratings[name] for trial in trials])[has_body]
    person = numbered([trial.subject for trial in trials])[has_body]
    features: dict[Cause, Floats] = {
        "brain": np.concatenate([body.rhythms for body in bodies]),
        "muscle": np.concatenate([body.muscle for body in bodies]),
        "eyes": np.concatenate([body.eyes for body in bodies]),
    }
    scalers = {cause: _scaler(each) for cause, each in features.items() if each.size}
    controls = {cause: examples.described_by(scaler.apply(features[cause])) for cause, scaler in scalers.items()}
    verdicts = {cause: judge_by_regression(control, ratings, person) for cause, control in controls.items()}

    weights = _weights(controls["brain"], ratings) * scalers["brain"].scale if verdicts["brain"].validated else None
    return replace(
        model,
        verdict=replace(model.verdict, reads=_reads(verdicts) if model.verdict.validated else None),
        controls={cause: each.balanced_accuracy for cause, each in verdicts.items() if each.balanced_accuracy},
        rhythm_weights=weights,
    )


def patterns(profile: Profile) -> dict[str, Floats]:
    """By dimension, the (n_channels, n_bands) change in log power for a rating point. Older profiles have none."""
    found = {}
    for name in profile.models:
        trials = [trial for trial in profile.trials if trial.body and name in trial.ratings]
        ratings = np.array([trial.ratings[name] for trial in trials])
        contrasts = centred_within(ratings, sitting_numbers(trials)) if trials else ratings
        if contrasts.round(9).any():
            bands = np.array([trial.body.bands for trial in trials if trial.body])
            found[name] = np.tensordot(contrasts, bands, 1) / (contrasts @ contrasts)
    return found


def patterns_or_refusal(profile: Profile) -> dict[str, Floats]:
    """The `patterns`. Raises InputError if there is none."""
    if found := patterns(profile):
        return found
    if any(trial.body for trial in profile.trials):
        raise InputError("There is nothing to explain, since the ratings never differ within a sitting.")
    raise InputError(
        "This profile is from an earlier version, which kept no band powers. Calibrate again to explain it."
    )


def _reads(controls: dict[Cause, Verdict]) -> Cause | None:
    passed = {cause: verdict for cause, verdict in controls.items() if verdict.validated}
    leads = {cause: (verdict.balanced_accuracy or 0) - 0.5 for cause, verdict in passed.items()}
    causes = [
        cause
        for cause, lead in leads.items()
        if lead >= _LEAST_LEAD * max(leads.values()) or (passed[cause].p_value or 1) <= _SURE_P
    ]
    return "mixed" if len(causes) > 1 else next(iter(causes), None)


def _weights(examples: EncodedTrials, ratings: Floats) -> Floats:
    """The regression's weights, scaled so that a new trial should rise by 1 for a rating point."""
    direction = learn_direction(examples, ratings)
    contrasts = examples.contrasts(ratings)
    unseen, seen = (float(contrasts @ examples.trial_means(each)) for each in (direction.unseen, direction.seen))
    return np.asarray(direction.weights * (contrasts @ contrasts) / expected_separation(unseen, seen, len(ratings)))


def _scaler(features: Floats) -> Scaler:
    """Gives features equal parts of a total variance of 1, as the regression expects."""
    scaler = Scaler.fit(features)
    return replace(scaler, scale=scaler.scale / features.shape[1] ** 0.5)


def _log(power: Floats) -> Floats:
    return np.asarray(np.log(power + _LEAST_POWER), np.float32)
