"""One bed and its ward, made of the real parts, with a way to break each. The headset and the console are mocks."""

import shutil
import sqlite3
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from unittest import mock

import numpy as np

from core.live.events import (
    ANALYSIS_STOPPED,
    NO_ESTIMATES,
    NO_SIGNAL,
    NO_WARD,
    NOT_SHOWN,
    NOT_STORED,
    POOR_SIGNAL,
    RATE_MISMATCH,
    WRONG_CHANNELS,
    Alert,
    Estimate,
)
from core.status.board import StatusBoard
from core.status.wording import SILENT
from monitor.cli.watching import run_shown
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live import elapsed
from monitor.sources.live.lsl import library
from monitor.sources.live.source import LiveSource
from monitor.storage.session_reader import StoredSession
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher

RATE = 128
PACKET = 8  # samples


class Headset(threading.Thread):
    """Sends (n_samples, n_channels) in real time, round and round."""

    def __init__(self, name, source_id, channels, signal):
        super().__init__(daemon=True)
        self.arrives = lambda _seconds: True
        self.alter = lambda packet: packet
        self.pace = 1.0
        self.stamp_offset = 0.0
        self.off = threading.Event()
        self._info = library().StreamInfo(name, "EEG", len(channels), RATE, "float32", source_id)
        self._info.set_channel_labels(list(channels))
        self._info.set_channel_units("microvolts")
        self._signal = np.ascontiguousarray(signal[:, : len(channels)], np.float32)
        self.start()

    def run(self):
        lsl = library()
        outlet = lsl.StreamOutlet(self._info)
        due = lsl.local_clock()
        index = 0
        while not self.off.wait(max(0, due - lsl.local_clock())):
            if self.arrives(due):
                outlet.push_chunk(self.alter(self._signal[index : index + PACKET]), due + self.stamp_offset)
            index = (index + PACKET) % len(self._signal)
            due += PACKET / RATE / self.pace


class Rig(ExitStack):
    """A distressed person at a published bed. `stranger` is the signal of a contented one."""

    def __init__(self, profile, signal, stranger, folder, is_supervised):
        super().__init__()
        self.name = uuid.uuid4().hex
        self.signal = signal
        self.stranger = stranger
        self.channels = profile.extractor.channels
        self.drive = folder / self.name
        self.released = threading.Event()  # ends whatever was made to hang
        self.headset = self.open_headset(self.name, signal)

        key = uuid.uuid4().bytes * 2
        self.session = Session(LiveSource(self.name, Overrides()), Plan(profile, store=self.drive / "a.session"))
        self.publisher = Publisher("Bed", key)
        self.publisher.attach(self.session)
        self.board = StatusBoard()  # the bed's state, whether or not its console shows it
        self.usable = []  # the arrival of each estimate with readings, and the estimate
        self.raised = set()  # the names of all technical alerts that the bed has raised
        self.is_console_held = False
        self.session.listeners.append(self._listen)
        if not is_supervised:
            self.patch(self.session.supervisor, "_ask")
        self.ward = WardListener(key)
        self.ward.listen_to_network()
        console = threading.Thread(target=run_shown, args=(self.session, self._print), daemon=True)
        console.start()
        for step in (self.ward.close, console.join, self.session.stop, self.released.set):
            self.callback(step)

    def open_headset(self, source_id, signal, channels=None):
        headset = Headset(self.name, source_id, channels or self.channels, signal)
        self.callback(headset.off.set)
        return headset

    def later(self, seconds, action):
        timer = threading.Timer(seconds, action)
        timer.start()
        self.callback(timer.cancel)

    def patch(self, owner, name, action=lambda: None):
        """Have a method do `action` instead, whatever arguments it is given. Raises if there is no such method."""
        self.enter_context(mock.patch.object(owner, name, side_effect=lambda *_, **__: action()))

    def wait(self, seconds):
        """Let time pass, with the ward at work."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(0.1, left))
            self.ward.update()

    def _print(self, _events):
        if self.is_console_held:
            self.released.wait()

    def _listen(self, events):
        for event in events:
            self.board.update(event)
            if isinstance(event, Estimate) and event.readings:
                self.usable.append((time.monotonic(), event))
            if isinstance(event, Alert) and event.kind == "technical":
                self.raised.add(event.rule)

    def alerts(self):
        """The names of the technical alerts that are up at the bed, and of those that are up on the ward."""
        on_ward = [alert for bed in self.ward.ward.beds.values() for alert in bed.log.active]
        return [
            {alert.rule for alert in each if alert.kind == "technical"} for each in (self.board.log.active, on_ward)
        ]

    def is_of_stranger(self):
        """Whether the latest estimates are the contented person's."""
        chances = [estimate.readings["valence"].p_window for _, estimate in self.usable[-8:]]
        return np.median(chances) > 0.5

    def is_well(self):
        """Whether estimates of the last 3 s were made, and are on the ward and on the disk."""
        now = time.monotonic()
        is_fresh = bool(self.usable) and now - self.usable[-1][0] < 3
        is_on_ward = any(not bed.is_silent for bed in self.ward.ward.beds.values())
        if not (is_fresh and is_on_ward):
            return False
        due = max((estimate.time for arrival, estimate in self.usable if arrival < now - 1.5), default=0)
        try:
            return max(estimate.time for estimate in StoredSession(self.session.writer.path).estimates()) >= due
        except ValueError:
            return False


def _fail():
    raise sqlite3.OperationalError("database or disk is full")


def dies(rig):
    rig.headset.off.set()


