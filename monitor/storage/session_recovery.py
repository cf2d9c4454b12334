"""Getting what is still readable out of a damaged session file.

The usual cause is a program that was killed in the middle of a commit. SQLite undoes that commit from the file's
`-journal`, but a copy made without the journal is left with half of it: pointers to pages that were never written.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from monitor.storage.session_database import Row, insert
from monitor.storage.session_format import COLUMNS, SCHEMA

_FILLED_BYTES = 4 << 20
_LONGEST_PADDING = 64 << 30  # bytes; a header that promises more is itself damaged


def declared_size(path: Path) -> int:
    """The bytes that an SQLite file should have, by its header."""
    with path.open("rb") as file:
        header = file.read(32)
    page_size = int.from_bytes(header[16:18])
    return int.from_bytes(header[28:32]) * (65_536 if page_size == 1 else page_size)


def recover(path: Path, folder: Path) -> Path:
    """Copy each table of a session, up to its first unreadable row, into a new file in `folder`, and return that.

    The session itself is not changed. Raises OSError or sqlite3.Error if not even that can be done.
    """
    # SQLite reads nothing of a file that is shorter than it says, and cannot tell a row's last page from padding. So
    # there are two copies with different padding, and a row counts only if it is the same in both.
    copies = [_padded(path, folder / f"padded-{fill}", fill) for fill in (0, 255)]
    recovered = folder / "recovered"
    with ExitStack() as stack:
        first, second, new = (stack.enter_context(closing(sqlite3.connect(file))) for file in (*copies, recovered))
        new.executescript(SCHEMA)
        for table in COLUMNS:
            for row, again in zip(_readable_rows(first, table), _readable_rows(second, table), strict=False):
                if row != again:
                    break
                insert(new, [row])
        new.commit()
    for copy in copies:
        copy.unlink()
    return recovered


def _padded(path: Path, copy: Path, fill: int) -> Path:
    """Copy a file, and lengthen the copy to its declared size. Only the start of the padding need have the fill."""
    shutil.copyfile(path, copy)
    with copy.open("ab") as file:
        file.write(bytes([fill]) * _FILLED_BYTES)
        file.truncate(min(declared_size(path), _LONGEST_PADDING))
    return copy


def _readable_rows(database: sqlite3.Connection, table: str) -> Iterator[Row]:
    """A table's rows up to the first that is missing or damaged. Each is asked for alone, so none goes with it."""
    number = 1
    while True:
        try:
            found = database.execute(f"SELECT * FROM {table} WHERE rowid = ?", (number,)).fetchall()
        except sqlite3.DatabaseError:
            return
        if not found:
            return
        values = found[0][1:] if table == "inputs" else found[0]  # without the `id`
        yield Row(table, number, values)
        number += 1
