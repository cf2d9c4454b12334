"""The protocol of Liang 2019: within each person, one vertex a trial, each trial left out in turn."""

from dataclasses import replace

import numpy as np

from core.arrays import Floats, Ints
from core.dimensions import DIMENSIONS
from core.models.decoders.hypergraph import GraphLaplacian, Laplacian
from core.models.encoders import Scaler
from core.models.encoders.iaf import Iaf, Reduction
from core.models.encoders.iaf_features import alpha_frequency, iaf_features
from monitor.evaluation.papers.study import Arrays, PaperScore, Segmented, Study, majority, on_deap, partition

SEGMENT_SECONDS = 1  # of the ten lengths that the paper tries, the one whose figures are in _PUBLISHED
FEATURES = 31  # left after the reduction
NEIGHBOURS = 2  # that join a vertex in its hyperedge
EIGENVECTORS = 3  # on which the vertices are clustered; a graph needs more vertices than this
_GRAPHS = {"hypergraph": Laplacian, "simple graph": GraphLaplacian}
_PUBLISHED = {
    "hypergraph": on_deap(arousal=62.34, valence=56.25, dominance=64.22, liking=66.09),
    "simple graph": on_deap(arousal=61.02, valence=52.58, dominance=63.67, liking=65.62),
}


def run(study: Study) -> list[PaperScore]:
    """Score the partition of a hypergraph and of a simple graph within each sitting, on every dimension."""
    sittings = study.features("liang2019", SEGMENT_SECONDS, trial_features)
    study.note_groups()
    units = [study.unit[study.sitting == number] for number in range(len(sittings))]
    if any(len(unit) - np.bincount(unit).max() < EIGENVECTORS for unit in units):
        study.note(f"A trial with fewer than {EIGENVECTORS} others to learn from is scored at chance.")

    def job(number: int) -> tuple[object, ...]:
        sitting = sittings[number]
        classes = {index: study.classes(index)[study.sitting == number] for index in study.dimensions}
        return _person, sitting["mean"], sitting["variance"], units[number], classes, study.n_classes

    results = study.folds("liang2019", range(len(sittings)), job)
    scores = []
    for method, published in _PUBLISHED.items():
        said = np.concatenate([result[method] for result in results])
        scores += [study.score(method, index, said[:, index], published) for index in study.dimensions]
    return scores


def trial_features(trials: list[Segmented]) -> Arrays:
    """The "mean" and "variance" of each trial's features over its segments, both (n_trials, n_features).

    A trial's individual alpha frequency (IAF) comes from its own rest, or from the trial itself where it has none.
    """
    means = []
    variances = []
    for trial in trials:
        iaf = alpha_frequency(trial.windows if trial.rest is None else trial.rest)
        features = iaf_features(trial.windows, iaf).reshape(len(trial.windows), -1)  # (n_segments, n_features)
        means.append(features.mean(axis=0))
        variances.append(features.var(axis=0))
    return {"mean": np.array(means), "variance": np.array(variances)}


def _person(means: Floats, variances: Floats, unit: Ints, classes: dict[int, Ints], n_classes: int) -> Arrays:
    """Test each of one person's trials without its unit. Gives (n_trials, n_dimensions, n_classes) by method."""
    said = {method: np.full((len(means), len(DIMENSIONS), n_classes), 1 / n_classes) for method in _GRAPHS}
    for test in range(len(means)):
        train = np.flatnonzero(unit != unit[test])
        if len(train) < EIGENVECTORS:
            continue
        reduction = _fit_reduction(means[train], variances[train])
        points = reduction.apply(means[np.append(train, test)])  # `majority` wants the tested vertex last
        for method, kind in _GRAPHS.items():
            cluster = partition(points, NEIGHBOURS, EIGENVECTORS, n_classes, kind)
            for index, known in classes.items():
                said[method][test, index] = majority(cluster, known[train], n_classes)[0]
    return said


def _fit_reduction(means: Floats, variances: Floats) -> Reduction:
    """Fit the standardising and the reduction of features to the training trials."""
    # The standard deviation is that of the segments: their variance between trials, and that within them.
    spread = np.sqrt(means.var(axis=0) + variances.mean(axis=0))
    scale = (spread > 0) / np.maximum(spread, 1e-12)  # zero for a constant feature
    scaler = Scaler(means.mean(axis=0), scale)
    options = Iaf.Options(normalise=False, udfs=True, features=FEATURES, kpca=True)
    reduction = Reduction.fit(scaler.apply(means), options)
    return replace(reduction, scaler=scaler)
