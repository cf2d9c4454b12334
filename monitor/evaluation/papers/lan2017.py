"""Lan 2017: within each sitting, five folds of consecutive trials, and logistic regression on 4 s sections."""

import numpy as np

from core.arrays import Floats, Ints
from core.errors import InputError
from core.models.encoded_trials import trial_means
from core.models.encoders import Context
from core.models.encoders.periodogram import Periodogram, fixed_bands, learnt_bands, periodograms
from core.models.encoders.scaling import Scaler
from core.signal.montage import site
from monitor.evaluation.papers.classifying import classify
from monitor.evaluation.papers.study import Arrays, PaperScore, Segmented, Study

SECTION_SECONDS, MOST_SECTIONS, FOLDS, GROUPS = 4, 46, 5, 10
_SEED_CHANNELS = (
    "AF3 C2 C3 C4 C5 C6 CB1 CB2 CP1 CP2 CP3 CP4 CP5 F1 F4 F6 F8 FC1 FC3 FC4 FC6 FP1 FP2 FPZ FT7 FT8 FZ O1 O2 OZ "
    "P2 P4 P6 P8 PO4 PO5 PO7 PO8 PZ TP7 TP8"
)
_LEARNT, _FIXED = f"autoencoder, m = {GROUPS}", "fixed bands"
_PUBLISHED = {_LEARNT: {("SEED", "valence"): 0.5903}, _FIXED: {("SEED", "valence"): 0.4216}}


def _sitting(spectra: Floats, trial: Ints, classes: dict[int, Ints], n_classes: int, epochs: int) -> Arrays:
    n_trials = int(trial.max()) + 1
    fold = np.arange(n_trials) * min(FOLDS, n_trials) // n_trials
    said = {method: np.zeros((n_trials, 4, n_classes)) for method in _PUBLISHED}
    for number in range(fold.max() + 1):
        test = fold[trial] == number
        learnt = learnt_bands(spectra[~test], GROUPS, epochs, Context((), stretch=trial[~test]))
        for method, bands in ((_LEARNT, learnt), (_FIXED, fixed_bands())):
            features = (spectra @ bands).reshape(len(spectra), -1)
            features = Scaler.fit(features[~test]).apply(features)
            for index, known in classes.items():
                choices = classify("logistic", features[~test], known[trial[~test]], features[test], n_classes)
                said[method][fold == number, index] = trial_means(choices, trial[test])
    return said


def run(study: Study) -> list[PaperScore]:
    def sections(trials: list[Segmented]) -> Arrays:
        wanted = set(map(site, _SEED_CHANNELS.split())) if study.data.name == "SEED" else set(study.channels)
        picks = [index for index, name in enumerate(study.channels) if name in wanted]
        parts = [periodograms(trial.windows[:MOST_SECTIONS, picks]) for trial in trials]
        return {
            "spectra": np.concatenate(parts),
            "trial": np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        }

    sittings = study.features("lan2017", SECTION_SECONDS, sections)
    if np.bincount(study.sitting).min() < 3:
        raise InputError("This protocol cross-validates within each person, and needs at least three trials of each.")

    def job(number: int) -> tuple[object, ...]:
        classes = {index: study.classes(index)[study.sitting == number] for index in study.dimensions}
        return (
            _sitting,
            sittings[number]["spectra"],
            sittings[number]["trial"],
            classes,
            study.n_classes,
            study.epochs or Periodogram.Options.epochs,
        )

    results = study.folds("lan2017", range(len(sittings)), job)
    return [
        study.score(method, index, np.concatenate([result[method][:, index] for result in results]), published)
        for method, published in _PUBLISHED.items()
        for index in study.dimensions
    ]
