"""The cleaning that mixes channels: interpolation, the average reference, and finding and removing the eyes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d

from core.arrays import Floats, Ints, thinned
from core.signal.montage import eye_derivations, is_frontal, positions
from core.signal.quality import is_bad
from core.signal.spectrum import cosine_frequencies, cosine_waves, fractal_dimension

_REACH = 0.5  # chord on the unit sphere over which scalp potentials stay alike
_NUGGET = 0.01  # share of a channel's variance taken to be its own noise
_MOST_WINDOWS = 400  # enough for a covariance and for ICA on 64 channels

_MOST_COMPONENTS = 24  # the eyes are among the largest sources, and fewer components need less signal
_FEWEST_COMPONENTS = 3  # with fewer, none can be an outlier
_MOST_SAMPLES = 40_000
_ICA_STEPS = 60  # a Gaussian background never converges, and the eyes do at once
_TINY = 1e-12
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
_MOVING_QUANTILE = 0.75  # of the windows, above which the eyes and not the brain set the temples' difference
_SLOW_HZ = 5.0, 8.0  # between blinks, a component counts as eye below the first, and as brain above the second
_BLINK_SAMPLES = 17  # a blink's fast edges lie within this span around its slow swing: 0.13 s


def _likeness(rows: Sequence[str], columns: Sequence[str]) -> Floats:
    """How alike the potentials at two sites are, by their distance alone. One at no known site is like no other."""
    squared_distances = (((positions(rows)[:, None] - positions(columns)) / _REACH) ** 2).sum(axis=-1)
    return np.asarray(np.nan_to_num(np.exp(-squared_distances / 2)))


def mapping_onto(sites: Sequence[str], channels: Sequence[str]) -> Floats:
    """The (n_sites, n_channels) matrix that takes one cap's signal to another's sites.

    A site that the cap has is copied, and any other is interpolated from the channels around it.
    """
    among_channels = _likeness(channels, channels) + _NUGGET * np.eye(len(channels))
    mapping = np.linalg.solve(among_channels, _likeness(channels, sites)).T
    is_same = np.array(sites)[:, None] == np.array(channels)
    return np.where(is_same.any(axis=1, keepdims=True), is_same, mapping).astype(np.float32)


@dataclass(frozen=True)
class Cleaner:
    """Interpolates a window's bad channels, takes the average reference, and removes the eyes.

    Bad channels are predicted from the good ones by `covariance`; then the eye components are removed.
    """

    covariance: Floats  # (n_channels, n_channels)
    eye_patterns: Floats  # (n_channels, n_components)
    eye_filters: Floats  # (n_components, n_channels)
    spares_rhythms: bool = False  # profiles of format 1 remove the components whole

    @classmethod
    def unfitted(cls, channels: Sequence[str]) -> Self:
        """Make a cleaner that needs no signal: it removes no eyes, and interpolates by distance on the scalp alone."""
        covariance = _likeness(channels, channels)
        np.fill_diagonal(covariance, 1)
        return cls(covariance, np.zeros((len(channels), 0)), np.zeros((0, len(channels))))

    @classmethod
    def fit(cls, windows: Floats, states: Ints, channels: Sequence[str]) -> Self:
        """Learn the covariance and the eyes from band-passed (n_windows, n_channels, n_samples), none of them poor."""
        chosen = np.unique(np.linspace(0, len(windows) - 1, _MOST_WINDOWS).astype(int))
        referenced = cls.unfitted(channels).apply(windows[chosen], states[chosen]).astype(float)
        covariance = (referenced @ referenced.swapaxes(1, 2)).mean(axis=0) / windows.shape[-1]
        eye_patterns, eye_filters = with_sideways(referenced, channels, *eye_components(referenced, channels))
        return cls(covariance, eye_patterns, eye_filters, spares_rhythms=True)

    def apply(self, windows: Floats, states: Ints) -> Floats:
        """Clean (n_windows, n_channels, n_samples), each window according to its row of `states`."""
        if not len(windows):
            return windows
        referenced = self.referenced(windows, states)
        if not len(self.eye_filters):
            return referenced
        patterns, filters = self._single_precision_eyes
        eyes = filters @ referenced  # (n_windows, n_components, n_samples)
        if self.spares_rhythms:
            eyes = ocular_part(eyes, patterns)
        for pattern, course in zip(patterns.T, eyes.swapaxes(0, 1), strict=True):  # quicker than so thin a product
            referenced -= pattern[:, None] * course[:, None]
        return referenced

    @cached_property
    def _single_precision_eyes(self) -> tuple[Floats, Floats]:
        return self.eye_patterns.astype(np.float32), self.eye_filters.astype(np.float32)

    def apply_to_chunk(self, chunk: Floats, states: Ints) -> Floats:
        """Clean (n_channels, n_samples) for drawing. A chunk is too short to filter, so the eyes are removed whole."""
        referenced = self.referenced(chunk[None], states[None])[0]
        return np.asarray(referenced - self.eye_patterns @ (self.eye_filters @ referenced), np.float32)

    def with_stand_ins(self, windows: Floats, states: Ints, channels: Sequence[str]) -> Floats:
        """Make uncleaned windows in which the bad channels behave like good ones, to try what their loss does.

        An interpolated channel lacks activity of its own. It borrows that of its nearest good neighbour from another
        window, but no more than it had itself in calibration.
        """
        completed = self.referenced(windows, states)
        bad = is_bad(states)
        each_alone = np.array([self._matrix(mask.tobytes()) for mask in np.eye(len(channels), dtype=bool)])
        own_parts = self._matrix(bytes(len(channels))) - each_alone.diagonal().T  # (n_channels, n_channels)
        own_sizes = np.sqrt(np.einsum("ci,ij,cj->c", own_parts, self.covariance, own_parts)) + 1e-9
        own_activity = own_parts @ completed
        likeness = _likeness(channels, channels)
        for turn, channel in enumerate(np.flatnonzero(bad.any(axis=0))):
            neighbour = np.argmax(likeness[channel] - bad.mean(axis=0))
            borrowed = np.roll(own_activity[:, neighbour], turn + 2, axis=0)  # windows next to each other overlap
            share = min(1, own_sizes[channel] / own_sizes[neighbour])
            completed[:, channel] += share * borrowed * bad[:, channel, None]
        return completed

    def referenced(self, windows: Floats, states: Ints) -> Floats:
        """Interpolate and take the average reference, as `apply` does, but leave the eyes in."""
        matrices = np.array([self._matrix(bad.tobytes()) for bad in is_bad(states)], np.float32)
        return np.asarray(matrices @ windows)

    @cached_property
    def _matrix(self) -> Callable[[bytes], Floats]:
        """`_build_matrix` with a cache of this cleaner's own, since the same channels tend to stay bad."""
        return lru_cache(maxsize=256)(self._build_matrix)

    def _build_matrix(self, bad_mask: bytes) -> Floats:
        """The (n_channels, n_channels) interpolation and reference for some bad channels, given as bytes for a key."""
        bad = np.frombuffer(bad_mask, bool)
        good = ~bad
        identity = np.eye(len(bad))
        if not good.any():
            return np.zeros_like(identity)
        matrix = identity - good / good.sum()  # the average reference of the good channels
        if bad.any():
            # Replace each bad channel by its regression on the good ones, under that reference.
            covariance = matrix @ self.covariance @ matrix.T
            among_good = covariance[np.ix_(good, good)]
            among_good += (_NUGGET * among_good.diagonal().mean() + 1e-12) * np.eye(len(among_good))
            regression = np.linalg.solve(among_good, covariance[np.ix_(good, bad)]).T  # (n_bad, n_good)
            matrix[bad] = regression @ matrix[good]
            matrix -= matrix.mean(axis=0)  # the average reference again, now of all channels
        return np.asarray(matrix, np.float32)

    def __getstate__(self) -> dict[str, object]:
        """Pickle the arrays without the cache, for worker processes."""
        return {name: value for name, value in vars(self).items() if name != "_matrix"}


