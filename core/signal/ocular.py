"""Finding the eyes among independent components, and the part of those components that is really the eyes."""

import warnings
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.ndimage import maximum_filter1d

from core.arrays import Floats, thinned
from core.signal.fractal import fractal_dimension
from core.signal.montage import is_frontal
from core.signal.spectrum import cosine_frequencies, cosine_waves

_MOST_COMPONENTS = 24  # the eyes are among the largest sources, and fewer components need less signal
_FEWEST_COMPONENTS = 3  # with fewer, none can be an outlier
_MOST_SAMPLES = 40_000
_SAMPLES_PER_WEIGHT = 4  # with fewer, ICA invents spikes
_RANK_TOLERANCE = 1e-6  # share of the largest variance, under which a direction is empty
_SMOOTH_Z = -2.0  # robust z of the fractal dimension, for a frontal component
_SMOOTH_Z_UNPLACED = -4.0  # the same where no site is known
_SD_PER_MAD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation
_LEAST_SPREAD = 0.01  # of the fractal dimensions, so that none stands out among nearly equal ones
_TYPICAL_PERCENTILE = 68.3  # of absolute values: one standard deviation, for a Gaussian
_PEAK_PERCENTILE = 99.5
_PEAK_UV = 40.0  # the smallest blink worth the brain signal that goes with it
_PEAK_OVER_TYPICAL = 5.0  # eyes move now and then; a rhythm's peaks are about three times its typical size
_CHANNELS_PER_EYE = 8  # at most one component in so many is given up
_MOST_EYES = 3
_SLOW_HZ = 5.0, 8.0  # between blinks, a component counts as eye below the first, and as brain above the second
_BLINK_SAMPLES = 17  # a blink's fast edges lie within this span around its slow swing: 0.13 s


def eye_components(windows: Floats, channels: Sequence[str]) -> tuple[Floats, Floats]:
    """Find the independent components that are blinks or eye movements.

    `windows` is (n_windows, n_channels, n_samples) average-referenced microvolts. Returns the components' patterns,
    (n_channels, n_eyes), and their filters, (n_eyes, n_channels). Only outliers are taken, so clean data gives none.
    """
    from sklearn.decomposition import FastICA

    n_channels = len(channels)
    samples = thinned(windows.swapaxes(1, 2).reshape(-1, n_channels), _MOST_SAMPLES)  # (n_samples, n_channels)
    none = np.zeros((n_channels, 0)), np.zeros((0, n_channels))
    n_components = _supported_components(samples)
    if n_components < _FEWEST_COMPONENTS or np.percentile(abs(samples), _PEAK_PERCENTILE, axis=0).max() < _PEAK_UV:
        return none
    with warnings.catch_warnings(action="ignore"):  # Gaussian background never converges; the eyes do at once
        try:
            ica = FastICA(n_components, whiten_solver="eigh", max_iter=60, tol=1e-3, random_state=0).fit(samples)
        except ValueError:  # it breaks down on what is no mixture of sources, such as a generator's pure waves
            return none
    patterns = ica.mixing_
    filters = ica.components_
    eyes = _choose_eyes(filters @ windows, patterns, channels)
    return patterns[:, eyes], filters[eyes]


def ocular_part(sources: Floats, patterns: Floats) -> Floats:
    """Keep the part of the eye components that the eyes made, so that removing it spares the brain's rhythms.

    No component is pure: each carries some alpha, which would be taken from the back of the head with it. The eyes
    are slow, except at the edges of a blink. So the slow part always counts, and the rest only during a large swing.
    `sources` and the result are (n_windows, n_eyes, n_samples), and `patterns` is (n_channels, n_eyes).
    """
    slow = _slow_part(sources)
    sizes_uv = abs(slow) * abs(patterns).max(axis=0)[:, None]
    if sizes_uv.max() <= _PEAK_UV:
        return slow
    swing_uv = maximum_filter1d(sizes_uv, _BLINK_SAMPLES)
    is_blinking = np.clip(swing_uv / _PEAK_UV - 1, 0, 1)  # rises from 0 to 1 between one and two smallest blinks
    return np.asarray(slow + is_blinking * (sources - slow))


def _slow_part(sources: Floats) -> Floats:
    waves, gains = _slow_waves(sources.shape[-1])
    return np.asarray((sources @ waves.T * gains) @ waves)


@lru_cache(maxsize=2)
def _slow_waves(n_samples: int) -> tuple[Floats, Floats]:
    """The cosines that count as eye between blinks, and by how much each does."""
    passed, stopped = _SLOW_HZ
    waves = cosine_waves(n_samples, stopped)
    gains = np.clip((stopped - cosine_frequencies(n_samples)[: len(waves)]) / (stopped - passed), 0, 1)
    return waves, gains.astype(np.float32)


def _supported_components(samples: Floats) -> int:
    """How many components ICA can estimate from (n_samples, n_channels)."""
    variances = np.linalg.eigvalsh(samples.T @ samples)
    rank = int((variances > _RANK_TOLERANCE * variances[-1]).sum())  # the average reference has taken one
    affordable = int(np.sqrt(len(samples) / _SAMPLES_PER_WEIGHT))  # n components have n * n weights
    return min(rank, _MOST_COMPONENTS, affordable)


def _choose_eyes(sources: Floats, patterns: Floats, channels: Sequence[str]) -> list[int]:
    """The components that are smooth, frontal, large and only now and then active, largest first.

    `sources` is (n_windows, n_components, n_samples), and `patterns` is (n_channels, n_components).
    """
    roughness = _fractal_z(sources)
    frontal = is_frontal(channels)
    if frontal.any():
        strongest_channel = abs(patterns).argmax(axis=0)
        is_eye = frontal[strongest_channel] & (roughness < _SMOOTH_Z)
    else:
        is_eye = roughness < _SMOOTH_Z_UNPLACED

    typical, peak = np.percentile(abs(sources), [_TYPICAL_PERCENTILE, _PEAK_PERCENTILE], axis=(0, 2))
    peak_uv = peak * abs(patterns).max(axis=0)  # at the strongest channel
    is_eye &= (peak_uv > _PEAK_UV) & (peak > _PEAK_OVER_TYPICAL * typical)

    most = int(np.clip(len(channels) // _CHANNELS_PER_EYE, 1, _MOST_EYES))
    return [index for index in np.argsort(-peak_uv) if is_eye[index]][:most]


def _fractal_z(sources: Floats) -> Floats:
    """The robust z of each component's fractal dimension among all components. The smooth ones lie below zero."""
    # Blinks fill few windows, so each window counts by the component's energy in it.
    energy = (sources**2).sum(axis=-1) + 1e-12  # (n_windows, n_components)
    dimension = np.average(fractal_dimension(sources), axis=0, weights=energy)
    deviation = dimension - np.median(dimension)
    spread = max(_SD_PER_MAD * np.median(abs(deviation)), _LEAST_SPREAD)
    return np.asarray(deviation / spread)
