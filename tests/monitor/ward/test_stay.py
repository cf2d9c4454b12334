"""A shift of three beds over LSL, in which the ward and one bed are killed; and beds and wards of the last release."""

import csv
import html
import json
import os
import re
import subprocess
import sys
import tarfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from PySide6.QtWidgets import QLineEdit, QPushButton

from core.live.events import Remark
from core.live.items import Acknowledge
from gui.pages.ward import WardView
from gui.theme import application
from monitor.desktop.sessions import SessionFeed, make_dashboard
from monitor.people.past_sessions import _handover_of
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.source import LiveSource
from monitor.storage.home import load_key
from monitor.storage.session_reader import StoredSession
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher
from monitor.ward.records import log_folder
from tests.gui.driving import choose_file, dialog_of, look, press, sign
from tests.support import (
    COMMAND,
    DISTRESS,
    NEUTRAL,
    RATE,
    Sender,
    eeg,
    pdf_pages,
    run,
    unique_name,
    wait_for,
    write_fif,
)

pytestmark = pytest.mark.slow
RELEASE = "786be53"
SPEED = 4


class Amplifier:
    """Sends someone's EEG without a break, in the `state` that they are in."""

    def __init__(self, stack, state=NEUTRAL):
        self.state, self._sender, self._stopping = state, Sender(), threading.Event()
        self.name = self._sender.name
        threading.Thread(target=self._send, daemon=True).start()
        stack.callback(self._stopping.set)

    def _send(self):
        signals, second = {state: eeg(60, state) for state in (NEUTRAL, DISTRESS)}, 0
        self._sender.outlet.wait_for_consumers(60)
        while not self._stopping.wait(1 / SPEED) and self._sender.outlet.have_consumers():
            self._sender.send(signals[self.state][:, second % 60 * RATE :][:, :RATE])
            second += 1


def launch(stack, *arguments, command=COMMAND, **options):
    """A program, and the JSON lines that it has printed so far."""
    arguments = [*command, *map(str, arguments), "--json"]
    process = stack.enter_context(subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, **options))
    stack.callback(process.kill)
    lines = []

    def read():
        for line in process.stdout:
            lines.extend([json.loads(line)] if line.endswith("\n") else [])

    threading.Thread(target=read, daemon=True).start()
    return process, lines


def key_flags(has_key):
    run("ward", "--new-key", "ward.key")
    return (load_key(Path("ward.key")), ["--ward-key", Path("ward.key").absolute()]) if has_key else (None, [])


