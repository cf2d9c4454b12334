import json
import time
from dataclasses import replace
from pathlib import Path

import pylsl
import pytest

from core.live.events import Alert, Estimate, Reading
from core.status.bed_status import BedStatus
from core.status.ward import Ward
from core.status.wording import log_lines
from gui.pages.ward import WardView
from gui.theme import application
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher
from monitor.ward.reports import Reporter, read_status
from monitor.ward.text_streams import Message
from tests.gui.driving import look
from tests.monitor.ward.hosts import two_hosts
from tests.support import DISTRESS, eeg, run, unique_name, wait_for, write_fif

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
    assert ([alert.rule for alert in ward.beds["urgent"].log.active], ward.beds["urgent"].readings) == (
        ["distress", "bed-silent"],
        {},
    )
    assert changes(ward.hear("calm", "calm", status(), 9)) == [("calm", "bed-silent", "cleared")]
    assert changes(ward.hear("mild", "mild", status(ended=True), 9)) == [
        ("mild", "bed-silent", "raised"),
        ("mild", "dislike", "cleared"),
    ]
    ward.beds["mild"].acknowledge(
        ward.beds["mild"].waiting[0], "seen", "", 9
    )  # a tile stays for as long as it has an unseen alert
    assert (ward.hear("restarted", "mild", status(), 9), ward.check(9)) == ([], [])
    for key in ("restarted", "urgent"):
        ward.dismiss(key)
    assert set(ward.beds) == {"restarted", "calm"}


@pytest.mark.parametrize("last", [status(DISTRESSED), status(DISTRESSED, ended=True), status()])
def test_a_new_sender_never_takes_the_tile_of_a_bed_that_fell_silent_or_had_an_alert(last):
    ward = Ward()
    ward.hear("old", "Bed 4", last, 0)
    ward.check(5)
    assert ward.hear("new", "Bed 4", status(), 6) == []
    assert changes(ward.check(6)) == [("Bed 4", "label-shared", "raised")]
    assert [alert.rule for alert in ward.beds["old"].log.active] == [
        *(alert.rule for alert in last.alerts),
        "bed-silent",
    ]
    ward.dismiss("old")
    assert changes(ward.check(7)) == [("Bed 4", "label-shared", "cleared")]


def test_two_live_beds_with_one_label_both_say_so():
    ward = Ward()
    ward.hear("a", "Bed 4", status(), 0), ward.hear("b", "bed 4", status(), 0)
    assert changes(ward.check(1)) == [("Bed 4", "label-shared", "raised"), ("bed 4", "label-shared", "raised")]


def test_the_ward_knows_an_alert_s_age_and_tells_a_rule_switched_off_from_a_recovery():
    ward, sent = Ward(), []
    reporter = Reporter(sent.append, is_sealed=False)
    reporter.listen([DISTRESSED, Estimate(50, "good", READINGS), replace(DISTRESSED, time=50, state="acknowledged")])
    ward.hear("a", "a", read_status(sent[-1]), 1000)
    assert ward.beds["a"].age(ward.beds["a"].log.active[0], 1002) == 32
    reporter.listen([replace(DISTRESSED, time=51, state="cleared", withdrawn=True)])
    ((_, ending),) = ward.hear("a", "a", read_status(sent[-1]), 1003)
    assert "no longer watched" in log_lines(ending)[0]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "{",
        "[]",
        '{"type": "status"}',
        '{"time": 1, "readings": {"arousal": 3}, "alerts": [], "summary": ""}',
        '{"time": 1e999, "readings": {}, "alerts": [], "summary": ""}',
    ],
)
def test_a_line_that_is_no_status_is_ignored(text):
    assert read_status(text) is None


def test_a_ward_that_joins_late_shows_the_alert_and_then_the_silence(qtbot):
    application()
    label = f"<b>{unique_name()}</b>"
    bed, listener = Publisher(label), WardListener()
    bed.listen([Estimate(20, "good", READINGS), DISTRESSED])
    qtbot.addWidget(view := WardView(listener))
    view.show()
    listener.listen_to_network()

    def headlines():
        return [tile.headline for tile in view.tiles if tile.bed.label == label]

    qtbot.waitUntil(lambda: bed.reporter.tick() or headlines() == ["!! Distress"], timeout=20_000)
    look(qtbot, view, "ward-one")
    qtbot.waitUntil(lambda: headlines() == ["!! Distress, Connection lost"], timeout=20_000)
    listener.close()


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


@pytest.mark.slow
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


def test_a_ward_that_is_reopened_expects_its_beds_and_logs_nothing_twice(monkeypatch):
    reporter = Reporter(
        lambda text: listener.inbox.messages.append(Message("a", "Bed 2", text, time.monotonic())), True
    )
    reporter.listen(
        [DISTRESSED, Estimate(30, "good", READINGS), replace(DISTRESSED, time=30, state="acknowledged", operator="Ana")]
    )
    for _ in range(2):
        listener = WardListener(log_folder=Path("log"))
        reporter.report()
        listener.update()
        listener.close()
    (day,) = Path("log").glob("*.csv")
    assert [day.read_text().count(words) for words in ("Distress raised", "acknowledged by Ana")] == [1, 1]

    listener = WardListener(log_folder=Path("log"))
    (bed,) = listener.ward.beds.values()
    assert (listener.update(), bed.summary, bed.readings) == ([], "Connecting\u2026", {})
    monkeypatch.setattr("core.status.ward.GREETING_SECONDS", -1)
    assert changes(listener.update()) == [("Bed 2", "bed-silent", "raised")]
    listener.dismiss("a")
    listener.close()
    ward = WardListener(log_folder=Path("log")).ward
    assert (ward.beds, "Acknowledged by Ana" in str(ward.handovers(time.monotonic()))) == ({}, True)
    assert WardListener(bytes(32), Path("log")).ward.former == {}


def test_an_alert_of_a_lost_bed_can_be_silenced_here_and_calls_again_when_the_bed_is_back():
    ward = Ward()
    ward.hear("a", "Bed 1", status(DISTRESSED), 0)
    ward.check(5)
    bed = ward.beds["a"]
    bed.acknowledge(bed.waiting[0], "went there", "Ana", 6)
    assert [alert.rule for alert in bed.waiting] == ["bed-silent"]
    ward.hear("a", "Bed 1", status(DISTRESSED), 9)
    assert [alert.rule for alert in bed.waiting] == ["distress"]


@pytest.mark.parametrize(
    "lines",
    [
        {"episodes": [{"changes": []}]},
        {"clock": [{"time": 0, "shown": "noon"}]},
        {"marks": [{"time": 1, "text": "x", "written": "0001-01-01T00:00:00+01:00"}]},
        {"seconds": {"dancing": 3}},
    ],
)
def test_a_page_that_no_bed_could_send_is_dropped(lines):
    sound = {
        "time": 1,
        "readings": {},
        "alerts": [],
        "summary": "",
        "log": {"since": 0, "seconds": {}, "n_episodes": 0},
    }
    assert read_status(json.dumps(sound)).log is not None
    assert read_status(json.dumps(sound | {"log": sound["log"] | lines})).log is None
