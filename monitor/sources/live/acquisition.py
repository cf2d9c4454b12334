"""The thread that pulls an LSL stream into a ring buffer, watches it, and finds it again. It waits for nobody."""

import threading
import time
from collections import deque
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from core.signal.ring import RingBuffer
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import checked_rate
from monitor.sources.live.lsl import Stream, library, read_header

SILENCE_SECONDS = 2.0  # without a sample, and the stream counts as lost
FIND_SECONDS = 8.0
RING_SECONDS = 30.0
_SETTLE_SECONDS = 0.7  # after the first answer, so that a second stream of the name is heard too
_POLL_SECONDS = 0.05
_CALL_SECONDS = 2.0


class Run:
    """Samples from one outlet with no long silence among them."""

    def __init__(self, header: Header, rate: float, dtype: np.dtype[Any], silence: float) -> None:
        self.header, self.silence = header, silence
        capacity = round(RING_SECONDS * rate)
        self._values, self._stamps = RingBuffer(capacity, len(header.labels), dtype), RingBuffer(capacity, 1, float)
        self._lock = threading.Lock()

    def write(self, values: Floats, stamps: Floats) -> None:
        with self._lock:
            self._values.write(values)
            self._stamps.write(stamps[:, None])

    def read(self) -> tuple[Floats, Floats, int]:
        """Values, stamps, and how many samples were overrun before them."""
        with self._lock:
            overrun, self._values.overrun = self._values.overrun, 0
            return self._values.read(), self._stamps.read()[:, 0], overrun


