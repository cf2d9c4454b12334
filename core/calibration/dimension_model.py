"""From a decoder's score to a probability, a value on the 1-9 scale, and its uncertainty."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from core.arrays import Bools, Floats
from core.calibration.validation import Verdict
from core.dimensions import HIGHEST, LOWEST, MIDDLE
from core.models.decoders import Decoder, Graded
from core.models.encoded_trials import EncodedTrials

SMOOTHING_SECONDS = 3.0  # time constant of the exponential smoothing of probabilities
COVERAGE = 0.8  # share of held-out ratings that the uncertainty band holds
_LEAST_SLOPE = 0.05  # keeps a score's sign while its probability stays within 0.49 to 0.51
_GREATEST_SLOPE = 8.0
_LEAST_REACH = 1.0  # rating points, so that the value still moves if a class was rated at the very middle


def smoothing_gain(seconds: float) -> float:
    """The share of the way that the smoothed probability moves toward a window that comes `seconds` after the last."""
    return float(-np.expm1(-seconds / SMOOTHING_SECONDS))


@dataclass(frozen=True)
class DimensionModel:
    """All that is needed to read one rated dimension: its decoder, and what the decoder's scores mean.

    Without a decoder (only one class was seen) the probability is always 0.5 and the band spans the scale.
    """

    verdict: Verdict
    decoder: Decoder | None = None
    slope: float = _LEAST_SLOPE  # log-odds of "high" for each unit of score
    low_reach: float = _LEAST_REACH  # how far below the middle a certain "low" reads
    high_reach: float = _LEAST_REACH  # how far above it a certain "high" reads
    error: float = HIGHEST - MIDDLE  # half the width of the uncertainty band, in rating points
    held_out_scores: Floats | None = None  # (n_windows,); profiles of format 1 have none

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
            slope=_fit_slope(examples, high, scores),
            low_reach=_reach(ratings[~high]),
            high_reach=_reach(ratings[high]),
            held_out_scores=scores,
        )

        # The band comes from the errors that this model would have shown live, so the windows are smoothed as there.
        smoothed = _smooth_each_trial(examples, model.probability(scores), hop)
        values = np.array([model.value(p_high) for p_high in smoothed])
        errors = abs(values - ratings[examples.trial])
        error = np.quantile(errors, COVERAGE, weights=examples.weights(high), method="inverted_cdf")
        return replace(model, error=float(error))

    @property
    def unseen_levels(self) -> Floats | None:
        """The (n_windows,) levels of the calibration windows, each from a fit without its trial, if they were kept."""
        return self.decoder.unseen_levels if isinstance(self.decoder, Graded) else self.held_out_scores

    @property
    def is_focal(self) -> bool:
        """Whether the decoder was fitted with a model of drift."""
        return isinstance(self.decoder, Graded) and self.decoder.is_focal

    def probability(self, scores: Floats) -> Floats:
        """The probability of a high rating, for each of the decoder's scores."""
        return np.asarray(expit(self.slope * scores))

    def value(self, p_high: float) -> float:
        """Put a probability on the 1-9 scale: 0.5 reads as the middle, and certainty as that class's mean rating."""
        leaning = 2 * p_high - 1  # from -1 for surely low to 1 for surely high
        reach = self.high_reach if p_high > 0.5 else self.low_reach
        return MIDDLE + leaning * reach

    def band(self, value: float) -> tuple[float, float]:
        """The lower and upper end of the uncertainty band around a value, kept within the scale."""
        return max(LOWEST, value - self.error), min(HIGHEST, value + self.error)


def _fit_slope(examples: EncodedTrials, high: Bools, scores: Floats) -> float:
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


def _reach(ratings: Floats) -> float:
    """How far the ratings of one class lie from the middle of the scale, on average."""
    mean_distance = float(abs(ratings - MIDDLE).mean())
    return max(_LEAST_REACH, mean_distance)


def _smooth_each_trial(examples: EncodedTrials, probabilities: Floats, hop: float) -> Floats:
    """Smooth (n_windows,) probabilities exponentially, starting every trial afresh from 0.5."""
    gain = smoothing_gain(hop)
    smoothed = []
    for trial in np.split(probabilities, np.cumsum(examples.sizes)[:-1]):
        p_high = 0.5
        for p_window in trial.tolist():
            p_high += gain * (p_window - p_high)
            smoothed.append(p_high)
    return np.array(smoothed)
