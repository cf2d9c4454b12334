"""What the protocols share: reading people one at a time, keeping what has been computed, and scoring."""

import hashlib
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from joblib import Parallel, delayed

from core.arrays import Floats, Ints
from core.calibration.fitting import numbered
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import InputError
from core.progress import Progress
from core.signal.spatial import Cleaner
from core.signal.windowing import Windows
from monitor.calibration.trials import load_trials
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.storage.files import replacing
from monitor.storage.trials_table import Row

Arrays: TypeAlias = dict[str, Floats]
_REVISION = 1  # raised when a change to the code makes kept results stale


@dataclass(frozen=True)
class Segmented:
    """One trial as cleaned windows that do not overlap, with the rest before it if there is any."""

    windows: Floats
    rest: Floats | None


@dataclass(frozen=True)
class PaperScore:
    method: str
    dimension: str
    classes: int
    trials: int
    accuracy: float
    balanced_accuracy: float
    f1: float  # of the highest class; the mean over classes where there are three
    majority: float
    published_accuracy: float | None


@dataclass
class Study:
    """After `features`, `ratings` (n_trials, 4), `person` and `sitting` describe every trial."""

    data: DataSet
    overrides: Overrides
    cache: Path
    progress: Progress
    encoder: str | None = None
    epochs: int | None = None
    channels: tuple[str, ...] = ()
    simulated: bool = False
    ratings: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    person: Ints = field(default_factory=lambda: np.zeros(0, int))
    sitting: Ints = field(default_factory=lambda: np.zeros(0, int))
    maps: Arrays = field(default_factory=dict)  # I-Con maps by dimension
    notes: list[str] = field(default_factory=list)
    _identity: str = ""

    @property
    def n_classes(self) -> int:
        return 3 if self.data.name == "SEED" else 2

    def classes(self, index: int) -> Ints:
        """Of one dimension, from 0 for low; -1 where it is not rated."""
        ratings = self.ratings[:, index]
        return np.where(
            np.isnan(ratings), -1, (ratings >= MIDDLE).astype(int) + (self.n_classes == 3) * (ratings > MIDDLE)
        )

    @property
    def dimensions(self) -> dict[int, str]:
        return {index: name for index, name in enumerate(DIMENSIONS) if len(set(self.classes(index)) - {-1}) > 1}

    def need_people(self) -> None:
        if not self.person.any():
            raise InputError("This protocol leaves out one person at a time, and the data has only one.")

    def features(self, name: str, window: float, compute: Callable[[list[Segmented]], Arrays]) -> list[Arrays]:
        """`compute` of each sitting's trials."""
        results, trials, identities = [], [], []
        for index, read in enumerate(self.data.sittings):
            self.progress("Reading and encoding", index, len(self.data.sittings))
            rows = [row for row in read() if not row.trial.is_baseline or (row.duration or np.inf) >= 1.5 * window]
            files = [
                Path(str(file).rpartition("#")[0]) if not file.exists() else file
                for file in dict.fromkeys(row.file for row in rows)
            ]
            identities.append(
                _digest(
                    rows,
                    [(file.resolve(), file.stat().st_size, file.stat().st_mtime_ns) for file in files],
                    self.overrides,
                )
            )
            path = self.cache / f"{_digest(identities[0], identities[-1], name, window)}.npz"
            found = _recall(path) or _keep(path, self._compute(rows, window, compute, index))
            self.channels, self.simulated = (
                tuple(found["channels"].tolist()),
                self.simulated or bool(found["simulated"]),
            )
            results.append(found)
            trials += [
                (index, subject, rated)
                for subject, rated in zip(found["subjects"].tolist(), found["ratings"], strict=True)
            ]
        sitting, subjects, ratings = zip(*trials, strict=True)
        self.sitting, self.person, self.ratings, self._identity = (
            np.array(sitting),
            numbered(subjects),
            np.array(ratings),
            _digest(identities),
        )
        return results

    def _compute(
        self, rows: Sequence[Row], window: float, compute: Callable[[list[Segmented]], Arrays], index: int
    ) -> Arrays:
        """Eye removal is fitted on rest, which is never tested. As in the papers, no window is withheld."""
        material = load_trials(rows, window, self.overrides, channels=self.channels if index else None)
        rests = [
            usable for trial, windows in material.stretches if trial.is_baseline and len(usable := windows.usable())
        ]
        cleaner = Cleaner.unfitted(material.channels)
        if rests:
            pooled = Windows.join(rests)
            cleaner = Cleaner.fit(pooled.signal, pooled.states, material.channels)
        trials, segments, rest = [], [], None
        for trial, windows in (stretch for stretch in material.stretches if len(stretch[1])):
            if trial.is_baseline:
                rest = cleaner.apply(windows.signal, windows.states)
            else:
                trials.append(trial)
                segments.append(Segmented(cleaner.apply(windows.signal[::2], windows.states[::2]), rest))
        if not trials:
            raise InputError(f"{rows[0].place}: no trial has an unbroken {window:g} s of signal.")
        self.channels = material.channels
        ratings = [[trial.ratings.get(name, np.nan) for name in DIMENSIONS] for trial in trials]
        facts = {
            "ratings": ratings,
            "subjects": [trial.subject for trial in trials],
            "channels": material.channels,
            "simulated": material.simulated,
        }
        return compute(segments) | {name: np.array(value) for name, value in facts.items()}

    def path(self, *key: object) -> Path:
        """Where to keep something that depends on all the data, the flags and `key`."""
        return self.cache / _digest(self._identity, self.encoder, self.epochs, key)

    def folds(self, name: str, keys: Sequence[int], job: Callable[[int], tuple[Any, ...]]) -> list[Arrays]:
        """`job` gives a function and its arguments. Folds that an earlier run finished are not run again."""
        paths = [self.path(name, key).with_suffix(".npz") for key in keys]
        results = [_recall(path) for path in paths]
        missing = [index for index, result in enumerate(results) if not result]

        def calls() -> Iterator[Any]:
            for index in missing:
                function, *arguments = job(int(keys[index]))
                yield delayed(function)(*arguments)

        self.progress("Testing folds", len(keys) - len(missing), len(keys))
        for done, result in enumerate(Parallel(return_as="generator")(calls())):
            results[missing[done]] = _keep(paths[missing[done]], result)
            self.progress("Testing folds", len(keys) - len(missing) + done + 1, len(keys))
        return results

    def score(
        self,
        method: str,
        index: int,
        said: Floats,
        published: Mapping[tuple[str, str], float],
        classes: Ints | None = None,
    ) -> PaperScore:
        """`said` is (n_trials, n_classes) shares of decisions. `published` is by data set and dimension."""
        classes = self.classes(index) if classes is None else classes
        said, classes = said[classes >= 0], classes[classes >= 0]
        confusion = np.eye(said.shape[1])[classes].T @ said
        truth, right = np.bincount(classes, minlength=said.shape[1]), confusion.diagonal()
        f1 = 2 * right / np.maximum(truth + confusion.sum(axis=0), 1e-12)
        found = (
            right.sum() / len(classes),
            np.mean(right[truth > 0] / truth[truth > 0]),
            f1[1] if len(f1) == 2 else f1.mean(),
            truth.max() / len(classes),
        )
        accuracy, balanced, f_score, majority = map(float, found)
        name = DIMENSIONS[index]
        return PaperScore(
            method,
            name,
            len(truth),
            len(classes),
            accuracy,
            balanced,
            f_score,
            majority,
            published.get((self.data.name, name)),
        )


def on_deap(**percentages: float) -> dict[tuple[str, str], float]:
    return {("DEAP", name): round(value / 100, 4) for name, value in percentages.items()}


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr((_REVISION, parts)).encode(errors="replace")).hexdigest()[:24]


def _recall(path: Path) -> Arrays:
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file, np.load(file) as arrays:
        return dict(arrays)
    return {}


def _keep(path: Path, arrays: Arrays) -> Arrays:
    with replacing(path) as target:
        np.savez(target, allow_pickle=False, **arrays)
    return arrays
