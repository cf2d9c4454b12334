"""Writing a session on a thread of its own, so that a slow or full disk never holds up monitoring."""

import json
import os
import sqlite3
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import Alert, Estimate, Event, Notice
from core.live.items import Dropout, Item, Layout, Samples
from monitor.storage.files import is_taken
from monitor.storage.session_format import SCHEMA, About, alert_row, estimate_row, input_row

COMMIT_SECONDS = 0.4
MOST_PENDING_BYTES = 256 << 20  # of signal kept in memory while the disk fails: an hour of 32 channels at 512 Hz


class SessionWriter:
    """What cannot be written is kept and tried again. `failure` says why, for as long as it lasts."""

    def __init__(self, path: Path, about: About) -> None:
        self.path, self.failure = path, ""
        self._about = about
        self._inbox: deque[tuple[float, Item] | Event] = deque()
        self._pending: list[tuple[str, tuple[Any, ...]]] = []
        self._pending_bytes = 0
        self._rate = 0.0
        self._database: sqlite3.Connection | None = None
        self._closing, self._wake = threading.Event(), threading.Event()
        self._waiting: deque[threading.Event] = deque()
        self._thread = threading.Thread(target=self._run, name="writer", daemon=True)
        self._thread.start()

    def add_input(self, time: float, item: Item) -> None:
        self._inbox.append((time, item))

    def add_events(self, events: Sequence[Event]) -> None:
        self._inbox.extend(event for event in events if isinstance(event, Estimate | Alert | Notice))

    def sync(self) -> None:
        """Returns once all that was added is on the disk."""
        self._waiting.append(done := threading.Event())
        self._wake.set()
        if not done.wait(5) or self.failure:
            raise InputError(self.failure or f"{self.path} is not being written.")

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join()

    def _run(self) -> None:
        while True:
            self._wake.clear()
            is_last, n_waiting = self._closing.is_set(), len(self._waiting)
            self._collect()
            try:
                self._commit()
                self.failure = ""
            except (sqlite3.Error, OSError) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                self.failure = f"{self.path} cannot be written ({cause})."
            for _ in range(n_waiting):
                self._waiting.popleft().set()
            if is_last:
                break
            self._wake.wait(COMMIT_SECONDS)
        if self._database:
            self._database.close()

    def _collect(self) -> None:
        """Chunks that follow each other become one row."""
        start, chunks = 0.0, list[Floats]()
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
                    start = start if chunks else time
                    chunks.append(item.values)
                    continue
                self._add_samples(start, chunks)
                self._rate = item.rate if isinstance(item, Layout) else self._rate
                self._pending.append(("inputs", (None, *input_row(time, item))))
        self._add_samples(start, chunks)

    def _add_samples(self, time: float, chunks: list[Floats]) -> None:
        if chunks:
            values = np.concatenate(chunks)
            item: Item = Dropout(len(values) / self._rate, "the disk was full")
            if self._pending_bytes < MOST_PENDING_BYTES:
                item, self._pending_bytes = Samples(values), self._pending_bytes + values.nbytes
            self._pending.append(("inputs", (None, *input_row(time, item))))
            chunks.clear()

    def _commit(self) -> None:
        if not (self._pending and self._rate):  # before the first layout, the file would not be a session
            return
        self._database = self._database or self._create()
        with self._database:
            self._insert(self._database)
        self._pending.clear()
        self._pending_bytes = 0

    def _insert(self, database: sqlite3.Connection) -> None:
        for table, row in self._pending:
            database.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def _create(self) -> sqlite3.Connection:
        """The file appears under its name with its tables made, so that a kill never leaves an empty one."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}")
        draft.touch(0o600)
        try:
            database = sqlite3.connect(draft)
            try:
                database.executescript(SCHEMA)
                with database:
                    database.executemany(
                        "INSERT INTO about VALUES (?, ?)",
                        [(key, json.dumps(value)) for key, value in asdict(self._about).items()],
                    )
                    self._insert(database)
            finally:
                database.close()
            if is_taken(self.path):
                raise FileExistsError(0, "another file has taken its name")
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self._pending.clear()
        # The rollback journal keeps every commit in the one file; a write-ahead log would leave them beside it.
        return sqlite3.connect(self.path, timeout=2)
