"""Taking rated trials as a notebook has them: a pandas table, or MNE's epochs."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from core.calibration.fitting import calibration_hop
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from monitor.api.arguments import epochs_as_raw, is_instance, wrong_type
from monitor.sources.datasets import DataSet, by_subject
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import Recording, open_raw
from monitor.storage.ratings import RatingsReader
from monitor.storage.trials_table import checked_rows, is_header, locate, records_under

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_OVERLAP = 0.5  # seconds that two epochs may share, as two rows of a table may
_SAME_SIGNAL = 0.9  # the correlation above which two epochs' common time holds the same samples


def as_trials(trials: Any, overrides: Overrides, window: float) -> DataSet:
    """Read a table or epochs, for windows of so many seconds."""
    reader = RatingsReader(overrides.scale)
    if is_instance(trials, "pandas", "DataFrame"):
        return _read_table(trials, "The table", overrides, reader)
    if is_instance(trials, "mne.epochs", "BaseEpochs"):
        return _read_table(_table_of(trials, window, reader), "The epochs' metadata", overrides, reader)
    raise wrong_type("trials", trials, "a path, a pandas table of trials, or mne.Epochs with ratings as metadata")


def _read_table(table: "DataFrame", name: str, overrides: Overrides, reader: RatingsReader) -> DataSet:
    """Read a pandas table as a file's would be read. Its rows are counted from 0."""
    from pandas import isna

    header = [str(column) for column in table.columns]
    if not is_header(header):
        raise InputError(f'{name} needs a "file" column and one of {listed(DIMENSIONS)}, but has {listed(header, 12)}.')
    recordings: dict[str, Recording] = {}  # of the Raw objects among the cells, by the names given to them
    raw_names: dict[int, str] = {}

    def text_of(cell: Any) -> str:
        if is_instance(cell, "mne.io", "BaseRaw"):
            if id(cell) not in raw_names:
                label = raw_names[id(cell)] = f"Raw {len(raw_names) + 1}"
                recordings[label] = open_raw(cell, label, overrides)
            return raw_names[id(cell)]
        if isna(cell) is True:
            return ""
        return str(cell.total_seconds() if isinstance(cell, timedelta) else cell)

    def find(file: str, place: str) -> Path:
        return Path(file) if file in recordings else locate(Path(), file, place)

    cells = [[text_of(cell) for cell in row] for row in table.itertuples(index=False, name=None)]
    rows = checked_rows(records_under(name, header, enumerate(cells)), name, find, reader)
    return by_subject([replace(row, recording=recordings.get(str(row.file))) for row in rows], reader)


def _table_of(epochs: Any, window: float, reader: RatingsReader) -> "DataFrame":
    """Epochs as a trials table on one Raw. Each trial begins at its time 0, unless that leaves too little."""
    data = epochs.get_data(verbose="error")  # first, since it may drop bad epochs and their metadata
    if epochs.metadata is None or not is_header(["file", *map(str, epochs.metadata.columns)]):
        raise InputError(f"The epochs need metadata with a column of ratings called one of {listed(DIMENSIONS)}.")
    rate = epochs.info["sfreq"]
    n_before = int((epochs.times < 0).sum())
    if n_before and epochs.tmax >= window + calibration_hop(window):
        data = data[..., n_before:]
        reader.notes.append(f"The {n_before / rate:g} s of each epoch before its time 0 are left out.")
    elif n_before:
        reader.notes.append("The epochs are used whole, from their tmin: too little of them lies after time 0.")
    _check_apart(epochs, data)
    seconds = data.shape[-1] / rate
    own_columns = [name for name in epochs.metadata if str(name).strip().lower() not in ("file", "onset", "duration")]
    files = np.empty(len(data), object)
    files.fill(epochs_as_raw(epochs, data))
    return epochs.metadata[own_columns].assign(file=files, onset=seconds * np.arange(len(data)), duration=seconds)


def _check_apart(epochs: Any, data: Any) -> None:
    """Raise InputError if two epochs share signal, which would then lie on both sides of a split."""
    rate = epochs.info["sfreq"]
    order = np.argsort(epochs.events[:, 0])
    shifts = np.diff(epochs.events[order, 0]) * rate / float(np.ravel(epochs._raw_sfreq)[0])
    for first, second, shift in zip(order, order[1:], shifts.round().astype(int), strict=False):
        n_shared = data.shape[-1] - shift
        if n_shared > _MOST_OVERLAP * rate:  # the events of epochs that were made from arrays mean nothing
            steps = np.diff(data[first, :, shift:]).ravel(), np.diff(data[second, :, :n_shared]).ravel()
            if np.corrcoef(*steps)[0, 1] > _SAME_SIGNAL:
                raise InputError(f"The epochs {first} and {second} overlap. Make one epoch of each whole trial.")
