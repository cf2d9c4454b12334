from dataclasses import replace

import numpy as np
import pytest

from core.models.decoders.direction import learn_direction
from core.models.encoded_trials import BandTable, EncodedTrials
from core.signal.montage import CAPS, positions

SITES = positions(CAPS["biosemi32"])
N_BANDS = 7
PATCH = np.exp(-((SITES - SITES[11]) ** 2).sum(axis=1) / 0.5)


def trials(effect, seed, n_trials=16, size=15, shared_drift=1):
    """Band powers under drift that is shared by the bands of each channel, as muscle and contact are."""
    rng = np.random.default_rng(seed)
    ratings = rng.permutation(np.resize([1, 9, 3, 7, 2, 8, 4, 6], n_trials)).astype(float)
    drift = shared_drift * np.tile(rng.normal(size=(n_trials, 32)), N_BANDS) + 0.2 * rng.normal(
        size=(n_trials, N_BANDS * 32)
    )
    means = drift + np.outer(ratings - 5, effect)
    vectors = np.repeat(means, size, axis=0) + rng.normal(size=(n_trials * size, N_BANDS * 32))
    scale = 1 / np.sqrt(vectors.var(axis=0).sum())
    trial = np.repeat(np.arange(n_trials), size)
    examples = EncodedTrials.of((vectors * scale).astype(np.float32), (N_BANDS * 32,), trial, np.arange(n_trials))
    table = BandTable(slice(0, N_BANDS * 32), N_BANDS, SITES, np.full(N_BANDS * 32, 1 / scale))
    return replace(examples, band_table=table), ratings


def foretelling(direction, effect, **options):
    """The correlation of new trials' scores with their ratings."""
    examples, ratings = trials(effect, seed=99, n_trials=200, **options)
    return np.corrcoef(examples.trial_means(examples.vectors @ direction.weights), ratings)[0, 1]


@pytest.mark.parametrize("seed", range(3))
def test_a_small_smooth_effect_in_one_band_is_found_under_drift(seed):
    effect = np.outer(np.eye(N_BANDS)[2], 0.15 * PATCH).ravel()
    examples, ratings = trials(effect, seed)
    chosen = learn_direction(examples, ratings)
    broad = learn_direction(examples, ratings, tries_focal=False)
    assert chosen.is_focal
    assert foretelling(chosen, effect) > max(0.7, foretelling(broad, effect) + 0.2)


def test_a_rough_effect_in_every_band_keeps_the_broad_fit():
    effect = 0.08 * np.random.default_rng(5).normal(size=N_BANDS * 32)
    direction = learn_direction(*trials(effect, seed=0, shared_drift=0))
    assert not direction.is_focal
    assert foretelling(direction, effect, shared_drift=0) > 0.9


def test_without_an_effect_the_unseen_scores_foretell_nothing():
    correlations = []
    for seed in range(8):
        examples, ratings = trials(np.zeros(N_BANDS * 32), seed, n_trials=12, size=5)
        correlations.append(np.corrcoef(examples.trial_means(learn_direction(examples, ratings).unseen), ratings)[0, 1])
    assert abs(np.mean(correlations)) < 0.3
