"""What a ward keeps on its disk: a day's table of all that happened, and a file for each bed, by which it remembers.

All writing is done on a thread of its own, so that the screen never waits for the disk.
"""

import csv
import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from core.errors import InputError
from core.live.alerts import SHIFT_SECONDS
from core.live.events import Marker
from core.status.bed_status import BedStatus
from core.status.shift import LogPage
from core.status.ward import Bed, Ward
from core.status.wording import log_lines
from monitor.storage.files import OWNER_ONLY, replacing
from monitor.storage.home import home
from monitor.storage.text import inert

_HEADINGS = "time_of_day", "bed", "alert", "event"
_KEEPING_SECONDS = 10.0  # between two writings of a bed of which nothing is new but the time


def log_folder() -> Path:
    """Where a ward keeps its records."""
    return home() / "ward"


@dataclass(frozen=True)
class _Remembered:
    """A bed as its file has it."""

    sender: str
    label: str
    heard: float  # Unix time
    has_left: bool
    status: BedStatus
    shift: LogPage
    validated: dict[str, bool]
    signs_heard: set[str]


_REMEMBERED = TypeAdapter(_Remembered)


class WardRecords:
    """The records in `folder` of a ward that has this `key`. Wards with another key, or none, remember other beds.

    What cannot be written is tried again, and `failure` says why meanwhile.
    """

    def __init__(self, folder: Path, key: bytes | None = None) -> None:
        self._folder = folder
        self._beds_folder = folder / f"beds-{_digest(key) if key else 'open'}"
        self._failures: dict[str, str] = {}  # by what failed
        self._unwritten: list[tuple[str, ...]] = []
        self._kept: dict[str, tuple[float, bool]] = {}  # by sender, `heard` and `has_left` as they were last written
        self._worker = ThreadPoolExecutor(1, "ward-records")

    @property
    def failure(self) -> str:
        """What is wrong with the records, or nothing."""
        return " ".join(filter(None, list(self._failures.values())))

    def recall(self, ward: Ward, now: float) -> None:
        """Give a ward that has just opened the beds that it had. It then expects those that were not removed."""
        for path in sorted(self._beds_folder.glob("*.json")):
            try:
                kept = _REMEMBERED.validate_json(path.read_bytes())
            except (OSError, ValidationError):
                self._failures[path.name] = f"A bed may be missing: {path} cannot be read. Delete that file."
                continue
            bed = Bed(kept.label, kept.status, now - (time.time() - kept.heard))
            bed.shift.take(kept.shift)
            bed.validated = kept.validated
            bed.signs_heard = kept.signs_heard
            bed.awaited_since = now
            self._kept[kept.sender] = bed.heard, kept.has_left
            is_over = kept.has_left or (bed.is_stopped and not bed.waiting)
            if not (is_over and now - bed.heard > SHIFT_SECONDS):
                (ward.former if kept.has_left else ward.beds)[kept.sender] = bed

    def keep(self, ward: Ward) -> None:
        """Store what has changed of a ward's beds, and add what they have learnt to the day's table."""
        beds = ward.beds | ward.former
        for sender, bed in beds.items():
            has_left = sender in ward.former
            heard, had_left = self._kept.get(sender, (-float("inf"), False))
            if bed.unrecorded or has_left != had_left or bed.heard - heard > _KEEPING_SECONDS:
                self._keep_bed(sender, bed, has_left)
            for news in bed.unrecorded:
                rule = news.missed if isinstance(news, Marker) else news.rule
                self.add(bed.label, rule, log_lines(news)[0], bed.shift.day_clock.at(news.time))
        for sender in self._kept.keys() - beds.keys():
            del self._kept[sender]
            self._worker.submit(self._path_of(sender).unlink, missing_ok=True)

    def add(self, bed: str, alert: str, event: str, when: datetime | None = None) -> None:
        """Add a line to the day's table, about something that happened `when` or now."""
        now = datetime.now().astimezone()
        row = (when or now).isoformat(timespec="seconds"), bed, alert, event
        self._worker.submit(self._write_row, row, self._folder / f"{now:%Y-%m-%d}.csv")

    def close(self) -> None:
        """Wait until everything has been tried."""
        self._worker.shutdown()

    def _keep_bed(self, sender: str, bed: Bed, has_left: bool) -> None:
        heard = time.time() - (time.monotonic() - bed.heard)
        shift = bed.shift.page(bed.status.time)
        kept = _Remembered(sender, bed.label, heard, has_left, bed.status, shift, bed.validated, bed.signs_heard)
        self._kept[sender] = bed.heard, has_left
        self._worker.submit(self._write_bed, self._path_of(sender), _REMEMBERED.dump_json(kept, exclude_defaults=True))

    def _path_of(self, sender: str) -> Path:
        return self._beds_folder / f"{_digest(sender.encode(errors='replace'))}.json"  # a sender chooses its own name

    def _write_bed(self, path: Path, content: bytes) -> None:
        try:
            with replacing(path) as target:
                target.write_bytes(content)
        except InputError as error:
            self._failures["beds"] = f"The ward will forget its beds if it is closed: {error}"
        else:
            self._failures["beds"] = ""

    def _write_row(self, row: tuple[str, ...], path: Path) -> None:
        self._unwritten.append(row)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            path.touch(OWNER_ONLY)
            with path.open("a", newline="", encoding="utf-8-sig", errors="replace") as file:  # the mark is for Excel
                headings = [] if file.tell() else [_HEADINGS]
                csv.writer(file).writerows([*headings, *(map(inert, line) for line in self._unwritten)])
        except OSError as error:
            self._failures["table"] = f"The ward's log {path} cannot be written ({error.strerror})."
        else:
            self._unwritten.clear()
            self._failures["table"] = ""


def _digest(content: bytes) -> str:
    return hashlib.sha256(b"ward records " + content).hexdigest()[:16]
