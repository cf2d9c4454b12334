"""Comparing encoders and decoders on a table's or a data set's trials."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from joblib import delayed

from core.arrays import Bools, Floats, Ints, numbered
from core.calibration.fitting import Stretch
from core.calibration.profile import Trial, continuous_series
from core.calibration.validation import follows_order
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import InputError
from core.models.training import Weights
from core.progress import Progress, silent
from core.signal.windowing import Windows
from monitor.calibration.trials import TrialSet, load_trials, without_short_baselines
from monitor.evaluation.crossvalidation import default_split, in_parallel, make_folds, score_fold, settings_of
from monitor.evaluation.intervals import Measured, holm
from monitor.evaluation.methods import Method
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.storage.trials_table import Row
from monitor.storage.weights_file import encoder_context

Record: TypeAlias = dict[str, Any]  # a row of a table, by its columns' names

CHANCE = 0.5  # the balanced accuracy of guessing, and what a window counts of which nothing was said
PAIR_COLUMNS = (
    "dimension", "encoder", "decoder", "other_encoder", "other_decoder",
    "difference", "lower", "upper", "p_value", "p_corrected",
)  # fmt: skip
_NEARLY_ALL = 0.95  # of a trial's windows; the rest may have been withheld
_MOST_WINDOWS = 16_000  # of a data set across people, which must be in memory together
_PREVIEWED_SITTINGS = 4  # of a data set: enough for two people in SEED, where each has three


def rows_of(data: DataSet, n_sittings: int | None = None, baselines: bool = False) -> list[Row]:
    """The rows of all sittings, or of the first few. Those of a data set get their sitting's number."""
    rows = []
    for index in range(len(data.sittings))[:n_sittings]:
        own = data.rated(index, baselines)
        rows += [replace(row, trial=replace(row.trial, sitting=str(index + 1))) for row in own] if data.name else own
    return rows


def _trial_sets(
    data: DataSet, split: str, window: float, overrides: Overrides, progress: Progress
) -> Iterator[TrialSet]:
    """Read the trials as windows, in the lots that are cross-validated together.

    Across people, there is one lot of everybody. Across sittings a lot is one person, and otherwise one sitting.
    """
    n_sittings = len(data.sittings)
    if split == "subject":
        if data.name:
            yield _whole_data_set(data, window, overrides, progress)
        else:
            yield load_trials(rows_of(data), window, overrides, progress)
    elif split == "sitting":
        rows = rows_of(data)
        for subject in dict.fromkeys(row.trial.subject for row in rows):
            yield load_trials([row for row in rows if row.trial.subject == subject], window, overrides)
    else:
        for index in range(n_sittings):
            yield load_trials(data.rated(index), window, overrides, progress if n_sittings == 1 else silent)