class Acquisition(threading.Thread):
    """`failure` is set if the stream cannot be had at all; `obstacle` says why it cannot be had again."""

    def __init__(self, wanted: str | None, overrides: Overrides) -> None:
        super().__init__(name="acquisition", daemon=True)
        self.runs: deque[Run] = deque()
        self.news = threading.Event()
        self.stopping = threading.Event()
        self.failure: Exception | None = None
        self.obstacle = ""
        self.stream: Stream | None = None
        self.last_arrival = time.monotonic()
        self._wanted, self._overrides = wanted, overrides
        self._lsl = library()
        self._resolver: Any = None
        self._refused: set[str] = set()  # outlets that are dead, unusable, or known to be somebody else's
        self._strangers: set[tuple[str, str]] = set()
        self._has_samples = False

    def run(self) -> None:
        try:
            info = self._find_first()
            while info is not None:
                info = self._follow(info) or self._find_again()
        except Exception as error:  # noqa: BLE001  (raised again on the reading thread)
            self.failure = error
        finally:
            self._resolver = None
            self.news.set()

    def _visible(self) -> list[tuple[Stream, Any]]:
        self._resolver = self._resolver or self._lsl.ContinuousResolver(forget_after=3.0)
        return [(Stream.of(info), info) for info in self._resolver.results()]

    def _find_first(self) -> Any:
        deadline = time.monotonic() + FIND_SECONDS
        while not self.stopping.wait(_POLL_SECONDS):
            visible = self._visible()
            matches = _likeliest([pair for pair in visible if pair[0].answers_to(self._wanted)])
            if matches:
                deadline = min(deadline, time.monotonic() + _SETTLE_SECONDS)
            if time.monotonic() < deadline:
                continue
            if len(matches) != 1:
                raise InputError(_not_one(self._wanted, [pair[0] for pair in matches], [pair[0] for pair in visible]))
            self.stream, self.last_arrival = matches[0][0], time.monotonic()
            others = [stream for stream, _ in visible if stream.uid != self.stream.uid]
            self._refused |= {stream.uid for stream in others}
            self._strangers = {(stream.host, stream.source_id) for stream in others if stream.name == self.stream.name}
            return matches[0][1]
        return None

    def _successor(self) -> Any:
        """The same sender come back, and never a stream that could be another person's."""
        assert self.stream
        identity = self.stream.host, self.stream.source_id
        matches = _likeliest(
            [
                (stream, info)
                for stream, info in self._visible()
                if (stream.name, stream.host) == (self.stream.name, self.stream.host)
                and stream.could_be_eeg
                and stream.uid not in self._refused | {self.stream.uid}
                and (stream.host, stream.source_id) not in self._strangers
            ]
        )
        matches = [pair for pair in matches if (pair[0].host, pair[0].source_id) == identity] or matches
        if len(matches) > 1:
            self.obstacle = f"{len(matches)} streams now have its name, and it is not known which is this person's."
        return matches[0][1] if len(matches) == 1 else None

    def _find_again(self) -> Any:
        """A link that was cut comes back with the same outlet, once discovery has forgotten and found it anew."""
        assert self.stream
        self._resolver = None
        while not self.stopping.wait(_POLL_SECONDS):
            same = [info for stream, info in self._visible() if stream.uid == self.stream.uid not in self._refused]
            if (info := same[0] if same else self._successor()) is not None:
                return info
        return None

    def _follow(self, info: Any) -> Any:
        """Pull until the outlet is lost, or has fallen silent and has a successor, which is returned."""
        self.stream = stream = Stream.of(info)
        if not stream.is_numeric:
            raise InputError(f'The stream "{stream.name}" carries text and not EEG. Run `streams` to see the others.')
        inlet = self._lsl.StreamInlet(info, max_buflen=round(RING_SECONDS), recover=False)
        try:
            header = read_header(inlet.info(_CALL_SECONDS))
            rate = checked_rate(header, self._overrides)
            inlet.open_stream(_CALL_SECONDS)
            return self._pull(inlet, header, rate)
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
            return None
        except InputError as error:
            if not self._has_samples:
                raise
            self.obstacle = str(error)
            self._refused.add(stream.uid)
            return None
        finally:
            inlet.close_stream()

    def _pull(self, inlet: Any, header: Header, rate: float) -> Any:
        run, self.obstacle = None, ""
        space = np.empty((max(64, round(rate)), len(header.labels)), inlet.np_dtype)
        while not self.stopping.is_set():
            values, stamps = inlet.pull_chunk(0.1, len(space), space, min_samples=1, as_numpy=True)
            now = time.monotonic()
            silence = now - self.last_arrival
            if not len(stamps):
                if silence > SILENCE_SECONDS and (successor := self._successor()) is not None:
                    return successor
                continue
            if run is None or silence > SILENCE_SECONDS:
                missed = max(0, silence - len(stamps) / rate) if self._has_samples else 0
                self.runs.append(run := Run(header, rate, space.dtype, missed))
                self._resolver, self._has_samples = None, True
            run.write(values, stamps)
            self.last_arrival = now
            self.news.set()
        return None


def _likeliest(matches: list[tuple[Stream, Any]]) -> list[tuple[Stream, Any]]:
    """Headsets send their other sensors under the same name."""
    typed = [pair for pair in matches if pair[0].type.lower() == "eeg"]
    return typed or [pair for pair in matches if pair[0].could_be_eeg] or matches


def _not_one(wanted: str | None, matches: list[Stream], visible: list[Stream]) -> str:
    if matches:
        names, ids = [stream.name for stream in matches], [stream.source_id for stream in matches]
        keys = next(
            (keys for keys in (names, ids) if all(keys) and len(set(keys)) == len(keys)), [s.uid for s in matches]
        )
        found = f'streams are called "{wanted}"' if wanted else "EEG streams were found"
        return f"{len(matches)} {found}. Choose one with --stream and one of: {listed(keys)}."
    missing = f'No stream is called "{wanted}"' if wanted else "No EEG stream was found"
    others = f"; these were seen: {listed(stream.name for stream in visible)}" if visible else ""
    return f"{missing}{others}. Start the amplifier's LSL program, and add --lan if it runs on another computer."
