"""Reading a stored session, or what is still readable of a damaged one.

The usual damage is from a program that was killed in the middle of a commit. SQLite undoes that commit from the file's
`-journal`, but a copy made without the journal is left with half of it: pointers to pages that were never written.
"""

import json
import math
import shutil
import sqlite3
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count, groupby, islice, zip_longest
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from time import time as unix_time
from typing import Any

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.live.alerts import AlertLog
from core.live.events import BASELINE_IN_DOUBT, Alert, Estimate, Event, Gap, Marker, Notice, Remark, Standby, TimeOfDay
from core.live.items import Item, Layout, Samples, UseProfile, UseRules
from core.live.plans import RulePlan
from core.live.rules import BUILT_IN, Rule, with_heart_limits
from core.signal.sign_table import SIGNS
from core.status.clocks import DayClock
from core.status.coverage import WatchLog, WindowFacts
from core.status.person import Ending
from core.status.stay import Extreme
from monitor.storage.files import is_being_written, kind_of
from monitor.storage.session_format import (
    ACTIVITY_COLUMNS,
    APPLICATION_ID,
    COLUMNS,
    END,
    ESTIMATE_COLUMNS,
    LATER_TABLES,
    SCHEMA,
    VERSION,
    About,
    input_item,
    row_alert,
    row_estimate,
    row_plan,
)
from monitor.storage.session_writer import Row, insert

_FILLED_BYTES = 4 << 20
_LONGEST_PADDING = 64 << 30  # bytes; a header that promises more is itself damaged

# Rows are read so many at a time, so that a session still being written is never kept waiting.
_INPUT_ROWS = 64
_ESTIMATE_ROWS = 4096
_WHOLE_ESTIMATE = *ESTIMATE_COLUMNS, "limits", *ACTIVITY_COLUMNS
_QUIET_SECONDS = 3.0  # a session that is being recorded changes within this time
_LOCK_SECONDS = 10  # the longest wait for a writer to finish its commit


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


