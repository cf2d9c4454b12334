"""Liang 2019: within each person, one vertex a trial, each trial left out in turn."""

from dataclasses import replace

import numpy as np

from core.arrays import Floats, Ints
from core.models.decoders.hypergraph import GraphLaplacian, Laplacian
from core.models.encoders.iaf import Iaf, Reduction
from core.models.encoders.iaf_features import alpha_frequency, iaf_features
from core.models.encoders.scaling import Scaler
from monitor.evaluation.papers.classifying import majority, partition
from monitor.evaluation.papers.study import Arrays, PaperScore, Segmented, Study, on_deap

SEGMENT_SECONDS, FEATURES, NEIGHBOURS, EIGENVECTORS = 2, 31, 2, 3
_GRAPHS = {"hypergraph": Laplacian, "simple graph": GraphLaplacian}
_PUBLISHED = {
    "hypergraph": on_deap(arousal=62.34, valence=56.25, dominance=64.22, liking=66.09),
    "simple graph": on_deap(arousal=61.02, valence=52.58, dominance=63.67, liking=65.62),
}


def trial_features(trials: list[Segmented]) -> Arrays:
    """Each trial's mean and variance over its segments, with its IAF from its own rest."""
    iafs = (alpha_frequency(trial.windows if trial.rest is None else trial.rest) for trial in trials)
    features = [
        iaf_features(trial.windows, iaf).reshape(len(trial.windows), -1)
        for trial, iaf in zip(trials, iafs, strict=True)
    ]
    return {
        "mean": np.array([each.mean(axis=0) for each in features]),
        "variance": np.array([each.var(axis=0) for each in features]),
    }


def _person(means: Floats, variances: Floats, classes: dict[int, Ints], n_classes: int) -> Arrays:
    said = {method: np.full((len(means), 4, n_classes), 1 / n_classes) for method in _GRAPHS}
    for test in range(len(means) if len(means) > EIGENVECTORS else 0):
        train = np.delete(np.arange(len(means)), test)
        spread = np.sqrt(means[train].var(axis=0) + variances[train].mean(axis=0))  # that of the training segments
        scaler = Scaler(means[train].mean(axis=0), (spread > 0) / np.maximum(spread, 1e-12))
        steps = replace(
            Reduction.fit(scaler.apply(means[train]), Iaf.Options(normalise=False, features=FEATURES)), scaler=scaler
        )
        points = steps.apply(means[np.append(train, test)])
        for method, kind in _GRAPHS.items():
            cluster = partition(points, NEIGHBOURS, EIGENVECTORS, n_classes, kind)
            for index, known in classes.items():
                said[method][test, index] = majority(cluster, known[train], n_classes)[0]
    return said


def run(study: Study) -> list[PaperScore]:
    sittings = study.features("liang2019", SEGMENT_SECONDS, trial_features)
    if min(len(each["mean"]) for each in sittings) <= EIGENVECTORS:
        study.notes.append(
            f"People with {EIGENVECTORS} trials or fewer cannot be partitioned, and are scored at chance."
        )

    def job(number: int) -> tuple[object, ...]:
        classes = {index: study.classes(index)[study.sitting == number] for index in study.dimensions}
        return _person, sittings[number]["mean"], sittings[number]["variance"], classes, study.n_classes

    results = study.folds("liang2019", range(len(sittings)), job)
    return [
        study.score(method, index, np.concatenate([result[method][:, index] for result in results]), _PUBLISHED[method])
        for method in _GRAPHS
        for index in study.dimensions
    ]
