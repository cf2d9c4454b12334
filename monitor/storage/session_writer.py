"""Writing a session on a thread of its own, so that a slow or full disk never holds up monitoring."""

import json
import sqlite3
import tempfile
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import NOW, Alert, Estimate, Event, Gap, Marker, Notice, Remark, Setup
from core.live.items import Item, Layout, Samples
from monitor.storage.files import OWNER_ONLY, being_written, move_to_unused
from monitor.storage.home import rescue_folder
from monitor.storage.session_format import (
    ADDENDA_SCHEMA,
    COLUMNS,
    END,
    SCHEMA,
    About,
    alert_row,
    estimate_row,
    input_row,
    outlook_row,
)

_LOCK_SECONDS = 2  # the longest that a commit waits for a reader

COMMIT_SECONDS = 0.4  # between commits, and so about the most that a kill loses
MOST_PENDING_BYTES = 256 << 20  # of signal kept in memory while the disk fails: an hour of 32 channels at 512 Hz
CLOSE_SECONDS = 10.0  # the longest wait for the last commit
_HUNG_SECONDS = 4.0  # that a commit may take, before the disk counts as failing
_SYNC_SECONDS = 5  # the longest that `sync` waits
_SETTINGS = "profile", "rules", "layout", "clock"  # kinds of input that stay in force, in the order of a file's start


class Row(NamedTuple):
    """A row that is to be written. Its number makes writing it twice harmless, after a commit that may have failed."""

    table: str
    number: int  # its rowid
    values: tuple[Any, ...]  # of the columns, without any `id`


class SessionDatabase:
    """Adds rows to a session file, which the first rows make. If its name is taken by then, `path` changes."""

    def __init__(self, path: Path, about: About) -> None:
        self.path = path
        self.exists = False
        self._about = about
        self._connection: sqlite3.Connection | None = None

    def add(self, rows: Sequence[Row]) -> None:
        """Write rows in one transaction. Raises OSError or sqlite3.Error, after which they can be tried again."""
        if not self.exists:
            self._create(rows)
            return
        try:
            self.path.stat()  # a file that has gone would still take writes, and keep none
            connection = self._connection or self._connect()
            with connection:
                insert(connection, rows)
        except (OSError, sqlite3.Error):
            self.close()  # a drive that returns does not revive its old handles
            raise

    def close(self) -> None:
        """Let go of the file. The next rows open it again."""
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None

    def _connect(self) -> sqlite3.Connection:
        # The rollback journal keeps every commit in the one file; a write-ahead log would leave them beside it.
        self._connection = sqlite3.connect(self.path.absolute(), timeout=_LOCK_SECONDS)
        if self._connection.execute("SELECT * FROM about ORDER BY rowid").fetchall() != self._about_rows():
            raise FileExistsError(0, "another file has taken its place")
        return self._connection

    def _create(self, rows: Sequence[Row]) -> None:
        """Make the file. It appears under its name with these rows in it, so that a kill never leaves an empty one."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_name(f".writing-{uuid.uuid4().hex}")
        draft.touch(OWNER_ONLY)
        try:
            with closing(sqlite3.connect(draft.absolute())) as connection:
                connection.executescript(SCHEMA)
                with connection:
                    connection.executemany("INSERT INTO about VALUES (?, ?)", self._about_rows())
                    insert(connection, rows)
            self.path = move_to_unused(draft, self.path)
            self.exists = True
        finally:
            with suppress(OSError):  # another program may hold it for a moment
                draft.unlink()

    def _about_rows(self) -> list[tuple[str, str]]:
        return [(key, json.dumps(value)) for key, value in asdict(self._about).items()]


def insert(connection: sqlite3.Connection, rows: Sequence[Row]) -> None:
    """Add rows to their tables, within the caller's transaction."""
    for table, number, values in rows:
        names = ", ".join(("rowid", *COLUMNS[table][: len(values)]))
        placeholders = ", ".join("?" * (1 + len(values)))
        connection.execute(f"INSERT OR REPLACE INTO {table} ({names}) VALUES ({placeholders})", (number, *values))


def person_of(session: Path) -> str | None:
    """The name that a session was stored under, or None if that cannot be read."""
    try:
        session.stat()  # connecting would make a file that has gone
        with closing(sqlite3.connect(session.absolute())) as database:
            ((value,),) = database.execute("SELECT value FROM about WHERE key = 'person'")
        return str(json.loads(value))
    except (OSError, sqlite3.Error, ValueError):
        return None


