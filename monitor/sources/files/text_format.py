"""Working out from its first lines how a text file holds its signal."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from core.errors import InputError
from core.signal.montage import site
from monitor.sources.files.text_time import TimeColumn, find_time, read_time
from monitor.sources.intake.layout import MOST_COLUMNS
from monitor.sources.intake.units import unit_name
from monitor.storage.text import BLANKS, number, split_line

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
