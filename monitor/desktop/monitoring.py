"""A session behind the dashboard."""

import threading
from collections import deque
from pathlib import Path

from PySide6.QtCore import QTimer

from core.events import Event
from gui.dashboard import Dashboard
from gui.theme import application
from gui.transport import TransportBar
from monitor.desktop.qt import run_window
from monitor.session import Session
from monitor.sources.items import Source
from monitor.sources.replay import Replay


class SessionFeed:
    """Runs a session on the analysis thread, and holds its events for the window."""

    def __init__(self, session: Session, source: Source) -> None:
        self.session, self.person = session, session.plan.person
        self.failure: Exception | None = None
        self._replay = source if isinstance(source, Replay) else None
        self._events: deque[Event] = deque()
        session.listeners.append(self._events.extend)
        self._thread = threading.Thread(target=self._run, name="analysis", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            self.session.run()
        except Exception as error:  # noqa: BLE001  (raised again on the window's thread)
            self.failure = error

    @property
    def is_over(self) -> bool:
        return not (self._thread.is_alive() or self._events)

    @property
    def state(self) -> str:
        if not self._thread.is_alive() or (self._replay and self._replay.has_ended):
            return "Ended"
        if self._replay:
            return "Paused" if self._replay.paused else "Replay"
        if self.session.pipeline is None:
            return "Connecting"
        recorder = self.session.recorder
        return "Live, recording" if recorder and not recorder.failure else "Live, not recorded"

    def drain(self) -> list[Event]:
        return [self._events.popleft() for _ in range(len(self._events))]

    def close(self) -> None:
        self.session.stop()
        self._thread.join()


def make_dashboard(feed: SessionFeed, source: Source) -> Dashboard:
    if not isinstance(source, Replay):
        return Dashboard(feed)
    bar = TransportBar(source, can_seek=feed.session.plan.store is None)
    dashboard = Dashboard(feed, bar)
    timer = QTimer(dashboard, interval=200)
    timer.timeout.connect(lambda: bar.show_time(dashboard.board.time))
    timer.start()
    return dashboard


def show_dashboard(session: Session, source: Source, screenshot: Path | None) -> None:
    application()
    feed = SessionFeed(session, source)
    try:
        run_window(make_dashboard(feed, source), screenshot, lambda: feed.is_over)
    finally:
        feed.close()
    if feed.failure:
        raise feed.failure
