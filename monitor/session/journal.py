"""The part of a session that works whatever analysis does: its time, its record, and its alerts."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from core.live.alert_store import AlertStore
from core.live.events import Event, Gap, Jump, Marker, Notice, Tick, TimeOfDay
from core.live.items import Acknowledge, Item, Position, Samples, Trouble
from monitor.storage.session_writer import SessionWriter

Direct: TypeAlias = Trouble | Acknowledge | Marker | TimeOfDay | Notice  # the items that need no analysis
EventListener: TypeAlias = Callable[[Sequence[Event]], None]


class Journal:
    """Keeps a session's time, stores each item with its events, and hands those to the `listeners`.

    Any thread may use it, so that an alert gets out while analysis hangs. Listeners are called with `lock` held, and
    those of a live session must never wait.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.listeners: list[EventListener] = []
        self.writer: SessionWriter | None = None
        self.alerts = AlertStore()
        self.position = Position()
        self.waited = 0.0  # seconds beyond the position, for which no signal has come
        self.n_items = 0  # that analysis has had recorded

    @property
    def time(self) -> float:
        """Seconds since the first sample, gaps and the present silence included."""
        with self.lock:
            return self.position.time + self.waited

    def enter(self, item: Direct) -> None:
        """Store an item that needs no analysis, and hand out what follows from it."""
        with self.lock:
            time = self.time
            events: Sequence[Event]
            match item:
                case Trouble():
                    events = self.alerts.report(time, item.rule, item.message)
                    if not events:  # nothing has changed, so nothing need be stored
                        return
                case Acknowledge():
                    events = self.alerts.acknowledge(time, item)
                    if item.note and not events:  # the alert has gone meanwhile, and the note must not
                        events = [Notice(time, f"Note on {item.rule}: {item.note}")]
                case Notice():
                    events = [replace(item, time=time)]
                case _:
                    events = [item]
            self._hand_out(time, item, events)

    def record(self, item: Item, events: Sequence[Event]) -> None:
        """Move past an item that was analysed, and hand out its events with any reminders that are due."""
        with self.lock:
            self.n_items += 1
            start = self.position.time
            self.position.advance(item)
            if isinstance(item, Tick):
                self.waited = item.seconds
                events = [replace(item, time=self.time), *events]
            elif isinstance(item, Samples | Gap | Jump):
                self.waited = 0
            self._hand_out(start + self.waited, item, self.alerts.take(events, self.time))

    def _hand_out(self, time: float, item: Item, events: Sequence[Event]) -> None:
        if self.writer:  # first, so that whatever was shown is stored
            self.writer.add_input(time, item)
            self.writer.add_events(events)
        if events:
            for listener in self.listeners:
                listener(events)
