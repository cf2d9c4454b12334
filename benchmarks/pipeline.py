"""The computations, each on one thread."""

import contextlib
import io
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.setting import PERSON, profile_of, scratch, simulated
from benchmarks.timing import alone, peak_megabytes, race, resident_megabytes, seconds, versus
from core.calibration.additions import add_trials, join_trials
from core.calibration.profile import Trial
from core.live.items import Samples, UseProfile
from core.live.pipeline import Analysis
from core.live.router import Router
from core.models.decoders.hypergraph import ALPHA, Laplacian, Placer, stacked
from core.models.encoders import iaf_features as features
from core.models.settings import Settings
from core.signal.windowing import HOP_SECONDS
from monitor.cli import json_lines
from monitor.demo.participant import calibrate_participant
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.storage.signal_file import write_signal


def iaf_features():
    """Both get the same cleaned window in single precision."""
    from benchmarks.peer_pipeline import library_features

    window = np.random.default_rng(0).normal(0, 10, (1, 32, 256)).astype(np.float32)
    with threadpool_limits(1):
        return versus(
            *race(lambda: library_features(window[0]), lambda: features.iaf_features(window, 10), 15, (10, 50))
        )


def placement():
    """For one dimension, in the spaces of its learned metric."""
    profile = profile_of()
    decoder = profile.models["arousal"].decoder
    spaces = [space.points * space.scale for space in decoder.graph.spaces]
    trial = np.resize(profile.trial_of_window, len(spaces[0]))  # the copies of vertices need a trial too
    seeds = np.eye(2)[np.array([int(each.ratings["arousal"] >= 5) for each in profile.trials])[trial]]
    new = [points[100:101] + 0.01 for points in spaces]

    placer = Placer([decoder.graph], [decoder.ratings])

    def rebuild():
        graph = Laplacian.build(
            [np.vstack(pair) for pair in zip(spaces, new, strict=True)],
            np.append(trial, 40),
            decoder.graph.n_neighbours,
        )
        graph.propagate(np.vstack([seeds, [0, 0]]), ALPHA)

    with threadpool_limits(1):
        return versus(*race(rebuild, lambda: placer.place(stacked(new)), 9, (1, 300))) | {"vertices": len(trial)}


class Monitored:
    """A router that has been told of the signal, and is pushed (n_columns, n_samples) arrays."""

    def __init__(self, profile, layout=PERSON.layout):
        self.router = Router(Analysis(profile))
        self.router.take(layout)

    def push(self, columns):
        return self.router.take(Samples(columns.T))


def rating():
    """From a rating to the first estimate under it. The ratio is the second allowed over the time taken."""
    profile, signal = profile_of(), simulated(PERSON, 31).T.astype(float)
    monitor = Monitored(profile)
    monitor.push(signal[:, : 30 * PERSON.rate])
    added = [(Trial("now", dict.fromkeys(profile.models, 7)), monitor.router.pipeline.recall(0).vectors)]

    def rate():
        monitor.router.take(UseProfile(join_trials(profile, added)))
        monitor.push(signal[:, 30 * PERSON.rate :])

    with threadpool_limits(1):
        taken = median(seconds(rate) for _ in range(3))
        validation = seconds(lambda: add_trials(profile, added))
    return {"ratio": 1 / taken, "seconds": taken, "validation_seconds": validation}


