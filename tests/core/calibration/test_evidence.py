"""What calibration measures of a dimension, against people whose projections have a known size, noise and drift."""

from dataclasses import replace

import numpy as np
import pytest

from core.calibration.evidence import cautions, projection_scales, rating_correlation
from core.live.identity import CheckTrial, confirmed_dimensions
from core.live.plans import built_in_plans
from tests.core.people import CORNERS, NAMES, person


def on_screen(level):
    return min(9, max(1, 5 + level / 2))


def test_dimensions_rated_as_one_are_named_and_a_rule_that_parts_them_is_inactive():
    profile = person(1, 0.2, np.resize([(8, 2), (2, 8), (3, 7), (7, 2)], (16, 2)).astype(float))
    assert any("Arousal and valence were rated so oppositely" in text for text in cautions(profile))
    distress, withdrawal, *_ = built_in_plans(profile)
    assert "one signal" in withdrawal.obstacle
    assert not distress.obstacle
    assert not any("one signal" in text for text in cautions(person(1, 0.2)))


def test_a_check_confirms_levels_that_follow_the_ratings_and_seldom_others():
    profile = person(3, 1)
    rng = np.random.default_rng(0)

    def share_confirmed(gain, spread):
        outcomes = []
        for _ in range(200):
            projections = gain * (CORNERS[:6] - 5) + rng.normal(0, spread, (6, 2))
            rows = zip(np.vectorize(on_screen)(projections), CORNERS[:6], strict=True)
            trials = [CheckTrial(*(dict(zip(NAMES, row, strict=True)) for row in pair)) for pair in rows]
            outcomes.append("arousal" in confirmed_dimensions(profile, trials))
        return np.mean(outcomes)

    assert share_confirmed(1, 1.4) > 0.9
    assert max(share_confirmed(0, spread) for spread in (1.4, 3, 8)) < 0.08


def test_an_offset_and_a_gain_of_the_levels_change_no_error_in_rating_points():
    profile = person(1, 0.2)
    models = {
        name: replace(model, held_out_scores=7 + 3 * model.held_out_scores) for name, model in profile.models.items()
    }
    plain, moved = (projection_scales(each)["arousal"] for each in (profile, replace(profile, models=models)))
    assert (moved.neutral, moved.per_point) == pytest.approx((7 + 3 * plain.neutral, 3 * plain.per_point))
    assert (moved.noise, moved.drift) == pytest.approx((plain.noise, plain.drift))


def test_a_decoder_without_held_out_levels_gives_no_scale():
    profile = person(1, 0.2)
    model = profile.models["valence"]
    profile.models["valence"] = replace(model, held_out_scores=None)
    assert list(projection_scales(profile)) == ["arousal"]


@pytest.mark.parametrize("ratings", [[(8, 2), (2, 8), (3, 7)], [(8, 2), (2, 2)] * 4])
def test_too_few_ratings_or_constant_ones_are_not_correlated(ratings):
    assert rating_correlation(person(1, 0.2, np.array(ratings, float)), *NAMES) == 0
