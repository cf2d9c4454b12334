"""The memory that replaying ten hours takes, over that for one hour."""

import contextlib
import os
import tempfile
from pathlib import Path

import edfio
import numpy as np

from benchmarks.timing import alone, peak_megabytes
from core.montage import CAPS
from core.settings import Settings
from monitor import save_profile
from monitor.demo import calibrate_participant, story
from monitor.sources.items import Samples
from monitor.sources.simulator import Participant, Simulation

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


def replay(path, profile):
    from monitor.cli import app

    with Path(os.devnull).open("w") as nowhere, contextlib.redirect_stdout(nowhere):
        app(["replay", str(path), "--profile", str(profile), "--speed", "max", "--json"], standalone_mode=False)
    return peak_megabytes()


def _long(name, write):
    minute = np.concatenate(
        [item.values for item in Simulation(PERSON, story, 60).items() if isinstance(item, Samples)]
    )
    with tempfile.TemporaryDirectory() as folder:
        path, profile, peaks = Path(folder) / name, Path(folder) / "profile", []
        save_profile(calibrate_participant(PERSON, Settings()), profile)
        for hours in (1, 10):
            write(path, minute, hours)
            peaks.append(alone(replay, path, profile))
    return {"ratio": peaks[1] / peaks[0], "one_hour_mb": peaks[0], "ten_hours_mb": peaks[1]}


def long_edf():
    return _long("long.edf", write_edf)


def long_csv():
    return _long("long.csv", write_csv)
