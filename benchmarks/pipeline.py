"""The computations, each on one thread."""

import contextlib
import io
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.setting import PERSON, profile_of, scratch, simulated
from benchmarks.timing import alone, peak_megabytes, race, seconds, versus
from core.models.decoders.hypergraph import Laplacian
from core.models.decoders.propagation import ALPHA
from core.models.encoders import iaf_features as features
from core.models.settings import Settings
from monitor.cli import json_lines
from monitor.demo.participant import calibrate_participant
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.storage.signal_file import write_signal


def iaf_features():
    """Both get the same cleaned window. The peer's functions are called directly, which is its quickest way."""
    from mne_features import univariate as peer

    window = np.random.default_rng(0).normal(0, 10, (1, 32, 256)).astype(np.float32)
    data, edges = window[0].astype(float), np.array(features.band_edges(10)) * features.RESOLUTION_HZ
    plain = "mean", "rms", "std", "variance", "line_length", "hjorth_mobility", "hjorth_complexity", "katz_fd"

    def theirs():
        peer.compute_pow_freq_bands(128, data, edges, normalize=False)
        peer.compute_spect_edge_freq(128, data)
        peer.compute_wavelet_coef_energy(data, "coif1")
        for name in plain:
            getattr(peer, f"compute_{name}")(data)

    with threadpool_limits(1):
        return versus(*race(theirs, lambda: features.iaf_features(window, 10), 15, (10, 50)))


def placement():
    """For one dimension, in the spaces of its learned metric."""
    profile = profile_of()
    decoder, trial = profile.models["arousal"].decoder, profile.trial_of_window
    spaces = [space.points * space.scale for space in decoder.graph.spaces]
    seeds = np.eye(2)[np.array([int(each.ratings["arousal"] >= 5) for each in profile.trials])[trial]]
    new = [points[100:101] + 0.01 for points in spaces]

    def rebuild():
        graph = Laplacian.build(
            [np.vstack(pair) for pair in zip(spaces, new, strict=True)],
            np.append(trial, 40),
            decoder.graph.n_neighbours,
        )
        graph.propagate(np.vstack([seeds, [0, 0]]), ALPHA)

    with threadpool_limits(1):
        return versus(*race(rebuild, lambda: decoder.graph.place(new, decoder.ratings), 9, (1, 300))) | {
            "vertices": len(trial)
        }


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
    from core.models.encoders.fusenet import upsample
    from core.models.encoders.fusenet_inference import Inference
    from core.models.encoders.scaling import in_batches
    from core.models.networks.fusenet import EEGFuseNet
    from monitor.evaluation.papers import classifying, eegfusenet

    signal, network = simulated(replace(PERSON, rate=128), 1240), Inference(EEGFuseNet(32, "cnn-rnn").arrays())
    windows = np.lib.stride_tricks.sliding_window_view((signal - signal.mean(axis=0)) / 12, 128, axis=0)[::16][:9840]
    codes = in_batches(lambda batch: network.code(upsample(batch)), windows)
    taken = seconds(lambda: classifying.partition(codes, eegfusenet.HYPEREDGE - 1, eegfusenet.EIGENVECTORS, 2))
    return {"ratio": 30 / taken, "seconds": taken, "vertices": len(codes)}


def help_():
    """The ratio is the 0.3 s allowed over the time taken."""
    command = [Path(sys.executable).with_name("emotion-monitor"), "--help"]
    taken = median(seconds(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(9))
    return {"ratio": 0.3 / taken, "seconds": taken}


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
