"""A preallocated buffer between a writer that must not wait and a reader that may."""

import numpy as np
from numpy.typing import DTypeLike

from core.arrays import Floats


class RingBuffer:
    """A first-in, first-out queue of rows, whose length is the number not yet read.

    When it is full, the oldest unread rows are overwritten, and counted in `overrun`.
    """

    def __init__(self, capacity: int, width: int, dtype: DTypeLike = np.float32) -> None:
        self._rows = np.zeros((capacity, width), dtype)
        # Both count rows since the start; a row's place is its count modulo the capacity.
        self._written = 0
        self._read = 0
        self.overrun = 0

    def __len__(self) -> int:
        return self._written - self._read

    def write(self, rows: Floats) -> None:
        """Append (n_rows, width). Of more rows than the buffer holds, the newest are kept."""
        capacity = len(self._rows)
        self._written += len(rows)
        kept = rows[-capacity:]
        start = (self._written - len(kept)) % capacity
        before_wrap = min(len(kept), capacity - start)
        self._rows[start : start + before_wrap] = kept[:before_wrap]
        self._rows[: len(kept) - before_wrap] = kept[before_wrap:]
        lost = len(self) - capacity
        if lost > 0:
            self.overrun += lost
            self._read += lost

    def read(self) -> Floats:
        """Take all unread rows, oldest first, as a copy."""
        capacity = len(self._rows)
        start = self._read % capacity
        stop = start + len(self)
        self._read = self._written
        if stop <= capacity:
            return self._rows[start:stop].copy()
        return np.concatenate([self._rows[start:], self._rows[: stop - capacity]])
