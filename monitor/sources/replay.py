"""A recording at a chosen speed, which can be paused and moved about in."""

import math
import time
from collections.abc import Iterator

from core.live.events import Jump, TimeOfDay
from core.live.items import Item, Layout, Position, Samples, UseProfile, UseRules
from monitor.sources.recording import Recording
from monitor.storage.session_reader import StoredSession

_STEP_SECONDS = 1 / 32  # of the clock, between chunks
_FAST_SECONDS = 64.0  # of signal in a chunk, at full speed
_MOST_LAG_SECONDS = 0.5  # of the clock; after a longer stall, only so much is caught up with
_REST_MARGIN_SECONDS = 1  # of signal played beyond the baseline, so that it is complete before a seek


class Replay:
    """A source that plays a recording at `speed` times real time; infinity is as fast as it is taken.

    `speed`, `paused` and `seek` may be used from another thread. With `hold`, it waits at the end for a seek. The
    first `rest` seconds are a baseline, which is played through before any seek.
    """

    def __init__(self, recording: Recording, speed: float, hold: bool = False, rest: float = 0) -> None:
        self.speed = speed
        self.paused = False
        self.has_ended = False
        self.seconds = recording.seconds
        self.name = recording.path.name if isinstance(recording, StoredSession) else recording.layout.name
        self.recording = recording
        self._hold = hold
        self._rest = rest
        self._target: float | None = None  # the time of a seek that has not been made yet
        self._position = Position()

    def seek(self, time: float) -> None:
        """Ask for the replay to go on from a time in the recording, in seconds."""
        self._target = max(0.0, time)

    def items(self) -> Iterator[Item | None]:
        """Yield the recording's items as they fall due, a Jump at each seek, and None while paused or holding."""
        items = self.recording.items()
        while True:
            yield from self._paced(items)
            self.has_ended = self._target is None
            while self._hold and self._target is None:
                time.sleep(_STEP_SECONDS)
                yield None
            if self._target is None:
                return
            target = self._target
            self._target = None
            self.has_ended = False
            self._rest = 0
            items = self._items_from(target)

    def _items_from(self, target: float) -> Iterator[Item]:
        """The recording's items from a time on, after a Jump and the layout, profile and rules in force by then."""
        position = Position()
        in_force: dict[type, Item] = {}
        items = self.recording.items()
        for item in items:
            if isinstance(item, Samples):
                n_skipped = position.samples_until(target)
                if n_skipped < len(item.values):
                    position.advance(Samples(item.values[:n_skipped]))
                    yield Jump(position.time)
                    yield from in_force.values()
                    yield Samples(item.values[n_skipped:])
                    yield from items
                    return
            elif isinstance(item, Layout | UseProfile | UseRules | TimeOfDay):
                in_force[type(item)] = item
            position.advance(item)

    def _paced(self, items: Iterator[Item]) -> Iterator[Item | None]:
        """Yield items at the chosen speed, with samples cut into chunks, until they end or a seek can be made."""
        due = time.monotonic()
        rate = self.recording.layout.rate
        for item in items:
            if isinstance(item, Layout):
                rate = item.rate
            if not isinstance(item, Samples):
                self._position.advance(item)
                yield item
                continue
            n_done = 0
            while n_done < len(item.values):
                is_seeking = self._target is not None
                if is_seeking and self.is_past_rest():
                    return
                if self.paused and not is_seeking:
                    time.sleep(_STEP_SECONDS)
                    due = time.monotonic()
                    yield None
                    continue
                speed = math.inf if is_seeking else self.speed  # a seek hurries through the rest of the baseline
                chunk_seconds = min(_FAST_SECONDS, speed * _STEP_SECONDS)
                size = max(1, round(rate * chunk_seconds))
                chunk = Samples(item.values[n_done : n_done + size])
                n_done += len(chunk.values)
                due = max(due + len(chunk.values) / rate / speed, time.monotonic() - _MOST_LAG_SECONDS)
                _sleep_until(due)
                self._position.advance(chunk)
                yield chunk

    def is_past_rest(self) -> bool:
        """Whether the baseline at the start, if there is one, has been played."""
        return not self._rest or self._position.time > self._rest + _REST_MARGIN_SECONDS


def _sleep_until(due: float) -> None:
    wait = due - time.monotonic()
    if wait > 0:
        time.sleep(wait)
