"""The time of day of a session's moments, and how times and lengths of time are written."""

import math
from bisect import bisect_right
from datetime import datetime, timedelta

from core.live.events import TimeOfDay

_SLACK = 1e-6  # seconds, so that a time that is whole but for rounding does not read a second short
_TICK_STEPS = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 43_200  # seconds
_DAY_SECONDS = 86_400
_EXACT_SECONDS = 600  # a shorter length of time is written to the second
_MOST_ERROR_SECONDS = 1.0


class DayClock:
    """Gives the time of day of any moment, from the reading of the computer's clock that came last before it.

    One reading is not enough: amplifiers run fast or slow, and the computer's clock may be set meanwhile.
    """

    def __init__(self) -> None:
        self.readings: list[TimeOfDay] = []  # in the order of time

    def add(self, reading: TimeOfDay) -> None:
        """Take the newest reading. It replaces any from that time on."""
        while self.readings and self.readings[-1].time >= reading.time:
            self.readings.pop()
        self.readings.append(reading)

    def insert(self, reading: TimeOfDay) -> None:
        """Take a reading of any age, as from another clock that this one is to copy. It replaces one of its time."""
        index = self._n_until(reading.time)
        if index and self.readings[index - 1].time == reading.time:
            self.readings[index - 1] = reading
        else:
            self.readings.insert(index, reading)

    def set(self, time: float, shown: datetime) -> None:
        """Take a reading, unless it only confirms the earlier ones."""
        expected = self.at(time)
        is_same_zone = expected is not None and expected.utcoffset() == shown.utcoffset()
        if not (expected and is_same_zone and abs((expected - shown).total_seconds()) <= _MOST_ERROR_SECONDS):
            self.add(TimeOfDay(time, shown.isoformat(timespec="milliseconds")))

    def readings_since(self, time: float) -> list[TimeOfDay]:
        """The readings that tell the time of day from a moment on."""
        return self.readings[max(0, self._n_until(time) - 1) :]

    def at(self, time: float) -> datetime | None:
        """The date and time of a moment, or None if the signal is not known to be from any day."""
        if not self.readings:
            return None
        reading = self.readings[max(0, self._n_until(time) - 1)]
        return datetime.fromisoformat(reading.shown) + timedelta(seconds=time - reading.time)

    def stamp(self, time: float) -> str:
        """The same for programs, in ISO 8601. Empty if it is not known."""
        shown = self.at(time)
        return shown.isoformat(timespec="milliseconds") if shown else ""

    def _n_until(self, time: float) -> int:
        return bisect_right(self.readings, time, key=lambda reading: reading.time)


def clock(seconds: float) -> str:
    """Write a time as `4:05`, or from an hour on as `1:04:05`."""
    whole_seconds = int(max(0, seconds) + _SLACK)
    whole_minutes, second = divmod(whole_seconds, 60)
    hour, minute = divmod(whole_minutes, 60)
    return f"{hour}:{minute:02}:{second:02}" if hour else f"{minute}:{second:02}"


def duration(seconds: float) -> str:
    """Write a length of time so that it cannot be taken for a time of day: `45 s`, `1 min 50 s` or `2 h 05 min`."""
    whole_seconds = round(max(0, seconds))
    if whole_seconds < _EXACT_SECONDS:
        minutes, second = divmod(whole_seconds, 60)
        return " ".join([f"{minutes} min"] * bool(minutes) + [f"{second} s"] * bool(second or not minutes))
    hours, minutes = divmod(round(whole_seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def moment(time: float, day_clock: DayClock) -> str:
    """Write a session's time as its time of day, `14:32:10`, or where that is not known as `+4:05`."""
    shown = day_clock.at(time)
    return f"{shown:%H:%M:%S}" if shown else f"+{clock(time)}"


def written_moment(stamp: str) -> str:
    """Write a time of day in ISO 8601 that may be of another day, as in `14:32:10 on 1 May`. Empty for none."""
    if not stamp:
        return ""
    shown = datetime.fromisoformat(stamp)
    return f"{shown:%H:%M:%S} on {shown.day} {shown:%b}"


def time_ticks(start: float, stop: float, most: float, day_clock: DayClock) -> list[tuple[float, str]]:
    """At most about `most` round times for an axis from `start` to `stop` seconds, each with its words."""
    step = next((step for step in _TICK_STEPS if (stop - start) / step <= most), _DAY_SECONDS)
    last = day_clock.at(stop)
    since_midnight = last.hour * 3600 + last.minute * 60 + last.second + last.microsecond / 1e6 if last else stop
    round_time = stop - since_midnight % step
    times = [round_time - count * step for count in range(math.floor((round_time - start) / step), -1, -1)]
    ticks = []
    for time in times:
        shown = day_clock.at(time + 0.5)  # the clock was read more than once, so a round time may be a little short
        if shown and step >= 60:
            ticks.append((time, f"{shown + timedelta(seconds=30):%H:%M}"))
        else:
            ticks.append((time, f"{shown:%H:%M:%S}" if shown else clock(time)))
    return ticks
