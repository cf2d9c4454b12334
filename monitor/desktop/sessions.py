"""Putting a page in front of a session: the dashboard for one that runs, and the review for one that is stored."""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from PySide6.QtWidgets import QWidget

from core.errors import InputError
from core.live.events import Alert, Event, Marker, Remark, Setup, Trace
from core.status.bed_status import Sound
from core.status.judgements import OwnRecord
from gui.pages.dashboard import Dashboard
from gui.pages.review import Review
from gui.panels.dialogs import ask_file
from gui.panels.toolbar import TransportBar
from gui.theme import application
from monitor.desktop.navigator import Navigator, run_window
from monitor.export import export
from monitor.people.directory import sessions_of
from monitor.people.past_sessions import EarlierShift, PastAlerts, in_background, own_record
from monitor.session.actions import ClinicianActions
from monitor.session.review import SessionReview, stored_eeg
from monitor.session.running import Runner, Session
from monitor.sources.live.source import LiveSource
from monitor.sources.replay import Replay
from monitor.storage.home import identifier_of, remember
from monitor.storage.session_reader import StoredSession
from monitor.ward.publisher import Publisher

_FROZEN = "The screen is not being brought up to date, so what it shows is old."


class SessionFeed(Runner):
    """A session that starts running at once, as the pages' `Feed`. `replay` is the source if that is a replay."""

    def __init__(self, session: Session, publisher: Publisher | None = None) -> None:
        self.person = session.plan.person
        self.hop = session.plan.hop
        self.replay = session.source if isinstance(session.source, Replay) else None
        self.past_alerts = PastAlerts(self.person).history
        self.earlier_handovers = EarlierShift(self.person if session.is_live else "", session.plan.store).handovers
        self.identifier = identifier_of(self.person)
        self._publisher = publisher
        self._setup: Setup | None = None
        self._own_record = OwnRecord()
        self._record_reading: Future[OwnRecord] | None = None
        self._is_record_stale = False
        session.listeners.append(self._note_changes)
        super().__init__(session, _FROZEN if session.is_live else "")

    @property
    def is_watching(self) -> bool:
        """See `Feed.is_watching`."""
        return self.session.is_live and self.is_running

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
        return self.failure is not None and self.session.has_begun

    @property
    def state(self) -> str:
        """What the session is doing, in words for the screen."""
        if not self.is_running or (self.replay and self.replay.has_ended):
            return "Ended"
        if self.replay:
            return "Paused" if self.replay.paused else "Replay"
        if not self.session.has_begun:
            return "Connecting"
        writer = self.session.writer
        return "Live, recording" if writer and not writer.failure else "Live, not recorded"

    def note_sound(self, sound: Sound) -> None:
        """See `Feed.note_sound`."""
        if self._publisher:
            self._publisher.reporter.sound = sound

    def look_back(self, start: float, stop: float) -> Future[Trace]:
        """See `Feed.look_back`."""
        profile = self._setup.profile if self._setup else None
        return in_background(lambda: stored_eeg(self._stored(), profile, start, stop))

    def own_record(self) -> OwnRecord:
        """See `Feed.own_record`. It is read again whenever it may have changed."""
        reading = self._record_reading
        if reading and reading.done():
            self._record_reading = None
            with suppress(InputError):
                self._own_record = reading.result()
        elif self._is_record_stale and reading is None:
            self._is_record_stale = False
            self._record_reading = in_background(self._read_own_record)
        return self._own_record

    def _note_changes(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Setup):
                self._setup = event
            is_raising = isinstance(event, Alert) and event.kind != "technical" and event.state == "raised"
            if is_raising or isinstance(event, Setup | Remark) or (isinstance(event, Marker) and event.missed):
                self._is_record_stale = True

    def _read_own_record(self) -> OwnRecord:
        present = [self._stored().path] if self.session.writer else []
        paths = {path.resolve() for path in (*sessions_of(self.person), *present)}
        return own_record(paths, self._setup.plans if self._setup else ())

    def _stored(self) -> StoredSession:
        """The file that has this session's signal up to now. Raises InputError if there is none."""
        if writer := self.session.writer:
            if self.is_running:
                writer.sync()
            return StoredSession(writer.path)
        if self.replay and isinstance(self.replay.recording, StoredSession):
            return self.replay.recording
        raise InputError("Use the slider to go back." if self.replay else "The EEG is not being stored.")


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


def show_review(navigator: Navigator, record: SessionReview, *others: QWidget) -> None:
    """Go to the review page of a stored session. `others` are more buttons for its footer."""
    path = record.stored.path

    def choose_file(ending: str) -> None:
        suggestion = path.absolute().with_suffix(f".{ending}")
        ask_file(navigator.shell, "Export", str(suggestion), write, saving=ending)

    def write(name: str) -> None:
        navigator.shell.tell(f"Writing {name}\u2026")
        # The file dialog has already asked whether to overwrite.
        warnings: list[str] = []

        def tell_written(paths: Sequence[Path]) -> None:
            navigator.shell.tell("\n".join([f"\u2713 Wrote {', '.join(map(str, paths))}", *warnings]))

        navigator.behind(lambda _: export(path, Path(name), overwrite=True, warn=warnings.append), tell_written)

    navigator.leave()
    navigator.show(Review(record, choose_file, *others))
    navigator.shell.tell(record.stored.warning)
