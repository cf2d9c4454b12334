"""The waits that people feel, beside an earlier release. Both run as commands, on the same files and in turns."""

import json
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.setting import PERSON, scratch, simulated
from benchmarks.timing import race
from core.dimensions import DIMENSIONS
from core.live.items import Samples
from monitor.sources.simulator import Simulation
from monitor.storage.signal_file import write_signal
from monitor.storage.text import write_csv

RELEASE = "786be53"
N_TRIALS = 40
TRIAL_SECONDS = 61
REPLAY_SECONDS = 1800
ROOT = Path(__file__).parents[1]


def trees():
    """The folders of the release's source, and of this one."""
    folder = scratch() / RELEASE
    if not folder.exists():
        subprocess.run(["git", "archive", "-o", scratch() / "tar", RELEASE], cwd=ROOT, check=True)
        with tarfile.open(scratch() / "tar") as files:
            files.extractall(folder, filter="data")
    return folder, ROOT


def command(tree, *arguments):
    line = [sys.executable, "-m", "monitor", *map(str, arguments)]
    subprocess.run(line, cwd=tree, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def study():
    """A trials table whose recording gives 2,400 windows."""
    table = scratch() / "trials.csv"
    if not table.exists():
        ratings = np.random.default_rng(0).choice([1, 2, 3, 7, 8, 9], (N_TRIALS, len(DIMENSIONS))).tolist()
        simulation = Simulation(
            PERSON, lambda time: ratings[int(time // TRIAL_SECONDS) % N_TRIALS], N_TRIALS * TRIAL_SECONDS
        )
        signal = np.concatenate([item.values for item in simulation.items() if isinstance(item, Samples)])
        write_signal(scratch() / "study.edf", signal.T, PERSON.channels, PERSON.rate, [], True)
        rows = [("study.edf", index * TRIAL_SECONDS, TRIAL_SECONDS, *each) for index, each in enumerate(ratings)]
        write_csv(table, ("file", "onset", "duration", *DIMENSIONS), rows)
    return table


def profile_by(tree):
    return scratch() / f"{tree.name}.profile"


def calibrate(tree):
    command(tree, "calibrate", study(), "--profile", profile_by(tree), "--overwrite", "--json")


def release_calibration():
    """From the trials table to the saved profile."""
    study()
    old, new = race(*(partial(calibrate, tree) for tree in trees()), 3)
    return {"ratio": old / new, "seconds": new, "release_seconds": old}


def release_replay():
    """From half an hour of BDF to JSON lines, each with the profile that it made."""
    path = scratch() / "half-hour.bdf"
    write_signal(path, simulated(PERSON, REPLAY_SECONDS).T, PERSON.channels, PERSON.rate, [], True)
    for tree in (each for each in trees() if not profile_by(each).exists()):
        calibrate(tree)
    flags = "--speed", "max", "--json"
    old, new = race(
        *(partial(command, tree, "replay", path, "--profile", profile_by(tree), *flags) for tree in trees()), 3
    )
    return {
        "ratio": old / new,
        "times_real_time": REPLAY_SECONDS / new,
        "release_times_real_time": REPLAY_SECONDS / old,
    }


def release_pipeline():
    """Each one's own `pipeline` benchmark. The ratio is of their ratios."""
    ratios = []
    for tree in trees():
        line = [sys.executable, "-m", "benchmarks", "pipeline", "--json"]
        ratios.append(json.loads(subprocess.check_output(line, cwd=tree))["ratio"])
    return {"ratio": ratios[1] / ratios[0], "own": ratios[1], "release": ratios[0]}
