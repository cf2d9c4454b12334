"""Receiving LSL marker streams beside the EEG, and placing their markers in the session's time.

Each stream has a thread, and none can hold up or end monitoring.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Floats
from core.live.events import NOW, Marker, Notice
from core.live.items import Item
from monitor.sources.intake.markers import MarkerTexts, holds_markers, is_called_markers
from monitor.sources.live import elapsed
from monitor.sources.live.lsl import Stream, library, read_header

_LOOK_SECONDS = 1.0  # that one search for streams takes
_SURVEY_SECONDS = 10.0  # between searches for marker streams that are not in use
_CALL_SECONDS = 2.0
_PULL_SECONDS = 0.2
_MOST_A_PULL = 1024
_MOST_WAITING = 100_000
_LONGEST_TEXT = 2000  # characters

_MOST_ANCHORS = 6000  # five minutes or more
_MOST_UNCORRECTED = 200  # samples noted; a sender whose clock is not measured by then is taken to share ours
_ANCHOR_SPACING = 0.05  # seconds of signal
_NEIGHBOURS = 8  # anchors on each side, whose median evens out the jitter of the stamps
_SAME_STRETCH = 0.1  # seconds by which anchors may disagree, with no gap between them
_PATIENCE_SECONDS = 2.0  # for which a marker waits for the EEG of its moment
SAME_CLOCK = 30.0  # seconds; stamps that lie further apart on arrival are of different clocks
_EARLIEST = -1.0  # seconds; a marker so little before the first sample is put on it
_OTHER_CLOCK = "The markers and the EEG are stamped on different clocks, so markers are placed by when they arrive."


class Received(NamedTuple):
    """A marker that has come, and has yet to be placed."""

    text: str
    stamp: float  # on this computer's LSL clock
    arrival: float  # by `elapsed.now`


def is_marker_stream(stream: Stream) -> bool:
    """Whether a stream that discovery has found seems to hold markers."""
    return holds_markers(stream.name, stream.type, not stream.is_numeric, stream.rate, stream.n_channels)


class MarkerStreams:
    """Collects the markers of the `wanted` streams, by name or source id, and `notices` of what becomes of those.

    A stream may start late or come back, since an experiment's program is often started after the monitor.
    """

    def __init__(self, wanted: Sequence[str]) -> None:
        self.received: deque[Received] = deque(maxlen=_MOST_WAITING)
        self.notices: deque[str] = deque()
        self.stopping = threading.Event()
        self._wanted = list(dict.fromkeys(wanted))
        self._followed: set[str] = set()  # uids, since a name and a source id may mean one stream
        self._lock = threading.Lock()

    def start(self) -> None:
        """Begin following the wanted streams, and looking out for others."""
        for name in self._wanted:
            threading.Thread(target=self._keep_following, args=(name,), name="markers", daemon=True).start()
        threading.Thread(target=self._survey, name="markers", daemon=True).start()

    def _survey(self) -> None:
        """Name each marker stream that is not being recorded, once."""
        named = set()
        while not self.stopping.is_set():
            for stream in map(Stream.of, library().resolve_streams(_LOOK_SECONDS)):
                is_unused = is_called_markers(stream.name, stream.type) and not any(
                    map(stream.answers_to, self._wanted)
                )
                if is_unused and stream.name not in named:
                    named.add(stream.name)
                    advice = "Choose it in the signal check, or with --markers."
                    self.notices.append(f'The marker stream "{stream.name}" is not recorded. {advice}')
            self.stopping.wait(_SURVEY_SECONDS)

    def _keep_following(self, wanted: str) -> None:
        last_notice = ""
        host = ""  # of the first that was followed; one of its name elsewhere is another experiment's
        while not self.stopping.is_set():
            infos = {Stream.of(info): info for info in library().resolve_streams(_LOOK_SECONDS)}
            named = [stream for stream in infos if stream.answers_to(wanted) and host in ("", stream.host)]
            matches = [stream for stream in named if is_marker_stream(stream)] or named
            if len(matches) == 1 and not matches[0].could_be_eeg:
                host = matches[0].host
                self._follow(matches[0], infos[matches[0]])
                last_notice = ""
            elif (notice := _obstacle(wanted, matches)) != last_notice:
                self.notices.append(notice)
                last_notice = notice

    def _follow(self, stream: Stream, info: Any) -> None:
        """Receive one outlet's markers until it is lost."""
        with self._lock:
            if stream.uid in self._followed:
                return
            self._followed.add(stream.uid)
        lsl = library()
        inlet = lsl.StreamInlet(info, recover=False)
        try:
            inlet.open_stream(_CALL_SECONDS)
            self.notices.append(f'Recording the markers of "{stream.name}".')
            self._pull(stream, inlet)
        except (lsl.util.LostError, lsl.util.TimeoutError):
            self.notices.append(f'The marker stream "{stream.name}" has gone.')
        finally:
            inlet.close_stream()
            self._followed.discard(stream.uid)

    def _pull(self, stream: Stream, inlet: Any) -> None:
        texts = MarkerTexts(stream.rate, read_header(inlet.info(_CALL_SECONDS)).labels if stream.n_channels > 1 else ())
        offset = inlet.time_correction(_CALL_SECONDS)
        measured = time.monotonic()
        while not self.stopping.is_set():
            samples, stamps = inlet.pull_chunk(_PULL_SECONDS, _MOST_A_PULL, min_samples=1, as_numpy=True)
            for sample, stamp in zip(samples, stamps, strict=True):
                values = [value.decode(errors="replace") if isinstance(value, bytes) else value for value in sample]
                if (text := texts.text_of(values, stamp)) is not None:
                    self.received.append(Received(text[:_LONGEST_TEXT], float(stamp + offset), elapsed.now()))
            if time.monotonic() - measured > _CALL_SECONDS:
                offset = inlet.time_correction(_CALL_SECONDS)  # at once, since liblsl keeps measuring it
                measured = time.monotonic()


def _obstacle(wanted: str, matches: Sequence[Stream]) -> str:
    if not matches:
        return f'Waiting for the marker stream "{wanted}". Its markers are not recorded until it is found.'
    if len(matches) == 1:
        return f'"{wanted}" is a stream of signal, and is not recorded as markers.'
    return f'{len(matches)} marker streams are called "{wanted}", so none is recorded. Choose one by its source id.'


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
        for seconds, stamp, arrival in self._uncorrected:
            self._newest_stamp = stamp + offset
            if not self._anchors or seconds - self._anchors[-1][0] >= _ANCHOR_SPACING:
                self._anchors.append((seconds, stamp + offset, arrival))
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
            if is_among_stamps or clocks_apart < SAME_CLOCK:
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
