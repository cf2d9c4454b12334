"""Faults that leave no other trace must become alerts, and time must go on without signal."""

import threading
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from unittest import mock

import pylsl
import pytest

from core.live import events as alert_names
from core.live.alerts import AlertLog, Finding
from core.live.events import NOW, Alert, Estimate, Gap, Marker, Notice, Resting, Tick
from core.live.items import Acknowledge, Fault, Layout, Samples, UseRules
from monitor import read_recording
from monitor.export.report import make_report
from monitor.session import running, supervisor
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from monitor.session.supervisor import EstimateFlow, keep_awake
from monitor.sources.intake.markers import is_called_markers
from monitor.sources.live import elapsed
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.storage import program_log
from monitor.storage.session_reader import StoredSession
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher
from tests.support import (
    CHANNELS,
    DISTRESS,
    QUICK_RULES,
    RATE,
    Sender,
    Watcher,
    alerts,
    chances,
    eeg,
    estimates,
    run,
    start,
    unique_name,
    wait_for,
    write_fif,
)

SIGNAL = eeg(40, DISTRESS)
LAYOUT = Layout("a", RATE, CHANNELS, tuple(range(16)), CHANNELS, (1.0,) * 16)


def part(start, stop):
    return SIGNAL[:, round(start * RATE) : round(stop * RATE)]


def stored(profile, *items):
    session = Session(
        mock.Mock(items=lambda: iter([LAYOUT, *items])), Plan(profile, rules=QUICK_RULES, store=Path("s"))
    )
    session.run()
    return StoredSession(Path("s"))


def report_text():
    sections = make_report(SessionReview(Path("s"))).sections
    return " | ".join(" ".join(row) for section in sections for row in section.rows)


def alert_spans(has_window, quality="good", seconds=60):
    """The first and last time at which the flow has a problem, when windows come at the times that are chosen."""
    now, bad = 0, []
    flow = EstimateFlow(2, 0.25, AlertLog(), lambda: now)
    for now in (quarter / 4 for quarter in range(4 * seconds)):
        if has_window(now):
            flow.listen([Estimate(now, quality if now > 10 else "good", {})])
        bad += [now] * bool(flow.problem())
    return bad and (bad[0], bad[-1])


def test_the_flow_of_estimates_bears_single_gaps_but_not_a_stop_or_a_trickle():
    assert not alert_spans(lambda now: not 10 < now % 20 < 14)
    assert alert_spans(lambda now: not 10 < now < 30) == (14.75, 32.5)
    assert alert_spans(lambda now: True, "poor") == (15.75, 59.75)
    first, last = alert_spans(lambda now: now < 10 or now % 3 < 0.75)
    assert (first < 30, last) == (True, 59.75)


@pytest.mark.parametrize(("first_seconds", "is_lossy"), [(1, True), (600, False)])
def test_a_sleep_before_two_small_losses_is_not_a_lossy_link(first_seconds, is_lossy):
    flow = EstimateFlow(2, 0.25, AlertLog(), lambda: 0)
    flow.listen([Gap(0, seconds, "lost") for seconds in (first_seconds, 0.06, 0.06)])
    assert bool(flow.problem()) == is_lossy


@pytest.mark.parametrize(
    ("window", "needs_readings", "advice"),
    [
        (Estimate(0, "good", {}), True, "The signal is usable"),
        (Estimate(0, "poor", {}), True, "The signal comes too broken"),
        (Estimate(0, "good", {}), False, None),
        (Resting(0, 30, "good", {}), True, None),
    ],
)
def test_windows_without_readings_are_a_problem_only_where_readings_are_due(window, needs_readings, advice):
    clock = mock.Mock(return_value=0)
    flow = EstimateFlow(2, 0.25, AlertLog(), clock, needs_readings)
    for quarter in range(24):
        clock.return_value = quarter / 4
        flow.listen([window])
    assert flow.problem().startswith(advice) if advice else not flow.problem()


