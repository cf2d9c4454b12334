"""The case that is measured: 32 channels at 512 Hz, the default window and hop, and 2,400 calibration windows."""

import os
from pathlib import Path

import numpy as np

from benchmarks.timing import alone
from core.live.items import Samples
from core.models.settings import Settings
from monitor.demo.participant import calibrate_participant, story
from monitor.sources.simulator import Participant, Simulation
from monitor.storage.profile_file import load_profile, save_profile

PERSON = Participant(rate=512, bursts_per_minute=0)


def scratch():
    return Path(os.environ["BENCHMARK_SCRATCH"])


def simulated(person, seconds):
    """(n_samples, n_channels)."""
    return np.concatenate(
        [item.values for item in Simulation(person, story, seconds, take=1).items() if isinstance(item, Samples)]
    )


def _calibrate(person, seconds, path):
    save_profile(calibrate_participant(person, Settings(), n_trials=40, seconds=seconds), path)


def profile_of(person=PERSON, seconds=61):
    """Calibrated once a run, in another process."""
    path = scratch() / f"{len(person.channels)}-{seconds}.profile"
    if not path.exists():
        alone(_calibrate, person, seconds, path)
    return load_profile(path)
