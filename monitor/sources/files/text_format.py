"""Working out from its first lines how a text file holds its signal."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from core.errors import InputError
from core.signal.montage import site
from monitor.sources.files.text_time import TimeColumn, find_time, read_time
from monitor.sources.intake.layout import MOST_COLUMNS
from monitor.sources.intake.units import unit_name
from monitor.storage.text import number, split_line

SNIFF_LINES = 4000
EMPTY = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_PREAMBLE_LINES = 100
_NOTES = re.compile(
    r"^(elements|markers?|markervalueint|events?|annotations?|labels?|comments?|notes?|trigger|stim\w*)$", re.IGNORECASE
)
# OpenBCI's "%Sample Rate = 250 Hz", EmotivPRO's "sampling rate:eeg_128;mot_64", and the like.
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|frequency)?|\bsrate|\bsfreq|\bfs)\s*[:=]\s*(?:eeg_)?(\d+(?:\.\d+)?)", re.IGNORECASE
)
_OPENBCI_COUNT = re.compile(r"^%Number of channels\s*=\s*(\d+)", re.MULTILINE)
_WITH_UNIT = re.compile(r"(.*?)\s*(?:[(\[](\w+)[)\]]|_([um\u00b5]V))")


@dataclass(frozen=True)
class TextFormat:
    delimiter: str | None
    has_decimal_commas: bool
    first_line: int  # of samples
    width: int
    heading: list[str]
    columns: list[int]  # that have a number in most rows
    labels: tuple[str, ...]  # of those
    types: tuple[str, ...]
    units: tuple[str, ...]
    note_columns: list[int]  # that have a marker now and then
    time: TimeColumn | None
    rate: float


def is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(("%", "#", "//"))


def _n_numbers(cells: Sequence[str]) -> int:
    return sum(number(cell) is not None for cell in cells)


def _delimiter(lines: Sequence[str]) -> str | None:
    """The one that leaves the greatest share of numbers. Commas come last, since they may be decimal."""

    def merit(delimiter: str | None) -> float:
        rows = [[cell for cell in split_line(line, delimiter) if cell] for line in lines]
        return round(sum(count / len(row) for row in rows if (count := _n_numbers(row)) > 1) / len(rows), 2)

    if all(";" in line for line in lines):
        return ";"
    choices: tuple[str | None, ...] = "\t", ";", "|", ",", None
    return max((choice for choice in choices if choice or not any(", " in line for line in lines)), key=merit)


def _is_heading(cells: Sequence[str]) -> bool:
    """Names, or the bare numbers 0, 1, 2, ... that data frames and some amplifiers give their columns."""
    filled = [cell for cell in cells if cell.lower() not in {*EMPTY, "nan"}]
    numbers = [cell for cell in filled if not math.isnan(read_time(cell))]
    counts = any(numbers == [str(value) for value in range(first, first + len(numbers))] for first in (0, 1))
    return counts or len(numbers) < len(filled) / 2


def sniff(path: Path, lines: Sequence[str]) -> TextFormat:
    content = [index for index, line in enumerate(lines) if line.strip(" \t\n,;\0\x1a") and not is_comment(line)]
    if not content:
        raise InputError(f"{path} holds no samples.")
    delimiter = _delimiter([lines[index].strip("\n") for index in content[len(content) // 2 :][:50]])
    rows = {index: split_line(lines[index].strip("\n"), delimiter) for index in content}
    usual = Counter(map(len, rows.values())).most_common(1)[0][0]
    if usual > MOST_COLUMNS:
        raise InputError(f"{path} has {usual} columns; the limit is {MOST_COLUMNS}. Each row must be one sample.")
    starts = (
        index for index in content[:_PREAMBLE_LINES] if len(rows[index]) >= usual - 1 and _n_numbers(rows[index]) > 1
    )
    first = next((index for index in starts if not _is_heading(rows[index])), None)
    if first is None:
        raise InputError(
            f"{path} holds no rows of numbers. It must have a column for each channel and a row for each sample."
        )

    above = [split_line(line.strip("\n").lstrip("%#/ "), delimiter) for line in lines[:first]]
    above = [cells for cells in above if len(cells) >= usual and sum(map(bool, cells)) >= usual / 2]
    units_row = (
        above.pop()
        if len(above) > 1 and sum(bool(unit_name(cell.strip("()[]"))) for cell in above[-1]) > usual / 2
        else []
    )
    heading = max(reversed(above), key=lambda cells: sum(map(bool, map(site, cells))), default=[])
    width = max(usual, len(heading))
    samples = [[*cells, *[""] * width][:width] for index, cells in rows.items() if index >= first]
    names, preamble = [*heading, *[""] * width][:width], "".join(lines[:first])

    time = find_time(names, samples)
    probe = samples[:: len(samples) // 200 + 1]
    numeric = [sum(number(row[column]) is not None for row in probe) > len(probe) / 2 for column in range(width)]
    columns = [column for column in range(width) if numeric[column] and not (time and column == time.column)]
    notes = [column for column in range(width) if not numeric[column] and _NOTES.match(names[column])]
    labels, units = (
        zip(*(_label_and_unit(names[column], units_row[column : column + 1]) for column in columns), strict=True)
        if columns
        else ((), ())
    )
    types: tuple[str, ...] = ()
    if count := _OPENBCI_COUNT.search(preamble):
        types = tuple("eeg" if 1 <= column <= int(count[1]) else "aux" if column else "counter" for column in columns)
    rate = float(stated[1]) if (stated := _RATE.search(preamble)) else time.rate if time else 0
    has_commas = any("," in row[column] for row in probe for column in columns)
    return TextFormat(delimiter, has_commas, first, width, heading, columns, labels, types, units, notes, time, rate)


def _label_and_unit(heading: str, below: Sequence[str]) -> tuple[str, str]:
    """`Fp1 (mV)`, or the unit in a row of its own."""
    if (match := _WITH_UNIT.fullmatch(heading)) and unit_name(unit := match[2] or match[3]):
        return match[1], unit
    return heading, below[0].strip("()[]") if below else ""
