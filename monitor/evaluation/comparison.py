"""Comparing encoders and decoders on a table's or a data set's trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from core.calibration.fitting import Stretch, numbered
from core.calibration.permutation import follows_order, refitted_p
from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import InputError
from core.models.encoders import Context
from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress, silent
from core.signal.windowing import Windows
from monitor.calibration.trials import Material, load_trials
from monitor.evaluation.crossvalidation import Tested, run_folds
from monitor.evaluation.folds import Fold, make_folds, units
from monitor.evaluation.scores import Score, figures
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides

_MOST_WINDOWS = 16_000  # of a data set across people, which must be in memory together


def _thinned(material: Material, share: int) -> list[Stretch]:
    """Evenly fewer windows of each trial, after one baseline made of all the sitting's rest."""
    rests = [(trial, windows) for trial, windows in material.stretches if trial.is_baseline]
    step = -(-sum(len(windows) for _, windows in material.stretches) // share)
    pooled = [(rests[0][0], Windows.join([windows for _, windows in rests]))] if rests else []
    return [
        (trial, windows[np.arange(0, len(windows), step)])
        for trial, windows in (*pooled, *(s for s in material.stretches if not s[0].is_baseline))
    ]


def materials(data: DataSet, split: str, window: float, overrides: Overrides, progress: Progress) -> Iterator[Material]:
    """One sitting at a time; across people, all together."""
    count = len(data.sittings)
    if split != "subject":
        for index in range(count):
            yield load_trials(data.rated(index), window, overrides, progress if count == 1 else silent)
    elif not data.name:
        yield load_trials([row for index in range(count) for row in data.rated(index)], window, overrides, progress)
    else:
        stretches, first = list[Stretch](), None
        for index in range(count):
            progress("Reading", index, count)
            rows = [
                row
                for row in data.rated(index, baselines=True)
                if not row.trial.is_baseline or (row.duration or 0) >= 1.5 * window
            ]
            material = load_trials(rows, window, overrides, channels=first.channels if first else None)
            first = first or replace(material, stretches=[])
            stretches += _thinned(material, _MOST_WINDOWS // count)
        assert first
        yield replace(first, stretches=stretches)


@dataclass
class Comparison:
    """Gathers the folds of one material after another."""

    encoders: Sequence[Settings]
    decoders: Sequence[str]
    split: str
    weights: Weights | None = None
    simulated: bool = False
    _warnings: list[str] = field(default_factory=list)
    _trials: list[Trial] = field(default_factory=list)
    _folds: list[Fold] = field(default_factory=list)
    _results: dict[tuple[str, str, str], dict[int, Tested]] = field(default_factory=dict)

    def add(self, material: Material, progress: Progress) -> None:
        trials = [trial for trial, _ in material.stretches]
        folds, context = make_folds(trials, self.split), Context(material.channels, silent, self.weights)
        for settings in self.encoders:
            # Decoders that need the same of the encoder share its fit.
            for needs in dict.fromkeys(replace(settings, decoder=decoder).encoders for decoder in self.decoders):
                decoders = [
                    decoder for decoder in self.decoders if replace(settings, decoder=decoder).encoders == needs
                ]
                results = run_folds(
                    material.stretches, folds, replace(settings, decoder=decoders[0]), decoders, context, progress
                )
                for number, result in enumerate(results, len(self._folds)):
                    for key, tested in result.items():
                        self._results.setdefault((settings.encoder, *key), {})[number] = tested
        self._folds += [Fold(fold.train + len(self._trials), fold.test + len(self._trials)) for fold in folds]
        self._trials += trials
        self._warnings += material.warnings
        self.simulated |= material.simulated

    def finish(self) -> tuple[list[Score], list[str]]:
        """The scores, and warnings."""
        warnings, dimensions = list(dict.fromkeys(self._warnings)), []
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
        if not dimensions:
            raise InputError("No dimension has both low and high ratings, so there is nothing to decode.")
        if self.split == "trial" and any(trial.group and not trial.overlaps for trial in self._trials):
            warnings.append(
                "--split trial lets the trials of one group lie on both sides; --split group keeps them together."
            )
        if self.weights:
            warnings.append("The figures hold only if the weights were not trained on these recordings.")
        return [
            self._score(each.encoder, decoder, name)
            for each in self.encoders
            for decoder in self.decoders
            for name in dimensions
        ], warnings

    def _score(self, encoder: str, decoder: str, name: str) -> Score:
        trials = self._trials
        said, scores, influence = np.full(len(trials), 0.5), np.zeros(len(trials)), np.zeros((len(trials), len(trials)))
        is_trial, is_own = np.array([not trial.is_baseline for trial in trials]), True
        for number, result in self._results.get((encoder, decoder, name), {}).items():
            train, test = (side[is_trial[side]] for side in (self._folds[number].train, self._folds[number].test))
            said[test], influence[np.ix_(test, train)] = result.said_high, result.influence
            if result.scores is not None:
                scores[test], is_own = result.scores, False
        rated = np.array([name in trial.ratings for trial in trials])
        high = np.array([trial.ratings[name] >= MIDDLE for trial in trials if name in trial.ratings])
        person = numbered([trial.subject for trial in trials])[rated]
        unit = np.unique(units(trials, self.split)[rated], return_inverse=True)[1]
        within = None if self.split == "subject" else person
        p_value = refitted_p(influence[np.ix_(rated, rated)], high, unit, within, None if is_own else scores[rated])
        found = figures(said[rated], high, person if np.ptp(person) else unit)
        return Score(encoder, decoder, name, self.split, len(high), p_value=p_value, **found)
