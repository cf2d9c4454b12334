import base64
import csv
import json
import sys
import threading
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.live.events import Alert
from gui.pages.ward import WardView
from gui.theme import application
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.storage.home import load_key
from monitor.storage.session_reader import StoredSession
from monitor.ward.conversation import BedEnd, Opener, Response, Sealer, WardEnd
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher
from tests.gui.driving import dialog_of, look, press, sign
from tests.monitor.ward.hosts import two_hosts
from tests.support import DISTRESS, eeg, is_private, run, wait_for, write_fif

KEY = bytes(range(32))


def introduced(now=0):
    bed, ward = BedEnd(KEY, "Bed 4"), WardEnd(KEY, "journal")
    bed.hear(ward.call((), now), now)
    assert ward.hear(bed.report("first", now), now)
    return bed, ward


@given(st.text().map(lambda text: text.rstrip(" ")), st.integers(0, 10**6), st.integers(1, 255))
def test_a_sealed_message_opens_once_and_not_with_any_byte_changed(text, place, change):
    message = Sealer(KEY, "bed").seal(text)
    altered = bytearray(base64.b64decode(message))
    altered[place % len(altered)] ^= change
    opener = Opener(KEY, "bed")
    assert opener.open(base64.b64encode(altered).decode()) is None
    assert (Opener(KEY[::-1], "bed").open(message), Opener(KEY, "ward").open(message), opener.open(text)) == (None,) * 3
    assert (opener.open(message).text, opener.open(message)) == (text, None)


def test_an_alert_does_not_show_in_a_message_s_length():
    sealer = Sealer(KEY, "bed")
    assert len(sealer.seal("x" * 900)) == len(sealer.seal("x" * 2500))


def test_a_recording_is_worthless_to_a_new_ward_and_a_report_held_back_to_any():
    bed, ward = introduced()
    recorded, held = bed.report("calm", 1), bed.report("calm", 1)
    later_ward = WardEnd(KEY, "journal")
    later_ward.call((), 1)
    assert later_ward.hear(recorded, 1) is None
    assert ward.hear(recorded, 1)[1].status == "calm"
    assert (ward.hear(recorded, 1), ward.hear(held, 7)) == (None, None)


def test_a_response_reaches_only_its_own_bed_once_and_while_it_is_fresh():
    bed, ward = introduced()
    other = BedEnd(KEY, "Bed 4")
    other.hear(ward.call((), 0), 0)
    ward.hear(other.report("", 0), 0)
    response = Response(bed.sender, "distress", 20, "seen")
    call, late = ward.call((response,), 1), ward.call((response,), 1)
    assert (bed.hear(call, 1).responses, other.hear(call, 1).responses) == ((response,), ())
    assert (bed.hear(call, 1), bed.hear(late, 9), BedEnd(KEY, "Bed 4").hear(call, 1)) == (None, None, None)


def test_a_key_is_private_never_replaced_unasked_and_read_however_it_was_saved():
    assert run("ward", "--new-key", "a.key").status == 0
    key, text = load_key(Path("a.key")), Path("a.key").read_text()
    assert (len(key), is_private("a.key")) == (32, True)
    assert run("ward", "--new-key", "a.key").refused("exists already")
    for encoding in ("utf-8-sig", "utf-16"):
        Path("b.key").write_text(text.upper(), encoding=encoding, newline="\r\n")
        assert load_key(Path("b.key")) == key
    Path("b.key").write_text(text[:-5])
    assert run("ward", "--ward-key", "b.key", "--json").refused("b.key is not a ward key")
    assert run("live", "--ward-key", "a.key", "--json").refused("--publish")


def test_an_alert_is_acknowledged_from_the_ward_s_window_and_both_sides_keep_a_record(qtbot, profile):
    application()
    key = Path.cwd().name.encode().ljust(32)
    recording = open_recording(write_fif(Path("a_raw.fif"), eeg(200, DISTRESS)))
    session = Session(Replay(recording, 5), Plan(profile, store=Path("s")))
    (bed := Publisher("=Bed <b>4", key)).attach(session)
    assert bed.state.endswith("no ward is listening")
    (thread := threading.Thread(target=session.run)).start()
    listener = WardListener(key, Path("log"))
    listener.listen_to_network()
    qtbot.addWidget(view := WardView(listener))
    view.resize(1366, 768)
    view.show()
    try:
        qtbot.waitUntil(lambda: bool(view.tiles) and "!! Distress" in view.tiles[0].headline, timeout=30_000)
        (tile,) = view.tiles
        assert (tile.bed.status.caveat, bool(tile.age)) == ("REPLAY", True)
        qtbot.waitUntil(lambda: bed.state.endswith(": a ward is listening"))
        qtbot.keyClick(tile, " ")
        detail = dialog_of(view)
        qtbot.keyClicks(detail.note, "on my way")
        look(qtbot, detail, "ward-bed")
        press(qtbot, detail, "Acknowledge: Distress")
        sign(qtbot, detail)
        qtbot.waitUntil(lambda: any("Acknowledged by Ana from a ward" in line.text for line in detail.events.lines))
        detail.reject()
        assert not view.close()
        press(qtbot, dialog_of(view), "Close the ward")
        assert not view.isVisible()
    finally:
        session.stop()
        thread.join()
        listener.close()
    (seen,) = (alert for alert in StoredSession(Path("s")).alerts() if alert.state == "acknowledged")
    assert (seen.rule, seen.note, seen.place.startswith("the ward on ")) == ("distress", "on my way", True)
    rows = [row for day in Path("log").glob("*.csv") for row in csv.DictReader(day.open())]
    assert [(row["bed"], row["event"]) for row in rows if row["alert"] == "distress"] == [
        ("'=Bed <b>4", "Distress raised."),
        ("'=Bed <b>4", "An acknowledgement was sent by Ana. on my way"),
        ("'=Bed <b>4", "Distress acknowledged by Ana from a ward. on my way"),
    ]


