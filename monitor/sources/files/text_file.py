"""Signal in text: OpenBCI GUI, BrainFlow, muse-lsl, Mind Monitor, EmotivPRO, and plain CSV or TSV."""

from collections.abc import Generator, Iterator
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from monitor.sources.files.reader import BLOCK_VALUES, Chunk
from monitor.sources.files.text_format import EMPTY, SNIFF_LINES, fit_to_width, is_comment, sniff
from monitor.sources.files.text_time import read_time
from monitor.sources.intake.header import Header
from monitor.storage.text import encoding_of, number, split_line

_Line: TypeAlias = tuple[int, str]  # its number from 1, for messages, and its text

_LONGEST_LINE = 1 << 16  # characters
_ENCODING_BYTES = 1 << 16  # at the start of the file, from which its encoding is told
_FEWEST_BLOCK_LINES = 256
_TEXT_COST = 4  # a number takes more memory as text, so a block holds this many times fewer


class TextReader:
    """A Reader of text with a row for each sample. The format is worked out from the first lines."""

    n_samples: int | None = None

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self._encoding = encoding_of(file.read(_ENCODING_BYTES))
        first_lines = [line for _, line in islice(self._lines(), SNIFF_LINES)]
        form = sniff(path, first_lines)
        self._format = form
        types = form.types or ("",) * len(form.columns)
        self.header = Header(path.name, form.labels, types, form.units, form.rate)

    def chunks(self) -> Generator[Chunk, None, None]:
        """Read the file a block of lines at a time. Raises InputError on reaching a cell that is not a number."""
        lines = islice(self._lines(), self._format.first_line, None)
        n_lines = max(_FEWEST_BLOCK_LINES, BLOCK_VALUES // _TEXT_COST // self._format.width)
        block = list(islice(lines, n_lines))
        while block:
            following = list(islice(lines, n_lines))
            _, last_line = block[-1]
            if not following and self._is_cut_short(last_line):
                block.pop()
            yield self._parse_quickly(block) or self._parse_carefully(block)
            block = following

    def _lines(self) -> Iterator[_Line]:
        """Yield the file's lines from the start. Raises InputError at one that shows it not to be text."""
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            line_number = 0
            while line := file.readline(_LONGEST_LINE):
                line_number += 1
                if len(line) == _LONGEST_LINE or "\0" in line.rstrip("\0"):
                    raise InputError(f"{self._path} is not a table of text (line {line_number}).")
                yield line_number, line

    def _is_cut_short(self, line: str) -> bool:
        """Whether this is half a line, left by a recorder that was stopped, whose last number would be wrong."""
        return not line.endswith("\n") and len(split_line(line, self._format.delimiter)) < self._format.width

    def _parse_quickly(self, block: list[_Line]) -> Chunk | None:
        """Parse a block of nothing but numbers with NumPy's own parser. None for any other block."""
        form = self._format
        has_text_times = form.time is not None and not form.time.is_number
        if form.note_columns or form.has_decimal_commas or has_text_times:
            return None
        lines = [line for _, line in block]
        if not lines or not lines[0].strip():
            return None
        wanted = [*form.columns, form.time.column] if form.time else form.columns
        try:
            table = np.loadtxt(lines, delimiter=form.delimiter, usecols=wanted, comments=None, ndmin=2)
        except ValueError:
            return None
        if form.time:
            return Chunk(table[:, :-1], stamps=table[:, -1] * form.time.scale)
        return Chunk(table)

    def _parse_carefully(self, block: list[_Line]) -> Chunk:
        """Parse a block cell by cell, with its markers and empty cells, skipping comments and repeated headings."""
        form = self._format
        rows: list[list[float]] = []
        stamps: list[float] = []
        notes: list[tuple[int, str]] = []
        for line_number, line in block:
            cells = split_line(line.strip("\0\x1a\n"), form.delimiter)
            if is_comment(line) or not any(cells) or cells == form.heading:
                continue
            cells = fit_to_width(cells, form.width)
            markers = [cells[column] for column in form.note_columns if cells[column] and number(cells[column]) != 0]
            # Mind Monitor gives a marker a row of its own.
            is_sample = not markers or any(cells[column] for column in form.columns)
            if is_sample:
                rows.append([self._value(cells[column], line_number, column) for column in form.columns])
                if form.time:
                    stamps.append(read_time(cells[form.time.column]) * form.time.scale)
            latest_row = max(0, len(rows) - 1)
            notes += [(latest_row, text) for text in markers]
        values: Floats = np.array(rows).reshape(len(rows), len(form.columns))
        return Chunk(values, np.array(stamps) if form.time else None, tuple(notes))

    def _value(self, cell: str, line_number: int, column: int) -> float:
        """The number in a cell, or NaN for an empty one. Raises InputError, naming the place, for anything else."""
        if (value := number(cell)) is not None:
            return value
        if cell.lower() in EMPTY:
            return np.nan
        raise InputError(f'{self._path}, line {line_number}, column {column + 1}: "{cell[:40]}" is not a number.')