def stalls(rig):
    rig.headset.arrives = lambda _: False


def restarts(rig, source_id=None, signal=None, channels=None):
    def come_back():
        successor = rig.open_headset(source_id or rig.name, rig.signal if signal is None else signal, channels)
        successor.arrives = rig.headset.arrives  # a fault of the link outlasts the sender
        rig.headset = successor

    dies(rig)
    rig.later(1, come_back)


def gives_way_to_a_namesake(rig):
    restarts(rig, "another", rig.stranger)


def returns_with_other_channels(rig):
    restarts(rig, channels=("TP9", "AF7", "AF8", "TP10"))


def freezes(rig):
    rig.headset.alter = np.ones_like


def sends_nan(rig):
    rig.headset.alter = lambda packet: packet * np.nan


def halves_its_rate(rig):
    rig.headset.pace = 0.5


def runs_a_fifth_fast(rig):
    rig.headset.pace = 1.2


def loses_a_twentieth(rig):
    rng = np.random.default_rng(0)
    rig.headset.arrives = lambda _: rng.random() > 0.05


def loses_half_of_each_second(rig):
    rig.headset.arrives = lambda seconds: seconds % 1 < 0.5


def hiccups_every_two_seconds(rig):
    rig.headset.arrives = lambda seconds: seconds % 2 > 0.3


def comes_in_bursts(rig):
    rig.headset.arrives = lambda seconds: seconds % 3.6 < 1.3


def drops_the_reports(rig):
    rig.patch(rig.publisher.reporter, "_send")


def drops_the_calls(rig):
    rig.publisher._calls.stopping.set()


def goes(rig):
    shutil.move(rig.drive, rig.drive.with_suffix(".away"))


def goes_and_returns(rig):
    goes(rig)
    rig.later(2, lambda: shutil.move(rig.drive.with_suffix(".away"), rig.drive))


def fills(rig):
    rig.patch(rig.session.writer._database, "add", _fail)


def never_answers(rig):
    rig.patch(rig.session.writer._database, "add", rig.released.wait)


def raises_once(rig):
    rig.session.recall(0, lambda _: 1 / 0)


def raises_always(rig):
    rig.patch(rig.session.router.pipeline.estimator, "estimate", lambda: 1 / 0)


def hangs(rig):
    rig.session.recall(0, lambda _: rig.released.wait())


def gives_nothing(rig):
    rig.patch(rig.session.router.pipeline.estimator, "estimate", list)


def is_held(rig):
    rig.is_console_held = True


def stamps_jump_on(rig):
    rig.headset.stamp_offset += 3600


def stamps_jump_back(rig):
    rig.headset.stamp_offset -= 3600


def is_set_back(rig):
    unix_time = time.time
    rig.patch(time, "time", lambda: unix_time() - 3600)


def counts_a_sleep(rig):
    now = elapsed.now
    rig.patch(elapsed, "now", lambda: now() + 600)


@dataclass(frozen=True)
class Fault:
    """A way to break the rig, with the technical alerts that rightly answer it. Any other alert is wrong."""

    inject: Callable[[Rig], None]
    answers: tuple[str, ...] = ()  # the bed and the ward must each show one; with none, the bed must go on well
    passing: tuple[str, ...] = ()  # these may come too, but answer nothing, and must end if the bed is to be well


FAULTS = {
    "sender": (
        Fault(dies, (NO_SIGNAL,)),
        Fault(stalls, (NO_SIGNAL,)),
        Fault(restarts, passing=(NO_SIGNAL, NO_ESTIMATES)),
        Fault(gives_way_to_a_namesake, (NO_SIGNAL,)),
        Fault(returns_with_other_channels, (WRONG_CHANNELS,), passing=(NO_SIGNAL, NO_ESTIMATES)),
        Fault(freezes, (POOR_SIGNAL,), passing=(NO_ESTIMATES,)),
        Fault(sends_nan, (NO_SIGNAL,), passing=(NO_ESTIMATES,)),
        Fault(halves_its_rate, (NO_ESTIMATES, POOR_SIGNAL)),  # its stamps are those of every other packet lost
        Fault(runs_a_fifth_fast, (RATE_MISMATCH,)),
    ),
    "link": (
        Fault(loses_a_twentieth),
        Fault(loses_half_of_each_second, (NO_ESTIMATES,)),
        Fault(hiccups_every_two_seconds, (NO_ESTIMATES,)),
        Fault(comes_in_bursts, (NO_SIGNAL, NO_ESTIMATES)),
        Fault(drops_the_reports, (NO_WARD, SILENT)),
        Fault(drops_the_calls, (NO_WARD, SILENT)),
    ),
    "disk": (
        Fault(goes, (NOT_STORED,)),
        Fault(goes_and_returns, passing=(NOT_STORED,)),
        Fault(fills, (NOT_STORED,)),
        Fault(never_answers, (NOT_STORED,)),
    ),
    "analysis": (
        Fault(raises_once, passing=(ANALYSIS_STOPPED,)),
        Fault(raises_always, (ANALYSIS_STOPPED,)),
        Fault(hangs, (ANALYSIS_STOPPED,), passing=(NO_ESTIMATES,)),
        Fault(gives_nothing, (NO_ESTIMATES,)),
    ),
    "console": (Fault(is_held, (NOT_SHOWN,)),),
    "clock": (
        Fault(stamps_jump_on),
        Fault(stamps_jump_back),
        Fault(is_set_back),
        Fault(counts_a_sleep, passing=(NO_SIGNAL, NO_ESTIMATES)),
    ),
}
