"""The cleaning that mixes channels: interpolation, average reference and eye removal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from core.arrays import Floats, Ints
from core.signal.montage import positions
from core.signal.ocular import eye_components, ocular_part
from core.signal.quality import is_bad

_REACH = 0.5  # chord on the unit sphere over which scalp potentials stay alike
_NUGGET = 0.01  # share of a channel's variance taken to be its own noise
_MOST_WINDOWS = 400  # enough for a covariance and for ICA on 64 channels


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
        eye_patterns, eye_filters = eye_components(referenced, channels)
        return cls(covariance, eye_patterns, eye_filters, spares_rhythms=True)

    def apply(self, windows: Floats, states: Ints) -> Floats:
        """Clean (n_windows, n_channels, n_samples), each window according to its row of `states`."""
        if not len(windows):
            return windows
        referenced = self._referenced(windows, states)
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
        referenced = self._referenced(chunk[None], states[None])[0]
        return np.asarray(referenced - self.eye_patterns @ (self.eye_filters @ referenced), np.float32)

    def with_stand_ins(self, windows: Floats, states: Ints, channels: Sequence[str]) -> Floats:
        """Make uncleaned windows in which the bad channels behave like good ones, to try what their loss does.

        An interpolated channel lacks activity of its own. It borrows that of its nearest good neighbour from another
        window, but no more than it had itself in calibration.
        """
        completed = self._referenced(windows, states)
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

    def _referenced(self, windows: Floats, states: Ints) -> Floats:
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
