"""Writing a session on a thread of its own, so that a slow or full disk never holds up monitoring."""

import json
import os
import sqlite3
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import Alert, Estimate, Event, Notice
from core.live.items import Dropout, Item, Layout, Samples
from monitor.storage.files import OWNER_ONLY, is_taken
from monitor.storage.session_format import SCHEMA, About, alert_row, estimate_row, input_row

COMMIT_SECONDS = 0.4  # between commits, and so about the most that a kill loses
MOST_PENDING_BYTES = 256 << 20  # of signal kept in memory while the disk fails: an hour of 32 channels at 512 Hz
_SYNC_SECONDS = 5  # the longest that `sync` waits
_LOCK_SECONDS = 2  # the longest that a commit waits for a reader


class SessionWriter:
    """Stores a running session's inputs and events in a session file. Adding to it never waits.

    What cannot be written is kept and tried again. `failure` says why, for as long as it lasts, and is otherwise empty.
    """

    def __init__(self, path: Path, about: About) -> None:
        self.path = path
        self.failure = ""
        self._about = about

        # Shared with the threads that add, sync and close.
        self._inbox: deque[tuple[float, Item] | Event] = deque()
        self._sync_requests: deque[threading.Event] = deque()
        self._closing = threading.Event()
        self._wake = threading.Event()

        # The writing thread's own.
        self._pending: list[tuple[str, tuple[Any, ...]]] = []  # (table, row), not yet committed
        self._pending_bytes = 0  # of signal in those rows
        self._rate = 0.0  # Hz, of the latest layout; 0 before the first
        self._database: sqlite3.Connection | None = None

        self._thread = threading.Thread(target=self._run, name="writer", daemon=True)
        self._thread.start()

    def add_input(self, time: float, item: Item) -> None:
        """Store something that the monitor received or that was done, at `time` seconds of the signal."""
        self._inbox.append((time, item))

    def add_events(self, events: Sequence[Event]) -> None:
        """Store the estimates, alerts and notices among these events. The others have no table."""
        self._inbox.extend(event for event in events if isinstance(event, Estimate | Alert | Notice))

    def sync(self) -> None:
        """Wait until all that was added is on the disk. Raises InputError if writing fails or takes too long."""
        done = threading.Event()
        self._sync_requests.append(done)
        self._wake.set()
        if not done.wait(_SYNC_SECONDS) or self.failure:
            raise InputError(self.failure or f"{self.path} is not being written.")

    def close(self) -> None:
        """Make a last commit and end the thread. `failure` then says whether anything was left unwritten."""
        self._closing.set()
        self._wake.set()
        self._thread.join()

    def _run(self) -> None:
        """The writing thread: collect and commit, at intervals or when woken, until closed."""
        while True:
            self._wake.clear()
            # Read before collecting: this round answers only the requests whose data it is sure to write.
            is_last = self._closing.is_set()
            n_requests = len(self._sync_requests)
            self._collect()
            try:
                self._commit()
                self.failure = ""
            except (sqlite3.Error, OSError) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                self.failure = f"{self.path} cannot be written ({cause})."
            for _ in range(n_requests):
                self._sync_requests.popleft().set()
            if is_last:
                break
            self._wake.wait(COMMIT_SECONDS)
        if self._database:
            self._database.close()

    def _collect(self) -> None:
        """Turn what is in the inbox into pending rows. Chunks of signal that follow each other become one row."""
        chunks: list[Floats] = []
        start = 0.0  # the time of the first of them
        for _ in range(len(self._inbox)):
            entry = self._inbox.popleft()
            if isinstance(entry, Estimate):
                self._pending.append(("estimates", estimate_row(entry)))
            elif isinstance(entry, Alert):
                self._pending.append(("alerts", alert_row(entry)))
            elif isinstance(entry, Notice):
                self._pending.append(("log", (entry.time, entry.text)))
            elif isinstance(entry, tuple):
                time, item = entry
                if isinstance(item, Samples):
                    if not chunks:
                        start = time
                    chunks.append(item.values)
                    continue
                self._queue_samples(start, chunks)
                chunks = []
                if isinstance(item, Layout):
                    self._rate = item.rate
                self._queue_input(time, item)
        self._queue_samples(start, chunks)

    def _queue_samples(self, time: float, chunks: Sequence[Floats]) -> None:
        """Join chunks into one pending row. When too much signal is pending already, a gap takes their place."""
        if not chunks:
            return
        values = np.concatenate(chunks)  # (n_samples, n_columns)
        if self._pending_bytes < MOST_PENDING_BYTES:
            self._pending_bytes += values.nbytes
            self._queue_input(time, Samples(values))
        else:
            self._queue_input(time, Dropout(len(values) / self._rate, "the disk was full"))

    def _queue_input(self, time: float, item: Item) -> None:
        row = (None, *input_row(time, item))  # SQLite fills in the id
        self._pending.append(("inputs", row))

    def _commit(self) -> None:
        """Write the pending rows in one transaction. If that fails, they stay pending."""
        if not (self._pending and self._rate):  # before the first layout, the file would not be a session
            return
        if self._database is None:
            self._database = self._create()
        with self._database:
            self._insert_pending(self._database)
        self._pending.clear()
        self._pending_bytes = 0

    def _insert_pending(self, database: sqlite3.Connection) -> None:
        for table, row in self._pending:
            placeholders = ", ".join("?" * len(row))
            database.execute(f"INSERT INTO {table} VALUES ({placeholders})", row)

    def _create(self) -> sqlite3.Connection:
        """Make the session file, with the pending rows in it, and connect to it.

        The file appears under its name with its tables made, so that a kill never leaves an empty one.
        """
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}")
        draft.touch(OWNER_ONLY)
        try:
            self._write_draft(draft)
            if is_taken(self.path):
                raise FileExistsError(0, "another file has taken its name")
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self._pending.clear()
        # The rollback journal keeps every commit in the one file; a write-ahead log would leave them beside it.
        return sqlite3.connect(self.path, timeout=_LOCK_SECONDS)

    def _write_draft(self, draft: Path) -> None:
        about_rows = [(key, json.dumps(value)) for key, value in asdict(self._about).items()]
        with closing(sqlite3.connect(draft)) as database:
            database.executescript(SCHEMA)
            with database:
                database.executemany("INSERT INTO about VALUES (?, ?)", about_rows)
                self._insert_pending(database)
