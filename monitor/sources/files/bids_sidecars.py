"""The tables that BIDS keeps beside a recording: its events, and its channels' types."""

import csv
import io
import re
from pathlib import Path

from core.errors import InputError
from monitor.storage.text import number, read_text

_RECORDING_NAME = re.compile(r"(.+)_eeg\.\w+", re.IGNORECASE)
_HEADING_LINE = re.compile(r'^(.*[\t;,])?[ "]*(onset|name)[ "]*([\t;,].*)?$', re.IGNORECASE | re.MULTILINE)
_NAMING_COLUMNS = "trial_type", "value", "stim_file"  # the first that is filled names an event


def sidecar(recording: Path, suffix: str) -> Path | None:
    """The table such as `sub-01_task-x_events.tsv` beside `sub-01_task-x_eeg.edf`, if there is one."""
    match = _RECORDING_NAME.fullmatch(recording.name)
    path = recording.with_name(f"{match[1]}_{suffix}.tsv") if match else None
    return path if path and path.is_file() else None


def table_rows(path: Path) -> list[tuple[int, dict[str, str]]]:
    """A table's rows, each as its number in the file and its cells by heading in lower case. "n/a" is left empty."""
    text = read_text(path, "a BIDS table").encode(errors="replace").decode()  # without bytes that no encoding has
    heading = _HEADING_LINE.search(text)
    if heading is None:
        raise InputError(f'{path} has no row of headings with "onset" or "name".')
    delimiter = next((mark for mark in "\t;," if mark in heading[0]), "\t")
    first_line = text.count("\n", 0, heading.start()) + 1
    try:
        numbered = list(enumerate(csv.reader(io.StringIO(text[heading.start() :]), delimiter=delimiter), first_line))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from None
    filled = [(line, [cell.strip() for cell in cells]) for line, cells in numbered if "".join(cells).strip()]
    headings = ["_".join(cell.lower().split()) for cell in filled[0][1]]
    return [
        (line, {heading: "" if cell.lower() == "n/a" else cell for heading, cell in zip(headings, cells, strict=False)})
        for line, cells in filled[1:]
    ]


def event_name(row: dict[str, str]) -> str:
    """What an event is called."""
    return next((row[column] for column in _NAMING_COLUMNS if row.get(column)), "event")


def events(path: Path) -> tuple[list[tuple[float, float, str]], list[str]]:
    """The onset, duration and name of each event in a table, and a warning if some have no onset."""
    rows = [row for _, row in table_rows(path)]
    onsets = [number(row.get("onset", "")) for row in rows]
    found = [
        (onset, number(row.get("duration", "")) or 0.0, event_name(row))
        for onset, row in zip(onsets, rows, strict=True)
        if onset is not None and abs(onset) < float("inf")
    ]
    n_untimed = len(rows) - len(found)
    return found, [f"{n_untimed} of the events in {path.name} have no onset, and are left out."] if n_untimed else []


def channel_types(path: Path) -> dict[str, str]:
    """The type of each channel in a table, by name."""
    return {row["name"]: row["type"] for _, row in table_rows(path) if row.get("name") and row.get("type")}