def set_person(session: Path, old_name: str, name: str) -> None:
    """Store a session under another name, leaving no trace of the old in its place. Raises InputError."""
    from monitor.storage.profile_file import renamed  # slow to load, and listing people must not wait for it

    try:
        with closing(sqlite3.connect(session.absolute())) as database, database:
            database.execute("PRAGMA secure_delete = ON")
            database.execute("UPDATE about SET value = ? WHERE key = 'person'", (json.dumps(name),))
            for row, data in database.execute("SELECT id, data FROM inputs WHERE kind = 'profile'").fetchall():
                if (changed := renamed(data, old_name, name)) is not data:
                    database.execute("UPDATE inputs SET data = ? WHERE id = ?", (changed, row))
    except sqlite3.Error as error:
        raise InputError(f"{session} cannot be changed ({error}).") from None


def add_to_session(session: Path, addendum: Remark | Marker) -> None:
    """Store a remark or a mark that is made in review, beside all that the session has. Raises InputError."""
    time, kind, detail, _ = input_row(addendum.time, addendum)
    try:
        session.stat()  # connecting would make a file that has gone
        with closing(sqlite3.connect(session.absolute())) as database, database:
            database.execute(ADDENDA_SCHEMA)
            database.execute("INSERT INTO addenda VALUES (?, ?, ?)", (time, kind, detail))
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"Nothing was added, since {session} cannot be written ({error}).") from None


