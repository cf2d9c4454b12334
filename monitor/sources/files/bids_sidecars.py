"""The files in which BIDS describes a recording: its events and channels, its ratings' scales, and the heart."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.dimensions import DIMENSIONS
from core.errors import InputError
from monitor.storage.ratings import Scale
from monitor.storage.text import number, read_text, split_rows

DESCRIPTION = "dataset_description.json"  # marks the top of a data set
_RECORDING_NAME = re.compile(r"(.+)_eeg\.\w+", re.IGNORECASE)
_HEADING_LINE = re.compile(r'^(.*[\t;,])?[ "]*(onset|name|filename)[ "]*([\t;,].*)?$', re.IGNORECASE | re.MULTILINE)
_NAMING_COLUMNS = "trial_type", "value", "stim_file"  # the first that is filled names an event
_DEEPEST = 4  # folders from a recording up to the top: eeg, session, subject, data set
_DESCRIBED_RANGE = re.compile(r"(?<![\w.])([-\u2212]?\d+)\s*(?:\([^)]*\))?\s*(?:to|-|\u2013)\s*\+?(\d+)\b")


def inherited(recording: Path, ending: str) -> list[Path]:
    """The files such as `task-x_events.tsv` that apply to a recording, from the most general to its own.

    By BIDS's inheritance principle, those lie beside it or above it, and have no part in their name that it lacks.
    """
    match = _RECORDING_NAME.fullmatch(recording.name)
    if match is None:
        return []
    entities = set(match[1].split("_"))
    above = recording.absolute().parents[:_DEEPEST]
    top = next((index for index, folder in enumerate(above) if (folder / DESCRIPTION).exists()), 0)
    found = []
    for folder in reversed(above[: top + 1]):
        candidates = {path: set(path.name.split("_")[:-1]) for path in folder.glob(f"*{ending}")}
        fitting = [path for path, own in candidates.items() if own <= entities and path.name.split("_")[-1] == ending]
        found += sorted(fitting, key=lambda path: len(candidates[path]))
    return found


def sidecar(recording: Path, suffix: str) -> Path | None:
    """The table of a recording's `events` or `channels`, if it has one. Only the nearest counts."""
    tables = inherited(recording, f"{suffix}.tsv")
    return tables[-1] if tables else None


def table_rows(path: Path) -> list[tuple[int, dict[str, str]]]:
    """A table's rows, each as its number in the file and its cells by heading in lower case. "n/a" is left empty."""
    text = read_text(path, "a BIDS table").encode(errors="replace").decode()  # without bytes that no encoding has
    heading = _HEADING_LINE.search(text)
    if heading is None:
        raise InputError(f'{path} has no row of headings with "onset" or "name".')
    delimiter = next((mark for mark in "\t;," if mark in heading[0]), "\t")
    first_line = text.count("\n", 0, heading.start()) + 1
    numbered = enumerate(split_rows(text[heading.start() :], delimiter, path), first_line)
    filled = [(line, [cell.strip() for cell in cells]) for line, cells in numbered if "".join(cells).strip()]
    headings = ["_".join(cell.lower().split()) for cell in filled[0][1]]
    rows = []
    for line, cells in filled[1:]:
        if any(cells[len(headings) :]) and delimiter == ",":
            raise InputError(f"{path}, row {line}: it has {len(cells)} cells under {len(headings)} headings.")
        rows.append((line, {name: "" if cell.lower() == "n/a" else cell for name, cell in zip(headings, cells)}))  # noqa: B905
    return rows


def event_name(row: dict[str, str]) -> str:
    """What an event is called."""
    return next((row[column] for column in _NAMING_COLUMNS if row.get(column)), "event")


def seconds_in(row: dict[str, str], column: str) -> float | None:
    """An event's onset or duration, if it has one."""
    seconds = number(row.get(column, ""))
    return seconds if seconds is not None and math.isfinite(seconds) else None


def events(path: Path) -> tuple[list[tuple[float, float, str]], list[str]]:
    """The onset, duration and name of each event in a table, and a warning if some have no onset."""
    rows = [row for _, row in table_rows(path)]
    found = [
        (onset, seconds_in(row, "duration") or 0.0, event_name(row))
        for row in rows
        if (onset := seconds_in(row, "onset")) is not None
    ]
    n_untimed = len(rows) - len(found)
    return found, [f"{n_untimed} of the events in {path.name} have no onset, and are left out."] if n_untimed else []


