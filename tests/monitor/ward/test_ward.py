import contextlib
import json
import os
import subprocess
import threading
import time
import uuid
from pathlib import Path

import pylsl
import pytest

from core.live.events import Alert, Estimate, Reading
from core.status.ward import BedStatus, Ward
from gui.pages.ward import WardView
from gui.theme import application
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher
from monitor.ward.reports import read_status
from tests.gui.driving import look
from tests.support import COMMAND, DISTRESS, eeg, run, unique_name, wait_for, write_fif

DISTRESSED = Alert(20, "distress", "emotional", "medium", "raised", "Mrs X is tense.", "private note")
READINGS = {"arousal": Reading(7, 0.8, 0.9, True, 6, 8)}


def status(*alerts, ended=False):
    return BedStatus(30, READINGS, alerts, "No alerts", ended=ended)


def changes(found):
    return [(label, alert.rule, alert.state) for label, alert in found]


def test_order_silence_and_return():
    ward = Ward()
    for label, alerts in (
        ("calm", ()),
        ("mild", (Alert(1, "dislike", "emotional", "low", "raised"),)),
        ("urgent", (DISTRESSED,)),
    ):
        ward.hear(label, label, status(*alerts), 0)
    assert [key for key, _ in ward.by_urgency()] == ["urgent", "mild", "calm"]
    assert (ward.hear("mild", "mild", ward.beds["mild"].status, 3), ward.check(3)) == ([], [])
    assert changes(ward.check(4)) == [("calm", "bed-silent", "raised"), ("urgent", "bed-silent", "raised")]
    assert ([alert.rule for alert in ward.beds["urgent"].alerts], ward.beds["urgent"].readings) == (
        ["distress", "bed-silent"],
        {},
    )
    assert changes(ward.hear("restarted", "calm", status(), 9)) == [("calm", "bed-silent", "cleared")]
    assert changes(ward.hear("mild", "mild", status(ended=True), 9)) == [
        ("mild", "bed-silent", "raised"),
        ("mild", "dislike", "cleared"),
    ]
    for key in ("restarted", "urgent"):
        ward.dismiss(key)
    assert set(ward.beds) == {"restarted", "mild"}


@pytest.mark.parametrize(
    "text",
    ["", "{", "[]", '{"type": "status"}', '{"time": 1, "readings": {"arousal": 3}, "alerts": [], "summary": ""}'],
)
def test_a_line_that_is_no_status_is_ignored(text):
    assert read_status(text) is None


def test_a_ward_that_joins_late_shows_the_alert_and_then_the_silence(qtbot):
    application()
    label = f"<b>{unique_name()}</b>"
    bed, listener = Publisher(label), WardListener()
    bed.listen([Estimate(20, "good", READINGS), DISTRESSED])
    qtbot.addWidget(view := WardView(listener.ward, listener.update))
    view.show()
    listener.listen_to_network()

    def headlines():
        return [tile.headline for tile in view.tiles if tile.bed.label == label]

    qtbot.waitUntil(lambda: bed.reporter.tick() or headlines() == ["!! Distress"], timeout=20_000)
    look(qtbot, view, "ward-one")
    qtbot.waitUntil(lambda: headlines() == ["!! Distress, Bed silent"], timeout=20_000)
    listener.stopping.set()


def test_other_software_can_record_both_streams_which_hold_no_free_text():
    bed = Publisher(label := unique_name())
    numbers, words = (
        pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{label} {kind}", timeout=10)[0], recover=False)
        for kind in ("estimates", "alerts")
    )
    numbers.open_stream(5), words.open_stream(5)
    bed.listen([Estimate(20, "good", READINGS), DISTRESSED])
    sample = dict(zip(numbers.info(5).get_channel_labels(), numbers.pull_sample(5)[0], strict=True))
    assert (sample["time"], sample["arousal_value"], sample["arousal_validated"], str(sample["liking_value"])) == (
        20,
        7,
        1,
        "nan",
    )
    lines = [words.pull_sample(5)[0][0] for _ in range(2)]
    assert [json.loads(line)["type"] for line in lines] == ["alert", "status"]
    assert not any(secret in line for line in lines for secret in ("Mrs", "private"))


def test_the_demo_shows_simulated_beds():
    beds = run("ward", "--demo", 3, "--seconds", 3, "--json").lines("bed")
    assert {(bed["bed"], bed["simulated"]) for bed in beds if bed["readings"]} == {
        (f"Bed {number}", True) for number in (1, 2, 3)
    }


@contextlib.contextmanager
def two_hosts():
    """Two network namespaces joined by one link, and by nothing else."""

    def ip(*words):
        subprocess.run(["ip", *words], check=True, capture_output=True)

    names = [f"emotion-{uuid.uuid4().hex[:8]}" for _ in range(2)]
    with contextlib.ExitStack() as stack:
        try:
            for name in names:
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
            ip("link", "add", "link0", "netns", names[0], "type", "veth", "peer", "link0", "netns", names[1])
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces cannot be made here")

        def connect(state):
            for name in names:
                ip("-n", name, "link", "set", "link0", state)
                if state == "up":
                    ip("-n", name, "route", "replace", "default", "dev", "link0")

        for number, name in enumerate(names, 1):
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "link0")
        connect("up")
        environment = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"} | {
            "HOME": str(Path.cwd())
        }

        def launch(host, *arguments):
            command = ["ip", "netns", "exec", names[host], *COMMAND, *map(str, arguments)]
            process = stack.enter_context(
                subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
            )
            stack.callback(process.kill)
            lines = []
            threading.Thread(
                target=lambda: lines.extend(json.loads(line) for line in process.stdout), daemon=True
            ).start()
            return lines

        yield launch, connect


def test_bedside_and_ward_on_two_hosts_with_the_link_cut_and_restored(profile_file):
    recording = write_fif(Path("a_raw.fif"), eeg(400, DISTRESS))
    with two_hosts() as (launch, connect):
        launch(0, "replay", recording, "--profile", profile_file, "--speed", 5, "--publish", "Bed 4", "--lan", "--json")
        ward, local = launch(1, "ward", "--lan", "--json"), launch(1, "ward", "--json")

        def seen():
            return [
                (line["rule"], line["state"])
                for line in ward
                if line["type"] == "alert" and line["rule"] != "over-arousal"
            ]

        wait_for(seen, 60)
        connect("down")
        wait_for(lambda: len(seen()) == 2)
        time.sleep(1)
        connect("up")
        wait_for(lambda: len(seen()) == 3)
    assert seen() == [("distress", "raised"), ("bed-silent", "raised"), ("bed-silent", "cleared")]
    assert local == []  # without --lan, the other host is not seen
