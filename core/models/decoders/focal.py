"""The direction in which a rating rises, if its effect is focal: smooth over the scalp, and in few bands.

A dozen trials cannot tell an effect from drift in hundreds of free features. This fit gives both a structure.

1. Regressing the trials' mean band powers on the ratings gives a noisy effect `a`, and residuals, which are drift.
2. The drift's covariance S is estimated from those residuals and from the windows about their trial's mean. It is
   shrunk toward a Kronecker product, bands by channels, which has few enough terms to be estimated well.
3. The true effect is taken to be F c: in each band, a sum of smooth scalp patterns. Each band's coefficients have a
   prior variance of their own, which MacKay's updates fit. Bands without an effect shrink to nothing.
4. The weights are S^-1 F c, which follow the effect and cancel the drift.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtrtri

from core.arrays import Bools, Floats, centred_within
from core.models.encoded_trials import BandTable, EncodedTrials

_SMOOTHNESS = 0.6  # chord on the unit sphere over which an effect stays alike: about two electrodes of a 32-site cap
_LEAST_PATTERN = 0.02  # of the largest pattern's prior variance; finer patterns are left out
_KRONECKER_SHARE = 0.75  # of the drift's covariance; the rest is the sample covariance
_BAND_SHRINKAGE = 0.25  # of the correlations between bands, toward none
_NUGGET = 1e-3  # added to each channel's own correlation, so that the covariance can be inverted
_ROUNDS = 5  # of MacKay's updates
_LEAST_VARIANCE = 0.02  # of the bands' mean prior variance, so that a few trials rule no band out altogether
_TINY = 1e-12


@dataclass(frozen=True)
class _Moments:
    """What the fits need of a set of trials, as far as it is free of the ratings."""

    means: Floats  # (n_trials, n_powers) log band powers, band by band
    within: Floats  # (n_powers, n_powers) covariance of the windows about their trial's mean
    patterns: Floats  # F, (n_powers, n_bands * n_patterns)


def focal_weights(examples: EncodedTrials, ratings: Floats, kept: Bools) -> Floats:
    """Fit the (n_features,) weights on the `kept` trials, whose ratings must vary. Only band powers get a weight."""
    table = examples.band_table
    assert table
    moments = examples.own("focal", lambda: _moments(examples, table))
    means = moments.means[kept] - moments.means[kept].mean(axis=0)
    deviations = centred_within(ratings[kept], examples.sitting[kept])
    leverage = max(deviations @ deviations, _TINY)  # the effect's noise is S / leverage

    # Step 1.
    effect = deviations @ means / leverage
    residuals = means - np.outer(deviations, effect)

    # Step 2.
    between = residuals.T @ residuals / max(1, len(means) - 2)
    drift = _structured(between, moments.within, table.n_bands)

    # Steps 3 and 4.
    whitened_patterns = cho_solve(cho_factor(drift, check_finite=False), moments.patterns, check_finite=False)  # S^-1 F
    precision = leverage * moments.patterns.T @ whitened_patterns
    projected_effect = leverage * whitened_patterns.T @ effect
    first_variance = drift.diagonal().mean() / leverage
    coefficients = _sparse_in_bands(precision, projected_effect, table.n_bands, first_variance)

    weights = np.zeros(sum(examples.widths))
    weights[table.columns] = whitened_patterns @ coefficients * table.nats
    return weights


def _moments(examples: EncodedTrials, table: BandTable) -> _Moments:
    powers = examples.all_vectors[examples.rows, table.columns] * table.nats.astype(float)
    means = examples.trial_means(powers)
    about_mean = powers - means[examples.trial]
    within = about_mean.T @ about_mean / len(powers)
    patterns = examples.common("scalp patterns", lambda: np.kron(np.eye(table.n_bands), _smooth_patterns(table.sites)))
    return _Moments(means, within, patterns)


def _smooth_patterns(sites: Floats) -> Floats:
    """The (n_channels, n_patterns) leading components of a Gaussian kernel over the scalp, each with its size."""
    squared_distances = ((sites[:, None] - sites) ** 2).sum(axis=-1)
    kernel = np.nan_to_num(np.exp(-squared_distances / (2 * _SMOOTHNESS**2)))  # an unknown site is like no other
    np.fill_diagonal(kernel, 1)
    variances, patterns = np.linalg.eigh(kernel)
    is_kept = variances > _LEAST_PATTERN * variances[-1]
    return np.asarray(patterns[:, is_kept] * np.sqrt(variances[is_kept]))


def _structured(between: Floats, within: Floats, n_bands: int) -> Floats:
    """Estimate the drift's covariance from the trials' and the windows', which count alike (step 2)."""
    sample = (between + within * between.trace() / max(within.trace(), _TINY)) / 2
    spreads = np.sqrt(sample.diagonal() + _NUGGET * sample.diagonal().mean() + _TINY)
    scales = np.outer(spreads, spreads)
    n_channels = len(sample) // n_bands
    correlations = (sample / scales).reshape(n_bands, n_channels, n_bands, n_channels)
    of_bands = np.einsum("aibi->ab", correlations) / n_channels
    of_bands = (1 - _BAND_SHRINKAGE) * of_bands + _BAND_SHRINKAGE * np.eye(n_bands)
    of_channels = np.einsum("aiaj->ij", correlations) / n_bands + _NUGGET * np.eye(n_channels)
    return np.asarray(_KRONECKER_SHARE * np.kron(of_bands, of_channels) * scales + (1 - _KRONECKER_SHARE) * sample)


def _sparse_in_bands(precision: Floats, projected_effect: Floats, n_bands: int, first_variance: float) -> Floats:
    """The posterior mean of the patterns' coefficients, with a fitted prior variance for each band (step 3)."""
    n_patterns = len(precision) // n_bands
    variances = np.full(n_bands, first_variance)
    for _ in range(_ROUNDS):
        prior = np.repeat(variances, n_patterns)
        root = dtrtri(np.linalg.cholesky(precision + np.diag(1 / prior)), lower=True)[0]  # the posterior is root' root
        mean = root.T @ (root @ projected_effect)
        squares = (mean**2).reshape(n_bands, n_patterns).sum(axis=1)
        n_determined = (1 - (root**2).sum(axis=0) / prior).reshape(n_bands, n_patterns).sum(axis=1)
        variances = squares / np.maximum(n_determined, _TINY) + _TINY * first_variance
    prior = np.repeat(variances + _LEAST_VARIANCE * variances.mean(), n_patterns)
    return np.linalg.solve(precision + np.diag(1 / prior), projected_effect)
