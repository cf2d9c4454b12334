"""Turning a session's time into the time of day."""

from bisect import bisect_right
from datetime import datetime, timedelta

from core.live.events import TimeOfDay


class DayClock:
    """Gives the time of day of any moment, from the reading of the computer's clock that came last before it.

    One reading is not enough: amplifiers run fast or slow, and the computer's clock may be set meanwhile.
    """

    def __init__(self) -> None:
        self._times: list[float] = []
        self._shown: list[datetime] = []

    def add(self, reading: TimeOfDay) -> None:
        """Take a reading. It replaces any from that time on."""
        while self._times and self._times[-1] >= reading.time:
            self._times.pop()
            self._shown.pop()
        self._times.append(reading.time)
        self._shown.append(datetime.fromisoformat(reading.shown))

    def at(self, time: float) -> datetime | None:
        """The date and time of a moment, or None if the signal is not known to be from any day."""
        if not self._times:
            return None
        index = max(0, bisect_right(self._times, time) - 1)
        return self._shown[index] + timedelta(seconds=time - self._times[index])

    def stamp(self, time: float) -> str:
        """The same for programs, in ISO 8601. Empty if it is not known."""
        moment = self.at(time)
        return moment.isoformat(timespec="milliseconds") if moment else ""
