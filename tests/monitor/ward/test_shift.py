"""A shift of three beds and a keyed ward in which nobody attends for a while, and what guards the key."""

import json
import threading
import time
from dataclasses import asdict
from pathlib import Path

import pytest
from PySide6.QtWidgets import QPushButton

from core.live.events import Alert
from core.live.items import Acknowledge, Samples
from core.status.bed_status import BedStatus
from core.status.ward import Ward
from gui.pages.ward import WardView
from gui.theme import application
from monitor.session.plan import Plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from monitor.sources.simulator import Simulation
from monitor.storage.home import choose_key_file, chosen_key_file
from monitor.ward import publisher, text_streams
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher
from monitor.ward.reports import SEALED_TYPE, Reporter, read_status
from tests.gui.driving import dialog_of, look, press
from tests.support import DISTRESS, NEUTRAL, PERSON, Sender, Watcher, alerts, eeg, pdf_pages, run, wait_for, write_fif


class Bedside:
    """A published session of someone who is distressed in some spans. Their signal comes only when it is allowed."""

    def __init__(self, number, spans, profile, key):
        self.allowed, self._spans = 1, spans
        self.path = Path(f"bed{number}.session").absolute()
        self.session = Session(self, Plan(profile, f"\u738b\u5c0f\u660e {number}", hop=1, store=self.path))
        Publisher(f"Bed {number}", key).attach(self.session)
        self.thread = threading.Thread(target=self.session.run)
        self.thread.start()

    def items(self):
        def feeling(time):
            return DISTRESS if any(start < time < stop for start, stop in self._spans) else NEUTRAL

        for item in Simulation(PERSON, feeling).items():
            yield item
            while isinstance(item, Samples) and self.session.time >= self.allowed:
                time.sleep(0.02)
                yield None


def test_every_alert_of_an_unattended_shift_is_in_the_handover_and_the_reports(qtbot, profile):
    application()
    key = Path.cwd().name.encode().ljust(32)[-32:]
    beds = [
        Bedside(n, spans, profile, key) for n, spans in enumerate([[(10, 45), (80, 115)], [(10, 45)], [(80, 999)]], 1)
    ]
    listener = WardListener(key)
    listener.listen_to_network()
    qtbot.addWidget(view := WardView(listener))
    view.resize(1366, 768)
    view.show()

    def reach(seconds):
        for bed in beds:
            bed.allowed = seconds
        heard = listener.ward.beds.values()
        qtbot.waitUntil(
            lambda: len(heard) == 3 and all(bed.status.time >= seconds - 1 for bed in heard), timeout=60_000
        )

    def responses():
        handovers = sorted(listener.ward.handovers(time.monotonic()), key=lambda each: each.name)
        return [[e.response.split(" at ")[0] for e in each.entries if e.alert == "Distress"] for each in handovers]

    try:
        reach(1)
        reach(40)
        beds[1].session.request(Acknowledge("distress", "talked", operator="Ana"))
        reach(75)
        reach(160)
        assert responses() == [["NOT SEEN", "NOT SEEN"], ["Acknowledged by Ana"], ["NOT SEEN"]]
        assert "Bed 1: Distress (ended unseen)" in view.banner.headline.whole
        look(qtbot, view, "shift")
        press(qtbot, view, "Handover")
        handover = dialog_of(view)
        assert handover.geometry().top() > view.banner.mapToGlobal(view.banner.rect().bottomLeft()).y()
        assert ": talked" in handover.text.toPlainText()
        look(qtbot, handover, "handover")
        qtbot.keyClicks(handover.operator, "<b>Bo")
        handover.reject()

        qtbot.keyClick(next(tile for tile in view.tiles if tile.bed.label == "Bed 1"), " ")
        look(qtbot, dialog_of(view), "shift-bed")
        press(qtbot, dialog_of(view), "Acknowledge: Distress", QPushButton)
        qtbot.waitUntil(lambda: responses()[0] == ["Seen after it ended by <b>Bo from a ward"] * 2, timeout=10_000)
        beds[1].session.stop()
        qtbot.waitUntil(lambda: "Monitoring was stopped" in [tile.headline for tile in view.tiles], timeout=10_000)
        assert "Bed 2" not in view.banner.headline.whole
    finally:
        for bed in beds:
            bed.session.stop()
            bed.thread.join()
        listener.close()

    for bed, words in zip(
        beds, ["Seen after it ended by <b>Bo", "Acknowledged by Ana", "Not acknowledged"], strict=True
    ):
        record = SessionReview(bed.path)
        texts = [record.episode_text(each) for each in record.history.log.episodes if each.alert.rule == "distress"]
        assert [words in text for text in texts] == [True] * len(bed._spans)
    result = run("export", beds[2].path, "r.pdf")
    text = " ".join(pdf_pages("r.pdf"))
    assert ("never acknowledged" in text, "Page 1 of" in text, "INTERRUPTED" in text) == (True, True, False)
    assert "boxes" not in result.err


