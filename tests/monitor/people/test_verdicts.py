"""Charting in review and while looking back, the counts of verdicts, the limit that is offered, and the stay."""

import csv
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt, QTime
from PySide6.QtWidgets import QComboBox, QTimeEdit

from core.live.events import NOW, Estimate, Marker, Remark, Standby, TimeOfDay
from core.live.items import Samples
from core.live.plans import plan_rules
from core.live.rules import BUILT_IN, Rule
from core.status.clocks import DayClock
from core.status.history import LEAST, MOST, SERIES, VALUE, History
from core.status.judgements import JudgedAlert, Tally, offer_for
from core.status.stay import Course, days_of
from gui.pages.review import Review
from gui.panels.person_card import PersonCard
from gui.panels.rules_editor import RulesEditor
from gui.theme import application
from monitor.desktop.sessions import SessionFeed, make_dashboard
from monitor.people.directory import find
from monitor.people.history import record_of, setup_of
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.storage.home import Details, save_details
from monitor.storage.profile_file import save_profile
from monitor.storage.session_reader import StoredSession
from tests.gui.driving import dialog_of, look, press, sign
from tests.support import NEUTRAL, PERSON, RATE, eeg, pdf_pages, run, write_fif

MILD, STRONG = (6.8, 3.2, 5, 5), (8.5, 1.5, 5, 5)
STORY = [MILD, STRONG, MILD, MILD]  # each for 40 s, after 70 s of calm
RULES = (replace(BUILT_IN[0], when={"valence": "<4.3", "arousal": ">5.7"}, persist=10, clear_after=3),)
FORMATS = Path(__file__).parents[2] / "formats"


class Given:
    def __init__(self, *items):
        self.items = lambda: iter(items)


