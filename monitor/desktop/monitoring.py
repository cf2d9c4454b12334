"""Putting the dashboard in front of a session."""

import sys
from collections.abc import Callable
from pathlib import Path

from gui.pages.dashboard import Dashboard
from gui.panels.transport import TransportBar
from gui.theme import application
from monitor.desktop.feed import SessionFeed
from monitor.desktop.qt import run_window
from monitor.session.actions import ClinicianActions
from monitor.session.running import Session
from monitor.storage.home import remember
from monitor.ward.publisher import Publisher


def make_dashboard(feed: SessionFeed, actions: ClinicianActions, finish: Callable[[], None] | None = None) -> Dashboard:
    """Build a session's dashboard. A replay gets a transport bar, and can seek unless it is being stored."""
    transport = None
    if feed.replay:
        transport = TransportBar(feed.replay, can_seek=feed.session.plan.store is None)
    return Dashboard(feed, actions, transport, finish)


def show_dashboard(
    session: Session, profile: Path | None, screenshot: Path | None, publisher: Publisher | None
) -> None:
    """Run a session with the dashboard as the application's window, until the one ends or the other is closed.

    `profile` is the file in which new ratings may be saved. An exception that ended the session is raised again
    here, but only once someone has seen its alert and closed the window, unless the run was to end by itself.
    """
    application()
    feed = SessionFeed(session, publisher)
    is_attended = not (screenshot or session.plan.seconds)
    try:
        dashboard = make_dashboard(feed, ClinicianActions(session, profile))
        run_window(dashboard, screenshot, is_done=lambda: feed.is_over and not (is_attended and feed.has_failed_midway))
    finally:
        feed.close()
    if feed.failure:
        raise feed.failure


def name_rescue(session: Session) -> None:
    """Say where a session went that could not be stored in its place, even if the window is closing."""
    writer = session.writer
    if writer and writer.failure:
        print(writer.outcome, file=sys.stderr)
    if writer and writer.rescued:
        remember(writer.rescued)
