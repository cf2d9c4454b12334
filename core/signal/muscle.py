"""Muscle in the EEG: telling a tense person from a clenched jaw, and turning the tension down.

Some people always have more muscle on their scalp than a fixed limit allows, and tension comes with distress. So a
channel over the limit is judged against its own usual level. Near that level it is kept, with its fast activity
reduced. Far above it, it is a clench, and the channel is bad.
"""

from collections import deque
from functools import cache

import numpy as np

from core.arrays import Floats
from core.signal.spectrum import cosine_frequencies, cosines, from_cosines

MUSCLE_HZ = 30.0, 45.0
MUSCLE_UV = 12.0  # rms in that band, where EEG has a few microvolts
_CLENCH_RATIO = 3.0  # times a channel's usual level
_MOST_TENSE_UV = 120.0  # more is never taken for usual: no EEG can be seen under it
_HISTORY_SECONDS = 120
_FEWEST_SECONDS = 8  # before so many, nothing is known to be usual
_USUAL_QUANTILE = 0.25  # low, so that a clench must fill three quarters of the history to become usual
_CLEAN_BELOW_HZ = 8.0  # muscle has little power under this


class UsualMuscle:
    """Follows each channel's usual muscle level over the last two minutes of windows."""

    def __init__(self) -> None:
        self._history: deque[Floats] = deque(maxlen=_HISTORY_SECONDS)  # the levels of one window from each second
        self._second = -1
        self._limit: Floats | None = None  # computed only when a window needs it

    def clench_limits(self, times: Floats, levels: Floats) -> Floats:
        """Take the next windows, and give the level above which each channel of each is a clench.

        `levels` and the result are (n_windows, n_channels) rms microvolts. No limit depends on a later window.
        """
        limits = np.full(levels.shape, MUSCLE_UV)
        is_over = levels.max(axis=1) > MUSCLE_UV
        for row, second in enumerate(times.astype(int).tolist()):
            if second != self._second:
                self._history.append(levels[row].copy())
                self._second = second
                self._limit = None
            if is_over[row] and len(self._history) >= _FEWEST_SECONDS:
                limits[row] = self._current_limit()
        return limits

    def _current_limit(self) -> Floats:
        if self._limit is None:
            usual = np.sort(self._history, axis=0)[int(_USUAL_QUANTILE * len(self._history))]
            self._limit = np.clip(_CLENCH_RATIO * usual, MUSCLE_UV, _MOST_TENSE_UV)
        return self._limit


def excess_muscle(local: Floats, levels: Floats) -> Floats:
    """Estimate the part of tense channels that must go to bring their muscle down to MUSCLE_UV.

    `local` is (n_tense, n_samples) without the signal common to all channels, and `levels` is (n_tense,). What is
    left is a low-pass shelf: whole up to 8 Hz, and turned down by the full excess from 30 Hz.
    """
    excess_power = (levels[:, None] / MUSCLE_UV) ** 2 - 1  # (n_tense, 1)
    gains = 1 / np.sqrt(1 + excess_power * _muscle_share(local.shape[-1]))  # (n_tense, n_frequencies)
    return np.asarray(from_cosines(cosines(local) * (1 - gains)), np.float32)


def muscle_level(windows: Floats) -> float:
    """Sum up the muscle in band-passed (n_windows, n_channels, n_samples) as one number: a mean log of microvolts.

    Muscle is strongest at the rim of the cap, so only the quarter of the channels with most of it count.
    """
    n_samples = windows.shape[-1]
    hertz = cosine_frequencies(n_samples)
    referenced = windows - windows.mean(axis=1, keepdims=True)
    coefficients = cosines(referenced)[..., (hertz >= MUSCLE_HZ[0]) & (hertz < MUSCLE_HZ[1])]
    rms = np.sqrt((coefficients**2).sum(axis=-1))  # (n_windows, n_channels)
    by_channel = np.sort(np.log(rms + 1e-6).mean(axis=0))
    return float(by_channel[-max(1, len(by_channel) // 4) :].mean())


@cache
def _muscle_share(n_samples: int) -> Floats:
    """The share of the power at each frequency that is muscle, in a channel at MUSCLE_UV. EEG falls as muscle rises."""
    rise = (cosine_frequencies(n_samples) - _CLEAN_BELOW_HZ) / (MUSCLE_HZ[0] - _CLEAN_BELOW_HZ)
    return np.asarray(np.clip(rise, 0, 1) ** 2, np.float32)
