"""From a decoder's score to a rating on the 1-9 scale, its uncertainty, and the probability of a high one."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, log_expit, logit

from core.arrays import Bools, Floats
from core.calibration.validation import Verdict
from core.dimensions import HIGHEST, LOWEST, MIDDLE, reach_of
from core.models.decoders import Decoder, Projecting
from core.models.decoders.hypergraph import degrees_of
from core.models.encoded_trials import EncodedTrials

SMOOTHING_SECONDS = 3.0  # time constant of the exponential smoothing
COVERAGE = 0.8  # share of held-out ratings that the uncertainty band holds
_LEAST_SLOPE = 0.05  # keeps a score's sign while its probability stays within 0.49 to 0.51
_GREATEST_SLOPE = 8.0
_SUREST = 0.99  # probability
_GAIN_LIMITS = 0.05, 2.0
_RESPONSE_SDS = 4.0  # of the calibration's projections, on each side of their mean
_N_RESPONSE_STEPS = 65


def smoothing_gain(seconds: float) -> float:
    """The share of the way that the smoothed reading moves toward a window that comes `seconds` after the last."""
    return float(-np.expm1(-seconds / SMOOTHING_SECONDS))


@dataclass(frozen=True)
class DimensionModel:
    """All that is needed to read one rated dimension: its decoder, and what the decoder's scores mean.

    A window's score is first *calibrated*: to -1 for the typical low rating, 0 for the middle, and 1 for the typical
    high one. That is smoothed over time, and gives both the rating on screen and its probability.

    Without a decoder (only one class was seen) the probability is always 0.5 and the band spans the scale.
    """

    verdict: Verdict
    decoder: Decoder | None = None
    slope: float = _LEAST_SLOPE  # log-odds of "high" for each unit of score
    low_reach: float = 1.0  # how far below the middle the typical low rating lies
    high_reach: float = 1.0  # how far above it the typical high one does
    error: float = HIGHEST - MIDDLE  # half the width of the uncertainty band, in rating points
    held_out_scores: Floats | None = None  # (n_windows,); profiles of format 1 have none
    gain: float | None = None  # calibrates the scores, if they carry the ratings' degree
    controls: dict[str, float] = field(default_factory=dict)  # the held-out accuracy from each cause alone
    rhythm_weights: Floats | None = None  # rating points for each of `Body.rhythms`, if those alone were validated

    @classmethod
    def fit(
        cls, verdict: Verdict, decoder: Decoder, examples: EncodedTrials, ratings: Floats, scores: Floats, hop: float
    ) -> Self:
        """Learn what a decoder's scores mean, from those that it gave to trials left out.

        `ratings` is (n_trials,). The held-out `scores` are (n_windows,), of windows `hop` seconds apart.
        """
        high = ratings >= MIDDLE
        model = cls(
            verdict,
            decoder,
            slope=fit_slope(examples, high, scores),
            low_reach=reach_of(ratings[~high]),
            high_reach=reach_of(ratings[high]),
            held_out_scores=scores,
            gain=_fit_gain(examples, ratings, scores, hop) if isinstance(decoder, Projecting) else None,
        )

        # The band comes from the errors that this model would have shown live, so the windows are smoothed as there.
        smoothed = _smooth_each_trial(examples, model.calibrated(scores), hop)
        shown = np.array([model.rating(calibrated) for calibrated in smoothed])
        errors = abs(shown - ratings[examples.trial])
        error = np.quantile(errors, COVERAGE, weights=examples.weights(high), method="inverted_cdf")
        return replace(model, error=float(error))

    @cached_property
    def projecting(self) -> Projecting | None:
        """The decoder, if it is one that projects."""
        return self.decoder if isinstance(self.decoder, Projecting) else None

    @property
    def unseen_projections(self) -> Floats | None:
        """The (n_windows,) projections of the calibration windows, each from a fit without its trial, if kept."""
        return self.projecting.unseen_projections if self.projecting else self.held_out_scores

    @cached_property
    def response(self) -> tuple[Floats, Floats]:
        """Projections over the whole range that can occur, and the mean calibrated score at each. It never falls."""
        unseen = self.unseen_projections
        assert unseen is not None
        projections = unseen.mean() + unseen.std() * np.linspace(-_RESPONSE_SDS, _RESPONSE_SDS, _N_RESPONSE_STEPS)
        scores = self.projecting.response(projections) if self.projecting else projections
        return projections, np.sort(self.calibrated(scores))

    def probability(self, scores: Floats) -> Floats:
        """The probability of a high rating, for each of the decoder's scores."""
        return np.asarray(expit(self.slope * scores))

    def calibrated(self, scores: Floats) -> Floats:
        """Calibrate the decoder's scores. Where those have no degree, the result is only how sure the side is."""
        return 2 * self.probability(scores) - 1 if self.gain is None else self.gain * scores

    def p_high(self, calibrated: float) -> float:
        """The probability of a high rating, at a calibrated score."""
        return (1 + (calibrated if self.gain is None else math.tanh(self.slope * calibrated / self.gain / 2))) / 2

    def rating(self, calibrated: float) -> float:
        """Put a calibrated score on the 1-9 scale."""
        reach = self.high_reach if calibrated > 0 else self.low_reach
        return min(HIGHEST, max(LOWEST, MIDDLE + calibrated * reach))

    def reach(self, side: str) -> float:
        """How far from the middle the typical rating on the "low" or the "high" side lies."""
        return self.high_reach if side == "high" else self.low_reach

    def rating_at(self, p_high: float) -> float:
        """The rating at which the high side has this probability."""
        return self.rating(float(self.calibrated(np.array(logit(p_high) / self.slope))))

    def score_at(self, rating: float) -> float:
        """The decoder's score that reads as a rating. Scores without degree come only so near a typical rating."""
        calibrated = (rating - MIDDLE) / self.reach("high" if rating > MIDDLE else "low")
        if self.gain is None:
            return float(logit(np.clip((1 + calibrated) / 2, 1 - _SUREST, _SUREST)) / self.slope)
        return calibrated / self.gain

    def band(self, rating: float) -> tuple[float, float]:
        """The lower and upper end of the uncertainty band around a rating, kept within the scale."""
        return max(LOWEST, rating - self.error), min(HIGHEST, rating + self.error)


