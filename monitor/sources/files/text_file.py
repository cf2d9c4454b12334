"""Signal in text: OpenBCI GUI, BrainFlow, muse-lsl, Mind Monitor, Emotiv, Neuroelectrics, and plain CSV or TSV."""

import re
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import TypeAlias

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from monitor.sources.files.reader import BLOCK_VALUES, Chunk, Pause, RowMarker, sibling
from monitor.sources.files.text_format import (
    SNIFF_LINES,
    TextFormat,
    find_delimiter,
    fit_to_width,
    is_comment,
    read_time,
    sniff,
)
from monitor.sources.intake.boards import boards
from monitor.sources.intake.header import Header
from monitor.storage.text import BLANKS, encoding_of, number, read_text, split_line

_OPENBCI_COUNT = re.compile(r"^%Number of channels\s*=\s*(\d+)", re.MULTILINE)
_ENOBIO_COUNTS = 32, 20, 8  # of Neuroelectrics' amplifiers
_ENOBIO_LABEL = re.compile(r"^\s*Channel (\d+): *(\S+)", re.MULTILINE)
_NEAR_RATE = 0.015  # share by which a measured rate may miss a board's; 250 and 256 Hz are 2.4 % apart

_Line: TypeAlias = tuple[int, str]  # its number from 1, for messages, and its text

_LONGEST_LINE = 1 << 16  # characters
_ENCODING_BYTES = 1 << 16  # at the start of the file, from which its encoding is told
_FEWEST_ROW_SAMPLES = 300  # in a row that may be a channel: more than any amplifier has channels
_FEWEST_BLOCK_LINES = 256
_TEXT_COST = 4  # a number takes more memory as text, so a block holds this many times fewer


def with_known_layout(header: Header, path: Path, form: TextFormat) -> Header:
    """Give the header its columns' types if the file is from the OpenBCI GUI, Neuroelectrics or BrainFlow."""
    if path.suffix.lower() == ".easy":
        return _neuroelectrics(header, path)
    if stated := _OPENBCI_COUNT.search(form.preamble):
        n_channels = int(stated[1])
        types = ["counter" if column == 0 else "eeg" if column <= n_channels else "aux" for column in form.columns]
        return replace(header, types=tuple(types), has_sure_types=True)
    return _brainflow(header, form)


def _neuroelectrics(header: Header, path: Path) -> Header:
    """EEG in nanovolts, perhaps other sensors, a marker and the time. The .info file beside it names the sites."""
    info = sibling(path, ".info")
    sites = dict(_ENOBIO_LABEL.findall(read_text(info, "an .info file"))) if info else {}
    n_signals = len(header.labels) - 1
    n_eeg = min(n_signals, len(sites)) or next((count for count in _ENOBIO_COUNTS if count <= n_signals), n_signals)
    labels = [sites.get(str(number), "") if number <= n_eeg else "" for number in range(1, n_signals + 2)]
    types = ["eeg"] * n_eeg + ["aux"] * (n_signals - n_eeg) + ["marker"]
    return replace(header, labels=tuple(labels), types=tuple(types), units=("nV",) * len(types), has_sure_types=True)


def _brainflow(header: Header, form: TextFormat) -> Header:
    """BrainFlow writes no heading, so its board is told by the number of columns, the time's place and the rate.

    Sites are not taken from it: the wires of most boards can go anywhere.
    """
    time = form.time
    if form.heading or time is None or time.column < form.width - 2 or len(form.columns) != form.width - 1:
        return header
    fitting = [
        board for board in boards().values() if len(board.types) == form.width and board.types[time.column] == "time"
    ]
    layouts = {board.types for board in fitting if abs(board.rate / time.rate - 1) < _NEAR_RATE}
    if len(layouts) != 1:
        return header
    (types,) = layouts
    if types.index("counter") not in form.whole_columns:
        return header
    return replace(header, types=tuple(types[column] for column in form.columns), has_sure_types=True)


