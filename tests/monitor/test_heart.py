"""The heart, from files and streams to the dashboard and the ward."""

import json
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
import pytest

from core.live.plans import plan_rules
from core.live.rules import BUILT_IN, Rule
from gui.pages.ward import WardView
from gui.theme import application
from monitor.desktop.sessions import SessionFeed, make_dashboard
from monitor.people.past_sessions import PastAlerts, usual_heart_rate
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.sources.simulator import Simulation
from monitor.storage.home import new_session
from monitor.storage.rules_file import load_rules, save_rules
from monitor.storage.session_reader import StoredSession
from monitor.ward.listener import WardListener
from monitor.ward.reports import Reporter
from monitor.ward.text_streams import Message
from tests.gui.driving import dialog_of, look, press
from tests.support import CHANNELS, DISTRESS, NEUTRAL, PERSON, RATE, Sender, Watcher, ecg, eeg, estimates, run, wait_for

RACING = Rule("racing", {"heart_rate": "+10%"})


def write_edf(lead, label="ECG", rate=RATE):
    signals = [
        edfio.EdfSignal(row, RATE, label=name, physical_dimension="uV")
        for name, row in zip(CHANNELS, eeg(len(lead) // rate), strict=True)
    ]
    edfio.Edf([*signals, edfio.EdfSignal(lead / 1000, rate, label=label, physical_dimension="mV")]).write("a.edf")
    return "a.edf"


def last_rate(*arguments):
    return run("replay", *arguments, "--speed", "max", "--json").lines("estimate")[-1]["signs"]["heart_rate"]


@pytest.mark.parametrize("rate", [128, RATE, 1000])
@pytest.mark.parametrize(("label", "flags"), [("EKG", []), ("X1", ["--heart", "x1"])])
def test_a_file_s_lead_gives_the_rate_at_any_sampling_rate(rate, label, flags):
    assert last_rate(write_edf(ecg(12, 66, rate), label, rate), *flags) == pytest.approx(66, abs=1)


def test_a_lead_can_be_left_out_and_a_wrong_name_is_refused():
    file = write_edf(ecg(12, 66))
    assert last_rate(file, "--heart", "none") is None
    assert run("replay", file, "--heart", "EKG").refused("--heart", "ECG")
    assert run("inspect", file, "--json").lines("recording")[0]["heart"] == "ECG"


def test_a_stream_s_lead_is_found_by_its_type():
    sender = Sender([*CHANNELS, "X"], type=["EEG"] * 16 + ["ECG"])
    with Watcher(sender.name) as watcher:
        sender.send(np.vstack([eeg(12), ecg(12, 90)]))
        watcher.until(11)
    assert estimates(watcher.events)[-1].signs["heart_rate"] == pytest.approx(90, abs=1)


def test_a_session_that_was_stored_before_leads_were_named_gives_the_rate():
    run("replay", write_edf(ecg(12, 66)), "--speed", "max", "--json", "--session", "s.session")
    with closing(sqlite3.connect("s.session")) as database, database:
        database.execute("UPDATE inputs SET detail = json_remove(detail, '$.heart') WHERE kind = 'layout'")
    assert last_rate("s.session") == pytest.approx(66, abs=1)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("when = { heart_rate = 120 }", "in quotes"),
        ('when = { heart_rate = "high" }', '">120"'),
        ('when = { pulse = ">120" }', "heart_rate"),
        ('when = { heart_rate = ">120", arousal = "high" }', "make two"),
        ('when = { alpha_asymmetry = "+10%" }', "negative"),
        ('when = { alpha = "-30%" }\nfalse_per_hour = 1', "only its limit"),
    ],
)
def test_a_wrong_rule_on_a_sign_is_refused_with_the_cause(table, cause):
    Path("r.toml").write_text(f"[mine]\n{table}\n")
    assert run("replay", write_edf(ecg(3, 60)), "--rules", "r.toml", "--json").refused("[mine]", cause)


