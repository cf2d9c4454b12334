"""The course of a session over time, and the lanes in which it is drawn."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats, Ints
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.alerts import AlertLog
from core.live.events import Estimate, Event, Gap, Marker, Standby
from core.signal.sign_table import HEART_RATE, SIGNS
from core.status.wording import standby_marker

N_NUMBERS = 7
# Along the last axis of `History.values`. LEAST and MOST are the extremes of the values that a point stands for.
VALUE, LOWER, UPPER, LOW_LIMIT, HIGH_LIMIT, LEAST, MOST = range(N_NUMBERS)
REST = LOWER  # where a sign, which has no band, keeps its value at rest
SERIES = *DIMENSIONS, *SIGNS  # along the middle axis
_UNKNOWN = (np.nan,) * N_NUMBERS * len(SERIES)
_SPARE_ROWS = 1024  # added whenever the table is full
_WIDEST_JOIN = 2  # times the usual spacing; points that are farther apart are not joined by a line
_LONGEST_JOIN_SECONDS = 4.0  # but any that are closer than this are
FOLDED_SECONDS = 5.0  # for which one point stands, once it is old
PEAKS_SECONDS = 2.0  # from this much time a point, a mean hides peaks, and they are drawn around it

MEASURED = "Measured signs are not emotions."
# In this order, signs take the lanes that dimensions leave free.
_STAND_INS = "heart_rate", "alpha", "alpha_asymmetry", "blink_rate", "muscle", "theta", "beta"
_ROUND_SIZES = np.outer(10.0 ** np.arange(-2, 8), [1, 2, 5]).ravel()
_LEAST_RATIO = 1.5  # that a lane reaches on each side of its middle, so that noise does not fill it


@dataclass
class Spell:
    """An unbroken stretch of one activity."""

    activity: str
    start: float
    end: float


class History:
    """The course of a session: its estimates over time and its markers, to be drawn with the episodes of a `log`.

    Estimates and markers that are older than `span` seconds are dropped when room is needed. Estimates that are older
    than `detail` seconds are then folded into a point for every FOLDED_SECONDS, so that hours take little memory.
    """

    def __init__(self, span: float = np.inf, log: AlertLog | None = None, detail: float = np.inf) -> None:
        self.log = log or AlertLog()
        self.markers: list[Marker] = []
        self.spells: list[Spell] = []
        self._span = span
        self._detail = detail
        self._folded_until = -np.inf
        # A row is a time, and then the numbers of each series. The first `_n_rows` are in use.
        self._rows = np.zeros((_SPARE_ROWS, 1 + len(_UNKNOWN)))
        self._n_rows = 0
        # What a replay had reached before it went back.
        self._later_rows = self._rows[:0].copy()
        self._later_markers: list[Marker] = []

    @property
    def times(self) -> Floats:
        """The time of each estimate and of each gap's start, as (n_times,) seconds."""
        return self._rows[: self._n_rows, 0]

    @property
    def values(self) -> Floats:
        """The SERIES at `times`, as (n_times, n_series, N_NUMBERS): from VALUE to MOST, or NaN where unknown."""
        return self._rows[: self._n_rows, 1:].reshape(self._n_rows, len(SERIES), N_NUMBERS)

    def add(self, events: Iterable[Event]) -> None:
        """Record the estimates, gaps, markers and standbys among these events."""
        for event in events:
            if isinstance(event, Estimate):
                self._break_if_late(event.time)
                self._add_to_spells(event)
                self._append_row(event.time, _numbers(event))
            elif isinstance(event, Gap) and not event.bridged:
                self._append_row(event.time, _UNKNOWN)
            elif isinstance(event, Marker):
                self.markers.append(event)
            elif isinstance(event, Standby):
                self.markers.append(standby_marker(event))

    def make_table(self, times: Floats, hop: float, gaps: Sequence[Gap]) -> Ints:
        """Make rows of NaN for all of a stored session's estimates at once. Returns which row each has in `values`."""
        is_late = np.diff(times) > max(_LONGEST_JOIN_SECONDS, _WIDEST_JOIN * hop)
        every_time = np.concatenate([times, times[:-1][is_late], [gap.time for gap in gaps if not gap.bridged]])
        order = np.argsort(every_time, kind="stable")
        self._n_rows = len(order)
        self._rows = np.full((self._n_rows, 1 + len(_UNKNOWN)), np.nan)
        self._rows[:, 0] = every_time[order]
        return np.argsort(order)[: len(times)]

    def fold(self, until: float, seconds: float = FOLDED_SECONDS) -> None:
        """Replace the estimates before a time by a point for every so many seconds."""
        until -= until % seconds
        first, last = np.searchsorted(self.times, [self._folded_until, until])
        if first < last:
            times, values = _summary(self.times[first:last], self.values[first:last], seconds)
            folded = np.column_stack([times, values.reshape(len(times), -1)])
            self._rows = np.concatenate([self._rows[:first], folded, self._rows[last : self._n_rows]])
            self._n_rows = len(self._rows)
            self._folded_until = until

    def withhold_since(self, time: float) -> None:
        """Take back the readings from a time on, which have turned out to be in doubt."""
        self._rows[self._rows[:, 0] >= time, 1 : 1 + N_NUMBERS * len(DIMENSIONS)] = np.nan

    def seek(self, now: float, target: float) -> None:
        """Follow a replay from `now` to another time. What was seen before that stays, and what lies after it waits."""
        now = max([now, *self.times[-1:].tolist()])
        self._append_row(now, _UNKNOWN)
        rows = np.concatenate([self._rows[: self._n_rows], self._later_rows[self._later_rows[:, 0] > now]])
        markers = self.markers + [marker for marker in self._later_markers if marker.time > now]

        is_past = rows[:, 0] <= target
        self._rows = rows[is_past]
        self._n_rows = len(self._rows)
        self._later_rows = rows[~is_past]
        self.markers = [marker for marker in markers if marker.time < target]
        self._later_markers = [marker for marker in markers if marker.time >= target]
        self.spells = [replace(each, end=min(each.end, target)) for each in self.spells if each.start < target]
        self._append_row(target, _UNKNOWN)

    def between(self, start: float, stop: float, most: int, names: Sequence[str] = SERIES) -> tuple[Floats, Floats]:
        """The `times` and the named series' `values` with which to draw a span of time, in about `most` points.

        One more point is taken on each side, so that a line reaches the edges.
        """
        first, last = np.searchsorted(self.times, [start, stop])
        rows = slice(max(0, first - 1), last + 1)
        times = self.times[rows]
        values = self.values[rows, [SERIES.index(name) for name in names]]
        if len(times) <= most:
            return times, values
        return _summary(times, values, bin_seconds=(stop - start) / most)

    def _add_to_spells(self, estimate: Estimate) -> None:
        if estimate.activity is None:
            return
        last = self.spells[-1] if self.spells else None
        if last and last.activity == estimate.activity and last.end == self._rows[self._n_rows - 1, 0]:
            last.end = estimate.time
        else:
            self.spells.append(Spell(estimate.activity, estimate.time, estimate.time))

    def _break_if_late(self, time: float) -> None:
        """Keep a line from being drawn across a time without estimates, such as a baseline."""
        if self._n_rows >= 2:
            before, last = self._rows[self._n_rows - 2 : self._n_rows, 0].tolist()
            if last > before and time - last > max(_LONGEST_JOIN_SECONDS, _WIDEST_JOIN * (last - before)):
                self._append_row(last, _UNKNOWN)

    def _append_row(self, time: float, numbers: Iterable[float]) -> None:
        if self._n_rows == len(self._rows):
            self._make_room(time)
        self._rows[self._n_rows] = time, *numbers
        self._n_rows += 1

    def _make_room(self, now: float) -> None:
        """Fold or drop what is old, and add spare rows."""
        if now > self._detail:
            self.fold(now - self._detail)
        oldest = now - self._span
        kept = self._rows[np.searchsorted(self.times, oldest) :]
        self._rows = np.concatenate([kept, np.zeros((_SPARE_ROWS, kept.shape[1]))])
        self._n_rows = len(kept)
        self.markers = [marker for marker in self.markers if marker.time >= oldest]
        self.spells = [spell for spell in self.spells if spell.end >= oldest]


