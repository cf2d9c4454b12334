"""The cleaning that mixes channels: interpolation, average reference and eye removal, as one matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from core.arrays import Floats, Ints
from core.signal.montage import positions
from core.signal.ocular import eye_components
from core.signal.quality import is_bad

_REACH = 0.5  # chord on the unit sphere over which scalp potentials stay alike
_NUGGET = 0.01  # share of a channel's variance taken to be its own noise
_MOST_WINDOWS = 400  # enough for a covariance and for ICA on 64 channels


@dataclass(frozen=True)
class Cleaner:
    """Bad channels are predicted from the good ones by `covariance`; then `eye_patterns @ eye_filters` is removed."""

    covariance: Floats  # (n_channels, n_channels)
    eye_patterns: Floats  # (n_channels, n_components)
    eye_filters: Floats  # (n_components, n_channels)

    @classmethod
    def unfitted(cls, channels: Sequence[str]) -> Self:
        """No eye removal, and interpolation by distance on the scalp alone."""
        points = positions(channels)
        alike = np.nan_to_num(np.exp(-(((points[:, None] - points) / _REACH) ** 2).sum(axis=-1) / 2))
        np.fill_diagonal(alike, 1)
        return cls(alike, np.zeros((len(channels), 0)), np.zeros((0, len(channels))))

    @classmethod
    def fit(cls, windows: Floats, states: Ints, channels: Sequence[str]) -> Self:
        """Learn from band-passed (n_windows, n_channels, n_samples), none of them poor."""
        chosen = np.unique(np.linspace(0, len(windows) - 1, _MOST_WINDOWS).astype(int))
        referenced = cls.unfitted(channels).apply(windows[chosen], states[chosen]).astype(float)
        covariance = (referenced @ referenced.swapaxes(1, 2)).mean(axis=0) / windows.shape[-1]
        return cls(covariance, *eye_components(referenced, channels))

    def apply(self, windows: Floats, states: Ints) -> Floats:
        matrices = np.array([self._matrix(bad.tobytes()) for bad in is_bad(states)], np.float32)
        return np.asarray(matrices @ windows) if len(windows) else windows

    @cached_property
    def _matrix(self) -> Callable[[bytes], Floats]:
        return lru_cache(maxsize=256)(self._build_matrix)

    def _build_matrix(self, mask: bytes) -> Floats:
        bad = np.frombuffer(mask, bool)
        good, identity = ~bad, np.eye(len(bad))
        if not good.any():
            return np.zeros_like(identity)
        matrix = identity - good / good.sum()
        if bad.any():
            covariance = matrix @ self.covariance @ matrix.T
            known = covariance[np.ix_(good, good)]
            known += (_NUGGET * known.diagonal().mean() + 1e-12) * np.eye(len(known))
            matrix[bad] = np.linalg.solve(known, covariance[np.ix_(good, bad)]).T @ matrix[good]
            matrix -= matrix.mean(axis=0)
        return np.asarray((identity - self.eye_patterns @ self.eye_filters) @ matrix)

    def __getstate__(self) -> dict[str, object]:
        """Worker processes get the arrays without the cache."""
        return {name: value for name, value in vars(self).items() if name != "_matrix"}
