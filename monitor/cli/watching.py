"""Running a session and showing it: in a window, in the terminal, or as JSON lines."""

from __future__ import annotations

import os
import signal
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from core.errors import InputError
from core.live.items import Source
from core.status.coverage import CoverageMeter
from monitor.cli import display, json_lines
from monitor.cli.console import tell
from monitor.cli.relay import shown
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.storage.files import check_target, is_taken
from monitor.storage.home import new_session
from monitor.storage.key_file import key_to_use

if TYPE_CHECKING:
    from monitor.ward.publisher import Publisher


@dataclass(frozen=True)
class BedOnWard:
    """The label under which a session is published, and the ward key if it has one."""

    label: str
    key: bytes | None

    @classmethod
    def choose(cls, label: str | None, key_file: Path | None, wants_no_key: bool = False) -> BedOnWard | None:
        """Read --publish and the flags of the key. Raises InputError for a key that is unreadable, or has no label."""
        if label is None and key_file:
            raise InputError("--ward-key protects what is published, and nothing is. Add --publish LABEL.")
        if label is None:
            return None
        return cls(label, key_to_use(key_file, wants_no_key))


@dataclass(frozen=True)
class View:
    """How a command shows its results, and where its window is saved on leaving, if it is."""

    kind: str  # json, terminal or window
    screenshot: Path | None = None

    @classmethod
    def choose(cls, json: bool, headless: bool, screenshot: Path | None, overwrite: bool) -> View:
        """Choose the view from the flags. If a window is wanted and none can open, say why and use the terminal.

        Raises InputError if the flags conflict, or the screenshot cannot be made.
        """
        if screenshot and (json or headless):
            raise InputError("--screenshot saves the window, and --json and --headless open none. Leave one out.")
        if screenshot:
            need_window("--screenshot", screenshot, overwrite)
            return cls("window", screenshot)
        if json or headless:
            return cls("json" if json else "terminal")
        if reason := display.obstacle():
            tell(f"{reason}. The terminal view is used instead.")
            return cls("terminal")
        return cls("window")


def need_window(what: str, screenshot: Path | None = None, overwrite: bool = False, advice: str = "") -> None:
    """Make sure that a window can open, or raise InputError, naming `what` needs one and ending with `advice`.

    A window that is only to be saved as `screenshot` needs no display: Qt is then set to draw off screen.
    """
    reason = display.obstacle()
    if screenshot:
        check_target(screenshot, overwrite)
        if reason:
            os.environ["QT_QPA_PLATFORM"] = "offscreen"
            reason = display.obstacle()
    if reason:
        raise InputError(f"{what} needs a display. {reason}.{advice}")


def session_path(session: Path | None, no_record: bool, person: str) -> Path | None:
    """Where to store the session: at --session, nowhere with --no-record, or else in a new file named for `person`.

    Raises InputError if the flags conflict or the name is taken. A place that cannot be written is not refused: it
    becomes a technical alert, and monitoring goes on.
    """
    if session and no_record:
        raise InputError("--session says where to store the session, and --no-record not to store it. Leave one out.")
    if session and is_taken(session):
        raise InputError(f"{session} exists already, and a session is never replaced. Choose another name.")
    if session or no_record:
        return session
    return new_session(person)


def watch(source: Source, plan: Plan, view: View, profile: Path | None = None, bed: BedOnWard | None = None) -> None:
    """Run a session in a view until it ends or is stopped, and then say how much was watched and where it is stored.

    `profile` is the file of the plan's profile, for the dashboard. With `bed`, the session is published to the ward.
    """
    session = Session(source, plan, traces=view.kind == "window")
    meter = CoverageMeter(plan.hop)
    session.listeners.append(meter.listen)
    publisher = None
    if bed:
        from monitor.ward.publisher import Publisher

        publisher = Publisher(bed.label, bed.key)
        publisher.attach(session)
        readers = "Only wards with the key" if bed.key else "Anyone on the network"
        tell(f'Publishing as "{bed.label}". {readers} can read the estimates and alerts.')
    _stop_on_signals(session)
    try:
        with suppress(KeyboardInterrupt):
            _show(session, view, profile, publisher)
    finally:
        if session.time and (coverage := meter.coverage(session.time)):
            tell(coverage.sentences())
        if session.writer:
            tell(session.writer.outcome)


def _show(session: Session, view: View, profile: Path | None, publisher: Publisher | None) -> None:
    if view.kind == "window":
        from monitor.desktop.monitoring import show_dashboard

        show_dashboard(session, profile, view.screenshot, publisher)
    elif view.kind == "json":
        with shown(session, json_lines.EventPrinter()):
            session.run()
    else:
        from monitor.cli.terminal import terminal_view

        ward_state = (lambda: publisher.state) if publisher else str
        with terminal_view(session.plan.person, ward_state) as listener, shown(session, listener):
            session.run()


def _stop_on_signals(session: Session) -> None:
    """Let Ctrl-C or SIGTERM stop the session between two chunks, so that none is half stored.

    A second Ctrl-C does not wait.
    """

    def stop(number: int, _frame: object) -> None:
        signal.signal(number, signal.default_int_handler)
        session.stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
