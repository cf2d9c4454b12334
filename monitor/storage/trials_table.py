"""Reading a trials table, which says where each trial's signal is and how it was rated.

It may be CSV, TSV or xlsx, as people save them.
"""

import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple, TypeAlias

from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.live.items import Source
from monitor.storage.files import kind_of
from monitor.storage.ratings import RatingsReader, Scale
from monitor.storage.text import BLANKS, LEGACY, number, read_text, split_rows

Locator: TypeAlias = Callable[[str, str], Path]  # finds the file that a cell names, given the cell and its place

MOST_ROWS = 10_000
_LONGEST_NOTE = 40  # characters, of an everyday stretch's name
_TITLE_ROWS = 20  # the header row is looked for among so many, since titles and notes may stand above it
_LARGEST_TABLE_BYTES = 4 << 20  # a larger file is taken for a recording without a look inside
_DELIMITERS = ",;\t|"
_COLUMNS = ("file", "onset", "duration", "end", "subject", "group", "sitting", "kind", "note", *DIMENSIONS)
_TIME_HEADING = re.compile(r"(.+?)(?:[\s_.-]*time)?(?:[\s_.-]+(?:in[\s_])?|\s*[(\[])(s|secs?|seconds|ms|msec)[)\]]?")
_TIME_NAMES = {
    **dict.fromkeys(("onset", "start", "begin"), "onset"),
    **dict.fromkeys(("duration", "dur", "length"), "duration"),
    **dict.fromkeys(("end", "stop", "offset"), "end"),
}
# What other programs call a column. The first that a table has stands in, if it lacks the name itself.
_NUMBERED = r"(?:[\s_.-]*(?:id|nr|no|num|number|code|name|label|#)\.?)?"
_ALIASES = {
    "subject": re.compile(
        rf"(?:subject|subj|sub|sbj|participant|person|patient|proband|volunteer|pp|vp|pid){_NUMBERED}"
    ),
    "sitting": re.compile(rf"(?:sitting|session|ses|visit|day){_NUMBERED}"),
}
# Tried on the name of a file that is not found as the table spells it.
_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "cp936",
    "cp949",
    "cp950",
    "cp850",
    "mac_roman",
)


@dataclass(frozen=True)
class Row:
    """One trial or baseline of a table, and where its signal is."""

    trial: Trial
    file: Path
    onset: float | str  # seconds into the file, or the name of a marker
    duration: float | None  # seconds; None runs to the end of the file
    place: str  # where the row is, for messages
    counts_samples: bool = False  # the onset leaves out the recording's pauses, as in BIDS
    is_marked: bool = False  # the onset is that of one of the recording's markers
    recording: Source | None = field(default=None, compare=False)  # if it is in memory, and `file` only its name


class Heading(NamedTuple):
    """What a column holds."""

    name: str
    seconds_per_unit: float = 1
    scale: Scale | None = None
    alias: str = ""  # as the table has it, if that is another word


class Record(NamedTuple):
    """A row's unchecked cells by their columns' names. A known column that the table lacks is there too, empty."""

    line: int  # its number in the file
    cells: dict[str, str]
    headings: Mapping[str, Heading]
    sheet: str = ""  # of a workbook that has trials on several

    @property
    def name(self) -> str:
        """What messages call it."""
        return f"{self.sheet}, row {self.line}" if self.sheet else f"row {self.line}"


def read_table(path: Path, reader: RatingsReader | None = None) -> list[Row]:
    """Read the rated trials and the baselines of a table. The `reader` is told of all rows that are left out.

    Raises InputError, naming the row, for a cell that is wrong or a file that is missing.
    """
    return checked_rows(records(path), str(path), partial(locate, path.parent), reader or RatingsReader())


def checked_rows(unchecked: Iterable[Record], table: str, find: Locator, reader: RatingsReader) -> list[Row]:
    """Turn the records of a table of this name into trials and baselines, as `read_table` says."""
    found = list(islice(unchecked, MOST_ROWS + 1))
    if len(found) > MOST_ROWS:
        raise InputError(f"{table} has more than {MOST_ROWS} rows, which is the limit.")
    reader.notes += _notes_on_reading(found)
    by_file: dict[Path, list[tuple[Record, Row]]] = {}
    for record in _without_copies(found, reader):
        if row := _parse_row(table, record, find, reader):
            by_file.setdefault(row.file, []).append((record, row))
    placed = [pair for pairs in by_file.values() for pair in _placed(pairs, reader)]
    order = {id(record): index for index, record in enumerate(found)}
    rows = [row for _, row in sorted(placed, key=lambda pair: order[id(pair[0])])]
    if all(row.trial.is_baseline for row in rows):
        advice = f"Give ratings from 1 to 9 under {', '.join(DIMENSIONS)}."
        raise InputError(" ".join([f"{table} has no rated trial.", *reader.warnings, advice]))
    without_subject = [row for row in rows if not row.trial.subject]
    if 0 < len(without_subject) < len(rows):
        raise InputError(f"{without_subject[0].place}: the subject is not given, though other rows have one.")
    return rows


