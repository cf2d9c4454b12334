from dataclasses import replace

import numpy as np
import pytest

from core.calibration.additions import add_trials
from core.calibration.fitting import learn
from core.calibration.profile import FeatureExtractor, Trial
from core.calibration.validation import follows_order, hold_out, judge, shuffles, smallest_p
from core.errors import InputError
from core.models.decoders import DECODERS
from core.models.encoded_trials import EncodedTrials
from core.models.encoding import Encoding
from core.progress import silent
from core.signal.cleaning import Cleaner

WIDTH = 20
EXTRACTOR = FeatureExtractor(
    ("a", "b"), 2, "bandpower", Cleaner.unfitted(("a", "b")), Encoding((None,), (WIDTH,), np.zeros(WIDTH), (1,)), False
)
MIXED = [8, 2, 2, 8, 2, 8, 8, 2, 8, 2, 2, 8]


def encoded(ratings, effect, seed=0, size=10, group_size=0):
    """Each trial, or each group, has a strong signature of its own, which must never pass for skill."""
    rng, result = np.random.default_rng(seed), []
    for index, rating in enumerate(ratings):
        if not group_size or index % group_size == 0:
            signature = rng.normal(size=WIDTH)
        vectors = (rng.normal(size=(size, WIDTH)) + signature + effect * (rating - 5) / 3) / np.sqrt(2 * WIDTH)
        result.append(
            (
                Trial(str(index), {"arousal": rating}, group=str(index // group_size) if group_size else ""),
                vectors.astype(np.float32),
            )
        )
    return result


def profile_of(trials, decoder="hypergraph"):
    return learn(EXTRACTOR, decoder, trials, False, [], silent)


def gauge_of(trials, decoder="hypergraph"):
    return profile_of(trials, decoder).models["arousal"]


@pytest.mark.parametrize("decoder", ["hypergraph", "partition", "graph", "knn"])
def test_a_real_effect_is_validated(decoder):
    verdict = gauge_of(encoded(MIXED, 1.5), decoder).verdict
    assert verdict.validated
    assert verdict.balanced_accuracy > 0.9


def test_a_decoder_that_cannot_be_refitted_must_pass_on_its_own_scores_too():
    ratings = np.array(MIXED)
    vectors = np.concatenate([vectors for _, vectors in encoded(MIXED, 1.5)])
    examples = EncodedTrials.of(vectors, (WIDTH,), np.repeat(np.arange(12), 10), np.arange(12))
    (held_out,) = hold_out(examples, {"arousal": ratings}, *DECODERS.parse("svm"), silent).values()
    five_wrong = replace(held_out, scores=held_out.scores * np.where(examples.trial < 5, -1, 1))
    good, poor = (judge(examples, ratings, np.zeros(12, int), each) for each in (held_out, five_wrong))
    assert poor.balanced_accuracy > 0.5
    assert (good.validated, poor.validated) == (True, False)


@pytest.mark.parametrize("group_size", [0, 2])
def test_without_an_effect_the_level_holds_and_probabilities_stay_near_a_half(group_size):
    ratings = np.repeat([8, 2, 8, 8, 2, 8, 8, 2], 2) if group_size else [8, 8, 2, 8, 8, 2, 8, 8, 8, 2, 8, 8]
    models = [gauge_of(encoded(ratings, 0, seed, 4, group_size)) for seed in range(60)]
    new = np.concatenate([vectors for _, vectors in encoded([5] * 30, 0, 999, 2)])
    chances = np.array([model.probability(model.decoder.decode(new).scores) for model in models])
    assert sum(model.verdict.validated for model in models) <= 7  # 99th percentile of 60 tests at 5 %
    assert chances.mean() == pytest.approx(0.5, abs=0.03)
    assert np.median(abs(chances - 0.5)) < 0.05


def test_the_band_is_wider_where_held_out_error_is_larger():
    assert gauge_of(encoded(MIXED, 1.5)).error < 2.5 < gauge_of(encoded(MIXED, 0)).error


@pytest.mark.parametrize(
    ("ratings", "reason"),
    [
        ([8, 2, 8, 8, 2], "needs 1 more low trial"),
        ([8, 8, 8, 8], "every rating is high; needs 3 more low trials"),
        ([2, 8], "2 more low trials and 2 more high trials"),
        ([2], "every rating is low"),
        ([8, 2, 2, 8, 2, 8], "allow no p below 0.10; add at least 1 more trial"),
    ],
)
def test_too_few_trials_still_calibrate_and_say_what_is_needed(ratings, reason):
    verdict = gauge_of(encoded(ratings, 2)).verdict
    assert not verdict.validated
    assert reason in verdict.reason


def test_ratings_that_follow_the_order_are_warned_of():
    assert "order" in profile_of(encoded(sorted(MIXED), 1)).warnings[0]
    assert not profile_of(encoded(MIXED, 1)).warnings
    assert follows_order(np.repeat([False, True, False], [4, 8, 4]), np.zeros(16, int))
    assert follows_order(np.tile([False, True], 6), np.repeat(np.arange(6), 2))


def test_shuffles_respect_units():
    high, unit = np.array([1, 1, 0, 0, 0, 1, 0, 1, 1], bool), np.array([0, 0, 1, 1, 2, 2, 2, 3, 3])
    classes = shuffles(high, unit)
    assert (classes[:, [0, 2, 7]] == classes[:, [1, 3, 8]]).all()
    assert (classes[:, 4:7].sum(axis=1) == 1).all()
    assert len(np.unique(classes, axis=0)) == 9 == round(1 / smallest_p(high, unit))


def test_added_trials_give_the_profile_of_all_trials():
    trials = encoded(MIXED, 1.5)
    before = profile_of(trials[:4])
    after = add_trials(before, trials[4:])
    assert not before.models["arousal"].verdict.validated
    assert (after.models["arousal"].verdict.validated, len(after.trials)) == (True, 12)
    assert len(after.models["arousal"].decoder.unseen) == 120
    with pytest.raises(InputError, match="in the profile already"):
        add_trials(after, trials[:1])


def test_a_dimension_uses_only_the_trials_rated_on_it():
    trials = encoded(MIXED, 1.5)
    for trial, _ in trials[:7]:
        trial.ratings["liking"] = 10 - trial.ratings["arousal"]
    models = profile_of(trials).models
    assert list(models) == ["arousal", "liking"]
    assert (models["liking"].verdict.n_low, models["liking"].verdict.n_high, len(models["liking"].decoder.unseen)) == (
        4,
        3,
        70,
    )
