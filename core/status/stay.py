"""A person's stay, day by day: when they were monitored, watched and in alert, with their peaks and the marks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.live.events import Marker
from core.signal.sign_table import HEART_RATE, SIGNS
from core.status.clocks import DayClock, duration
from core.status.history import SERIES, lane_title, sign_text
from core.status.wording import marker_title

Span: TypeAlias = tuple[float, float]  # a start and an end

SLOT_SECONDS = 600  # of which the least and the most are kept
HOURS_IN_DAY = 24
DAY_HEADINGS = "Day", "Monitored", "Watched", "In alert", "Peaks", "Marks"
_HOUR_SECONDS = 3600
_WORST_IS_LOW = "valence", "dominance", "liking"


class Extreme(NamedTuple):
    """The least and the most of a dimension or a sign between two times."""

    start: float
    end: float
    least: float
    most: float


@dataclass(frozen=True)
class Course:
    """What one session adds to a stay. Times are the session's seconds."""

    day_clock: DayClock
    seconds: float
    watched: Sequence[Span]
    in_alert: Sequence[Span]  # about the person
    marks: Sequence[Marker]
    extremes: Mapping[str, Sequence[Extreme]]  # by dimension or sign


@dataclass
class Day:
    """One day of a stay. Times are hours since its midnight."""

    date: date
    monitored: list[Span] = field(default_factory=list)
    watched: list[Span] = field(default_factory=list)
    in_alert: list[Span] = field(default_factory=list)
    marks: list[tuple[float, str]] = field(default_factory=list)
    extremes: defaultdict[str, list[Extreme]] = field(default_factory=lambda: defaultdict(list))

    @property
    def name(self) -> str:
        """As in `Fri 1 May`."""
        return f"{self.date:%a} {self.date.day} {self.date:%b}"

    @property
    def alert_text(self) -> str:
        """For how long an alert about the person was up. A day without any says whether emotion was watched."""
        if self.in_alert:
            return f"{_total(self.in_alert)} in alert"
        return "no alerts" if self.watched else "no emotion watched"

    def peak_text(self, name: str) -> str:
        """The day's furthest value on the side that alerts guard, as in `highest 8.4 near 14:30`. Empty if unknown."""
        if not self.extremes.get(name):
            return ""
        if name in _WORST_IS_LOW:
            word, (value, hour) = "lowest", min((each.least, each.start) for each in self.extremes[name])
        else:
            word, (value, hour) = "highest", max((each.most, each.start) for each in self.extremes[name])
        return f"{word} {sign_text(name, value) if name in SIGNS else f'{value:.1f}'} near {hour_text(hour)}"

    def cells(self) -> tuple[str, ...]:
        """Its row under DAY_HEADINGS."""
        names = [name for name in (*DIMENSIONS, HEART_RATE) if self.extremes.get(name)]
        peaks = "; ".join(f"{lane_title(name)} {self.peak_text(name)}" for name in names)
        totals = map(_total, (self.monitored, self.watched, self.in_alert))
        return self.name, *totals, peaks, str(len(self.marks))


def days_of(courses: Iterable[Course]) -> list[Day]:
    """Lay sessions out by the clock on the wall, the earliest day first. A day without any is left out."""
    days: dict[date, Day] = {}

    def day(when: date) -> Day:
        return days.setdefault(when, Day(when))

    for course in courses:
        for when, hours in _by_day([(0, course.seconds)], course.day_clock):
            day(when).monitored.append(hours)
        for when, hours in _by_day(course.watched, course.day_clock):
            day(when).watched.append(hours)
        for when, hours in _by_day(course.in_alert, course.day_clock):
            day(when).in_alert.append(hours)
        for mark in course.marks:
            if shown := course.day_clock.at(mark.time):
                day(shown.date()).marks.append((_hour_of(shown), marker_title(mark)))
        for name, extremes in course.extremes.items():
            for extreme in extremes:
                for when, hours in _by_day([extreme[:2]], course.day_clock):
                    day(when).extremes[name].append(Extreme(*hours, extreme.least, extreme.most))
    return [days[when] for when in sorted(days)]


def series_of(days: Sequence[Day]) -> list[str]:
    """What has peaks on any of these days: the dimensions, the heart rate, and then the other signs."""
    return [
        name
        for name in dict.fromkeys([*DIMENSIONS, HEART_RATE, *SERIES])
        if any(day.extremes.get(name) for day in days)
    ]


def range_of(days: Sequence[Day], name: str) -> Span:
    """The ends of a scale that holds all the days' peaks of a dimension or a sign."""
    if name in DIMENSIONS:
        return LOWEST, HIGHEST
    extremes = [each for day in days for each in day.extremes.get(name, ())]
    least = min(each.least for each in extremes)
    return least, max(least + 1e-6, *(each.most for each in extremes))


def hour_text(hour: float) -> str:
    """Write hours since midnight as a time of day."""
    whole_hours, minutes = divmod(int(hour * 60 + 1e-6), 60)
    return f"{whole_hours:02}:{minutes:02}"


def _total(spans: Iterable[Span]) -> str:
    return duration(sum(end - start for start, end in spans) * _HOUR_SECONDS)


def _hour_of(shown: datetime) -> float:
    return (shown - shown.replace(hour=0, minute=0, second=0, microsecond=0)) / timedelta(hours=1)


def _by_day(spans: Iterable[Span], day_clock: DayClock) -> Iterator[tuple[date, Span]]:
    """Spans of a session's seconds as hours of days. They are cut at midnight, and wherever the clock was read anew."""
    for start, end in spans:
        cuts = [reading.time for reading in day_clock.readings_since(start) if start < reading.time < end]
        for first, last in pairwise([start, *cuts, end]):
            if shown := day_clock.at(first):
                when = shown.date()
                hour = _hour_of(shown)
                end_hour = hour + (last - first) / _HOUR_SECONDS
                while end_hour > HOURS_IN_DAY:
                    yield when, (hour, HOURS_IN_DAY)
                    when += timedelta(days=1)
                    hour, end_hour = 0, end_hour - HOURS_IN_DAY
                yield when, (hour, end_hour)