def _whole_data_set(data: DataSet, window: float, overrides: Overrides, progress: Progress) -> TrialSet:
    """Every sitting, thinned to fit in memory, on the channels of the first."""
    n_sittings = len(data.sittings)
    stretches: list[Stretch] = []
    channels = None
    warnings: list[str] = []
    simulated = False
    for index in range(n_sittings):
        progress("Reading", index, n_sittings)
        rows, _ = without_short_baselines(data.rated(index, baselines=True), window)  # no warning for each sitting
        trial_set = load_trials(rows, window, overrides, channels=channels)
        channels = trial_set.channels
        warnings += trial_set.warnings
        simulated |= trial_set.simulated
        stretches += _thinned(trial_set, _MOST_WINDOWS // n_sittings)
    return TrialSet(stretches, channels or (), simulated, tuple(warnings))


def _thinned(sitting: TrialSet, n_wanted: int) -> list[Stretch]:
    """A sitting cut down to about `n_wanted` evenly spaced windows: one baseline of all its rest, then its trials."""
    rests = [(trial, windows) for trial, windows in sitting.stretches if trial.is_baseline]
    stretches = [(trial, windows) for trial, windows in sitting.stretches if not trial.is_baseline]
    if rests:
        baseline, _ = rests[0]
        stretches.insert(0, (baseline, Windows.join([windows for _, windows in rests])))
    n_windows = sum(len(windows) for _, windows in sitting.stretches)
    step = math.ceil(n_windows / n_wanted)
    return [(trial, windows[np.arange(0, len(windows), step)]) for trial, windows in stretches]


class Tested(NamedTuple):
    """One trial that was tested."""

    trial: Trial
    fold: int
    times: Floats  # of its windows' ends, in its file


@dataclass(frozen=True)
class HeldOut:
    """What one method said of one dimension, on the trials that have a rating of it."""

    encoder: str
    decoder: str
    dimension: str
    split: str
    tested: Sequence[Tested]
    scores: Sequence[Floats]  # of each trial's windows: above zero for high, and NaN where nothing was said

    @property
    def names(self) -> Record:
        """The cells that say what a row is about."""
        return {"encoder": self.encoder, "decoder": self.decoder, "dimension": self.dimension}

    @cached_property
    def high(self) -> Bools:
        """Each trial's class."""
        return np.array([each.trial.ratings[self.dimension] >= MIDDLE for each in self.tested])

    @cached_property
    def said_high(self) -> Floats:
        """The share of each trial's windows that were called high. One of which nothing was said counts a half."""
        return np.array([CHANCE + np.nansum(np.sign(each)) / max(1, len(each)) / 2 for each in self.scores])

    @property
    def correct(self) -> Floats:
        """The share of each trial's windows that were called right."""
        return np.where(self.high, self.said_high, 1 - self.said_high)

    @cached_property
    def fold(self) -> Ints:
        """The fold in which each trial was tested."""
        return np.array([each.fold for each in self.tested])

    def measure(self, values: Floats) -> Measured:
        """Average a value of each trial, with the classes weighted alike. Its clusters are people, or else folds."""
        person = numbered([each.trial.subject for each in self.tested])
        shares_training = self.split == "subject" or not person.any()
        return Measured.of(values, self.high.astype(int), person if person.any() else self.fold, shares_training)

    def figures(self) -> Record:
        """All that a row says of the method. Trials count alike, whatever their length, but for the AUC's windows."""
        from sklearn.metrics import roc_auc_score

        high = self.high
        balanced = self.measure(self.correct)
        lower, upper = balanced.interval()
        classes = high.repeat([len(each) for each in self.scores])
        has_both = 0 < classes.sum() < len(classes)
        tested = {"balanced_accuracy": balanced.value, "lower": lower, "upper": upper}
        return {
            "trials": len(high),
            "accuracy": float(self.correct.mean()),
            **(tested if has_both else dict.fromkeys(tested)),
            "f1": float(2 * self.said_high[high].sum() / max(self.said_high.sum() + high.sum(), 1e-12)),
            "majority": float(max(high.mean(), 1 - high.mean())),
            "p_value": balanced.p_above(CHANCE) if has_both else None,
            "auc": float(roc_auc_score(classes, np.nan_to_num(np.concatenate(self.scores)))) if has_both else None,
        }

    def by_person(self) -> Iterator[tuple[str, "HeldOut"]]:
        """Each person's part."""
        indices: dict[str, list[int]] = {}
        for index, each in enumerate(self.tested):
            indices.setdefault(each.trial.subject, []).append(index)
        for subject, own in indices.items():
            yield subject, replace(self, tested=[self.tested[i] for i in own], scores=[self.scores[i] for i in own])

    def windows(self) -> Iterator[Record]:
        """A row for each window. One that was withheld for poor signal, or had no decoder, has the score 0."""
        for (trial, fold, times), scores in zip(self.tested, self.scores, strict=True):
            rating = trial.ratings[self.dimension]
            about = {"subject": trial.subject, **self.names, "trial": trial.name, "fold": fold, "rating": rating}
            for time, score in zip(times.tolist(), scores.tolist(), strict=True):
                is_withheld = math.isnan(score)
                yield about | {"time": time, "score": 0.0 if is_withheld else score, "withheld": is_withheld}

    def constant_warning(self) -> str:
        """Say so if it mostly gave all of a fold's trials one answer. Its accuracy would look like chance."""
        answers = [self.said_high[self.fold == fold] for fold in np.unique(self.fold)]
        if all(len(said) == 1 for said in answers):  # a good decoder gives one trial one answer too
            answers = [self.said_high]
        n_constant = sum(map(_is_one_answer, answers))
        where = f"{n_constant} of {len(answers)} folds" if len(answers) > 1 else "all folds"
        warning = (
            f"{self.encoder} with {self.decoder} gave every window of {self.dimension} the same answer in {where}. "
            "Its output is constant, so its figures say nothing of the EEG."
        )
        return warning if 2 * n_constant > len(answers) else ""


def _is_one_answer(said_high: Floats) -> bool:
    """Whether several trials were all called high, all low, or all neither, in nearly every window."""
    all_one_side = said_high.min() >= _NEARLY_ALL or said_high.max() <= 1 - _NEARLY_ALL
    return len(said_high) > 1 and bool(all_one_side or (said_high == CHANCE).all())


@dataclass(frozen=True)
class Findings:
    """The results of a comparison, as the rows of its four tables."""

    held_out: Sequence[HeldOut]
    warnings: Sequence[str]
    simulated: bool

    @cached_property
    def summary(self) -> list[Record]:
        """A row for each method and dimension."""
        rows = []
        for each in self.held_out:
            figures = each.figures()
            auc = figures.pop("auc")  # a newer column comes last, so that released ones keep their places
            rows.append({**each.names, "split": each.split, **figures, "simulated": self.simulated, "auc": auc})
        return rows

    @cached_property
    def people(self) -> list[Record]:
        """The same for each person."""
        parts = (part for each in self.held_out for part in each.by_person())
        return [{"subject": subject, **own.names, **own.figures()} for subject, own in parts]

    def predictions(self) -> Iterator[Record]:
        """A row for each method, dimension and window."""
        return (row for each in self.held_out for row in each.windows())

    @cached_property
    def comparisons(self) -> list[Record]:
        """For each two methods and each dimension, a paired test of their balanced accuracies on the same trials."""
        pairs = [(one, other) for one, other in combinations(self.held_out, 2) if one.dimension == other.dimension]
        differences = [one.measure(one.correct - other.correct) for one, other in pairs]
        p_values = [each.p_not_zero() for each in differences]
        rows = []
        for (one, other), difference, *tests in zip(pairs, differences, p_values, holm(p_values), strict=True):
            names = one.dimension, one.encoder, one.decoder, other.encoder, other.decoder
            cells = *names, difference.value, *difference.even_interval(), *tests
            rows.append(dict(zip(PAIR_COLUMNS, cells, strict=True)))
        return rows


@dataclass
class Comparison:
    """A cross-validation of every encoder with every decoder. Raises InputError if any two do not go together."""

    encoders: Sequence[Method]
    decoders: Sequence[Method]
    window: float
    weights: Weights | None = None
    _tested: list[Tested] = field(default_factory=list)
    _scores: dict[tuple[str, str, str], dict[int, Floats]] = field(default_factory=dict)  # then by index in `_tested`

    def __post_init__(self) -> None:
        for encoder, decoder in product(self.encoders, self.decoders):
            settings_of(encoder, decoder, self.window)

    def run(
        self,
        data: DataSet,
        split: str | None,
        overrides: Overrides,
        progress: Progress = silent,
        on_lot: Callable[[TrialSet], None] | None = None,
    ) -> Findings:
        """Read the trials and test every method, once. `on_lot` is shown each set of trials that was read together.

        Raises InputError if the split cannot be made, or no dimension has both low and high ratings.
        """
        preview = [row.trial for row in rows_of(data, _PREVIEWED_SITTINGS if data.name else None)]
        split = split or default_split(preview)
        if not (data.name and split == "sitting"):  # of which the preview may have only one for its last person
            make_folds(preview, split)  # refuses before any signal is read

        n_lots = len(data.sittings)
        is_one_lot = split == "subject" or n_lots == 1
        warnings = list(data.warnings)
        trials: list[Trial] = []
        simulated = False
        for index, trial_set in enumerate(_trial_sets(data, split, self.window, overrides, progress)):
            if not is_one_lot:
                progress("Evaluating", index, n_lots)
            self._add(trial_set, split, progress if is_one_lot else silent)
            if on_lot:
                on_lot(trial_set)
            trials += [trial for trial, _ in trial_set.stretches]
            warnings += trial_set.warnings
            simulated |= trial_set.simulated

        dimensions = _decodable_dimensions(trials, warnings)
        held_out = [self._held_out(*each, split) for each in product(self.encoders, self.decoders, dimensions)]
        if split == "trial" and any(trial.group and not trial.overlaps for trial in trials):
            warnings.append(
                "--split trial lets the trials of one group lie on both sides; --split group keeps them together."
            )
        if self.weights:
            warnings.append("The figures hold only if the weights were not trained on these recordings.")
        warnings += filter(None, (each.constant_warning() for each in held_out))
        return Findings(held_out, list(dict.fromkeys(warnings)), simulated)

    def _add(self, trial_set: TrialSet, split: str, progress: Progress) -> None:
        """Split one set of trials into folds, and test every method on them."""
        stretches = trial_set.stretches
        folds = make_folds([trial for trial, _ in stretches], split)
        sides = [([stretches[i] for i in fold.train], [stretches[i] for i in fold.test]) for fold in folds]
        first_fold = self._tested[-1].fold + 1 if self._tested else 0
        starts = []  # of each fold's trials in `_tested`
        for number, (_, test) in enumerate(sides, first_fold):
            starts.append(len(self._tested))
            self._tested += [Tested(trial, number, windows.times) for trial, windows in test if not trial.is_baseline]

        context = encoder_context(trial_set.channels, silent, self.weights)
        for encoder in self.encoders:
            for decoders in self._decoders_sharing_a_fit(encoder):
                calls = [delayed(score_fold)(*side, encoder, decoders, self.window, context) for side in sides]
                for start, result in zip(
                    starts, in_parallel(calls, f"Evaluating {encoder.name}", progress), strict=True
                ):
                    for (decoder, name), scores in result.items():
                        self._scores.setdefault((encoder.name, decoder, name), {}).update(enumerate(scores, start))

    def _decoders_sharing_a_fit(self, encoder: Method) -> list[list[Method]]:
        """The decoders, grouped by what they need of this encoder, which is fitted once for each group."""
        groups: dict[str, list[Method]] = {}
        for decoder in self.decoders:
            needs = encoder.is_own and decoder.is_own, settings_of(encoder, decoder, self.window).encoders
            groups.setdefault(repr(needs), []).append(decoder)
        return list(groups.values())

    def _held_out(self, encoder: Method, decoder: Method, dimension: str, split: str) -> HeldOut:
        found = self._scores.get((encoder.name, decoder.name, dimension), {})
        rated = {index: each for index, each in enumerate(self._tested) if dimension in each.trial.ratings}
        scores = [found.get(index, np.full(len(each.times), np.nan)) for index, each in rated.items()]
        return HeldOut(encoder.name, decoder.name, dimension, split, list(rated.values()), scores)


def _decodable_dimensions(trials: Sequence[Trial], warnings: list[str]) -> list[str]:
    """The dimensions that have both low and high ratings. Doubts of the ratings are added to the `warnings`."""
    dimensions = []
    for name in DIMENSIONS:
        rated = [trial for trial in trials if name in trial.ratings]
        high = np.array([trial.ratings[name] >= MIDDLE for trial in rated])
        if 0 < high.sum() < len(high):
            dimensions.append(name)
            if continuous_series(trials, name) is not None:
                warnings.append(f"The ratings of {name} run on from trial to trial, so long blocks are left out whole.")
            elif follows_order(high, numbered([trial.subject for trial in rated])):
                warnings.append(f"The ratings of {name} follow the order of the trials, so drift could pass as skill.")
        elif rated:
            warnings.append(f"Every rating of {name} is {'high' if high.all() else 'low'}, so it is left out.")
    if not dimensions:
        raise InputError("No dimension has both low and high ratings, so there is nothing to decode.")
    return dimensions
