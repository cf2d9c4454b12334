"""DEAP (Koelstra et al. 2012): the preprocessed .dat and .mat files, and the original BDF.

A .dat file is a pickle, of which only a dictionary of numeric arrays is admitted. Even NumPy's own classes are never
called: stand-ins note what the pickle says, and the arrays are made from that.
"""

import csv
import io
import math
import pickle
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from core.signal.montage import CAPS
from monitor.sources.datasets.clips import Clip, Clips, read_mat, trial_rows, version
from monitor.storage.text import read_text
from monitor.storage.trials_table import Row

_NUMPY_NAMES = "ndarray", "dtype", "_reconstruct", "_frombuffer"  # all that a pickled array asks of NumPy
_NUMERIC_TYPES = "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"

# The log's unit is not taken on trust: every power of ten from a microsecond to a second is tried.
_TICK_SECONDS = 10.0 ** np.arange(-6, 1)
_TOLERANCE_SECONDS = 0.5  # for the drift between two computers' clocks over a sitting
_FEWEST_MARKS = 3  # with fewer, an agreement could be chance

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


def read_arrays(path: Path) -> dict[str, Floats]:
    """Read a pickled dictionary of numeric arrays without running code from it. Raises InputError for any other."""
    try:
        with path.open("rb") as file:
            stand_ins = _Unpickler(file, encoding="latin1").load()
        return {str(name): _array(stand_in) for name, stand_in in stand_ins.items()}
    except Exception as error:  # noqa: BLE001  (a damaged pickle raises every kind)
        raise InputError(
            f"{path} is not a whole pickle of numeric arrays and nothing else, so it is not opened: {error}."
        ) from None


class _Noted:
    """Stands in for an array or a dtype, and only notes the arguments and the state that the pickle gives it."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments: tuple[Any, ...] = arguments
        self.state: tuple[Any, ...] = ()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.state = state


def _latin(text: str | bytes | bytearray, _encoding: str = "") -> bytes | bytearray:
    """The bytes that an old pickle holds as Latin-1 text. It also stands in for `_codecs.encode`."""
    return text.encode("latin1") if isinstance(text, str) else text


class _Unpickler(pickle.Unpickler):
    """Gives a pickle stand-ins for what arrays are made of, and refuses it everything else."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("_codecs", "encode"):
            return _latin
        if module.split(".")[0] == "numpy" and name in _NUMPY_NAMES:
            return _Noted
        raise pickle.UnpicklingError(f"it asks for {module}.{name}")


def _array(noted: object) -> Floats:
    """Make the array that a stand-in describes."""
    if not isinstance(noted, _Noted):
        raise pickle.UnpicklingError(f"it holds a {type(noted).__name__}")
    if noted.state:  # `_reconstruct`, whose array is filled in afterwards
        _, shape, dtype, is_fortran, data = noted.state
    else:  # `_frombuffer`, from protocol 5 on
        data, dtype, shape, order = noted.arguments
        is_fortran = order == "F"
    type_code = dtype.arguments[0]
    if type_code not in _NUMERIC_TYPES:
        raise pickle.UnpicklingError("it holds an array that is not of numbers")
    byte_order = dtype.state[1]
    flat = np.frombuffer(_latin(data), byte_order + type_code)
    return flat.reshape(shape, order="F" if is_fortran else "C")


def match_marks(onsets: Sequence[float], logged: Sequence[float]) -> list[int] | None:
    """Find the index in `logged` of the trial at each of `onsets`, which are seconds into the recording.

    The log's clock may have any origin. Returns None unless exactly one way of laying it on the recording puts every
    mark at the start of a trial of its own, so evenly spaced trials and a paused recording give no answer.
    """
    if not _FEWEST_MARKS <= len(onsets) <= len(logged) or not np.isfinite(logged).all():
        return None
    since_first = np.subtract(onsets, onsets[0])
    matches = set()
    for tick in _TICK_SECONDS:
        starts = tick * np.asarray(logged)
        for first_start in starts:
            errors = abs(first_start + since_first[:, None] - starts)  # (n_marks, n_trials)
            trials = errors.argmin(axis=1)
            if errors.min(axis=1).max() <= _TOLERANCE_SECONDS and (np.diff(trials) > 0).all():
                matches.add(tuple(trials.tolist()))
    return list(matches.pop()) if len(matches) == 1 else None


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
