"""Writing CSV that a spreadsheet opens as data."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from monitor.storage.files import replacing

_DECIMALS = 6
_FORMULA_SIGNS = ("=", "+", "-", "@")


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
    """Write a table as UTF-8, replacing any file at `path`. Every cell below the headings is made `inert`."""
    with replacing(path) as target, target.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(headings)
        writer.writerows([inert(cell) for cell in row] for row in rows)
