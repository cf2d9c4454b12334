"""What the protocols share: reading people one at a time, keeping what has been computed, and scoring.

Classes count from 0 for low, and a negative one means not rated. A choice is a row of n_classes with a 1 in it.
"""

import hashlib
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from joblib import Parallel, delayed

from core.arrays import Floats, Ints, numbered
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.errors import InputError
from core.models.decoders import DECODERS
from core.models.decoders.hypergraph import Laplacian
from core.models.encoded_trials import EncodedTrials
from core.models.geometry import closest, k_means
from core.progress import Progress
from core.signal.cleaning import Cleaner
from core.signal.windowing import Windows
from monitor.calibration.trials import TrialSet, load_trials
from monitor.evaluation.crossvalidation import units
from monitor.evaluation.intervals import Measured
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.storage.files import replacing
from monitor.storage.trials_table import Row

Arrays: TypeAlias = dict[str, Floats]  # results by name, in the form that the cache can keep
UNRATED = -1  # the class of a trial that is neither trained on nor scored
_REVISION = 2  # raised when a change to the code makes kept results stale

_VOTERS = 5  # neighbours; the papers give no number, so this is scikit-learn's default


@dataclass(frozen=True)
class Segmented:
    """One trial as cleaned windows that do not overlap, with the rest before it if there is any."""

    windows: Floats  # (n_windows, n_channels, n_samples)
    rest: Floats | None  # the same, but its windows overlap by half


@dataclass(frozen=True)
class PaperScore:
    """How well one of a paper's methods decoded one dimension here, beside the figure that the paper gives."""

    method: str
    dimension: str
    classes: int
    trials: int
    accuracy: float
    balanced_accuracy: float
    f1: float  # of the highest class; the mean over classes where there are three
    majority: float  # the accuracy of always answering the commonest class
    published_accuracy: float | None  # None unless the paper gives one for this data set and dimension
    lower: float  # with `upper`, the 95 % interval of the accuracy
    upper: float


