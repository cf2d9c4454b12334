"""The thread that pulls an LSL stream and watches it, and deciding which outlet is the chosen person's.

Headsets of one make often share a name, and some share a source id. So a name proves nothing, and nothing is guessed.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from core.errors import InputError, listed
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import checked_rate
from monitor.sources.live import elapsed
from monitor.sources.live.lsl import Stream, library, read_header
from monitor.sources.live.runs import RING_SECONDS, SILENCE_SECONDS, Receiver

_OVERLAP_SECONDS = 1.0  # for which a sender that restarts may have had both of its outlets open

FIND_SECONDS = 8.0  # for which a stream is looked for at the start
_SETTLE_SECONDS = 0.7  # after the first answer, so that a second stream of the name is heard too
_FORGET_SECONDS = 3.0  # without an answer, and discovery drops a stream
_POLL_SECONDS = 0.05  # between looks at what discovery has found
_CALL_SECONDS = 2.0  # the timeout for opening a stream; liblsl's own is about a year, and cannot be interrupted
_PULL_SECONDS = 0.1  # the longest wait for samples, so that silence and `stopping` are noticed
_SMALLEST_PULL = 64  # samples that there is room for in one pull, which is otherwise a second's worth
_CLOCK_SECONDS = 0.25  # between looks at the sender's clock


class FollowedStream:
    """The `stream` that is followed, and what is known of the others, by which its successor can be told."""

    def __init__(self, chosen: Stream, seen: Sequence[Stream]) -> None:
        self.stream = chosen
        self.sent_until = chosen.created  # on its computer's clock, as far as is known
        self._others: set[str] = set()  # uids of outlets that are unusable, or known to be somebody else's
        self._is_id_shared = False
        self._note_others(seen)

    def follow(self, stream: Stream) -> None:
        """Go on with this outlet."""
        if stream.uid != self.stream.uid:
            self.stream = stream
            self.sent_until = stream.created

    def refuse(self, stream: Stream) -> None:
        """Never take this outlet again."""
        self._others.add(stream.uid)

    def is_same(self, stream: Stream) -> bool:
        """Whether this is the very outlet that was followed, as after a link was cut, and can still be used."""
        return stream.uid == self.stream.uid and stream.uid not in self._others

    def namesakes(self, seen: Sequence[Stream]) -> list[Stream]:
        """The other EEG outlets with the followed one's name, but for those that were there beside it at the start."""
        ours = self.stream
        named = [stream for stream in seen if stream.name == ours.name and stream.could_be_eeg]
        return likeliest([stream for stream in named if stream.uid != ours.uid and stream.uid not in self._others])

    def successor(self, seen: Sequence[Stream]) -> Stream | None:
        """The one new outlet that is surely the same sender come back, if there is one."""
        if self._is_id_shared or not self.stream.source_id:
            return None
        matches = [stream for stream in self.namesakes(seen) if self._has_our_id(stream) and not self._overlaps(stream)]
        return matches[0] if len(matches) == 1 else None

    def _note_others(self, seen: Sequence[Stream]) -> None:
        others = [stream for stream in seen if stream.uid != self.stream.uid]
        self._others |= {stream.uid for stream in others}
        rivals = [stream for stream in others if (stream.name, stream.type) == (self.stream.name, self.stream.type)]
        self._is_id_shared = any(map(self._has_our_id, rivals))

    def _has_our_id(self, stream: Stream) -> bool:
        return (stream.host, stream.source_id) == (self.stream.host, self.stream.source_id)

    def _overlaps(self, stream: Stream) -> bool:
        """Whether an outlet of the same computer was opened while ours still sent, and so is another headset's."""
        return self.stream.created <= stream.created < self.sent_until - _OVERLAP_SECONDS


def likeliest(matches: list[Stream]) -> list[Stream]:
    """Narrow matches to those likeliest to be EEG, since headsets send their other sensors under the same name."""
    typed = [stream for stream in matches if stream.type.lower() == "eeg"]
    plausible = [stream for stream in matches if stream.could_be_eeg]
    return typed or plausible or matches


def only_match(wanted: str | None, seen: Sequence[Stream]) -> Stream:
    """The stream that answers to a name, source id or uid. Raises InputError if none does, or several."""
    matches = likeliest([stream for stream in seen if stream.answers_to(wanted)])
    if not matches:
        missing = f'No stream is called "{wanted}"' if wanted else "No EEG stream was found"
        others = f"; these were seen: {listed(stream.name for stream in seen)}" if seen else ""
        raise InputError(
            f"{missing}{others}. Start the amplifier's LSL program, and add --lan if it runs on another computer."
        )
    if len(matches) > 1:
        found = f'streams are called "{wanted}"' if wanted else "EEG streams were found"
        keys = listed(_distinct_keys(matches))
        raise InputError(f"{len(matches)} {found}. Choose one with --stream and one of: {keys}.")
    return matches[0]


def _distinct_keys(streams: list[Stream]) -> list[str]:
    """What --stream can tell these streams apart by: their names, or else their source ids, or else their uids."""
    names = [stream.name for stream in streams]
    source_ids = [stream.source_id for stream in streams]
    for keys in (names, source_ids):
        if all(keys) and len(set(keys)) == len(keys):
            return keys
    return [stream.uid for stream in streams]


