"""A session behind the dashboard."""

from collections.abc import Callable
from pathlib import Path

from gui.dashboard import Dashboard
from gui.theme import application
from gui.transport import TransportBar
from monitor.desktop.feed import SessionFeed
from monitor.desktop.qt import run_window
from monitor.responses import Responses
from monitor.session import Session


def make_dashboard(feed: SessionFeed, responses: Responses, finish: Callable[[], None] | None = None) -> Dashboard:
    transport = TransportBar(feed.replay, can_seek=feed.session.plan.store is None) if feed.replay else None
    return Dashboard(feed, responses, transport, finish)


def show_dashboard(session: Session, profile: Path | None, screenshot: Path | None) -> None:
    application()
    feed = SessionFeed(session)
    try:
        run_window(make_dashboard(feed, Responses(session, profile)), screenshot, lambda: feed.is_over)
    finally:
        feed.close()
    if feed.failure:
        raise feed.failure