# On the ward's computer, without the key. It prints all that it can read of the bed, and then sends forgeries: that
# bed's reports and the ward's calls repeated and altered, and ones of its own with a wrong key and with none.
_OUTSIDER = """
import json, time
from monitor.sources.live import lsl_scope
lsl_scope.choose(True)
from monitor.sources.live.lsl import discover
from monitor.ward.conversation import Response, WardEnd
from monitor.ward.publisher import Publisher
from monitor.ward.reports import CALLS_TYPE, SEALED_TYPE
from monitor.ward.text_streams import Inbox, sealed_outlet

heard = {kind: Inbox() for kind in (SEALED_TYPE, CALLS_TYPE)}
for kind, inbox in heard.items():
    inbox.follow_all(kind)
while min(len(inbox.messages) for inbox in heard.values()) < 3:
    time.sleep(0.1)
taken = {kind: [message.text for message in inbox.take()] for kind, inbox in heard.items()}
streams = [[stream.type, stream.name, stream.source_id] for stream in discover()]
print(json.dumps({"type": "read", "streams": streams, "texts": taken[SEALED_TYPE]}), flush=True)

outlets = {kind: sealed_outlet(kind) for kind in taken}
beds = [Publisher("Bed 4", bytes(32)), Publisher("Bed 4")]
wrong = WardEnd(bytes(32), "outsider")
import base64
bed_id = base64.b64decode(taken[SEALED_TYPE][0])[1:17].hex()
for turn in range(1000):
    for kind, texts in taken.items():
        for text in texts:
            data = bytearray(base64.b64decode(text))
            data[27] ^= 128  # a later number
            for forgery in (text, base64.b64encode(data).decode()):
                outlets[kind].push_sample([forgery])
    guesses = tuple(Response(bed_id, "distress", quarter / 4, "") for quarter in range(60, 120))
    outlets[CALLS_TYPE].push_sample([wrong.call(guesses, time.monotonic())])
    for bed in beds:
        bed.tick()
    if all(outlet.have_consumers() for outlet in outlets.values()):
        print(json.dumps({"type": "forged"}), flush=True)
    time.sleep(0.5)
"""


@pytest.mark.slow
def test_between_two_hosts_an_outsider_reads_nothing_changes_no_tile_and_acknowledges_nothing(profile_file):
    run("ward", "--new-key", "a.key")
    recording = write_fif(Path("a_raw.fif"), eeg(400, DISTRESS))
    flags = "--ward-key", "a.key", "--lan", "--json"
    with two_hosts() as (launch, connect):
        bed = launch(0, "replay", recording, "--profile", profile_file, "--speed", 4, "--publish", "Bed 4", *flags)
        ward = launch(1, "ward", *flags)
        outsider = launch(1, _OUTSIDER, program=[sys.executable, "-c"])

        def seen(lines):
            alerts = [line for line in lines if line["type"] == "alert" and line["rule"] != "over-arousal"]
            return [(line["rule"], line["state"]) for line in alerts]

        wait_for(lambda: seen(ward) and len(outsider) > 8, 60)
        assert seen(ward) == [("distress", "raised")]
        connect("down")  # the forgeries go on, and must not keep the tile alive
        wait_for(lambda: len(seen(ward)) == 2)
        n_lines = len(ward)
        time.sleep(2)
        assert len(ward) == n_lines
        connect("up")
        wait_for(lambda: len(seen(ward)) == 3)
    assert seen(ward) == [("distress", "raised"), ("bed-silent", "raised"), ("bed-silent", "cleared")]
    assert seen(bed) == [("distress", "raised")]
    times = [line["time"] for line in ward if line["type"] == "bed"]
    assert times == sorted(times)
    read = outsider[0]
    assert {kind for kind, _, _ in read["streams"]} == {"EmotionSealed", "EmotionWard"}
    readable = json.dumps(read["streams"]).encode() + b"".join(map(base64.b64decode, read["texts"]))
    assert not any(word in readable for word in (b"Bed 4", b"arousal", b"distress", b"value"))


def test_a_ward_says_that_there_are_beds_which_it_cannot_show():
    plain = Publisher("Plain")
    listener = WardListener(KEY)
    listener.listen_to_network()
    wait_for(lambda: plain.tick() or listener.update() or "not shown" in listener.caution)
    plain.listen([Alert(1, "distress", "emotional", "medium", "raised")])
    assert (listener.update(), listener.ward.beds) == ([], {})
    listener.close()


def test_a_log_that_cannot_be_written_is_said_and_caught_up_with():
    from monitor.ward.records import WardRecords

    Path("log").write_text("in the way")
    log = WardRecords(Path("log"))
    log.add("Bed 1", "distress", "first")
    wait_for(lambda: log.failure)
    Path("log").unlink()
    log.add("Bed 1", "distress", "second")
    log.close()
    (day,) = Path("log").glob("*.csv")
    assert ([row["event"] for row in csv.DictReader(day.open())], log.failure) == (["first", "second"], "")