def test_a_sign_alert_reaches_the_file_the_report_and_the_rule_s_history():
    save_rules(Path("r.toml"), [*BUILT_IN, RACING])
    person = replace(PERSON, has_heart=True)
    source = Simulation(person, lambda time: DISTRESS if 60 < time < 100 else NEUTRAL, 120)
    path = new_session("Bo")
    Session(source, Plan(None, "Bo", rules=load_rules(Path("r.toml")), baseline=20, store=path)).run()
    run("export", path, "r.html")
    assert "Heart rate 10% above rest for 15 s. It was" in Path("r.html").read_text()
    history = PastAlerts("Bo").history
    racing, very_fast = plan_rules([RACING, replace(RACING, when={"heart_rate": ">150"})], {}, None)
    assert wait_for(lambda: history(racing)) == "Would have fired once in 1 min 40 s of this person's sessions."
    assert "never" in history(very_fast)


def test_a_baseline_is_compared_with_the_heart_rate_of_the_person_s_stored_rests():
    def alerts_at(per_minute):
        path = new_session("Bo")
        source = Replay(open_recording(Path(write_edf(ecg(30, per_minute)))), np.inf)
        Session(source, Plan(None, "Bo", baseline=25, store=path, usual_heart_rate=usual_heart_rate("Bo"))).run()
        return path, [alert.message for alert in StoredSession(path).alerts()]

    assert [alerts_at(per_minute)[1] for per_minute in (74, 78)] == [[], []]
    path, (message,) = alerts_at(100)
    assert "at 100 /min, against 76 at earlier rests" in message
    assert usual_heart_rate("Bo") == pytest.approx(76, abs=0.5)
    assert run("replay", path, "--speed", "max", "--json").lines("alert")[0]["message"] == message


def test_without_a_profile_one_click_watches_the_heart_at_the_bed_and_on_the_ward(qtbot):
    application()
    replay = Replay(open_recording(Path(write_edf(np.append(ecg(20, 70), ecg(60, 130))))), 6, hold=True)
    session = Session(replay, Plan(), traces=True)
    listener, sent = WardListener(), []
    reporter = Reporter(
        lambda text: (sent.append(text), listener.inbox.messages.append(Message("a", "Bed 1", text, time.monotonic())))
    )
    session.listeners.append(reporter.listen)
    feed = SessionFeed(session)
    dashboard, ward = make_dashboard(feed, ClinicianActions(session)), WardView(listener)
    for window in (dashboard, ward):
        qtbot.addWidget(window)
        window.resize(1366, 768)
        window.show()
    try:
        press(qtbot, dashboard, "Rules")
        press(qtbot, dialog_of(dashboard), "Watch for a racing heart")
        press(qtbot, dialog_of(dashboard), "Apply")
        qtbot.waitUntil(lambda: "slow heart, racing heart" in dashboard.banner.headline.whole)
        replay.speed = 100
        qtbot.waitUntil(lambda: replay.has_ended and "Racing heart" in dashboard.banner.headline.whole, timeout=20_000)
        look(qtbot, dashboard, "heart")
        assert (dashboard.heart.text(), next(iter(dashboard.lanes.readouts))) == ("Heart 130 /min", "heart_rate")
        press(qtbot, dashboard, "Rules")
        editor = dialog_of(dashboard)
        look(qtbot, editor, "heart-rules")
        assert [each.rule for each in editor.rows[:3]] == list(dashboard.board.setup.rules[-3:])
        reporter.report()
        ward.frame()
        look(qtbot, ward, "heart-ward")
    finally:
        feed.close()
    bed = listener.ward.beds["a"]
    assert (bed.lanes[0], bed.signs["heart_rate"], bed.log.active[0].kind) == (
        "heart_rate",
        pytest.approx(130, abs=1),
        "sign",
    )
    assert json.loads(sent[-1])["alerts"][0]["kind"] == "emotional"  # the only kind that earlier wards know for it