def test_the_ward_itself_keeps_what_a_bed_of_the_last_release_lets_end_unseen():
    def released(time, *alerts):
        fields = asdict(BedStatus(time, {}, alerts, ""))
        return read_status(json.dumps({name: fields[name] for name in ("time", "readings", "alerts", "summary")}))

    ward = Ward()
    ward.hear("a", "Bed 1", released(1, Alert(1, "distress", "emotional", "medium", "raised")), 1)
    ward.hear("a", "Bed 1", released(2), 2)
    assert list(ward.beds["a"].log.unseen) == ["distress"]
    ward.beds["a"].acknowledge(ward.beds["a"].waiting[0], "seen", "", 2)
    assert ward.beds["a"].log.unseen == {}


def test_a_sealed_report_waits_for_its_beat_and_an_open_one_has_no_note_or_name():
    seen = Alert(1, "distress", "emotional", "medium", "acknowledged", note="private", operator="Ana")
    sealed, plain = [], []
    Reporter(sealed.append, is_sealed=True).listen([seen])
    Reporter(plain.append).listen([seen])
    assert (sealed, len(plain), "private" in "".join(plain), "Ana" in "".join(plain)) == ([], 2, False, False)


def test_a_chosen_key_holds_for_commands_and_in_any_data_folder(monkeypatch):
    run("ward", "--new-key", "a.key")
    Path("recordings").mkdir()
    Path("recordings/chosen-ward-key.txt").write_text(str(Path("a.key").absolute()))  # as the last release kept it
    assert chosen_key_file().name == "a.key"
    monkeypatch.setenv("EMOTION_MONITOR_HOME", "elsewhere")
    publish = "replay", write_fif(Path("a_raw.fif"), eeg(3)), "--speed", "max", "--json", "--publish", "Bed 1"
    assert "Only wards with the key" in run(*publish).err
    Path("a.key").unlink()
    assert run(*publish).refused("a.key", "--no-ward-key")
    assert "Anyone on the network" in run(*publish, "--no-ward-key").err
    choose_key_file(None)
    assert "Anyone on the network" in run(*publish).err


def test_a_bed_that_no_ward_has_ever_heard_raises_an_alert(monkeypatch):
    monkeypatch.setattr(publisher, "GREETING_SECONDS", 0.5)
    sender = Sender()
    watcher = Watcher(sender.name)
    Publisher("Bed 1", bytes(reversed(range(32)))).attach(watcher.session)
    with watcher:
        sender.send(eeg(3))
        assert wait_for(lambda: alerts(watcher.events, "no-ward")) == [("no-ward", "raised")]


@pytest.mark.slow
def test_streams_that_never_authenticate_leave_room_for_a_bed(monkeypatch):
    for name, value in {"MOST_STREAMS": 2, "MOST_ON_TRIAL": 2, "TRIAL_SECONDS": 2.5}.items():
        monkeypatch.setattr(text_streams, name, value)
    key = bytes(range(1, 33))
    squatters = [text_streams.sealed_outlet(SEALED_TYPE) for _ in range(4)]
    listener = WardListener(key)
    listener.listen_to_network()
    wait_for(lambda: sum(each.have_consumers() for each in squatters) >= 2)
    bed = Publisher("Bed 1", key)

    def is_heard():
        for squatter in squatters:
            squatter.push_sample(["junk"])
        bed.tick()
        listener.update()
        return bed.is_heard

    assert wait_for(is_heard, 60)
    listener.close()
    bed.close()