@dataclass
class Study:
    """One run of a protocol on one data set, with a cache from which a stopped run resumes.

    A protocol calls `features`, `folds` and `score`, in that order. The first fills in `channels`, `simulated`,
    `ratings`, `person`, `sitting` and `unit`. A dimension's `index` is its place in `DIMENSIONS`.
    """

    data: DataSet
    overrides: Overrides
    cache: Path  # a folder
    progress: Progress
    encoder: str | None = None  # with `epochs`, the user's choice in place of the protocol's own
    epochs: int | None = None
    channels: tuple[str, ...] = ()
    simulated: bool = False
    ratings: Floats = field(default_factory=lambda: np.zeros((0, len(DIMENSIONS))))  # (n_trials, 4), NaN if not rated
    person: Ints = field(default_factory=lambda: np.zeros(0, int))  # (n_trials,), from 0
    sitting: Ints = field(default_factory=lambda: np.zeros(0, int))  # (n_trials,), from 0
    unit: Ints = field(default_factory=lambda: np.zeros(0, int))  # (n_trials,), from 0; shared within a group
    maps: Arrays = field(default_factory=dict)  # I-Con maps by dimension
    notes: list[str] = field(default_factory=list)  # for the user, beside the scores
    _is_across: bool = False  # people are left out in turn
    _identity: str = ""  # a digest of all the data

    @property
    def n_classes(self) -> int:
        """The number of classes: low and high, and in SEED neutral between them."""
        return 3 if self.data.name == "SEED" else 2

    def classes(self, index: int) -> Ints:
        """Each trial's class on one dimension, as (n_trials,): from 0 for low, or `UNRATED`."""
        ratings = self.ratings[:, index]
        classes = (ratings >= MIDDLE).astype(int)
        if self.n_classes == 3:
            classes += ratings > MIDDLE
        return np.where(np.isnan(ratings), UNRATED, classes)

    @property
    def dimensions(self) -> dict[int, str]:
        """The dimensions that can be decoded, by index: those with trials of more than one class."""
        return {index: name for index, name in enumerate(DIMENSIONS) if len(set(self.classes(index)) - {UNRATED}) > 1}

    def note(self, *notes: str) -> None:
        """Keep notes for the user, each once."""
        self.notes = list(dict.fromkeys([*self.notes, *notes]))

    def note_groups(self) -> None:
        """Say so if a protocol that leaves out trials has to leave out whole groups of them."""
        if len(set(self.unit)) < len(self.unit):
            self.note("The trials of a group are left out together, where the paper leaves out single trials.")

    def need_people(self) -> None:
        """Declare that people are left out in turn. Raises InputError unless the data has several."""
        self._is_across = True
        if not self.person.any():
            raise InputError("This protocol leaves out one person at a time, and the data has only one.")

    def features(self, name: str, window: float, compute: Callable[[list[Segmented]], Arrays]) -> list[Arrays]:
        """Apply `compute` to each sitting's trials, cut into windows of `window` seconds, and give the results in turn.

        They are cached under `name`, so a sitting's signal is not read again. Raises InputError if it has no window.
        """
        shortest_rest = window + calibration_hop(window)  # `load_trials` may refuse less
        results = []
        identities = []
        for index, read in enumerate(self.data.sittings):
            self.progress("Reading and encoding", index, len(self.data.sittings))
            rows = [row for row in read() if not row.trial.is_baseline or (row.duration or np.inf) >= shortest_rest]
            identities.append(_digest(rows, _file_stamps(rows), self.overrides))
            # Every result depends on the first sitting too, since that one sets the channels.
            path = self.cache / f"{_digest(identities[0], identities[-1], name, window)}.npz"
            result = _recall(path)
            if not result:
                result = _keep(path, self._compute(rows, window, compute, is_first=index == 0))
            self.channels = tuple(result["channels"].tolist())
            self.simulated |= bool(result["simulated"])
            self.note(*result["warnings"].tolist())
            results.append(result)
        self.ratings = np.concatenate([result["ratings"] for result in results])
        self.person = numbered([subject for result in results for subject in result["subjects"].tolist()])
        self.sitting = np.repeat(np.arange(len(results)), [len(result["ratings"]) for result in results])
        unit_in_sitting = np.concatenate([result["units"] for result in results])
        self.unit = numbered(list(zip(self.sitting, unit_in_sitting, strict=True)))
        self._identity = _digest(identities)
        return results

    def _compute(
        self, rows: Sequence[Row], window: float, compute: Callable[[list[Segmented]], Arrays], is_first: bool
    ) -> Arrays:
        """Read one sitting and apply `compute`. The result also holds all that `features` must know of the trials."""
        trial_set = load_trials(rows, window, self.overrides, channels=None if is_first else self.channels)
        trials, segments = _segment(trial_set)
        if not trials:
            raise InputError(f"{rows[0].place}: no trial has an unbroken {window:g} s of signal.")
        self.channels = trial_set.channels  # `compute` may look at them
        facts = {
            "ratings": np.array([[trial.ratings.get(name, np.nan) for name in DIMENSIONS] for trial in trials]),
            "subjects": np.array([trial.subject for trial in trials]),
            "units": units(trials, "group" if any(trial.group for trial in trials) else "trial"),
            "warnings": np.array(trial_set.warnings, str),
            "channels": np.array(trial_set.channels),
            "simulated": np.array(trial_set.simulated),
        }
        return compute(segments) | facts

    def path(self, *key: object) -> Path:
        """Where to keep something that depends on all the data, the flags and `key`."""
        return self.cache / _digest(self._identity, self.encoder, self.epochs, key)

    def folds(self, name: str, keys: Sequence[int], job: Callable[[int], tuple[Any, ...]]) -> list[Arrays]:
        """Run a fold for each key, in parallel where there are workers, and give the results in the keys' order.

        `job(key)` gives a function and its arguments. Folds that an earlier run finished are not run again.
        """
        paths = [self.path(name, key).with_suffix(".npz") for key in keys]
        results = [_recall(path) for path in paths]
        missing = [index for index, result in enumerate(results) if not result]

        def calls() -> Iterator[Any]:
            for index in missing:
                function, *arguments = job(int(keys[index]))
                yield delayed(function)(*arguments)

        n_done = len(keys) - len(missing)
        self.progress("Testing folds", n_done, len(keys))
        for result, index in zip(Parallel(return_as="generator")(calls()), missing, strict=True):
            results[index] = _keep(paths[index], result)
            n_done += 1
            self.progress("Testing folds", n_done, len(keys))
        return results

    def score(
        self,
        method: str,
        index: int,
        said: Floats,
        published: Mapping[tuple[str, str], float],
        classes: Ints | None = None,
    ) -> PaperScore:
        """Score a method's decisions on one dimension against `classes`, which by default are the study's own.

        `said` is (n_trials, n_classes) shares of decisions. `published` is by data set and dimension.
        """
        if classes is None:
            classes = self.classes(index)
        is_rated = classes != UNRATED
        said = said[is_rated]
        classes = classes[is_rated]
        n_trials, n_classes = said.shape

        confusion = np.eye(n_classes)[classes].T @ said  # (true class, class said)
        n_true = np.bincount(classes, minlength=n_classes)
        n_said = confusion.sum(axis=0)
        n_right = confusion.diagonal()
        recalls = n_right[n_true > 0] / n_true[n_true > 0]
        f1 = 2 * n_right / np.maximum(n_true + n_said, 1e-12)
        dimension = DIMENSIONS[index]
        cluster = (self.person if self.person.any() else self.unit)[is_rated]
        correct = said[np.arange(n_trials), classes]
        lower, upper = Measured.of(
            correct, np.zeros(n_trials, int), cluster, self._is_across or not self.person.any()
        ).interval()
        return PaperScore(
            method=method,
            dimension=dimension,
            classes=n_classes,
            trials=n_trials,
            accuracy=float(n_right.sum() / n_trials),
            balanced_accuracy=float(recalls.mean()),
            f1=float(f1[1] if n_classes == 2 else f1.mean()),
            majority=float(n_true.max() / n_trials),
            published_accuracy=published.get((self.data.name, dimension)),
            lower=lower,
            upper=upper,
        )


