"""DREAMER (Katsigiannis and Ramzan 2018): one file for everyone. `DREAMER.mat#3` is its third participant."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from core.errors import InputError
from core.signal.montage import CAPS
from monitor.sources.datasets.clips import Clip, Clips, read_mat, version
from monitor.storage.trials_table import Row

_RATE = 128  # Hz
_CHANNELS = CAPS["emotiv14"]
_RATED = "valence", "arousal", "dominance"
_NAME = re.compile(r"(dreamer\.mat)(?:#(\d+))?", re.IGNORECASE)


def is_named(path: Path) -> bool:
    """Whether a path is named like DREAMER's file, with or without a participant's number."""
    return bool(_NAME.fullmatch(path.name))


def load(path: Path, rate: float | None = None) -> Clips:
    """Read the participant whose number ends the path, at `rate` Hz if it is not the usual.

    Raises InputError if the path has no number, or there is no such person.
    """
    file, number = _split(path)
    everyone = _everyone(file.resolve(), rate or _RATE, version(file))
    if not number or number > len(everyone):
        raise InputError(f"{file} holds {len(everyone)} people. Choose one, as in {file.name}#1.")
    return everyone[number - 1]


def sittings(path: Path, rate: float | None = None) -> list[Callable[[], list[Row]]]:
    """A reader of rows for every participant, or only for the one whose number ends the path."""
    file, number = _split(path)
    if number is not None:
        return [partial(_rows, path, rate)]
    everyone = _everyone(file.resolve(), rate or _RATE, version(file))
    return [partial(_rows, person.path, rate) for person in everyone]


def _rows(path: Path, rate: float | None) -> list[Row]:
    return load(path, rate).rows()


def _split(path: Path) -> tuple[Path, int | None]:
    """The file itself, and the participant's number if the path has one."""
    name, _, number = path.name.partition("#")
    return path.with_name(name), int(number) if number else None


@lru_cache(maxsize=1)
def _everyone(file: Path, rate: float, _version: object) -> list[Clips]:
    """Read every participant's clips. The last file read is cached."""
    content = read_mat(file)
    everyone = []
    try:
        people = content["DREAMER"]["Data"]
        if isinstance(people, dict):  # SciPy unwraps a list of one
            people = [people]
        for number, person in enumerate(people, 1):
            path = file.with_name(f"{file.name}#{number}")
            everyone.append(Clips(path, str(number), _CHANNELS, rate, _clips(person, rate)))
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{file} does not have DREAMER's layout: {error!r}") from None
    return everyone


def _clips(person: dict[str, Any], rate: float) -> list[Clip]:
    """One participant's trials, each a baseline joined to its film."""
    eeg = person["EEG"]
    if not len(eeg["stimuli"]):
        raise ValueError("a participant has no trials")
    clips = []
    for index, (rest, film) in enumerate(zip(eeg["baseline"], eeg["stimuli"], strict=True)):
        # Ratings from 1 to 5 are spread over 1 to 9, so 3 counts as high.
        ratings = {name: 2 * float(person[f"Score{name.capitalize()}"][index]) - 1 for name in _RATED}
        samples = np.concatenate([rest, film], dtype=np.float32).reshape(-1, len(_CHANNELS))
        clips.append(Clip(samples, len(rest) / rate, ratings))
    return clips
