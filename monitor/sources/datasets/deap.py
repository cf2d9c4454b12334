"""DEAP (Koelstra et al. 2012): the preprocessed .dat and .mat files, and the original BDF."""

import csv
import io
from functools import lru_cache
from pathlib import Path

import numpy as np

from core.errors import InputError
from core.signal.montage import CAPS
from monitor.sources.datasets.array_pickle import read_arrays
from monitor.sources.datasets.clips import Clip, Clips, read_mat, trial_rows, version
from monitor.storage.text import read_text
from monitor.storage.trials_table import Row

_LABELS = "valence", "arousal", "dominance", "liking"  # valence comes first

# The preprocessed files.
_RATE = 128  # Hz
_REST_SECONDS = 3  # at the start of each trial
_N_EEG = 32  # the first of the 40 channels

# The original files.
_FIXATION_CODE = 3  # on the status channel
_VIDEO_CODE = 4
_CODE_BITS = 0xFF  # later files have higher bits set
_FIXATION_SECONDS = 5
_VIDEO_SECONDS = 60
_RATINGS = "participant_ratings.csv"


def load(path: Path) -> Clips:
    """Read one participant's preprocessed file. The last one read is cached."""
    return _load(path.resolve(), version(path))


def rows(path: Path) -> list[Row]:
    """One participant's preprocessed file as rows of a trials table."""
    return load(path).rows()


def original_rows(path: Path) -> list[Row]:
    """One participant's original BDF file as rows of a trials table. The fixation before a video is its rest."""
    onsets = _video_onsets(path)
    ratings = _ratings(path)
    if len(onsets) != len(ratings) or not ratings:
        raise InputError(
            f"{path} marks {len(onsets)} videos, but {_RATINGS} rates {len(ratings)} for this participant."
        )
    spans = [(max(0, onset - _FIXATION_SECONDS), min(onset, _FIXATION_SECONDS), _VIDEO_SECONDS) for onset in onsets]
    return trial_rows(path, path.stem.lower(), spans, ratings)


@lru_cache(maxsize=1)
def _load(path: Path, _version: object) -> Clips:
    arrays = read_arrays(path) if path.suffix.lower() == ".dat" else read_mat(path)
    data = np.asarray(arrays.get("data", ()))  # (n_trials, n_channels, n_samples)
    labels = np.asarray(arrays.get("labels", ()))  # (n_trials, 4)
    has_trials = data.ndim == 3 and data.shape[1] >= _N_EEG and data.shape[2] > _RATE * _REST_SECONDS
    if not has_trials or labels.shape != (len(data), len(_LABELS)):
        raise InputError(
            f'{path} is not a DEAP file: it needs "data" of trials x 40 channels x samples, and "labels" of trials x 4.'
        )
    clips = [
        Clip(trial[:_N_EEG].T.astype(np.float32), _REST_SECONDS, dict(zip(_LABELS, ratings, strict=True)))
        for trial, ratings in zip(data, labels.tolist(), strict=True)
    ]
    return Clips(path, path.stem.lower(), CAPS["deap"], _RATE, clips)


def _video_onsets(path: Path) -> list[float]:
    """The times, in seconds, at which a BDF file's status channel marks a video straight after a fixation."""
    import edfio

    version(path)  # refuses a file that is missing, empty or unreadable
    try:
        status = edfio.read_bdf(path).signals[-1]  # taken by its place, since in later files it has no name
    except Exception as error:  # noqa: BLE001  (a damaged file raises many kinds)
        raise InputError(f"{path} cannot be read as BDF: {error}") from None
    codes = status.digital & _CODE_BITS
    has_changed = np.diff(codes, prepend=0) != 0
    event_rows = np.flatnonzero(has_changed & (codes != 0))
    events = codes[event_rows]
    is_video = (events[1:] == _VIDEO_CODE) & (events[:-1] == _FIXATION_CODE)
    onsets: list[float] = (event_rows[1:][is_video] / status.sampling_frequency).tolist()
    return onsets


def _ratings(path: Path) -> list[dict[str, float]]:
    """The ratings given by the participant of a BDF file, in the order of presentation."""
    table = _find_ratings(path)
    try:
        every_row = csv.DictReader(io.StringIO(read_text(table, "a table")))
        own_rows = [row for row in every_row if int(row["Participant_id"]) == int(path.stem[1:])]
        own_rows.sort(key=lambda row: int(row["Trial"]))
        return [{name: float(row[name.capitalize()]) for name in _LABELS} for row in own_rows]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{table} needs numbers under Participant_id, Trial, Valence, Arousal, Dominance and Liking: {error}"
        ) from None


def _find_ratings(path: Path) -> Path:
    """Look for the table of ratings in a BDF file's folder, the folder above, and the folders in those two."""
    for folder in path.absolute().parents[:2]:
        for table in (folder / _RATINGS, *sorted(folder.glob(f"*/{_RATINGS}"))):
            if table.is_file():
                return table
    raise InputError(f"{path} needs DEAP's {_RATINGS}. Put it in the same folder.")
