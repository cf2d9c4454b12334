"""Calibrating and monitoring on the real EEG in the folder that EMOTION_MONITOR_DATA names."""

import os
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from joblib import Parallel, delayed

from core.calibration.fitting import calibrate
from core.calibration.profile import Profile
from core.live.events import Alert, Estimate
from core.models.decoders.hypergraph import JointDecoder
from core.models.settings import Settings
from monitor.calibration.trials import load_trials
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.storage.trials_table import read_table
from monitor.storage.weights_file import encoder_context

BASELINE_SECONDS = 60  # of EEGMAT


def folder(name):
    if "EMOTION_MONITOR_DATA" not in os.environ:
        raise SystemExit("Set EMOTION_MONITOR_DATA to the folder of real EEG.")
    return Path(os.environ["EMOTION_MONITOR_DATA"]) / name


def each(function, jobs):
    """Call a function with each job's arguments, on every core."""
    return Parallel(-1)(delayed(_in_variant)(function, job) for job in jobs)


def _in_variant(function, job):
    with method_variant():
        return function(*job)


def runs_left_out():
    """SAM-40, within person: the rows to train on and those to test, for each run in turn."""
    rows = read_table(folder("sam40") / "trials.csv")
    for file in dict.fromkeys(row.file for row in rows):
        test = [row for row in rows if row.file == file]
        others = [row for row in rows if row.trial.subject == test[0].trial.subject and row.file != file]
        yield [replace(row, trial=replace(row.trial, group="")) for row in others], test


def people_left_out():
    """EEGMAT, across people: the rows to train on and those to test, for each third of the people in turn."""
    rows = read_table(folder("eegmat") / "trials.csv")
    files = list(dict.fromkeys(row.file for row in rows))
    for tested in (files[start::3] for start in range(3)):
        yield [row for row in rows if row.file not in tested], [row for row in rows if row.file in tested]


@contextmanager
def method_variant():
    """Leave out the part of the method that EMOTION_MONITOR_WITHOUT names: `learning` or `hypergraph`."""
    without = os.environ.get("EMOTION_MONITOR_WITHOUT", "")
    with ExitStack() as patches:
        if without == "learning":
            patches.enter_context(mock.patch.object(Profile, "learns_live", False))
        elif without == "hypergraph":
            patches.enter_context(mock.patch.object(JointDecoder, "read", _projection_alone))
        elif without:
            raise SystemExit("EMOTION_MONITOR_WITHOUT must be `learning` or `hypergraph`.")
        yield


def _projection_alone(decoder, coordinates, read=JointDecoder.read):
    """A window's score is its place along the learned direction, and the hyperedges have no say."""
    return [replace(decoded, scores=decoded.linear) for decoded in read(decoder, coordinates)]


def fitted(rows, settings=None):
    """The profile that `calibrate` makes of these rows."""
    settings = settings or Settings()
    trial_set = load_trials(rows, settings.window, Overrides())
    return calibrate(trial_set.stretches, settings, encoder_context(trial_set.channels))


def monitored(source, plan):
    """The events of a session on a source, or on a file."""
    if isinstance(source, Path):
        source = Replay(open_recording(source), np.inf)
    events = []
    session = Session(source, plan)
    session.listeners.append(events.extend)
    session.run()
    return [replace(event, placements={}) if isinstance(event, Estimate) else event for event in events]


def raised(events, kind):
    """The alerts of one kind, as each was first raised."""
    return [e for e in events if isinstance(e, Alert) and e.state == "raised" and e.kind == kind and not e.reminder]