def test_an_estimator_that_gives_nothing_is_an_alert_until_it_gives_again(profile):
    sender = Sender()
    with Watcher(sender.name, profile=profile) as watcher:
        signal = (part(start / 4, (start + 1) / 4) for start in range(160))

        def send_until(n_changes):
            while len(alerts(watcher.events, "no-estimates")) < n_changes:
                sender.send(next(signal))
                time.sleep(0.25)  # the pace of a real amplifier, which the supervisor expects

        with mock.patch("core.live.estimator.Estimator.estimate", return_value=[]):
            send_until(1)
        send_until(2)
    raised, cleared = (event for event in watcher.events if isinstance(event, Alert) and event.rule == "no-estimates")
    assert raised.message.startswith("The signal is usable")
    assert raised.time <= min(chances(watcher.events)) <= cleared.time


def test_actions_in_an_outage_have_their_own_times_and_an_acknowledged_alert_reminds(profile):
    session = stored(
        profile,
        Samples(part(0, 20).T),
        *(Tick(NOW, 2), Fault("no-signal", "Lost.")),
        *(Tick(NOW, 10), Acknowledge("no-signal"), Notice(NOW, "Zero, the first")),
        *(Tick(NOW, 20), Acknowledge("distress"), Notice(NOW, "And the second")),
        *(Tick(NOW, 310), Tick(NOW, 320), Tick(NOW, 400)),
    )
    course = [(alert.time, alert.rule, alert.state) for alert in session.alerts()][1:]
    assert course == [
        (22, "no-signal", "raised"),
        (30, "no-signal", "acknowledged"),
        (40, "distress", "acknowledged"),
        (330, "no-signal", "raised"),
        (340, "distress", "raised"),
    ]
    assert (session.seconds, session.gaps()) == (420, [Gap(20, 400, "no signal")])
    again = run("replay", "s", "--speed", "max", "--json")
    assert [(line["time"], line["rule"], line["state"]) for line in again.lines("alert")][1:] == course
    assert len(again.lines("gap")) == 1
    assert report_text().index("Zero, the first") < report_text().index("And the second")


def test_a_live_outage_moves_the_clock_and_every_event_has_its_time_of_day(profile):
    sender = Sender()
    with Watcher(sender.name, profile=profile, store=Path("s")) as watcher:
        sender.send(part(0, 2.75))  # faster than the clock, which is then read again
        wait_for(lambda: any(isinstance(event, Tick) and event.seconds > 1.2 for event in watcher.events))
        sender.send(part(2.75, 3))
        wait_for(lambda: any(isinstance(event, Tick) and event.time > 5.5 for event in watcher.events))
        watcher.session.request(Notice(NOW, "now"))
        noted = time.time()
    (line,) = run("review", "s", "--json").lines("notice")
    assert line["time"] > 5.5
    assert datetime.fromisoformat(line["time_of_day"]).timestamp() == pytest.approx(noted, abs=1.5)
    assert line["time_of_day"][11:19] in report_text()


def test_a_sleep_is_a_gap_of_its_length(monkeypatch):
    sender, true_now = Sender(), elapsed.now
    with Watcher(sender.name) as watcher:
        sender.send(part(0, 3))
        watcher.until(3)
        monkeypatch.setattr(elapsed, "now", lambda: true_now() + 600)
        sender.send(part(3, 7))
        watcher.until(606)
    (gap,) = (event for event in watcher.events if isinstance(event, Gap))
    assert (gap.cause, gap.seconds) == ("the computer slept", pytest.approx(600, abs=2))


def test_a_computer_that_cannot_be_kept_awake_says_so_and_one_that_can_is_held_until_the_end(monkeypatch):
    with mock.patch("wakepy.keep.presenting") as presenting:
        sender = Sender()
        with Watcher(sender.name):
            sender.send(part(0, 3))
            wait_for(lambda: presenting.return_value.__enter__.called)
            assert not presenting.return_value.__exit__.called
        wait_for(lambda: presenting.return_value.__exit__.called)
    monkeypatch.setenv("WAKEPY_FORCE_FAILURE", "1")
    warnings = []
    release = keep_awake(warnings.append)
    assert "could not be kept awake" in wait_for(lambda: warnings)[0]
    release()


