"""Writing CSV that a spreadsheet opens as data."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from monitor.storage.files import replacing


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, float):
        return round(cell, 6)
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as target, target.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(headings)
        writer.writerows([inert(cell) for cell in row] for row in rows)
