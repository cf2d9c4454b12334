"""The protocol of Lan 2017: five folds of consecutive trials in each sitting, and logistic regression on sections."""

from functools import partial

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.models.encoded_trials import trial_means
from core.models.encoders import Context
from core.models.encoders.periodogram import Periodogram, fixed_bands, learnt_bands, periodograms
from core.models.encoders.scaling import Scaler
from core.signal.montage import site
from monitor.evaluation.papers.classifying import classify
from monitor.evaluation.papers.study import Arrays, PaperScore, Segmented, Study

SECTION_SECONDS = 4
MOST_SECTIONS = 46  # from each trial, as in the paper
FOLDS = 5
GROUPS = 10  # clusters of the autoencoder's hidden units, each a learnt band: the paper's m
_FEWEST_TRIALS = 3  # in a sitting: one to test, one to train on, and one to tell when training should stop
# The 41 that the paper keeps. It rejects SEED's other 21 for poor signal.
_SEED_CHANNELS = (
    "AF3 C2 C3 C4 C5 C6 CB1 CB2 CP1 CP2 CP3 CP4 CP5 F1 F4 F6 F8 FC1 FC3 FC4 FC6 FP1 FP2 FPZ FT7 FT8 FZ O1 O2 OZ "
    "P2 P4 P6 P8 PO4 PO5 PO7 PO8 PZ TP7 TP8"
)
_LEARNT = f"autoencoder, m = {GROUPS}"
_FIXED = "fixed bands"
_PUBLISHED = {_LEARNT: {("SEED", "valence"): 0.5903}, _FIXED: {("SEED", "valence"): 0.4216}}


def run(study: Study) -> list[PaperScore]:
    """Score learnt and fixed frequency bands within each sitting, on every dimension."""
    sittings = study.features("lan2017", SECTION_SECONDS, partial(_spectra, study))
    if np.bincount(study.sitting).min() < _FEWEST_TRIALS:
        raise InputError("This protocol cross-validates within each person, and needs at least three trials of each.")
    epochs = study.epochs or Periodogram.Options.epochs

    def job(number: int) -> tuple[object, ...]:
        sitting = sittings[number]
        classes = {index: study.classes(index)[study.sitting == number] for index in study.dimensions}
        return _sitting, sitting["spectra"], sitting["trial"], classes, study.n_classes, epochs

    results = study.folds("lan2017", range(len(sittings)), job)
    scores = []
    for method, published in _PUBLISHED.items():
        said = np.concatenate([result[method] for result in results])
        scores += [study.score(method, index, said[:, index], published) for index in study.dimensions]
    return scores


def _spectra(study: Study, trials: list[Segmented]) -> Arrays:
    """One sitting's periodograms, (n_sections, n_channels, n_frequencies), and the trial of each section."""
    wanted = set(map(site, _SEED_CHANNELS.split())) if study.data.name == "SEED" else set(study.channels)
    picks = [index for index, name in enumerate(study.channels) if name in wanted]
    by_trial = [periodograms(trial.windows[:MOST_SECTIONS, picks]) for trial in trials]
    return {
        "spectra": np.concatenate(by_trial),
        "trial": np.repeat(np.arange(len(by_trial)), [len(sections) for sections in by_trial]),
    }


def _sitting(spectra: Floats, trial: Ints, classes: dict[int, Ints], n_classes: int, epochs: int) -> Arrays:
    """Cross-validate one sitting. Gives (n_trials, n_dimensions, n_classes) shares of sections by method."""
    n_trials = int(trial.max()) + 1
    n_folds = min(FOLDS, n_trials)
    fold_of_trial = np.arange(n_trials) * n_folds // n_trials
    said = {method: np.zeros((n_trials, len(DIMENSIONS), n_classes)) for method in _PUBLISHED}
    for number in range(n_folds):
        test = fold_of_trial[trial] == number  # (n_sections,)
        train = ~test
        learnt = learnt_bands(spectra[train], GROUPS, epochs, Context(channels=(), stretch=trial[train]))
        for method, bands in ((_LEARNT, learnt), (_FIXED, fixed_bands())):
            features = (spectra @ bands).reshape(len(spectra), -1)  # (n_sections, n_channels * n_bands)
            features = Scaler.fit(features[train]).apply(features)
            for index, known in classes.items():
                choices = classify("logistic", features[train], known[trial[train]], features[test], n_classes)
                said[method][fold_of_trial == number, index] = trial_means(choices, trial[test])
    return said
