"""Balanced accuracy of single windows on real EEG, beside pyRiemann and plain band power.

    python -m benchmarks.accuracy [ENCODER [DECODER]]

All three get the same recordings, splits and windows, and the same baseline where there is one. Each peer is run at
several strengths of penalty, and its best result on the test side is the one reported.
"""

import sys
from collections import defaultdict

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from benchmarks.real import BASELINE_SECONDS, each, fitted, monitored, people_left_out, runs_left_out
from core.live.events import Estimate
from core.models.settings import Settings
from monitor import read_recording
from monitor.session.plan import Plan

WINDOW = 2
PENALTIES = 0.01, 0.1, 1.0  # scikit-learn's C
BANDS_HZ = (1, 4), (4, 8), (8, 13), (13, 30), (30, 45)


def ends_of(row):
    """The whole seconds at which a row's windows end. Its first second is skipped, while the state sets in."""
    return np.arange(row.onset + 1 + WINDOW, row.onset + row.duration + 1).astype(int)


def is_high(row):
    return row.trial.ratings["arousal"] >= 5


def band_passed(file, band):
    signal = read_recording(file)
    referenced = signal.samples - signal.samples.mean(axis=0)
    return sosfilt(butter(4, band, "bandpass", fs=signal.rate, output="sos"), referenced), round(signal.rate)


def windows(row, band):
    signal, rate = band_passed(row.file, band)
    return np.array([signal[:, (end - WINDOW) * rate : end * rate] for end in ends_of(row)])


def covariances(row):
    return Covariances("oas").transform(windows(row, (1, 45)))


def log_powers(row):
    return np.hstack([np.log(windows(row, band).var(axis=-1)) for band in BANDS_HZ])


def peer_features(train, test):
    """By peer, each rated row's features: relative to its person's baseline, or else to the training trials."""
    rests = {row.file: row for row in (*train, *test) if row.trial.is_baseline}
    rows = [row for row in (*train, *test) if not row.trial.is_baseline]
    if rests:
        spaces = [TangentSpace().fit(covariances(rests[row.file])) for row in rows]
        powers = [log_powers(row) - log_powers(rests[row.file]).mean(axis=0) for row in rows]
    else:
        spaces = [TangentSpace().fit(np.concatenate([covariances(row) for row in train]))] * len(rows)
        powers = [log_powers(row) for row in rows]
    n_train = sum(not row.trial.is_baseline for row in train)
    scaler = StandardScaler().fit(np.concatenate(powers[:n_train]))
    features = {
        "pyRiemann": [space.transform(covariances(row)) for space, row in zip(spaces, rows, strict=True)],
        "band power": [scaler.transform(part) for part in powers],
    }
    return features, rows, n_train


def peer_recalls(train, test):
    features, rows, n_train = peer_features(train, test)
    classes = np.concatenate([np.full(len(ends_of(row)), is_high(row)) for row in rows[:n_train]])
    for name, parts in features.items():
        for penalty in PENALTIES:
            model = LogisticRegression(C=penalty, class_weight="balanced", max_iter=1000)
            model.fit(np.concatenate(parts[:n_train]), classes)
            for row, part in zip(rows[n_train:], parts[n_train:], strict=True):
                yield (name, penalty), row, np.mean(model.predict(part) == is_high(row))


def our_recalls(train, test, settings):
    """A window that gives no estimate counts as a coin toss."""
    profile = fitted(train, settings)
    plan = Plan(profile, hop=1, baseline=BASELINE_SECONDS if profile.is_cross_person else 0)
    for file in dict.fromkeys(row.file for row in test):
        estimates = [event for event in monitored(file, plan) if isinstance(event, Estimate) and event.readings]
        said_high = {round(estimate.time): estimate.readings["arousal"].p_window > 0.5 for estimate in estimates}
        for row in test:
            if row.file == file and not row.trial.is_baseline:
                credits = [said_high[end] == is_high(row) if end in said_high else 0.5 for end in ends_of(row)]
                yield ("ours", None), row, np.mean(credits)


def fold_recalls(train, test, settings):
    found = [*our_recalls(train, test, settings), *peer_recalls(train, test)]
    return [(method, (row.trial.subject, is_high(row)), recall) for method, row, recall in found]


def compare(title, folds, settings):
    """Each person's two classes count alike."""
    recalls = defaultdict(lambda: defaultdict(list))
    for fold in each(fold_recalls, [(train, test, settings) for train, test in folds]):
        for method, cell, recall in fold:
            recalls[method][cell].append(recall)
    best = defaultdict(float)
    for (name, _), cells in recalls.items():
        best[name] = max(best[name], np.mean([np.mean(values) for values in cells.values()]))
    print(f"{title}: " + ", ".join(f"{name} {accuracy:.3f}" for name, accuracy in best.items()), flush=True)


if __name__ == "__main__":
    chosen = Settings(*sys.argv[1:3])
    compare("SAM-40, within person", runs_left_out(), chosen)
    compare("EEGMAT, across people", people_left_out(), chosen)
