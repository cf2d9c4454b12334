"""Unsupervised discriminative feature selection (Yang et al. 2011, as used by Liang 2019)."""

import numpy as np
from scipy.linalg import eigh

from core.arrays import Floats, Ints
from core.models.neighbours import nearest

_NEIGHBOURS = 5
_CLUSTERS = 2
_LAMBDA = 1e-3  # steadies each local block's inverse
_GAMMA = 0.1  # row sparsity
_ROUNDS = 8


def local_scatter(features: Floats, n_neighbours: int = _NEIGHBOURS) -> Floats:
    """M: the sum over samples of Z (Z'Z + lambda I)^-1 Z', with Z the centred block of a sample and its neighbours."""
    own = np.arange(len(features))
    blocks = features[np.column_stack([own, nearest(features, own, min(n_neighbours, len(features) - 1))[0]])]
    blocks -= blocks.mean(axis=1, keepdims=True)
    solved = np.linalg.solve(blocks @ blocks.swapaxes(1, 2) + _LAMBDA * np.eye(blocks.shape[1]), blocks)
    return np.asarray(blocks.reshape(-1, features.shape[1]).T @ solved.reshape(-1, features.shape[1]))


def rank_features(features: Floats) -> Ints:
    """Columns of (n_samples, n_features), the most discriminative first.

    W is sought within the span of the data. Outside it M is zero, and constant features would win.
    """
    centred = features.astype(float) - features.mean(axis=0)
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    span = axes[sizes > 1e-5 * sizes[0]].T
    if not span.shape[1]:
        return np.arange(features.shape[1])
    scatter = span.T @ local_scatter(centred) @ span
    penalty = np.ones(len(span))
    for _ in range(_ROUNDS):
        lowest = 0, min(_CLUSTERS, len(scatter)) - 1
        weights = span @ eigh(scatter + _GAMMA * (span.T * penalty) @ span, subset_by_index=lowest)[1]
        importance = np.linalg.norm(weights, axis=1)
        penalty = 1 / (2 * importance + 1e-9)
    return np.argsort(-importance, kind="stable")
