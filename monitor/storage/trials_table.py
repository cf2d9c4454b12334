"""The trials table: CSV, TSV or xlsx, as people save them."""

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
_TITLE_ROWS = 20
_COLUMNS = ("file", "onset", "duration", "subject", "group", "kind", *DIMENSIONS)
_NOT_RATED = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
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
    """`onset` is in seconds, or the name of a marker. `place` says where the row is, for messages."""

    trial: Trial
    file: Path
    onset: float | str
    duration: float | None
    place: str


def _heading(cell: str) -> str:
    """`Onset (s)` is `onset`."""
    return re.sub(r"\s*[(\[](s|sec|seconds|1\W+9)[)\]]$", "", cell.strip().lower())


def _sheets(path: Path) -> Iterator[Iterator[list[str]]]:
    """Each possible reading of the file as rows of cells."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        import openpyxl

        kind_of(path)
        try:
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
        except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read as a workbook: {error}.") from None
        for sheet in book.worksheets:
            yield (["" if cell is None else str(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
    elif path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path} is in a format that is not read. Save it as .xlsx or CSV.")
    else:
        text = read_text(path, "a trials table")
        for delimiter in ",;\t|":
            yield csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def records(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    for sheet in _sheets(path):
        rows = enumerate(sheet, 1)
        for _, cells in islice(rows, _TITLE_ROWS):
            headings = [_heading(cell) for cell in cells]
            if "file" in headings and set(headings) & set(DIMENSIONS):
                yield from _under(path, headings, rows)
                return
    raise InputError(f'{path} has no header row with a "file" column and at least one of {", ".join(DIMENSIONS)}.')


def _under(
    path: Path, headings: list[str], rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, dict[str, str]]]:
    if twice := [name for name in _COLUMNS if headings.count(name) > 1]:
        raise InputError(f'{path} has more than one "{twice[0]}" column. Keep one.')
    for line, raw in rows:
        cells = [cell.strip().strip("\u200b") for cell in raw]
        if (
            not any(cells)
            or [_heading(cell) for cell in cells] == headings
            or (cells[0].startswith("#") and not any(cells[1:]))
        ):
            continue
        if any(cells[len(headings) :]):
            raise InputError(
                f"{path}, row {line}: it has {len(cells)} cells under {len(headings)} headings. "
                "If numbers have decimal commas, separate the cells with semicolons or put them in quotes."
            )
        yield line, dict.fromkeys(_COLUMNS, "") | dict(zip(headings, cells, strict=False))


def _locate(folder: Path, name: str, place: str) -> Path:
    """Allows for backslashes, another letter case, and a table saved in another code page."""
    spellings = [name]
    for page in _CODE_PAGES if not name.isascii() else ():
        with suppress(UnicodeError):
            spellings.append(name.encode(LEGACY, "surrogateescape").decode(page))
    for spelling in spellings:
        with suppress(OSError, ValueError):
            path = folder / Path(spelling.replace("\\", "/")).expanduser()
            if path.is_file():
                return path
            alike = [other for other in path.parent.iterdir() if _folded(other.name) == _folded(path.name)]
            if len(alike) == 1:
                return alike[0]
    shown = name.encode(errors="replace").decode()
    raise InputError(
        f'{place}: the file "{shown}" does not exist. Paths are relative to the table, in {folder.absolute()}.'
    )


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _seconds(text: str, column: str, place: str) -> float | None:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f'{place}: {column} "{text}" could be {text.replace(",", "")} or {text.replace(",", ".")}. '
            "Write one of those."
        )
    value = number(re.sub(r"(?<=\d)\s?s$", "", text))
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)", text):
        value = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if value is not None and not (0 <= value < math.inf and (value or column == "onset")):
        raise InputError(f"{place}: {column} is {text}, but must be a positive number of seconds.")
    return value


def _row(folder: Path, record: dict[str, str], line: int, place: str) -> Row:
    if not record["file"]:
        raise InputError(f"{place}: the file is not given.")
    if (kind := record["kind"].lower()) not in ("", "trial", "baseline"):
        raise InputError(f'{place}: kind is "{record["kind"]}", but must be trial or baseline.')
    ratings = {}
    for name in DIMENSIONS if kind != "baseline" else ():
        if record[name].lower() not in _NOT_RATED:
            rating = number(record[name])
            if rating is None or not LOWEST <= rating <= HIGHEST:
                raise InputError(f'{place}: {name} is "{record[name]}", but must be a number from 1 to 9, or empty.')
            ratings[name] = rating
    onset_text, duration_text = (
        record[key] if record[key].lower() not in _NOT_RATED else "" for key in ("onset", "duration")
    )
    onset, duration = _seconds(onset_text or "0", "onset", place), _seconds(duration_text, "duration", place)
    if duration is None and duration_text:
        raise InputError(f'{place}: duration is "{duration_text}", but must be a number of seconds, or empty.')
    subject, group = (_folded(record[key].encode(errors="replace").decode()) for key in ("subject", "group"))
    trial = Trial(f"row {line}", ratings, subject, group, kind == "baseline")
    return Row(trial, _locate(folder, record["file"], place), onset_text if onset is None else onset, duration, place)


def is_trials_table(path: Path) -> bool:
    try:
        return path.stat().st_size < 1 << 22 and next(records(path), None) is not None
    except (InputError, csv.Error):
        return path.suffix.lower() in (".xlsx", ".xls", ".ods")


def read_table(path: Path) -> list[Row]:
    """The rated trials and the baselines. Rows without any rating are passed over."""
    try:
        found = list(islice(records(path), MOST_ROWS + 1))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}. Look for a quote that is not closed.") from None
    if len(found) > MOST_ROWS:
        raise InputError(f"{path} has more than {MOST_ROWS} rows, which is the limit.")
    rows = [_row(path.parent, record, line, f"{path}, row {line}") for line, record in found]
    rows = [row for row in rows if row.trial.ratings or row.trial.is_baseline]
    if all(row.trial.is_baseline for row in rows):
        raise InputError(f"{path} has no rated trial. Give ratings from 1 to 9 under {', '.join(DIMENSIONS)}.")
    if any(row.trial.subject for row in rows) and (blank := [row for row in rows if not row.trial.subject]):
        raise InputError(f"{blank[0].place}: the subject is not given, though other rows have one.")
    return rows