@pytest.mark.parametrize("change", [{"enabled": False}, {"when": {"arousal": "low"}}])
def test_a_rule_switched_off_or_changed_during_its_alert_is_not_reported_as_a_recovery(profile, change):
    session = stored(profile, Samples(part(0, 25).T), UseRules((replace(QUICK_RULES[0], **change),)))
    assert [(alert.state, alert.withdrawn) for alert in session.alerts()] == [("raised", False), ("cleared", True)]
    assert ("No longer watched from" in report_text(), "Ended at" in report_text()) == (True, False)


def test_an_exception_in_analysis_is_an_alert_loses_no_signal_and_hides_no_other_alert(profile):
    sender = Sender()
    with Watcher(sender.name, profile=profile, store=Path("s")) as watcher:
        sender.send(part(0, 12))
        watcher.until(12)
        pipeline = watcher.session.router.pipeline
        true_take = pipeline.take

        def take(item):
            true_take(item)  # so distress is found, and nobody is told
            raise ZeroDivisionError

        pipeline.take = take
        sender.send(part(12, 14))
        pipeline._detection.observe = lambda estimate: [Finding(estimate.time, "distress", "x")]
        pipeline.resume = lambda _: None
        sender.send(part(14, 18))
        wait_for(lambda: alerts(watcher.events, "analysis-stopped") and watcher.session.router.position.time == 18)
        pipeline.take = true_take
        sender.send(part(18, 24))
        wait_for(lambda: len(alerts(watcher.events, "analysis-stopped")) == 2)
    assert alerts(watcher.events, "distress") == [("distress", "raised")]
    assert max(chances(watcher.events)) == 24
    assert "ZeroDivisionError" in next(event.text for event in watcher.events if isinstance(event, Notice))
    assert (read_recording("s").samples[:, : 24 * RATE] == part(0, 24).astype("f4")).all()


def test_analysis_that_hangs_is_an_alert_that_is_stored_and_can_be_acknowledged(monkeypatch, profile):
    monkeypatch.setattr(supervisor, "PATIENCE_SECONDS", 1)
    sender, released = Sender(), threading.Event()
    with Watcher(sender.name, profile=profile, store=Path("s")) as watcher:
        sender.send(part(0, 3))
        watcher.until(3)
        watcher.session.recall(0, lambda _: released.wait())
        try:
            wait_for(lambda: alerts(watcher.events, "analysis-stopped"))
            watcher.session.request(Acknowledge("analysis-stopped"))
            watcher.session.writer.sync()
            assert [alert.state for alert in StoredSession(Path("s")).alerts()] == ["raised", "acknowledged"]
        finally:
            released.set()


@pytest.mark.slow
def test_a_reader_that_stops_reading_stops_neither_analysis_nor_recording():
    sender = Sender()
    process = start("live", "--stream", sender.name, "--session", "s", "--hop", 1 / 64, "--json")
    try:
        for second in range(0, 20, 2):  # far more lines than a pipe holds
            sender.send(part(second, second + 2))
        wait_for(lambda: Path("s").exists())
        wait_for(lambda: "not-shown" in [alert.rule for alert in StoredSession(Path("s")).alerts()])
        assert max(estimate.time for estimate in StoredSession(Path("s")).estimates()) == 20
    finally:
        process.terminate()
    out, _ = process.communicate(timeout=30)
    assert out.count('"estimate"') == 18 * 64 + 1


def test_an_output_held_for_hours_drops_estimates_and_says_so_but_keeps_alerts(monkeypatch):
    monkeypatch.setattr(running, "MOST_WAITING", 2)
    session = Session(mock.Mock(items=list), Plan())
    runner = running.Runner(session, "Not read.")
    listen = session.listeners[-1]
    for second in range(10):
        listen([Estimate(second, "good", {})])
    listen([alert := Alert(10, "distress", "emotional", "medium", "raised")])
    shown = runner.drain()
    assert alert in shown
    listen([Estimate(11, "good", {})])
    shown += runner.drain()
    runner.close()
    assert (len(estimates(shown)), shown[-2].text[:29]) == (3, "8 estimates were not printed,")


