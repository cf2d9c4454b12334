"""The signal for drawing: as it came, and as cleaned."""

import numpy as np

from core.arrays import Floats, Ints
from core.live.events import Trace
from core.signal.cleaning import Cleaner
from core.signal.filters import DRIFT_ONLY, RATE, BandPass
from core.signal.quality import is_bad


class Tracer:
    """Turns each chunk that a windower has analysed into a Trace."""

    def __init__(self, cleaner: Cleaner) -> None:
        self._cleaner = cleaner
        self._without_drift: BandPass | None = None
        self._end = 0  # the number of the sample after the last chunk

    def trace(self, end: float, unfiltered: Floats, filtered: Floats, states: Ints) -> Trace:
        """Make the trace of a chunk that ends at `end` seconds, given its channels' states in the latest window."""
        first = round(end * RATE) - filtered.shape[1]
        if self._without_drift is None or first != self._end:  # after a gap, the offsets may be others
            self._without_drift = BandPass(len(filtered), DRIFT_ONLY)
        self._end = first + filtered.shape[1]
        cleaned = self._cleaner.apply_to_chunk(filtered, states)
        raw = self._without_drift.push(unfiltered).astype(np.float32)
        interpolated = np.broadcast_to(is_bad(states)[:, None], cleaned.shape)
        return Trace(first / RATE, cleaned, raw, interpolated)
