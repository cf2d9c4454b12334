"""Placing live markers in the session's time, by their stamps and those of the EEG."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from core.arrays import Floats
from core.live.events import NOW, Marker, Notice
from core.live.items import Item
from monitor.sources.live.marker_streams import Received

_MOST_ANCHORS = 6000  # five minutes or more
_MOST_UNCORRECTED = 200  # samples noted; a sender whose clock is not measured by then is taken to share ours
_ANCHOR_SPACING = 0.05  # seconds of signal
_NEIGHBOURS = 8  # anchors on each side, whose median evens out the jitter of the stamps
_SAME_STRETCH = 0.1  # seconds by which anchors may disagree, with no gap between them
_PATIENCE_SECONDS = 2.0  # for which a marker waits for the EEG of its moment
_SAME_CLOCK = 30.0  # seconds; stamps that lie further apart on arrival are of different clocks
_EARLIEST = -1.0  # seconds; a marker so little before the first sample is put on it
_OTHER_CLOCK = "The markers and the EEG are stamped on different clocks, so markers are placed by when they arrive."


class MarkerPlacer:
    """Learns from *anchors* how the EEG's stamps and arrivals go with the session's time, and places markers."""

    def __init__(self, received: deque[Received]) -> None:
        self._received = received
        self._anchors: deque[tuple[float, float, float]] = deque(maxlen=_MOST_ANCHORS)
        self._uncorrected: list[tuple[float, float, float]] = []
        self._newest_stamp = -np.inf
        self._has_warned = False

    def note_sample(self, time: float, stamp: float, arrival: float) -> None:
        """Note a sample's time in the session, its stamp on its sender's clock, and when it came."""
        if np.isfinite(stamp):
            self._uncorrected.append((time, stamp, arrival))

    def _anchor(self, offset: float) -> None:
        for time, stamp, arrival in self._uncorrected:
            self._newest_stamp = stamp + offset
            if not self._anchors or time - self._anchors[-1][0] >= _ANCHOR_SPACING:
                self._anchors.append((time, stamp + offset, arrival))
        self._uncorrected.clear()

    def place(self, offset: float | None, now: float) -> Iterator[Item]:
        """Yield, in order, the markers whose EEG has come or has been waited for long enough.

        `offset` puts the EEG's stamps on this computer's LSL clock, and is None until that is known.
        """
        if offset is not None or len(self._uncorrected) > _MOST_UNCORRECTED:
            self._anchor(offset or 0)
        while self._anchors and self._received:
            marker = self._received[0]
            if marker.stamp > self._newest_stamp and now - marker.arrival < _PATIENCE_SECONDS:
                return
            self._received.popleft()
            times, stamps, arrivals = np.transpose(self._anchors)
            is_among_stamps = stamps.min() + _EARLIEST <= marker.stamp <= stamps.max() + _PATIENCE_SECONDS
            clocks_apart = abs((marker.stamp - marker.arrival) - (stamps[-1] - arrivals[-1]))
            if is_among_stamps or clocks_apart < _SAME_CLOCK:
                time = _time_at(marker.stamp, stamps, times)
            else:
                time = _time_at(marker.arrival, arrivals, times)
                if not self._has_warned:
                    self._has_warned = True
                    yield Notice(NOW, _OTHER_CLOCK)
            if time >= _EARLIEST:
                yield Marker(max(0, time), marker.text)
            else:
                yield Notice(
                    NOW, f'The marker "{marker.text}" came {-time:.0f} s before the first sample, and is left out.'
                )


def _time_at(reading: float, readings: Floats, times: Floats) -> float:
    """The session's time at one reading of a clock, from the anchors' readings of it and their times."""
    nearest = int(abs(readings - reading).argmin())
    offsets = times - readings
    around = offsets[max(0, nearest - _NEIGHBOURS) : nearest + _NEIGHBOURS + 1]
    return reading + float(np.median(around[abs(around - offsets[nearest]) < _SAME_STRETCH]))
