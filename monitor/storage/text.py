"""Text files: reading them as people save them, and writing CSV that a spreadsheet opens as data."""

import codecs
import csv
import json
import re
import shutil
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from core.errors import InputError
from monitor.storage.files import kind_of, replacing

MOST_BYTES = 64 << 20  # for tables, rules and protocols; signal files are read in blocks
LEGACY = "cp1252"  # what text that is not Unicode is taken to be: Windows' Western code page
_WIDE_MARKS = str.maketrans("\uff0e\uff0d", ".-")  # as East Asian keyboards type them
BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}  # ways of leaving a cell empty
_MOST_MISTAKES = 3  # that one message lists
# The letters beyond ASCII of the languages that use that page: French, German, Spanish and Catalan, Portuguese,
# Italian, Dutch, and the Nordic ones.
_WESTERN_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñüºª", "àçéèíïóòúü", "áàâãçéêíóôõúºª", "àèéìòù", "éèëïöü", "æøåé", "åäöéšž",
)  # fmt: skip
_BYTE_ORDER_MARKS = (  # UTF-32 before UTF-16, whose little-endian mark begins the same
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_DECIMALS = 6
_FORMULA_SIGNS = ("=", "+", "-", "@")


def encoding_of(start: bytes) -> str:
    """Guess the encoding of a text file from its first bytes, or from all of them."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of Latin text is zero.
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    # One stray byte does not make UTF-8 another encoding: most of what is not ASCII must fail to decode.
    decoder = codecs.getincrementaldecoder("utf-8")("replace")  # `start` may end within a character
    not_ascii = re.sub("[\\x00-\\x7f]", "", decoder.decode(start))
    n_undecodable = not_ascii.count("\ufffd")
    return LEGACY if 2 * n_undecodable > len(not_ascii) else "utf-8"


def read_text(path: Path, what: str) -> str:
    """Read a whole text file, with plain newlines whatever its encoding and line ends.

    `what` says in messages what the file should be, as in "a protocol". Raises InputError if it is one of our own
    files, is too large, or is not text.
    """
    kind = kind_of(path)
    if kind != "other":
        raise InputError(f"{path} is a {kind} file, not {what}.")
    size = path.stat().st_size
    if size > MOST_BYTES:
        raise InputError(f"{path} has {size >> 20} MB; the limit for {what} is {MOST_BYTES >> 20}.")
    data = path.read_bytes()
    encoding = encoding_of(data)
    # The bytes that the Western code page lacks are kept, so that another one can still be tried on them.
    text = data.decode(encoding, "surrogateescape" if encoding == LEGACY else "replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, and {what} must be one.")
    text = re.sub(r"\r+\n?", "\n", text)
    return text.lstrip("\ufeff").rstrip("\x1a")  # a byte order mark, and DOS's mark for the end of a file


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """Read the tables of a TOML file, with `what` as in `read_text`.

    Raises InputError if it is not valid TOML, quoting the line at fault, or if its code page cannot be told.
    """
    text = read_text(path, what).replace("\u00a0", " ")  # no-break spaces come with pasted text
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        quoted = f": {line}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}{quoted}.{_toml_advice(line)}") from None
    content = json.dumps(tables, ensure_ascii=False, default=str)  # without the comments, which do no harm
    if encoding_of(path.read_bytes()) == LEGACY and not _is_western(content):
        raise InputError(f"{path} is in an old code page that cannot be told for sure. Save it as UTF-8.")
    return tables


def _is_western(text: str) -> bool:
    """Whether text that was read in the Western code page can have been written in it, and not in another."""
    has_foreign_marks = re.search("[^\\x00-\\x7f]{3,}|[\\udc80-\\udcff]|[a-zA-Z][¿¡£¥±¶¹³¼¾¯]|[£¥¹³¼¾¯][a-zA-Z]", text)
    letters = {letter for letter in text.lower() if letter.isalpha() and not letter.isascii()} - {"\u00b5"}
    has_inner_graves = re.search("[ìù][a-z]", text)  # Italian ends words with these; Czech reads as them
    return not (has_foreign_marks or has_inner_graves) and any(letters <= set(each) for each in _WESTERN_ALPHABETS)


def _toml_advice(line: str) -> str:
    """A sentence, after a space, on how to mend a line that has one of the usual mistakes; otherwise nothing."""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return ' Use straight quotes (").'
    if re.search(r"\d,\d", line):
        return " Write decimals with a point."
    if "\\" in line:
        return " Write paths with / or in 'single quotes'."
    return ""


def split_line(line: str, delimiter: str | None) -> list[str]:
    """Split a line of a table into its cells, heeding quotes. A `delimiter` of None splits at runs of spaces."""
    if delimiter is None:
        return line.split()
    if '"' in line:
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        cells = next(reader, [])
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def split_rows(text: str, delimiter: str, name: object) -> Iterator[list[str]]:
    """Split a table into rows of cells. A cell in quotes may span lines, but a stray quote never swallows whole rows.

    Raises InputError, which calls the table `name`, for a cell that is too long.
    """
    lines = text.split("\n")
    width = 0  # of the widest row so far
    index = 0
    while index < len(lines):
        try:
            cells, n_lines = _row_at(lines, index, delimiter, width)
        except csv.Error as error:
            raise InputError(f"{name}, line {index + 1}: {error}. Look for a quote that is not closed.") from None
        width = max(width, len(cells))
        index += n_lines
        yield cells


def _row_at(lines: Sequence[str], index: int, delimiter: str, width: int) -> tuple[list[str], int]:
    """The cells of the row that begins on a line, and how many lines it takes. A whole row has `width` cells."""
    read = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    alone = next(read([lines[index] + "\n"]))
    if not (alone and alone[-1].endswith("\n")):  # no quote is left open
        return alone, 1
    is_whole, *next_is_whole = (line.count(delimiter) >= width - 1 > 0 for line in lines[index : index + 2])
    if not (is_whole and all(next_is_whole)):
        reader = read(lines[later] + "\n" for later in range(index, len(lines)))
        cells = next(reader)
        if len(cells) == width or not is_whole:
            return cells, reader.line_num
    return alone if len(alone) >= width else [*alone[:-1], *alone[-1].split(delimiter)], 1


def number(text: str) -> float | None:
    """Read a number written with a decimal point or comma, and either minus sign. None if the text is not one."""
    if "_" in text:  # Python would read 1_2 as 12
        return None
    try:
        return float(text.translate(_WIDE_MARKS).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def describe_mistakes(errors: Sequence[Any]) -> str:
    """Put the first few of Pydantic's errors into one line for the user."""
    return "; ".join(_describe_mistake(error) for error in errors[:_MOST_MISTAKES])


def _describe_mistake(error: Any) -> str:
    # The place reads like `stimulus.2.seconds`, with the entries of a list counted from 1.
    parts = [part + 1 if isinstance(part, int) else part for part in error["loc"] if part != "[key]"]
    place = ".".join(map(str, parts))
    if error["type"] == "extra_forbidden":
        return f'"{place}" is not a known setting'
    if error["type"] == "missing":
        return f'"{place}" is missing'
    message: str = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not place:
        return message
    if isinstance(error["input"], dict | list):  # too long to quote
        return f"{place}: {message}"
    return f"{place} is {error['input']!r}, but {message}"


def inert(cell: object) -> object:
    """Make a cell safe to open: text that a spreadsheet would run as a formula gets a leading apostrophe.

    Floats are rounded to six decimals.
    """
    if isinstance(cell, float):
        return round(cell, _DECIMALS)
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_SIGNS):
        return f"'{cell}"
    return cell


def write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table as UTF-8, replacing any file at `path`. Every cell below the headings is made `inert`.

    Excel garbles letters beyond ASCII unless a byte order mark leads the file. It gets one only if it has such
    letters, since a script may take the mark for part of the first heading.
    """
    has_letters = False
    with replacing(path) as target:
        with target.open("w", newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file)
            writer.writerow(headings)
            for row in rows:
                writer.writerow(map(inert, row))
                has_letters = has_letters or any(isinstance(cell, str) and _has_other_letters(cell) for cell in row)
        if has_letters:
            plain = target.replace(target.with_name(f"{target.name}.plain"))
            with plain.open("rb") as source, target.open("wb") as marked:
                marked.write(codecs.BOM_UTF8)
                shutil.copyfileobj(source, marked)
            plain.unlink()


def _has_other_letters(text: str) -> bool:
    return not text.isascii() and any(letter.isalpha() for letter in text if not letter.isascii())
