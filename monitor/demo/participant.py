"""A simulated participant: calibrated, then streamed through a real LSL outlet."""

import itertools
import os
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from core.arrays import Floats
from core.calibration.fitting import calibrate, calibration_hop
from core.calibration.profile import Profile, Trial
from core.dimensions import DIMENSIONS, MIDDLE
from core.models.encoders import Context
from core.models.settings import Settings
from core.progress import Progress, silent
from core.signal.windowing import Windower
from monitor.calibration.trials import cut
from monitor.sources.live.outlet import play
from monitor.sources.simulator import Participant, Simulation

PERSON = "Demo"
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


def story(time: float) -> list[float]:
    return [float(np.interp(time % _STORY[-1, 0], _STORY[:, 0], column)) for column in _STORY.T[1:]]


def trial_ratings(count: int, seed: int) -> Floats:
    """(count, 4): every corner of the four dimensions in turn, mildly or strongly, in a shuffled order."""
    rng = np.random.default_rng(seed)
    corners = sorted(itertools.product((-1, 1), repeat=len(DIMENSIONS)), key=np.prod)
    sides = rng.permutation(np.resize(corners, (count, len(DIMENSIONS))))
    return np.asarray(MIDDLE + sides * rng.integers(1, 5, sides.shape), float)


def calibrate_participant(
    participant: Participant, settings: Settings, progress: Progress = silent, n_trials: int = 24, seconds: float = 12
) -> Profile:
    ratings = trial_ratings(n_trials, participant.seed)

    def script(time: float) -> Sequence[float]:
        return list(ratings[min(int(time // seconds), n_trials - 1)])

    progress("Simulating a calibration", 0, 1)
    windower = Windower(participant.channels, settings.window, calibration_hop(settings.window))
    spans = [(index * seconds, (index + 1) * seconds) for index in range(n_trials)]
    windows = cut(Simulation(participant, script, n_trials * seconds), windower, settings.window, spans)
    progress("Simulating a calibration", 1, 1)
    trials = [
        Trial(f"trial {index + 1}", dict(zip(DIMENSIONS, row.tolist(), strict=True)))
        for index, row in enumerate(ratings)
    ]
    return calibrate(
        list(zip(trials, windows, strict=True)), settings, Context(participant.channels, progress), simulated=True
    )


@contextmanager
def streaming(simulation: Simulation, speed: float = 1) -> Iterator[str]:
    """Publishes the simulation from the moment that somebody listens, and gives the stream's name."""
    name, stopping = f"Simulator {os.getpid()}-{uuid.uuid4().hex[:4]}", threading.Event()
    thread = threading.Thread(
        target=play, args=(simulation, name, stopping, speed, True), name="simulator", daemon=True
    )
    thread.start()
    try:
        yield name
    finally:
        stopping.set()
        thread.join(0.5)
