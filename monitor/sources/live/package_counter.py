"""Finding a headset's lost samples by its package counter, since BrainFlow's time stamps can hide them."""

import re
from typing import Self

import numpy as np

from core.arrays import Floats

# By a pattern of boards' names: the samples for each step of the counter, and the count at which it starts again.
_COUNTERS = {
    r"muse-(2016|2|s)(-bled)?": (12.0, 65536),
    r"cyton(-wifi)?|synthetic": (1.0, 256),
    r"cyton-daisy": (0.5, 256),
    r"unicorn": (1.0, 2**32),
}
_MOST_DISAGREEMENT = 0.4  # seconds between the counter and the stamps; a Cyton's goes round once in a second
_LONGEST_LOSS = 2.0  # seconds; a longer one shows in the stamps, or as silence


class PackageCounter:
    """Puts empty samples where a board's counter skips, so that they are bridged or reported like any other loss."""

    def __init__(self, rate: float, samples_per_count: float, modulus: int) -> None:
        self._rate = rate
        self._samples_per_count = samples_per_count
        self._modulus = modulus
        self._last: tuple[float, float] | None = None  # the count and the stamp of the latest sample

    @classmethod
    def of(cls, board: str, rate: float) -> Self | None:
        """The counter of a board, or None if it is not known how that one counts."""
        return next((cls(rate, *kind) for name, kind in _COUNTERS.items() if re.fullmatch(name, board)), None)

    def fill(self, values: Floats, counts: Floats, stamps: Floats) -> tuple[Floats, Floats]:
        """Return (n_samples, n_columns) values with a row of NaN for each that was lost, and stamps for them all."""
        last_count, last_stamp = self._last or (counts[0], stamps[0])
        self._last = counts[-1], stamps[-1]
        steps = np.diff(counts, prepend=last_count) % self._modulus
        package = max(1, round(self._samples_per_count))
        n_lost = np.nan_to_num(steps * self._samples_per_count - package).clip(min=0)

        # BrainFlow spreads a package's stamps over the time since the last one, so only its last stamp is true.
        package_ends = np.minimum(np.arange(len(counts)) + package - 1, len(counts) - 1)
        elapsed = stamps[package_ends] - np.append(last_stamp, stamps[:-1])
        is_whole = package_ends == np.arange(len(counts)) + package - 1
        is_believable = (abs(elapsed - (n_lost + package) / self._rate) < _MOST_DISAGREEMENT) | ~is_whole
        n_lost = np.where(is_believable & (n_lost <= _LONGEST_LOSS * self._rate), n_lost, 0).astype(int)
        if not n_lost.any():
            return values, stamps

        places = np.arange(len(counts)) + np.cumsum(n_lost)
        filled = np.full((places[-1] + 1, values.shape[1]), np.nan)
        filled[places] = values
        is_true = np.ones(len(counts), bool)
        for start in np.flatnonzero(n_lost):
            is_true[start : package_ends[start]] = False
        true_places = np.append(-1, places[is_true])
        return filled, np.interp(np.arange(len(filled)), true_places, np.append(last_stamp, stamps[is_true]))
