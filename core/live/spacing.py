"""Thinning live windows, which come a hop apart, to a wider spacing, such as that of calibration."""

import math

_SLACK = 1e-6  # seconds, for the rounding of window times


class Spacing:
    """Chooses windows that end at least `seconds` apart, from the time `first` on."""

    def __init__(self, seconds: float, first: float = -math.inf) -> None:
        self.seconds = seconds
        self._next_time = first

    def takes(self, time: float) -> bool:
        """Whether the window that ends at this time is due. If it is, the next is counted from it."""
        is_due = time >= self._next_time - _SLACK
        if is_due:
            self._next_time = time + self.seconds
        return is_due
