"""Following the signs over time, and taking the person's rest as their reference."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from core.live.spacing import Spacing
from core.signal.resample import RATE
from core.signal.sign_table import HEART_RATE
from core.signal.signs import BLINK_MARGIN, N_POWERS, Instrument, signs_of
from core.signal.windowing import Windows

_SMOOTHING_SECONDS = 3.0  # time constant of the powers
_SPACING_SECONDS = 0.5  # between the windows that are measured; closer ones hold nearly the same signal
_COUNTING_SECONDS = 60.0  # blinks are counted over so long
_FEWEST_WATCHED_SECONDS = 10.0  # with less, a blink rate is not given
_LEAST_HEART_SHARE = 0.2  # of a rest, for which the heart rate must be known
_BLINK_SECONDS = 0.25  # troughs that lie closer are one blink


class _Tally:
    """Sums of powers and of blinks, from which signs follow. A power that is unknown adds no weight."""

    def __init__(self) -> None:
        self.n_blinks = 0
        self.watched_seconds = 0.0
        self._sums = [0.0] * N_POWERS
        self._weights = [0.0] * N_POWERS

    def add_powers(self, powers: Sequence[float], retained: float = 1) -> None:
        """Add one window's powers, after keeping only a share of what came before."""
        for index, power in enumerate(powers):
            is_known = not math.isnan(power)
            self._sums[index] = retained * self._sums[index] + (power if is_known else 0)
            self._weights[index] = retained * self._weights[index] + is_known

    def signs(self, least_weight: float = 1) -> dict[str, float]:
        """The signs so far. By default a power must be recent enough to have the weight of one window."""
        means = [
            total / weight if weight >= least_weight else math.nan
            for total, weight in zip(self._sums, self._weights, strict=True)
        ]
        is_long_enough = self.watched_seconds >= _FEWEST_WATCHED_SECONDS
        return signs_of(means, 60 * self.n_blinks / self.watched_seconds if is_long_enough else math.nan)


class SignMeter:
    """Gives the smoothed signs of each window of a stream. `rest` has those of the latest baseline, or is empty."""

    def __init__(self, channels: Sequence[str], window: float) -> None:
        self.rest: Mapping[str, float] = {}
        self._instrument = Instrument(channels, round(window * RATE))
        self._most_watched = window - 2 * BLINK_MARGIN  # seconds in which one window can show a blink
        self.begin_rest()
        self.forget()

    def forget(self) -> None:
        """Drop what was measured lately, when it no longer leads up to what comes next. The rest is kept."""
        self._recent = _Tally()
        self._counts: deque[tuple[float, int, float]] = deque()  # each window's end, new blinks and watched seconds
        self._last_time = -math.inf
        self._last_blink = -math.inf
        self._spacing = Spacing(min(_SPACING_SECONDS, self._most_watched))
        self._latest: dict[str, float] = {}

    def begin_rest(self) -> None:
        """Start collecting a new rest, from the windows that are measured as `is_resting`."""
        self._resting = _Tally()
        self._resting_rates: list[float] = []
        self._n_resting = 0

    def collected_rest(self) -> Mapping[str, float]:
        """The signs of the windows since `begin_rest`, as `rest` takes them."""
        signs = self._resting.signs()
        if self._resting_rates and len(self._resting_rates) >= _LEAST_HEART_SHARE * self._n_resting:
            return {**signs, HEART_RATE: float(np.median(self._resting_rates))}
        return signs

    def measure(self, windows: Windows, is_resting: bool = False) -> list[dict[str, float] | None]:
        """Take the next windows, and give the signs of each, or None if it has none. A poor one has no EEG signs."""
        times = windows.times.tolist()
        are_poor = windows.are_poor.tolist()
        due_rows = [row for row, time in enumerate(times) if not are_poor[row] and self._spacing.takes(time)]
        measured = {}  # by row, the powers and the times of blinks
        if due_rows:
            powers, blinks = self._instrument.measure(windows.rows(due_rows))
            measured = dict(zip(due_rows, zip(powers.tolist(), blinks, strict=True), strict=True))

        results: list[dict[str, float] | None] = []
        for row, (time, heart_rate) in enumerate(zip(times, windows.heart_rates.tolist(), strict=True)):
            if row in measured:
                self._add(time, *measured[row], is_resting)
                self._latest = self._recent.signs()
            heart = {} if math.isnan(heart_rate) else {HEART_RATE: heart_rate}
            results.append((heart or None) if are_poor[row] else self._latest | heart)
            if is_resting:
                self._resting_rates += heart.values()
                self._n_resting += 1
        return results

    def _add(self, time: float, powers: Sequence[float], troughs: list[float] | None, is_resting: bool) -> None:
        elapsed = time - self._last_time
        self._last_time = time
        n_blinks = self._count_new(troughs or [])
        watched = 0 if troughs is None else min(elapsed, self._most_watched)

        self._recent.add_powers(powers, retained=math.exp(-elapsed / _SMOOTHING_SECONDS))
        self._count_lately(time, n_blinks, watched)
        if is_resting:
            self._resting.add_powers(powers)
            self._resting.n_blinks += n_blinks
            self._resting.watched_seconds += watched

    def _count_new(self, troughs: Sequence[float]) -> int:
        """Count the blinks that no earlier window has shown."""
        n_new = 0
        for time in troughs:
            if time > self._last_blink + _BLINK_SECONDS:
                self._last_blink = time
                n_new += 1
        return n_new

    def _count_lately(self, time: float, n_blinks: int, watched: float) -> None:
        """Add a window to the count of the last minute, and take out those that have left it."""
        self._counts.append((time, n_blinks, watched))
        self._recent.n_blinks += n_blinks
        self._recent.watched_seconds += watched
        while self._counts[0][0] <= time - _COUNTING_SECONDS:
            _, old_blinks, old_watched = self._counts.popleft()
            self._recent.n_blinks -= old_blinks
            self._recent.watched_seconds -= old_watched
