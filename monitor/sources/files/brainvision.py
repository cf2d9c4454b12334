"""What MNE needs help with in a BrainVision set: companions that were renamed, and the lengths of pauses."""

import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path, PureWindowsPath

from core.errors import InputError
from monitor.sources.files.file_sets import sibling
from monitor.sources.files.reader import Pause
from monitor.storage.text import read_text

_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,\n]*(?:,(\d{20}))?", re.MULTILINE)


def companions(header: Path) -> tuple[Path, Path | None]:
    """The data file and the marker file: those that the header names, or after a renaming, those named like it.

    Raises InputError if there is no data file.
    """
    text = read_text(header, "a BrainVision header")

    def find(key: str, *endings: str) -> tuple[Path | None, str]:
        match = re.search(rf"^{key}=(.+)$", text, re.MULTILINE)
        name = PureWindowsPath(match[1].strip().replace("$b", header.stem)).name if match else ""
        named = header.parent / name
        return named if named.is_file() else sibling(header, *filter(None, [named.suffix]), *endings), name

    data, data_name = find("DataFile", ".eeg", ".dat")
    if data is None:
        raise InputError(f"{header} needs its data file {data_name or header.stem + '.eeg'} beside it.")
    markers, _ = find("MarkerFile", ".vmrk", ".amrk")
    return data, markers


def pauses(marker_file: Path, rate: float) -> list[Pause]:
    """A pause before each segment but the first, with its length if both segments have a date."""
    text = read_text(marker_file, "a BrainVision marker file")
    segments = sorted((int(sample) - 1, date) for sample, date in _SEGMENT.findall(text))
    if segments and segments[0][0] > 0:
        segments.insert(0, (0, ""))
    found = []
    for (earlier_row, earlier_date), (row, date) in pairwise(segments):
        try:
            elapsed = (_moment(date) - _moment(earlier_date)).total_seconds()
        except ValueError:
            elapsed = 0
        found.append(Pause(row, max(0, elapsed - (row - earlier_row) / rate), "the recording was paused"))
    return found


def _moment(date: str) -> datetime:
    return datetime.strptime(date, "%Y%m%d%H%M%S%f")