def _notes_on_reading(found: list[Record]) -> list[str]:
    """Say which sheets are joined, and which columns divide the rows under another name."""
    sheets = dict.fromkeys(record.sheet for record in found if record.sheet)
    notes = []
    if sheets:
        advice = "" if found[0].cells["subject"] else ' If they are of different people, add a "subject" column.'
        notes.append(f"The sheets {listed(sheets)} are read as one table.{advice}")
    for heading in found[0].headings.values() if found else ():
        if heading.alias and len({record.cells[heading.name] for record in found}) > 1:
            notes.append(f'The column "{heading.alias}" is read as the {heading.name}.')
    return notes


def _without_copies(found: list[Record], reader: RatingsReader) -> Iterator[Record]:
    """Leave out the rows whose stretch of signal an earlier sheet has already, as a workbook's spare copy does."""
    first_sheets: dict[tuple[str, str], str] = {}
    for record in found:
        if first_sheets.setdefault((record.cells["file"], record.cells["onset"]), record.sheet) == record.sheet:
            yield record
        else:
            reader.leave_out(record.name, "being on an earlier sheet too")


def _placed(pairs: list[tuple[Record, Row]], reader: RatingsReader) -> list[tuple[Record, Row]]:
    """Those of one file's rows whose place in it is known.

    An empty onset stands for the file's start and an empty duration for its end, which suits only its first and its
    last row.
    """
    for column, edge, edge_record in (("onset", "start", pairs[0][0]), ("duration", "end", pairs[-1][0])):
        blank = [(record, row) for record, row in pairs if _time_cell(record, column).lower() in BLANKS]
        if len(blank) == len(pairs) > 1:
            names = listed(row.trial.name for _, row in blank)
            others = listed(name for name in edge_record.headings if name and name not in _COLUMNS)
            names_for = '"duration", or "end" if it has the time of the end' if column == "duration" else '"onset"'
            advice = f" If one of the columns {others} has it, call that {names_for}." if others else ""
            reader.notes.append(f"There is no {column} in {names}, so each reaches to the {edge} of its file.{advice}")
        elif len(pairs) > 1:
            for record, row in blank:
                if record is edge_record and not _time_cell(record, column):
                    reader.notes.append(
                        f"There is no {column} in {row.trial.name}, so it reaches to its file's {edge}."
                    )
                else:
                    reader.leave_out(row.trial.name, f"having no {column}", row.trial.is_rated)
                    pairs = [pair for pair in pairs if pair[0] is not record]
    return pairs


def _time_cell(record: Record, column: str) -> str:
    """The cell of the onset or the duration. For the duration, the end may stand in."""
    is_given = column == "onset" or record.cells[column].lower() not in BLANKS
    return record.cells[column] if is_given else record.cells["end"] or record.cells[column]


def is_trials_table(path: Path) -> bool:
    """Whether a file is meant as a trials table, and not as a recording.

    A spreadsheet that cannot be read counts as one, so that `read_table` gets to say what is wrong with it.
    """
    try:
        return path.stat().st_size < _LARGEST_TABLE_BYTES and next(records(path), None) is not None
    except InputError:
        return path.suffix.lower() in (".xlsx", ".xls", ".ods")


