"""The traditional features with which Liang 2021 compares EEGFuseNet's code (its Appendix D)."""

import numpy as np

from core.arrays import Floats
from core.models.encoders.iaf_features import (
    BANDS,
    PEAKS,
    RESOLUTION_HZ,
    band_edges,
    spectral_features,
    temporal_features,
)

TIME_DOMAIN = "time-domain features"
POWER = "power spectral features"
ENTROPY = "differential entropy"
KINDS = TIME_DOMAIN, POWER, ENTROPY
_LEAST_POWER = 1e-6  # keeps the logarithm of a flat channel finite


def traditional_features(windows: Floats, iaf: float) -> dict[str, Floats]:
    """Each of KINDS as (n_windows, n_features): 11 values a channel in time, and 4 in each of the others.

    The four are theta, alpha, beta and gamma, whose edges follow the individual alpha frequency `iaf`.
    """
    widths = np.diff(band_edges(iaf)) * RESOLUTION_HZ  # Hz, of the ten narrow bands
    narrow_powers = spectral_features(windows, iaf)[..., : len(BANDS)] * widths
    first_bands = [start for start, _ in PEAKS.values()]  # of each wide band
    powers = np.add.reduceat(narrow_powers, first_bands, axis=-1)  # (n_windows, n_channels, 4)
    features = {
        TIME_DOMAIN: temporal_features(windows),
        POWER: powers / np.add.reduceat(widths, first_bands),
        ENTROPY: np.log(2 * np.pi * np.e * (powers + _LEAST_POWER)) / 2,  # that of a Gaussian signal
    }
    return {kind: values.reshape(len(windows), -1).astype(np.float32) for kind, values in features.items()}
