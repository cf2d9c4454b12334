"""Measuring a sampling rate from time stamps that jitter, have gaps, or come in bursts."""

import numpy as np

from core.arrays import Floats

_BURST_STEP = 0.3  # of the sampling period; stamps that usually lie closer tell when samples arrived, not were taken
_BETWEEN_BURSTS = 3.0  # sampling periods
_FEWEST_BURSTS = 3


def rate_of(stamps: Floats, lag: int) -> float:
    """The samples a second, from the median span of `lag` samples. 0 if the stamps do not rise.

    Where samples are stamped as each burst of them arrives, such a span is off by up to a burst. Only the last sample
    of a burst then has a true stamp, so the rate comes from those.
    """
    span = float(np.median(stamps[lag:] - stamps[:-lag]))
    steps = np.diff(stamps)
    period = (span if span > 0 else stamps[-1] - stamps[0]) / (lag if span > 0 else len(steps))
    ends = np.flatnonzero(steps > _BETWEEN_BURSTS * period)
    if period > 0 and len(ends) >= _FEWEST_BURSTS and np.median(steps) < _BURST_STEP * period:
        apart = max(1, len(ends) // 3)
        seconds = stamps[ends[apart:]] - stamps[ends[:-apart]]
        if seconds.min() > 0 and steps[ends].sum() > (stamps[-1] - stamps[0]) / 2:
            return float(np.median((ends[apart:] - ends[:-apart]) / seconds))
    return lag / span if span > 0 else 0
