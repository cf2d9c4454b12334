"""The I-Con protocol: all people's trials pooled, ten folds, an SVM. The templates are chosen inside each fold."""

import numpy as np
from scipy.signal import welch

from core.arrays import Bools, Floats, Ints
from core.errors import InputError
from core.models.comparisons.icon import active_channels, extremes, relative
from core.models.encoders.iaf_features import (
    BANDS,
    PEAKS,
    RESOLUTION_HZ,
    alpha_frequency,
    band_edges,
    spectral_features,
)
from core.models.geometry import Components
from core.signal.filters import RATE
from monitor.evaluation.papers.study import UNRATED, Arrays, PaperScore, Segmented, Study, classify, on_deap

FOLDS = 10
_SEGMENT_SECONDS = 2
_SVM = "svm:sigma=3:balanced=off"
_WITH_MAP = "I-Con map"
_WITHOUT_MAP = "without the map"
_PUBLISHED = {_WITH_MAP: on_deap(liking=70.82), _WITHOUT_MAP: on_deap(liking=66.87)}


def run(study: Study) -> list[PaperScore]:
    """Score the SVM with and without the map on every dimension, and leave each one's map in `study.maps`."""
    sittings = study.features("icon", _SEGMENT_SECONDS, _features)
    if not all(sitting["has_rest"].all() for sitting in sittings):
        study.note("The data has no rest before its trials, so the first two seconds of each stand in for it.")
    study.note_groups()
    features = np.concatenate([sitting["features"] for sitting in sittings])
    scores = []
    for index, name in study.dimensions.items():
        scores += _cross_validate(study, features, index)
        # This map has seen every rating, so it is only drawn.
        rated = study.classes(index) != UNRATED
        study.maps[name] = _map(features[rated], study.ratings[rated, index], study.person[rated])
    return scores


def _features(trials: list[Segmented]) -> Arrays:
    """Each trial's spectral features as their change from rest, (n_trials, n_channels, n_features).

    Where the data has no rest, a trial's first two seconds stand in for it.
    """
    features = []
    for trial in trials:
        rest = trial.windows[:1] if trial.rest is None else trial.rest
        iaf = alpha_frequency(rest)
        features.append(relative(_spectral(trial.windows, iaf), _spectral(rest, iaf)))
    return {"features": np.array(features), "has_rest": np.array([trial.rest is not None for trial in trials])}


def _spectral(windows: Floats, iaf: float) -> Floats:
    """The band powers and the peak frequencies of the windows' mean spectrum, (n_channels, 14).

    In this paper a peak is the band's largest bin, where Liang 2019 takes its centre of gravity.
    """
    powers = spectral_features(windows, iaf)[..., : len(BANDS)].mean(axis=0)
    hertz, densities = welch(windows, RATE, "hamming", nperseg=RATE, nfft=round(RATE / RESOLUTION_HZ))
    spectrum = densities.mean(axis=0)  # (n_channels, n_bins)
    edges = band_edges(iaf)
    peaks = []
    for start, stop in PEAKS.values():
        band = slice(edges[start], edges[stop])
        peaks.append(hertz[band][spectrum[:, band].argmax(axis=1)])
    return np.column_stack([powers, *peaks])


def _map(features: Floats, ratings: Floats, person: Ints) -> Bools:
    """The (n_channels, n_features) I-Con map, with each person's lowest- and highest-rated trials as templates."""
    lowest, highest = extremes(ratings, person)
    return active_channels(features, lowest, highest)


def _cross_validate(study: Study, features: Floats, index: int) -> list[PaperScore]:
    """Deal one dimension's rated trials at random into folds, a group at a time, and score both methods."""
    classes = study.classes(index)
    rated = classes != UNRATED
    fold = np.full(len(classes), -1)  # an unrated trial is in none
    _, unit = np.unique(study.unit[rated], return_inverse=True)
    if not unit.any():
        raise InputError(f"Every rating of {study.dimensions[index]} is in one group, so none can be left out.")
    fold[rated] = np.random.default_rng(0).permutation(unit.max() + 1)[unit] % FOLDS

    def job(number: int) -> tuple[object, ...]:
        return _fold, features, study.ratings[:, index], classes, study.person, fold == number, study.n_classes

    results = study.folds(f"icon {study.dimensions[index]}", range(fold.max() + 1), job)
    scores = []
    for method, published in _PUBLISHED.items():
        said = np.zeros((len(classes), study.n_classes))
        for number, result in enumerate(results):
            said[fold == number] = result[method]
        scores.append(study.score(method, index, said, published))
    return scores


def _fold(features: Floats, ratings: Floats, classes: Ints, person: Ints, test: Bools, n_classes: int) -> Arrays:
    """Fit the map, PCA and the SVM without the `test` trials. Gives (n_test, n_classes) choices by method."""
    train = ~test & (classes != UNRATED)
    active = _map(features[train], ratings[train], person[train])
    vectors_by_method = {_WITH_MAP: features[:, active], _WITHOUT_MAP: features.reshape(len(features), -1)}
    said = {}
    for method, vectors in vectors_by_method.items():
        points = Components.fit(vectors[train]).apply(vectors)
        said[method] = classify(_SVM, points[train], classes[train], points[test], n_classes)
    return said
