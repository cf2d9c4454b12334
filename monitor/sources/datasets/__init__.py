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
from monitor.storage.ratings import RatingsReader
from monitor.storage.trials_table import Row, read_table

_SEED_FILE = r"\d+_\d{8}\.mat"  # the participant's number and the date
_ORIGINAL_DEAP_FILE = r"s\d\d\.bdf"
# A data set's name and the pattern of its files' names. The first that matches is taken.
_PATTERNS = (
    ("DEAP", r"s\d\d\.dat"),
    ("DEAP", r"s\d\d\.mat"),
    ("DEAP", _ORIGINAL_DEAP_FILE),
    ("SEED", _SEED_FILE),
)


@dataclass(frozen=True)
class DataSet:
    """The rated trials of a data set or a trials table, to be read one sitting at a time.

    A sitting is one person's; in SEED each person has three.
    """

    name: str  # empty for a trials table
    sittings: list[Callable[[], list[Row]]]  # each reads its rows when called
    warnings: tuple[str, ...] = ()  # about people or trials that had to be left out
    n_left_out: int = 0  # trials

    def rated(self, index: int, baselines: bool = False, everyday: bool = False) -> list[Row]:
        """One sitting's rows for the two-class methods. A trials table's `everyday` rows come only if asked for.

        A data set's rests are left out unless `baselines` is set: the few seconds before each trial are too short to
        re-centre on singly. So are SEED's neutral clips, always, since they are neither low nor high.
        """
        rows = self.sittings[index]()
        if not self.name:
            return [row for row in rows if everyday or not row.trial.everyday]
        if not baselines:
            rows = [row for row in rows if not row.trial.is_baseline]
        if self.name == "SEED":
            rows = [row for row in rows if row.trial.ratings != {"valence": MIDDLE}]
        return rows


def open_data(path: Path, rate: float | None = None, reader: RatingsReader | None = None) -> DataSet:
    """Open a folder of a data set, one participant's file of it, or a trials table or the folder that holds one.

    `rate` is the user's --rate, by which a data set's trials must be timed as its signal will be.
    """
    if dreamer.is_named(path):
        return DataSet("DREAMER", dreamer.sittings(path, rate))
    files = [*path.glob("*.*"), *path.glob("*/*.*")] if path.is_dir() else [path]
    for name, pattern in _PATTERNS:
        if found := [file for file in files if re.fullmatch(pattern, file.name.lower())]:
            if pattern == _ORIGINAL_DEAP_FILE:
                return _original_deap(_sitting_files(found), rate)
            read_rows = seed.rows if name == "SEED" else deap.rows
            return DataSet(name, [partial(read_rows, file, rate) for file in _sitting_files(found)])
    for file in files:
        if dreamer.is_named(file):
            return open_data(file, rate)
    table = path / "trials.csv" if path.is_dir() else path
    if path.is_dir() and not table.is_file():
        raise InputError(
            f"{path} is not a folder of DEAP (s01.dat, s01.mat or s01.bdf), SEED (1_20131027.mat with label.mat) or "
            "DREAMER (DREAMER.mat), and has neither a trials.csv nor BIDS's dataset_description.json."
        )
    reader = reader or RatingsReader()
    return by_subject(read_table(table, reader), reader)


def _original_deap(files: list[Path], rate: float | None) -> DataSet:
    """The participants whose videos can be joined to their ratings. Raises InputError if there is none."""
    sittings: list[Callable[[], list[Row]]] = []
    warnings = []
    for file in files:
        rows, own_warnings = deap.original_rows(file, rate)
        warnings += own_warnings
        if rows:
            sittings.append(partial(list, rows))
    if not sittings:
        raise InputError(f"{warnings[0]} That leaves nobody; use the preprocessed files.")
    return DataSet("DEAP", sittings, tuple(warnings))


def is_data_set_file(path: Path) -> bool:
    """Whether a file is named as one of DEAP's or SEED's."""
    return any(re.fullmatch(pattern, path.name.lower()) for _, pattern in _PATTERNS)


def open_clips(path: Path, overrides: Overrides) -> ClipRecording:
    """Open one participant's .dat or .mat file as a recording."""
    if dreamer.is_named(path):
        clips = dreamer.load(path, overrides.rate)
    elif re.fullmatch(_SEED_FILE, path.name.lower()):
        clips = seed.load(path, overrides.rate)
    else:
        clips = deap.load(path, overrides.rate)
    return ClipRecording(clips, overrides)


def _sitting_files(found: list[Path]) -> list[Path]:
    """Those of the files found that lie in one folder, in the order of their numbers.

    A folder of extracted features is the last choice: SEED has one whose files are named like those of its EEG.
    """
    folders = {file.parent for file in found}
    chosen = min(folders, key=lambda folder: ("feature" in folder.name.lower(), folder))
    return sorted((file for file in found if file.parent == chosen), key=_numbers_in_name)


def _numbers_in_name(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", path.stem)]


def by_subject(rows: list[Row], reader: RatingsReader | None = None) -> DataSet:
    """Take a table's rows as a data set with one sitting for each subject, and the warnings of their `reader`."""
    rows_by_subject: dict[str, list[Row]] = {}
    for row in rows:
        rows_by_subject.setdefault(row.trial.subject, []).append(row)
    reader = reader or RatingsReader()
    return DataSet("", [partial(list, own) for own in rows_by_subject.values()], reader.warnings, reader.n_left_out)
