"""A session on the analysis thread, with its events held for a page."""

import threading
from collections import deque

from core.live.events import Event
from core.live.technical import NOT_SHOWN
from monitor.people.earlier_shift import EarlierShift
from monitor.people.past_alerts import PastAlerts
from monitor.session.running import Session
from monitor.session.supervisor import Heartbeat
from monitor.sources.live.source import LiveSource
from monitor.sources.replay import Replay
from monitor.ward.publisher import Publisher

_CLOSE_SECONDS = 15.0  # the longest wait for a session to end; one whose analysis hangs never does


class SessionFeed:
    """Runs a session on a thread that starts at once, and queues its events. It is the pages' `Feed`.

    An exception that ends the session is kept in `failure`. `replay` is the source if that is a replay, or None.
    """

    def __init__(self, session: Session, publisher: Publisher | None = None) -> None:
        self.session = session
        self.person = session.plan.person
        self.hop = session.plan.hop
        self.failure: Exception | None = None
        self.replay = session.source if isinstance(session.source, Replay) else None
        self._events: deque[Event] = deque()
        self._publisher = publisher
        self._frames = Heartbeat()
        self.past_alerts = PastAlerts(self.person).history
        self.earlier_handovers = EarlierShift(self.person if session.is_live else "", session.plan.store).handovers
        session.listeners.append(self._events.extend)
        if session.is_live:
            session.supervisor.probes[NOT_SHOWN] = self._screen_problem
        self._thread = threading.Thread(target=self._run, name="analysis", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            self.session.run()
        except Exception as error:  # noqa: BLE001  (shown or raised again on Qt's thread)
            self.failure = error

    def _screen_problem(self) -> str:
        if self._frames.has_stopped:
            return "The screen is not being brought up to date, so what it shows is old."
        return ""

    @property
    def is_watching(self) -> bool:
        """See `Feed.is_watching`."""
        return self.session.is_live and self._thread.is_alive()

    @property
    def ward_state(self) -> str:
        """See `Feed.ward_state`."""
        if self._publisher:
            return self._publisher.state
        return "Not published to a ward" if self.session.is_live else ""

    @property
    def stranger(self) -> tuple[str, str] | None:
        """See `Feed.stranger`."""
        source = self.session.source
        return source.stranger if isinstance(source, LiveSource) else None

    @property
    def has_failed_midway(self) -> bool:
        """Whether an exception ended the session after monitoring had begun. An alert then says so."""
        return self.failure is not None and self.session.pipeline is not None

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

    def note_shown(self) -> None:
        """See `Feed.note_shown`."""
        self._frames.beat()

    def close(self) -> None:
        """Stop the session, and wait until its thread has ended. If that hangs, what it has stored is still closed."""
        self.session.stop()
        self._thread.join(_CLOSE_SECONDS)
        if self._thread.is_alive():
            self.session.end()
