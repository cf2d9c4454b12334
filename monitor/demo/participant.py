"""A simulated participant: calibrated, streamed through a real LSL outlet, and written as example files."""

import itertools
import os
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.calibration.fitting import calibrate, calibration_hop
from core.calibration.profile import Profile, Trial
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import InputError
from core.live.items import Samples
from core.models.settings import Settings
from core.progress import Progress, silent
from core.signal.windowing import Windower
from monitor.calibration.trials import cut
from monitor.session.cores import all_cores
from monitor.sources.live.outlet import play
from monitor.sources.simulator import Participant, Simulation
from monitor.storage.files import check_target, replacing
from monitor.storage.signal_file import write_signal
from monitor.storage.signals import Annotation
from monitor.storage.text import write_csv
from monitor.storage.weights_file import encoder_context

PERSON = "Demo"  # the name under which the participant is shown and stored
PARTICIPANT = Participant(has_heart=True)
_STOP_SECONDS = 0.5  # to wait for the outlet's thread to end
# Seconds, then arousal, valence, dominance and liking: at ease, interested, distressed, recovering, low, at ease.
_STORY = np.array(
    [
        (0, 3.5, 7, 6, 7),
        (12, 6, 7.5, 7, 8),
        (20, 7, 6, 4, 4),
        (26, 8, 2, 6.5, 3),
        (65, 8, 2, 6, 3.5),
        (80, 4, 6.5, 7, 7),
        (110, 3, 7.5, 4, 6),
        (125, 2, 2, 6.5, 6),
        (170, 2, 2.5, 6, 4),
        (185, 3.5, 7, 6, 7),
        (210, 3.5, 7, 6, 7),
    ]
)

# The recording is rest, then the rated trials, then the demo's story, which no trial covers.
_REST_SECONDS = 40
_TRIAL_SECONDS = 12
_N_TRIALS = 24
_STORY_SECONDS = 100
_STORY_ONSET = _REST_SECONDS + _N_TRIALS * _TRIAL_SECONDS

_TEMPLATES = "protocol.toml", "rules.toml"


def story(time: float) -> list[float]:
    """The participant's true arousal, valence, dominance and liking, from 1 to 9, `time` seconds into the demo.

    They move in straight lines between the rows of the story, which begins again when it ends.
    """
    times, *dimensions = _STORY.T
    time_in_story = time % times[-1]
    return [float(np.interp(time_in_story, times, ratings)) for ratings in dimensions]


def trial_ratings(count: int, seed: int) -> Floats:
    """Ratings for the trials of a simulated calibration, (count, 4).

    They take every corner of the four dimensions in turn, mildly or strongly, in a shuffled order.
    """
    rng = np.random.default_rng(seed)
    # Sorted by their product, each eight corners are balanced on every dimension, with no two dimensions correlated.
    corners = sorted(itertools.product((-1, 1), repeat=len(DIMENSIONS)), key=np.prod)
    sides = rng.permutation(np.resize(corners, (count, len(DIMENSIONS))))
    strengths = rng.integers(1, 5, sides.shape)  # 1 to 4 points from the middle
    return np.asarray(MIDDLE + sides * strengths, float)


@all_cores()
def calibrate_participant(
    participant: Participant, settings: Settings, progress: Progress = silent, n_trials: int = 24, seconds: float = 12
) -> Profile:
    """Make a simulated participant's profile, from `n_trials` trials of `seconds` each, without a pause between."""
    ratings = trial_ratings(n_trials, participant.seed)

    def script(time: float) -> Sequence[float]:
        trial = min(int(time // seconds), n_trials - 1)
        return list(ratings[trial])

    progress("Simulating a calibration", 0, 1)
    windower = Windower(participant.channels, settings.window, calibration_hop(settings.window))
    spans = [(index * seconds, (index + 1) * seconds) for index in range(n_trials)]
    simulation = Simulation(participant, script, n_trials * seconds)
    windows = cut(simulation, windower, settings.window, spans)
    progress("Simulating a calibration", 1, 1)
    trials = [
        Trial(f"trial {index + 1}", dict(zip(DIMENSIONS, row.tolist(), strict=True)))
        for index, row in enumerate(ratings)
    ]
    stretches = list(zip(trials, windows, strict=True))
    return calibrate(stretches, settings, encoder_context(participant.channels, progress), simulated=True)


@contextmanager
def streaming(simulation: Simulation, speed: float = 1) -> Iterator[str]:
    """Publish the simulation as an LSL stream, and give the stream's name. The signal begins when somebody listens."""
    name = f"Simulator {os.getpid()}-{uuid.uuid4().hex[:4]}"
    stopping = threading.Event()
    publish = partial(play, simulation, name, stopping, speed, await_listener=True)
    thread = threading.Thread(target=publish, name="simulator", daemon=True)
    thread.start()
    try:
        yield name
    finally:
        stopping.set()
        thread.join(_STOP_SECONDS)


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
