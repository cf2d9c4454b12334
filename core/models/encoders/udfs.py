"""Unsupervised discriminative feature selection (Yang et al. 2011, as used and numbered by Liang 2019)."""

import numpy as np
from scipy.linalg import eigh

from core.arrays import Floats, Ints
from core.models.neighbours import nearest

_NEIGHBOURS = 5  # in each sample's local block
_CLUSTERS = 2  # the columns of W
_LAMBDA = 1e-3  # steadies each local block's inverse (Eq. 17)
_GAMMA = 0.1  # the weight of row sparsity, which Eq. 18 calls rho
_ROUNDS = 8  # of reweighting
_RANK_TOLERANCE = 1e-5  # a direction with less than this share of the largest singular value is empty
_TINY = 1e-9  # keeps the penalty of a feature without weight finite


def local_scatter(features: Floats, n_neighbours: int = _NEIGHBOURS) -> Floats:
    """How much each direction varies within neighbourhoods: M of Eq. 18, as (n_features, n_features).

    It is the sum over samples of Z (Z'Z + lambda I)^-1 Z', with Z the centred block of a sample and its neighbours.
    """
    n_samples, n_features = features.shape
    samples = np.arange(n_samples)
    neighbours, _ = nearest(features, samples, min(n_neighbours, n_samples - 1))
    blocks = features[np.column_stack([samples, neighbours])]  # each Z', as (n_samples, 1 + n_neighbours, n_features)
    blocks -= blocks.mean(axis=1, keepdims=True)
    grams = blocks @ blocks.swapaxes(1, 2) + _LAMBDA * np.eye(blocks.shape[1])  # Z'Z + lambda I
    solved = np.linalg.solve(grams, blocks)
    # With the blocks stacked, one product also sums over the samples.
    return np.asarray(blocks.reshape(-1, n_features).T @ solved.reshape(-1, n_features))


def rank_features(features: Floats) -> Ints:
    """Order the columns of (n_samples, n_features), the most discriminative first.

    A feature counts by the length of its row in the orthonormal W that minimises tr(W'MW) + gamma |W|_2,1 (Eq. 18).
    W is sought within the span of the data. Outside it M is zero, and constant features would win.
    """
    centred = features.astype(float) - features.mean(axis=0)
    _, singular_values, axes = np.linalg.svd(centred, full_matrices=False)
    span = axes[singular_values > _RANK_TOLERANCE * singular_values[0]].T  # (n_features, rank)
    n_features, rank = span.shape
    if rank == 0:
        return np.arange(n_features)
    scatter = span.T @ local_scatter(centred) @ span
    n_columns = min(_CLUSTERS, rank)

    # Each round takes W as the lowest eigenvectors of M + gamma D, and then sets D_jj to 1 / (2 |w_j|).
    penalty = np.ones(n_features)  # the diagonal of D
    for _ in range(_ROUNDS):
        penalised = scatter + _GAMMA * (span.T * penalty) @ span
        _, eigenvectors = eigh(penalised, subset_by_index=(0, n_columns - 1))
        weights = span @ eigenvectors  # W, as (n_features, n_columns)
        importance = np.linalg.norm(weights, axis=1)
        penalty = 1 / (2 * importance + _TINY)
    return np.argsort(-importance, kind="stable")
