"""What becomes of alerts once they are raised."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.live.alerts import AlertLog, Finding
from core.live.events import NOW, Alert, Estimate, Notice, Reading, Remark, Standby
from core.live.items import Acknowledge, Fault, Samples
from core.live.pipeline import Analysis
from core.live.router import Router
from core.status.clocks import DayClock
from core.status.shift import Shift
from core.status.ward import Ward
from monitor.ward.reports import Reporter, read_status


def distress(time, holds):
    return Finding(time, "distress", "It holds." if holds else "", "emotional")


def record(router, results):
    """Have a router at one sample a second move on to the last of some results."""
    return router.record(Samples(np.zeros((round(results[-1].time - router.time), 1))), results)


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_a_reminder_comes_five_minutes_after_the_acknowledgement_whatever_the_chunks(chunk):
    router = Router(Analysis())
    record(router, [distress(10, True)])
    router.alerts.acknowledge(12.5, Acknowledge("distress"))
    later = [distress(time, False) if time == 320 else Estimate(time, "good", {}) for time in range(13, 400)]
    chunks = [later[start : start + chunk] for start in range(0, len(later), chunk)]
    passed = [event for results in chunks for event in record(router, results)]
    assert [(e.time, e.reminder, e.unseen) for e in passed if isinstance(e, Alert)] == [
        (312.5, True, False),
        (320, False, False),
    ]
    assert [event.time for event in passed] == sorted(event.time for event in passed)


def test_alerts_that_end_unacknowledged_wait_until_someone_sees_to_them():
    log, copy = AlertLog(), AlertLog()

    def show(changes):
        for change in changes:
            copy.add(change)
        return [(entry.response, entry.needs_attention) for entry in Shift(copy, DayClock()).handover("", 100).entries]

    findings = [distress(time, index % 2 == 0) for index, time in enumerate([10, 20, 30, 40, 50])]
    assert show([change for finding in findings for change in log.decide(finding)]) == [("NOT SEEN", True)] * 3
    assert [alert.state for alert in copy.waiting] == ["raised", "cleared"]

    seen = ("Seen after it ended by Ana at +1:00: calm now", False)
    late = Acknowledge("distress", "calm now", operator="Ana", has_ended=True)
    assert show(log.acknowledge(60, late)) == [("NOT SEEN", True), seen, seen]
    assert ([alert.state for alert in copy.waiting], log.acknowledge(61, late)) == (["raised"], [])


def test_a_technical_alert_clears_by_itself():
    router = Router(Analysis())
    changes = [router.take(Fault("no-signal", text)) for text in ["a", "a", "b", "", ""]]
    assert ([len(each) for each in changes], router.alerts.unseen) == ([1, 0, 1, 1, 0], {})


def test_a_replay_that_goes_back_sets_later_episodes_aside_until_it_passes_them():
    log = AlertLog()
    for finding in [distress(10, True), distress(20, False), distress(50, True)]:
        log.decide(finding)
    log.jump(60, 30)
    assert ([(each.alert.time, each.end) for each in log.episodes], log.waiting) == ([(10, 20)], [])
    log.jump(30, 70)
    assert [(each.alert.time, each.end) for each in log.episodes] == [(10, 20), (50, 60)]


STEPS = st.tuples(st.sampled_from(["holds", "ended", "seen", "seen late", "wait"]), st.sampled_from(["a", "b"]))


@given(st.lists(st.tuples(STEPS, st.booleans()), max_size=30))
def test_a_ward_comes_to_have_the_bed_s_whole_log_whichever_reports_it_misses(steps):
    log, ward, reports = AlertLog(), Ward(), []
    reporter = Reporter(reports.append, is_sealed=True)
    for number, ((step, rule), is_heard) in enumerate([*steps, (("wait", "a"), True)], start=1):
        time = 110.0 * number
        changes = log.remind(time)
        if step in ("holds", "ended"):
            changes += log.decide(Finding(time, rule, "It holds." * (step == "holds"), "emotional"))
        elif step != "wait":
            changes += log.acknowledge(time, Acknowledge(rule, f"note {number}", has_ended=step == "seen late"))
        reporter.listen([*changes, Estimate(time, "good", {})])
        reporter.report()
        if is_heard:
            ward.hear("bed", "Bed", read_status(reports[-1]), time)

    def course(episodes):
        return [[(each.time, each.rule, each.state, each.note) for each in episode.changes] for episode in episodes]

    copy = ward.beds["bed"].log
    for kind in ("active", "ended_unseen"):
        ours, theirs = ({(a.rule, a.time, a.state, a.note) for a in getattr(each, kind)} for each in (log, copy))
        assert ours == theirs
    for _ in range(len(log.episodes)):
        reporter.report()
        ward.hear("bed", "Bed", read_status(reports[-1]), time)
    assert course(copy.episodes) == course(log.episodes)
    recorded = [(each.rule, each.state) for each in ward.beds["bed"].unrecorded if each.state == "raised"]
    assert len(recorded) == sum(change.state == "raised" for episode in log.episodes for change in episode.changes)


def test_alerts_about_the_person_that_overlap_go_together_and_lead():
    log = AlertLog()
    findings = [
        Finding(1, "dislike", "x", "emotional", "low"),
        Finding(2, "dislike"),
        Finding(3, "no-signal", "x"),
        Finding(4, "withdrawal", "x", "emotional"),
        Finding(5, "over-arousal", "x", "emotional", "low"),
        Finding(6, "withdrawal"),
    ]
    for finding in findings:
        log.decide(finding)
    assert [alert.rule for alert in log.waiting] == ["over-arousal", "no-signal", "dislike", "withdrawal"]
    assert [[each.rule for each in log.together_with(alert)] for alert in log.waiting[:3]] == [
        ["over-arousal", "withdrawal"],
        ["no-signal"],
        ["dislike"],
    ]


def test_standby_holds_alerts_back_and_ends_by_itself():
    router = Router(Analysis())
    record(router, [distress(10, True)])
    router.take(Fault("wrong-channels", "Said only once."))
    began = router.take(Standby(NOW, "shower", 60, "Ana"))
    assert [(each.rule, each.withdrawn, each.unseen) for each in began[1:]] == [
        ("distress", True, True),
        ("wrong-channels", True, False),
    ]
    reading = {"arousal": Reading(8, 0.9, 0.9, True, 7, 9)}
    assert record(router, [distress(20, True), Estimate(20, "good", reading)]) == [Estimate(20, "good", {})]
    faults = [Fault("no-signal", "Gone."), Fault("no-signal"), Fault("not-stored", "Full.")]
    assert [alert.rule for fault in faults for alert in router.take(fault)] == ["not-stored"]
    ended, raised, estimate = record(router, [Estimate(75, "good", reading)])
    assert (ended, raised.time, raised.rule, estimate.readings) == (Standby(70), 70, "wrong-channels", reading)


def test_the_last_verdict_stands_and_goes_with_the_alert():
    router = Router(Analysis())
    record(router, [distress(10, True)])
    for verdict in ("right", None, "wrong"):
        router.take(Remark(NOW, "distress", 10, "note", verdict))
    (cleared,) = record(router, [distress(20, False)])
    router.take(Remark(NOW, "distress", 10, verdict="unsure"))
    assert (cleared.verdict, router.alerts.episodes[0].verdict) == ("wrong", None)
    assert router.take(Remark(NOW, "distress", 11, "kept")) == [Notice(20, "Note on distress: kept")]


def test_the_handover_says_for_how_long_nothing_was_watched():
    shift = Shift(AlertLog(), DayClock())
    for time in [*range(1, 601), *range(901, 1201)]:
        shift.add_state(time, "poor-signal" if 120 < time <= 240 else "watched")
    assert shift.handover("", 1200).summary.endswith(
        "13 min of 20 min (65%). Not watched: no estimate 5 min, poor signal 2 min."
    )