def fit_slope(examples: EncodedTrials, high: Bools, scores: Floats) -> float:
    """Platt scaling: the slope of the logistic curve that best turns held-out scores into probabilities.

    Both classes weigh alike and there is no intercept, so a score of 0 gives 0.5.
    """
    from scipy.optimize import minimize_scalar  # slow to load, and only calibration needs it

    if not scores.any():
        return _LEAST_SLOPE
    weights = examples.weights(high)  # (n_windows,)

    # Platt's targets stand in for 1 and 0. They are counted in trials: a few trials never justify certainty, however
    # many windows they have.
    n_high = high.sum()
    n_low = (~high).sum()
    high_target = (n_high + 1) / (n_high + 2)
    low_target = 1 / (n_low + 2)
    targets = np.where(high, high_target, low_target)[examples.trial]  # (n_windows,)

    # Both classes get the same target for the wrong class: the mean of what Platt's targets leave to it.
    doubt = float(np.average(np.minimum(targets, 1 - targets), weights=weights))
    margins = np.where(high[examples.trial], scores, -scores)  # above zero where the score is on the right side

    def cross_entropy(slope: float) -> float:
        log_p_right = log_expit(slope * margins)
        log_p_wrong = log_expit(-slope * margins)
        return -float(weights @ ((1 - doubt) * log_p_right + doubt * log_p_wrong))

    best = minimize_scalar(cross_entropy, bounds=(_LEAST_SLOPE, _GREATEST_SLOPE), method="bounded")
    return float(best.x)


def _fit_gain(examples: EncodedTrials, ratings: Floats, scores: Floats, hop: float) -> float:
    """The factor by which smoothed held-out scores best foretell the ratings. The worse they do, the flatter a lane."""
    smoothed = _smooth_each_trial(examples, scores, hop)
    weighted = examples.weights(ratings >= MIDDLE) * smoothed
    gain = weighted @ degrees_of(ratings)[examples.trial] / max(weighted @ smoothed, 1e-12)
    return float(np.clip(gain, *_GAIN_LIMITS))


def _smooth_each_trial(examples: EncodedTrials, values: Floats, hop: float) -> Floats:
    """Smooth (n_windows,) values exponentially, starting every trial afresh from 0."""
    gain = smoothing_gain(hop)
    smoothed = []
    for trial in np.split(values, np.cumsum(examples.sizes)[:-1]):
        mean = 0.0
        for value in trial.tolist():
            mean += gain * (value - mean)
            smoothed.append(mean)
    return np.array(smoothed)