@pytest.fixture(scope="module")
def stay(tmp_path_factory, profile):
    """A data folder with two sessions of Ann. The first runs over midnight, and has an alert for each of STORY."""
    folder = tmp_path_factory.mktemp("stay")
    signal = eeg(110 * len(STORY), lambda time: STORY[int(time // 110) % len(STORY)] if time % 110 > 70 else NEUTRAL).T
    quiet = Samples(eeg(60).T)
    sessions = {
        "night": (TimeOfDay(0, "2026-05-01T23:57:00+02:00"), Samples(signal), quiet),
        "day": (TimeOfDay(0, "2026-05-02T09:00:00+02:00"), quiet, Standby(NOW, "meal", 45, "Bo"), quiet),
    }
    for name, items in sessions.items():
        Session(Given(PERSON.layout, *items), Plan(profile, "Ann", rules=RULES, store=folder / f"{name}.session")).run()
    save_profile(profile, folder / "Ann.profile")
    (folder / "Ann.rules.toml").write_text('[distress]\nwhen = { valence = "<4.3", arousal = ">5.7" }\npersist = 10\n')
    return folder


@pytest.fixture
def home(stay, monkeypatch):
    application()
    monkeypatch.setenv("EMOTION_MONITOR_HOME", str(folder := shutil.copytree(stay, Path("home").absolute())))
    save_details("Ann", Details("MRN 0042"))
    return folder


def judge(path):
    review = SessionReview(path)
    for episode, state in zip(review.history.log.episodes, STORY, strict=True):
        review.chart(Remark(NOW, "distress", episode.alert.time, verdict="right" if state == STRONG else "wrong"))
    review.chart(Marker(30, "crying", True, "Ana", "withdrawal"))


def shown(qtbot, widget):
    qtbot.addWidget(widget)
    widget.resize(1366, 768)
    widget.show()
    return widget


def test_review_adds_verdicts_notes_and_marks_and_rewrites_nothing(home, qtbot):
    def tables():
        with closing(sqlite3.connect(home / "night.session")) as database:
            return [database.execute(f"SELECT * FROM {name}").fetchall() for name in ("inputs", "alerts", "log")]

    before = tables()
    page = shown(qtbot, Review(SessionReview(home / "night.session"), print))
    press(qtbot, page, "Right")
    sign(qtbot, page)
    qtbot.keyClicks(page.events.note, "<b>pain")
    press(qtbot, page, "Wrong")
    press(qtbot, page, "Mark")
    dialog = dialog_of(page)
    dialog.findChild(QComboBox).setCurrentText("The monitor missed: Distress")
    dialog.findChild(QTimeEdit).setTime(QTime(0, 30))
    press(qtbot, dialog, "Mark")
    assert "from 23:57:00 to 00:05:20" in dialog.problem.text()
    dialog.findChild(QTimeEdit).setTime(QTime(0, 1))
    press(qtbot, dialog, "Mark")
    look(qtbot, page, "review-charted")

    again = SessionReview(home / "night.session")
    first = again.history.log.episodes[0]
    assert [(each.verdict, each.note, each.operator) for each in first.remarks] == [
        ("right", "", "Ana"),
        ("wrong", "<b>pain", "Ana"),
    ]
    ((mark),) = again.history.markers
    assert (mark.time, mark.missed, mark.author, bool(mark.written)) == (
        pytest.approx(240, abs=1),
        "distress",
        "Ana",
        True,
    )
    assert tables() == before
    lines = run("review", home / "night.session", "--json").lines("alert")
    assert [line["verdict"] for line in lines[:3]] == ["wrong", "wrong", None]


@pytest.mark.parametrize("version", "123")
def test_a_session_of_a_released_format_takes_a_mark(version):
    path = Path(shutil.copy(FORMATS / version / "small.session", "a.session"))
    before = run("replay", path, "--speed", "max", "--json").lines("estimate")
    SessionReview(path).chart(Marker(3, "late entry", True, "Ana"))
    assert StoredSession(path).markers()[-1].text == "late entry"
    assert run("replay", path, "--speed", "max", "--json").lines("estimate") == before


def test_wrong_alerts_are_counted_and_a_limit_is_offered_that_keeps_the_right_one(home, qtbot, profile):
    assert record_of(find("Ann")).own.offers == {}
    judge(home / "night.session")
    record = record_of(find("Ann"))
    assert record.own.tallies == {"distress": Tally(4, 1, 3), "withdrawal": Tally(missed=1)}
    offer = record.own.offers["distress"]
    assert (offer.n_avoided, offer.n_right, offer.lost) == (3, 1, ())
    card = shown(qtbot, PersonCard())
    card.resize(800, 660)
    card.show_record(record)
    look(qtbot, card, "card-stay")
    assert "Distress: so far 1 right, 3 wrong" in card.outlook.text()

    applied = []
    editor = RulesEditor(card, setup_of("Ann", profile), applied.extend, lambda _: "", record.own)
    assert editor.rows[0].rule.when == RULES[0].when  # nothing is changed unasked
    look(qtbot, editor, "rules-offer")
    press(qtbot, editor, "Use this limit")
    press(qtbot, editor, "Apply")
    Session(StoredSession(home / "night.session"), Plan(profile, rules=(applied[0],), store=Path("again"))).run()
    assert [int(each.alert.time // 110) for each in StoredSession(Path("again")).alert_log().episodes] == [1]

    run("export", home / "night.session", "a.csv")
    verdicts = [
        row["verdicts"] for row in csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines()) if row["verdicts"]
    ]
    assert verdicts == [
        "withdrawal: missed",
        "distress: wrong",
        "distress: right",
        "distress: wrong",
        "distress: wrong",
    ]
    (history,) = run("people", "show", "Ann", "--json").lines("history")
    assert history["verdicts"]["distress"] == {"raised": 4, "right": 1, "wrong": 3, "missed": 0}


def test_an_offer_names_the_right_alerts_that_it_would_lose():
    def alert(verdict, rate):
        return JudgedAlert(
            verdict, f"at {rate}", [Estimate(t, "good", {}, signs={"heart_rate": rate}) for t in range(1, 400)], 1
        )

    (plan,) = plan_rules([Rule("fast", {"heart_rate": ">120"})], {}, None)
    judged = [alert("wrong", 123), alert("wrong", 131.5), alert("right", 128), alert("right", 150)]
    assert offer_for(plan, judged) is None
    offer = offer_for(plan, [*judged, alert("wrong", 125)])
    assert (offer.rule.when, offer.lost) == ({"heart_rate": ">132"}, ("at 128",))
    assert "1 of 2 right ones would have been lost (at 128)" in offer.words()


def test_standby_is_stored_and_is_not_watched(home):
    review = SessionReview(home / "day.session")
    assert (review.coverage.unwatched["standby"], review.coverage.watched) == (45, pytest.approx(73, abs=1))
    assert [(each.time, each.text) for each in review.history.markers] == [
        (60, "Standby: meal, for 45 s"),
        (105, "Standby ended"),
    ]
    replayed = run("replay", home / "day.session", "--speed", "max", "--json")
    assert [line["reason"] for line in replayed.lines("standby")] == ["meal", None]
    assert review.coverage.sentences() in replayed.err


def test_one_report_covers_the_stay_with_the_identifier_on_every_page(home):
    judge(home / "night.session")
    assert run("export", home / "day.session", home / "night.session", "stay.pdf").status == 0
    pages = pdf_pages("stay.pdf")
    text = " ".join(pages)
    assert (len(pages) > 2, all("MRN 0042" in page for page in pages), "+0:" in text) == (True, True, False)
    assert all(
        each in text for each in ("Fri 1 May 3 min", "Distress 4 1 3 0 0", "Session 2: 2026-05-02 09:00", "Sat 00:0")
    )
    if folder := os.environ.get("SCREENSHOTS"):
        shutil.copy("stay.pdf", folder)


def test_a_night_in_which_the_clocks_go_back_has_its_hours_where_the_wall_had_them():
    day_clock = DayClock()
    day_clock.add(TimeOfDay(0, "2026-10-24T23:00:00+02:00"))
    day_clock.add(TimeOfDay(4 * 3600, "2026-10-25T02:00:00+01:00"))
    first, second = days_of([Course(day_clock, 6 * 3600, [], [(1800, 5400)], [Marker(5 * 3600, "up")], {})])
    assert (first.date, first.in_alert, second.in_alert) == (date(2026, 10, 24), [(23.5, 24)], [(0, 0.5)])
    assert (second.monitored, second.marks, second.cells()[1]) == ([(0, 3), (2, 4)], [(3, "up")], "5 h 00 min")


def test_hours_of_history_keep_a_single_peak_and_stay_small():
    history = History(12 * 3600, detail=600)
    for time in range(1, 14 * 3600):
        history.add([Estimate(time, "good", {}, signs={"heart_rate": {3 * 3600: 150, 9 * 3600: 35}.get(time, 70)})])
    _, values = history.between(2 * 3600, 14 * 3600, 240)
    heart = values[:, SERIES.index("heart_rate")]
    assert (np.nanmax(heart[:, MOST]), np.nanmin(heart[:, LEAST]), np.isnan(heart[:, VALUE]).any()) == (150, 35, False)
    assert len(history.times) < 12 * 3600 / 4


def test_a_click_on_the_lanes_shows_that_moment_s_eeg_while_alerts_go_on(qtbot, profile):
    application()
    signal = eeg(200, lambda time: STRONG if time > 20 else NEUTRAL)
    signal[:, 10 * RATE : 11 * RATE] += 400 * np.sin(2 * np.pi * 10 * np.arange(RATE) / RATE)
    replay = Replay(open_recording(write_fif(Path("a_raw.fif"), signal)), 10)
    feed = SessionFeed(Session(replay, Plan(profile, store=Path("s")), traces=True))
    dashboard = shown(qtbot, make_dashboard(feed, ClinicianActions(feed.session)))
    try:
        qtbot.waitUntil(lambda: dashboard.board.time > 16, timeout=20_000)
        timeline, traces = dashboard.lanes.timeline, dashboard.look_back.eeg.traces
        place = timeline.mapFromScene(timeline.view.mapViewToScene(QPointF(10.5, 5)))
        qtbot.mouseClick(timeline.viewport(), Qt.MouseButton.LeftButton, pos=place)
        qtbot.waitUntil(lambda: traces.still is not None)
        assert traces.still.start + abs(traces._raw[0]).argmax() / 128 == pytest.approx(10.5, abs=0.6)
        qtbot.waitUntil(lambda: "Distress" in dashboard.banner.headline.text(), timeout=20_000)
        assert traces.isVisible()
        dashboard.look_at(dashboard.board.log.up["distress"].alert.time)
        qtbot.keyClicks(dashboard.look_back.events.note, "later note")
        press(qtbot, dashboard.look_back, "Right")
        sign(qtbot, dashboard)
        qtbot.waitUntil(lambda: "this person so far: 1 right" in dashboard.outlook.text())
        look(qtbot, dashboard, "look-back")
        press(qtbot, dashboard, "Back to live")
        assert dashboard.eeg.isVisible()
    finally:
        feed.close()
    assert [each.note for each in StoredSession(Path("s")).remarks()] == ["later note"]


@pytest.mark.skipif(os.name == "nt", reason="only POSIX drops locks so")
def test_reading_a_session_that_is_being_written_keeps_its_locks():
    session = Session(Given(), Plan(store=Path("s")))
    session._take(PERSON.layout), session._take(Samples(eeg(3).T))
    session.writer.sync()
    take_lock = "import sqlite3; sqlite3.connect('s', timeout=0).execute('BEGIN IMMEDIATE')"
    with closing(sqlite3.connect("s")) as holder:
        holder.execute("BEGIN IMMEDIATE")
        assert StoredSession(Path("s")).ending() == "recording"
        assert b"locked" in subprocess.run([sys.executable, "-c", take_lock], capture_output=True, check=False).stderr
    session.writer.close()
