"""From a decoder's score to a probability, a value on the 1-9 scale, and its uncertainty."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from scipy.special import expit, log_expit

from core.arrays import Floats
from core.calibration.validation import Verdict
from core.dimensions import HIGHEST, LOWEST, MIDDLE
from core.models.decoders import Decoder
from core.models.encoded_trials import EncodedTrials

SMOOTHING_SECONDS = 3.0  # time constant
COVERAGE = 0.8  # of held-out ratings by the uncertainty band
_SLOPES = 0.05, 8.0  # the least keeps a score's sign while its probability stays within 0.49 to 0.51


def smoothing_gain(seconds: float) -> float:
    """How far the smoothed probability moves toward a window that comes so long after the last."""
    return float(-np.expm1(-seconds / SMOOTHING_SECONDS))


@dataclass(frozen=True)
class DimensionModel:
    """One rated dimension. Without a decoder (only one class was seen) it reads 0.5 and spans the scale."""

    verdict: Verdict
    decoder: Decoder | None = None
    slope: float = _SLOPES[0]
    low_reach: float = 1.0  # how far below the middle a certain "low" reads
    high_reach: float = 1.0
    error: float = HIGHEST - MIDDLE

    @classmethod
    def fit(
        cls, verdict: Verdict, decoder: Decoder, examples: EncodedTrials, ratings: Floats, scores: Floats, hop: float
    ) -> Self:
        """`scores` are held out. Both classes weigh alike and there is no intercept, so a score of 0 gives 0.5."""
        high = ratings >= MIDDLE
        weights = examples.weights(high)
        # Platt's targets, counted in trials: a few trials never justify certainty, however many windows they have.
        targets = np.where(high, (high.sum() + 1) / (high.sum() + 2), 1 / ((~high).sum() + 2))[examples.trial]
        doubt = float(np.average(np.minimum(targets, 1 - targets), weights=weights))
        signed = np.where(high[examples.trial], scores, -scores)

        def loss(slope: float) -> float:
            return -float(weights @ ((1 - doubt) * log_expit(slope * signed) + doubt * log_expit(-slope * signed)))

        slope = float(minimize_scalar(loss, bounds=_SLOPES, method="bounded").x) if scores.any() else _SLOPES[0]
        reaches = (max(1.0, float(abs(ratings[side] - MIDDLE).mean())) for side in (~high, high))
        model = cls(verdict, decoder, slope, *reaches)

        gain = smoothing_gain(hop)
        trials = np.split(model.probability(scores) - 0.5, np.cumsum(examples.sizes)[:-1])
        smoothed = 0.5 + np.concatenate([lfilter([gain], [1, gain - 1], trial) for trial in trials])
        errors = abs(np.array([model.value(p) for p in smoothed]) - ratings[examples.trial])
        return replace(model, error=float(np.quantile(errors, COVERAGE, weights=weights, method="inverted_cdf")))

    def probability(self, scores: Floats) -> Floats:
        return np.asarray(expit(self.slope * scores))

    def value(self, p_high: float) -> float:
        """The middle of the scale at 0.5, and the class's mean rating at certainty."""
        return MIDDLE + (2 * p_high - 1) * (self.high_reach if p_high > 0.5 else self.low_reach)

    def band(self, value: float) -> tuple[float, float]:
        return max(LOWEST, value - self.error), min(HIGHEST, value + self.error)
