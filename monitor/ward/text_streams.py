"""LSL streams of text: opening one, and following every one of a type."""

import threading
import time
import uuid
from collections import deque
from typing import Any, NamedTuple

from core.status.ward import SILENCE_SECONDS
from monitor.sources.live.lsl import library

MOST_STREAMS = 200
MOST_ON_TRIAL = 64  # streams that have sent nothing genuine yet
TRIAL_SECONDS = 6.0
IRREGULAR_RATE = 0  # LSL's nominal rate for a stream without a regular one
_LOOK_SECONDS = 0.25  # between looks for new streams
_FORGET_SECONDS = 5.0  # a stream that has not answered for so long is no longer listed
_CONNECT_SECONDS = 2.0
_PULL_SECONDS = 0.25  # the longest wait for a message, so that stopping and silence are noticed
_MOST_MESSAGES_A_PULL = 16
_BUFFER = 1  # LSL counts this in hundreds of samples for a stream without a regular rate
_MOST_WAITING = 20_000  # bounds memory if messages come faster than they are read


class Message(NamedTuple):
    """One sample of a stream of text."""

    stream: str  # its uid
    name: str  # the stream's
    text: str
    arrival: float  # on the monotonic clock


def sealed_outlet(kind: str) -> Any:
    """Open an outlet for sealed messages. Its name says nothing, since discovery is open to all."""
    lsl = library()
    name = uuid.uuid4().hex
    return lsl.StreamOutlet(lsl.StreamInfo(name, kind, 1, IRREGULAR_RATE, "string", name), max_buffered=_BUFFER)


def watch_for(kind: str) -> Any:
    """Start discovery of the streams of a type. Its `results()` are those that answer now."""
    return library().ContinuousResolver("type", kind, forget_after=_FORGET_SECONDS)


class Inbox:
    """Collects `messages` on background threads, until `stopping` is set.

    Anyone may open a stream. Until its owner says to `trust` it, it has only a short turn, in a place set apart.
    """

    def __init__(self) -> None:
        self.messages: deque[Message] = deque(maxlen=_MOST_WAITING)
        self.stopping = threading.Event()
        self.first_seen: dict[str, float] = {}  # of each stream that answers now, by uid
        self._trusted: set[str] = set()

    def trust(self, uid: str) -> None:
        """Say that a stream has sent a genuine message, so that it keeps its place."""
        self._trusted.add(uid)

    def take(self) -> list[Message]:
        """The messages that wait now, oldest first."""
        return [self.messages.popleft() for _ in range(len(self.messages))]

    def follow_all(self, kind: str) -> None:
        """Start finding and following the streams of a type. Returns at once."""
        threading.Thread(target=self._look, args=(watch_for(kind),), name=kind, daemon=True).start()

    def _look(self, resolver: Any) -> None:
        """Follow each stream that is found on a thread of its own, so that one whose link hangs delays no other."""
        followers: dict[str, threading.Thread] = {}
        last_turn: dict[str, float] = {}
        while not self.stopping.wait(_LOOK_SECONDS):
            followers = {uid: thread for uid, thread in followers.items() if thread.is_alive()}
            infos = {info.uid(): info for info in resolver.results()}
            self.first_seen = {uid: self.first_seen.get(uid, time.monotonic()) for uid in infos}
            last_turn = {uid: last_turn.get(uid, 0) for uid in infos}
            for uid in sorted(infos, key=last_turn.__getitem__):
                info = infos[uid]
                is_trusted = uid in self._trusted
                n_alike = sum((other in self._trusted) == is_trusted for other in followers)
                has_room = n_alike < (MOST_STREAMS if is_trusted else MOST_ON_TRIAL)
                carries_text = info.channel_format() == library().cf_string and info.channel_count() == 1
                if carries_text and uid not in followers and has_room:
                    last_turn[uid] = time.monotonic()
                    followers[uid] = threading.Thread(target=self._follow, args=(info,), daemon=True)
                    followers[uid].start()

    def _follow(self, info: Any) -> None:
        """Receive one stream until it falls silent: a link that was cut mends sooner with a new connection."""
        lsl = library()
        uid = info.uid()
        name = info.name()
        inlet = lsl.StreamInlet(info, max_buflen=_BUFFER, recover=False)
        began = last_heard = time.monotonic()
        try:
            inlet.open_stream(_CONNECT_SECONDS)
            while not self.stopping.is_set() and time.monotonic() - last_heard < SILENCE_SECONDS:
                samples, _ = inlet.pull_chunk(_PULL_SECONDS, _MOST_MESSAGES_A_PULL, min_samples=1, as_numpy=True)
                for (sample,) in samples:
                    last_heard = time.monotonic()
                    self.messages.append(Message(uid, name, sample.decode(errors="replace"), last_heard))
                if uid not in self._trusted and (
                    self.stopping.wait(_PULL_SECONDS / 2) or time.monotonic() - began > TRIAL_SECONDS
                ):
                    return
        except (lsl.util.LostError, lsl.util.TimeoutError):
            pass  # the silence is noticed elsewhere, and the stream is followed anew if it is still there
        finally:
            inlet.close_stream()
