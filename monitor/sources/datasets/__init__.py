"""DEAP, SEED and DREAMER, recognised from their files, and trials tables in the same form."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from core.dimensions import MIDDLE
from core.errors import InputError
from monitor.sources.datasets import deap, dreamer, seed
from monitor.sources.datasets.clips import ClipRecording
from monitor.sources.intake.header import Overrides
from monitor.storage.trials_table import Row, read_table

_SEED = r"\d+_\d{8}\.mat"
_PATTERNS = (
    ("DEAP", r"s\d\d\.dat", deap.rows),
    ("DEAP", r"s\d\d\.mat", deap.rows),
    ("DEAP", r"s\d\d\.bdf", deap.original_rows),
    ("SEED", _SEED, seed.rows),
)


@dataclass(frozen=True)
class DataSet:
    """`sittings` are read one at a time. A sitting is one person's; in SEED each has three."""

    name: str  # empty for a trials table
    sittings: list[Callable[[], list[Row]]]

    def rated(self, index: int, baselines: bool = False) -> list[Row]:
        """A sitting's rows for the two-class methods. SEED's neutral clips are neither low nor high.

        The data sets' few seconds of rest before each trial are too short to re-centre on singly.
        """
        rows = self.sittings[index]()
        if not self.name:
            return rows
        neutral = {"valence": MIDDLE} if self.name == "SEED" else None
        return [row for row in rows if (baselines if row.trial.is_baseline else row.trial.ratings != neutral)]


def _in_order(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", path.stem)]


def open_data(path: Path) -> DataSet:
    """A folder of a data set, one participant's file of it, or a trials table."""
    if dreamer.is_named(path):
        return DataSet("DREAMER", dreamer.sittings(path))
    files = [path] if not path.is_dir() else [*path.glob("*.*"), *path.glob("*/*.*")]
    for name, pattern, rows in _PATTERNS:
        if found := [file for file in files if re.fullmatch(pattern, file.name.lower())]:
            folder = min({file.parent for file in found}, key=lambda parent: ("feature" in parent.name.lower(), parent))
            return DataSet(
                name, [partial(rows, file) for file in sorted(found, key=_in_order) if file.parent == folder]
            )
    if whole := next(filter(dreamer.is_named, files), None):
        return open_data(whole)
    if path.is_dir() and not (path / "trials.csv").is_file():
        raise InputError(
            f"{path} is not a folder of DEAP (s01.dat, s01.mat or s01.bdf), SEED (1_20131027.mat with label.mat) or "
            "DREAMER (DREAMER.mat), and has no trials.csv."
        )
    rows_found = read_table(path / "trials.csv" if path.is_dir() else path)
    subjects = dict.fromkeys(row.trial.subject for row in rows_found)
    return DataSet("", [[row for row in rows_found if row.trial.subject == subject].copy for subject in subjects])


def open_clips(path: Path, overrides: Overrides) -> ClipRecording:
    """One participant's .dat or .mat file as a recording."""
    load = (
        dreamer.load if dreamer.is_named(path) else seed.load if re.fullmatch(_SEED, path.name.lower()) else deap.load
    )
    return ClipRecording(load(path), overrides)