@pytest.mark.parametrize("has_key", [True, False])
def test_each_alert_is_once_and_alike_at_the_bed_on_the_ward_and_in_the_report(qtbot, profile, profile_file, has_key):
    application()
    key, flags = key_flags(has_key)
    prefix = unique_name()[5:9]
    labels = [f"Bed {number} {prefix}" for number in (1, 2, 3)]

    def until(condition):
        qtbot.waitUntil(lambda: bool(condition()), timeout=90_000)

    def bedside(index):
        plan = Plan(profile, f"P{index}", hop=1, store=Path(f"{index}.session").absolute())
        session = Session(LiveSource(amplifiers[index].name, Overrides()), plan, traces=True)
        (publisher := Publisher(labels[index], key)).attach(session)
        stack.callback((feed := SessionFeed(session, publisher)).close)
        qtbot.addWidget(dashboard := make_dashboard(feed, ClinicianActions(session)))
        dashboard.resize(1366, 768)
        dashboard.show()
        return dashboard, session

    def distress(log):
        return [episode for episode in log.episodes if episode.alert.rule == "distress"]

    with ExitStack() as stack:
        amplifiers = [Amplifier(stack, state) for state in (DISTRESS, DISTRESS, NEUTRAL)]
        first_ward, heard = launch(stack, "ward", *flags)
        killed, _ = launch(
            stack, "live", "--stream", amplifiers[1].name, "--profile", profile_file, "--hop", 1,
            "--session", "1.session", "--publish", labels[1], *flags,
        )  # fmt: skip
        (one, _), (three, third_session) = bedside(0), bedside(2)

        # The first ward hears of two alerts. One is seen to, and the other's bed is killed. Then the ward is.
        until(lambda: {line["bed"] for line in heard if line.get("rule") == "distress"} >= set(labels[:2]))
        qtbot.keyClicks(one.response.note, "sat with her")
        press(qtbot, one, "Right")
        sign(qtbot, one)
        amplifiers[0].state = NEUTRAL
        until(lambda: StoredSession(Path("1.session")).alerts())
        killed.kill()
        until(lambda: any(line.get("rule") == "bed-silent" and line["bed"] == labels[1] for line in heard))
        until(lambda: any("bed-silent" in day.read_text() for day in log_folder().glob("*.csv")))
        first_ward.kill()

        # While there is no ward, an alert comes and goes, a medication is marked, and someone goes for a shower.
        amplifiers[2].state = DISTRESS
        until(lambda: distress(three.board.log))
        third_session.request(Acknowledge("distress", "asleep", operator="Bo"))
        amplifiers[2].state = NEUTRAL
        press(qtbot, three, "Mark event")
        qtbot.keyClicks(dialog_of(three).findChild(QLineEdit), "lorazepam 1 mg")
        look(qtbot, dialog_of(three), "mark")
        press(qtbot, dialog_of(three), "Mark")
        until(lambda: distress(three.board.log)[0].end and distress(one.board.log)[0].end)
        press(qtbot, one, "Standby")
        look(qtbot, dialog_of(one), "standby-dialog")
        press(qtbot, dialog_of(one), "Begin standby")
        press(qtbot, three, "Pause sound")

        stack.callback((listener := WardListener(key, log_folder())).close)
        listener.listen_to_network()
        qtbot.addWidget(view := WardView(listener))
        view.resize(1366, 768)
        view.show()
        view.frame()
        tiles = [tile for tile in view.tiles if tile.bed.label in labels]
        assert [tile.bed.label for tile in tiles] == labels
        assert tiles[1].headline == "!! Distress, Connection lost"
        beds = [tile.bed for tile in tiles]
        until(lambda: beds[0].status.standby == "shower" and beds[2].status.sound == "paused" and beds[2].shift.marks)
        until(lambda: distress(beds[2].log))
        look(qtbot, view, f"stay-ward-{has_key}")
        look(qtbot, one, "standby")
        if has_key:
            qtbot.keyClick(tiles[2], " ")
            detail = dialog_of(view)
            detail.events.choose_alert_at(distress(beds[2].log)[0].alert.time)
            press(qtbot, detail, "Wrong", QPushButton)
            until(lambda: distress(beds[2].log)[0].verdict == "wrong")
            look(qtbot, detail, "stay-bed")
            detail.reject()

        def account(handover):
            """What must agree. The ward's own alerts are not the bed's, and it is not told the name of its computer."""
            entries = [each for each in handover.entries if each.alert != "Connection lost"]
            if not has_key:
                return [(each.raised, each.lasted and each.alert) for each in entries]
            host = f"the ward on {os.uname().nodename}"
            return [(each.raised, each.alert, each.response.replace(host, "a ward")) for each in entries]

        def on_the_ward(index):
            return account(beds[index].handover(time.monotonic()))

        for index, dashboard in ((0, one), (2, three)):
            until(lambda index=index, dashboard=dashboard: on_the_ward(index) == account(dashboard._handovers()[0]))
        press(qtbot, view, "Handover")
        handover = dialog_of(view)
        look(qtbot, handover, f"stay-handover-{has_key}")
        press(qtbot, handover, "Save")
        choose_file(handover, "handover.pdf")

    printed = " ".join(pdf_pages("handover.pdf"))
    assert [words in printed for words in ("lorazepam", "sat with her", "Standby: shower")] == [
        has_key,
        has_key,
        True,
    ]
    rows = [row for day in log_folder().glob("*.csv") for row in csv.DictReader(day.open())]
    for index, label in enumerate(labels):
        stored = _handover_of(StoredSession(Path(f"{index}.session")))
        (entry,) = (each for each in stored.entries if each.alert == "Distress")
        assert [each for each in on_the_ward(index) if each[1] == "Distress"] == [
            each for each in account(stored) if each[1] == "Distress"
        ]
        assert sum(row["bed"] == label and row["event"] == "Distress raised." for row in rows) == 1
        run("export", f"{index}.session", f"{index}.html")
        report = html.unescape(Path(f"{index}.html").read_text())
        assert re.findall(r"([\d:]+)</td><td>\d+\. Distress", report) == [entry.raised]
        assert ("INTERRUPTED" in report) == (index == 1)
        assert index == 1 or all(deed in report for deed in entry.response.split("; "))
    assert [each.verdict for each in distress(StoredSession(Path("2.session")).alert_log())] == [
        "wrong" if has_key else None
    ]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """How to run the last release's command."""
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(
        ["git", "archive", "-o", folder / "tar", RELEASE, "core", "gui", "monitor"],
        cwd=Path(__file__).parents[3],
        check=False,
    )
    if archive.returncode:
        pytest.skip("this copy has no history")
    with tarfile.open(folder / "tar") as files:
        files.extractall(folder, filter="data")
    return {"command": [sys.executable, "-m", "monitor"], "cwd": folder}


@pytest.mark.parametrize("has_key", [True, False])
def test_beds_and_wards_of_the_last_release_work_with_these(release, profile_file, has_key):
    key, flags = key_flags(has_key)
    old_label, new_label = unique_name(), unique_name()
    recording = write_fif(Path("a_raw.fif").absolute(), eeg(300, DISTRESS))
    Path("rules.toml").write_text('[blinking]\nwhen = { alpha = ">0.001" }\npersist = 2\n')
    replay = "replay", recording, "--rules", Path("rules.toml").absolute(), "--speed", 3, *flags
    with ExitStack() as stack:
        _, old_bed = launch(stack, *replay, "--publish", old_label, **release)
        _, old_ward = launch(stack, "ward", "--no-record", *flags, **release)
        launch(stack, *replay, "--profile", profile_file, "--publish", new_label)
        stack.callback((listener := WardListener(key)).close)
        listener.listen_to_network()

        def waiting():
            listener.update()
            return [
                (sender, bed) for sender, bed in listener.ward.beds.items() if bed.label == old_label and bed.waiting
            ]

        ((sender, bed),) = wait_for(waiting, 60)
        assert not listener.can_remark(sender, "blinking")
        listener.remark(sender, Remark(0, "blinking", 0, verdict="right"))
        if has_key:
            listener.acknowledge(sender, bed.waiting[0], "seen", "Ana")
            wait_for(lambda: not waiting())
            wait_for(lambda: any(line.get("operator") == "Ana" for line in old_bed))
        wait_for(lambda: any((line.get("bed"), line.get("rule")) == (new_label, "distress") for line in old_ward), 60)
        assert [line for line in old_ward if line["type"] == "bed" and line["bed"] == new_label][-1]["readings"]
