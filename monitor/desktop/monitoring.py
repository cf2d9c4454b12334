"""A session behind the dashboard."""

from collections.abc import Callable
from pathlib import Path

from gui.pages.dashboard import Dashboard
from gui.panels.transport import TransportBar
from gui.theme import application
from monitor.desktop.feed import SessionFeed
from monitor.desktop.qt import run_window
from monitor.session.actions import ClinicianActions
from monitor.session.running import Session


def make_dashboard(feed: SessionFeed, actions: ClinicianActions, finish: Callable[[], None] | None = None) -> Dashboard:
    transport = TransportBar(feed.replay, can_seek=feed.session.plan.store is None) if feed.replay else None
    return Dashboard(feed, actions, transport, finish)


def show_dashboard(session: Session, profile: Path | None, screenshot: Path | None) -> None:
    application()
    feed = SessionFeed(session)
    try:
        run_window(make_dashboard(feed, ClinicianActions(session, profile)), screenshot, lambda: feed.is_over)
    finally:
        feed.close()
    if feed.failure:
        raise feed.failure
