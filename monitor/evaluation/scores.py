"""From held-out decisions to the figures that are reported."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Bools, Floats, Ints

_RESAMPLES = 2000


@dataclass(frozen=True)
class Score:
    """Trials count alike, whatever their length. The interval is 95 %, for the balanced accuracy."""

    encoder: str
    decoder: str
    dimension: str
    split: str
    trials: int
    accuracy: float
    balanced_accuracy: float
    lower: float
    upper: float
    f1: float
    majority: float
    p_value: float


def figures(said_high: Floats, high: Bools, cluster: Ints) -> dict[str, Any]:
    """The interval comes from resampling whole clusters: people where there are several, or else units."""
    correct = np.where(high, said_high, 1 - said_high)
    cluster = np.unique(cluster, return_inverse=True)[1]
    count = cluster.max() + 1
    draws = np.vstack(
        [np.ones(count), np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)]
    )
    with np.errstate(invalid="ignore"):
        recalls = [
            draws @ np.bincount(cluster, correct * side) / (draws @ np.bincount(cluster, side))
            for side in (~high, high)
        ]
    balanced = np.mean(recalls, axis=0)
    lower, upper = np.nanpercentile(balanced[1:], [2.5, 97.5])
    return {
        "accuracy": float(correct.mean()),
        "balanced_accuracy": float(balanced[0]),
        "lower": float(lower),
        "upper": float(upper),
        "f1": float(2 * said_high[high].sum() / (said_high.sum() + high.sum())),
        "majority": float(max(high.mean(), 1 - high.mean())),
    }
