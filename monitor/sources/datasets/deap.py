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
_RATE, _REST_SECONDS = 128, 3
_FIXATION, _VIDEO = 3, 4  # status codes
_FIXATION_SECONDS, _VIDEO_SECONDS = 5, 60
_RATINGS = "participant_ratings.csv"


@lru_cache(maxsize=1)
def _load(path: Path, _version: object) -> Clips:
    arrays = read_arrays(path) if path.suffix.lower() == ".dat" else read_mat(path)
    data, labels = (np.asarray(arrays.get(name, ())) for name in ("data", "labels"))
    if data.ndim != 3 or data.shape[1] < 32 or data.shape[2] <= _RATE * _REST_SECONDS or labels.shape != (len(data), 4):
        raise InputError(
            f'{path} is not a DEAP file: it needs "data" of trials x 40 channels x samples, and "labels" of trials x 4.'
        )
    clips = [
        Clip(trial[:32].T.astype(np.float32), _REST_SECONDS, dict(zip(_LABELS, row, strict=True)))
        for trial, row in zip(data, labels.tolist(), strict=True)
    ]
    return Clips(path, path.stem.lower(), CAPS["deap"], _RATE, clips)


def load(path: Path) -> Clips:
    return _load(path.resolve(), version(path))


def rows(path: Path) -> list[Row]:
    return load(path).rows()


def _ratings(path: Path) -> list[dict[str, float]]:
    """In the order of presentation."""
    places = [
        table
        for folder in path.absolute().parents[:2]
        for table in (folder / _RATINGS, *sorted(folder.glob(f"*/{_RATINGS}")))
    ]
    if not (table := next((place for place in places if place.is_file()), None)):
        raise InputError(f"{path} needs DEAP's {_RATINGS}. Put it in the same folder.")
    try:
        own = [
            row
            for row in csv.DictReader(io.StringIO(read_text(table, "a table")))
            if int(row["Participant_id"]) == int(path.stem[1:])
        ]
        return [
            {name: float(row[name.capitalize()]) for name in _LABELS}
            for row in sorted(own, key=lambda row: int(row["Trial"]))
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{table} needs numbers under Participant_id, Trial, Valence, Arousal, Dominance and Liking: {error}"
        ) from None


def original_rows(path: Path) -> list[Row]:
    """The status channel is the last. In later files it has no name, and high bits set."""
    import edfio

    version(path)
    try:
        status = edfio.read_bdf(path).signals[-1]
    except Exception as error:  # noqa: BLE001  (a damaged file raises many kinds)
        raise InputError(f"{path} cannot be read as BDF: {error}") from None
    codes = status.digital & 0xFF
    starts = np.flatnonzero(np.diff(codes, prepend=0) * (codes != 0))
    videos = starts[1:][(codes[starts[1:]] == _VIDEO) & (codes[starts[:-1]] == _FIXATION)] / status.sampling_frequency
    if len(videos) != len(ratings := _ratings(path)) or not ratings:
        raise InputError(
            f"{path} marks {len(videos)} videos, but {_RATINGS} rates {len(ratings)} for this participant."
        )
    spans = [
        (max(0, onset - _FIXATION_SECONDS), min(onset, _FIXATION_SECONDS), _VIDEO_SECONDS) for onset in videos.tolist()
    ]
    return trial_rows(path, path.stem.lower(), spans, ratings)