def channels(path: Path) -> tuple[dict[str, str], list[str]]:
    """The type of each channel in a table by its name, and the names of those whose status is bad."""
    rows = [row for _, row in table_rows(path) if row.get("name")]
    types = {row["name"]: row["type"] for row in rows if row.get("type")}
    return types, [row["name"] for row in rows if row.get("status", "").lower() == "bad"]


@dataclass(frozen=True)
class Physio:
    """A `_physio` file: signals that were recorded beside the EEG."""

    path: Path
    labels: list[str]
    rate: float  # Hz
    start: float  # seconds after the EEG's first sample

    def values(self) -> Floats:
        """Read its (n_samples, n_columns) values. Raises InputError if it has none."""
        from pandas import read_csv, to_numeric

        try:
            table = read_csv(self.path, sep="\t", header=None, low_memory=False)
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"{self.path} cannot be read: {error}.") from None
        if table.shape[1] != len(self.labels):
            raise InputError(f"{self.path} has {table.shape[1]} columns, but its sidecar names {len(self.labels)}.")
        has_headings = table.iloc[0].tolist() == self.labels  # against the standard, and common
        return np.asarray(table[int(has_headings) :].apply(to_numeric, errors="coerce"), float)


def physios(recording: Path) -> list[Physio]:
    """The `_physio` files of a recording. Raises InputError for one that is not described."""
    match = _RECORDING_NAME.fullmatch(recording.name)
    if match is None:
        return []
    own_name = re.compile(rf"{re.escape(match[1])}(_recording-[^_]+)?_physio\.tsv(\.gz)?")
    found = []
    for path in sorted(path for path in recording.parent.glob("*_physio.tsv*") if own_name.fullmatch(path.name)):
        as_recording = path.with_name(path.name.rpartition("_physio")[0] + "_eeg.edf")
        fields: dict[str, Any] = {}
        try:
            for described in inherited(as_recording, "physio.json"):
                fields |= json.loads(read_text(described, "a BIDS sidecar"))
            rate, start = float(fields["SamplingFrequency"]), float(fields.get("StartTime", 0))
            labels = [str(label) for label in fields["Columns"]]
        except (KeyError, TypeError, ValueError):
            rate = start = math.nan
        if not (0 < rate < math.inf and math.isfinite(start)):
            raise InputError(f"{path.name} needs a sidecar with its SamplingFrequency, StartTime and Columns.")
        found.append(Physio(path, labels, rate, start))
    return found


def rating_scales(recording: Path) -> dict[str, Scale]:
    """The scale that a recording's events.json files declare for each dimension. Raises InputError for a broken one."""
    columns: dict[str, Any] = {}
    for path in inherited(recording, "events.json"):
        try:
            columns |= {name.lower(): value for name, value in json.loads(read_text(path, "a BIDS sidecar")).items()}
        except (json.JSONDecodeError, AttributeError) as error:
            raise InputError(f"{path} is not a valid sidecar: {error}.") from None
    described = {name: columns[name] for name in DIMENSIONS if isinstance(columns.get(name), dict)}
    return {name: scale for name, column in described.items() if (scale := _scale_of(column))}


def _scale_of(column: dict[str, Any]) -> Scale | None:
    """A column's scale, by its limits, or else a range in its description, or else its levels."""
    ranges = [(column.get("Minimum"), column.get("Maximum"))]
    ranges += [ends for ends in _DESCRIBED_RANGE.findall(str(column.get("Description", ""))) if _is_usual(*ends)]
    if isinstance(column.get("Levels"), dict):
        levels = [level for level in map(number, column["Levels"]) if level is not None]
        if len(levels) > 1 and _is_usual(str(min(levels)), str(max(levels))):  # some list only those that occur
            ranges.append((min(levels), max(levels)))
    return next(filter(None, (Scale.parse(f"{lowest} to {highest}") for lowest, highest in ranges)), None)


def _is_usual(lowest: str, highest: str) -> bool:
    """Whether a range could be a whole scale: it begins at 0 or 1, or lies evenly about zero."""
    return number(lowest) in (0, 1, -float(highest))
