"""The heart rate against annotated beats and MNE's beat detector, and what the `heart` encoder adds on EEGMAT.

python -m benchmarks.heart [beats] [encoder]

The reference at each second is the mean rate of the annotated beats in the same eight seconds. A wrist's annotations
mark only the beats that its device was sure of, so there only the spans without a missing one have a reference.
"""

import sys

import edfio
import numpy as np
from mne.preprocessing.ecg import qrs_detector

from benchmarks.accuracy import compare
from benchmarks.alerts import tasks
from benchmarks.real import folder, people_left_out
from core.models.settings import Settings
from core.signal.heart import SPAN_SECONDS, HeartMeter

TOLERANCE = 3  # beats a minute
NOISY = "ecg-105", "ecg-108"  # by the database's own notes


def measured(lead, rate):
    """The whole seconds from the first full span on, and the rate just after each."""
    meter = HeartMeter(rate)
    meter.push(lead)
    seconds = np.arange(SPAN_SECONDS, len(lead) // rate)
    return seconds, meter.rates_at(seconds + 0.5)


def rates_of(beats, seconds, must_be_even=False):
    rates = np.full(len(seconds), np.nan)
    for index, end in enumerate(seconds):
        intervals = np.diff(beats[(beats > end - SPAN_SECONDS + 0.15) & (beats < end - 0.25)])
        is_whole = len(intervals) >= 4 and intervals.max() < 1.5 * intervals.min()
        if len(intervals) and (is_whole or not must_be_even):
            rates[index] = 60 / intervals.mean()
    return rates


def score(ours, reference):
    errors = abs(ours - reference)[~np.isnan(ours + reference)]
    if not len(errors):
        return f"given {np.mean(~np.isnan(ours)):.1%}"
    return (
        f"given {np.mean(~np.isnan(ours)):.1%}, within {TOLERANCE} a minute {np.mean(errors <= TOLERANCE):.1%} "
        f"of {len(errors)} s, median error {np.median(errors):.1f}"
    )


def beats():
    groups = {"ECG": [], "noisy ECG": [], "wrist": []}
    for file in sorted(folder("heart").glob("*.edf")):
        edf = edfio.read_edf(file)
        lead, rate = edf.signals[0].data, edf.signals[0].sampling_frequency
        is_ecg = file.stem.startswith("ecg")
        seconds, ours = measured(lead, rate)
        reference = rates_of(np.array([note.onset for note in edf.annotations]), seconds, must_be_even=not is_ecg)
        theirs = rates_of(qrs_detector(rate, lead, verbose="error") / rate, seconds) if is_ecg else ours * np.nan
        groups["wrist" if not is_ecg else "noisy ECG" if file.stem in NOISY else "ECG"].append(
            (ours, theirs, reference)
        )
        print(f"  {file.stem}: {score(ours, reference)}")
    for name, results in groups.items():
        ours, theirs, reference = np.concatenate(results, axis=1)
        print(f"{name}: {score(ours, reference)}" + ("" if name == "wrist" else f"; MNE: {score(theirs, reference)}"))

    eeg = [signal for file in sorted(folder("long").glob("*.edf")) for signal in edfio.read_edf(file).signals[::4]]
    others = {
        "white noise": [(np.random.default_rng(0).normal(size=3600 * 256), 256)],
        "EEG channels": [(signal.data[: 160 * 120], signal.sampling_frequency) for signal in eeg],
    }
    for name, leads in others.items():
        rates = np.concatenate([measured(*lead)[1] for lead in leads])
        print(f"{name}: a rate for {np.sum(~np.isnan(rates))} of {len(rates)} s")


def encoder():
    settings = Settings(f"{Settings.encoder}+heart")
    compare("EEGMAT, across people, with the heart", people_left_out(), settings)
    tasks(settings)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("beats", "encoder"):
        {"beats": beats, "encoder": encoder}[chosen]()
