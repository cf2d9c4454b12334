"""From held-out decisions to the figures that are reported."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Bools, Floats, Ints

_RESAMPLES = 2000  # of the bootstrap
_INTERVAL = 2.5, 97.5  # percentiles


@dataclass(frozen=True)
class Score:
    """How well one method decoded one dimension on trials left out. Trials count alike, whatever their length."""

    encoder: str
    decoder: str
    dimension: str
    split: str
    trials: int
    accuracy: float
    balanced_accuracy: float
    lower: float  # with `upper`, the 95 % interval of the balanced accuracy
    upper: float
    f1: float  # of the high class
    majority: float  # the accuracy of always answering the commoner class
    p_value: float


def figures(said_high: Floats, high: Bools, cluster: Ints) -> dict[str, Any]:
    """The accuracies, interval, F1 and majority rate of a `Score`, by the names of its fields.

    Each argument is (n_trials,): the share of a trial's windows that were called high, its true class, and its cluster.
    The interval comes from resampling whole clusters: people where there are several, or else units.
    """
    correct = np.where(high, said_high, 1 - said_high)
    balanced = _resampled_balanced_accuracy(correct, high, cluster)
    lower, upper = np.nanpercentile(balanced[1:], _INTERVAL)
    true_highs = said_high[high].sum()
    return {
        "accuracy": float(correct.mean()),
        "balanced_accuracy": float(balanced[0]),
        "lower": float(lower),
        "upper": float(upper),
        "f1": float(2 * true_highs / (said_high.sum() + high.sum())),
        "majority": float(max(high.mean(), 1 - high.mean())),
    }


def _resampled_balanced_accuracy(correct: Floats, high: Bools, cluster: Ints) -> Floats:
    """The balanced accuracy of the data as it is, then of each bootstrap resample; NaN where one lacks a class."""
    _, cluster = np.unique(cluster, return_inverse=True)
    n_clusters = cluster.max() + 1
    resamples = np.random.default_rng(0).multinomial(n_clusters, np.full(n_clusters, 1 / n_clusters), _RESAMPLES)
    times_drawn = np.vstack([np.ones(n_clusters), resamples])  # (1 + n_resamples, n_clusters)
    recalls = []
    for in_class in (~high, high):
        n_correct = times_drawn @ np.bincount(cluster, correct * in_class)
        n_trials = times_drawn @ np.bincount(cluster, in_class)
        with np.errstate(invalid="ignore"):
            recalls.append(n_correct / n_trials)
    return np.asarray(np.mean(recalls, axis=0))
