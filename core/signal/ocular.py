"""Finding the eyes among independent components, by fractal dimension and weight on the forehead."""

import warnings
from collections.abc import Sequence

import numpy as np

from core.arrays import Floats, thinned
from core.signal.fractal import fractal_dimension
from core.signal.montage import is_frontal

_MOST_COMPONENTS = 24  # the eyes are among the largest sources, and fewer components need less signal
_MOST_SAMPLES = 40_000
_SAMPLES_PER_WEIGHT = 4  # with fewer, ICA invents spikes
_SMOOTH_Z = -2.0  # robust z of the fractal dimension, for a frontal component
_SMOOTH_Z_UNPLACED = -4.0  # the same where no site is known
_PEAK_UV = 40.0  # the smallest blink worth the brain signal that goes with it
_PEAK_OVER_TYPICAL = 5.0  # eyes move now and then; a rhythm's peaks are about three times its typical size
_CHANNELS_PER_EYE = 8  # at most one component in so many is given up
_MOST_EYES = 3


def eye_components(windows: Floats, channels: Sequence[str]) -> tuple[Floats, Floats]:
    """Patterns (n_channels, n_eyes) and filters (n_eyes, n_channels) from average-referenced windows.

    Only outliers are taken, so clean data gives none.
    """
    from sklearn.decomposition import FastICA

    n_channels = len(channels)
    none = np.zeros((n_channels, 0)), np.zeros((0, n_channels))
    samples = windows.swapaxes(1, 2).reshape(-1, n_channels)
    samples = thinned(samples, _MOST_SAMPLES)
    variances = np.linalg.eigvalsh(samples.T @ samples)
    rank = int((variances > 1e-6 * variances[-1]).sum())  # the average reference has taken one
    n_components = min(rank, _MOST_COMPONENTS, int(np.sqrt(len(samples) / _SAMPLES_PER_WEIGHT)))
    if n_components < 3 or np.percentile(abs(samples), 99.5, axis=0).max() < _PEAK_UV:
        return none
    with warnings.catch_warnings(action="ignore"):  # Gaussian background never converges; the eyes do at once
        ica = FastICA(n_components, whiten_solver="eigh", max_iter=60, tol=1e-3, random_state=0).fit(samples)
    sources, patterns = ica.components_ @ windows, ica.mixing_

    # Blinks fill few windows, so each window counts by the component's energy in it.
    dimension = np.average(fractal_dimension(sources), axis=0, weights=(sources**2).sum(axis=-1) + 1e-12)
    centre = np.median(dimension)
    smoothness = (dimension - centre) / max(1.4826 * np.median(abs(dimension - centre)), 0.01)
    typical, peak = np.percentile(abs(sources), [68.3, 99.5], axis=(0, 2))
    peak_uv = peak * abs(patterns).max(axis=0)
    frontal = is_frontal(channels)
    if frontal.any():
        is_eye = frontal[abs(patterns).argmax(axis=0)] & (smoothness < _SMOOTH_Z)
    else:
        is_eye = smoothness < _SMOOTH_Z_UNPLACED
    is_eye &= (peak_uv > _PEAK_UV) & (peak > _PEAK_OVER_TYPICAL * typical)
    most = int(np.clip(n_channels // _CHANNELS_PER_EYE, 1, _MOST_EYES))
    eyes = [index for index in np.argsort(-peak_uv) if is_eye[index]][:most]
    return patterns[:, eyes], ica.components_[eyes]