def pipeline():
    """A hop at a time, as in a live session. `by_hand_ratio` is against the peer rewritten in bare NumPy."""
    from benchmarks.peer_pipeline import ByHand, Estimators, FilterBank

    profile, signal = profile_of(), simulated(PERSON, 42).T.astype(float)
    hops = np.split(signal, signal.shape[1] // round(HOP_SECONDS * PERSON.rate), axis=1)

    def cpu_a_hop(push):
        for hop in hops[:8]:
            push(hop)
        start = time.thread_time()
        for hop in hops[8:]:
            push(hop)
        return (time.thread_time() - start) / len(hops[8:])

    def peer(decoder):
        bank = FilterBank(len(signal), PERSON.rate)
        return lambda hop: decoder.decode(bank.push(hop))

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        bank = FilterBank(len(signal), PERSON.rate)
        windows = np.array([bank.push(hop) for hop in hops])[8::4]
        estimators = Estimators(windows, np.random.default_rng(0).integers(2, size=(len(windows), 4)))
        rounds = [
            [cpu_a_hop(push) for push in (peer(estimators), peer(ByHand(estimators)), ours.push)]
            for ours in (Monitored(profile) for _ in range(15))
        ]
    theirs, by_hand, ours = np.median(rounds, axis=0)
    return versus(theirs, ours) | {"by_hand_ratio": by_hand / ours, "our_cores": ours / HOP_SECONDS}


def heart():
    """The CPU that a heart lead adds to a hop. The ratio is the 0.2 ms allowed over that."""
    person = replace(PERSON, has_heart=True)
    columns = simulated(person, 120).T.astype(float)
    hops = np.split(columns, columns.shape[1] // round(HOP_SECONDS * person.rate), axis=1)

    def cpu_a_hop(has_heart):
        monitor = Monitored(None, person.layout if has_heart else replace(person.layout, heart=None))
        start = time.thread_time()
        for hop in hops:
            monitor.push(hop)
        return (time.thread_time() - start) / len(hops)

    with threadpool_limits(1):
        added = median(cpu_a_hop(True) - cpu_a_hop(False) for _ in range(9))
    return {"ratio": 0.2e-3 / added, "added_ms": 1e3 * added}


def hours():
    """Eight hours through the pipeline alone. The ratio is its time after that over a new pipeline's in its first hour.

    The two are timed in turns, since a shared machine's speed changes from one minute to the next.
    """
    profile, signal = profile_of(), simulated(PERSON, 600).T.astype(float)
    old = Monitored(profile)
    memory = []
    with threadpool_limits(1):
        for _ in range(8):
            for _ in range(6):
                old.push(signal)
            memory.append(resident_megabytes())
        new = Monitored(profile)
        late, early = race(lambda: old.push(signal), lambda: new.push(signal), 5)
    return {"ratio": late / early, "memory_ratio": memory[-1] / memory[0], "hop_ms": 1e3 * late * HOP_SECONDS / 600}


def replay():
    """From a BDF file to JSON lines."""
    profile, length = profile_of(), 420
    write_signal(path := scratch() / "replay.bdf", simulated(PERSON, length).T, PERSON.channels, PERSON.rate, [], True)

    def run():
        session = Session(Replay(open_recording(path), np.inf), Plan(profile))
        session.listeners.append(json_lines.EventPrinter())
        with contextlib.redirect_stdout(io.StringIO()):
            session.run()

    return {"ratio": length / median(seconds(run) for _ in range(3))}


def partition():
    """9,840 codes of 192 values, cut as in EEGFuseNet's protocol. The ratio is the 30 s allowed over the time taken."""
    from core.models.encoders import in_batches
    from core.models.encoders.fusenet import Inference, upsample
    from core.models.networks.fusenet import EEGFuseNet
    from monitor.evaluation.papers import eegfusenet, study

    signal, network = simulated(replace(PERSON, rate=128), 1240), Inference(EEGFuseNet(32, "cnn-rnn").arrays())
    windows = np.lib.stride_tricks.sliding_window_view((signal - signal.mean(axis=0)) / 12, 128, axis=0)[::16][:9840]
    codes = in_batches(lambda batch: network.code(upsample(batch)), windows)
    taken = seconds(lambda: study.partition(codes, eegfusenet.HYPEREDGE - 1, eegfusenet.EIGENVECTORS, 2))
    return {"ratio": 30 / taken, "seconds": taken, "vertices": len(codes)}


def help_():
    """The ratio is the 0.3 s allowed over the time taken."""
    command = [Path(sys.executable).with_name("emotion-monitor"), "--help"]
    taken = median(seconds(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(9))
    return {"ratio": 0.3 / taken, "seconds": taken}


def inspect():
    """`inspect` of 100 s of EDF. The peer is a script that only reads it with MNE."""
    write_signal(path := scratch() / "short.edf", simulated(PERSON, 100).T, PERSON.channels, PERSON.rate, [], True)
    ours = [Path(sys.executable).with_name("emotion-monitor"), "inspect", path]
    floor = [sys.executable, "-c", f"import mne; mne.io.read_raw_edf({str(path)!r}).get_data()"]
    return versus(
        *race(*(partial(subprocess.run, command, capture_output=True, check=True) for command in (floor, ours)), 7)
    )


def _calibration_cost(n_trials):
    """The time is from the end of the simulation."""
    marks = []
    profile = calibrate_participant(
        replace(PERSON, rate=128), Settings(), lambda *_: marks.append(time.perf_counter()), n_trials, 61
    )
    return time.perf_counter() - marks[1], peak_megabytes(), len(profile.vectors)


def scaling():
    """400 trials over 40, so 24,000 windows over 2,400."""
    small, large = alone(_calibration_cost, 40), alone(_calibration_cost, 400)
    ratios = {"ratio": large[0] / small[0], "memory_ratio": large[1] / small[1], "windows_ratio": large[2] / small[2]}
    return ratios | {"small_seconds": small[0], "small_mb": small[1]}
