"""Rules on measured signs, and the heart as an encoder."""

from dataclasses import replace

import numpy as np
import pytest

from core.errors import InputError
from core.live.events import Alert
from core.live.rules import Limit, Rule
from core.models.settings import Settings
from monitor.demo.participant import calibrate_participant
from tests.support import CHANNELS, DISTRESS, PERSON, RATE, Bedside, alerts, ecg, eeg, estimates

RACING = Rule("racing", {"heart_rate": "+10%"})


def monitored(lead, rule=RACING, baseline=20, signal=None):
    bedside = Bedside(None, CHANNELS, RATE, rules=[rule], hop=1, baseline=baseline, has_heart=True)
    return bedside.push(eeg(len(lead) // RATE) if signal is None else signal, lead)


@pytest.mark.parametrize(
    ("text", "inside", "beyond"), [("+10%", 65, 67), ("-30 %", 43, 41), (">120", 119, 121), ("< 45,5", 46, 45)]
)
def test_a_limit_is_against_rest_or_a_fixed_value(text, inside, beyond):
    limit = Limit.parse(text)
    assert [limit.is_beyond(value, limit.edge(60)) for value in (inside, beyond)] == [False, True]


def test_a_racing_heart_alerts_without_a_profile_while_the_eeg_is_poor_and_names_no_emotion():
    lead = np.concatenate([ecg(40, 60), ecg(40, 80), ecg(30, 60)])
    signal = eeg(110)
    signal[:, 30 * RATE :] = 0
    events = monitored(lead, signal=signal)
    raised, cleared = (event for event in events if isinstance(event, Alert) and event.rule == "racing")
    assert (raised.kind, raised.time, cleared.time) == ("sign", pytest.approx(58, abs=3), pytest.approx(91, abs=3))
    assert raised.message == "Heart rate 10% above rest for 15 s. It was 80 /min (60 at rest) when this alert began."
    assert (estimates(events)[-1].quality, list(estimates(events)[-1].signs)) == ("poor", ["heart_rate"])


def test_a_short_rise_raises_nothing():
    assert alerts(monitored(np.concatenate([ecg(30, 60), ecg(8, 90), ecg(30, 60)]))) == []


def test_a_lost_lead_says_so_and_does_not_end_the_alert():
    events = monitored(np.concatenate([ecg(24, 60), ecg(30, 80), np.zeros(30 * RATE), ecg(42, 80)]))
    assert alerts(events) == [("racing", "raised"), ("sign-lost", "raised"), ("sign-lost", "cleared")]


@pytest.mark.parametrize(
    ("has_heart", "baseline", "when", "reason"),
    [
        (False, 20, {"heart_rate": ">120"}, "no ECG or pulse lead"),
        (True, 0, {"alpha": "+10%"}, "it needs a baseline"),
        (True, 10, {"blink_rate": "+10%"}, "the baseline had no blink rate"),
        (True, 0, {"heart_rate": "+10%"}, None),
        (False, 0, {"alpha": ">1"}, None),
    ],
)
def test_a_rule_without_its_sign_or_its_rest_is_inactive_with_the_reason(has_heart, baseline, when, reason):
    bedside = Bedside(None, CHANNELS, RATE, rules=[Rule("r", when)], baseline=baseline, has_heart=has_heart)
    bedside.push(eeg(12), np.zeros(12 * RATE))
    assert bedside.setup.inactive.get("r") == reason
    assert bedside.setup.n_emotional_rules == 0


def test_the_heart_encoder_learns_arousal_says_so_and_alerts_when_the_lead_is_lost():
    person = replace(PERSON, has_heart=True)
    profile = calibrate_participant(person, Settings("heart"), n_trials=16, seconds=24)
    assert [verdict.validated for verdict in profile.verdicts.values()] == [True, False, False, False]
    assert "rests on the heart rate: arousal 100%" in profile.warnings[-1]

    columns = eeg(60, DISTRESS, person)
    columns[-1, 30 * RATE :] = 0
    events = Bedside(profile, CHANNELS, RATE, hop=1, has_heart=True).push(columns[:-1], columns[-1])
    arousal = {each.time: each.readings["arousal"].value for each in estimates(events)}
    assert (arousal[29] > 6.5, arousal[59] < 6) == (True, True)
    assert ("sign-lost", "raised") in alerts(events)


def test_the_heart_encoder_without_a_lead_is_refused():
    with pytest.raises(InputError, match="--heart"):
        calibrate_participant(PERSON, Settings("bandpower+heart"), n_trials=8, seconds=6)


@pytest.mark.parametrize(("when", "quiet", "alarming"), [("+10%", 110, 130), ("-20%", 50, 40)])
def test_a_limit_against_rest_falls_back_to_a_fixed_one_without_a_baseline(when, quiet, alarming):
    rule = Rule("heart", {"heart_rate": when})
    assert alerts(monitored(ecg(40, quiet), rule, baseline=0)) == []
    events = monitored(ecg(40, alarming), rule, baseline=0)
    (alert,) = (event for event in events if isinstance(event, Alert) and event.rule == "heart")
    assert f"It was {alarming} /min (limit {120 if alarming > 100 else 45} without a baseline)" in alert.message


def test_the_heart_is_watched_during_a_baseline():
    rules = [Rule("fast", {"heart_rate": ">120"}, 10), Rule("rise", {"heart_rate": "+10%"}, 10)]
    bedside = Bedside(None, CHANNELS, RATE, rules=rules, hop=1, baseline=60, has_heart=True)
    events = bedside.push(eeg(30), ecg(30, 140))
    assert alerts(events) == [("fast", "raised"), ("rise", "raised")]
    assert events[-1].heart_rate == pytest.approx(140, abs=2)
