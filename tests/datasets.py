"""Simulated folders with the layouts of DEAP, SEED and DREAMER."""

import pickle
from dataclasses import replace

import edfio
import numpy as np
from scipy.io import savemat

from core.signal.montage import CAPS, site
from monitor.sources.datasets.seed import _ORDER
from tests.support import PERSON, eeg


def ratings_of(number, n_trials):
    """(n_trials, 4): arousal, valence, dominance, liking."""
    rng = np.random.default_rng(number)
    return np.column_stack([rng.permutation(np.resize([1.5, 8.5, 2.5, 7.5], n_trials)) for _ in range(4)])


def clip(number, take, channels, rate, rest, seconds, state):
    person = replace(PERSON, channels=tuple(channels), rate=rate, blinks_per_minute=0, effect=2.5)
    signal = eeg(rest + seconds, lambda time: (5, 5, 5, 5) if time < rest else state, person, 100 * number + take)
    return signal - signal.mean(axis=1, keepdims=True)


def write_deap(folder, n_people, n_trials, seconds, ending=".dat"):
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(1, n_people + 1):
        ratings = ratings_of(number, n_trials)
        data = np.array(
            [clip(number, take, CAPS["deap"], 128, 3, seconds, state) for take, state in enumerate(ratings)]
        )
        arrays = {
            "data": np.pad(data, ((0, 0), (0, 8), (0, 0)), constant_values=9000),
            "labels": ratings[:, [1, 0, 2, 3]],
        }
        path = folder / f"s{number:02}{ending}"
        savemat(path, arrays) if ending == ".mat" else path.write_bytes(pickle.dumps(arrays, protocol=2))
    return folder


def write_deap_original(folder, numbers, n_trials):
    """Participants up to 22 have the Twente order; from 24 the status has no name, and from 29 there are two such."""
    (folder / "metadata").mkdir(parents=True)
    lines = ["Participant_id,Trial,Experiment_id,Start_time,Valence,Arousal,Dominance,Liking,Familiarity"]
    for number in numbers:
        ratings, channels = ratings_of(number, n_trials), CAPS["biosemi32" if number <= 22 else "deap"]
        signal = np.concatenate(
            [clip(number, take, channels, 512, 7, 60, state) for take, state in enumerate(ratings)], axis=1
        )
        status = np.zeros((n_trials, 67 * 512), np.int32)
        status[:, 512:520], status[:, 1024:1030], status[:, 7 * 512 : 7 * 512 + 6] = 1, 3, 4
        signals = [
            edfio.BdfSignal(values, 512, label=name, physical_dimension="uV")
            for name, values in zip(channels, signal, strict=True)
        ]
        whole = {"physical_range": (-8388608, 8388607), "digital_range": (-8388608, 8388607)}
        signals += [edfio.BdfSignal(np.zeros(status.size), 512, label="", **whole)] * (number >= 29)
        signals += [
            edfio.BdfSignal(
                status.ravel() - 65536.0 * (number >= 24), 512, label="" if number >= 24 else "Status", **whole
            )
        ]
        edfio.Bdf(signals).write(folder / f"s{number:02}.bdf")
        lines += [
            f"{number},{trial},{41 - trial},0,{v},{a},{d},{like},"
            for trial, (a, v, d, like) in reversed(list(enumerate(ratings, 1)))
        ]
    (folder / "metadata" / "participant_ratings.csv").write_text("\n".join(lines))
    return folder


SEED_LABELS = [1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1]


def write_seed(folder, n_people, seconds):
    folder.mkdir(parents=True)
    savemat(folder / "label.mat", {"label": [SEED_LABELS]})
    for number in range(1, n_people + 1):
        clips = [
            clip(number, take, map(site, _ORDER.split()), 200, 0, seconds + take % 2, (5, 5 + 3 * label, 5, 5))
            for take, label in enumerate(SEED_LABELS)
        ]
        arrays = {f"ab_eeg{index}": np.pad(signal, ((0, 0), (0, 1)), "edge") for index, signal in enumerate(clips, 1)}
        savemat(folder / f"{number}_20131027.mat", dict(sorted(arrays.items())))
    return folder


def write_dreamer(folder, n_people, n_trials, seconds):
    folder.mkdir(parents=True)
    people = np.empty((1, n_people), object)
    for number in range(n_people):
        scores = np.round((ratings_of(number, n_trials) + 1) / 2)
        cells = np.empty((2, n_trials, 1), object)
        for take, row in enumerate(scores):
            cells[0, take, 0], cells[1, take, 0] = np.split(
                clip(number, take, CAPS["emotiv14"], 128, 6, seconds, 2 * row - 1).T + 4200, [6 * 128]
            )
        named = {f"Score{name}": scores[:, [index]] for index, name in enumerate(["Arousal", "Valence", "Dominance"])}
        people[0, number] = {"Age": "22", "EEG": {"baseline": cells[0], "stimuli": cells[1]}, **named}
    savemat(folder / "DREAMER.mat", {"DREAMER": {"Data": people, "EEG_SamplingRate": 128}})
    return folder
