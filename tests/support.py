"""Signals, files and commands for tests."""

import contextlib
import io
import json
import os
import stat
import subprocess
import sys
import threading
import time
import uuid
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pylsl
import pytest
from pypdf import PdfReader

from core.live.events import Alert, Estimate, Setup
from core.live.items import Layout, Samples
from core.live.pipeline import Analysis
from core.live.router import Router
from core.live.rules import BUILT_IN
from core.signal.montage import CAPS
from monitor.cli import main
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.source import LiveSource
from monitor.sources.simulator import Participant, Simulation

CHANNELS = CAPS["biosemi16"]
RATE = 256
PERSON = Participant(3, CHANNELS, RATE, effect=1.5, bursts_per_minute=0)
NEUTRAL, DISTRESS, CONTENT = (5, 5, 5, 5), (8, 2, 7, 7), (2, 8, 7, 7)
STUDY = [(8, 2), (2, 8), (2, 2), (8, 8), (2, 8), (8, 2), (8, 8), (2, 2), (8, 2), (2, 2), (2, 8), (8, 8)]
QUICK_RULES = (replace(BUILT_IN[0], persist=10),)  # for a distress alert from a short signal
COMMAND = [sys.executable, "-m", "monitor"]


def eeg(seconds, state=NEUTRAL, person=PERSON, take=7):
    """(n_channels, n_samples) microvolts. `state` is four ratings, or a function of time that gives them."""
    simulation = Simulation(person, state if callable(state) else lambda _: state, seconds, take)
    return np.concatenate([item.values for item in simulation.items() if isinstance(item, Samples)]).T.astype(float)


def ecg(seconds, per_minute, rate=RATE):
    """(n_samples,) microvolts of even beats, each a sharp wave and a slow one."""
    since_beat = np.arange(seconds * rate) / rate % (60 / per_minute)
    waves = [
        height * np.exp(-(((since_beat - at) / width) ** 2))
        for at, width, height in [(0.08, 0.016, 900), (0.25, 0.05, 200)]
    ]
    return sum(waves) + np.random.default_rng(0).normal(0, 8, len(since_beat))


def raw_of(signal, channels=CHANNELS, rate=RATE, types="eeg"):
    return mne.io.RawArray(signal * 1e-6, mne.create_info(list(channels), rate, types), verbose="error")


def write_fif(path, signal, channels=CHANNELS, rate=RATE):
    raw_of(signal, channels, rate).save(path, verbose="error")
    return path


def write_study(folder, person=PERSON):
    signal = eeg(8 * len(STUDY), lambda time: (*STUDY[int(time // 8)], 5, 5), person)
    raw = raw_of(signal, person.channels, person.rate)
    raw.set_annotations(mne.Annotations(np.arange(len(STUDY)) * 8, 0, "clip"))
    raw.save(folder / "study_raw.fif", verbose="error")
    rows = [f"study_raw.fif,{8 * index},8,{arousal},{valence}" for index, (arousal, valence) in enumerate(STUDY)]
    (folder / "trials.csv").write_text("\n".join(["file,onset,duration,arousal,valence", *rows, ""]))
    return folder / "trials.csv"


def layout_of(channels=CHANNELS, rate=RATE, has_heart=False):
    """Columns that are these channels in microvolts, and then any heart lead."""
    count = len(channels)
    labels = (*channels, "ECG") if has_heart else tuple(channels)
    return Layout(
        "test", rate, labels, tuple(range(count)), tuple(channels), (1.0,) * count, heart=count if has_heart else None
    )


class Bedside(Router):
    """A router that has been told of its signal, and can be pushed (n_channels, n_samples) arrays."""

    def __init__(self, profile, channels=CHANNELS, rate=RATE, *, traces=False, has_heart=False, **analysis):
        super().__init__(Analysis(profile, **analysis), traces)
        self.setup = None
        self.take(layout_of(channels, rate, has_heart))

    def take(self, item):
        events = super().take(item)
        self.setup = next((event for event in reversed(events) if isinstance(event, Setup)), self.setup)
        return events

    def push(self, signal, lead=None):
        return self.take(Samples(signal.T if lead is None else np.vstack([signal, lead]).T))


def estimates(events):
    return [event for event in events if isinstance(event, Estimate)]


def alerts(events, rule=None):
    return [(e.rule, e.state) for e in events if isinstance(e, Alert) and rule in (None, e.rule)]


def chances(events, name="arousal"):
    return {e.time: e.readings[name].p_window for e in estimates(events) if e.readings}


@dataclass
class Result:
    status: int
    out: str
    err: str

    def lines(self, kind):
        assert self.status == 0, self.err
        return [record for record in map(json.loads, self.out.splitlines()) if record["type"] == kind]

    def refused(self, *causes):
        return self.status == 2 and "Traceback" not in self.err and all(cause in self.err for cause in causes)


def run(*arguments):
    """The command line, in this process."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["emotion-monitor", *map(str, arguments)]),
        mock.patch("signal.signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return Result(status, out.getvalue(), err.getvalue())


def start(*arguments, **options):
    """The command line, in a process of its own."""
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def unique_name():
    return f"test-{uuid.uuid4().hex[:8]}"


class Sender:
    """A real LSL outlet. Its stamps follow the signal, so it can send faster than real time."""

    def __init__(self, labels=CHANNELS, rate=RATE, name=None, kind="EEG", form="float32", source_id=None, **fields):
        self.name, self.rate, self.clock = name or unique_name(), rate, 1000.0
        info = pylsl.StreamInfo(self.name, kind, len(labels), rate, form, source_id or self.name)
        if any(labels) or fields:
            channels = info.desc().append_child("channels")
            for index, label in enumerate(labels):
                node = channels.append_child("channel").append_child_value("label", label)
                for key, value in fields.items():
                    node.append_child_value(key, str(value if isinstance(value, str) else value[index]))
        self._dtype, self.outlet = {"double64": "float64"}.get(form, form), pylsl.StreamOutlet(info)

    def send(self, signal, stamps=None, rate=None):
        assert self.outlet.wait_for_consumers(20)
        if stamps is None:
            stamps = self.clock + np.arange(1, signal.shape[1] + 1) / (rate or self.rate)
        self.clock, values = stamps[-1], np.ascontiguousarray(signal.T, self._dtype)
        for first in range(0, len(values), 64):
            self.outlet.push_chunk(values[first : first + 64], list(stamps[first : first + 64]))
            time.sleep(0.004)

    def close(self):
        self.outlet = None


class Watcher:
    """A live session on a thread, with its events."""

    def __init__(self, name, overrides=None, markers=None, **plan):
        self.events, self.failure = [], None
        self.session = Session(LiveSource(name, overrides or Overrides(), markers), Plan(**plan))
        self.session.listeners.append(self.events.extend)
        self._thread = threading.Thread(target=self._run, daemon=True)

    def _run(self):
        try:
            self.session.run()
        except ValueError as error:
            self.failure = error

    def until(self, time):
        wait_for(lambda: self.failure or any(estimate.time >= time for estimate in estimates(self.events)))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.session.stop()
        self._thread.join()


needs_torch = pytest.mark.skipif(find_spec("torch") is None, reason="needs torch")


def is_private(path):
    """Whether only its owner may read a file. On Windows the folder decides that, so it need only exist."""
    return stat.S_IMODE(Path(path).stat().st_mode) == (0o666 if os.name == "nt" else 0o600)


def pdf_pages(path):
    """The words of each page."""
    return [" ".join(page.extract_text().split()) for page in PdfReader(path).pages]
