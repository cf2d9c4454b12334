"""SEED (Zheng and Lu 2015): the preprocessed EEG, a file for each sitting."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from monitor.sources.datasets.clips import Clip, Clips, read_mat, version
from monitor.storage.trials_table import Row

# The channels in the order of the arrays' rows, which the files do not name.
_ORDER = (
    "FP1 FPZ FP2 AF3 AF4 F7 F5 F3 F1 FZ F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8 T7 C5 C3 C1 CZ C2 C4 C6 T8 "
    "TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8 P7 P5 P3 P1 PZ P2 P4 P6 P8 PO7 PO5 PO3 POZ PO4 PO6 PO8 CB1 O1 OZ O2 CB2"
)
_RATE = 200  # Hz
_VALENCE = {-1: 2.0, 0: 5.0, 1: 8.0}  # the labels of negative, neutral and positive clips, as ratings


def load(path: Path, rate: float | None = None) -> Clips:
    """Read one sitting's file and the label.mat beside it, at `rate` Hz if it is not the usual. The last is cached."""
    return _load(path.resolve(), rate or _RATE, version(path))


def rows(path: Path, rate: float | None = None) -> list[Row]:
    """One sitting's file as rows of a trials table."""
    return load(path, rate).rows()


@lru_cache(maxsize=1)
def _load(path: Path, rate: float, _version: object) -> Clips:
    channels = _ORDER.split()
    label_file = read_mat(path.with_name("label.mat"))
    labels = np.ravel(label_file.get("label", ())).tolist()
    trials = _trials(path)
    if (
        not trials
        or len(trials) != len(labels)
        or not set(labels) <= set(_VALENCE)
        or any(np.shape(trial)[:-1] != (len(channels),) for trial in trials)
    ):
        raise InputError(
            f"{path} is not a SEED file: it needs a 62-channel array ending in _eeg1, _eeg2, ... "
            "for each label of -1, 0 or 1 in label.mat."
        )
    clips = [
        Clip(trial.T.astype(np.float32), rest=0, ratings={"valence": _VALENCE[label]})
        for trial, label in zip(trials, labels, strict=True)
    ]
    subject = path.stem.split("_")[0]
    return Clips(path, subject, channels, rate, clips)


def _trials(path: Path) -> list[Floats]:
    """A file's (n_channels, n_samples) arrays, in the order of the numbers that end their names."""
    by_number = {}
    for name, value in read_mat(path).items():
        if match := re.search(r"_eeg(\d+)$", name):
            by_number[int(match[1])] = value
    return [by_number[number] for number in sorted(by_number)]
