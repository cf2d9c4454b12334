"""When a rule on emotion fires, for lanes whose course is given."""

from dataclasses import replace

import numpy as np
import pytest

from core.calibration.validation import Verdict
from core.live.alerts import AlertLog
from core.live.detection import Detection
from core.live.events import Estimate, Reading
from core.live.outlook import MEASURED_SECONDS, RuleShape, look_up
from core.live.outlook_table import TABLE
from core.live.plans import plan_rules
from core.live.rules import BUILT_IN, Rule
from core.status.wording import limits_text, prospects
from tests.core.people import NAMES, person

PROFILE = person(0.5, 0.2, gain=1 / 3)  # typically rates 2 or 8, and the lanes show that
DISTRESS, _, _, OVER_AROUSAL, _ = BUILT_IN
TENSE = Rule("tense", {"arousal": ">7"}, persist=10, clear_after=3)
CALM = 5, 5


def plan_of(rule, profile=PROFILE, **options):
    return plan_rules([rule], profile.verdicts, profile, **options)[0]


class Bench:
    """One estimate a second. A state is arousal, or arousal and valence, or None for poor signal."""

    def __init__(self, rule=TENSE, verdicts=PROFILE.verdicts):
        self.detection, self.log, self.time = Detection(1), AlertLog(), 0
        self.detection.configure(0, plan_rules([rule], verdicts, PROFILE))

    def decide(self, findings):
        return [alert for finding in findings for alert in self.log.decide(finding)]

    def feed(self, *stretches, outside=False):
        events = []
        for seconds, state in stretches:
            values = () if state is None else np.atleast_1d(state).tolist()
            readings = {name: Reading(value, 0.5, 0.5, True, 1, 9) for name, value in zip(NAMES, values, strict=False)}
            for _ in range(seconds):
                self.time += 1
                quality = "good" if readings else "poor"
                events += self.decide(
                    self.detection.observe(Estimate(self.time, quality, readings, {"Cz": "flat"}, outside))
                )
        return [(alert.time, alert.rule, alert.state) for alert in events]


def test_raised_only_after_the_persistence_time():
    assert Bench().feed((9, 8), (9, 5), (12, 8)) == [(28, "tense", "raised")]


def test_one_odd_window_does_not_restart_the_count():
    assert Bench().feed((6, 8), (1, 5), (12, 8)) == [(10, "tense", "raised")]


def test_a_state_that_is_mostly_within_the_limit_raises_nothing():
    assert Bench().feed(*[(2, 7.1), (3, 6.5)] * 20) == []


def test_an_alert_stays_until_the_state_has_clearly_passed():
    events = Bench().feed((10, 8), (20, 6.5), (2, 5), (1, 6.5), (5, 5))
    assert events == [(10, "tense", "raised"), (36, "tense", "cleared")]


def test_the_worked_example_of_the_manual():
    assert limits_text(plan_of(DISTRESS)) == (
        "valence below 2.3 (or suddenly down by 1) and arousal above 7.7 (or suddenly up by 1) for 20 s"
    )
    bench = Bench(DISTRESS)
    assert bench.feed((60, (5, 6.5))) == []
    assert bench.detection.limits == {"arousal": {"high": 6.0}, "valence": {"low": 4.2}}
    assert bench.feed((60, (7.3, 3.3)), (30, CALM)) == [(80, "distress", "raised"), (130, "distress", "cleared")]


def test_a_state_that_creeps_in_meets_the_fixed_limit():
    creep = [(1, (5 + 3 * share, 5 - 3 * share)) for share in np.linspace(0, 1, 1200)]
    ((time, _, _),) = Bench(DISTRESS).feed(*creep)
    assert time == pytest.approx(0.9 * 1200 + 20, abs=2)


@pytest.mark.parametrize("stretch", [(12, (9, 1)), (90, (9, 5)), (90, (9, 8))], ids=["burst", "one side", "joy"])
def test_a_burst_or_one_strong_dimension_is_not_distress(stretch):
    assert Bench(DISTRESS).feed((60, CALM), stretch, (60, CALM)) == []


def test_a_return_from_joy_to_calm_is_no_sudden_distress():
    assert Bench(DISTRESS).feed((90, (2, 8)), (90, (5.5, 4.5))) == []


def test_one_dimension_s_recovery_ends_an_alert():
    assert Bench(DISTRESS).feed((30, (8, 2)), (30, (8, 5))) == [(20, "distress", "raised"), (40, "distress", "cleared")]


