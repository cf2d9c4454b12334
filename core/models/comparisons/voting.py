"""Giving classes to clusters that were found without ratings."""

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.models.encoded_trials import EncodedTrials


def cluster_shares(examples: EncodedTrials, cluster: Ints, count: int) -> Floats:
    """Find the share of each trial's windows in each of `count` clusters, (n_clusters, n_trials).

    `cluster` is each window's cluster, (n_windows,).
    """
    in_cluster = np.eye(count)[cluster]  # (n_windows, n_clusters)
    return examples.trial_means(in_cluster).T


def balanced_votes(examples: EncodedTrials, shares: Floats, high: Bools) -> Floats:
    """Score each cluster by the trials that fall in it, from -1 (only low ones) to 1 (only high ones).

    The classes vote with equal weight, or the commoner would win every cluster.
    """
    weights = examples.trial_weights(high)
    low_share = shares @ (weights * ~high)
    high_share = shares @ (weights * high)
    lead = (high_share - low_share).round(9)  # so that a tie is one
    return np.asarray(lead / np.maximum(high_share + low_share, 1e-12))


def cluster_influence(shares: Floats) -> Floats:
    """Give the weight of each trial's class in each cluster's score, (n_clusters, n_trials). See `Linear.influence`."""
    makeup = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)  # each row sums to 1
    return np.asarray(makeup - makeup.mean(axis=1, keepdims=True))