class TextReader:
    """A Reader of text with a row for each sample, or for each channel. Its first lines tell the format."""

    n_samples: int | None = None
    pauses: Sequence[Pause] = ()  # a time column shows them

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self._encoding = encoding_of(file.read(_ENCODING_BYTES))
        self._turned = self._turned_lines()
        first_lines = [line for _, line in islice(self._lines(), SNIFF_LINES)]
        form = sniff(path, first_lines)
        self._format = form
        warnings = [f"Not read as markers, though it holds text: {listed(form.unread)}."] if form.unread else []
        if self._turned:
            warnings.append("Each row is read as a channel, and each column as a sample.")
        header = Header(
            path.name, form.labels, ("",) * len(form.columns), form.units, form.rate, warnings=tuple(warnings)
        )
        self.header = with_known_layout(header, path, form)

    def _turned_lines(self) -> list[str] | None:
        """For a file with a few very long rows, which are channels, its lines with rows and columns swapped."""
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            starts = iter(lambda: file.readline(_LONGEST_LINE), "")
            first = next((line for line in starts if line.strip() and not is_comment(line)), "")
            if len(first) < 2 * _FEWEST_ROW_SAMPLES or "\0" in first:
                return None
            delimiter = find_delimiter([first[:_ENCODING_BYTES].strip()])
            if len(split_line(first.strip(), delimiter)) < _FEWEST_ROW_SAMPLES:
                return None
            file.seek(0)
            lines = islice(
                (line.strip() for line in file if line.strip() and not is_comment(line)), _FEWEST_ROW_SAMPLES
            )
            rows = [line.split(delimiter) for line in lines]
        if not 1 < len(rows) < _FEWEST_ROW_SAMPLES:
            return None
        return ["\t".join(cells) + "\n" for cells in zip_longest(*rows, fillvalue="")]

    def chunks(self) -> Generator[Chunk, None, None]:
        """Read the file a block of lines at a time. Raises InputError on reaching a cell that is not a number."""
        lines = islice(self._lines(), self._format.first_line, None)
        n_lines = max(_FEWEST_BLOCK_LINES, BLOCK_VALUES // _TEXT_COST // self._format.width)
        held: dict[int, str] = {}  # what each column of markers had in the last row
        block = list(islice(lines, n_lines))
        while block:
            following = list(islice(lines, n_lines))
            _, last_line = block[-1]
            if not following and self._is_cut_short(last_line):
                block.pop()
            yield self._parse_quickly(block) or self._parse_carefully(block, held)
            block = following

    def _lines(self) -> Iterator[_Line]:
        """Yield the file's lines from the start. Raises InputError at one that shows it not to be text."""
        if self._turned:
            yield from enumerate(self._turned, 1)
            return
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

    def _parse_carefully(self, block: list[_Line], held: dict[int, str]) -> Chunk:
        """Parse a block cell by cell, with its markers and empty cells, skipping comments and repeated headings.

        A label that stands in row after row is one marker, at its first. `held` carries those from block to block.
        """
        form = self._format
        rows: list[list[float]] = []
        stamps: list[float] = []
        notes: list[RowMarker] = []
        for line_number, line in block:
            cells = split_line(line.strip("\0\x1a\n"), form.delimiter)
            if is_comment(line) or not any(cells) or cells == form.heading:
                continue
            cells = fit_to_width(cells, form.width)
            texts = {column: cells[column] for column in form.note_columns if _is_marker(cells[column])}
            # Mind Monitor gives a marker a row of its own.
            is_sample = not texts or any(cells[column] for column in form.columns)
            markers = [text for column, text in texts.items() if text != held.get(column)]
            held.clear()
            held |= texts if is_sample else {}
            if is_sample:
                rows.append([self._value(cells[column], line_number, column) for column in form.columns])
                if form.time:
                    stamps.append(read_time(cells[form.time.column]) * form.time.scale)
            latest_row = max(0, len(rows) - 1)
            notes += [RowMarker(latest_row, code) for text in markers for code in _codes(text)]
        values: Floats = np.array(rows).reshape(len(rows), len(form.columns))
        return Chunk(values, np.array(stamps) if form.time else None, tuple(notes))

    def _value(self, cell: str, line_number: int, column: int) -> float:
        """The number in a cell, or NaN for an empty one. Raises InputError, naming the place, for anything else."""
        if (value := number(cell)) is not None:
            return value
        if cell.lower() in BLANKS:
            return np.nan
        raise InputError(f'{self._path}, line {line_number}, column {column + 1}: "{cell[:40]}" is not a number.')


def _codes(cell: str) -> list[str]:
    """The markers in a cell. OpenViBE joins the codes of one sample with colons."""
    return cell.split(":") if re.fullmatch(r"\d{3,}(:\d{3,})+", cell) else [cell]


def _is_marker(cell: str) -> bool:
    return cell.lower() not in BLANKS and number(cell) != 0
