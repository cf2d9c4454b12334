"""The ward's own record of alerts, as a CSV file for each day."""

import csv
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

from monitor.storage.csv_file import inert
from monitor.storage.files import OWNER_ONLY

_HEADINGS = "time_of_day", "bed", "alert", "event"


class WardLog:
    """Adds lines to the day's file in `folder`, without waiting for the disk.

    Lines that cannot be written are tried again with the next, and `failure` says why meanwhile.
    """

    def __init__(self, folder: Path) -> None:
        self.failure = ""
        self._folder = folder
        self._unwritten: list[tuple[str, ...]] = []
        self._worker = ThreadPoolExecutor(1, "ward-log")

    def add(self, bed: str, alert: str, event: str) -> None:
        """Record something that happened now."""
        now = datetime.now().astimezone()
        self._worker.submit(self._write, (now.isoformat(timespec="seconds"), bed, alert, event), f"{now:%Y-%m-%d}.csv")

    def close(self) -> None:
        """Wait until every line has been tried."""
        self._worker.shutdown()

    def _write(self, row: tuple[str, ...], name: str) -> None:
        self._unwritten.append(row)
        path = self._folder / name
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            path.touch(OWNER_ONLY)
            with path.open("a", newline="", encoding="utf-8", errors="replace") as file:
                headings = [] if file.tell() else [_HEADINGS]
                csv.writer(file).writerows([*headings, *(map(inert, line) for line in self._unwritten)])
        except OSError as error:
            self.failure = f"The ward's log {path} cannot be written ({error.strerror})."
        else:
            self._unwritten.clear()
            self.failure = ""
