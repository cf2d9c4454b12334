from core.calibration.validation import Verdict
from core.live.alerts import Alerts
from core.live.events import Estimate, Reading
from core.live.outlook import plan_rules
from core.live.rules import BUILT_IN, Rule

RULE = Rule("tense", {"arousal": "high"}, persist=10, raise_at=0.7, clear_at=0.55, clear_after=3)
VALID = {"arousal": Verdict(True, 5, 5)}


class Bench:
    """One estimate a second."""

    def __init__(self, verdicts=VALID):
        self.alerts, self.time = Alerts(1), 0
        self.alerts.configure(0, plan_rules([RULE], verdicts, None))

    def feed(self, *stretches, outside=False):
        events = []
        for seconds, p_high in stretches:
            for _ in range(seconds):
                self.time += 1
                readings = {} if p_high is None else {"arousal": Reading(1 + 8 * p_high, p_high, p_high, True, 1, 9)}
                events += self.alerts.observe(
                    Estimate(self.time, "good" if readings else "poor", readings, {"Cz": "flat"}, outside)
                )
        return [(alert.time, alert.rule, alert.state) for alert in events]


def test_raised_only_after_the_persistence_time():
    assert Bench().feed((9, 0.9), (2, 0.5), (12, 0.9)) == [(21, "tense", "raised")]


def test_one_odd_window_does_not_restart_the_count():
    assert Bench().feed((6, 0.9), (1, 0.5), (12, 0.9)) == [(10, "tense", "raised")]


def test_a_state_that_is_mostly_below_the_threshold_raises_nothing():
    assert Bench().feed(*[(2, 0.72), (3, 0.6)] * 20) == []


def test_hysteresis_keeps_an_alert_until_the_state_has_clearly_passed():
    events = Bench().feed((10, 0.9), (20, 0.6), (2, 0.4), (1, 0.6), (5, 0.4))
    assert events == [(10, "tense", "raised"), (36, "tense", "cleared")]


def test_a_dimension_that_is_not_validated_raises_nothing_and_says_why():
    verdicts = {"arousal": Verdict(False, 5, 5)}
    assert Bench(verdicts).feed((60, 0.99)) == []
    assert BUILT_IN[0].obstacle(verdicts) == "valence is not rated, arousal is not validated"


def test_poor_signal_is_a_technical_alert_and_does_not_clear_an_emotional_one():
    bench = Bench()
    assert bench.feed((10, 0.9), (30, None), (2, 0.9)) == [
        (10, "tense", "raised"),
        (15, "poor-signal", "raised"),
        (42, "poor-signal", "cleared"),
    ]
    assert list(bench.alerts.active) == ["tense"]


def test_evidence_survives_a_moment_of_poor_signal_but_not_a_long_one():
    assert Bench().feed((6, 0.9), (2, None), (2, 0.9)) == [(10, "tense", "raised")]
    assert (36, "tense", "raised") in Bench().feed((6, 0.9), (20, None), (10, 0.9))


def test_windows_outside_calibration_raise_their_own_alert_and_no_other():
    assert Bench().feed((30, 0.9), outside=True) == [(10, "outside-calibration", "raised")]


def test_removing_a_rule_clears_its_alert():
    bench = Bench()
    bench.feed((10, 0.9))
    assert [alert.state for alert in bench.alerts.configure(11, [])] == ["cleared"]
