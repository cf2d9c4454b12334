"""Signal in text: OpenBCI GUI, BrainFlow, muse-lsl, Mind Monitor, EmotivPRO, and plain CSV or TSV."""

from collections.abc import Generator, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from monitor.sources.files.reader import BLOCK_VALUES, Chunk
from monitor.sources.files.text_format import EMPTY, SNIFF_LINES, is_comment, sniff
from monitor.sources.files.text_time import read_time
from monitor.sources.intake.header import Header
from monitor.storage.text import encoding_of, number, split_line

_LONGEST_LINE = 1 << 16  # characters


class TextReader:
    n_samples: int | None = None

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self._encoding = encoding_of(file.read(1 << 16))
        self._format = form = sniff(path, [line for _, line in islice(self._lines(), SNIFF_LINES)])
        count = len(form.columns)
        self.header = Header(path.name, form.labels, form.types or ("",) * count, form.units, form.rate)

    def _lines(self) -> Iterator[tuple[int, str]]:
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            for line_number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if len(line) == _LONGEST_LINE or "\0" in line.rstrip("\0"):
                    raise InputError(f"{self._path} is not a table of text (line {line_number}).")
                yield line_number, line

    def chunks(self) -> Generator[Chunk, None, None]:
        form = self._format
        lines = islice(self._lines(), form.first_line, None)
        size = max(256, BLOCK_VALUES // 4 // form.width)
        block = list(islice(lines, size))
        while block:
            following = list(islice(lines, size))
            # A recorder that was stopped may have left half a line, whose last number would be wrong.
            if (
                not following
                and not block[-1][1].endswith("\n")
                and len(split_line(block[-1][1], form.delimiter)) < form.width
            ):
                block.pop()
            yield self._quickly(block) or self._carefully(block)
            block = following

    def _quickly(self, block: list[tuple[int, str]]) -> Chunk | None:
        """For a block of nothing but numbers, with NumPy's own parser."""
        form = self._format
        if (
            form.note_columns
            or form.has_decimal_commas
            or (form.time and not form.time.is_number)
            or not block
            or not block[0][1].strip()
        ):
            return None
        wanted = [*form.columns, *([form.time.column] if form.time else [])]
        try:
            table = np.loadtxt(
                [line for _, line in block], delimiter=form.delimiter, usecols=wanted, comments=None, ndmin=2
            )
        except ValueError:
            return None
        return Chunk(table[:, :-1], table[:, -1] * form.time.scale) if form.time else Chunk(table)

    def _carefully(self, block: list[tuple[int, str]]) -> Chunk:
        form = self._format
        rows, stamps, notes = list[list[float]](), list[float](), list[tuple[int, str]]()
        for line_number, line in block:
            cells = split_line(line.strip("\0\x1a\n"), form.delimiter)
            if is_comment(line) or not any(cells) or cells == form.heading:
                continue
            cells = list(islice(chain(cells, [""] * form.width), form.width))
            texts = [cells[column] for column in form.note_columns if cells[column] and number(cells[column]) != 0]
            if not texts or any(
                cells[column] for column in form.columns
            ):  # Mind Monitor gives a marker a row of its own
                rows.append([self._value(cells[column], line_number, column) for column in form.columns])
                stamps += [read_time(cells[form.time.column]) * form.time.scale] if form.time else []
            notes += [(max(0, len(rows) - 1), text) for text in texts]
        values: Floats = np.array(rows).reshape(len(rows), len(form.columns))
        return Chunk(values, np.array(stamps) if form.time else None, tuple(notes))

    def _value(self, cell: str, line_number: int, column: int) -> float:
        if (value := number(cell)) is not None:
            return value
        if cell.lower() in EMPTY:
            return np.nan
        raise InputError(f'{self._path}, line {line_number}, column {column + 1}: "{cell[:40]}" is not a number.')