def records(path: Path) -> Iterator[Record]:
    """The rows under a table's header, on every sheet that has one. Raises InputError if none is found."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path} is in a format that is not read. Save it as .xlsx or CSV.")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        tables = {title: found for title, rows in _sheets(path) if (found := _below_header(path, rows))}
    else:
        text = read_text(path, "a trials table")
        readings = (_below_header(path, split_rows(text, delimiter, path)) for delimiter in _DELIMITERS)
        tables = {"": first} if (first := next(filter(None, readings), None)) else {}
    if not tables:
        raise InputError(f'{path} has no header row with a "file" column and at least one of {", ".join(DIMENSIONS)}.')
    for title, table in tables.items():
        yield from (record._replace(sheet=title) for record in table) if len(tables) > 1 else table


def _below_header(path: Path, sheet: Iterator[list[str]]) -> Iterator[Record] | None:
    rows = enumerate(sheet, 1)
    header = next((cells for _, cells in islice(rows, _TITLE_ROWS) if is_header(cells)), None)
    return records_under(str(path), header, rows) if header else None


def is_header(cells: list[str]) -> bool:
    """Whether a row names a column of files and at least one of ratings."""
    names = {heading.name for heading in _headings(cells)}
    return "file" in names and bool(names & set(DIMENSIONS))


def _sheets(path: Path) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """The title of each of a workbook's sheets, and its rows of cells."""
    import openpyxl

    kind_of(path)  # for its messages about a file that is missing or empty
    try:
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a workbook: {error}.") from None
    for sheet in book.worksheets:
        rows = sheet.iter_rows(values_only=True)
        yield sheet.title, (["" if cell is None else str(cell) for cell in row] for row in rows)


def _headings(cells: list[str]) -> list[Heading]:
    """Read a header row. `Onset (s)`, `onset_ms` and `start_time` give the onset, and `Valence [1-5]` has its scale."""
    texts = [unicodedata.normalize("NFKC", cell).strip().lower() for cell in cells]  # as with full-width brackets
    headings = []
    for text in texts:
        with_unit = _TIME_HEADING.fullmatch(text)
        bare, unit = with_unit.groups() if with_unit else (re.sub(r"[\s_.-]*time$", "", text), "s")
        with_range = re.fullmatch(r"(\w+?)[\s_]*[(\[\u3010](.+)[)\]\u3011]", text)
        if bare in _TIME_NAMES and (text == _TIME_NAMES[bare] or not _has_better(bare, texts)):
            headings.append(Heading(_TIME_NAMES[bare], 1e-3 if unit.startswith("m") else 1))
        elif with_range and (scale := Scale.parse(with_range[2])):
            headings.append(Heading(with_range[1], scale=scale))
        else:
            headings.append(Heading(text))
    for name, pattern in _ALIASES.items():
        index = next((index for index, text in enumerate(texts) if pattern.fullmatch(text)), None)
        if index is not None and name not in texts:
            headings[index] = Heading(name, alias=cells[index].strip())
    return headings


def _has_better(bare: str, texts: list[str]) -> bool:
    """Whether a time's column is given more plainly by another of the headings."""
    name = _TIME_NAMES[bare]
    plainer = list(
        takewhile(lambda other: other != bare, (other for other in _TIME_NAMES if _TIME_NAMES[other] == name))
    )
    return name in texts or any(text.startswith(other) for text in texts for other in plainer)


def records_under(table: str, header: list[str], rows: Iterable[tuple[int, list[str]]]) -> Iterator[Record]:
    """Pair the cells of each numbered row with the header's, passing over the rows that hold no data."""
    headings = _headings(header)
    names = [heading.name for heading in headings]
    by_name = dict(zip(names, headings, strict=True))
    if repeated := [name for name in _COLUMNS if names.count(name) > 1 and name != "end"]:
        raise InputError(f'{table} has more than one "{repeated[0]}" column. Keep one.')
    for line, raw_cells in rows:
        cells = [cell.strip().strip("\u200b") for cell in raw_cells]  # zero-width spaces come with pasted text
        if not any(cells):
            continue
        repeats_header = [cell.lower() for cell in cells] == [cell.strip().lower() for cell in header]
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        if repeats_header or is_comment:
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{table}, row {line}: it has {len(cells)} cells under {len(names)} headings. "
                "If numbers have decimal commas, separate the cells with semicolons or put them in quotes."
            )
        yield Record(line, dict.fromkeys(_COLUMNS, "") | dict(zip(names, cells, strict=False)), by_name)


