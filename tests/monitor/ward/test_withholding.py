"""The ward shows no value and no line that the bedside would not stand behind."""

import json
import time
from dataclasses import asdict, replace

import numpy as np
import pytest

from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.events import Alert, Estimate, Reading, Setup
from core.live.outlook import Outlook
from core.status.bed_status import BedStatus
from core.status.history import VALUE
from core.status.ward import Ward
from gui.pages.ward import WardView
from gui.panels.beds import BedDetail, dimension_words
from gui.theme import application
from monitor.cli.terminal import print_ward
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher
from monitor.ward.reports import Reporter, read_status
from monitor.ward.text_streams import Message
from tests.gui.driving import look
from tests.support import unique_name

SURE = Reading(7, 0.8, 0.9, True, 6, 8)
FLAT = Reading(5, 0.5, 0.5, False, 2, 8)
UNLIKE = Alert(20, "unlike-profile", "technical", "medium", "raised")
OUTLOOK = {"over-arousal": Outlook(0.9, 0.5)}
PARTLY = BedStatus(30, {"arousal": SURE, "valence": FLAT}, (), "No alerts", outlook=OUTLOOK, n_active_rules=1)
STATUSES = {
    "Bed 1": PARTLY,
    "Bed 2": replace(PARTLY, alerts=(UNLIKE,), outside=True),
    "Bed 3": replace(PARTLY, outside=True),
    "Bed 4": BedStatus(30, dict.fromkeys(DIMENSIONS, FLAT), (), "No emotional state is watched", n_active_rules=0),
    "Bed 5": BedStatus(30, {}, (), "Signs only: without a profile, no emotional state is watched", n_active_rules=0),
}


@pytest.fixture
def view(qtbot):
    application()
    listener = WardListener()
    now = time.monotonic()
    for second in range(31):
        for label, status in STATUSES.items():
            text = json.dumps(asdict(replace(status, time=second)))
            listener.inbox.messages.append(Message(label, label, text, now - 30 + second))
    qtbot.addWidget(view := WardView(listener))
    view.resize(1366, 768)
    view.show()
    view.frame()
    yield view
    listener.close()


def test_a_tile_has_words_in_place_of_what_is_withheld(view, qtbot):
    tiles = {tile.bed.label: tile for tile in view.tiles}
    assert view.summary.whole == "5 beds, 1 with alerts, 4 not watched"
    assert {
        label: (tile.outlook, *(dimension_words(tile.bed, name) for name in DIMENSIONS[:3]))
        for label, tile in tiles.items()
    } == {
        "Bed 1": ("Over-arousal: catches about 9 in 10", "", "not validated", "not rated"),
        "Bed 2": ("No emotion watched: unlike the profile", "unlike the profile", "not validated", "not rated"),
        "Bed 3": ("No emotion watched: unlike calibration", "unlike calibration", "not validated", "not rated"),
        "Bed 4": ("No emotion watched: no active rule", "not validated", "not validated", "not validated"),
        "Bed 5": ("No emotion watched: no estimate", "no estimate", "no estimate", "no estimate"),
    }
    drawn = {(label, name) for label, tile in tiles.items() for _, readings in tile.bed.trend for name in readings}
    assert drawn == {("Bed 1", "arousal")}
    look(qtbot, view, "ward-withheld")


@pytest.mark.parametrize(
    ("label", "readouts", "caption"),
    [
        ("Bed 1", {"arousal": ("7.0", "\u2713 validated")}, "Not validated: valence."),
        ("Bed 2", {"arousal": ("\u2013", "? unlike the profile")}, "Not validated: valence."),
        ("Bed 4", {}, "Not validated: arousal, valence, dominance, liking."),
    ],
)
def test_a_bed_s_detail_has_lanes_only_for_validated_dimensions(view, qtbot, label, readouts, caption):
    detail = BedDetail(view, view._watch, label)
    assert {name: (each.value.text(), each.standing.text()) for name, each in detail.lanes.readouts.items()} == readouts
    assert detail.lanes.caption.whole.startswith(caption)
    assert detail.no_lanes.isVisible() == (not readouts)
    look(qtbot, detail, f"detail-{label[-1]}")


def test_the_minute_that_led_up_to_unlike_profile_is_taken_back():
    ward = Ward()
    for second in range(100):
        ward.hear("a", "a", replace(PARTLY, time=second), second)
    ward.hear("a", "a", replace(STATUSES["Bed 2"], time=100), 100)
    bed = ward.beds["a"]
    assert [when for when, readings in bed.trend if readings] == list(range(40))
    assert bed.history.times[~np.isnan(bed.history.values[:, 0, VALUE])].tolist() == list(range(40))


def test_a_bed_that_does_not_count_its_rules_is_understood():
    released = {name: value for name, value in asdict(PARTLY).items() if name != "n_active_rules"}
    ward = Ward()
    ward.hear("a", "a", read_status(json.dumps(released)), 0)
    assert (ward.beds["a"].why_unwatched, ward.beds["a"].withheld) == ("", {"valence": "not validated"})


def test_a_bed_sends_every_reading_with_its_flags_and_says_that_it_has_no_rule():
    sent = []
    reporter = Reporter(sent.append)
    reporter.listen([Setup(0, (), {"arousal": Verdict(True, 8, 8)}), Estimate(30, "good", PARTLY.readings)])
    reporter.report()
    status = read_status(sent[-1])
    assert (status.readings, status.state) == (PARTLY.readings, "no-active-rule")


def test_the_terminal_ward_says_what_it_withholds_of_a_published_bed(capsys):
    bed, listener = Publisher(label := unique_name()), WardListener()
    bed.listen([Estimate(30, "good", PARTLY.readings), UNLIKE])
    listener.listen_to_network()
    deadline = time.monotonic() + 20

    def is_heard():
        bed.reporter.tick()
        return any(each.label == label for each in listener.ward.beds.values()) or time.monotonic() > deadline

    print_ward(listener, False, is_heard)
    listener.close()
    expected = "Not validated, so not shown: valence. Not watched: unlike the profile, so every reading is withheld."
    assert f"{label}: {expected}" in " ".join(capsys.readouterr().out.split())
