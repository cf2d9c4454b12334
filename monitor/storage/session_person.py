"""Reading and changing whose a session is, without opening the rest of it."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from core.errors import InputError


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