def _parse_row(table: str, record: Record, find: Locator, reader: RatingsReader) -> Row | None:
    """Check the cells of one record, and find its file. None if it is neither a rated trial nor a baseline."""
    cells = record.cells
    name = record.name
    place = f"{table}, {name}"
    kind = cells["kind"].lower()
    if kind not in (*BLANKS, "trial", "baseline", "everyday"):
        raise InputError(f'{place}: kind is "{cells["kind"]}", but must be trial, baseline or everyday.')
    is_baseline = kind == "baseline"
    everyday = (_encodable(cells["note"])[:_LONGEST_NOTE] or "everyday") if kind == "everyday" else ""
    scales = {column: heading.scale for column, heading in record.headings.items() if heading.scale}
    ratings = {} if is_baseline or everyday else reader.ratings(cells, place, scales)
    has_file = cells["file"].lower() not in BLANKS
    if not (ratings or is_baseline or everyday):
        if has_file:  # one without is no trial at all, like those that PsychoPy writes outside a loop
            reader.leave_out(name, "having no rating")
        return None
    if not has_file:
        raise InputError(f"{place}: the file is not given.")
    subject, group, sitting = (_folded(_encodable(cells[column])) for column in ("subject", "group", "sitting"))
    trial = Trial(name, ratings, subject, group, is_baseline, sitting=sitting, everyday=everyday)
    return Row(trial, find(cells["file"], place), _onset(record, place), _duration(record, place), place)


def _onset(record: Record, place: str) -> float | str:
    """Seconds, which are 0 for an empty cell. Any text that is not a time is the name of a marker."""
    text = record.cells["onset"]
    if text.lower() in BLANKS:
        return 0.0
    seconds = _seconds(text, "onset", place)
    return text if seconds is None else seconds * record.headings["onset"].seconds_per_unit


def _duration(record: Record, place: str) -> float | None:
    """Seconds, or None if neither they nor the end are given."""
    text = record.cells["duration"]
    if text.lower() in BLANKS:
        return None if record.cells["end"].lower() in BLANKS else _until_end(record, place)
    seconds = _seconds(text, "duration", place)
    if seconds is None:
        raise InputError(f'{place}: duration is "{text}", but must be a number of seconds, or empty.')
    return seconds * record.headings["duration"].seconds_per_unit


def _until_end(record: Record, place: str) -> float:
    """The seconds from a row's onset to its end."""
    text = record.cells["end"]
    onset = _onset(record, place)
    end = _seconds(text, "end", place)
    if end is None or isinstance(onset, str):
        raise InputError(f'{place}: an end needs both it and the onset in seconds. With markers, give a "duration".')
    duration = end * record.headings["end"].seconds_per_unit - onset
    if duration <= 0:
        raise InputError(f"{place}: the end is {text}, but must be later than the onset.")
    return duration


def _seconds(text: str, column: str, place: str) -> float | None:
    """Read a time written as `90.5`, `90,5`, `90.5 s` or `0:01:30.5`. None if the text is not a time."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):  # the comma may mark thousands or decimals
        raise InputError(
            f'{place}: {column} "{text}" could be {text.replace(",", "")} or {text.replace(",", ".")}. '
            "Write one of those."
        )
    without_unit = re.sub(r"(?<=\d)\s?s$", "", text)
    value = number(without_unit)
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)", text):
        hours, minutes, seconds = clock.groups()
        value = 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
    if value is None:
        return None
    is_allowed = 0 < value < math.inf or (value == 0 and column == "onset")
    if not is_allowed:
        raise InputError(f"{place}: {column} is {text}, but must be a positive number of seconds.")
    return value


def locate(folder: Path, name: str, place: str) -> Path:
    """Find the file that a row names, from the table's folder.

    Allows for backslashes, another letter case, and a table saved in another code page.
    """
    for spelling in _spellings(name):
        with suppress(OSError, ValueError):
            path = folder / Path(spelling.replace("\\", "/")).expanduser()
            if path.is_file() or path.is_symlink() or (path.suffix.lower() == ".mff" and path.is_dir()):
                return path
            alike = [other for other in path.parent.iterdir() if _folded(other.name) == _folded(path.name)]
            if len(alike) == 1:
                return alike[0]
    raise InputError(
        f'{place}: the file "{_encodable(name)}" does not exist. '
        f"Paths are relative to the table, in {folder.absolute()}."
    )


def _spellings(name: str) -> list[str]:
    """A name as it was read, and then what its bytes would spell in each of the other code pages."""
    spellings = [name]
    if not name.isascii():
        for page in _CODE_PAGES:
            with suppress(UnicodeError):
                spellings.append(name.encode(LEGACY, "surrogateescape").decode(page))
    return spellings


def _encodable(text: str) -> str:
    """The text with "?" for each byte that could not be decoded, so that it can be shown and stored."""
    return text.encode(errors="replace").decode()


def _folded(name: str) -> str:
    """A name in the form in which names are compared: without capitals, and with accents composed."""
    return unicodedata.normalize("NFC", name).casefold()
