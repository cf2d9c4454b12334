"""The I-Con map: all people's trials pooled, ten folds, an SVM. The templates are chosen inside each fold."""

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.models.clustering import Components
from core.models.decoders.icon_map import active_channels, extremes
from core.models.encoders.iaf_features import spectral_features
from core.models.encoders.icon import Icon, relative
from monitor.evaluation.papers.classifying import classify
from monitor.evaluation.papers.study import Arrays, PaperScore, Segmented, Study, on_deap

FOLDS = 10
_SVM = "svm:sigma=3:balanced=off"
_PUBLISHED = {"I-Con map": on_deap(liking=70.82), "without the map": on_deap(liking=66.87)}


def _features(trials: list[Segmented]) -> Arrays:
    """Where the data has no rest, a trial's first two seconds stand in for it."""
    rests = [Icon.at(trial.windows[:1] if trial.rest is None else trial.rest) for trial in trials]
    found = [
        relative(spectral_features(trial.windows, rest.iaf).mean(axis=0), rest.rest)
        for trial, rest in zip(trials, rests, strict=True)
    ]
    return {"features": np.array(found), "has_rest": np.array([trial.rest is not None for trial in trials])}


def _fold(features: Floats, ratings: Floats, classes: Ints, person: Ints, test: Bools, n_classes: int) -> Arrays:
    train = ~test & (classes >= 0)
    active = active_channels(features[train], *extremes(ratings[train], person[train]))
    said = {}
    for method, kept in zip(_PUBLISHED, (features[:, active], features.reshape(len(features), -1)), strict=True):
        points = Components.fit(kept[train]).apply(kept)
        said[method] = classify(_SVM, points[train], classes[train], points[test], n_classes)
    return said


def run(study: Study) -> list[PaperScore]:
    sittings = study.features("icon", 2, _features)
    if not all(each["has_rest"].all() for each in sittings):
        study.notes.append("The data has no rest before its trials, so the first two seconds of each stand in for it.")
    features, scores = np.concatenate([each["features"] for each in sittings]), []
    for index, name in study.dimensions.items():
        ratings, classes = study.ratings[:, index], study.classes(index)
        rated, fold = classes >= 0, np.full(len(classes), -1)
        fold[rated] = np.random.default_rng(0).permutation(rated.sum()) % FOLDS
        jobs = [
            (_fold, features, ratings, classes, study.person, fold == number, study.n_classes)
            for number in range(fold.max() + 1)
        ]
        results = study.folds(f"icon {name}", range(len(jobs)), jobs.__getitem__)
        for method, published in _PUBLISHED.items():
            said = np.zeros((len(classes), study.n_classes))
            for number, result in enumerate(results):
                said[fold == number] = result[method]
            scores.append(study.score(method, index, said, published))
        study.maps[name] = active_channels(
            features[rated], *extremes(ratings[rated], study.person[rated])
        )  # only drawn
    return scores
