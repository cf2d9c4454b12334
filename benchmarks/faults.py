"""Whether any fault is silent or wrongly answered: random ones, alone and in pairs, each in a live session of its own.

    python -m benchmarks.faults [--trials N | --each] [--seed N] [--beds N] [--grace SECONDS] [--unsupervised]

Each fault names the technical alerts that answer it. From 6 to 9 s after a trial's last fault, at every look, one of
them must be up at the bed and on the ward. In a pair, either fault's will do, since one fault can hide the other. If
the faults name none, estimates must be flowing, stored and on the ward, once any passing alert has ended. A trial also
fails on an alert that neither fault names, whenever it came, and on a stranger's estimates.

`--each` tries every fault once, alone. `--grace` lets the 3 s of right looks begin so much later, for a busy computer.
`--unsupervised` switches the supervisor's probes off, to show what it catches.
"""

import argparse
import os
import random
import sys
import tempfile
import time
from collections import Counter, deque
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
FAILURES = "wrong", "silent"
OUTCOMES = *FAILURES, "alert", "well"  # the worst first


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
    os.environ |= {"LSLAPICFG": str(path), "WAKEPY_FAKE_SUCCESS": "1"}
    os.environ |= dict.fromkeys(("XDG_DATA_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"), str(folder))


def look(rig, faults):
    """How the rig stands now, as one of OUTCOMES, or "passing" while an alert is up that has yet to end."""
    answers = {name for fault in faults for name in fault.answers}
    passing = {name for fault in faults for name in fault.passing}
    at_bed, on_ward = rig.alerts()
    if (rig.raised | on_ward) - answers - passing:
        return "wrong"
    if rig.is_of_stranger():
        return "silent"
    if answers:
        return "alert" if at_bed & answers and on_ward & answers else "silent"
    if at_bed or on_ward:
        return "passing"
    return "well" if rig.is_well() else "silent"


def outcome_of(looks):
    """The worst of some looks. A passing alert is wrong only if it has not passed by the last."""
    if looks[-1] == "passing":
        return "wrong"
    return min(set(looks) - {"passing"}, key=OUTCOMES.index)


def watch(rig, faults, grace):
    """The outcome of the first WATCHED_SECONDS in which no look fails, or else of the last that the grace allows."""
    looks = deque(maxlen=1 + round(WATCHED_SECONDS / LOOK_SECONDS))
    rig.wait(DEADLINE_SECONDS - LOOK_SECONDS)
    for _ in range(looks.maxlen + round(grace / LOOK_SECONDS)):
        rig.wait(LOOK_SECONDS)
        looks.append(look(rig, faults))
        outcome = outcome_of(looks)
        if len(looks) == looks.maxlen and outcome not in FAILURES:
            break
    return outcome, looks


def trial(folder, arguments, faults, seed):
    """Break one bed. Returns one of OUTCOMES, and a line that says what was done and seen."""
    rng = random.Random(seed)
    profile = load_profile(folder / "a.profile")
    with Rig(profile, feeling((8, 2, 7, 7)), feeling((2, 8, 7, 7)), folder, not arguments.unsupervised) as rig:
        give_up = time.monotonic() + START_SECONDS
        while any(rig.alerts()) or not (len(rig.usable) > 8 and rig.publisher.is_heard and rig.is_well()):
            assert time.monotonic() < give_up, "the bed did not start"
            rig.wait(LOOK_SECONDS)
        rig.raised.clear()
        for fault in faults:
            rig.wait(rng.uniform(0, 2))
            fault.inject(rig)
        outcome, looks = watch(rig, faults, arguments.grace)
        seen = ", ".join(sorted(rig.raised.union(*rig.alerts()))) or "none"
    names = " and ".join(fault.inject.__name__ for fault in faults)
    return outcome, f"{names}: {' '.join(looks)}; alerts: {seen}"


def choose_faults(arguments):
    """The faults of each trial. The two of a pair are of different kinds."""
    if arguments.each:
        return [[fault] for faults in FAULTS.values() for fault in faults]
    rng = random.Random(arguments.seed)
    kinds = [rng.sample(list(FAULTS), rng.choice([1, 2])) for _ in range(arguments.trials)]
    return [[rng.choice(FAULTS[kind]) for kind in each] for each in kinds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    how_many = parser.add_mutually_exclusive_group()
    how_many.add_argument("--trials", type=int, default=200)
    how_many.add_argument("--each", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--beds", type=int, default=8, help="at a time")
    parser.add_argument("--grace", type=float, default=0, metavar="SECONDS")
    parser.add_argument("--unsupervised", action="store_true")
    arguments = parser.parse_args()
    chosen = choose_faults(arguments)
    seeds = [f"{arguments.seed}-{number}" for number in range(len(chosen))]
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        save_profile(calibrate_participant(PERSON, Settings(), n_trials=16, seconds=10), folder / "a.profile")
        context = get_context("spawn")
        with ProcessPoolExecutor(arguments.beds, context, isolate, (folder, context.Value("i", 0))) as pool:
            for outcome, account in pool.map(partial(trial, folder, arguments), chosen, seeds):
                outcomes[outcome] += 1
                if outcome in FAILURES:
                    print(f"{outcome}: {account}", flush=True)
    n_pairs = sum(len(faults) > 1 for faults in chosen)
    print(
        f"{len(chosen)} trials, {n_pairs} of them pairs: {outcomes['well']} went on well, "
        f"{outcomes['alert']} raised the right alert, {outcomes['wrong']} a wrong one, {outcomes['silent']} were silent"
    )
    sys.exit(any(outcomes[failure] for failure in FAILURES))


if __name__ == "__main__":
    main()
