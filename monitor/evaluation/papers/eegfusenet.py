"""Liang 2021: each person left out in turn, on one hypergraph with a tenth of the others' seconds."""

from dataclasses import replace
from functools import partial

import numpy as np

from core.arrays import Floats, Ints
from core.errors import InputError
from core.models.encoded_trials import trial_means
from core.models.encoders import ENCODERS, Context
from core.models.encoders.fusenet import FuseNetEncoder, upsample
from core.models.encoders.fusenet_inference import Inference
from core.models.encoders.scaling import channel_gains, in_batches
from core.models.training import Training, Weights
from monitor.evaluation.papers.classifying import majority, partition
from monitor.evaluation.papers.study import Arrays, PaperScore, Segmented, Study, on_deap
from monitor.storage.weights_file import load_checkpoint, load_weights, save_checkpoint, save_weights

SAMPLED, HYPEREDGE, EIGENVECTORS = 0.1, 5, 64
_TRAINING_SECONDS = 4096  # for each network
_PUBLISHED = on_deap(valence=56.27, arousal=58.78, dominance=61.69, liking=66.30)


def _seconds(trials: list[Segmented]) -> tuple[Floats, Ints]:
    """Less the last second of rest, sample by sample; standardised for the sitting; and the trial of each."""
    seconds = np.concatenate([trial.windows - (0 if trial.rest is None else trial.rest[-1]) for trial in trials])
    return seconds * channel_gains(seconds), np.repeat(np.arange(len(trials)), [len(trial.windows) for trial in trials])


def _sample(count: int, trials: list[Segmented]) -> Arrays:
    seconds, trial = _seconds(trials)
    chosen = np.sort(np.random.default_rng(0).permutation(len(seconds))[:count])
    return {"seconds": seconds[chosen], "trial": trial[chosen]}


def _network(study: Study, half: int, samples: list[Arrays]) -> Weights:
    method, options = ENCODERS.parse(study.encoder or "fusenet")
    if method is not FuseNetEncoder:
        raise InputError("With --paper eegfusenet, --encoder can only choose a variant, as in fusenet:variant=cnn.")
    path, checkpoint = study.path("weights", half), study.path("checkpoint", half)
    if not path.exists():
        training = Training(
            resume=load_checkpoint(checkpoint, "") if checkpoint.exists() else None,
            save=partial(save_checkpoint, checkpoint, ""),
        )
        stretch = np.concatenate([sample["trial"] + (number << 16) for number, sample in enumerate(samples)])
        context = Context(study.channels, study.progress, None, training, stretch)
        seconds = np.concatenate([sample["seconds"] for sample in samples])
        save_weights(
            FuseNetEncoder.train(seconds, replace(options, epochs=study.epochs or options.epochs), context).weights,
            path,
        )
        checkpoint.unlink(missing_ok=True)
    return load_weights(path)


def _codes(networks: list[Inference], trials: list[Segmented]) -> Arrays:
    seconds, trial = _seconds(trials)
    signal = in_batches(upsample, seconds)
    return {"codes": np.stack([in_batches(network.code, signal) for network in networks]), "trial": trial}


def _fold(points: Floats, classes: dict[int, Ints], test_trial: Ints, n_classes: int) -> Arrays:
    cluster = partition(points, HYPEREDGE - 1, EIGENVECTORS, n_classes)
    return {
        str(index): trial_means(majority(cluster, known, n_classes), test_trial) for index, known in classes.items()
    }


def run(study: Study) -> list[PaperScore]:
    """Two networks are trained, each on half of the people, and a person is tested with the one that never saw them."""
    count = max(16, 2 * _TRAINING_SECONDS // len(study.data.sittings))
    samples = study.features(f"eegfusenet sample {count}", 1, partial(_sample, count))
    study.need_people()
    halves = [study.person[study.sitting == number][0] % 2 for number in range(len(samples))]
    networks = [
        Inference(_network(study, half, [s for s, own in zip(samples, halves, strict=True) if own != half]).parameters)
        for half in (0, 1)
    ]
    sittings = study.features(f"eegfusenet codes {study.path('weights').name}", 1, partial(_codes, networks))
    codes = np.concatenate([each["codes"] for each in sittings], axis=1)
    trial = np.concatenate([each["trial"] + np.argmax(study.sitting == number) for number, each in enumerate(sittings)])

    def job(person: int) -> tuple[object, ...]:
        others, own = (np.flatnonzero((study.person[trial] == person) == side) for side in (False, True))
        known = np.random.default_rng(person).permutation(others)[: max(2 * HYPEREDGE, round(SAMPLED * len(others)))]
        classes = {index: study.classes(index)[trial[known]] for index in study.dimensions}
        return _fold, codes[person % 2, np.concatenate([known, own])], classes, trial[own], study.n_classes

    people, scores = range(study.person.max() + 1), []
    results = study.folds("eegfusenet", people, job)
    for index in study.dimensions:
        said = np.zeros((len(study.person), study.n_classes))
        for person, result in zip(people, results, strict=True):
            said[study.person == person] = result[str(index)]
        scores.append(study.score(study.encoder or "EEGFuseNet", index, said, {} if study.encoder else _PUBLISHED))
    return scores
