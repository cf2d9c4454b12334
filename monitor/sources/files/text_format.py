"""Working out from its first lines how a text file holds its signal, and what its time column implies."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.signal.montage import site
from monitor.sources.intake.header import unit_name
from monitor.sources.intake.layout import FEWEST_CHANNELS, MOST_COLUMNS, RATE_LIMITS
from monitor.sources.intake.samples import rate_of
from monitor.storage.text import BLANKS, number, split_line

_USUAL_RATES = np.array([
    100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600,
    1000, 1024, 1200, 2000, 2048, 4000, 4096, 5000,
])  # fmt: skip
_SNAP = 0.012  # a measured rate this near a usual one is that one: 250 and 256 are 2.4 % apart
_UNIX_TIMES = 1e8, 5e9  # seconds, from 1973 to 2128
_SCALES = 1.0, 1e-3, 1e-6, 1e-9  # seconds in each unit that a time column may have without naming it
_SECONDS_IN = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "milliseconds": 1e-3,
    "us": 1e-6,
    "\u00b5s": 1e-6,
    "ns": 1e-9,
}
_HEADING = re.compile(r"time|^(t|s|sec|secs|seconds|ms|zeit|temps|tiempo)\b", re.IGNORECASE)
_FEWEST_TIMES = 3
# The share of a time column's steps that must not fall. More is asked of a column that has no name to vouch for it.
_RISING_IF_NAMED = 0.8
_RISING_IF_UNNAMED = 0.98

SNIFF_LINES = 4000  # at the start of a file, from which its format is worked out
_PREAMBLE_LINES = 100  # the samples must begin within so many lines, not counting comments and blank ones
_DELIMITER_LINES = 50  # on which the delimiters are tried
_PROBE_ROWS = 200  # at most, spread over the samples, to tell which columns hold numbers
_NOTES = re.compile(
    r"(elements|marker|event|annotation|label|comment|note|trigger|stim|condition|class|cue|tag|trial.?type)"
    r"(?!.*(date|time|onset|duration))",
    re.IGNORECASE,
)
# OpenBCI's "%Sample Rate = 250 Hz", EmotivPRO's "sampling rate:eeg_128;mot_64", and the like.
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|frequency)?|\bsrate|\bsfreq|\bfs)\s*[:=]\s*(?:eeg_)?(\d+(?:\.\d+)?)", re.IGNORECASE
)
_LABELS = re.compile(r"\blabels:([^,\n]+)")  # Emotiv's older files name the columns inside their first line
_WITH_UNIT = re.compile(r"(.*?)\s*(?:[(\[](\w+)[)\]]|_([um\u00b5]V))")  # "Fp1 (mV)", "Fp1 [mV]" or "Fp1_mV"


@dataclass(frozen=True)
class TimeColumn:
    """The column of a text file that holds each sample's time."""

    column: int
    scale: float  # its factor to seconds
    is_number: bool  # as against a date or a time of day
    rate: float  # Hz, as its times imply