def test_a_chore_that_fails_is_an_alert_and_later_faults_are_still_reported(monkeypatch):
    monkeypatch.setattr(supervisor, "PATIENCE_SECONDS", 1)
    sender = Sender()
    with Watcher(sender.name) as watcher:
        sender.send(part(0, 3))
        watcher.until(3)
        watching = watcher.session.supervisor
        watching.chores.append(lambda: 1 / 0)
        wait_for(lambda: alerts(watcher.events, "program-fault"))
        watching.probes["not-stored"] = lambda: "The disk is full."
        wait_for(lambda: alerts(watcher.events, "not-stored"))
        watching.chores.pop()
        wait_for(lambda: len(alerts(watcher.events, "program-fault")) == 2)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_thread_of_the_program_that_dies_is_an_alert_and_is_logged_without_personal_data():
    program_log.keep_log()
    sender = Sender()
    with Watcher(sender.name) as watcher:
        sender.send(part(0, 3))
        watcher.until(3)
        (of_the_user := threading.Thread(target=lambda: 1 / 0)).start()
        of_the_user.join()
        assert not program_log.log_file().exists()
        threading.Thread(target=read_recording, args=("Zelda Smith.edf",), name="reader").start()
        wait_for(lambda: alerts(watcher.events, "program-fault"))
    assert "(reader)" in next(e.message for e in watcher.events if isinstance(e, Alert) and e.rule == "program-fault")
    log = program_log.log_file().read_text()
    assert ("InputError" in log, "in read_recording" in log, "Zelda" in log, "/" in log) == (True, True, False, False)


@pytest.mark.slow
def test_a_bed_that_loses_its_ward_raises_an_alert():
    sender, key = Sender(), b"lost ward".ljust(32)
    watcher = Watcher(sender.name)
    (bed := Publisher("Bed 1", key)).attach(watcher.session)
    (ward := WardListener(key)).listen_to_network()
    with watcher:
        sender.send(part(0, 3))
        wait_for(lambda: ward.update() is None or bed.is_heard)
        assert alerts(watcher.events, alert_names.NO_WARD) == []
        wait_for(lambda: alerts(watcher.events, alert_names.NO_WARD))  # the ward's screen hangs: it is not updated
    ward.close()


def test_a_bed_that_is_published_for_a_script_misses_no_ward_and_does_not_point_out_its_own_streams(monkeypatch):
    monkeypatch.setattr("monitor.ward.publisher.GREETING_SECONDS", -1)  # the clock of Windows may not have moved
    bed = Publisher(label := unique_name())
    bed.tick()
    assert "No ward hears" in bed._problem()
    (info,) = pylsl.resolve_byprop("name", f"{label} estimates", timeout=10)
    (script := pylsl.StreamInlet(info)).open_stream(10)
    wait_for(lambda: bed.tick() or not bed._problem())
    assert not is_called_markers(info.name(), info.type())
    script.close_stream()
    bed.close()


def test_marks_made_in_a_file_s_replay_are_kept():
    session = Session(Replay(open_recording(write_fif(Path("a_raw.fif"), part(0, 3))), 1), Plan())
    actions = ClinicianActions(session)
    actions.chart(Marker(2.5, "door", typed=True)), actions.chart(Marker(1, "=cough", typed=True))
    assert Path("recordings/a_raw-marks.csv").read_text().split() == ["onset,text", "1,'=cough", "2.5,door"]


@pytest.mark.parametrize(("losses", "is_alert"), [([0.06] * 20, True), ([0.05] * 4, False), ([1.5], False)])
def test_a_link_that_loses_much_is_an_alert_before_the_estimates_have_stopped(losses, is_alert):
    flow = EstimateFlow(2, 0.25, AlertLog(), lambda: 0)
    flow.listen([Gap(0, seconds, "samples lost") for seconds in losses])
    assert bool(flow.problem()) == is_alert
