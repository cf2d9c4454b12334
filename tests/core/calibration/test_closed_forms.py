"""Steps of calibration, against values that follow from their definitions."""

import numpy as np
import pytest
from scipy.special import expit

from core.calibration.recognition import Novelty
from core.calibration.scales import fit_slope
from core.calibration.validation import hold_out
from core.models.decoders import DECODERS
from core.models.decoders.regression import learn_direction, principal_axes
from core.models.encoded_trials import EncodedTrials
from core.progress import silent


def examples_of(vectors, size, unit=None):
    trial = np.arange(len(vectors)) // size
    unit = np.unique(trial) if unit is None else np.array(unit)
    return EncodedTrials.of(np.float32(vectors), (vectors.shape[1],), trial, unit)


@pytest.mark.parametrize(("n_low", "n_high"), [(3, 3), (8, 4)])
def test_a_decoder_that_is_always_right_is_only_as_sure_as_its_few_trials_allow(n_low, n_high):
    high = np.repeat([False, True], [n_low, n_high])
    scores = np.repeat(np.where(high, 0.5, -0.5), 5)
    slope = fit_slope(examples_of(scores[:, None], 5), high, scores)
    assert expit(-0.5 * slope) == pytest.approx((1 / (n_low + 2) + 1 / (n_high + 2)) / 2, abs=1e-3)


@pytest.mark.parametrize(("unit", "farthest"), [([0, 1, 2, 3], 2), ([0, 0, 1, 1], 10), ([0, 0, 0, 0], 2)])
def test_the_limit_of_novelty_is_the_way_to_the_nearest_trial_of_another_unit(unit, farthest):
    novelty = Novelty.fit(examples_of(np.repeat([[0], [1], [9], [11]], 5, axis=0) * [1, 0], 5, unit))
    assert novelty.limit == pytest.approx(1.05 * farthest)
    new = np.array([[11, 0.99 * novelty.limit], [11, 1.01 * novelty.limit], [1, 0]], np.float32)
    assert novelty.is_outside(new).tolist() == [False, True, False]
    assert [novelty.is_outside(row[None])[0] for row in new] == [False, True, False]


@pytest.mark.parametrize("ratings", [[2, 8, 8, 8, 8], [8, 2, 2, 2, 2]])
def test_a_class_of_one_trial_cannot_be_left_out_so_its_scores_are_drawn_together(ratings):
    vectors = np.random.default_rng(0).normal(size=(50, 4))
    direction = learn_direction(examples_of(vectors, 10), np.array(ratings, float))
    np.testing.assert_allclose(direction.unseen, 0.4 * direction.seen)


def test_every_fold_is_left_out_in_turn():
    high = np.arange(8) % 2 == 1
    vectors = np.repeat(high - 0.5, 5)[:, None] + 0.05 * np.random.default_rng(0).normal(size=(40, 3))
    (held_out,) = hold_out(examples_of(vectors, 5), {"arousal": 2 + 6 * high}, *DECODERS.parse("knn"), silent).values()
    assert np.sign(held_out.scores).tolist() == np.repeat(2 * high - 1, 5).tolist()


def test_principal_axes_are_those_about_the_mean():
    vectors = np.random.default_rng(0).normal(size=(200, 30)) * 0.7 ** np.arange(30) + 5
    expected = np.linalg.svd(vectors - vectors.mean(axis=0))[2][:3]
    np.testing.assert_allclose(abs(expected @ principal_axes(vectors, 3)), np.eye(3), atol=1e-3)
