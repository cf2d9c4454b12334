"""Giving classes to clusters that were found without ratings."""

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.models.encoded_trials import EncodedTrials


def cluster_shares(examples: EncodedTrials, cluster: Ints, count: int) -> Floats:
    """(n_clusters, n_trials): the share of each trial's windows in each cluster."""
    return examples.trial_means(np.eye(count)[cluster]).T


def balanced_votes(shares: Floats, high: Bools) -> Floats:
    """From -1 to 1 for each cluster. The classes vote with equal weight, or the commoner would win every cluster."""
    lows, highs = shares[:, ~high].mean(axis=1), shares[:, high].mean(axis=1)
    return np.asarray((highs - lows) / np.maximum(highs + lows, 1e-12))


def cluster_influence(shares: Floats) -> Floats:
    """(n_clusters, n_trials), see `Linear.influence`."""
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)
    return np.asarray(shares - shares.mean(axis=1, keepdims=True))
