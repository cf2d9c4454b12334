"""What to expect of a rule on emotion, looked up in what such rules did on real EEG.

`outlook_table.py` has the measurements, for a few shapes of rule. A shape between them gets figures in between, and one
beyond them gets those of the nearest.
"""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from core.arrays import Floats
from core.live.outlook_table import TABLE

# How a session stands to the calibration: the cap has stayed on, it has a baseline, or neither.
Sitting: TypeAlias = Literal["as-calibrated", "after-baseline", "another-day"]
LimitKind: TypeAlias = Literal["default", "fixed"]

EPISODE_BEYOND_PERSIST = 40.0  # seconds; an episode is a typical state that lasts so much longer than `persist`
NOISE_EDGES = 0.42, 0.6, 0.85  # between the classes of people, by the noise of their lanes over their reach
MEASURED_SECONDS = 5, 20, 40, 60
MEASURED_SIZES: dict[LimitKind, tuple[float, ...]] = {"default": (0.6, 1, 1.4), "fixed": (0, 0.7, 1.1)}
_FALSE = slice(0, 3)  # of a row's figures, which go on with three for each class


class RuleShape(NamedTuple):
    """All that an outlook knows of a rule."""

    n_dimensions: int
    persist: float
    kind: LimitKind
    size: float  # of default limits, their caution; of fixed ones, their distance from the middle over the reach


@dataclass(frozen=True)
class Outlook:
    """How well a rule should work for this person. Sessions and beds of earlier versions have no ranges."""

    detection: float  # the share of episodes that raise its alert, on the cautious side
    false_per_hour: float  # never under one in all the hours that were measured
    detection_range: tuple[float, float] | None = None  # of the middle half of such people
    false_range: tuple[float, float] | None = None  # the 95 % interval that the measured hours allow


def look_up(shape: RuleShape, sitting: Sitting, noise: float) -> Outlook:
    """The outlook of a rule, for a person whose dimensions have this mean noise, as a share of their reach."""
    figures = _figures(shape, sitting).round(3)
    fewest, false_per_hour, most = figures[_FALSE].tolist()
    by_class = figures[_FALSE.stop :].reshape(-1, 3) / 100
    least, detection, greatest = by_class[bisect_right(NOISE_EDGES, noise)].round(3).tolist()
    return Outlook(detection, false_per_hour, (least, greatest), (fewest, most))


def caution_for(false_per_hour: float | None, n_dimensions: int, persist: float, sitting: Sitting) -> float:
    """The factor on a rule's default limits with which it gave so many false alerts, or the nearest that was tried."""
    if false_per_hour is None:
        return 1.0
    cautions = MEASURED_SIZES["default"][::-1]
    shapes = [RuleShape(n_dimensions, persist, "default", caution) for caution in cautions]
    rates = np.maximum.accumulate([look_up(shape, sitting, 0).false_per_hour for shape in shapes])
    if false_per_hour < rates[0]:
        return cautions[0]
    return float(np.interp(false_per_hour, rates, cautions))


def _figures(shape: RuleShape, sitting: Sitting) -> Floats:
    """A row of the table's figures, interpolated in the limit's size and then in the persistence."""
    n_dimensions = min(shape.n_dimensions, 2)
    by_seconds = []
    for seconds in MEASURED_SECONDS:
        key = sitting, n_dimensions, seconds, shape.kind
        rows = {size: TABLE[*key, size] for size in MEASURED_SIZES[shape.kind] if (*key, size) in TABLE}
        by_seconds.append(_between(shape.size, tuple(rows), np.array(list(rows.values()))))
    return _between(shape.persist, MEASURED_SECONDS, np.array(by_seconds))


def _between(place: float, places: tuple[float, ...], rows: Floats) -> Floats:
    return np.array([np.interp(place, places, column) for column in rows.T])
