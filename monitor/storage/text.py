"""Text files as people save them."""

import codecs
import csv
import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from core.errors import InputError
from monitor.storage.kinds import kind_of

MOST_BYTES = 64 << 20  # for tables, rules and protocols; signal files are read in blocks
LEGACY = "cp1252"
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    # One stray byte does not make UTF-8 another encoding.
    odd = re.sub("[\\x00-\\x7f]", "", codecs.getincrementaldecoder("utf-8")("replace").decode(start))
    return LEGACY if 2 * odd.count("\ufffd") > len(odd) else "utf-8"


def read_text(path: Path, what: str) -> str:
    if (kind := kind_of(path)) != "other":
        raise InputError(f"{path} is a {kind} file, not {what}.")
    if (size := path.stat().st_size) > MOST_BYTES:
        raise InputError(f"{path} has {size >> 20} MB; the limit for {what} is {MOST_BYTES >> 20}.")
    data = path.read_bytes()
    text = data.decode(encoding_of(data), "surrogateescape" if encoding_of(data) == LEGACY else "replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, and {what} must be one.")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path, what: str) -> dict[str, Any]:
    text = read_text(path, what).replace("\u00a0", " ")
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = ""
        if re.search("[\u201c\u201d\u2018\u2019]", line):
            hint = ' Use straight quotes (").'
        elif re.search(r"\d,\d", line):
            hint = " Write decimals with a point."
        elif "\\" in line:
            hint = " Write paths with / or in 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}{f': {line}' if line else ''}.{hint}") from None
    # Western text has an accent here and there. Whole words of them are another code page, and which is not known.
    odd = re.search("[^\\x00-\\x7f]{3,}|[\\udc80-\\udcff]", json.dumps(tables, ensure_ascii=False, default=str))
    if odd and encoding_of(path.read_bytes()) == LEGACY:
        raise InputError(f"{path} is in an old code page that cannot be told for sure. Save it as UTF-8.")
    return tables


def split_line(line: str, delimiter: str | None) -> list[str]:
    """None splits at runs of spaces."""
    if delimiter is None:
        return line.split()
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if '"' in line
        else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def number(text: str) -> float | None:
    """With a decimal point or comma."""
    try:
        return None if "_" in text else float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def describe_mistakes(errors: Sequence[Any]) -> str:
    """Pydantic's errors in a line."""
    parts = []
    for error in errors[:3]:
        place = ".".join(str(part + 1 if isinstance(part, int) else part) for part in error["loc"] if part != "[key]")
        if error["type"] == "extra_forbidden":
            parts.append(f'"{place}" is not a known setting')
        elif error["type"] == "missing":
            parts.append(f'"{place}" is missing')
        else:
            message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            found = "" if isinstance(error["input"], dict | list) else f" is {error['input']!r}, but"
            parts.append(f"{place}{found or ':'} {message}" if place else message)
    return "; ".join(parts)
