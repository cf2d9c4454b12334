"""Printing a live session on a thread of its own, since a terminal or a pipe may hold up its writer."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from queue import SimpleQueue

from core.live.events import NOT_SHOWN, Estimate, Event, Notice, Resting, Tick
from monitor.session.journal import EventListener
from monitor.session.running import Session
from monitor.session.supervisor import Heartbeat

MOST_WAITING = 20_000  # batches of events, which is over an hour's; beyond it estimates are left out, and alerts kept


class Relay:
    """Passes a session's events to a `view` that may wait. While it does, the session has a technical alert."""

    def __init__(self, session: Session, view: EventListener) -> None:
        self._session = session
        self._view = view
        self._queue: SimpleQueue[Sequence[Event] | None] = SimpleQueue()
        self._showing: Heartbeat | None = None  # since the view was given the batch that it has in hand
        self._n_left_out = 0
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="console", daemon=True)
        self._thread.start()
        session.listeners.append(self._listen)
        session.supervisor.probes[NOT_SHOWN] = self._problem

    def close(self) -> None:
        """Wait until all is shown. An exception of the view, such as a closed pipe's, is raised again here."""
        self._queue.put(None)
        self._thread.join()
        if self._failure:
            raise self._failure

    def _listen(self, events: Sequence[Event]) -> None:
        if self._queue.qsize() >= MOST_WAITING:
            self._n_left_out += sum(isinstance(event, Estimate) for event in events)
            events = [event for event in events if not isinstance(event, Estimate | Resting | Tick)]
        elif self._n_left_out:
            text = f"{self._n_left_out} estimates were not printed, because the output was not being read."
            events = [Notice(events[0].time, text), *events]
            self._n_left_out = 0
        if events:
            self._queue.put(events)

    def _problem(self) -> str:
        showing = self._showing
        if showing and showing.has_stopped:
            return "The output is not being read, so alerts are not seen here. In a terminal, press Ctrl-Q or Esc."
        return ""

    def _run(self) -> None:
        try:
            while (events := self._queue.get()) is not None:
                showing = Heartbeat()
                showing.beat()
                self._showing = showing
                self._view(events)
                self._showing = None
        except Exception as error:  # noqa: BLE001  (raised again by `close`)
            self._failure = error
            self._session.stop()


@contextmanager
def shown(session: Session, view: EventListener) -> Iterator[None]:
    """Show a session in a view. A live one never waits for it, whereas a replay goes at its reader's pace."""
    if not session.is_live:
        session.listeners.append(view)
        yield
        return
    relay = Relay(session, view)
    try:
        yield
    finally:
        relay.close()
