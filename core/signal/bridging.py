"""Filling in a short loss of samples, such as a Bluetooth packet or two, so that windows can span it."""

from collections import deque

import numpy as np

from core.arrays import Floats

LONGEST_BRIDGE = 0.125  # seconds
MOST_BRIDGED = 0.2  # share of a window; with more filled in, it is poor
_SHORTEST_PAST = 2  # samples, from which a reflection can be made


class Bridge:
    """Fills the losses in one stretch of samples at `rate` Hz, and remembers where they lie.

    A loss is filled with the signal before it, played backwards and tilted to meet the next sample. A straight line
    would take power out of every band, which a decoder could read as a state.
    """

    def __init__(self, rate: float, memory: float) -> None:
        self.n_owed = 0  # lost samples that wait for the sample after them
        self._n_past = round(LONGEST_BRIDGE * rate) + 1
        self._memory = memory  # seconds for which a loss is remembered
        self._past: Floats | None = None  # (n_channels, at most n_past)
        self._spans: deque[tuple[float, float]] = deque()  # the start and end of each loss, in seconds
        self._rate = rate

    def open(self, time: float, n_lost: int) -> bool:
        """Note that so many samples were lost from `time` on. False if there is nothing to fill them from."""
        if self._past is None or self._past.shape[1] < _SHORTEST_PAST:
            return False
        self.n_owed += n_lost
        self._spans.append((time, time + n_lost / self._rate))
        while self._spans[0][1] < time - self._memory:
            self._spans.popleft()
        return True

    def fill(self, signal: Floats) -> Floats:
        """Take the next (n_channels, n_samples) chunk, and return it after the filling of any loss before it."""
        if not signal.shape[1]:
            return signal
        if self.n_owed and self._past is not None:
            n_past = self._past.shape[1]
            reflection = np.pad(self._past, ((0, 0), (0, self.n_owed + 1)), "reflect")[:, n_past:]
            mismatch = signal[:, :1] - reflection[:, -1:]  # (n_channels, 1), at the first sample after the loss
            tilt = np.arange(1, self.n_owed + 1) / (self.n_owed + 1)
            signal = np.concatenate([reflection[:, :-1] + mismatch * tilt, signal], axis=1)
            self.n_owed = 0
        newest = signal[:, -self._n_past :]
        earlier = newest[:, :0] if self._past is None else self._past
        self._past = np.concatenate([earlier, newest], axis=1)[:, -self._n_past :]
        return signal

    def seconds_in(self, ends: Floats, window: float) -> Floats:
        """How much of each window was filled in. `ends` and the result are (n_windows,) seconds."""
        if not self._spans or self._spans[-1][1] <= ends[0] - window:
            return np.zeros(len(ends))
        starts, stops = np.transpose(self._spans)
        overlaps = np.minimum(stops, ends[:, None]) - np.maximum(starts, ends[:, None] - window)
        return np.asarray(overlaps.clip(0).sum(axis=1))
