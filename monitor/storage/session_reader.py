"""Reading a stored session."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.events import Alert, Estimate, Gap, Marker, Notice
from core.live.items import Item, Layout, Samples, UseProfile, UseRules
from core.live.rules import BUILT_IN, Rule
from monitor.storage.kinds import kind_of
from monitor.storage.session_format import APPLICATION_ID, VERSION, About, input_item, row_alert, row_estimate

_ROWS = 64  # read at a time, so that a session still being written is never kept waiting


class StoredSession:
    """Also a source: its items are what the monitor received and what was done, in order."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if kind_of(path) != "session" or self._query("PRAGMA application_id")[0][0] != APPLICATION_ID:
            raise InputError(f"{path} is not a session of this program.")
        if (version := self._query("PRAGMA user_version")[0][0]) > VERSION:
            raise InputError(
                f"{path} is from a newer version (format {version}; this one reads up to {VERSION}). "
                "Upgrade to open it."
            )
        pages, page_size = (self._query(f"PRAGMA {name}")[0][0] for name in ("page_count", "page_size"))
        if path.stat().st_size < pages * page_size:
            raise InputError(f"{path} is cut short. Restore a copy.")
        self.about = About(**{key: json.loads(value) for key, value in self._query("SELECT * FROM about")})
        if not (layouts := self._query("SELECT id, detail FROM inputs WHERE kind = 'layout' ORDER BY id LIMIT 1")):
            raise InputError(f"{path} holds no signal.")
        self.layout = self._layout(*layouts[0])

    @property
    def seconds(self) -> float:
        """From the first sample to the last, gaps included."""
        last = self._query("SELECT id, time, detail FROM inputs WHERE kind = 'samples' ORDER BY time DESC LIMIT 1")
        return (
            float(last[0][1] + json.loads(last[0][2])["shape"][0] / self._layout_before(last[0][0]).rate)
            if last
            else 0.0
        )

    def profile(self, last: bool = False) -> Profile | None:
        item = self._one("profile", last)
        return item.profile if isinstance(item, UseProfile) else None

    def rules(self, last: bool = False) -> tuple[Rule, ...]:
        item = self._one("rules", last)
        return item.rules if isinstance(item, UseRules) else BUILT_IN

    def items(self) -> Iterator[Item]:
        """Without the profile and rules of the start, which are the caller's to choose."""
        ((done,),) = self._query("SELECT MIN(id) - 1 FROM inputs WHERE kind = 'layout'")
        while rows := self._query(
            "SELECT id, kind, detail, data FROM inputs WHERE id > ? ORDER BY id LIMIT ?", done, _ROWS
        ):
            for done, kind, detail, data in rows:
                yield self._layout(done, detail) if kind == "layout" else input_item(kind, detail, data, self.path)

    def signal(self, start: float, stop: float) -> Iterator[tuple[float, Layout, Samples]]:
        """The stored blocks that reach into a span of time, each with its start."""
        ((first,),) = self._query("SELECT MAX(time) FROM inputs WHERE kind = 'samples' AND time <= ?", start)
        query = (
            "SELECT id, time, detail, data FROM inputs WHERE kind = 'samples' AND time >= ? AND time < ? ORDER BY time"
        )
        for row, time, detail, data in self._query(query, first or 0, stop):
            if isinstance(samples := input_item("samples", detail, data, self.path), Samples):
                yield time, self._layout_before(row), samples

    def estimates(self) -> Iterator[Estimate]:
        done = 0
        while rows := self._query("SELECT rowid, * FROM estimates WHERE rowid > ? ORDER BY rowid LIMIT 4096", done):
            done = rows[-1][0]
            yield from (row_estimate(row[1:]) for row in rows)

    def alerts(self) -> list[Alert]:
        return [row_alert(row) for row in self._query("SELECT * FROM alerts ORDER BY rowid")]

    def gaps(self) -> list[Gap]:
        return [Gap(*row) for row in self._query("SELECT * FROM gaps")]

    def markers(self) -> list[Marker]:
        return [Marker(*row) for row in self._query("SELECT * FROM markers")]

    def log(self) -> list[Notice]:
        return [Notice(*row) for row in self._query("SELECT * FROM log ORDER BY rowid")]

    def _one(self, kind: str, last: bool) -> Item | None:
        order = "DESC" if last else "ASC"
        chosen = f"SELECT id FROM inputs WHERE kind = ? ORDER BY time {order}, id {order} LIMIT 1"
        rows = self._query(f"SELECT detail, data FROM inputs WHERE id = ({chosen})", kind)
        return input_item(kind, rows[0][0], rows[0][1], self.path) if rows else None

    def _layout_before(self, row: int) -> Layout:
        return self._layout(
            *self._query(
                "SELECT id, detail FROM inputs WHERE kind = 'layout' AND id < ? ORDER BY id DESC LIMIT 1", row
            )[0]
        )

    def _layout(self, row: int, detail: str) -> Layout:
        """The layout stored in a row of `inputs`."""
        layout = input_item("layout", detail, None, self.path)
        assert isinstance(layout, Layout)
        return layout

    def _blocks_after(self, row: int) -> list[Floats]:
        """The first few (n_samples, n_columns) blocks of signal that follow a row of `inputs`."""
        rows = self._query("SELECT detail, data FROM inputs WHERE kind = 'samples' AND id > ? ORDER BY id LIMIT 8", row)
        items = [input_item("samples", detail, data, self.path) for detail, data in rows]
        return [item.values for item in items if isinstance(item, Samples)]

    def _query(self, query: str, *values: object) -> list[Any]:
        # Not read-only where it can be helped: after a kill, the first reader rolls back the unfinished commit.
        try:
            with closing(sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=rw", uri=True, timeout=10)) as database:
                return database.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise InputError(f"{self.path} is damaged or cut short ({error}). Restore a copy.") from None