class StoredSession:
    """A session file, opened for reading. It may still be being written.

    It is also a source: its items are what the monitor received and what was done, in order. `layout` is the one that
    the session began with. Of a damaged file it gives what can be read, and has a `warning`. Raises InputError for
    a file that is not a session, is too new, or has no signal.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warning = ""
        self._recovery: TemporaryDirectory[str] | None = None  # holds the copy that is read in a damaged file's place
        self._readable = path.absolute()
        self._check_file()
        about = self._query("SELECT * FROM about")
        layouts = self._query("SELECT id, detail FROM inputs WHERE kind = 'layout' ORDER BY id LIMIT 1")
        if self.warning and not (about and layouts and self._signal_end()):
            raise InputError(f"{path} is damaged or cut short, and no signal can be recovered. Restore a copy.")
        if not layouts:
            raise InputError(f"{path} holds no signal.")
        self.about = About(**{key: json.loads(value) for key, value in about})
        self._first_row, detail = layouts[0]
        self.layout = self._layout(self._first_row, detail)
        if self.warning:
            self.warning += f" The first {self.seconds:.1f} s were recovered."
            self.layout = replace(self.layout, warnings=(*self.layout.warnings, self.warning))

    @property
    def seconds(self) -> float:
        """The session's length, from the first sample to the end, gaps included."""
        ((last_wait,),) = self._query("SELECT MAX(time) FROM inputs WHERE kind = 'waiting'")
        return max(self._signal_end(), last_wait or 0.0)

    def _signal_end(self) -> float:
        last = self._query("SELECT id, time, detail FROM inputs WHERE kind = 'samples' ORDER BY time DESC LIMIT 1")
        if not last:
            return 0.0
        row, start, detail = last[0]
        n_samples = json.loads(detail)["shape"][0]
        return float(start + n_samples / self._layout_before(row).rate)

    def day_clock(self) -> DayClock:
        """The times of day. Where no clock was read, they count from the start of storing."""
        day_clock = DayClock()
        details = self._query("SELECT detail FROM inputs WHERE kind = 'clock' ORDER BY id")
        readings = [TimeOfDay(**json.loads(detail)) for (detail,) in details]
        for reading in readings or [TimeOfDay(0, self.about.started)]:
            day_clock.add(reading)
        return day_clock

    def profile(self, last: bool = False) -> Profile | None:
        """The first profile that the session used, or the last; None if it had none."""
        item = self._first_or_last("profile", last)
        return item.profile if isinstance(item, UseProfile) else None

    def rules(self, last: bool = False) -> tuple[Rule, ...]:
        """The first alert rules that the session used, or the last; the built-in ones if it stored none."""
        item = self._first_or_last("rules", last)
        return item.rules if isinstance(item, UseRules) else BUILT_IN

    def last_plans(self) -> tuple[RulePlan, ...] | None:
        """How the last rules stood when the session ended; None if that was not stored, as in formats 1 and 2."""
        query = "SELECT * FROM outlooks WHERE rowid IN (SELECT MAX(rowid) FROM outlooks GROUP BY rule)"
        rows = {row[1]: row for row in self._query(query)} if "outlooks" in self._tables() else {}
        rules = self.rules(last=True)
        if any(rule.name not in rows for rule in rules):
            return None
        in_force = (rule for rule in with_heart_limits(rules) if rule.name in rows)  # those only with a lead
        return tuple(row_plan(rows[rule.name], rule) for rule in in_force)

    def withdrawn(self) -> set[str]:
        """The dimensions whose validation a check of the profile withdrew."""
        checks = self._query("SELECT detail FROM inputs WHERE kind = 'check'")
        return {name for (detail,) in checks for name in json.loads(detail)["withdrawn"]}

    def ending(self) -> Ending:
        """Whether it was stopped in order. Formats 1 and 2 do not tell, and count as stopped."""
        if "outlooks" not in self._tables() or self._query("SELECT 1 FROM inputs WHERE kind = ?", END):
            return "stopped"
        last_moment = self.day_clock().at(self.seconds)
        is_current = last_moment is not None and abs(unix_time() - last_moment.timestamp()) < _QUIET_SECONDS
        has_just_changed = unix_time() - self.path.stat().st_mtime < _QUIET_SECONDS
        return "recording" if is_being_written(self.path) or (is_current and has_just_changed) else "interrupted"

    def heart_rate_at_rest(self) -> float | None:
        """That of the last baseline, unless there was none or any baseline of the session was in doubt."""
        if self._query("SELECT 1 FROM alerts WHERE rule = ? LIMIT 1", BASELINE_IN_DOUBT):
            return None
        rows = self._query(f"SELECT {self._cells(['heart_rate_at_rest'])} FROM estimates ORDER BY rowid DESC LIMIT 1")
        return rows[0][0] if rows else None

    def resting_seconds(self) -> float:
        """How long baselines were to take, each up to its cancelling, the next one or the session's end."""
        query = "SELECT time, json_extract(detail, '$.seconds') FROM inputs WHERE kind IN ('baseline', 'no baseline')"
        begun = [(0.0, self.about.baseline), *self._query(f"{query} ORDER BY id")]
        ends = [*(time for time, _ in begun[1:]), self.seconds]
        return float(sum(min(seconds or 0, end - time) for (time, seconds), end in zip(begun, ends, strict=True)))

    def items(self) -> Iterator[Item]:
        """What was received and done, in order, from the first layout on.

        This leaves out the profile and rules of the start, which are the caller's to choose.
        """
        yield self.layout
        last_read = self._first_row
        query = f"SELECT id, kind, detail, data FROM inputs WHERE id > ? AND kind != '{END}' ORDER BY id LIMIT ?"
        was_whole = not self.warning
        while rows := self._query(query, last_read, _INPUT_ROWS):
            for row, kind, detail, data in rows:
                yield self._layout(row, detail) if kind == "layout" else input_item(kind, detail, data, self.path)
                last_read = row
        if was_whole and self.warning:
            raise InputError(f"{self.warning} Nothing after this point can be read.")

    def signal(self, start: float, stop: float) -> Iterator[tuple[float, Layout, Samples]]:
        """The stored blocks of signal that reach into a span of seconds, each with its start and its layout."""
        ((first_time,),) = self._query("SELECT MAX(time) FROM inputs WHERE kind = 'samples' AND time <= ?", start)
        query = (
            "SELECT id, time, detail, data FROM inputs WHERE kind = 'samples' AND time >= ? AND time < ? ORDER BY time"
        )
        for row, time, detail, data in self._query(query, first_time or 0, stop):
            samples = input_item("samples", detail, data, self.path)
            if isinstance(samples, Samples):
                yield time, self._layout_before(row), samples

    def estimates(self, step: int = 1, start: float = 0, stop: float = math.inf) -> Iterator[Estimate]:
        """The estimates as they were made, in order; with `step` only every so many, or those between two times."""
        return map(row_estimate, self.estimate_rows(_WHOLE_ESTIMATE, start, stop, step))

    def n_usable(self) -> int:
        """How many estimates were not poor."""
        ((n_usable,),) = self._query("SELECT COUNT(*) FROM estimates WHERE quality != 'poor'")
        return int(n_usable)

    def means(self, left_out: Sequence[tuple[float, float]] = ()) -> dict[str, float]:
        """The mean of each sign, and of each dimension while it was validated and like calibration.

        `left_out` are spans of seconds whose estimates count for neither, as `WatchLog.spans` gives them.
        """
        averaged = self.believed_values()
        (means,) = self._over_believed(", ".join(f"AVG({each})" for each in averaged.values()), left_out)
        return {name: mean for name, mean in zip(averaged, means, strict=True) if mean is not None}

    def extremes(self, slot_seconds: float, left_out: Sequence[tuple[float, float]] = ()) -> dict[str, list[Extreme]]:
        """By name, the least and the most in each slot of time of what `means` averages, where that is known."""
        expressions = self.believed_values()
        cells = ", ".join(f"MIN({each}), MAX({each})" for each in expressions.values())
        rows = self._over_believed(
            f"MIN(time), MAX(time), {cells}", left_out, f"GROUP BY CAST(time / {slot_seconds} AS INT)"
        )
        return {
            name: [Extreme(*row[:2], *row[column : column + 2]) for row in rows if row[column] is not None]
            for column, name in zip(count(2, 2), expressions, strict=False)
        }

    def believed_values(self) -> dict[str, str]:
        """By name, the SQL for a sign's value, and for a dimension's while it was validated and like calibration."""
        values = {name: f"CASE WHEN {name}_validated AND NOT outside THEN {name}_value END" for name in DIMENSIONS}
        columns = self._present_columns()
        return values | {name: name for name in SIGNS if name in columns}

    def _over_believed(self, cells: str, left_out: Sequence[tuple[float, float]], grouping: str = "") -> list[Any]:
        exclusions = "WHEN time > ? AND time <= ? THEN 0 " * len(left_out)
        query = f"SELECT {cells} FROM estimates WHERE CASE WHEN quality = 'poor' THEN 0 {exclusions} ELSE 1 END"
        return self._query(f"{query} {grouping}", *(time for span in left_out for time in span))

    def watch_log(self) -> WatchLog:
        """Whether each estimate was watched, and if not, why. Format 1 does not say how many rules were active."""
        facts = (
            "time",
            "quality = 'poor'",
            " OR ".join(f"{name}_value IS NOT NULL" for name in DIMENSIONS),
            "outside",
            " OR ".join(f"{name}_validated IS 1" for name in DIMENSIONS),
            "n_active_rules",
            "hidden",
        )
        log = WatchLog(self.about.hop)
        unsorted: list[Alert | Standby] = [*self.alerts(), *self.standbys()]
        changes = deque(sorted(unsorted, key=attrgetter("time")))
        change_times = [change.time for change in changes]
        runs = groupby(self.estimate_rows(facts), lambda row: (row[1:], bisect_left(change_times, row[0])))
        for _, (first, *others) in runs:
            while changes and changes[0].time < first[0]:
                log.add_change(changes.popleft())
            log.add_window(WindowFacts(*first), [row[0] for row in others])
        for change in changes:
            log.add_change(change)
        return log

    def estimate_rows(
        self, cells: Sequence[str], start: float = 0, stop: float = math.inf, step: int = 1
    ) -> Iterator[tuple[Any, ...]]:
        """These columns or SQL expressions of each estimate in order, or of every so many between two times."""
        ((first,),) = self._query("SELECT MIN(rowid) FROM estimates")
        ((last,),) = self._query("SELECT MAX(rowid) FROM estimates")
        rows = range(first or 1, (last or 0) + 1)
        rows = rows[self._n_estimates_before(start, rows) : self._n_estimates_before(stop, rows) : step]
        query = f"SELECT {self._cells(cells)} FROM estimates WHERE rowid BETWEEN ?1 AND ?2 AND (rowid - ?1) % ?3 = 0"
        for offset in range(0, len(rows), _ESTIMATE_ROWS):
            batch = rows[offset : offset + _ESTIMATE_ROWS]
            yield from self._query(query, batch[0], batch[-1], step)

    def estimate_columns(self, cells: Sequence[str], step: int = 1) -> Floats:
        """The same as numbers, (n_cells, n_estimates), with NaN for what is not known."""
        rows = self.estimate_rows(cells, step=step)
        batches = iter(lambda: list(islice(rows, _ESTIMATE_ROWS)), [])
        return np.concatenate([np.zeros((0, len(cells))), *(np.array(batch, float) for batch in batches)]).T

    def rated_dimensions(self) -> list[str]:
        """The dimensions of which it has any reading."""
        query = "SELECT 1 FROM estimates WHERE {}_value IS NOT NULL LIMIT 1"
        return [name for name in DIMENSIONS if self._query(query.format(name))]

    def activities(self) -> list[tuple[float, str]]:
        """The time and the activity of each estimate that has one."""
        return self._query(f"SELECT time, {self._cells(['activity'])} AS doing FROM estimates WHERE doing IS NOT NULL")

    def _n_estimates_before(self, time: float, rows: range) -> int:
        """By bisection, since the table has no index of its times."""
        if not 0 < time < math.inf:
            return len(rows) if time > 0 else 0
        query = "SELECT time FROM estimates WHERE rowid >= ? ORDER BY rowid LIMIT 1"
        return bisect_left(rows, time, key=lambda row: self._query(query, row)[0][0])

    def _cells(self, columns: Sequence[str]) -> str:
        """These columns of `estimates` or expressions, in SQL, with NULL for a column that an earlier format lacks."""
        lacking = set(COLUMNS["estimates"]) - self._present_columns()
        return ", ".join("NULL" if column in lacking else column for column in columns)

    def _tables(self) -> list[str]:
        present = {name for (name,) in self._query("SELECT name FROM sqlite_master WHERE type = 'table'")}
        return [table for table in COLUMNS if table not in LATER_TABLES or table in present]

    def _present_columns(self) -> set[str]:
        return {name for _, name, *_ in self._query("PRAGMA table_info(estimates)")}

    def alerts(self) -> list[Alert]:
        """Every raising, acknowledgement and clearing of an alert, in order."""
        return [row_alert(row) for row in self._query("SELECT * FROM alerts ORDER BY rowid")]

    def remarks(self) -> list[Remark]:
        """The notes and verdicts on alerts, in the order in which they were made."""
        return [Remark(time, **json.loads(detail)) for time, detail in self._charted("remark")]

    def alert_log(self) -> AlertLog:
        """The alerts as episodes, with their remarks."""
        return AlertLog.of(self.alerts(), self.remarks())

    def standbys(self) -> list[Standby]:
        """Each beginning and end of standby, in order, whether someone ended it or its time ran out."""
        asked = [Standby(time, **json.loads(detail)) for time, detail in self._charted("standby")]
        standbys: list[Standby] = []
        for standby, following in zip_longest(asked, asked[1:]):
            if standby.reason or (standbys and standbys[-1].reason):
                standbys.append(standby)
            due = standby.time + standby.seconds
            if standby.reason and due <= (following.time if following else self.seconds):
                standbys.append(Standby(due))
        return standbys

    def events(self) -> list[Event]:
        """All that happened but for the estimates, in the order of time. Each alert has the verdict that now stands."""
        episodes = self.alert_log().episodes
        verdicts = {change: episode.verdict for episode in episodes for change in episode.changes}
        alerts = [replace(alert, verdict=verdicts.get(alert)) for alert in self.alerts()]
        events: list[Event] = [*self.standbys(), *alerts, *self.remarks(), *self.markers(), *self.gaps(), *self.log()]
        return sorted(events, key=attrgetter("time"))

    def _charted(self, kind: str) -> list[tuple[float, str]]:
        """The time and detail of each input of a kind, and then of each that was added in review."""
        rows = self._query("SELECT time, detail FROM inputs WHERE kind = ? ORDER BY id", kind)
        if "addenda" in self._tables():
            rows += self._query("SELECT time, detail FROM addenda WHERE kind = ? ORDER BY rowid", kind)
        return rows

    def gaps(self) -> list[Gap]:
        """The stretches for which there is no signal, each with its cause."""
        rows = self._query("SELECT time, detail FROM inputs WHERE kind = 'gap' ORDER BY id")
        return [Gap(time, **json.loads(detail)) for time, detail in rows]

    def markers(self) -> list[Marker]:
        """The markers that came with the signal or were set by hand. Format 1 does not say which: text may be typed."""
        stored = [json.loads(detail) for _, detail in self._charted("marker")]
        return [Marker(**{"typed": not fields["text"].isdigit(), **fields}) for fields in stored]

    def log(self) -> list[Notice]:
        """The notices of what happened or was done, in order."""
        return [Notice(*row) for row in self._query("SELECT * FROM log ORDER BY rowid")]

    def _check_file(self) -> None:
        """Raise InputError unless the file is a session in a format that this version reads. Recover a torn one."""
        if is_being_written(self.path):
            return
        header = _header(self.path) if kind_of(self.path) == "session" else b""
        if int.from_bytes(header[68:72]) != APPLICATION_ID:
            raise InputError(f"{self.path} is not a session of this program.")
        version = int.from_bytes(header[60:64])
        if version > VERSION:
            raise InputError(
                f"{self.path} is from a newer version (format {version}; this one reads up to {VERSION}). "
                "Upgrade to open it."
            )
        for table in self._tables():  # a commit that was cut off spoils the ends of the tables
            self._query(f"SELECT * FROM {table} ORDER BY rowid DESC LIMIT 1")
        self._query("SELECT detail FROM inputs WHERE kind = 'samples' ORDER BY time DESC LIMIT 1")
        is_in_a_commit = self.path.with_name(f"{self.path.name}-journal").exists()
        if not (self.warning or is_in_a_commit) and declared_size(self.path) > self.path.stat().st_size:
            self._recover()

    def _recover(self) -> None:
        """Go on from a copy of all that can be read."""
        self.warning = (
            f"{self.path.name} is damaged or cut short. That happens when a session that was killed is copied without "
            f"the file {self.path.name}-journal; with that beside it, it opens whole."
        )
        try:
            self._recovery = TemporaryDirectory()
            self._readable = recover(self.path, Path(self._recovery.name))
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{self.warning} Nothing can be recovered ({error}).") from None

    def _first_or_last(self, kind: str, last: bool) -> Item | None:
        """The earliest or the latest input of a kind, if there is one."""
        order = "DESC" if last else "ASC"
        chosen = f"SELECT id FROM inputs WHERE kind = ? ORDER BY time {order}, id {order} LIMIT 1"
        rows = self._query(f"SELECT detail, data FROM inputs WHERE id = ({chosen})", kind)
        if not rows:
            return None
        detail, data = rows[0]
        return input_item(kind, detail, data, self.path)

    def _layout_before(self, row: int) -> Layout:
        """The layout that is in force at a row of `inputs`."""
        query = "SELECT id, detail FROM inputs WHERE kind = 'layout' AND id < ? ORDER BY id DESC LIMIT 1"
        layout_row, detail = self._query(query, row)[0]
        return self._layout(layout_row, detail)

    def _layout(self, row: int, detail: str) -> Layout:
        """The layout stored in a row of `inputs`. `row` is for a subclass that reads the signal after it anew."""
        layout = input_item("layout", detail, None, self.path)
        assert isinstance(layout, Layout)
        return layout

    def _blocks_after(self, row: int) -> list[Floats]:
        """The first few (n_samples, n_columns) blocks of signal that follow a row of `inputs`."""
        rows = self._query("SELECT detail, data FROM inputs WHERE kind = 'samples' AND id > ? ORDER BY id LIMIT 8", row)
        items = [input_item("samples", detail, data, self.path) for detail, data in rows]
        return [item.values for item in items if isinstance(item, Samples)]

    def _query(self, query: str, *values: object) -> list[Any]:
        """All the rows of a query, on a connection of its own that is closed at once."""
        # Not read-only: after a kill, the first reader rolls back the unfinished commit. And by a plain path, since
        # SQLite refuses the URI of a file on a Windows share.
        try:
            self._readable.stat()  # connecting would make a file that has gone
            with closing(sqlite3.connect(self._readable, timeout=_LOCK_SECONDS)) as database:
                return database.execute(query, values).fetchall()
        except (OSError, sqlite3.OperationalError) as error:
            raise InputError(f"{self.path} cannot be read ({error}).") from None
        except sqlite3.DatabaseError as error:
            if self.warning:
                raise InputError(f"{self.warning} Nothing can be recovered ({error}).") from None
        self._recover()
        return self._query(query, *values)


def _header(path: Path) -> bytes:
    """The start of an SQLite file, which has its application and its version even if the rest is damaged."""
    with path.open("rb") as file:
        return file.read(100)
