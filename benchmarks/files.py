"""Long recordings and large data sets."""

import contextlib
import os
import pickle
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

from benchmarks.setting import simulated
from benchmarks.timing import alone, peak_megabytes
from core.models.settings import Settings
from core.signal.montage import CAPS
from monitor import save_profile
from monitor.demo.participant import calibrate_participant
from monitor.sources.simulator import Participant

PERSON = Participant(channels=CAPS["biosemi16"], rate=128)


def write_edf(path, minute, hours):
    pairs = zip(PERSON.channels, minute.T, strict=True)
    edfio.Edf(
        [
            edfio.EdfSignal(
                np.tile(channel, 60 * hours).astype(float), PERSON.rate, label=name, physical_dimension="uV"
            )
            for name, channel in pairs
        ]
    ).write(path)


def write_csv(path, minute, hours):
    rows = [",".join(f"{value:.2f}" for value in row) for row in minute]
    with path.open("w") as file:
        print("time", *PERSON.channels, sep=",", file=file)
        for start in range(0, 3600 * hours, 60):
            file.writelines(f"{start + index / PERSON.rate:.4f},{row}\n" for index, row in enumerate(rows))


def command(*arguments):
    """Its peak memory."""
    from monitor.cli import app

    with Path(os.devnull).open("w") as nowhere, contextlib.redirect_stdout(nowhere):
        app([*map(str, arguments), "--json"], standalone_mode=False)
    return peak_megabytes()


def _long(name, write):
    """The memory that replaying ten hours takes, over that for one hour."""
    minute = simulated(PERSON, 60)
    with tempfile.TemporaryDirectory() as folder:
        path, profile, peaks = Path(folder) / name, Path(folder) / "profile", []
        save_profile(calibrate_participant(PERSON, Settings()), profile)
        for hours in (1, 10):
            write(path, minute, hours)
            peaks.append(alone(command, "replay", path, "--profile", profile, "--speed", "max"))
    return {"ratio": peaks[1] / peaks[0], "one_hour_mb": peaks[0], "ten_hours_mb": peaks[1]}


def long_edf():
    return _long("long.edf", write_edf)


def long_csv():
    return _long("long.csv", write_csv)


def deap():
    """liang2019 on 32 people x 40 trials x 63 s. The ratio is the 15 minutes allowed over the time taken."""
    signal, rng = simulated(Participant(channels=CAPS["deap"], rate=128), 40 * 63), np.random.default_rng(0)
    trials = np.pad(signal.reshape(40, -1, 32).swapaxes(1, 2), ((0, 0), (0, 8), (0, 0))).astype(float)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for number in range(1, 33):
            Path(f"s{number:02}.dat").write_bytes(
                pickle.dumps({"data": rng.permutation(trials), "labels": rng.uniform(1, 9, (40, 4))}, protocol=3)
            )
        start = time.perf_counter()
        peak = alone(command, "evaluate", folder, "--paper", "liang2019")
    seconds = time.perf_counter() - start
    return {"ratio": 900 / seconds, "seconds": seconds, "peak_mb": peak}