def find_time(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> TimeColumn | None:
    """Find the time column: the first that is called time, or has no name, and rises steadily."""
    if len(rows) < _FEWEST_TIMES:
        return None
    for column, heading in enumerate(headings):
        if heading and not _HEADING.search(heading):
            continue
        cells = [row[column] for row in rows]
        times = _rising_times(cells, is_named=bool(heading))
        if times is None:
            continue
        is_number = number(cells[0]) is not None
        scale = _scale(heading, times) if is_number else 1.0
        if scale is None:
            continue
        if rate := measured_rate(times * scale):
            return TimeColumn(column, scale, is_number, rate)
    return None


def read_time(cell: str) -> float:
    """Read a cell as a time: a number as it is, an ISO date and time or a time of day in seconds, or else NaN."""
    if (value := number(cell)) is not None:
        return value
    if clock := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+[.,]?\d*)", cell):
        hours, minutes, seconds = clock.groups()
        return 3600 * int(hours or 0) + 60 * int(minutes) + float(seconds.replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return math.nan
    return moment.timestamp() if moment.tzinfo else (moment - datetime(1970, 1, 1)).total_seconds()


def measured_rate(stamps: Floats) -> float:
    """The sampling rate that stamps in seconds imply, moved to a usual rate if one is near. 0 if they do not rise.

    It comes from spans of many samples, whose median neither jitter nor a few gaps can move.
    """
    rate = rate_of(stamps, lag=max(1, len(stamps) // 8))
    if not 0 < rate < math.inf:
        return 0
    log_distances = abs(np.log(_USUAL_RATES / rate))
    nearest = float(_USUAL_RATES[log_distances.argmin()])
    if abs(rate / nearest - 1) < _SNAP:
        return nearest
    return float(f"{rate:.5g}")


def _rising_times(cells: Sequence[str], is_named: bool) -> Floats | None:
    """The times in a column's cells, if enough of them are times and they rise steadily."""
    if not is_named:  # three cells rule out most columns of EEG without reading them all
        middle = cells[len(cells) // 2]
        if not read_time(cells[0]) < read_time(middle) < read_time(cells[-1]):
            return None
    times = np.array([read_time(cell) for cell in cells])
    times = times[np.isfinite(times)]
    if len(times) < max(_FEWEST_TIMES, len(cells) / 2):
        return None
    share_needed = _RISING_IF_NAMED if is_named else _RISING_IF_UNNAMED
    return None if np.mean(np.diff(times) >= 0) < share_needed else times


def _scale(heading: str, times: Floats) -> float | None:
    """The factor to seconds of a column of numbers, or None if it cannot be told.

    The unit is the one that ends the heading, or else one that gives Unix time, or else one that gives a rate of EEG.
    """
    words = re.findall(r"[^\W\d_]+", heading.lower())
    if words and words[-1] in _SECONDS_IN:
        return _SECONDS_IN[words[-1]]
    for scale in _SCALES:
        if _UNIX_TIMES[0] < times[0] * scale < _UNIX_TIMES[1]:
            return scale
    steps = np.diff(times)
    has_whole_steps = (steps == np.round(steps)).all()
    if has_whole_steps and (np.median(steps) == 1 or not heading):
        return None  # it may count samples, milliseconds or seconds
    for scale in _SCALES:
        if RATE_LIMITS[0] <= measured_rate(times * scale) <= RATE_LIMITS[1]:
            return scale
    return 1.0


@dataclass(frozen=True)
class TextFormat:
    """Where in a text file the samples, times and markers are, and how they are written. Indices count from 0."""

    delimiter: str | None  # None for runs of spaces
    has_decimal_commas: bool
    first_line: int  # the index of the first line of samples
    width: int  # cells in a row
    heading: list[str]  # the cells of the row of names; empty if there is none
    columns: list[int]  # those that have a number in most rows, but for the time
    labels: tuple[str, ...]  # one for each of `columns`
    units: tuple[str, ...]  # likewise
    note_columns: list[int]  # those that have a marker now and then
    unread: tuple[str, ...]  # the names of other columns that hold text
    whole_columns: list[int]  # those of `columns` that hold only whole numbers
    preamble: str  # all that stands above the samples
    time: TimeColumn | None
    rate: float  # Hz; 0 if it is neither stated nor implied by a time column


def sniff(path: Path, lines: Sequence[str]) -> TextFormat:
    """Work out a file's format from its first lines. Raises InputError if they hold no table of samples."""
    content = [index for index, line in enumerate(lines) if line.strip(" \t\n,;\0\x1a") and not is_comment(line)]
    if not content:
        raise InputError(f"{path} holds no samples.")
    middle = content[len(content) // 2 :][:_DELIMITER_LINES]  # well past any preamble
    delimiter = find_delimiter([lines[index].strip("\n") for index in middle])
    rows = {index: split_line(lines[index].strip("\n"), delimiter) for index in content}
    usual_width = _usual_width(path, rows)
    first_line = _first_sample_line(path, rows, usual_width)

    heading, units_row = _heading_and_units(lines[:first_line], delimiter, usual_width)
    preamble = "".join(lines[:first_line])
    if (stated := _LABELS.search(preamble)) and len(stated[1].split()) >= usual_width - 1:
        heading = stated[1].split()
    width = max(usual_width, len(heading))
    names = fit_to_width(heading, width)
    unit_cells = fit_to_width(units_row, width)
    samples = [fit_to_width(cells, width) for index, cells in rows.items() if index >= first_line]

    time = find_time(names, samples)
    time_column = time.column if time else None
    probe = samples[:: len(samples) // _PROBE_ROWS + 1]
    is_numeric = [_count_numbers([row[column] for row in probe]) > len(probe) / 2 for column in range(width)]
    columns = [column for column in range(width) if is_numeric[column] and column != time_column]
    labels_and_units = [_label_and_unit(names[column], unit_cells[column]) for column in columns]
    others = [column for column in range(width) if not is_numeric[column] and column != time_column]
    note_columns = [column for column in others if _NOTES.match(names[column])]
    wordy = [column for column in others if any(_is_words(row[column]) for row in samples)]
    return TextFormat(
        delimiter=delimiter,
        has_decimal_commas=any("," in row[column] for row in probe for column in columns),
        first_line=first_line,
        width=width,
        heading=heading,
        columns=columns,
        labels=tuple(label for label, _ in labels_and_units),
        units=tuple(unit for _, unit in labels_and_units),
        note_columns=note_columns,
        unread=tuple(names[column] or f"column {column + 1}" for column in wordy if column not in note_columns),
        whole_columns=[column for column in columns if all(_is_whole(row[column]) for row in probe)],
        preamble=preamble,
        time=time,
        rate=_rate(preamble, time),
    )


def is_comment(line: str) -> bool:
    """Whether a line begins with %, # or //, even inside quotes."""
    return line.lstrip(' "').startswith(("%", "#", "//"))


def fit_to_width(cells: list[str], width: int) -> list[str]:
    """Cut a row to `width` cells, or pad it with empty ones."""
    return (cells + [""] * width)[:width]


def _is_words(cell: str) -> bool:
    return cell.lower() not in BLANKS and math.isnan(read_time(cell))


def _is_whole(cell: str) -> bool:
    value = number(cell)
    return value is not None and value.is_integer()


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(number(cell) is not None for cell in cells)


def _count_filled(cells: Sequence[str]) -> int:
    return sum(bool(cell) for cell in cells)


def _count_sites(cells: Sequence[str]) -> int:
    return sum(bool(site(cell)) for cell in cells)


def _count_units(cells: Sequence[str]) -> int:
    return sum(bool(unit_name(cell.strip("()[]"))) for cell in cells)


def find_delimiter(lines: Sequence[str]) -> str | None:
    """Choose the delimiter that leaves the greatest share of numbers; None stands for runs of spaces."""

    def share_of_numbers(delimiter: str | None) -> float:
        shares = []
        for line in lines:
            cells = [cell for cell in split_line(line, delimiter) if cell]
            n_numbers = _count_numbers(cells)
            if n_numbers > 1:
                shares.append(n_numbers / len(cells))
        return round(sum(shares) / len(lines), 2)

    if all(";" in line for line in lines):
        return ";"
    choices: list[str | None] = ["\t", ";", "|", ","]  # the first wins a tie; commas are last, as they may be decimal
    if not any(", " in line for line in lines):
        choices.append(None)
    return max(choices, key=share_of_numbers)


def _usual_width(path: Path, rows: dict[int, list[str]]) -> int:
    """The commonest number of cells in a row. Raises InputError if it is too many."""
    widths = Counter(len(cells) for cells in rows.values())
    width, _ = widths.most_common(1)[0]
    if width > MOST_COLUMNS:
        raise InputError(f"{path} has {width} columns; the limit is {MOST_COLUMNS}. Each row must be one sample.")
    return width


def _first_sample_line(path: Path, rows: dict[int, list[str]], usual_width: int) -> int:
    """The index of the first line that is a row of numbers of about the usual width. `rows` are by line index."""
    for index, cells in islice(rows.items(), _PREAMBLE_LINES):
        if len(cells) >= usual_width - 1 and _count_numbers(cells) > 1 and not _is_heading(cells):
            return index
    if sum(_count_numbers(cells) == 1 for cells in rows.values()) > len(rows) / 2:
        raise InputError(
            f"{path} has a single column of numbers. At least {FEWEST_CHANNELS} channels of EEG are needed."
        )
    raise InputError(
        f"{path} holds no rows of numbers. It must have a column for each channel and a row for each sample."
    )


def _is_heading(cells: Sequence[str]) -> bool:
    """Whether a row names the columns: in words, or as 0, 1, 2, ..., the way data frames and some amplifiers do."""
    filled = [cell for cell in cells if cell.lower() not in BLANKS]
    numbers = [cell for cell in filled if not math.isnan(read_time(cell))]
    counts_up = any(numbers == [str(value) for value in range(first, first + len(numbers))] for first in (0, 1))
    return counts_up or len(numbers) < len(filled) / 2


def _heading_and_units(preamble: Sequence[str], delimiter: str | None, usual_width: int) -> tuple[list[str], list[str]]:
    """Find the row of names and the row of units in the lines above the samples. One that is missing is empty."""
    rows = [split_line(line.strip("\n").lstrip("%#/ "), delimiter) for line in preamble]
    full_rows = [cells for cells in rows if len(cells) >= usual_width and _count_filled(cells) >= usual_width / 2]
    units_row = []
    if len(full_rows) > 1 and _count_units(full_rows[-1]) > usual_width / 2:
        units_row = full_rows.pop()
    heading = max(reversed(full_rows), key=_count_sites, default=[])  # on a tie, the row nearest the samples
    return heading, units_row


def _label_and_unit(name: str, unit_cell: str) -> tuple[str, str]:
    """A column's label and unit. The unit is part of the name, as in `Fp1 (mV)`, or else in the row of units."""
    if match := _WITH_UNIT.fullmatch(name):
        label, in_brackets, after_underscore = match.groups()
        unit = in_brackets or after_underscore
        if unit_name(unit):
            return label, unit
    return name, unit_cell.strip("()[]")


def _rate(preamble: str, time: TimeColumn | None) -> float:
    """The rate that the preamble states, or else the one that the time column implies, or else 0."""
    if stated := _RATE.search(preamble):
        return float(stated[1])
    return time.rate if time else 0
