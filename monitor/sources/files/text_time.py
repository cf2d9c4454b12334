"""The time column of a text file, and the sampling rate that it implies."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from core.arrays import Floats
from monitor.sources.intake.layout import RATE_LIMITS
from monitor.storage.text import number

_USUAL_RATES = np.array(
    [
        100,
        125,
        128,
        160,
        200,
        220,
        240,
        250,
        256,
        300,
        400,
        500,
        512,
        600,
        1000,
        1024,
        1200,
        2000,
        2048,
        4000,
        4096,
        5000,
    ]
)
_SNAP = 0.012  # a measured rate this near a usual one is that one: 250 and 256 are 2.4 % apart
_EPOCH = 1e8, 5e9  # seconds of Unix time, from 1973 to 2128
_SCALES = 1.0, 1e-3, 1e-6, 1e-9
_NAMED = {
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


@dataclass(frozen=True)
class TimeColumn:
    column: int
    scale: float  # to seconds
    is_number: bool
    rate: float


def read_time(cell: str) -> float:
    """A number, an ISO date and time, or a time of day. NaN for anything else."""
    if (value := number(cell)) is not None:
        return value
    if clock := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+[.,]?\d*)", cell):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return math.nan
    return moment.timestamp() if moment.tzinfo else (moment - datetime(1970, 1, 1)).total_seconds()


def measured_rate(stamps: Floats) -> float:
    """From spans of many samples, whose median neither jitter nor a few gaps can move."""
    lag = max(1, len(stamps) // 8)
    span = float(np.median(stamps[lag:] - stamps[:-lag]))
    if span <= 0:
        return 0
    nearest = float(_USUAL_RATES[abs(np.log(_USUAL_RATES * span / lag)).argmin()])
    return nearest if abs(lag / span / nearest - 1) < _SNAP else float(f"{lag / span:.5g}")


def _scale(heading: str, values: Floats, is_number: bool) -> float | None:
    words = re.findall(r"[^\W\d_]+", heading.lower())
    if not is_number or (words and words[-1] in _NAMED):
        return _NAMED[words[-1]] if is_number else 1.0
    epochs = [scale for scale in _SCALES if _EPOCH[0] < values[0] * scale < _EPOCH[1]]
    fitting = [scale for scale in _SCALES if RATE_LIMITS[0] <= measured_rate(values * scale) <= RATE_LIMITS[1]]
    if epochs:
        return epochs[0]
    steps = np.diff(values)
    if (steps == np.round(steps)).all() and (np.median(steps) == 1 or not heading):
        return None  # it may count samples, milliseconds or seconds
    return fitting[0] if fitting else 1.0


def find_time(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> TimeColumn | None:
    """The first column that is called time, or has no name, and rises steadily."""
    for column, heading in enumerate(headings):
        if len(rows) < 3 or (heading and not _HEADING.search(heading)):
            continue
        ends = [read_time(row[column]) for row in (rows[0], rows[len(rows) // 2], rows[-1])]
        if not heading and not ends[0] < ends[1] < ends[2]:
            continue
        values = np.array([read_time(row[column]) for row in rows])
        values = values[np.isfinite(values)]
        if len(values) < max(3, len(rows) / 2) or np.mean(np.diff(values) >= 0) < (0.8 if heading else 0.98):
            continue
        is_number = number(rows[0][column]) is not None
        if (scale := _scale(heading, values, is_number)) and (rate := measured_rate(values * scale)):
            return TimeColumn(column, scale, is_number, rate)
    return None
