"""The heart rate against annotated beats and other libraries' detectors, and what the `heart` encoder adds on EEGMAT.

python -m benchmarks.heart [beats] [encoder]

The reference at each second is the mean rate of the annotated beats in the same eight seconds. A wrist's annotations
mark only the beats that its device was sure of, so there only the spans without a missing one have a reference.

The libraries are given each whole lead at once, so they see later samples too, and their beats become rates as the
annotations do. NeuroKit2 is run with each of several methods, with and without its correction of beats, and the one
that is least often wrong on these leads is shown.
"""

import sys
import time
from functools import partial

import edfio
import neurokit2
import numpy as np
import sleepecg
from mne.preprocessing.ecg import qrs_detector

from benchmarks.accuracy import compare
from benchmarks.alerts import tasks
from benchmarks.real import folder, people_left_out
from core.models.settings import Settings
from core.signal.heart import SPAN_SECONDS, HeartMeter

TOLERANCE = 3  # beats a minute
WRONG = 0.1  # share of the reference, beyond which a rate is wrong
HOP_SECONDS = 0.25
NEUROKIT_METHODS = "neurokit", "pantompkins1985", "hamilton2002", "elgendi2010", "kalidas2017", "rodrigues2021"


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


def neurokit_beats(lead, rate, method, corrects):
    cleaned = neurokit2.ecg_clean(lead, rate, method="neurokit" if method == "rodrigues2021" else method)
    return neurokit2.ecg_peaks(cleaned, rate, method=method, correct_artifacts=corrects)[1]["ECG_R_Peaks"]


def neurokit_pulses(lead, rate):
    return neurokit2.ppg_findpeaks(neurokit2.ppg_clean(lead, rate), rate)["PPG_Peaks"]


def mne_beats(lead, rate):
    return qrs_detector(rate, lead, verbose="error")


def rates_by(detector, leads):
    """The rate at each second of all the (lead, rate), by a library's detector, or by ours if that is None."""
    rates = []
    for lead, rate in leads:
        if detector:
            seconds = np.arange(SPAN_SECONDS, len(lead) // rate)
            rates.append(rates_of(np.asarray(detector(lead, int(rate))) / rate, seconds))
        else:
            rates.append(measured(lead, rate)[1])
    return np.concatenate(rates)


def share_wrong(rates, reference):
    errors = abs(rates / reference - 1)
    return np.mean(errors[~np.isnan(errors)] > WRONG)


def score(rates, reference):
    errors = abs(rates - reference)[~np.isnan(rates + reference)]
    return (
        f"given {np.mean(~np.isnan(rates)):.1%}, off by over a tenth {share_wrong(rates, reference):.1%}, "
        f"within {TOLERANCE} a minute {np.mean(errors <= TOLERANCE):.1%} of {len(errors)} s"
    )


def annotated(kind):
    """Print our score on each lead of a kind. Return the (lead, rate) of each, and the reference for them all."""
    leads, references = [], []
    for file in sorted(folder("heart").glob(f"{kind}-*.edf")):
        edf = edfio.read_edf(file)
        leads.append((np.array(edf.signals[0].data), edf.signals[0].sampling_frequency))
        seconds, ours = measured(*leads[-1])
        references.append(rates_of(np.array([note.onset for note in edf.annotations]), seconds, kind == "pulse"))
        print(f"  {file.stem}: {score(ours, references[-1])}")
    return leads, np.concatenate(references)


def milliseconds_a_hop(lead, rate):
    meter = HeartMeter(rate)
    hops = np.split(lead, range(0, len(lead), round(HOP_SECONDS * rate))[1:])
    start = time.process_time()
    for hop in hops:
        meter.push(hop)
    return 1000 * (time.process_time() - start) / len(hops)


def beats():
    ecgs, reference = annotated("ecg")
    neurokits = {
        f"NeuroKit2 ({method}{', corrected' * corrects})": partial(neurokit_beats, method=method, corrects=corrects)
        for method in NEUROKIT_METHODS
        for corrects in (False, True)
    }
    best = min(neurokits, key=lambda name: share_wrong(rates_by(neurokits[name], ecgs), reference))
    detectors = {"ours": None, "SleepECG": sleepecg.detect_heartbeats, best: neurokits[best]}
    for name, detector in (detectors | {"MNE": mne_beats}).items():
        print(f"ECG, {name}: {score(rates_by(detector, ecgs), reference)}")

    wrists, reference = annotated("pulse")
    for name, detector in ("ours", None), ("NeuroKit2", neurokit_pulses):
        print(f"wrist, {name}: {score(rates_by(detector, wrists), reference)}")

    eeg = [signal for file in sorted(folder("long").glob("*.edf")) for signal in edfio.read_edf(file).signals[::4]]
    others = {
        "white noise": [(np.random.default_rng(0).normal(size=3600 * 256), 256)],
        "EEG channels": [(np.array(signal.data[: 160 * 120]), signal.sampling_frequency) for signal in eeg],
    }
    for kind, leads in others.items():
        for name, detector in detectors.items():
            rates = rates_by(detector, leads)
            print(f"{kind}, {name}: a rate for {np.sum(~np.isnan(rates))} of {len(rates)} s")

    for kind, leads in ("ECG", ecgs), ("wrist", wrists):
        print(f"{kind}, ours: {np.mean([milliseconds_a_hop(*lead) for lead in leads]):.2f} ms a hop of {HOP_SECONDS} s")


def encoder():
    settings = Settings(f"{Settings.encoder}+heart")
    compare("EEGMAT, across people, with the heart", people_left_out(), settings)
    tasks(settings)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("beats", "encoder"):
        {"beats": beats, "encoder": encoder}[chosen]()
