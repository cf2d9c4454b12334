"""The protocol of Liang 2021: each person left out in turn, on one hypergraph with a tenth of the others' seconds."""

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

SAMPLED = 0.1  # share of the other people's seconds that join the hypergraph: the paper's eta
HYPEREDGE = 5  # vertices in a hyperedge, its centre among them: the paper's kappa
EIGENVECTORS = 64  # the paper's feature size
_SEGMENT_SECONDS = 1
_TRAINING_SECONDS = 4096  # for each network
_FEWEST_TRAINING_SECONDS = 16  # from each sitting
_TRIAL_NUMBERS = 2**16  # set aside for each sitting, so that no two sittings' trials share one
_PUBLISHED = on_deap(valence=56.27, arousal=58.78, dominance=61.69, liking=66.30)


def run(study: Study) -> list[PaperScore]:
    """Score EEGFuseNet's codes across people, on every dimension."""
    codes, trial = _encode_all(study, _train_networks(study))

    def job(person: int) -> tuple[object, ...]:
        is_own = study.person[trial] == person
        own = np.flatnonzero(is_own)
        others = np.flatnonzero(~is_own)
        n_known = max(2 * HYPEREDGE, round(SAMPLED * len(others)))
        known = np.random.default_rng(person).permutation(others)[:n_known]
        points = codes[person % 2, np.concatenate([known, own])]
        classes = {index: study.classes(index)[trial[known]] for index in study.dimensions}
        return _fold, points, classes, trial[own], study.n_classes

    people = range(study.person.max() + 1)
    results = study.folds("eegfusenet", people, job)
    published = {} if study.encoder else _PUBLISHED
    scores = []
    for index in study.dimensions:
        said = np.zeros((len(study.person), study.n_classes))
        for person, result in zip(people, results, strict=True):
            said[study.person == person] = result[str(index)]
        scores.append(study.score(study.encoder or "EEGFuseNet", index, said, published))
    return scores


def _train_networks(study: Study) -> list[Inference]:
    """Train two networks, each on half of the people, so that network `person % 2` has never seen that person."""
    count = max(_FEWEST_TRAINING_SECONDS, 2 * _TRAINING_SECONDS // len(study.data.sittings))
    samples = study.features(f"eegfusenet sample {count}", _SEGMENT_SECONDS, partial(_sample, count))
    study.need_people()
    person_of_sitting = [study.person[study.sitting == number][0] for number in range(len(samples))]
    networks = []
    for half in (0, 1):
        others = [sample for sample, person in zip(samples, person_of_sitting, strict=True) if person % 2 != half]
        networks.append(Inference(_weights(study, half, others).parameters))
    return networks


def _weights(study: Study, half: int, samples: list[Arrays]) -> Weights:
    """One network's weights: those that an earlier run kept, or else trained now, from any checkpoint it left."""
    method, options = ENCODERS.parse(study.encoder or "fusenet")
    if method is not FuseNetEncoder:
        raise InputError("With --paper eegfusenet, --encoder can only choose a variant, as in fusenet:variant=cnn.")
    path = study.path("weights", half)
    if not path.exists():
        checkpoint = study.path("checkpoint", half)
        fingerprint = ""  # the file's name already depends on the data and the flags
        training = Training(
            resume=load_checkpoint(checkpoint, fingerprint) if checkpoint.exists() else None,
            save=partial(save_checkpoint, checkpoint, fingerprint),
        )
        seconds = np.concatenate([sample["seconds"] for sample in samples])
        trial = np.concatenate([sample["trial"] + number * _TRIAL_NUMBERS for number, sample in enumerate(samples)])
        context = Context(study.channels, study.progress, training=training, stretch=trial)
        options = replace(options, epochs=study.epochs or options.epochs)
        save_weights(FuseNetEncoder.train(seconds, options, context).weights, path)
        checkpoint.unlink(missing_ok=True)
    return load_weights(path)


def _encode_all(study: Study, networks: list[Inference]) -> tuple[Floats, Ints]:
    """Every second's code from both networks, (2, n_seconds, n_values), and its trial among all the study's."""
    name = f"eegfusenet codes {study.path('weights').name}"  # other weights give other codes
    sittings = study.features(name, _SEGMENT_SECONDS, partial(_codes, networks))
    codes = np.concatenate([sitting["codes"] for sitting in sittings], axis=1)
    trials = []
    for number, sitting in enumerate(sittings):
        first_trial = np.argmax(study.sitting == number)
        trials.append(sitting["trial"] + first_trial)
    return codes, np.concatenate(trials)


def _seconds(trials: list[Segmented]) -> tuple[Floats, Ints]:
    """One sitting as the networks' input, (n_seconds, n_channels, n_samples), and the trial of each second.

    The last second of a trial's rest is subtracted, sample by sample. Channels are standardised for the sitting.
    """
    seconds = np.concatenate(
        [trial.windows if trial.rest is None else trial.windows - trial.rest[-1] for trial in trials]
    )
    trial_of_second = np.repeat(np.arange(len(trials)), [len(trial.windows) for trial in trials])
    return seconds * channel_gains(seconds), trial_of_second


def _sample(count: int, trials: list[Segmented]) -> Arrays:
    """At most `count` of one sitting's seconds, drawn at random, to train a network on."""
    seconds, trial = _seconds(trials)
    chosen = np.sort(np.random.default_rng(0).permutation(len(seconds))[:count])
    return {"seconds": seconds[chosen], "trial": trial[chosen]}


def _codes(networks: list[Inference], trials: list[Segmented]) -> Arrays:
    """Each network's code for every second of one sitting."""
    seconds, trial = _seconds(trials)
    signal = in_batches(upsample, seconds)
    codes = np.stack([in_batches(network.code, signal) for network in networks])
    return {"codes": codes, "trial": trial}


def _fold(points: Floats, classes: dict[int, Ints], test_trial: Ints, n_classes: int) -> Arrays:
    """Test one person, whose seconds are the last of `points`. Gives (n_trials, n_classes) shares by dimension."""
    cluster = partition(points, HYPEREDGE - 1, EIGENVECTORS, n_classes)
    said = {}
    for index, known in classes.items():
        choices = majority(cluster, known, n_classes)
        said[str(index)] = trial_means(choices, test_trial)
    return said
