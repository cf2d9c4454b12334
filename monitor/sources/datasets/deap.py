"""DEAP (Koelstra et al. 2012): the preprocessed .dat and .mat files, and the original BDF."""

import csv
import io
import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from core.errors import InputError, listed
from core.signal.montage import CAPS
from monitor.sources.datasets.array_pickle import read_arrays
from monitor.sources.datasets.clips import Clip, Clips, read_mat, trial_rows, version
from monitor.sources.datasets.start_times import match_marks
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


def load(path: Path, rate: float | None = None) -> Clips:
    """Read one participant's preprocessed file, at `rate` Hz if it is not the usual. The last one read is cached."""
    return _load(path.resolve(), rate or _RATE, version(path))


def rows(path: Path, rate: float | None = None) -> list[Row]:
    """One participant's preprocessed file as rows of a trials table."""
    return load(path, rate).rows()


def original_rows(path: Path, rate: float | None = None) -> tuple[list[Row], list[str]]:
    """One participant's original BDF file as rows of a trials table, and warnings. A video's fixation is its rest.

    Where the file marks fewer videos than were rated, their times must show which. Otherwise there are no rows.
    """
    onsets = _video_onsets(path, rate)
    ratings, start_times = _ratings(path)
    warnings = []
    if len(onsets) != len(ratings) or not ratings:
        mismatch = f"{path} marks {len(onsets)} videos, but {_RATINGS} rates {len(ratings)} for this participant"
        marked = match_marks(onsets, start_times)
        if marked is None:
            return [], [f"{mismatch}. Start_time does not show which is which, so the participant is left out."]
        unmarked = [str(index + 1) for index in range(len(ratings)) if index not in marked]
        warnings.append(f"{mismatch}. By Start_time, these trials have no mark and are left out: {listed(unmarked)}.")
        ratings = [ratings[index] for index in marked]
    spans = [(max(0, onset - _FIXATION_SECONDS), min(onset, _FIXATION_SECONDS), _VIDEO_SECONDS) for onset in onsets]
    return trial_rows(path, path.stem.lower(), spans, ratings), warnings


@lru_cache(maxsize=1)
def _load(path: Path, rate: float, _version: object) -> Clips:
    arrays = read_arrays(path) if path.suffix.lower() == ".dat" else read_mat(path)
    data = np.asarray(arrays.get("data", ()))  # (n_trials, n_channels, n_samples)
    labels = np.asarray(arrays.get("labels", ()))  # (n_trials, 4)
    has_trials = data.ndim == 3 and data.shape[1] >= _N_EEG and data.shape[2] > _RATE * _REST_SECONDS
    if not has_trials or labels.shape != (len(data), len(_LABELS)):
        raise InputError(
            f'{path} is not a DEAP file: it needs "data" of trials x 40 channels x samples, and "labels" of trials x 4.'
        )
    if not len(data):
        raise InputError(f"{path} holds no trials. Get the participant's file again.")
    clips = [
        Clip(trial[:_N_EEG].T.astype(np.float32), _REST_SECONDS, dict(zip(_LABELS, ratings, strict=True)))
        for trial, ratings in zip(data, labels.tolist(), strict=True)
    ]
    return Clips(path, path.stem.lower(), CAPS["deap"], rate, clips)


def _video_onsets(path: Path, rate: float | None) -> list[float]:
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
    onsets: list[float] = (event_rows[1:][is_video] / (rate or status.sampling_frequency)).tolist()
    return onsets


def _ratings(path: Path) -> tuple[list[dict[str, float]], list[float]]:
    """The ratings given by the participant of a BDF file, in the order of presentation, and each one's Start_time."""
    table = _find_ratings(path)
    try:
        every_row = csv.DictReader(io.StringIO(read_text(table, "a table")))
        own_rows = [row for row in every_row if int(row["Participant_id"]) == int(path.stem[1:])]
        own_rows.sort(key=lambda row: int(row["Trial"]))
        ratings = [{name: float(row[name.capitalize()]) for name in _LABELS} for row in own_rows]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{table} needs numbers under Participant_id, Trial, Valence, Arousal, Dominance and Liking: {error}"
        ) from None
    return ratings, [_start_time(row) for row in own_rows]


def _start_time(row: dict[str, str]) -> float:
    """When the presentation software logged a video's start, or NaN. Most participants need none."""
    try:
        return float(row["Start_time"])
    except (KeyError, TypeError, ValueError):
        return math.nan


def _find_ratings(path: Path) -> Path:
    """Look for the table of ratings in a BDF file's folder, the folder above, and the folders in those two."""
    for folder in path.absolute().parents[:2]:
        for table in (folder / _RATINGS, *sorted(folder.glob(f"*/{_RATINGS}"))):
            if table.is_file():
                return table
    raise InputError(f"{path} needs DEAP's {_RATINGS}. Put it in the same folder.")
