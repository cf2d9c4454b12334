"""A baseline of an upset person, and electrodes that fail or are mended: neither may pass for calm."""

import numpy as np
import pytest

from core.live.events import Alert, Notice
from core.live.items import (
    FeltAtRest,
    KeepEarlierRest,
    LaterVisit,
    TakeBaseline,
    UsualRest,
)
from core.status.coverage import CoverageMeter
from tests.support import CHANNELS, DISTRESS, NEUTRAL, RATE, Bedside, alerts, ecg, eeg, estimates

DOUBTED = ("baseline-in-doubt", "raised")


def mean_of(events, name, since=0):
    return np.mean([each.readings[name].value for each in estimates(events) if each.time >= since])


def after_baseline(profile, state, is_later_visit=False):
    """A pipeline that has taken 30 s of baseline in this state, its events, and the next minute of the same."""
    bedside = Bedside(profile, CHANNELS, RATE, hop=1, baseline=30)
    if is_later_visit:
        bedside.take(LaterVisit())
    signal = eeg(100, state)
    return bedside, bedside.push(signal[:, : 40 * RATE]), signal[:, 40 * RATE :]


def test_a_calm_baseline_of_the_same_sitting_raises_and_asks_nothing(profile):
    bedside, events, _ = after_baseline(profile, NEUTRAL)
    assert (alerts(events), bedside.setup.asks_rest) == ([], False)


def test_an_upset_baseline_is_doubted_and_its_time_is_not_watched(profile):
    bedside, events, _ = after_baseline(profile, DISTRESS)
    (alert,) = (event for event in events if isinstance(event, Alert))
    assert (alert.rule, alert.kind) == ("baseline-in-doubt", "technical")
    assert alert.message.startswith("Look at the person")
    assert "higher than their earlier rest" in alert.message
    meter = CoverageMeter(1)
    meter.listen([bedside.setup, *events])
    assert (meter.coverage(40).watched, meter.coverage(40).unwatched["baseline-in-doubt"]) == (0, 10)


@pytest.mark.parametrize(
    "settle",
    [KeepEarlierRest(), FeltAtRest({"arousal": 8.5, "valence": 1.5})],
    ids=["the earlier rest is kept", "the feeling anchors the lanes"],
)
def test_settling_the_doubt_shows_the_distress(profile, settle):
    bedside, events, later = after_baseline(profile, DISTRESS)
    assert mean_of(events, "arousal") == pytest.approx(5, abs=1)
    assert alerts(bedside.take(settle)) == [("baseline-in-doubt", "cleared")]
    events = bedside.push(later)
    assert (mean_of(events, "arousal", 50) > 7.3, mean_of(events, "valence", 50) < 2.7) == (True, True)
    assert ("distress", "raised") in alerts(events)


def test_another_baseline_is_compared_with_the_last_one_that_was_not_doubted(profile):
    bedside, _, later = after_baseline(profile, DISTRESS)
    bedside.take(TakeBaseline(20))
    assert ("baseline-in-doubt", "cleared") not in alerts(bedside.push(later[:, : 25 * RATE]))
    bedside.take(TakeBaseline(20))
    assert ("baseline-in-doubt", "cleared") in alerts(bedside.push(eeg(25)))


def test_a_baseline_as_upset_as_an_anchored_one_is_doubted_too(profile):
    bedside, _, later = after_baseline(profile, DISTRESS)
    bedside.take(FeltAtRest({"arousal": 8, "valence": 2}))
    bedside.take(TakeBaseline(20))
    assert DOUBTED in alerts(bedside.push(later[:, : 25 * RATE]))


def test_on_another_day_the_user_is_asked_and_no_alert_is_raised(profile):
    bedside, events, _ = after_baseline(profile, DISTRESS, is_later_visit=True)
    assert (alerts(events), bedside.setup.asks_rest) == ([], True)
    assert any("say how they felt" in event.text for event in events if isinstance(event, Notice))
    bedside.take(FeltAtRest({}))
    assert not bedside.setup.asks_rest


@pytest.mark.parametrize(("per_minute", "expected"), [(84, []), (100, [DOUBTED])])
def test_a_heart_much_faster_than_at_earlier_rests_is_doubted_without_a_profile(per_minute, expected):
    bedside = Bedside(None, CHANNELS, RATE, hop=1, baseline=25, has_heart=True)
    bedside.take(UsualRest(76))
    assert alerts(bedside.push(eeg(30), ecg(30, per_minute))) == expected


def with_dead(profile, names, start, stop, state=NEUTRAL, size=10**9):
    signal = eeg(110, lambda time: state if time > 70 else NEUTRAL)
    signal[[CHANNELS.index(name) for name in names], start * RATE : stop * RATE] = 0
    bedside = Bedside(profile, CHANNELS, RATE, hop=1, baseline=30)
    chunks = (signal[:, first : first + size] for first in range(0, signal.shape[1], size))
    return [bedside.setup, *(event for chunk in chunks for event in bedside.push(chunk))]


def losses(events):
    return [event for event in events if isinstance(event, Alert) and event.rule == "electrodes-lost"]


def test_electrodes_that_carry_a_dimension_withhold_it_with_an_alert_that_names_them(profile):
    events = with_dead(profile, ["F3", "F4", "Fz"], 45, 90)
    raised, *_, cleared = losses(events)
    assert "mend F4, Fz, F3, without which valence" in raised.message
    assert (raised.time < 55, 90 < cleared.time < 100, cleared.state) == (True, True, "cleared")
    assert not any(each.readings for each in estimates(events) if raised.time <= each.time < cleared.time)
    meter = CoverageMeter(1)
    meter.listen(events)
    assert meter.coverage(110).unwatched["electrodes-lost"] == pytest.approx(cleared.time - raised.time, abs=1)


def test_a_baseline_without_such_electrodes_gives_no_readings_even_once_they_are_mended(profile):
    events = with_dead(profile, ["F3", "F4", "Fz"], 0, 60)
    assert not any(each.readings for each in estimates(events))
    assert "the rest lacked F4, Fz, F3" in losses(events)[-1].message


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("span", [(0, 35), (45, 110)], ids=["mended", "dying"])
def test_any_change_of_electrodes_leaves_a_calm_lane_where_it_was_or_withholds_it(profile, seed, span):
    names = np.random.default_rng(seed).choice(CHANNELS, 2, replace=False)
    control, events = (with_dead(profile, each, *span) for each in ([], names))
    assert not [event for event in events if isinstance(event, Alert) and event.kind == "emotional"]
    if estimates(events)[-1].readings:
        for name in ("arousal", "valence"):
            assert mean_of(events, name, 65) == pytest.approx(mean_of(control, name, 65), abs=0.5)
    else:
        assert losses(events)[-1].state == "raised"


def test_what_lost_electrodes_do_does_not_depend_on_chunk_size(profile):
    whole, cut = (with_dead(profile, ["C3", "F3"], 45, 80, size=size) for size in (10**9, 97))
    assert [(type(event), event.time) for event in cut] == [(type(event), event.time) for event in whole]
    values = [[each.readings["arousal"].value for each in estimates(run) if each.readings] for run in (whole, cut)]
    np.testing.assert_allclose(*values, atol=0.01)
