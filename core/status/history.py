"""Estimates as arrays, and alerts as episodes, for drawing and summing up."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from core.arrays import Floats
from core.dimensions import DIMENSIONS
from core.live.events import Alert, Estimate, Event, Gap, Marker

VALUE, LOWER, UPPER = range(3)
_NOTHING = (np.nan,) * 3


@dataclass
class Episode:
    """One alert from its raising to its clearing, with the responses between."""

    alert: Alert
    end: float | None = None
    responses: list[Alert] = field(default_factory=list)


class History:
    """With `span`, only so many of the latest seconds are kept."""

    def __init__(self, span: float = np.inf) -> None:
        self.episodes: list[Episode] = []
        self.markers: list[Marker] = []
        self._span = span
        self._rows = np.zeros((256, 1 + 3 * len(DIMENSIONS)))
        self._count = 0

    @property
    def times(self) -> Floats:
        return self._rows[: self._count, 0]

    @property
    def values(self) -> Floats:
        """(n_times, n_dimensions, 3): VALUE, LOWER and UPPER, or NaN where nothing is known."""
        return self._rows[: self._count, 1:].reshape(self._count, len(DIMENSIONS), 3)

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Estimate):
                readings = map(event.readings.get, DIMENSIONS)
                self._append(
                    event.time,
                    [number for r in readings for number in ((r.value, r.lower, r.upper) if r else _NOTHING)],
                )
            elif isinstance(event, Gap):
                self._append(event.time, _NOTHING * len(DIMENSIONS))
            elif isinstance(event, Alert):
                self._note(event)
            elif isinstance(event, Marker):
                self.markers.append(event)

    def _note(self, alert: Alert) -> None:
        episode = next((e for e in reversed(self.episodes) if e.alert.rule == alert.rule and e.end is None), None)
        if episode is None:
            if alert.state != "cleared":
                self.episodes.append(Episode(alert))
        elif alert.state == "cleared":
            episode.end = alert.time
        else:
            episode.responses.append(alert)

    def _append(self, time: float, numbers: Iterable[float]) -> None:
        if self._count == len(self._rows):
            oldest = time - self._span
            kept = self._rows[self._rows[:, 0] >= oldest]
            self._rows, self._count = np.concatenate([kept, np.zeros((max(256, len(kept)), kept.shape[1]))]), len(kept)
            self.episodes = [episode for episode in self.episodes if episode.end is None or episode.end >= oldest]
            self.markers = [marker for marker in self.markers if marker.time >= oldest]
        self._rows[self._count] = time, *numbers
        self._count += 1

    def between(self, start: float, stop: float, most: int) -> tuple[Floats, Floats]:
        """Times and values, averaged down to at most so many. A mean is unknown if half of its parts are."""
        first, last = np.searchsorted(self.times, [start, stop])
        rows = slice(max(0, first - 1), last + 1)
        times, values = self.times[rows], self.values[rows]
        if len(times) <= most:
            return times, values
        bins = (times // ((stop - start) / most)).astype(int)  # fixed in time, so that a scrolling line holds still
        starts = np.flatnonzero(np.diff(bins, prepend=bins[0] - 1))
        sizes = np.diff(starts, append=len(times))
        known = np.add.reduceat(~np.isnan(values), starts, dtype=int)
        means = np.add.reduceat(np.nan_to_num(values), starts) / np.maximum(known, 1)
        means[2 * known <= sizes[:, None, None]] = np.nan
        times = np.add.reduceat(times, starts) / sizes
        breaks = np.flatnonzero(np.diff(bins[starts]) > 2) + 1
        return np.insert(times, breaks, times[breaks - 1]), np.insert(means, breaks, np.nan, axis=0)
