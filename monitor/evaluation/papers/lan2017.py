"""The protocol of Lan 2017: five folds of consecutive trials in each sitting, and logistic regression on sections."""

from functools import partial

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.models.comparisons.periodogram import fixed_bands, hidden_units, periodograms, pooled_units
from core.models.encoded_trials import trial_means
from core.models.encoders import Context
from core.signal.montage import site
from monitor.evaluation.papers.study import Arrays, PaperScore, Segmented, Study, predict

SECTION_SECONDS = 4
MOST_SECTIONS = 46  # from each trial, as in the paper
FOLDS = 5
HIDDEN_UNITS = 100
EPOCHS = 50
_MOST_ITERATIONS = 100  # of the logistic regression
_FEWEST_TRIALS = 3  # in a sitting: one to test, one to train on, and one to tell when training should stop
# The 41 that the paper keeps. It rejects SEED's other 21 for poor signal.
_SEED_CHANNELS = (
    "AF3 C2 C3 C4 C5 C6 CB1 CB2 CP1 CP2 CP3 CP4 CP5 F1 F4 F6 F8 FC1 FC3 FC4 FC6 FP1 FP2 FPZ FT7 FT8 FZ O1 O2 OZ "
    "P2 P4 P6 P8 PO4 PO5 PO7 PO8 PZ TP7 TP8"
)
# Per cent on SEED, from the paper's Table II. The first is by m, the number of groups of hidden units.
_BY_GROUPS = {10: 59.03, 9: 58.06, 8: 57.75, 7: 57.46, 6: 57.47, 5: 54.57, 4: 52.28, 3: 50.29, 2: 47.51, 1: 44.69}
_BY_BAND = {"delta": 42.03, "theta": 40.75, "alpha": 40.32, "beta": 49.56}  # in the order of `fixed_bands`
_LEARNT = "autoencoder, m = {}"
_FIXED = "fixed bands"
_PUBLISHED = {_LEARNT.format(m): value for m, value in _BY_GROUPS.items()} | {_FIXED: 42.16} | _BY_BAND


def run(study: Study) -> list[PaperScore]:
    """Score learnt and fixed frequency bands within each sitting, on every dimension."""
    sittings = study.features("lan2017", SECTION_SECONDS, partial(_spectra, study))
    if np.bincount(study.sitting).min() < _FEWEST_TRIALS:
        raise InputError("This protocol cross-validates within each person, and needs at least three trials of each.")
    if any(np.ptp(sitting["units"]) == 0 for sitting in sittings):
        raise InputError("This protocol cross-validates within each person, and needs at least two groups of each.")
    study.note_groups()
    epochs = study.epochs or EPOCHS

    def job(number: int) -> tuple[object, ...]:
        sitting = sittings[number]
        classes = {index: study.classes(index)[study.sitting == number] for index in study.dimensions}
        return _sitting, sitting["spectra"], sitting["trial"], sitting["units"], classes, study.n_classes, epochs

    results = study.folds("lan2017", range(len(sittings)), job)
    scores = []
    for method, per_cent in _PUBLISHED.items():
        published = {("SEED", "valence"): round(per_cent / 100, 4)}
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


def _sitting(spectra: Floats, trial: Ints, unit: Ints, classes: dict[int, Ints], n_classes: int, epochs: int) -> Arrays:
    """Cross-validate one sitting, whose (n_trials,) units are numbered in order from 0.

    Gives (n_trials, n_dimensions, n_classes) shares of sections by method.
    """
    from sklearn.linear_model import LogisticRegression

    n_units = int(unit.max()) + 1
    n_folds = min(FOLDS, n_units)
    fold_of_trial = unit * n_folds // n_units
    model = LogisticRegression(C=np.inf, max_iter=_MOST_ITERATIONS)  # the paper names no penalty, and no scaling
    said = {method: np.zeros((len(unit), len(DIMENSIONS), n_classes)) for method in _PUBLISHED}
    for number in range(n_folds):
        test = fold_of_trial[trial] == number  # (n_sections,)
        train = ~test
        for method, bands in _bands(spectra[train], trial[train], epochs).items():
            features = (spectra @ bands).reshape(len(spectra), -1)  # (n_sections, n_channels * n_bands)
            for index, known in classes.items():
                choices = predict(model, features[train], known[trial[train]], features[test], n_classes)
                said[method][fold_of_trial == number, index] = trial_means(choices, trial[test])
    return said


def _bands(spectra: Floats, trial: Ints, epochs: int) -> Arrays:
    """Each method's (n_frequencies, n_bands) weights. One autoencoder serves every number of groups."""
    weights = hidden_units(spectra, HIDDEN_UNITS, epochs, Context(channels=(), stretch=trial))
    learnt = {_LEARNT.format(m): pooled_units(weights, m) for m in _BY_GROUPS}
    fixed = fixed_bands()
    single = {name: fixed[:, [column]] for column, name in enumerate(_BY_BAND)}
    return learnt | {_FIXED: fixed} | single
