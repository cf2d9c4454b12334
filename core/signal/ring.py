"""A preallocated buffer between a writer that must not wait and a reader that may."""

import numpy as np
from numpy.typing import DTypeLike

from core.arrays import Floats


class RingBuffer:
    """First in, first out over rows. When it is full, the oldest unread rows are overrun and counted."""

    def __init__(self, capacity: int, width: int, dtype: DTypeLike = np.float32) -> None:
        self._rows = np.zeros((capacity, width), dtype)
        self._written = 0
        self._read = 0
        self.overrun = 0

    def __len__(self) -> int:
        return self._written - self._read

    def write(self, rows: Floats) -> None:
        capacity = len(self._rows)
        self._written += len(rows)
        kept = rows[-capacity:]
        start = (self._written - len(kept)) % capacity
        head = min(len(kept), capacity - start)
        self._rows[start : start + head] = kept[:head]
        self._rows[: len(kept) - head] = kept[head:]
        if (lost := len(self) - capacity) > 0:
            self.overrun += lost
            self._read += lost

    def read(self) -> Floats:
        """A copy of all unread rows, oldest first."""
        capacity = len(self._rows)
        start, count = self._read % capacity, len(self)
        self._read = self._written
        if start + count <= capacity:
            return self._rows[start : start + count].copy()
        return np.concatenate([self._rows[start:], self._rows[: start + count - capacity]])
