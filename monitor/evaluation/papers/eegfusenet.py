"""The protocol of Liang 2021: each person left out in turn, on one hypergraph with a tenth of the others' seconds."""

from dataclasses import replace
from functools import partial

import numpy as np

from core.arrays import Floats, Ints
from core.errors import InputError
from core.models.decoders.hypergraph import GraphLaplacian
from core.models.encoded_trials import trial_means
from core.models.encoders import ENCODERS, Context, Scaler, channel_gains, in_batches
from core.models.encoders.fusenet import FuseNetEncoder, Inference, upsample
from core.models.encoders.iaf_features import (
    BANDS,
    PEAKS,
    RESOLUTION_HZ,
    alpha_frequency,
    band_edges,
    spectral_features,
    temporal_features,
)
from core.models.geometry import Components, closest, k_means
from core.models.training import Training, Weights
from monitor.evaluation.papers.study import (
    Arrays,
    PaperScore,
    Segmented,
    Study,
    majority,
    nearest_neighbours,
    on_deap,
    partition,
)
from monitor.storage.weights_file import load_checkpoint, load_weights, save_checkpoint, save_weights

TIME_DOMAIN = "time-domain features"
POWER = "power spectral features"
ENTROPY = "differential entropy"
KINDS = TIME_DOMAIN, POWER, ENTROPY
_LEAST_POWER = 1e-6  # keeps the logarithm of a flat channel finite

SAMPLED = 0.1  # share of the other people's seconds that join the hypergraph: the paper's eta
HYPEREDGE = 5  # vertices in a hyperedge, its centre among them: the paper's kappa
EIGENVECTORS = 64  # the paper's feature size
_SEGMENT_SECONDS = 1
_TRAINING_SECONDS = 4096  # for each network
_FEWEST_TRAINING_SECONDS = 16  # from each sitting
_TRIAL_NUMBERS = 2**16  # set aside for each sitting, so that no two sittings' trials share one
_OWN = "EEGFuseNet"  # the code, and a hypergraph
_GRAPH = "code, simple graph"
_K_MEANS = "code, PCA and k-means"
_NEIGHBOURS = "code, k-NN"
_PUBLISHED = {  # Tables 6 and 7
    _OWN: on_deap(valence=56.27, arousal=58.78, dominance=61.69, liking=66.30),
    _GRAPH: on_deap(valence=56.01, arousal=55.92, dominance=58.82, liking=63.16),
    _K_MEANS: on_deap(valence=50.40, arousal=50.60, dominance=50.32, liking=51.33),
    _NEIGHBOURS: on_deap(valence=50.46, arousal=52.16, dominance=53.74, liking=59.83),
    TIME_DOMAIN: on_deap(valence=54.50, arousal=54.70, dominance=58.89, liking=62.29),
    POWER: on_deap(valence=54.60, arousal=55.89, dominance=57.03, liking=59.69),
    ENTROPY: on_deap(valence=53.54, arousal=56.34, dominance=55.19, liking=62.51),
}
_PUBLISHED_ABLATIONS = {  # Table 5
    "fusenet:variant=cnn": on_deap(valence=55.15, arousal=56.68, dominance=60.04, liking=62.44),
    "fusenet:variant=cnn-gan": on_deap(valence=55.90, arousal=56.95, dominance=61.10, liking=64.81),
    "fusenet:variant=cnn-rnn": on_deap(valence=55.78, arousal=57.47, dominance=59.54, liking=64.76),
}


def traditional_features(windows: Floats, iaf: float) -> dict[str, Floats]:
    """Each of KINDS as (n_windows, n_features): 11 values a channel in time, and 4 in each of the others.

    The four are theta, alpha, beta and gamma, whose edges follow the individual alpha frequency `iaf`.
    """
    widths = np.diff(band_edges(iaf)) * RESOLUTION_HZ  # Hz, of the ten narrow bands
    narrow_powers = spectral_features(windows, iaf)[..., : len(BANDS)] * widths
    first_bands = [start for start, _ in PEAKS.values()]  # of each wide band
    powers = np.add.reduceat(narrow_powers, first_bands, axis=-1)  # (n_windows, n_channels, 4)
    features = {
        TIME_DOMAIN: temporal_features(windows),
        POWER: powers / np.add.reduceat(widths, first_bands),
        ENTROPY: np.log(2 * np.pi * np.e * (powers + _LEAST_POWER)) / 2,  # that of a Gaussian signal
    }
    return {kind: values.reshape(len(windows), -1).astype(np.float32) for kind, values in features.items()}


