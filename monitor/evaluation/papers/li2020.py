"""Li 2020: each person left out in turn; an LSTM over each trial's latent factors, beside an L1-SVM."""

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.dimensions import MIDDLE
from core.errors import InputError
from core.models.encoders import ENCODERS, Context
from core.models.encoders.latent import STEP, Factors, Latent
from core.models.encoders.scaling import Scaler, channel_gains
from core.models.training import held_out_split
from monitor.evaluation.papers import liang2019
from monitor.evaluation.papers.classifying import classify
from monitor.evaluation.papers.study import Arrays, PaperScore, Segmented, Study


def _features(trials: list[Segmented]) -> Arrays:
    """A standardised sample every 0.25 s, as far as the shortest trial goes, and features for the baseline."""
    gains, length = (
        channel_gains(np.concatenate([trial.windows for trial in trials])),
        min(len(trial.windows) for trial in trials),
    )
    samples = np.array(
        [(trial.windows[:length, :, ::STEP] * gains).swapaxes(1, 2).reshape(-1, len(gains)) for trial in trials]
    )
    return {"samples": samples, "handcrafted": liang2019.trial_features(trials)["mean"]}


def _fold(
    samples: Floats, handcrafted: Floats, test: Bools, classes: dict[int, Ints], kind: str, count: int, epochs: int
) -> Arrays:
    n_channels = samples.shape[2]
    used, held = (
        samples[~test][rows].reshape(-1, n_channels)
        for rows in held_out_split(np.flatnonzero(~test), int((~test).sum()))
    )
    factors, _ = Factors.fit(kind, used, held, count, epochs, Context(()))
    sequences = factors.of(samples)
    sequences = (sequences - sequences[~test].mean(axis=(0, 1))).reshape(len(samples), -1)
    handcrafted = Scaler.fit(handcrafted[~test]).apply(handcrafted)
    said = {"r": factors.correlations(samples[test].reshape(-1, n_channels))}
    for index, known in classes.items():
        said[f"lstm {index}"] = classify(
            f"lstm:epochs={epochs}",
            sequences[~test],
            known[~test],
            sequences[test],
            2,
            sequences.shape[1] // samples.shape[1],
        )
        said[f"svm {index}"] = classify("l1svm", handcrafted[~test], known[~test], handcrafted[test], 2)
    return said


def run(study: Study) -> list[PaperScore]:
    method, options = ENCODERS.parse(study.encoder or "vae")
    if not issubclass(method, Latent):
        raise InputError("With --paper li2020, --encoder must be ae, vae, rbm, ica or pca.")
    sittings = study.features("li2020", liang2019.SEGMENT_SECONDS, _features)
    study.need_people()
    length = min(each["samples"].shape[1] for each in sittings)
    samples, handcrafted = (
        np.concatenate([each["samples"][:, :length] for each in sittings]),
        np.concatenate([each["handcrafted"] for each in sittings]),
    )
    # The paper has two classes, above and below 5, for arousal and valence; so SEED's neutral clips are left out.
    classes = {
        index: np.where(abs(study.ratings[:, index] - MIDDLE) > 0, study.ratings[:, index] > MIDDLE, -1)
        for index in study.dimensions
    }
    classes = {index: known for index, known in classes.items() if index < 2 or not study.data.name}
    count, epochs, people = (
        options.factors or samples.shape[2] // 2,
        study.epochs or options.epochs,
        range(study.person.max() + 1),
    )
    results = study.folds(
        "li2020",
        people,
        lambda person: (_fold, samples, handcrafted, study.person == person, classes, method.kind, count, epochs),
    )

    correlations = zip(study.channels, np.mean([result["r"] for result in results], axis=0), strict=True)
    study.notes.append(
        "Reconstruction of the people left out, r by channel: "
        + ", ".join(f"{name} {r:.2f}" for name, r in correlations)
    )
    scores = []
    for key, label in (("lstm", f"{method.kind.upper()} and LSTM"), ("svm", "L1-SVM")):
        for index, known in classes.items():
            said = np.zeros((len(samples), 2))
            for person, result in zip(people, results, strict=True):
                said[study.person == person] = result[f"{key} {index}"]
            scores.append(study.score(label, index, said, {}, known))
    return scores
