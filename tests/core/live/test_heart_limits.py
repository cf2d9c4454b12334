"""A heart lead is watched without anyone asking, and a rate that cannot be had is never passed over in silence."""

import numpy as np
import pytest

from core.live.events import Alert
from core.live.rules import BUILT_IN, HEART_LIMITS, Rule, with_heart_limits
from core.status.board import StatusBoard
from monitor.storage.rules_file import parse_rules
from tests.support import RATE, Bedside, ecg, eeg


def watch(lead, **options):
    signal = np.vstack([eeg(len(lead) // RATE), lead])
    bedside = Bedside(None, hop=1, has_heart=True, **options)
    return [bedside.setup, *bedside.push(signal)]


def raised(events):
    return [each.rule for each in events if isinstance(each, Alert) and each.state == "raised"]


@pytest.mark.parametrize("baseline", [0, 100])
@pytest.mark.parametrize(("per_minute", "rules"), [(70, []), (36, ["slow heart"]), (140, ["fast heart"])])
def test_both_limits_are_on_with_a_lead_and_during_a_baseline_too(per_minute, rules, baseline):
    events = watch(ecg(40, per_minute), baseline=baseline)
    assert raised(events) == rules
    board = StatusBoard()
    for event in events:
        board.update(event)
    assert (board.heart, board.limits_of("heart_rate")) == (f"Heart {per_minute} /min", "limits 45, 120")


def test_without_a_lead_nothing_is_said_of_the_heart():
    assert Bedside(None).setup.rules == BUILT_IN


def test_a_limit_of_the_user_s_own_takes_the_place_of_that_side_s():
    fast, slow = HEART_LIMITS
    own, relative = Rule("mine", {"heart_rate": ">150"}), Rule("mine", {"heart_rate": "+20%"})
    assert (with_heart_limits((own,)), with_heart_limits((relative,))) == ((own, slow), (relative, fast, slow))
    switched = with_heart_limits(parse_rules({"Slow heart": {"enabled": False}}, "test"))
    assert [(rule.name, rule.enabled) for rule in switched[-2:]] == [("slow heart", False), ("fast heart", True)]


@pytest.mark.parametrize("baseline", [0, 200])
def test_beats_that_keep_stopping_raise_one_alert_that_ends_once_they_go_on(baseline):
    seconds = np.arange(170 * RATE) / RATE
    is_beating = (seconds < 45) | (seconds > 120) | ((seconds - 45) % 35 > 12)
    lead = np.where(is_beating, ecg(170, 70), np.random.default_rng(0).normal(0, 8, len(seconds)))
    alerts = [each for each in watch(lead, baseline=baseline) if isinstance(each, Alert)]
    assert [(each.rule, each.state) for each in alerts] == [("sign-lost", "raised"), ("sign-lost", "cleared")]
    assert (alerts[0].time < 100, alerts[1].time > 150) == (True, True)


def test_a_fast_heart_fires_though_its_rate_is_known_only_in_snatches():
    seconds = np.arange(120 * RATE) / RATE
    movement = (seconds % 25 < 12) * np.random.default_rng(0).normal(0, 1500, len(seconds))
    assert "fast heart" in raised(watch(ecg(120, 160) + movement))