def run(study: Study) -> list[PaperScore]:
    """Score EEGFuseNet's codes across people on every dimension, and the baselines unless a variant was chosen."""
    networks = _train_networks(study)
    name = f"eegfusenet codes {study.path('weights').name}"  # other weights give other codes
    sittings = study.features(name, _SEGMENT_SECONDS, partial(_features, networks))
    codes = np.concatenate([sitting["codes"] for sitting in sittings], axis=1)  # (2, n_seconds, n_values)
    trial = _trial_of_second(study, sittings)
    kinds = () if study.encoder else KINDS
    traditional = {kind: np.concatenate([sitting[kind] for sitting in sittings]) for kind in kinds}

    def job(person: int) -> tuple[object, ...]:
        is_own = study.person[trial] == person
        own = np.flatnonzero(is_own)
        others = np.flatnonzero(~is_own)
        n_known = max(2 * HYPEREDGE, round(SAMPLED * len(others)))
        known = np.random.default_rng(person).permutation(others)[:n_known]
        vertices = np.concatenate([known, own])
        rivals = {kind: features[vertices] for kind, features in traditional.items()}
        classes = {index: study.classes(index)[trial[known]] for index in study.dimensions}
        return _fold, codes[person % 2, vertices], rivals, classes, trial[own], study.n_classes

    people = range(study.person.max() + 1)
    results = study.folds("eegfusenet", people, job)
    methods = {_OWN: _PUBLISHED_ABLATIONS.get(study.encoder, {})} if study.encoder else _PUBLISHED
    scores = []
    for method, published in methods.items():
        for index in study.dimensions:
            said = np.zeros((len(study.person), study.n_classes))
            for person, result in zip(people, results, strict=True):
                said[study.person == person] = result[f"{method} {index}"]
            scores.append(study.score(study.encoder or method, index, said, published))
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


def _trial_of_second(study: Study, sittings: list[Arrays]) -> Ints:
    """The trial of every second, numbered among all the study's trials."""
    trials = []
    for number, sitting in enumerate(sittings):
        first_trial = np.argmax(study.sitting == number)
        trials.append(sitting["trial"] + first_trial)
    return np.concatenate(trials)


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


def _features(networks: list[Inference], trials: list[Segmented]) -> Arrays:
    """Each network's code for every second of one sitting, and the traditional features of the same input."""
    seconds, trial = _seconds(trials)
    signal = in_batches(upsample, seconds)
    codes = np.stack([in_batches(network.code, signal) for network in networks])
    by_trial = []
    for number, segmented in enumerate(trials):
        iaf = alpha_frequency(segmented.windows if segmented.rest is None else segmented.rest)
        by_trial.append(traditional_features(seconds[trial == number], iaf))
    traditional = {kind: np.concatenate([features[kind] for features in by_trial]) for kind in KINDS}
    return {"codes": codes, "trial": trial, **traditional}


def _fold(codes: Floats, traditional: Arrays, classes: dict[int, Ints], test_trial: Ints, n_classes: int) -> Arrays:
    """Test one person, whose seconds are the last rows. Gives (n_trials, n_classes) shares by method and dimension.

    Without `traditional` features, no baseline is run.
    """
    n_known = len(codes) - len(test_trial)
    cut = partial(partition, n_neighbours=HYPEREDGE - 1, n_vectors=EIGENVECTORS, n_clusters=n_classes)
    clusters = {_OWN: cut(codes)}
    if traditional:
        clusters[_GRAPH] = cut(codes, kind=GraphLaplacian)
        components = Components.fit(codes[:n_known]).apply(codes)
        clusters[_K_MEANS] = closest(components, k_means(components[:n_known], n_classes))
    for kind, features in traditional.items():
        clusters[kind] = cut(Scaler.fit(features[:n_known]).apply(features))

    said: Arrays = {}
    for index, known in classes.items():
        choices = {method: majority(cluster, known, n_classes) for method, cluster in clusters.items()}
        if traditional:
            choices[_NEIGHBOURS] = nearest_neighbours(codes[:n_known], known, codes[n_known:], n_classes)
        said |= {f"{method} {index}": trial_means(chosen, test_trial) for method, chosen in choices.items()}
    return said
