"""What the person is doing is named, and is never taken for a feeling, for another person or for a loose cap."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from core.live.events import Alert
from core.status.board import StatusBoard
from core.status.coverage import CoverageMeter
from core.status.ward import Ward
from monitor.ward.reports import Reporter, read_status
from tests.core import body
from tests.support import DISTRESS, NEUTRAL, PERSON, RATE, Bedside, alerts, eeg, estimates

DOINGS = {"eyes-closed": body.closed_eyes, "muscle": body.muscle, "eye-movement": body.gaze}
START = 30


@pytest.fixture(scope="module")
def untaught():
    return body.calibrated()


@pytest.fixture(scope="module")
def taught():
    return body.calibrated(more=[body.everyday("eyes closed", body.closed_eyes(30, seed=5))])


def session(profile, added, state=NEUTRAL, chunk=1000):
    """Half a minute of calm, and then this state with something added. Returns all events, the setup first."""
    signal = eeg(START + added.shape[1] // RATE, lambda time: NEUTRAL if time < START else state)
    signal[:, START * RATE :] += added
    bedside = Bedside(profile, hop=1)
    chunks = np.array_split(signal, -(-signal.shape[1] // (chunk * RATE)), axis=1)
    return [bedside.setup, *(event for each in chunks for event in bedside.push(each))]


def later(events):
    return [each for each in estimates(events) if each.time > START + 8]


def mean_of(events, name):
    return np.mean([each.readings[name].value for each in later(events)])


@pytest.mark.parametrize("activity", DOINGS)
def test_each_activity_is_named_without_a_profile(activity):
    events = session(None, DOINGS[activity](30))
    assert {each.activity for each in estimates(events) if each.time < START} == {None}
    assert Counter(each.activity for each in later(events))[activity] >= 20


@pytest.mark.parametrize("activity", DOINGS)
def test_no_activity_by_itself_raises_an_alert(untaught, activity):
    assert alerts(session(untaught, DOINGS[activity](100))) == []


@pytest.mark.parametrize(("activity", "points"), [("muscle", 1), ("eye-movement", 1.5)])
def test_a_feeling_is_read_through_muscle_and_eye_movement(untaught, activity, points):
    calm, upset = (session(untaught, DOINGS[activity](45), state) for state in (NEUTRAL, DISTRESS))
    assert (mean_of(calm, "arousal"), mean_of(calm, "valence")) == pytest.approx((5, 5), abs=points)
    assert (mean_of(upset, "arousal") > 8 - 1.25 * points, mean_of(upset, "valence") < 3) == (True, True)
    (alert,) = [each for each in upset if isinstance(each, Alert)]
    assert (alert.rule, "reads brain" in alert.message) == ("distress", True)


def test_reading_through_an_activity_does_not_depend_on_the_chunks(untaught):
    whole, parts = (estimates(session(untaught, body.muscle(20), chunk=size)) for size in (1000, 1))
    assert [each.activity for each in whole] == [each.activity for each in parts]
    values = [[each.readings["arousal"].value for each in some] for some in (whole, parts)]
    np.testing.assert_allclose(*values, atol=0.05)


def test_steady_tension_loses_its_name_after_a_minute_and_is_still_read_through(untaught):
    events = session(untaught, body.muscle(120))
    assert {each.activity for each in estimates(events) if each.time > START + 80} == {None}
    assert np.mean([each.readings["arousal"].value for each in estimates(events)[-30:]]) == pytest.approx(5, abs=1)


def test_closed_eyes_hide_the_feeling_and_every_view_says_so(untaught):
    events = session(untaught, body.closed_eyes(30), DISTRESS)
    assert {(each.hidden, bool(each.readings), each.outside) for each in later(events)} == {(True, False, False)}
    board, meter, reports = StatusBoard(), CoverageMeter(1), []
    for event in events:
        board.update(event)
    meter.listen(events)
    assert board.calm == "Eyes closed: emotion cannot be read meanwhile"
    assert meter.coverage(60).unwatched["activity"] == pytest.approx(26, abs=2)

    reporter, ward = Reporter(reports.append), Ward()
    reporter.listen(events)
    reporter.report()
    ward.hear("a", "Bed 1", read_status(reports[-1]), 0)
    bed = ward.beds["a"]
    assert (bed.status.activity, bed.why_unwatched, bed.status.reads["valence"]) == (
        "eyes-closed",
        "hidden by an activity",
        "brain",
    )


def test_taught_closed_eyes_are_read_through(taught):
    calm, upset = (session(taught, body.closed_eyes(45), state) for state in (NEUTRAL, DISTRESS))
    assert (alerts(calm), mean_of(calm, "arousal")) == ([], pytest.approx(5, abs=1))
    assert alerts(upset) == [("distress", "raised")]
    assert calm[0].charts["arousal"].everyday == (("eyes closed", 29),)


def test_a_stranger_is_noticed_though_their_eyes_are_closed(untaught):
    signal = eeg(70, person=replace(PERSON, seed=11)) + body.closed_eyes(70)
    (alert,) = [each for each in Bedside(untaught, hop=1).push(signal) if isinstance(each, Alert)]
    assert (alert.rule, alert.message.startswith("Look at the person")) == ("unlike-profile", True)


def test_a_loose_cap_is_noticed_though_it_looks_like_muscle(untaught):
    noise = np.random.default_rng(0).normal(0, 25, (16, 40 * RATE))
    assert {"outside-calibration", "poor-signal"} & {rule for rule, _ in alerts(session(untaught, noise))}


def test_muscle_that_hides_the_eeg_is_an_alert_only_after_a_minute(untaught):
    clench = np.roll(body.muscle(80, 60), 3, axis=0) + body.muscle(80, 60, seed=1)
    events = session(untaught, clench)
    (alert,) = [each for each in events if isinstance(each, Alert) and each.state == "raised"]
    assert (alert.rule, alert.time > START + 60, alert.message.startswith("Look at")) == ("poor-signal", True, True)


def test_a_baseline_with_closed_eyes_is_doubted(untaught):
    events = Bedside(untaught, hop=1, baseline=20).push(eeg(25) + body.closed_eyes(25))
    (alert,) = [each for each in events if isinstance(each, Alert)]
    assert (alert.rule, "eyes open" in alert.message) == ("baseline-in-doubt", True)


@pytest.mark.parametrize(("hertz", "microvolts"), [(3, 300), (2, 150), (5.5, 200)])
@pytest.mark.parametrize("is_spiked", [False, True])
def test_large_rhythmic_activity_is_never_good_and_says_to_look_at_the_person(hertz, microvolts, is_spiked):
    phase = np.arange(15 * RATE) / RATE * hertz % 1
    wave = np.sin(2 * np.pi * phase) + is_spiked * 1.5 * np.exp(-(((phase - 0.1) / 0.04) ** 2))
    events = session(None, microvolts * np.linspace(1, 0.7, 16)[:, None] * wave)
    assert {each.quality for each in later(events)} == {"poor"}
    (alert,) = [each for each in events if isinstance(each, Alert)]
    assert alert.message.startswith("Look at the person")


def test_large_alpha_is_neither_rhythmic_activity_nor_a_fault():
    occipital = 2 * body.on(O1=1, Oz=1, O2=1) * body.closed_eyes(20)  # 44 uV rms
    assert {each.quality for each in later(session(None, occipital))} == {"good"}