def eye_components(windows: Floats, channels: Sequence[str]) -> tuple[Floats, Floats]:
    """Find the independent components that are blinks or eye movements.

    `windows` is (n_windows, n_channels, n_samples) average-referenced microvolts. Returns the components' patterns,
    (n_channels, n_eyes), and their filters, (n_eyes, n_channels). Only outliers are taken, so clean data gives none.
    """
    n_channels = len(channels)
    samples = thinned(windows.swapaxes(1, 2).reshape(-1, n_channels), _MOST_SAMPLES)  # (n_samples, n_channels)
    none = np.zeros((n_channels, 0)), np.zeros((0, n_channels))
    n_components = _supported_components(samples)
    if n_components < _FEWEST_COMPONENTS or np.percentile(abs(samples), _PEAK_PERCENTILE, axis=0).max() < _PEAK_UV:
        return none
    patterns, filters = fast_ica(samples, n_components)
    eyes = _choose_eyes(filters @ windows, patterns, channels)
    return patterns[:, eyes], filters[eyes]


def fast_ica(samples: Floats, n_components: int) -> tuple[Floats, Floats]:
    """Unmix (n_samples, n_channels) by symmetric FastICA with log cosh (Hyvärinen 1999), into patterns and filters.

    scikit-learn's gives the same, but takes longer to load than this to run.
    """
    centred = samples - samples.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    whitening = (axes[:, -n_components:] / np.sqrt(np.maximum(variances[-n_components:], _TINY))).T
    white = (whitening @ centred.T).astype(np.float32)

    def orthogonal(matrix: Floats) -> Floats:
        left, _, right = np.linalg.svd(matrix)
        return np.asarray(left @ right, np.float32)

    unmixing = orthogonal(np.random.default_rng(0).normal(size=(n_components, n_components)))
    for _ in range(_ICA_STEPS):
        squashed = np.tanh(unmixing @ white)
        mean_slopes = 1 - np.vecdot(squashed, squashed) / len(samples)
        unmixing = orthogonal(squashed @ white.T / len(samples) - mean_slopes[:, None] * unmixing)
    filters = unmixing @ whitening
    return np.linalg.pinv(filters), filters


def with_sideways(windows: Floats, channels: Sequence[str], patterns: Floats, filters: Floats) -> tuple[Floats, Floats]:
    """Add a component for sideways eye movements, if large ones remain after the others are removed.

    ICA seldom finds them, since they are neither rare nor peaked. Their course is the difference between the temples,
    and their pattern is its regression on each channel, in the windows where it is largest. The arguments and the
    result are as for `eye_components`.
    """
    without_others = np.eye(len(channels)) - patterns @ filters
    sideways = eye_derivations(channels)[0] @ without_others
    course = _slow_part(sideways @ windows)  # (n_windows, n_samples)
    if np.percentile(abs(course), _PEAK_PERCENTILE) < 2 * _PEAK_UV:  # each temple has half of it
        return patterns, filters
    energy = np.vecdot(course, course)
    is_moving = energy >= np.quantile(energy, _MOVING_QUANTILE)
    pattern = without_others @ np.einsum("wcs,ws->c", windows[is_moving], course[is_moving]) / energy[is_moving].sum()
    return np.column_stack([patterns, pattern]), np.vstack([filters, sideways])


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