class Acquisition(Receiver):
    """The thread that finds the `wanted` stream, pulls its samples, and finds it again when it is lost.

    `wanted` is a name, source id or uid; None asks for the only EEG stream.
    """

    def __init__(self, wanted: str | None, overrides: Overrides) -> None:
        super().__init__()
        self.has_opened = False  # an inlet, so that what is sent from then on is received
        self.followed: FollowedStream | None = None  # once the stream has been found
        self._clock_offset: float | None = None
        self._wanted = wanted
        self._overrides = overrides
        self._lsl = library()
        self._resolver: Any = None  # discovery, which runs only while a stream is looked for
        self._infos: dict[str, Any] = {}  # pylsl's StreamInfo of each stream last seen, by uid

    def receive(self) -> None:
        """Follow one outlet after another."""
        try:
            stream = self._find_first()
            while stream is not None:
                stream = self._follow(stream) or self._find_again()
        finally:
            self._resolver = None

    def clock_offset(self) -> float | None:
        """See `Receiver.clock_offset`."""
        return self._clock_offset

    def _visible(self) -> list[Stream]:
        """The streams that discovery knows now. Starts it if it is not running."""
        if self._resolver is None:
            self._resolver = self._lsl.ContinuousResolver(forget_after=_FORGET_SECONDS)
        self._infos = {info.uid(): info for info in self._resolver.results()}
        return [Stream.of(info) for info in self._infos.values()]

    def _find_first(self) -> Stream | None:
        """Wait for the wanted stream; None if stopped first. Raises InputError if none or several answer."""
        deadline = time.monotonic() + FIND_SECONDS
        while not self.stopping.wait(_POLL_SECONDS):
            seen = self._visible()
            if any(stream.answers_to(self._wanted) for stream in seen):
                deadline = min(deadline, time.monotonic() + _SETTLE_SECONDS)
            if time.monotonic() >= deadline:
                chosen = only_match(self._wanted, seen)
                self.followed = FollowedStream(chosen, seen)
                self.last_arrival = elapsed.now()
                self.sender_name = chosen.name
                return chosen
        return None

    def _find_again(self) -> Stream | None:
        """Wait for the lost outlet itself or for its successor; None if stopped first.

        A link that was cut comes back with the same outlet, once discovery has forgotten and found it anew.
        """
        assert self.followed
        self._resolver = None
        while not self.stopping.wait(_POLL_SECONDS):
            seen = self._visible()
            same = next(filter(self.followed.is_same, seen), None)
            if found := same or self._successor(seen):
                return found
        return None

    def _successor(self, seen: list[Stream]) -> Stream | None:
        """The same sender come back, or a stranger that the user has accepted. Either change is announced."""
        assert self.followed
        if successor := self.followed.successor(seen):
            self.break_run(f"The amplifier {successor.description} was restarted.")
            return successor
        namesakes = self.followed.namesakes(seen)
        for stream in namesakes:
            if stream.uid == self.accepted:
                self.break_run(f"The amplifier was changed by hand to {stream.description}.")
                return stream
        self.stranger = (namesakes[0].uid, namesakes[0].description) if len(namesakes) == 1 else None
        return None

    def _follow(self, stream: Stream) -> Stream | None:
        """Pull until the outlet is lost, or has fallen silent and has a successor, which is returned.

        An unusable outlet raises InputError before the first samples. After them it is only an `obstacle`.
        """
        assert self.followed
        self.followed.follow(stream)
        self.stranger = None
        self._clock_offset = None
        self.break_run()
        if not stream.is_numeric:
            raise InputError(f'The stream "{stream.name}" carries text and not EEG. Run `streams` to see the others.')
        # liblsl's own recovery waits for ever, and may reconnect to a stream of another rate.
        inlet = self._lsl.StreamInlet(self._infos[stream.uid], max_buflen=round(RING_SECONDS), recover=False)
        try:
            header = read_header(inlet.info(_CALL_SECONDS))
            rate = checked_rate(header, self._overrides)
            self._read_clock(inlet)  # the first call only starts the measuring
            inlet.open_stream(_CALL_SECONDS)
            self.has_opened = True
            return self._pull(inlet, header, rate)
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
            return None
        except InputError as error:
            if not self.has_samples:
                raise
            self.obstacle = str(error)
            self.followed.refuse(stream)
            return None
        finally:
            inlet.close_stream()

    def _pull(self, inlet: Any, header: Header, rate: float) -> Stream | None:
        """Deliver an inlet's samples, until stopped or a successor is found."""
        self.obstacle = ""
        buffer = np.empty((max(_SMALLEST_PULL, round(rate)), len(header.labels)), inlet.np_dtype)
        next_look = 0.0
        while not self.stopping.is_set():
            values, stamps = inlet.pull_chunk(_PULL_SECONDS, len(buffer), buffer, min_samples=1, as_numpy=True)
            if len(stamps):
                n_queued = inlet.samples_available() if len(stamps) == len(buffer) else 0
                self.deliver(header, rate, values, stamps, n_queued)
                self._resolver = None
                self.stranger = None
            elif elapsed.now() - self.last_arrival > SILENCE_SECONDS and (found := self._successor(self._visible())):
                return found
            if elapsed.now() >= next_look:
                next_look = elapsed.now() + _CLOCK_SECONDS
                self._read_clock(inlet)
        return None

    def _read_clock(self, inlet: Any) -> None:
        """Note how the sender's clock stands, and until when it was sending. Never waits for the measurement."""
        assert self.followed
        with suppress(self._lsl.util.TimeoutError):
            offset = inlet.time_correction(0)
            self._clock_offset = offset
            self.followed.sent_until = self._lsl.local_clock() - offset - (elapsed.now() - self.last_arrival)
