"""The time column of a text file, and the sampling rate that it implies."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from core.arrays import Floats
from monitor.sources.intake.clock import rate_of
from monitor.sources.intake.layout import RATE_LIMITS
from monitor.storage.text import number

_USUAL_RATES = np.array([
    100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600,
    1000, 1024, 1200, 2000, 2048, 4000, 4096, 5000,
])  # fmt: skip
_SNAP = 0.012  # a measured rate this near a usual one is that one: 250 and 256 are 2.4 % apart
_UNIX_TIMES = 1e8, 5e9  # seconds, from 1973 to 2128
_SCALES = 1.0, 1e-3, 1e-6, 1e-9  # seconds in each unit that a time column may have without naming it
_SECONDS_IN = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "milliseconds": 1e-3,
    "us": 1e-6,
    "\u00b5s": 1e-6,
    "ns": 1e-9,
}
_HEADING = re.compile(r"time|^(t|s|sec|secs|seconds|ms|zeit|temps|tiempo)\b", re.IGNORECASE)
_FEWEST_TIMES = 3
# The share of a time column's steps that must not fall. More is asked of a column that has no name to vouch for it.
_RISING_IF_NAMED = 0.8
_RISING_IF_UNNAMED = 0.98


@dataclass(frozen=True)
class TimeColumn:
    """The column of a text file that holds each sample's time."""

    column: int
    scale: float  # its factor to seconds
    is_number: bool  # as against a date or a time of day
    rate: float  # Hz, as its times imply


def find_time(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> TimeColumn | None:
    """Find the time column: the first that is called time, or has no name, and rises steadily."""
    if len(rows) < _FEWEST_TIMES:
        return None
    for column, heading in enumerate(headings):
        if heading and not _HEADING.search(heading):
            continue
        cells = [row[column] for row in rows]
        times = _rising_times(cells, is_named=bool(heading))
        if times is None:
            continue
        is_number = number(cells[0]) is not None
        scale = _scale(heading, times) if is_number else 1.0
        if scale is None:
            continue
        if rate := measured_rate(times * scale):
            return TimeColumn(column, scale, is_number, rate)
    return None


def read_time(cell: str) -> float:
    """Read a cell as a time: a number as it is, an ISO date and time or a time of day in seconds, or else NaN."""
    if (value := number(cell)) is not None:
        return value
    if clock := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+[.,]?\d*)", cell):
        hours, minutes, seconds = clock.groups()
        return 3600 * int(hours or 0) + 60 * int(minutes) + float(seconds.replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return math.nan
    return moment.timestamp() if moment.tzinfo else (moment - datetime(1970, 1, 1)).total_seconds()


def measured_rate(stamps: Floats) -> float:
    """The sampling rate that stamps in seconds imply, moved to a usual rate if one is near. 0 if they do not rise.

    It comes from spans of many samples, whose median neither jitter nor a few gaps can move.
    """
    rate = rate_of(stamps, lag=max(1, len(stamps) // 8))
    if not 0 < rate < math.inf:
        return 0
    log_distances = abs(np.log(_USUAL_RATES / rate))
    nearest = float(_USUAL_RATES[log_distances.argmin()])
    if abs(rate / nearest - 1) < _SNAP:
        return nearest
    return float(f"{rate:.5g}")


def _rising_times(cells: Sequence[str], is_named: bool) -> Floats | None:
    """The times in a column's cells, if enough of them are times and they rise steadily."""
    if not is_named:  # three cells rule out most columns of EEG without reading them all
        middle = cells[len(cells) // 2]
        if not read_time(cells[0]) < read_time(middle) < read_time(cells[-1]):
            return None
    times = np.array([read_time(cell) for cell in cells])
    times = times[np.isfinite(times)]
    if len(times) < max(_FEWEST_TIMES, len(cells) / 2):
        return None
    share_needed = _RISING_IF_NAMED if is_named else _RISING_IF_UNNAMED
    return None if np.mean(np.diff(times) >= 0) < share_needed else times


def _scale(heading: str, times: Floats) -> float | None:
    """The factor to seconds of a column of numbers, or None if it cannot be told.

    The unit is the one that ends the heading, or else one that gives Unix time, or else one that gives a rate of EEG.
    """
    words = re.findall(r"[^\W\d_]+", heading.lower())
    if words and words[-1] in _SECONDS_IN:
        return _SECONDS_IN[words[-1]]
    for scale in _SCALES:
        if _UNIX_TIMES[0] < times[0] * scale < _UNIX_TIMES[1]:
            return scale
    steps = np.diff(times)
    has_whole_steps = (steps == np.round(steps)).all()
    if has_whole_steps and (np.median(steps) == 1 or not heading):
        return None  # it may count samples, milliseconds or seconds
    for scale in _SCALES:
        if RATE_LIMITS[0] <= measured_rate(times * scale) <= RATE_LIMITS[1]:
            return scale
    return 1.0
