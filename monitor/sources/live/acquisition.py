"""The thread that pulls an LSL stream into a ring buffer, watches it, and finds it again. It waits for nobody."""

import threading
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from core.signal.ring import RingBuffer
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import checked_rate
from monitor.sources.live.lsl import Stream, library, read_header

SILENCE_SECONDS = 2.0  # without a sample, and the stream counts as lost
FIND_SECONDS = 8.0  # for which a stream is looked for at the start
RING_SECONDS = 30.0  # of signal kept for a reader that has fallen behind
_SETTLE_SECONDS = 0.7  # after the first answer, so that a second stream of the name is heard too
_FORGET_SECONDS = 3.0  # without an answer, and discovery drops a stream
_POLL_SECONDS = 0.05  # between looks at what discovery has found
_CALL_SECONDS = 2.0  # the timeout for opening a stream; liblsl's own is about a year, and cannot be interrupted
_PULL_SECONDS = 0.1  # the longest wait for samples, so that silence and `stopping` are noticed
_SMALLEST_PULL = 64  # samples that there is room for in one pull, which is otherwise a second's worth


class Run:
    """Samples from one outlet with no long silence among them, written by one thread and read by another."""

    def __init__(self, header: Header, rate: float, dtype: np.dtype[Any], silence: float) -> None:
        self.header = header
        self.silence = silence  # seconds of signal missed between the run before and this one
        capacity = round(RING_SECONDS * rate)
        self._values = RingBuffer(capacity, len(header.labels), dtype)
        self._stamps = RingBuffer(capacity, 1, float)
        self._lock = threading.Lock()

    def write(self, values: Floats, stamps: Floats) -> None:
        """Add (n_samples, n_columns) values and their stamps, overrunning the oldest if the buffer is full."""
        with self._lock:
            self._values.write(values)
            self._stamps.write(stamps[:, None])

    def read(self) -> tuple[Floats, Floats, int]:
        """Take all unread samples: their values, their stamps, and how many were overrun before them."""
        with self._lock:
            n_overrun = self._values.overrun
            self._values.overrun = 0
            return self._values.read(), self._stamps.read()[:, 0], n_overrun


class _Outlet(NamedTuple):
    """An outlet that discovery has found."""

    stream: Stream
    info: Any  # pylsl's StreamInfo, from which an inlet is opened