def test_an_alert_ends_when_a_lane_that_had_drifted_is_back_where_it_was():
    drifted = 6.4, 3.6
    events = Bench(DISTRESS).feed((90, drifted), (40, (8, 2)), (30, (6.2, 3.8)))
    assert events == [(110, "distress", "raised"), (140, "distress", "cleared")]


def test_a_dimension_that_is_not_validated_raises_nothing_and_says_why():
    verdicts = {"arousal": Verdict(False, 5, 5)}
    assert Bench(verdicts=verdicts).feed((60, 9)) == []
    assert DISTRESS.obstacle(verdicts) == "valence is not rated, arousal is not validated"


def test_poor_signal_is_a_technical_alert_and_does_not_clear_an_emotional_one():
    bench = Bench()
    assert bench.feed((10, 8), (30, None), (2, 8)) == [
        (10, "tense", "raised"),
        (15, "poor-signal", "raised"),
        (42, "poor-signal", "cleared"),
    ]
    assert list(bench.log.up) == ["tense"]


def test_evidence_survives_a_moment_of_poor_signal_but_not_a_long_one():
    assert Bench().feed((6, 8), (2, None), (4, 8)) == [(12, "tense", "raised")]
    assert (36, "tense", "raised") in Bench().feed((6, 8), (20, None), (10, 8))


def test_windows_outside_calibration_raise_their_own_alert_and_no_other():
    assert Bench().feed((30, 8), outside=True) == [(10, "outside-calibration", "raised")]


def test_removing_a_rule_clears_its_alert():
    bench = Bench()
    bench.feed((10, 8))
    assert [alert.state for alert in bench.decide(bench.detection.configure(11, []))] == ["cleared"]


def test_default_limits_follow_the_person_s_ratings():
    reserved = person(0.3, 0.1, gain=1 / 2, reach=2)
    assert [limit.amount for limit in plan_of(DISTRESS, reserved).limits.values()] == [3.2, 6.8]


def test_a_lane_that_strays_much_is_not_watched_alone_and_one_that_is_flat_not_at_all():
    assert plan_of(OVER_AROUSAL).limits["arousal"].amount == 7.7
    assert "strays too much" in plan_of(OVER_AROUSAL, person(2, 0.5, gain=1 / 3)).obstacle
    assert "does not reach its limit" in plan_of(TENSE, person(0.5, 0.2, gain=1 / 12)).obstacle


@pytest.mark.parametrize("side", ["low", "high"])
def test_raise_at_and_clear_at_put_the_limits_where_the_side_has_that_probability(side):
    limit = plan_of(Rule("r", {"arousal": side}, raise_at=0.9, clear_at=0.7)).limits["arousal"]
    chances = [PROFILE.models["arousal"].p_high((value - 5) / 3) for value in (limit.amount, limit.release)]
    assert chances == pytest.approx([0.9, 0.7] if side == "high" else [0.1, 0.3], abs=0.005)
    assert limit.rise is None


def test_a_larger_budget_of_false_alerts_brings_the_limits_nearer_and_catches_more():
    small, large = (plan_of(replace(DISTRESS, false_per_hour=budget)) for budget in (0.05, 2))
    assert small.limits["arousal"].amount > 7.7 > large.limits["arousal"].amount
    assert small.outlook.false_per_hour < large.outlook.false_per_hour <= 2
    assert small.outlook.detection + 0.1 < large.outlook.detection


def test_the_outlook_is_a_range_and_follows_the_calibration_s_noise():
    weak, strong = (plan_of(DISTRESS, person(noise, 0.2, gain=1 / 3)) for noise in (3, 1))
    assert weak.outlook.detection + 0.2 < strong.outlook.detection
    least, most = strong.outlook.detection_range
    assert least <= strong.outlook.detection <= most
    assert " to " in prospects(strong)


def test_no_outlook_promises_fewer_false_alerts_than_a_few_hours_can_show():
    rng = np.random.default_rng(0)
    for _ in range(200):
        kind = rng.choice(["default", "fixed"])
        shape = RuleShape(rng.integers(1, 5), rng.uniform(0, 300), kind, rng.uniform(-1, 3))
        outlook = look_up(shape, rng.choice(["as-calibrated", "after-baseline", "another-day"]), rng.uniform(0.1, 2))
        assert 0.2 <= outlook.false_per_hour <= outlook.false_range[1]
        assert outlook.false_range[1] >= 1
    assert {key[2] for key in TABLE} == set(MEASURED_SECONDS)
