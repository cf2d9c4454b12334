"""Comparing encoders and decoders on a table's or a data set's trials."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from core.arrays import Floats, numbered
from core.calibration.fitting import Stretch
from core.calibration.profile import Trial, sitting_numbers
from core.calibration.validation import follows_order, refitted_p
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import InputError
from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress, silent
from core.signal.windowing import Windows
from monitor.calibration.trials import TrialSet, load_trials, without_short_baselines
from monitor.evaluation.crossvalidation import UNDECIDED, Fold, Score, Tested, figures, make_folds, run_folds, units
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.storage.weights_file import encoder_context

_NEARLY_ALL = 0.95  # of a trial's windows; the rest may have been withheld
_MOST_WINDOWS = 16_000  # of a data set across people, which must be in memory together


def trial_sets(
    data: DataSet, split: str, window: float, overrides: Overrides, progress: Progress
) -> Iterator[TrialSet]:
    """Read the trials as windows, in the lots that are cross-validated together.

    Within people, a lot is one sitting. Across people, there is one lot of everybody.
    """
    n_sittings = len(data.sittings)
    if split != "subject":
        for index in range(n_sittings):
            yield load_trials(data.rated(index), window, overrides, progress if n_sittings == 1 else silent)
    elif data.name:
        yield _whole_data_set(data, window, overrides, progress)
    else:
        rows = [row for index in range(n_sittings) for row in data.rated(index)]
        yield load_trials(rows, window, overrides, progress)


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


def _is_one_answer(said_high: Floats) -> bool:
    """Whether several trials were all called high, all low, or all neither, in nearly every window."""
    all_one_side = said_high.min() >= _NEARLY_ALL or said_high.max() <= 1 - _NEARLY_ALL
    return len(said_high) > 1 and bool(all_one_side or (said_high == UNDECIDED).all())


@dataclass
class Comparison:
    """A cross-validation of every encoder with every decoder: `add` each set of trials in turn, then `finish`."""

    encoders: Sequence[Settings]
    decoders: Sequence[str]
    split: str
    weights: Weights | None = None
    simulated: bool = False
    _warnings: list[str] = field(default_factory=list)
    _trials: list[Trial] = field(default_factory=list)  # of every set so far
    _folds: list[Fold] = field(default_factory=list)  # as indices into `_trials`
    # By encoder, decoder and dimension, then by index into `_folds`.
    _results: dict[tuple[str, str, str], dict[int, Tested]] = field(default_factory=dict)

    def add(self, trial_set: TrialSet, progress: Progress) -> None:
        """Split one set of trials into folds, and test every method on them."""
        trials = [trial for trial, _ in trial_set.stretches]
        folds = make_folds(trials, self.split)
        context = encoder_context(trial_set.channels, silent, self.weights)
        for settings in self.encoders:
            for decoders in self._decoders_sharing_a_fit(settings):
                shared = replace(settings, decoder=decoders[0])
                results = run_folds(trial_set.stretches, folds, shared, decoders, context, progress)
                for number, result in enumerate(results, start=len(self._folds)):
                    for (decoder, dimension), tested in result.items():
                        self._results.setdefault((settings.encoder, decoder, dimension), {})[number] = tested
        offset = len(self._trials)
        self._folds += [Fold(fold.train + offset, fold.test + offset) for fold in folds]
        self._trials += trials
        self._warnings += trial_set.warnings
        self.simulated |= trial_set.simulated

    def finish(self) -> tuple[list[Score], list[str]]:
        """The score of every method on every dimension that can be decoded, and warnings about reading them.

        Raises InputError if no dimension has both low and high ratings.
        """
        dimensions, rating_warnings = self._decodable_dimensions()
        if not dimensions:
            raise InputError("No dimension has both low and high ratings, so there is nothing to decode.")
        warnings = [*dict.fromkeys(self._warnings), *rating_warnings]
        if self.split == "trial" and any(trial.group and not trial.overlaps for trial in self._trials):
            warnings.append(
                "--split trial lets the trials of one group lie on both sides; --split group keeps them together."
            )
        if self.weights:
            warnings.append("The figures hold only if the weights were not trained on these recordings.")
        warnings += self._constant_warnings()
        scores = [
            self._score(settings.encoder, decoder, dimension)
            for settings in self.encoders
            for decoder in self.decoders
            for dimension in dimensions
        ]
        return scores, warnings

    def _constant_warnings(self) -> list[str]:
        """Name each method that mostly gave all of a fold's trials one answer. Its accuracy would look like chance."""
        warnings = []
        for (encoder, decoder, dimension), by_fold in self._results.items():
            # With one trial in a fold, a good decoder gives one answer too; there, all folds must agree.
            answers = [tested.said_high for tested in by_fold.values()]
            if all(len(said) == 1 for said in answers):
                answers = [np.concatenate(answers)]
            n_constant = sum(_is_one_answer(said) for said in answers)
            if 2 * n_constant > len(answers):
                where = f"{n_constant} of {len(answers)} folds" if len(answers) > 1 else "all folds"
                warnings.append(
                    f"{encoder} with {decoder} gave every window of {dimension} the same answer in {where}. "
                    "Its output is constant, so its figures say nothing of the EEG."
                )
        return warnings

    def _decoders_sharing_a_fit(self, settings: Settings) -> list[list[str]]:
        """The decoders, grouped by the options that they need of this encoder, which is fitted once for each group."""
        groups: dict[str, list[str]] = {}
        for decoder in self.decoders:
            needs = replace(settings, decoder=decoder).encoders
            groups.setdefault(needs, []).append(decoder)
        return list(groups.values())

    def _decodable_dimensions(self) -> tuple[list[str], list[str]]:
        """The dimensions that have both low and high ratings, and warnings about the ratings."""
        dimensions = []
        warnings = []
        for name in DIMENSIONS:
            rated = [trial for trial in self._trials if name in trial.ratings]
            high = np.array([trial.ratings[name] >= MIDDLE for trial in rated])
            if 0 < high.sum() < len(high):
                dimensions.append(name)
                if follows_order(high, numbered([trial.subject for trial in rated])):
                    warnings.append(
                        f"The ratings of {name} follow the order of the trials, so drift could pass as skill."
                    )
            elif rated:
                warnings.append(f"Every rating of {name} is {'high' if high.all() else 'low'}, so it is left out.")
        return dimensions, warnings

    def _pooled(self, encoder: str, decoder: str, dimension: str) -> Tested:
        """All folds' results as one, whose rows and columns are all of `_trials`, baselines too."""
        n_trials = len(self._trials)
        said_high = np.full(n_trials, UNDECIDED)
        influence = np.zeros((n_trials, n_trials))
        scores = np.zeros(n_trials)
        has_scores = False
        is_trial = np.array([not trial.is_baseline for trial in self._trials])
        for number, tested in self._results.get((encoder, decoder, dimension), {}).items():
            fold = self._folds[number]
            train = fold.train[is_trial[fold.train]]
            test = fold.test[is_trial[fold.test]]
            said_high[test] = tested.said_high
            influence[np.ix_(test, train)] = tested.influence
            if tested.scores is not None:
                scores[test] = tested.scores
                has_scores = True
        return Tested(said_high, influence, scores if has_scores else None)

    def _score(self, encoder: str, decoder: str, dimension: str) -> Score:
        trials = self._trials
        rated = np.array([dimension in trial.ratings for trial in trials])
        high = np.array([trial.ratings[dimension] >= MIDDLE for trial in trials if dimension in trial.ratings])
        person = numbered([trial.subject for trial in trials])[rated]
        _, unit = np.unique(units(trials, self.split)[rated], return_inverse=True)

        tested = self._pooled(encoder, decoder, dimension)
        influence = tested.influence[np.ix_(rated, rated)]
        scores = None if tested.scores is None else tested.scores[rated]
        sitting = sitting_numbers(trials)[rated]
        shuffled_within = sitting if self.split == "subject" else numbered(list(zip(person, sitting, strict=True)))
        p_value = refitted_p(influence, high, unit, shuffled_within, scores)

        has_several_people = np.ptp(person) > 0
        found = figures(tested.said_high[rated], high, person if has_several_people else unit)
        return Score(encoder, decoder, dimension, self.split, len(high), p_value=p_value, **found)
