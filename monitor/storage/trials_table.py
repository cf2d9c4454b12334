"""Reading a trials table, which says where each trial's signal is and how it was rated.

It may be CSV, TSV or xlsx, as people save them.
"""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.errors import InputError
from monitor.storage.kinds import kind_of
from monitor.storage.text import LEGACY, number, read_text

MOST_ROWS = 10_000
_TITLE_ROWS = 20  # the header row is looked for among so many, since titles and notes may stand above it
_LARGEST_TABLE_BYTES = 4 << 20  # a larger file is taken for a recording without a look inside
_DELIMITERS = ",;\t|"
_COLUMNS = ("file", "onset", "duration", "subject", "group", "sitting", "kind", *DIMENSIONS)
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}  # ways of leaving a cell empty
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


def read_table(path: Path) -> list[Row]:
    """Read the rated trials and the baselines of a table. Rows without any rating are passed over.

    Raises InputError, naming the row, for a cell that is wrong or a file that is missing.
    """
    try:
        found = list(islice(records(path), MOST_ROWS + 1))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}. Look for a quote that is not closed.") from None
    if len(found) > MOST_ROWS:
        raise InputError(f"{path} has more than {MOST_ROWS} rows, which is the limit.")
    rows = [_parse_row(path, line, record) for line, record in found]
    rows = [row for row in rows if row.trial.ratings or row.trial.is_baseline]
    if all(row.trial.is_baseline for row in rows):
        raise InputError(f"{path} has no rated trial. Give ratings from 1 to 9 under {', '.join(DIMENSIONS)}.")
    without_subject = [row for row in rows if not row.trial.subject]
    if 0 < len(without_subject) < len(rows):
        raise InputError(f"{without_subject[0].place}: the subject is not given, though other rows have one.")
    return rows


def is_trials_table(path: Path) -> bool:
    """Whether a file is meant as a trials table, and not as a recording.

    A spreadsheet that cannot be read counts as one, so that `read_table` gets to say what is wrong with it.
    """
    try:
        return path.stat().st_size < _LARGEST_TABLE_BYTES and next(records(path), None) is not None
    except (InputError, csv.Error):
        return path.suffix.lower() in (".xlsx", ".xls", ".ods")


def records(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows under a table's header, each as its number in the file and its unchecked cells by heading.

    A known column that the table lacks is there too, empty. Raises InputError if no header row is found.
    """
    for sheet in _sheets(path):
        rows = enumerate(sheet, 1)
        for _, cells in islice(rows, _TITLE_ROWS):
            headings = [_heading(cell) for cell in cells]
            if "file" in headings and set(headings) & set(DIMENSIONS):
                yield from _records_under(path, headings, rows)
                return
    raise InputError(f'{path} has no header row with a "file" column and at least one of {", ".join(DIMENSIONS)}.')


def _sheets(path: Path) -> Iterator[Iterator[list[str]]]:
    """Each possible reading of the file as rows of cells: a workbook's sheets, or text split at each delimiter."""
    ending = path.suffix.lower()
    if ending in (".xlsx", ".xlsm"):
        import openpyxl

        kind_of(path)  # for its messages about a file that is missing or empty
        try:
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
        except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read as a workbook: {error}.") from None
        for sheet in book.worksheets:
            yield (["" if cell is None else str(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
    elif ending in (".xls", ".ods"):
        raise InputError(f"{path} is in a format that is not read. Save it as .xlsx or CSV.")
    else:
        text = read_text(path, "a trials table")
        for delimiter in _DELIMITERS:
            yield csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _heading(cell: str) -> str:
    """A column's name without capitals, unit or scale: `Onset (s)` is `onset`, and `Valence [1-9]` is `valence`."""
    return re.sub(r"\s*[(\[](s|sec|seconds|1\W+9)[)\]]$", "", cell.strip().lower())


def _records_under(
    path: Path, headings: list[str], rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Pair the cells of each numbered row with the headings, passing over the rows that hold no data."""
    if repeated := [name for name in _COLUMNS if headings.count(name) > 1]:
        raise InputError(f'{path} has more than one "{repeated[0]}" column. Keep one.')
    for line, raw_cells in rows:
        cells = [cell.strip().strip("\u200b") for cell in raw_cells]  # zero-width spaces come with pasted text
        if not any(cells):
            continue
        repeats_header = [_heading(cell) for cell in cells] == headings
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        if repeats_header or is_comment:
            continue
        if any(cells[len(headings) :]):
            raise InputError(
                f"{path}, row {line}: it has {len(cells)} cells under {len(headings)} headings. "
                "If numbers have decimal commas, separate the cells with semicolons or put them in quotes."
            )
        yield line, dict.fromkeys(_COLUMNS, "") | dict(zip(headings, cells, strict=False))


def _parse_row(table: Path, line: int, record: dict[str, str]) -> Row:
    """Check the cells of one record, and find its file."""
    place = f"{table}, row {line}"
    if not record["file"]:
        raise InputError(f"{place}: the file is not given.")
    kind = record["kind"].lower()
    if kind not in ("", "trial", "baseline"):
        raise InputError(f'{place}: kind is "{record["kind"]}", but must be trial or baseline.')
    is_baseline = kind == "baseline"
    ratings = {} if is_baseline else read_ratings(record, place)
    onset = _onset(record["onset"], place)
    duration = _duration(record["duration"], place)
    subject = _folded(_encodable(record["subject"]))
    group = _folded(_encodable(record["group"]))
    sitting = _folded(_encodable(record["sitting"]))
    trial = Trial(f"row {line}", ratings, subject, group, is_baseline, sitting=sitting)
    return Row(trial, _locate(table.parent, record["file"], place), onset, duration, place)


def read_ratings(record: dict[str, str], place: str) -> dict[str, float]:
    """The ratings that a record gives, by dimension. Raises InputError, naming `place`, for one off the scale."""
    ratings = {}
    for name in DIMENSIONS:
        if record.get(name, "").lower() in _BLANKS:
            continue
        rating = number(record[name])
        if rating is None or not LOWEST <= rating <= HIGHEST:
            raise InputError(f'{place}: {name} is "{record[name]}", but must be a number from 1 to 9, or empty.')
        ratings[name] = rating
    return ratings


def _onset(text: str, place: str) -> float | str:
    """Seconds, which are 0 for an empty cell. Any text that is not a time is the name of a marker."""
    if text.lower() in _BLANKS:
        return 0.0
    seconds = _seconds(text, "onset", place)
    return text if seconds is None else seconds


def _duration(text: str, place: str) -> float | None:
    """Seconds, or None for an empty cell."""
    if text.lower() in _BLANKS:
        return None
    seconds = _seconds(text, "duration", place)
    if seconds is None:
        raise InputError(f'{place}: duration is "{text}", but must be a number of seconds, or empty.')
    return seconds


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


def _locate(folder: Path, name: str, place: str) -> Path:
    """Find the file that a row names, from the table's folder.

    Allows for backslashes, another letter case, and a table saved in another code page.
    """
    for spelling in _spellings(name):
        with suppress(OSError, ValueError):
            path = folder / Path(spelling.replace("\\", "/")).expanduser()
            if path.is_file() or (path.suffix.lower() == ".mff" and path.is_dir()):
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
