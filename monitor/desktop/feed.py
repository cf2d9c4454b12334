"""A session on the analysis thread, with its events held for a page."""

import threading
from collections import deque

from core.live.events import Event
from monitor.session.running import Session
from monitor.sources.replay import Replay


class SessionFeed:
    """Runs a session on a thread that starts at once, and queues its events. It is the pages' `Feed`.

    An exception that ends the session is kept in `failure`. `replay` is the source if that is a replay, or None.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        self.person = session.plan.person
        self.failure: Exception | None = None
        self.replay = session.source if isinstance(session.source, Replay) else None
        self._events: deque[Event] = deque()
        session.listeners.append(self._events.extend)
        self._thread = threading.Thread(target=self._run, name="analysis", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            self.session.run()
        except Exception as error:  # noqa: BLE001  (shown or raised again on Qt's thread)
            self.failure = error

    @property
    def is_over(self) -> bool:
        """Whether the session has ended and all its events have been taken."""
        return not self._thread.is_alive() and not self._events

    @property
    def state(self) -> str:
        """What the session is doing, in words for the screen."""
        if not self._thread.is_alive() or (self.replay and self.replay.has_ended):
            return "Ended"
        if self.replay:
            return "Paused" if self.replay.paused else "Replay"
        if self.session.pipeline is None:
            return "Connecting"
        writer = self.session.writer
        return "Live, recording" if writer and not writer.failure else "Live, not recorded"

    def drain(self) -> list[Event]:
        """Take the events that are queued now. Any that the analysis thread adds meanwhile stay for the next call."""
        return [self._events.popleft() for _ in range(len(self._events))]

    def close(self) -> None:
        """Stop the session, and wait until its thread has ended."""
        self.session.stop()
        self._thread.join()