class Acquisition(threading.Thread):
    """The thread that finds the `wanted` stream, pulls its samples into `runs`, and finds it again when it is lost.

    `wanted` is a name, source id or uid; None asks for the only EEG stream.
    """

    def __init__(self, wanted: str | None, overrides: Overrides) -> None:
        super().__init__(name="acquisition", daemon=True)
        self.runs: deque[Run] = deque()  # those that the reader has not yet taken, oldest first
        self.news = threading.Event()  # set when there are new samples, or the thread has ended
        self.stopping = threading.Event()  # set by the reader to end the thread
        self.failure: Exception | None = None  # why the stream cannot be had at all
        self.obstacle = ""  # why it cannot be had again
        self.stream: Stream | None = None  # the one followed, or last followed
        self.last_arrival = time.monotonic()
        self._wanted = wanted
        self._overrides = overrides
        self._lsl = library()
        self._resolver: Any = None  # discovery, which runs only while a stream is looked for
        self._refused: set[str] = set()  # uids of outlets that are dead, unusable, or known to be somebody else's
        self._strangers: set[tuple[str, str]] = set()  # other senders that had the stream's name at the start
        self._has_samples = False

    def run(self) -> None:
        """Follow one outlet after another, until `stopping` is set or there is a `failure`."""
        try:
            outlet = self._find_first()
            while outlet is not None:
                outlet = self._follow(outlet) or self._find_again()
        except Exception as error:  # noqa: BLE001  (raised again on the reading thread)
            self.failure = error
        finally:
            self._resolver = None
            self.news.set()

    def _visible(self) -> list[_Outlet]:
        """The outlets that discovery knows now. Starts it if it is not running."""
        if self._resolver is None:
            self._resolver = self._lsl.ContinuousResolver(forget_after=_FORGET_SECONDS)
        return [_Outlet(Stream.of(info), info) for info in self._resolver.results()]

    def _find_first(self) -> _Outlet | None:
        """Wait for the wanted stream; None if stopped first. Raises InputError if none or several answer."""
        deadline = time.monotonic() + FIND_SECONDS
        while not self.stopping.wait(_POLL_SECONDS):
            visible = self._visible()
            matches = _likeliest([outlet for outlet in visible if outlet.stream.answers_to(self._wanted)])
            if matches:
                deadline = min(deadline, time.monotonic() + _SETTLE_SECONDS)
            if time.monotonic() < deadline:
                continue
            seen = [outlet.stream for outlet in visible]
            if not matches:
                raise InputError(_none_found(self._wanted, seen))
            if len(matches) > 1:
                raise InputError(_several_found(self._wanted, [outlet.stream for outlet in matches]))
            self._choose(matches[0].stream, seen)
            return matches[0]
        return None

    def _choose(self, chosen: Stream, seen: list[Stream]) -> None:
        """Settle on a stream, and remember the others seen beside it, so that none is later taken for it."""
        self.stream = chosen
        self.last_arrival = time.monotonic()
        others = [stream for stream in seen if stream.uid != chosen.uid]
        self._refused |= {stream.uid for stream in others}
        self._strangers = {_sender(stream) for stream in others if stream.name == chosen.name}

    def _successor(self) -> _Outlet | None:
        """The new outlet of the same sender come back, if any; never a stream that could be another person's."""
        lost = self.stream
        assert lost
        matches = _likeliest([outlet for outlet in self._visible() if self._could_succeed(lost, outlet.stream)])
        same_sender = [outlet for outlet in matches if _sender(outlet.stream) == _sender(lost)]
        matches = same_sender or matches
        if len(matches) > 1:
            self.obstacle = f"{len(matches)} streams now have its name, and it is not known which is this person's."
        return matches[0] if len(matches) == 1 else None

    def _could_succeed(self, lost: Stream, stream: Stream) -> bool:
        """Whether `stream` is a new EEG outlet with the lost one's name and host, and not known to be another's."""
        return (
            stream.name == lost.name
            and stream.host == lost.host
            and stream.could_be_eeg
            and stream.uid != lost.uid
            and stream.uid not in self._refused
            and _sender(stream) not in self._strangers
        )

    def _find_again(self) -> _Outlet | None:
        """Wait for the lost outlet itself or for its successor; None if stopped first.

        A link that was cut comes back with the same outlet, once discovery has forgotten and found it anew.
        """
        assert self.stream
        self._resolver = None
        while not self.stopping.wait(_POLL_SECONDS):
            for outlet in self._visible():
                if outlet.stream.uid == self.stream.uid and outlet.stream.uid not in self._refused:
                    return outlet
            if successor := self._successor():
                return successor
        return None

    def _follow(self, outlet: _Outlet) -> _Outlet | None:
        """Pull until the outlet is lost, or has fallen silent and has a successor, which is returned.

        An unusable outlet raises InputError before the first samples. After them it is only an `obstacle`.
        """
        stream = outlet.stream
        self.stream = stream
        if not stream.is_numeric:
            raise InputError(f'The stream "{stream.name}" carries text and not EEG. Run `streams` to see the others.')
        # liblsl's own recovery waits for ever, and may reconnect to a stream of another rate.
        inlet = self._lsl.StreamInlet(outlet.info, max_buflen=round(RING_SECONDS), recover=False)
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

    def _pull(self, inlet: Any, header: Header, rate: float) -> _Outlet | None:
        """Write an inlet's samples into runs, a new one after each silence, until stopped or a successor is found."""
        self.obstacle = ""
        run = None
        buffer = np.empty((max(_SMALLEST_PULL, round(rate)), len(header.labels)), inlet.np_dtype)
        while not self.stopping.is_set():
            values, stamps = inlet.pull_chunk(_PULL_SECONDS, len(buffer), buffer, min_samples=1, as_numpy=True)
            now = time.monotonic()
            silence = now - self.last_arrival
            if not len(stamps):
                successor = self._successor() if silence > SILENCE_SECONDS else None
                if successor:
                    return successor
                continue
            if run is None or silence > SILENCE_SECONDS:
                missed = max(0, silence - len(stamps) / rate) if self._has_samples else 0
                run = Run(header, rate, buffer.dtype, missed)
                self.runs.append(run)
                self._resolver = None
                self._has_samples = True
            run.write(values, stamps)
            self.last_arrival = now
            self.news.set()
        return None


def _sender(stream: Stream) -> tuple[str, str]:
    """What tells one sender from another, even after it has opened a new outlet."""
    return stream.host, stream.source_id


def _likeliest(matches: list[_Outlet]) -> list[_Outlet]:
    """Narrow matches to those likeliest to be EEG, since headsets send their other sensors under the same name."""
    typed = [outlet for outlet in matches if outlet.stream.type.lower() == "eeg"]
    plausible = [outlet for outlet in matches if outlet.stream.could_be_eeg]
    return typed or plausible or matches


def _none_found(wanted: str | None, seen: list[Stream]) -> str:
    """The message for when no stream answers."""
    missing = f'No stream is called "{wanted}"' if wanted else "No EEG stream was found"
    others = f"; these were seen: {listed(stream.name for stream in seen)}" if seen else ""
    return f"{missing}{others}. Start the amplifier's LSL program, and add --lan if it runs on another computer."


def _several_found(wanted: str | None, matches: list[Stream]) -> str:
    """The message for when more than one stream answers."""
    found = f'streams are called "{wanted}"' if wanted else "EEG streams were found"
    return f"{len(matches)} {found}. Choose one with --stream and one of: {listed(_distinct_keys(matches))}."


def _distinct_keys(streams: list[Stream]) -> list[str]:
    """What --stream can tell these streams apart by: their names, or else their source ids, or else their uids."""
    names = [stream.name for stream in streams]
    source_ids = [stream.source_id for stream in streams]
    for keys in (names, source_ids):
        if all(keys) and len(set(keys)) == len(keys):
            return keys
    return [stream.uid for stream in streams]