def latest_rest(sign: Floats) -> float:
    """The last value at rest among one sign's (n_times, N_NUMBERS) `History.values`, or NaN if no rest was taken."""
    rests = sign[~np.isnan(sign[:, REST]), REST]
    return float(rests[-1]) if len(rests) else np.nan


def _numbers(estimate: Estimate) -> list[float]:
    """The N_NUMBERS of each series in turn. A sign has its rest in place of a dimension's band."""
    numbers: list[float] = []
    signs = estimate.signs or {}
    for name in SERIES:
        if reading := estimate.readings.get(name):
            value, lower, upper = reading.value, reading.lower, reading.upper
        else:
            value, lower, upper = signs.get(name, np.nan), estimate.signs_at_rest.get(name, np.nan), np.nan
        limits = estimate.limits.get(name, {})
        numbers += value, lower, upper, limits.get("low", np.nan), limits.get("high", np.nan), value, value
    return numbers


def _summary(times: Floats, values: Floats, bin_seconds: float) -> tuple[Floats, Floats]:
    """Replace the points in each bin of time with their mean and extremes. A mean is unknown if half its parts are."""
    bins = (times // bin_seconds).astype(int)  # fixed in time, so that a scrolling line holds still
    starts = np.flatnonzero(np.diff(bins, prepend=bins[0] - 1))  # (n_bins,): the first point of each bin that has any
    sizes = np.diff(starts, append=len(times))

    is_known = ~np.isnan(values)
    n_known = np.add.reduceat(is_known, starts, dtype=np.int32)  # (n_bins, n_series, N_NUMBERS)
    summary = np.add.reduceat(np.where(is_known, values, 0), starts) / np.maximum(n_known, 1)
    summary[2 * n_known <= sizes[:, None, None]] = np.nan
    summary[:, :, LEAST] = np.fmin.reduceat(values[:, :, LEAST], starts)
    summary[:, :, MOST] = np.fmax.reduceat(values[:, :, MOST], starts)
    mean_times = np.add.reduceat(times, starts) / sizes

    # Where a gap goes on over empty bins, a point of NaN still breaks the line.
    follows_gap = ~is_known[starts[1:] - 1, :, VALUE].any(axis=1)
    breaks = np.flatnonzero(follows_gap & (np.diff(bins[starts]) > _WIDEST_JOIN)) + 1
    return np.insert(mean_times, breaks, mean_times[breaks - 1]), np.insert(summary, breaks, np.nan, axis=0)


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
    """The extremes of one series of `History.values` where they pass its LOW_LIMIT or HIGH_LIMIT, and else NaN."""
    if column == HIGH_LIMIT:
        return np.where(lane[:, MOST] > lane[:, column], lane[:, MOST], np.nan)
    return np.where(lane[:, LEAST] < lane[:, column], lane[:, LEAST], np.nan)


@dataclass(frozen=True)
class SignScale:
    """The round values between which a sign's lane runs. Sizes are drawn by their logarithm."""

    low: float
    high: float
    is_logarithmic: bool

    @classmethod
    def around(cls, name: str, lane: Floats) -> "SignScale":
        """Choose a scale for one sign's `History.values`, which holds nearly all of them, its rest and its limits.

        It holds every peak of the heart rate, since those are real and matter.
        """
        step = SIGNS[name].step
        values = lane[:, [LEAST, MOST]]
        known = values[np.isfinite(values)]
        marks = [*np.percentile(known, [0, 100] if name == HEART_RATE else [2, 98])] if len(known) else []
        lines = latest_rest(lane), *lane[-1:, LOW_LIMIT], *lane[-1:, HIGH_LIMIT]
        marks = [mark for mark in (*marks, *lines) if math.isfinite(mark)] or [1.0]
        if step:
            low = step * math.floor(min(marks) / step)
            return cls(low, max(low + 2 * step, step * (math.floor(max(marks) / step) + 1)), False)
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