class SessionWriter:
    """Stores a running session's inputs and events in a session file. Adding to it never waits.

    What cannot be written is kept and tried again. What is still unwritten at the end goes into a session of its own
    in another place, which `rescued` names.
    """

    def __init__(self, path: Path, about: About) -> None:
        self.rescued: Path | None = None
        self._about = about
        self._database = SessionDatabase(path, about)
        self._failure = ""
        self._commit_began: float | None = None  # on the monotonic clock, while a commit is under way

        # Shared with the threads that add, sync and close.
        self._inbox: deque[tuple[float, Item] | Event | str] = deque()
        self._sync_requests: deque[threading.Event] = deque()
        self._closing = threading.Event()
        self._wake = threading.Event()

        # The writing thread's own, until `close` takes over. The lock is never held while the disk is waited for.
        self._lock = threading.Lock()
        self._pending: list[Row] = []  # not yet committed
        self._pending_bytes = 0  # of signal in those rows
        self._n_rows: Counter[str] = Counter()  # by table
        self._settings: dict[str, Row] = {}  # the latest committed input of each of _SETTINGS
        self._n_active_rules = 0
        self._rate = 0.0  # Hz, of the latest layout; 0 before the first

        self._thread = threading.Thread(target=self._run, name="writer", daemon=True)
        self._thread.start()

    @property
    def path(self) -> Path:
        """The session's file. If another file took its name at the last moment, it has the next one."""
        return self._database.path

    @property
    def failure(self) -> str:
        """Why the session is not being written, for as long as that lasts; otherwise empty."""
        began = self._commit_began
        if began is not None and time.monotonic() - began > _HUNG_SECONDS:
            return self._failure or f"{self.path} cannot be written (its disk does not answer)."
        return self._failure

    @property
    def outcome(self) -> str:
        """Where the session is, in words, once it is closed."""
        if not self._failure:
            return f"The session is in {self.path}"
        if not self.rescued:
            return f"Warning: the session is incomplete: {self._failure}"
        part = "The rest of the session" if self._database.exists else "The session"
        return f"Warning: {self._failure} {part} is in {self.rescued}"

    def add_input(self, time: float, item: Item) -> None:
        """Store something that the monitor received or that was done, at `time` seconds of the signal."""
        self._inbox.append((time, item))

    def add_events(self, events: Sequence[Event]) -> None:
        """Store the estimates, alerts and notices among these events, and how the rules stand in each setup."""
        self._inbox.extend(event for event in events if isinstance(event, Estimate | Alert | Notice | Setup))
        if any(isinstance(event, Alert) and event.kind != "technical" for event in events):
            self._wake.set()  # a ward that has heard of it should find it in the file, even after a crash

    def sync(self) -> None:
        """Wait until all that was added is on the disk. Raises InputError if writing fails or takes too long."""
        done = threading.Event()
        self._sync_requests.append(done)
        self._wake.set()
        if not done.wait(_SYNC_SECONDS) or self.failure:
            raise InputError(self.failure or f"{self.path} is not being written.")

    def close(self) -> None:
        """Make a last commit and end the thread. What that leaves unwritten is rescued, if any place will take it."""
        self._inbox.append(END)
        self._closing.set()
        self._wake.set()
        self._thread.join(CLOSE_SECONDS)
        with self._lock:
            if self._rate and (self._pending or self._thread.is_alive()):
                self._collect()
                self._failure = self.failure or f"{self.path} cannot be written (its disk does not answer)."
                self._rescue()

    def _run(self) -> None:
        """The writing thread: collect and commit, at intervals or when woken, until closed."""
        while True:
            self._wake.clear()
            # Read before collecting: this round answers only the requests whose data it is sure to write.
            is_last = self._closing.is_set()
            n_requests = len(self._sync_requests)
            self._commit_began = time.monotonic()
            try:
                self._commit()
                self._failure = ""
            except Exception as error:  # noqa: BLE001  (whatever it is, it must become an alert and be tried again)
                cause = error.strerror if isinstance(error, OSError) else error
                self._failure = f"{self.path} cannot be written ({cause})."
            self._commit_began = None
            for _ in range(n_requests):
                self._sync_requests.popleft().set()
            if is_last:
                break
            self._wake.wait(COMMIT_SECONDS)
        self._database.close()
        being_written.discard(self.path.absolute())

    def _commit(self) -> None:
        """Write all that has been added, in one transaction. If that fails, it stays pending."""
        with self._lock:
            self._collect()
            rows = list(self._pending)
        if not (rows and self._rate):  # before the first layout, the file would not be a session
            return
        self._database.add(rows)
        being_written.add(self.path.absolute())
        with self._lock:
            del self._pending[: len(rows)]
            self._pending_bytes = 0
            self._settings |= {row.values[1]: row for row in rows if _is_input(row, *_SETTINGS)}

    def _rescue(self) -> None:
        """Write the pending rows as a session of their own, with a gap in place of what the first file has."""
        rows = [self._settings[kind] for kind in _SETTINGS if kind in self._settings]
        moves_time = (row for row in self._pending if _is_input(row, "samples", "gap"))
        first = next(moves_time, None)
        if first and (start := first.values[0]):
            gap = Gap(NOW, start, f"stored in {self.path.name}")
            rows.append(Row("inputs", 0, input_row(0, gap)))
        rows = [row._replace(number=number) for number, row in enumerate([*rows, *self._pending], start=1)]
        name = f"{self.path.stem}-rest.session" if self._database.exists else f"{self.path.stem}.session"
        for folder in (rescue_folder(), Path(tempfile.gettempdir())):
            with suppress(OSError, sqlite3.Error):
                database = SessionDatabase(folder / name, self._about)
                database.add(rows)
                self.rescued = database.path
                return

    def _collect(self) -> None:
        """Turn what is in the inbox into pending rows. Chunks of signal that follow each other become one row."""
        chunks: list[Floats] = []
        start = 0.0  # of the first of them
        for _ in range(len(self._inbox)):
            match self._inbox.popleft():
                case Estimate() as estimate:
                    limits = json.dumps(estimate.limits) if estimate.limits else None
                    self._queue(
                        "estimates",
                        (*estimate_row(estimate), self._n_active_rules, limits, estimate.activity, estimate.hidden),
                    )
                case Setup() as setup:
                    self._n_active_rules = setup.n_emotional_rules
                    for plan in setup.plans:
                        self._queue("outlooks", outlook_row(setup.time, plan))
                case Alert() as alert:
                    self._queue("alerts", alert_row(alert))
                case Notice() as notice:
                    self._queue("log", (notice.time, notice.text))
                case str():
                    self._queue_samples(start, chunks)
                    chunks = []
                    self._queue("inputs", (None, END, "{}", None))
                case (when, Samples() as samples):
                    if not chunks:
                        start = when
                    chunks.append(samples.values)
                case (when, item):
                    self._queue_samples(start, chunks)
                    chunks = []
                    if isinstance(item, Layout):
                        self._rate = item.rate
                    self._queue("inputs", input_row(when, item))
        self._queue_samples(start, chunks)

    def _queue_samples(self, start: float, chunks: Sequence[Floats]) -> None:
        """Join chunks into one pending row. When too much signal is pending already, a gap takes their place."""
        if not chunks:
            return
        values = np.concatenate(chunks)  # (n_samples, n_columns)
        if self._pending_bytes < MOST_PENDING_BYTES:
            self._pending_bytes += values.nbytes
            self._queue("inputs", input_row(start, Samples(values)))
        else:
            self._queue("inputs", input_row(start, Gap(NOW, len(values) / self._rate, "the disk was full")))

    def _queue(self, table: str, values: tuple[Any, ...]) -> None:
        self._n_rows[table] += 1
        self._pending.append(Row(table, self._n_rows[table], values))


def _is_input(row: Row, *kinds: str) -> bool:
    return row.table == "inputs" and row.values[1] in kinds
