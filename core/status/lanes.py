"""Which lanes a view of a session shows, and the words and scales of those that show signs."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.signal.sign_table import HEART_RATE, SIGNS
from core.status.history import HIGH_LIMIT, VALUE

MEASURED = "Measured signs are not emotions."
# In this order, signs take the lanes that dimensions leave free.
_STAND_INS = "heart_rate", "alpha", "alpha_asymmetry", "blink_rate", "muscle", "theta", "beta"
_ROUND_SIZES = np.outer(10.0 ** np.arange(-2, 8), [1, 2, 5]).ravel()
_LEAST_RATIO = 1.5  # that a lane reaches on each side of its middle, so that noise does not fill it


def choose_lanes(
    verdicts: Mapping[str, Verdict], measurable: Collection[str], withheld: Collection[str] = ()
) -> list[str]:
    """Name up to four lanes: the validated dimensions, and then signs. Without signs, the rated dimensions.

    A dimension that is `withheld` has nothing to show, and gets no lane.
    """
    if not measurable:
        return [name for name in verdicts or DIMENSIONS if name not in withheld]
    validated = [name for name, verdict in verdicts.items() if verdict.validated and name not in withheld]
    return [*validated, *(name for name in _STAND_INS if name in measurable)][: len(DIMENSIONS)]


def left_out(lanes: Collection[str], verdicts: Mapping[str, Verdict], withheld: Collection[str] = ()) -> str:
    """Say which dimensions have no lane, and why. Empty if all have one."""
    if not verdicts and not set(lanes) & set(DIMENSIONS):
        return "No profile, so no emotion is estimated."
    absent = [name for name in DIMENSIONS if name not in lanes]
    validated = [name for name in absent if name in verdicts and verdicts[name].validated]
    groups = {
        "Not validated": [name for name in absent if name in verdicts and not verdicts[name].validated],
        "Not rated": [name for name in absent if name not in verdicts],
        "Never known in this session": [name for name in validated if name in withheld],
        "Watched, but not drawn": [name for name in validated if name not in withheld],
    }
    return " ".join(f"{why}: {', '.join(names)}." for why, names in groups.items() if names)


def lane_title(name: str) -> str:
    """What a dimension or a sign is called on the screen."""
    return SIGNS[name].title if name in SIGNS else name.capitalize()


def sign_text(name: str, value: float | None) -> str:
    """Write a sign's value with the digits that it deserves, or a dash if it is not known."""
    if value is None or math.isnan(value):
        return "\u2013"
    step = SIGNS[name].step
    if not step:
        return f"{value:.1f}" if value < 10 else f"{value:.0f}"
    decimals = 2 if step < 0.5 else int(step < 1)
    return f"{value:z.{decimals}f}"


def against_rest(name: str, value: float | None, rest: float | None) -> str:
    """Compare a sign with its value at rest: a size as in `+35%`, any other as in `-0.4`. Empty if that cannot be."""
    if value is None or rest is None:
        return ""
    if not SIGNS[name].step or name == HEART_RATE:
        return f"{value / rest - 1:+z.0%}" if rest > 0 else ""
    difference = sign_text(name, value - rest)
    return difference if difference.startswith("-") else f"+{difference}"


def beyond_limit(lane: Floats, column: int) -> Floats:
    """The values of one series of `History.values` where they pass its LOW_LIMIT or HIGH_LIMIT, and NaN elsewhere."""
    values = lane[:, VALUE]
    is_beyond = values > lane[:, column] if column == HIGH_LIMIT else values < lane[:, column]
    return np.where(is_beyond, values, np.nan)


@dataclass(frozen=True)
class SignScale:
    """The round values between which a sign's lane runs. Sizes are drawn by their logarithm."""

    low: float
    high: float
    is_logarithmic: bool

    @classmethod
    def around(cls, name: str, values: Floats, *lines: float) -> "SignScale":
        """Choose a scale that holds nearly all the values, and `lines` such as the rest. Any of them may be NaN."""
        step = SIGNS[name].step
        known = values[np.isfinite(values)]
        marks = [*np.percentile(known, [2, 98])] if len(known) else []
        marks = [mark for mark in (*marks, *lines) if math.isfinite(mark)] or [1.0]
        if step:
            low = step * math.floor(min(marks) / step)
            return cls(low, max(low + 2 * step, step * math.ceil(max(marks) / step)), False)
        middle = math.sqrt(min(marks) * max(marks))
        wanted = min(*marks, middle / _LEAST_RATIO), max(*marks, middle * _LEAST_RATIO)
        first, last = np.searchsorted(_ROUND_SIZES, wanted).clip(1, len(_ROUND_SIZES) - 1)
        return cls(float(_ROUND_SIZES[first - 1]), float(_ROUND_SIZES[last]), True)

    def shares(self, values: Floats) -> Floats:
        """Where values lie, from 0 at `low` to 1 at `high`. Those beyond are put on the edge."""
        inside = np.clip(values, self.low, self.high)
        if self.is_logarithmic:
            return np.asarray(np.log(inside / self.low) / math.log(self.high / self.low))
        return np.asarray((inside - self.low) / (self.high - self.low))
