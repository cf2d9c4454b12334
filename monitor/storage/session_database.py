"""A session file that is open for writing: making it, adding rows, and finding it again after its drive was gone."""

import json
import sqlite3
import uuid
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from monitor.storage.files import OWNER_ONLY, move_to_unused
from monitor.storage.session_format import COLUMNS, SCHEMA, About

_LOCK_SECONDS = 2  # the longest that a commit waits for a reader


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
            draft.unlink(missing_ok=True)

    def _about_rows(self) -> list[tuple[str, str]]:
        return [(key, json.dumps(value)) for key, value in asdict(self._about).items()]


def insert(connection: sqlite3.Connection, rows: Sequence[Row]) -> None:
    """Add rows to their tables, within the caller's transaction."""
    for table, number, values in rows:
        names = ", ".join(("rowid", *COLUMNS[table][: len(values)]))
        placeholders = ", ".join("?" * (1 + len(values)))
        connection.execute(f"INSERT OR REPLACE INTO {table} ({names}) VALUES ({placeholders})", (number, *values))
