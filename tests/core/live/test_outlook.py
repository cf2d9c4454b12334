"""Thresholds and outlooks, against people whose levels have a known size, noise and drift."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_t

from core.calibration.cautions import cautions
from core.calibration.dimension_model import DimensionModel
from core.calibration.evidence import NEW_STRENGTH, Conditions, Evidence, rating_correlation
from core.calibration.profile import FeatureExtractor, Profile, Trial
from core.calibration.validation import Verdict
from core.live.alerts import Alerts
from core.live.events import Estimate, Reading
from core.live.identity import CheckTrial, confirmed_dimensions
from core.live.outlook import _CHANCES_PER_HOUR, _STRENGTH_SPREAD, _TAIL_FREEDOM, _SpanMeans, plan_rules
from core.live.rules import BUILT_IN, Rule
from core.models.decoders import Decoded

NAMES = "arousal", "valence"
DISTRESS = BUILT_IN[0]
CORNERS = np.resize([(8, 2), (2, 8), (8, 8), (2, 2)], (40, 2)).astype(float)
TRIAL_SECONDS = 20


@dataclass(frozen=True)
class Column:
    """A decoder whose level is one feature, in rating points from neutral."""

    index: int

    def decode(self, vectors):
        return Decoded(vectors[:, self.index])


def errors(seconds, noise, drift, rng, lasting=60):
    """One row a second. Windows of 2 s overlap by half, and drift lasts about so many seconds."""
    white = rng.normal(size=(seconds + 300, 2, 2))
    fast = lfilter([0.5**0.5] * 2, 1, white[..., 0], axis=0)
    kept = np.exp(-1 / lasting)
    slow = lfilter([np.sqrt(1 - kept**2)], [1, -kept], white[..., 1], axis=0)
    return (noise * fast + drift * slow)[300:]


def person(noise, drift, ratings=CORNERS, slope=2.0):
    rng = np.random.default_rng(0)
    felt = rng.normal(ratings - 5, 0.7)
    trial = np.repeat(np.arange(len(ratings)), TRIAL_SECONDS)
    levels = felt[trial] + errors(len(trial), noise, drift, rng)
    models = {
        name: DimensionModel(Verdict(True, 20, 20), Column(index), slope, 3, 3, 4, levels[:, index], gain=1 / 6)
        for index, name in enumerate(NAMES)
    }
    trials = tuple(Trial("", dict(zip(NAMES, row, strict=True))) for row in ratings)
    extractor = FeatureExtractor((), 2, "", None, None, False)
    return Profile(extractor, "", trials, levels, trial, models, None, False, ())


def plan_of(rule, profile, **conditions):
    return plan_rules([rule], profile.verdicts, Evidence.of(profile, Conditions(**conditions)))[0]


def on_screen(level):
    return min(9, max(1, 5 + level / 2))


def alert_times(profile, rule, levels, state="raised"):
    """A row of NaN is a poor window."""
    alerts = Alerts(1)
    alerts.configure(0, [plan_of(rule, profile)], Evidence.of(profile, Conditions()))
    changes = []
    for time, row in enumerate(levels.tolist(), start=1):
        readings = {name: Reading(on_screen(row[i]), 0.5, 0.5, True, 1, 9) for i, name in enumerate(NAMES)}
        estimate = Estimate(time, "good", readings)
        changes += alerts.observe(Estimate(time, "poor", {}) if np.isnan(row[0]) else estimate)
    return [alert.time for alert in changes if alert.rule == rule.name and alert.state == state]


def story(*stretches):
    return np.concatenate([np.tile(state, (seconds, 1)) for seconds, state in stretches]).astype(float)


@pytest.mark.parametrize(("noise", "drift"), [(1.5, 0.8), (2, 1.05)])
def test_false_alerts_keep_to_the_budget_and_detection_is_as_foretold(noise, drift):
    profile = person(noise, drift, np.tile(CORNERS, (10, 1)))  # so many trials that the calibration has no luck
    rule = replace(DISTRESS, false_per_hour=1)
    rng = np.random.default_rng(1)
    assert len(alert_times(profile, rule, errors(8 * 3600, noise, drift, rng))) <= 8

    strengths = rng.normal(NEW_STRENGTH, _STRENGTH_SPREAD, (150, 2))
    levels = story(*[part for strength in strengths for part in [(120, (0, 0)), (60, strength * (3, -3))]])
    times = np.array(alert_times(profile, rule, levels + errors(len(levels), noise, drift, rng, lasting=300)))
    caught = np.mean([((times > onset) & (times <= onset + 62)).any() for onset in range(120, len(levels), 180)])
    assert caught > 0.3
    assert plan_of(rule, profile).outlook.detection == pytest.approx(caught, abs=0.2)


@pytest.mark.parametrize("rule", [DISTRESS, Rule("aroused", {"arousal": "high"})], ids=lambda rule: rule.name)
def test_a_threshold_far_in_the_tail_is_passed_no_more_often_than_stated(rule):
    evidence = Evidence.of(person(4, 1.2))
    (plan,) = plan_rules([replace(rule, false_per_hour=0.09)], evidence.profile.verdicts, evidence)
    looks, criterion = _SpanMeans(rule, evidence, plan.criterion.span), plan.criterion
    signs = np.array([1 if side == "high" else -1 for side in rule.when.values()])
    shape = evidence.correlations(list(rule.when)) * np.outer(signs * looks.spreads, signs * looks.spreads)
    calm = multivariate_t(shape=shape, df=_TAIL_FREEDOM, seed=1).rvs(3_000_000).reshape(-1, len(signs))
    passes = (calm > criterion.floors).all(axis=1) & (calm @ criterion.weights > criterion.threshold)
    assert 0.5 < passes.mean() * _CHANCES_PER_HOUR / plan.outlook.false_per_hour < 1.05


def test_a_larger_budget_catches_more():
    profile = person(3, 0.8)
    small, large = (plan_of(replace(DISTRESS, false_per_hour=budget), profile).outlook for budget in (0.05, 2))
    assert small.false_per_hour <= 0.05 < large.false_per_hour <= 2
    assert small.detection + 0.2 < large.detection


@pytest.mark.parametrize(
    "conditions",
    [{"has_baseline": True}, {"is_other_sitting": True}, {"hours": 3}, {"noise": dict.fromkeys(NAMES, 4)}],
    ids=lambda conditions: next(iter(conditions)),
)
def test_the_outlook_falls_with_a_baseline_another_day_the_hours_and_more_noise(conditions):
    profile = person(3, 0.8)
    assert plan_of(DISTRESS, profile, **conditions).detection < plan_of(DISTRESS, profile).detection - 0.03


def test_any_number_of_rules_without_a_budget_stay_under_one_false_alert_an_hour():
    profile = person(3, 1)
    rules = [replace(DISTRESS, name=str(number)) for number in range(12)]
    plans = plan_rules(rules, profile.verdicts, Evidence.of(profile))
    assert 0.2 < sum(plan.outlook.false_per_hour for plan in plans) < 1


def test_a_rule_that_would_catch_next_to_nothing_is_inactive():
    assert "under 1 episode in 10" in plan_of(DISTRESS, person(8, 4)).obstacle
    out_of_reach = Rule("tense", {"arousal": "high"}, raise_at=0.7)
    assert "under 1 episode in 10" in plan_of(out_of_reach, person(2, 0.5, slope=0.15)).obstacle  # p stays under 0.67
    assert plan_of(out_of_reach, person(2, 0.5, slope=1)).outlook.detection > 0.8


def test_an_alert_waits_for_the_persistence_and_clears_after_the_state():
    profile = person(1, 0.2)
    levels = story((60, (0, 0)), (40, (3, -3)), (60, (0, 0)))
    (raised,) = alert_times(profile, DISTRESS, levels)
    (cleared,) = alert_times(profile, DISTRESS, levels, "cleared")
    assert 75 <= raised <= 78
    assert 105 <= cleared <= 115


@pytest.mark.parametrize("stretch", [(10, (9, -9)), (90, (9, 0)), (90, (9, 3))], ids=["burst", "one side", "joy"])
def test_a_burst_or_one_strong_dimension_is_not_distress(stretch):
    assert alert_times(person(1, 0.2), DISTRESS, story((60, (0, 0)), stretch, (60, (0, 0)))) == []


def test_poor_signal_does_not_clear_an_alert_but_one_dimension_s_recovery_does():
    levels = story((40, (3, -3)), (120, (np.nan, np.nan)), (30, (3, -3)), (40, (3, 0)))
    profile = person(1, 0.2)
    assert len(alert_times(profile, DISTRESS, levels)) == 1
    (cleared,) = alert_times(profile, DISTRESS, levels, "cleared")
    assert cleared > 190


def test_dimensions_rated_as_one_are_named_and_a_rule_that_parts_them_is_inactive():
    profile = person(1, 0.2, np.resize([(8, 2), (2, 8), (3, 7), (7, 2)], (16, 2)).astype(float))
    assert any("Arousal and valence were rated so oppositely" in text for text in cautions(profile))
    assert "one signal" in plan_of(BUILT_IN[1], profile).obstacle
    assert not plan_of(DISTRESS, profile).obstacle
    assert not any("one signal" in text for text in cautions(person(1, 0.2)))


def test_a_dimension_that_only_reads_muscle_gets_a_warning():
    profile = person(2, 1.5)
    arousal = profile.vectors[:, 0].reshape(-1, TRIAL_SECONDS).mean(axis=1)

    def warnings(muscle):
        trials = tuple(replace(trial, muscle=level) for trial, level in zip(profile.trials, muscle, strict=True))
        return [text for text in cautions(replace(profile, trials=trials)) if "Muscle" in text]

    rng = np.random.default_rng(3)
    assert "explains arousal:" in warnings(arousal + rng.normal(0, 0.05, len(arousal)))[0]
    assert warnings(rng.normal(size=len(arousal))) == []
    assert warnings(CORNERS[:, 0] + rng.normal(0, 4, len(arousal))) == []  # tension follows, but the EEG says more


def test_a_check_confirms_levels_that_follow_the_ratings_and_seldom_others():
    evidence = Evidence.of(person(3, 1))
    rng = np.random.default_rng(0)

    def share_confirmed(gain, spread):
        outcomes = []
        for _ in range(200):
            levels = gain * (CORNERS[:6] - 5) + rng.normal(0, spread, (6, 2))
            rows = zip(np.vectorize(on_screen)(levels), CORNERS[:6], strict=True)
            trials = [CheckTrial(*(dict(zip(NAMES, row, strict=True)) for row in pair)) for pair in rows]
            outcomes.append("arousal" in confirmed_dimensions(evidence, trials))
        return np.mean(outcomes)

    assert share_confirmed(1, 1.4) > 0.9
    assert max(share_confirmed(0, spread) for spread in (1.4, 3, 8)) < 0.08


def test_an_offset_and_a_gain_of_the_levels_change_no_error_in_rating_points():
    profile = person(1, 0.2)
    models = {
        name: replace(model, held_out_scores=7 + 3 * model.held_out_scores) for name, model in profile.models.items()
    }
    plain, moved = (Evidence.of(each).scales["arousal"] for each in (profile, replace(profile, models=models)))
    assert (moved.neutral, moved.per_point) == pytest.approx((7 + 3 * plain.neutral, 3 * plain.per_point))
    assert (moved.noise, moved.drift) == pytest.approx((plain.noise, plain.drift))


def test_a_decoder_without_held_out_levels_gives_no_scale():
    profile = person(1, 0.2)
    model = profile.models["valence"]
    profile.models["valence"] = replace(model, held_out_scores=None)
    assert list(Evidence.of(profile).scales) == ["arousal"]


@pytest.mark.parametrize("ratings", [[(8, 2), (2, 8), (3, 7)], [(8, 2), (2, 2)] * 4])
def test_too_few_ratings_or_constant_ones_are_not_correlated(ratings):
    assert rating_correlation(person(1, 0.2, np.array(ratings, float)), *NAMES) == 0


def test_an_episode_gains_from_its_best_look_only_if_it_gives_several():
    evidence = Evidence.of(person(4, 0.2))
    one_look, four_looks = (np.median(_SpanMeans(DISTRESS, evidence, span).episodes) for span in (60, 15))
    noise = np.sqrt(evidence.variance("arousal", 15))
    expected_peak = np.random.default_rng(0).normal(size=(10_000, 4)).max(axis=1).mean() * noise
    assert 0.5 * expected_peak < four_looks - one_look < expected_peak
