"""The files on which every command of the manual runs: a simulated recording, its trials, a protocol and rules."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import InputError
from core.live.items import Samples
from monitor.demo.participant import PARTICIPANT, story, trial_ratings
from monitor.sources.simulator import Participant, Simulation
from monitor.storage.csv_file import write_csv
from monitor.storage.files import check_target, replacing
from monitor.storage.signal_file import Annotation, write_signal

# The recording is rest, then the rated trials, then the demo's story, which no trial covers.
_REST_SECONDS = 40
_TRIAL_SECONDS = 12
_N_TRIALS = 24
_STORY_SECONDS = 100
_STORY_ONSET = _REST_SECONDS + _N_TRIALS * _TRIAL_SECONDS

_TEMPLATES = "protocol.toml", "rules.toml"


def write_examples(folder: Path, overwrite: bool) -> list[Path]:
    """Write the example files into a folder, and return their paths. If one is in the way, none is written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give the name of a folder.")
    recording = folder / "recording.edf"
    table = folder / "trials.csv"
    templates = [folder / name for name in _TEMPLATES]
    paths = [recording, table, *templates]
    for path in paths:
        check_target(path, overwrite)

    participant = PARTICIPANT
    ratings = trial_ratings(_N_TRIALS, participant.seed)
    _write_recording(recording, participant, ratings)
    _write_table(table, recording.name, ratings)
    for path in templates:
        with replacing(path) as target:
            target.write_bytes(files("monitor.demo").joinpath(path.name).read_bytes())
    return paths


def _trial_onset(index: int) -> int:
    return _REST_SECONDS + index * _TRIAL_SECONDS


def _write_recording(path: Path, participant: Participant, ratings: Floats) -> None:
    """Simulate the participant feeling what each trial is rated, with a marker where each part begins."""

    def feeling(time: float) -> Sequence[float]:
        if time < _REST_SECONDS:
            return [MIDDLE] * len(DIMENSIONS)
        if time < _STORY_ONSET:
            return list(ratings[int((time - _REST_SECONDS) // _TRIAL_SECONDS)])
        return story(time - _STORY_ONSET)

    simulation = Simulation(participant, feeling, _STORY_ONSET + _STORY_SECONDS)
    signal = np.concatenate([item.values for item in simulation.items() if isinstance(item, Samples)]).T
    markers = [
        Annotation(0, 0, "rest"),
        *(Annotation(_trial_onset(index), 0, "trial") for index in range(_N_TRIALS)),
        Annotation(_STORY_ONSET, 0, "monitoring"),
    ]
    write_signal(path, signal, participant.layout.labels, participant.rate, markers, simulated=True)


def _write_table(path: Path, recording: str, ratings: Floats) -> None:
    rows: list[list[object]] = [[recording, "baseline", 0, _REST_SECONDS, *[""] * len(DIMENSIONS)]]
    for index, rated in enumerate(ratings.astype(int).tolist()):
        rows.append([recording, "trial", _trial_onset(index), _TRIAL_SECONDS, *rated])
    write_csv(path, ["file", "kind", "onset", "duration", *DIMENSIONS], rows)