def on_deap(**percentages: float) -> dict[tuple[str, str], float]:
    """A paper's accuracies on DEAP, given in per cent by dimension, as the fractions that `Study.score` takes."""
    return {("DEAP", name): round(value / 100, 4) for name, value in percentages.items()}


def _segment(trial_set: TrialSet) -> tuple[list[Trial], list[Segmented]]:
    """A sitting's trials that have signal, and that signal cleaned. As in the papers, no window is withheld."""
    cleaner = _fit_cleaner(trial_set)
    trials = []
    segments = []
    rest = None
    for trial, windows in trial_set.stretches:
        if not len(windows):
            continue
        if trial.is_baseline:
            rest = cleaner.apply(windows.signal, windows.states)
        else:
            # Calibration windows overlap by half, so every second one is taken.
            cleaned = cleaner.apply(windows.signal[::2], windows.states[::2])
            trials.append(trial)
            segments.append(Segmented(cleaned, rest))
    return trials, segments


def _fit_cleaner(trial_set: TrialSet) -> Cleaner:
    """Fit the eye removal on a sitting's usable rest, which is never tested. Without any, it is left unfitted."""
    rests = [windows.usable() for trial, windows in trial_set.stretches if trial.is_baseline]
    rests = [windows for windows in rests if len(windows)]
    if not rests:
        return Cleaner.unfitted(trial_set.channels)
    pooled = Windows.join(rests)
    return Cleaner.fit(pooled.signal, pooled.states, trial_set.channels)


def _file_stamps(rows: Sequence[Row]) -> list[tuple[Path, int, int]]:
    """The path, size and time of change of each file that the rows name, by which the cache notices a change."""
    stamps = []
    for named in dict.fromkeys(row.file for row in rows):
        file = named if named.exists() else Path(str(named).rpartition("#")[0])  # as in DREAMER.mat#3
        status = file.stat()
        stamps.append((file.resolve(), status.st_size, status.st_mtime_ns))
    return stamps


def _digest(*parts: object) -> str:
    """A name for a cached file, which changes when the `repr` of any part does."""
    return hashlib.sha256(repr((_REVISION, parts)).encode(errors="replace")).hexdigest()[:24]


def _recall(path: Path) -> Arrays:
    """The arrays in a cached file, or none if it is missing or damaged."""
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file, np.load(file) as arrays:
        return dict(arrays)
    return {}


def _keep(path: Path, arrays: Arrays) -> Arrays:
    """Write the arrays to the cache, and hand them back."""
    with replacing(path) as target:
        np.savez(target, allow_pickle=False, **arrays)
    return arrays


