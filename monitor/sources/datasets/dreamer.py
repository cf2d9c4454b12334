"""DREAMER (Katsigiannis and Ramzan 2018): one file for everyone. `DREAMER.mat#3` is its third participant."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from core.errors import InputError
from core.signal.montage import CAPS
from monitor.sources.datasets.clips import Clip, Clips, read_mat, version
from monitor.storage.trials_table import Row

_RATE = 128
_NAME = re.compile(r"(dreamer\.mat)(?:#(\d+))?", re.IGNORECASE)


def is_named(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name))


def _split(path: Path) -> tuple[Path, int | None]:
    name, _, number = path.name.partition("#")
    return path.with_name(name), int(number) if number else None


@lru_cache(maxsize=1)
def _everyone(file: Path, _version: object) -> list[Clips]:
    content = read_mat(file)
    try:
        people, everyone = content["DREAMER"]["Data"], []
        for number, person in enumerate([people] if isinstance(people, dict) else people, 1):
            clips = []
            for index, (rest, film) in enumerate(zip(person["EEG"]["baseline"], person["EEG"]["stimuli"], strict=True)):
                # Ratings from 1 to 5 are spread over 1 to 9, so 3 counts as high.
                ratings = {
                    name: 2 * float(person[f"Score{name.capitalize()}"][index]) - 1
                    for name in ("valence", "arousal", "dominance")
                }
                clips.append(
                    Clip(np.concatenate([rest, film], dtype=np.float32).reshape(-1, 14), len(rest) / _RATE, ratings)
                )
            everyone.append(Clips(file.with_name(f"{file.name}#{number}"), str(number), CAPS["emotiv14"], _RATE, clips))
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{file} does not have DREAMER's layout: {error!r}") from None
    return everyone


def load(path: Path) -> Clips:
    file, number = _split(path)
    everyone = _everyone(file.resolve(), version(file))
    if not number or number > len(everyone):
        raise InputError(f"{file} holds {len(everyone)} people. Choose one, as in {file.name}#1.")
    return everyone[number - 1]


def _rows(path: Path) -> list[Row]:
    return load(path).rows()


def sittings(path: Path) -> list[Callable[[], list[Row]]]:
    file, number = _split(path)
    return [
        partial(_rows, each)
        for each in ([path] if number is not None else [c.path for c in _everyone(file.resolve(), version(file))])
    ]
