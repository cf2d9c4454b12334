"""A recording at a chosen speed, which can be paused and moved about in."""

import math
import time
from collections.abc import Iterator

from core.live.events import Jump
from core.live.items import Item, Layout, Position, Samples, UseProfile, UseRules
from monitor.sources.recording import Recording

_STEP_SECONDS = 1 / 32  # of the clock, between chunks
_FAST_SECONDS = 16.0  # of signal in a chunk, at full speed


class Replay:
    """`speed`, `paused` and `seek` may be set from another thread. With `hold`, it waits at the end for a seek."""

    def __init__(self, recording: Recording, speed: float, hold: bool = False, rest: float = 0) -> None:
        self.speed, self.paused, self.has_ended = speed, False, False
        self.seconds = recording.seconds
        self._recording, self._hold = recording, hold
        self._rest = rest  # a baseline at the start is played through before any seek
        self._target: float | None = None
        self._position = Position()

    def seek(self, time: float) -> None:
        self._target = max(0.0, time)

    def items(self) -> Iterator[Item | None]:
        items = self._recording.items()
        while True:
            yield from self._paced(items)
            self.has_ended = self._target is None
            while self._hold and self._target is None:
                time.sleep(_STEP_SECONDS)
                yield None
            if self._target is None:
                return
            target, self._target, self.has_ended, self._rest = self._target, None, False, 0
            items = self._from(target)

    def _from(self, target: float) -> Iterator[Item]:
        """The recording's items from a time on, after those that say what is in force by then."""
        position, latest = Position(), dict[type, Item]()
        items = self._recording.items()
        for item in items:
            if isinstance(item, Samples) and (skipped := position.samples_until(target)) < len(item.values):
                position.advance(Samples(item.values[:skipped]))
                yield Jump(position.time)
                yield from latest.values()
                yield Samples(item.values[skipped:])
                yield from items
                return
            if isinstance(item, Layout | UseProfile | UseRules):
                latest[type(item)] = item
            position.advance(item)

    def _paced(self, items: Iterator[Item]) -> Iterator[Item | None]:
        due, rate = time.monotonic(), self._recording.layout.rate
        for item in items:
            if not isinstance(item, Samples):
                rate = item.rate if isinstance(item, Layout) else rate
                self._position.advance(item)
                yield item
                continue
            done = 0
            while done < len(item.values):
                is_seeking = self._target is not None
                if is_seeking and self._position.time > self._rest + (1 if self._rest else -1):
                    return
                if self.paused and not is_seeking:
                    time.sleep(_STEP_SECONDS)
                    due = time.monotonic()
                    yield None
                    continue
                speed = math.inf if is_seeking else self.speed
                chunk = Samples(
                    item.values[done : done + max(1, round(rate * min(_FAST_SECONDS, speed * _STEP_SECONDS)))]
                )
                done += len(chunk.values)
                due = max(due + len(chunk.values) / rate / speed, time.monotonic() - 0.5)
                if (wait := due - time.monotonic()) > 0:
                    time.sleep(wait)
                self._position.advance(chunk)
                yield chunk
