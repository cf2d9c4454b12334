"""The protocol of Li 2020: each person left out in turn; an LSTM over each trial's latent factors, and baselines."""

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.dimensions import MIDDLE
from core.errors import InputError
from core.models.comparisons.latent import STEP, Factors, Latent
from core.models.encoders import ENCODERS, Context, Scaler, channel_gains
from core.models.training import held_out_split
from monitor.evaluation.papers import liang2019
from monitor.evaluation.papers.study import (
    UNRATED,
    Arrays,
    PaperScore,
    Segmented,
    Study,
    classify,
    nearest_neighbours,
    predict,
)

_N_CLASSES = 2
_PAPER_DIMENSIONS = "arousal", "valence"
_SEGMENT_SECONDS = 2  # over which the baselines' features are averaged
_LSTM = "LSTM"
_BASELINES = "L1-SVM", "random forest", "k-NN", "logistic regression", "naive Bayes", "feed-forward network"


def run(study: Study) -> list[PaperScore]:
    """Score the LSTM and the baselines across people, and note how well the factors reconstruct each channel."""
    method, options = ENCODERS.parse(study.encoder or "vae")
    if not issubclass(method, Latent):
        raise InputError("With --paper li2020, --encoder must be ae, vae, rbm, ica or pca.")
    sittings = study.features("li2020", _SEGMENT_SECONDS, _features)
    study.need_people()
    n_steps = min(sitting["samples"].shape[1] for sitting in sittings)
    samples = np.concatenate([sitting["samples"][:, :n_steps] for sitting in sittings])
    handcrafted = np.concatenate([sitting["handcrafted"] for sitting in sittings])
    n_trials, _, n_channels = samples.shape
    classes = _two_classes(study)
    n_factors = options.factors or n_channels // 2
    epochs = study.epochs or options.epochs

    def job(person: int) -> tuple[object, ...]:
        return _fold, samples, handcrafted, study.person == person, classes, method.kind, n_factors, epochs

    people = range(study.person.max() + 1)
    results = study.folds("li2020", people, job)

    correlations = np.mean([result["r"] for result in results], axis=0)
    by_channel = ", ".join(f"{name} {r:.2f}" for name, r in zip(study.channels, correlations, strict=True))
    study.note(f"Reconstruction of the people left out, r by channel: {by_channel}")

    scores = []
    for key in (_LSTM, *_BASELINES):
        label = f"{method.kind.upper()} and {key}" if key == _LSTM else key
        for index, known in classes.items():
            said = np.zeros((n_trials, _N_CLASSES))
            for person, result in zip(people, results, strict=True):
                said[study.person == person] = result[f"{key} {index}"]
            scores.append(study.score(label, index, said, published={}, classes=known))
    return scores


def _features(trials: list[Segmented]) -> Arrays:
    """The methods' input from one sitting.

    "samples" is (n_trials, n_steps, n_channels): a standardised sample every 0.25 s, as far as the shortest trial goes.
    "handcrafted" is (n_trials, n_features), for the baselines.
    """
    gains = channel_gains(np.concatenate([trial.windows for trial in trials]))
    n_channels = len(gains)
    n_windows = min(len(trial.windows) for trial in trials)
    samples = []
    for trial in trials:
        windows = trial.windows[:n_windows, :, ::STEP] * gains  # (n_windows, n_channels, steps in a window)
        samples.append(windows.swapaxes(1, 2).reshape(-1, n_channels))
    return {"samples": np.array(samples), "handcrafted": liang2019.trial_features(trials)["mean"]}


def _two_classes(study: Study) -> dict[int, Ints]:
    """Each trial's class by dimension, as the paper has them: below or above 5, so SEED's neutral clips are left out.

    Of a data set, only the paper's dimensions are decoded. Of a trials table, all are.
    """
    classes = {}
    for index, name in study.dimensions.items():
        if name in _PAPER_DIMENSIONS or not study.data.name:
            ratings = study.ratings[:, index]
            takes_a_side = (ratings < MIDDLE) | (ratings > MIDDLE)  # false for NaN too
            classes[index] = np.where(takes_a_side, ratings > MIDDLE, UNRATED)
    return classes


def _fold(
    samples: Floats, handcrafted: Floats, test: Bools, classes: dict[int, Ints], kind: str, n_factors: int, epochs: int
) -> Arrays:
    """Fit the factors and every classifier without the `test` trials, which are one person's.

    Gives (n_test, 2) choices by classifier and dimension, and as "r" how well each channel is reconstructed.
    """
    n_trials, _, n_channels = samples.shape
    train = ~test
    # Some whole training trials are held out, to tell when training should stop.
    is_used, is_held_out = held_out_split(np.flatnonzero(train), int(train.sum()))
    used = samples[train][is_used].reshape(-1, n_channels)
    held_out = samples[train][is_held_out].reshape(-1, n_channels)
    factors, _ = Factors.fit(kind, used, held_out, n_factors, epochs, Context(channels=()))

    sequences = factors.of(samples)  # (n_trials, n_steps, n_found)
    n_found = sequences.shape[2]  # ICA and PCA may find fewer factors than were asked for
    sequences = sequences - sequences[train].mean(axis=(0, 1))
    sequences = sequences.reshape(n_trials, -1)
    handcrafted = Scaler.fit(handcrafted[train]).apply(handcrafted)

    said = {"r": factors.correlations(samples[test].reshape(-1, n_channels))}
    lstm = f"lstm:epochs={epochs}"
    for index, known in classes.items():
        said[f"{_LSTM} {index}"] = classify(lstm, sequences[train], known[train], sequences[test], _N_CLASSES, n_found)
        by_baseline = _baselines(handcrafted[train], known[train], handcrafted[test])
        said |= {f"{name} {index}": choices for name, choices in zip(_BASELINES, by_baseline, strict=True)}
    return said


def _baselines(known: Floats, classes: Ints, unknown: Floats) -> list[Floats]:
    """The choices of each of _BASELINES in turn. The paper's text gives no settings, so they are scikit-learn's."""
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.naive_bayes import GaussianNB
    from sklearn.neural_network import MLPClassifier

    task = known, classes, unknown, _N_CLASSES
    return [
        classify("l1svm", *task),
        predict(RandomForestClassifier(random_state=0), *task),
        nearest_neighbours(*task),
        predict(LogisticRegression(), *task),
        predict(GaussianNB(), *task),
        predict(MLPClassifier(random_state=0), *task),
    ]
