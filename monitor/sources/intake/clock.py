"""Finding dropouts and the true rate in raw time stamps, which jitter, repeat and step back."""

from collections.abc import Iterator

import numpy as np

from core.arrays import Floats
from core.live.alerts import RATE_MISMATCH
from core.live.items import Dropout, Samples, Trouble

RATE_TOLERANCE = 0.05
_SHORTEST_GAP = 0.03  # seconds
_OVER_JITTER = 2.5  # times the usual longest wait between chunks
_CONFIRM_SECONDS = 0.5  # a late chunk is caught up with in this time; a lost one never is
_HISTORY_SECONDS = 5.0
_STEP_BACK = 1.0  # seconds; more is a clock that was reset
_LONGEST_GAP = 86_400.0  # seconds; more is a change of clock, as from the computer's to Unix time


class Clock:
    """Samples pass at once, unless their stamps jump: then they wait until it is clear whether any were lost."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._confirm = round(_CONFIRM_SECONDS * rate)
        self._newest, self._offset = -np.inf, 0.0
        self._history = np.zeros(0)  # mended stamps of the samples passed on, with the gaps closed
        self._waiting: tuple[Floats, Floats] | None = None
        self._tolerance = np.inf
        self._unmeasured = 0
        self._mismatch = False

    def push(self, values: Floats, stamps: Floats, last: bool = False) -> Iterator[Samples | Dropout | Trouble]:
        stamps = self._mend(stamps)
        if self._waiting:
            values, stamps = np.concatenate([self._waiting[0], values]), np.concatenate([self._waiting[1], stamps])
            self._waiting = None
        if len(self._history) < self._rate and len(stamps):
            self._tolerance = self._jitter_tolerance(
                np.append(self._history, stamps[: round(_HISTORY_SECONDS * self._rate)])
            )
        checked = 0
        while len(stamps):
            steps = np.diff(stamps, prepend=self._history[-1] if len(self._history) else stamps[0])
            jumps = np.flatnonzero(steps[checked:] > self._tolerance) + checked
            stop = int(jumps[0]) if len(jumps) else len(stamps)
            if stop:
                yield from self._pass(values[:stop], stamps[:stop])
                values, stamps, checked = values[stop:], stamps[stop:], 0
                continue
            lost = self._lost_seconds(stamps[: self._confirm])
            if lost and len(stamps) < self._confirm and not last:
                self._waiting = values, stamps
                return
            if lost:
                yield Dropout(lost, "samples lost") if lost < _LONGEST_GAP else Dropout(0, "the clock jumped")
                self._history = self._history + lost
            checked = 1

    @property
    def n_waiting(self) -> float:
        """Samples held back, and those that seem to be lost before them."""
        if not self._waiting:
            return 0
        lost = self._lost_seconds(self._waiting[1])
        return len(self._waiting[1]) + (lost * self._rate if lost < _LONGEST_GAP else 0)

    def flush(self) -> Iterator[Samples | Dropout | Trouble]:
        if self._waiting:
            yield from self.push(self._waiting[0][:0], np.zeros(0), last=True)

    def _mend(self, stamps: Floats) -> Floats:
        """Stamps that never fall. After a small step back they stand still; after a reset they go on from before."""
        stamps = stamps + self._offset
        if not (sound := np.isfinite(stamps)).all():
            fallback = self._newest if np.isfinite(self._newest) else stamps[sound][0] if sound.any() else 0
            stamps = np.append(fallback, stamps)[
                np.maximum.accumulate(np.where(sound, np.arange(1, len(sound) + 1), 0))
            ]
        while len(stamps):
            highest = np.maximum(np.maximum.accumulate(stamps), self._newest)
            resets = np.flatnonzero(highest - stamps > _STEP_BACK)
            if not len(resets):
                self._newest = highest[-1]
                return np.asarray(highest)
            shift = highest[resets[0]] - stamps[resets[0]]
            stamps[resets[0]] = highest[resets[0]]
            stamps[resets[0] + 1 :] += shift
            self._offset += shift
        return stamps

    def _jitter_tolerance(self, stamps: Floats) -> float:
        """The longest two steps may be dropouts themselves, so the third longest tells how chunks are spaced."""
        steps = np.sort(np.diff(stamps))
        usual = float(steps[-3]) if len(steps) >= 3 else 0
        return max(_SHORTEST_GAP + 1 / self._rate, min(_OVER_JITTER * usual, 1.5))

    def _lost_seconds(self, after: Floats) -> float:
        before = self._history[-self._confirm :]
        earlier = before - np.arange(-len(before), 0) / self._rate
        later = after - np.arange(len(after)) / self._rate
        if later.min() - np.median(earlier) < self._tolerance / 2:
            return 0
        return float(np.median(later) - np.median(earlier))

    def _pass(self, values: Floats, stamps: Floats) -> Iterator[Samples | Trouble]:
        yield Samples(values)
        size = round(_HISTORY_SECONDS * self._rate)
        self._history = np.concatenate([self._history, stamps])[-size:]
        self._unmeasured += len(stamps)
        if self._unmeasured < self._rate or len(self._history) < size:
            return
        self._unmeasured, self._tolerance = 0, self._jitter_tolerance(self._history)
        half = size // 2
        if (span := float(np.median(self._history[-half:] - self._history[:half]))) <= 0:
            return  # stamps that stand still tell nothing
        measured = (size - half) / span
        # A chunk's worth of jitter is not a wrong rate.
        allowed = RATE_TOLERANCE * (0.5 if self._mismatch else 1) + self._tolerance / _OVER_JITTER / _HISTORY_SECONDS
        if (mismatch := abs(measured / self._rate - 1) > allowed) != self._mismatch:
            self._mismatch = mismatch
            message = (
                f"The signal comes at {measured:.0f} samples a second and not {self._rate:g}, so estimates are "
                f"unreliable. Check the link; if {measured:.0f} is the true rate, add --rate {measured:.0f}."
            )
            yield Trouble(RATE_MISMATCH, message if mismatch else "")
