"""Whether any fault is silent: random ones, alone and in pairs, each in a live session of its own.

    python -m benchmarks.faults [--trials N] [--seed N] [--beds N] [--unsupervised]

From 6 to 9 s after a trial's last fault, at every look, right estimates must be flowing, printed, stored and on the
ward, or else a technical alert must be up at the bed and on the ward. A stranger's estimates fail either way.
`--unsupervised` switches the supervisor's probes off, to show what it catches.
"""

import argparse
import os
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.fault_rig import FAULTS, RATE, Rig
from core.live.items import Samples
from core.models.settings import Settings
from core.signal.montage import CAPS
from monitor import load_profile, save_profile
from monitor.demo.participant import calibrate_participant
from monitor.sources.live.lsl_scope import LOOPBACK
from monitor.sources.simulator import Participant, Simulation

PERSON = Participant(3, CAPS["biosemi16"], RATE, effect=1.5, bursts_per_minute=0)
DEADLINE_SECONDS = 6
WATCHED_SECONDS = 3
LOOK_SECONDS = 0.5
START_SECONDS = 60  # within which a bed must be well, before any fault


@cache
def feeling(ratings):
    items = Simulation(PERSON, lambda _: ratings, 60, take=1).items()
    return np.concatenate([item.values for item in items if isinstance(item, Samples)])


def isolate(folder, n_started):
    """Give this process LSL ports of its own on loopback, so that no bed or ward has to sift the others' streams."""
    with n_started.get_lock():
        number = n_started.value = n_started.value + 1
    settings = LOOPBACK.replace("PortRange = 128", f"PortRange = 12\nBasePort = {17_000 + 12 * number}")
    settings = settings.replace("[ports]", f"[ports]\nMulticastPort = {16_900 + number}")
    (path := folder / f"{number}.cfg").write_text(settings)
    os.environ |= {"LSLAPICFG": str(path), "XDG_DATA_HOME": str(folder), "WAKEPY_FAKE_SUCCESS": "1"}


def trial(folder, is_supervised, seed):
    """Returns the faults, and "well", "alert" or "silent"."""
    rng = random.Random(seed)
    faults = [(kind, rng.choice(FAULTS[kind])) for kind in rng.sample(list(FAULTS), rng.choice([1, 2]))]
    profile = load_profile(folder / "a.profile")
    with Rig(profile, feeling((8, 2, 7, 7)), feeling((2, 8, 7, 7)), folder, is_supervised) as rig:
        give_up = time.monotonic() + START_SECONDS
        while rig.is_alerting() or not (len(rig.usable) > 8 and rig.publisher.is_heard and rig.is_well()):
            assert time.monotonic() < give_up, "the bed did not start"
            rig.wait(LOOK_SECONDS)
        for _, fault in faults:
            rig.wait(rng.uniform(0, 2))
            fault(rig)
        rig.wait(DEADLINE_SECONDS - LOOK_SECONDS)
        looks = []
        for _ in range(1 + round(WATCHED_SECONDS / LOOK_SECONDS)):
            rig.wait(LOOK_SECONDS)
            state = "alert" if rig.is_alerting() else "well" if rig.is_well() else "silent"
            looks.append("silent" if rig.is_of_stranger() else state)
    names = [f"{kind} {fault.__name__}" for kind, fault in faults]
    return names, min(looks, key=["silent", "alert", "well"].index), looks


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--beds", type=int, default=8, help="at a time")
    parser.add_argument("--unsupervised", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        save_profile(calibrate_participant(PERSON, Settings(), n_trials=16, seconds=10), folder / "a.profile")
        seeds = [f"{arguments.seed}-{number}" for number in range(arguments.trials)]
        outcomes = Counter()
        context = get_context("spawn")
        with ProcessPoolExecutor(arguments.beds, context, isolate, (folder, context.Value("i", 0))) as pool:
            for names, outcome, looks in pool.map(partial(trial, folder, not arguments.unsupervised), seeds):
                outcomes.update([outcome, "pairs"] if len(names) > 1 else [outcome])
                if outcome == "silent":
                    print(f"silent: {' and '.join(names)}: {' '.join(looks)}", flush=True)
    print(
        f"{len(seeds)} trials, {outcomes['pairs']} of them pairs: {outcomes['well']} went on well, "
        f"{outcomes['alert']} raised an alert, {outcomes['silent']} were silent"
    )
    sys.exit(bool(outcomes["silent"]))


if __name__ == "__main__":
    main()