def classify(decoder: str, known: Floats, classes: Ints, unknown: Floats, n_classes: int, row_width: int = 0) -> Floats:
    """Fit a decoder to the `known` vectors and their classes, and choose a class for each `unknown` vector.

    Returns (n_unknown, n_classes) choices. Three classes are each set against the rest. If only one class is known, it
    is always chosen; if none is, all get an equal share.
    """
    is_rated = classes >= 0
    known = known[is_rated]
    classes = classes[is_rated]
    present = np.unique(classes)
    if len(present) < 2:
        return _without_a_fit(present, len(unknown), n_classes)

    method, options = DECODERS.parse(decoder)
    trial = np.arange(len(known))  # each vector stands as a trial, and a unit, of its own
    examples = EncodedTrials.of(known, (known.shape[1],), trial, trial, row_width)

    def against_the_rest(wanted: int) -> Floats:
        ratings = np.where(classes == wanted, HIGHEST, LOWEST)
        return np.asarray(method.fit(examples, ratings, options).decode(unknown).scores)

    if len(present) == 2:
        chosen = (against_the_rest(present[1]) > 0).astype(int)
    else:
        chosen = np.argmax([against_the_rest(each) for each in present], axis=0)
    return np.asarray(np.eye(n_classes)[present[chosen]])


def predict(model: Any, known: Floats, classes: Ints, unknown: Floats, n_classes: int) -> Floats:
    """Do as `classify` does, with a scikit-learn classifier as it is: the classes are not weighted."""
    is_rated = classes >= 0
    present = np.unique(classes[is_rated])
    if len(present) < 2:
        return _without_a_fit(present, len(unknown), n_classes)
    with warnings.catch_warnings(action="ignore"):  # the papers stop at a fixed number of iterations
        chosen = model.fit(known[is_rated], classes[is_rated]).predict(unknown)
    return np.asarray(np.eye(n_classes)[chosen])


def nearest_neighbours(known: Floats, classes: Ints, unknown: Floats, n_classes: int) -> Floats:
    """Do as `classify` does, by a plain vote of the nearest rated vectors."""
    from sklearn.neighbors import KNeighborsClassifier

    model = KNeighborsClassifier(min(_VOTERS, int((classes >= 0).sum())))
    return predict(model, known, classes, unknown, n_classes)


def _without_a_fit(present: Ints, n_unknown: int, n_classes: int) -> Floats:
    """The choices where fewer than two classes are known: the one that is, or else an equal share for all."""
    shares = np.eye(n_classes)[present[0]] if len(present) else np.full(n_classes, 1 / n_classes)
    return np.tile(shares, (n_unknown, 1))


def partition(
    points: Floats, n_neighbours: int, n_vectors: int, n_clusters: int, kind: type[Laplacian] = Laplacian
) -> Ints:
    """Cluster (n_vertices, n_features) points by k-means on their graph's eigenvectors, and give each one's cluster.

    As in the papers, the vertices to be tested are in the graph, without their classes. Eigenvectors all have the same
    variance, so among many of them k-means from a random start keeps whichever cut it meets first. It is started from
    the cut on the leading ones, which are the graph's best.
    """
    from sklearn.cluster import KMeans

    n_vertices = len(points)
    laplacian = kind.build([points], np.arange(n_vertices), n_neighbours)
    _, embedded = laplacian.embed(min(n_vectors, n_vertices - 1))
    leading = embedded[:, : n_clusters - 1]
    first_cut = closest(leading, k_means(leading, n_clusters))
    starts = np.array([embedded[first_cut == number].mean(axis=0) for number in np.unique(first_cut)])
    return np.asarray(KMeans(len(starts), init=starts, n_init=1).fit(embedded).labels_)


def majority(cluster: Ints, classes: Ints, n_classes: int) -> Floats:
    """Give each tested vertex the commonest class in its cluster. Ties go to the commonest of all.

    `cluster` has the vertices of `classes` first, then the tested ones. Returns (n_tested, n_classes) choices.
    """
    known_cluster = cluster[: len(classes)]
    tested_cluster = cluster[len(classes) :]
    is_rated = classes >= 0
    votes = np.zeros((cluster.max() + 1, n_classes))
    np.add.at(votes, (known_cluster[is_rated], classes[is_rated]), 1)
    tie_break = votes.sum(axis=0) / (votes.sum() + 1)  # always less than one vote
    winners = (votes + tie_break).argmax(axis=1)
    return np.asarray(np.eye(n_classes)[winners[tested_cluster]])
