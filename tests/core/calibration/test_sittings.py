"""Trials of several sittings: what may be learnt from them, how often they are tested, and taking them back."""

from dataclasses import replace

import numpy as np
import pytest

from core.calibration.additions import add_trials, additions, judged_again, take_back
from core.calibration.profile import Trial, sitting_numbers, with_sittings
from core.calibration.protocol import advice, lacking
from core.calibration.validation import Verdict, shuffles, smallest_p
from core.errors import InputError
from core.live.plans import setbacks
from tests.core.calibration.test_validation import MIXED, WIDTH, encoded, profile_of


def sitting(n_high, n_low, effect, seed):
    """Trials that all lie far to one side, as under another baseline."""
    rng = np.random.default_rng([seed, 1])
    offset = rng.normal(size=WIDTH).astype(np.float32) / 3
    trials = encoded(rng.permutation([8] * n_high + [2] * n_low), effect, seed, size=4)
    return [(replace(trial, name=f"row {row}"), vectors + offset) for row, (trial, vectors) in enumerate(trials, 2)]


def two_rounds(effect, seed, decoder="hypergraph"):
    return add_trials(profile_of(sitting(13, 3, effect, seed), decoder), sitting(2, 6, effect, 1000 + seed))


@pytest.mark.slow
def test_a_second_round_that_makes_up_for_the_first_does_not_validate_noise():
    verdicts = [two_rounds(0, seed).verdicts["arousal"] for seed in range(30)]
    assert sum(verdict.validated for verdict in verdicts) <= 4
    assert np.mean([verdict.balanced_accuracy for verdict in verdicts]) < 0.53


@pytest.mark.slow
def test_a_real_effect_validates_as_often_after_a_second_round():
    first = [profile_of(sitting(13, 3, 0.6, seed)).verdicts["arousal"].validated for seed in range(20)]
    second = [two_rounds(0.6, seed).verdicts["arousal"].validated for seed in range(20)]
    assert 5 <= sum(first) <= sum(second)


@pytest.mark.parametrize("decoder", ["hypergraph", "partition", "knn", "kmeans", "logistic", "svm"])
def test_no_decoder_learns_to_tell_the_sittings_apart(decoder):
    def gap(seed):
        """How much higher new trials score if they look like the mostly high sitting."""
        decode = two_rounds(0, seed, decoder).models["arousal"].decoder.decode
        new = [sitting(30, 0, 0, each)[16:] for each in (seed, 1000 + seed)]
        first, second = (np.sign(decode(np.concatenate([v for _, v in trials])).scores).mean() for trials in new)
        return first - second

    assert np.mean([gap(seed) for seed in range(8)]) < 0.6  # it is near 2 for a decoder that pools the sittings


def test_sittings_of_one_side_each_give_no_decoder_and_say_why():
    profile = add_trials(profile_of(sitting(6, 0, 2, 0)), sitting(0, 6, 2, 1))
    assert profile.models["arousal"].decoder is None
    assert "different sittings" in profile.verdicts["arousal"].reason
    assert any("only low or only high ratings of arousal" in text for text in profile.warnings)


def test_classes_are_shuffled_only_within_their_sitting():
    high, numbers = np.array([1, 1, 0, 1, 0, 0, 0], bool), np.array([0, 0, 0, 1, 1, 1, 1])
    classes = shuffles(high, np.arange(7), numbers)
    assert (classes[:, :3].sum(axis=1) == 2).all()
    assert len(np.unique(classes, axis=0)) == 3 * 4 == round(1 / smallest_p(high, np.arange(7), numbers))


@pytest.mark.parametrize(
    ("kinds", "expected"),
    [("ttbttbtt", [0, 0, 0, 0, 1, 1]), ("btbtbtbt", [0, 0, 0, 0]), ("tttt", [0, 0, 0, 0]), ("bttbbtt", [0, 0, 1, 1])],
)
def test_a_baseline_begins_a_sitting_unless_it_leads_into_a_single_trial(kinds, expected):
    trials = with_sittings([Trial("", {}, is_baseline=kind == "b") for kind in kinds])
    assert sitting_numbers([trial for trial in trials if not trial.is_baseline]).tolist() == expected


def test_people_are_pooled_unless_one_has_several_sittings():
    trials = [Trial("", {}, subject, sitting=name) for subject, name in ["a1", "b1", "c1", "c2"]]
    assert sitting_numbers(with_sittings(trials)).tolist() == [0, 0, 1, 2]


def test_the_level_tightens_after_a_failure_and_not_after_a_pass():
    failed, passed = profile_of(encoded(MIXED, 0)), profile_of(encoded(MIXED, 1.5))
    more = encoded(MIXED, 0, seed=5)
    levels = [add_trials(each, more).verdicts["arousal"].level for each in (failed, passed)]
    assert levels == pytest.approx([0.015 * 12 / 24, 0.05])


def test_more_trials_are_called_futile_only_after_a_fair_test_that_showed_nothing():
    verdicts = {
        "arousal": Verdict(True, 8, 8, 0.8, 0.001),
        "valence": Verdict(False, 8, 8, 0.5, 0.6, failed_at=16),
        "dominance": Verdict(False, 8, 8, 0.6, 0.08, failed_at=16),
        "liking": Verdict(False, 3, 13, 0.5, 0.6, failed_at=16),
    }
    assert "unlikely to validate valence. You can monitor arousal and the measured signs" in advice(verdicts)
    assert lacking(verdicts) == ["dominance", "low liking"]


def test_a_harmful_addition_is_named_and_can_be_taken_back_after_a_later_one():
    first = profile_of(encoded(MIXED, 1.5))
    harmful, helpful = encoded(MIXED, -1.5, seed=1), encoded(MIXED[:6], 1.5, seed=2)
    spoilt = add_trials(first, harmful, date="2026-05-01 14:30")
    assert "Addition 1 made the profile worse: arousal is no longer validated" in setbacks(first, spoilt)[0]
    assert setbacks(first, add_trials(first, helpful)) == []

    later = add_trials(spoilt, helpful)
    assert list(map(str, additions(later))) == ["Addition 1: 12 trials, 2026-05-01 14:30", "Addition 2: 6 trials"]
    mended = take_back(later, 1)
    assert mended.verdicts == add_trials(first, helpful).verdicts
    np.testing.assert_array_equal(take_back(mended, 2).vectors, first.vectors)
    with pytest.raises(InputError, match=r"no addition 1\. It has 2"):
        take_back(mended, 1)


@pytest.mark.parametrize(("effect", "stays_validated"), [(0, False), (1.5, True)])
def test_a_released_profile_of_two_rounds_is_judged_again(effect, stays_validated):
    released = profile_of([*sitting(14, 3, effect, 2), *sitting(2, 10, effect, 3)])  # no trial names its sitting
    opened = judged_again(released)
    assert (released.verdicts["arousal"].validated, opened.verdicts["arousal"].validated) == (True, stays_validated)
    assert opened.models["arousal"].decoder is released.models["arousal"].decoder
    assert [addition.trials for addition in additions(opened)] == [12]
    assert any("No longer validated" in text for text in opened.warnings) != stays_validated


def test_a_released_profile_whose_rounds_cannot_be_found_says_so():
    released = profile_of(sitting(6, 6, 1.5, 0)[::-1])
    assert judged_again(released) is released
    assert "does not say which" in judged_again(replace(released, signatures=(None, None))).warnings[-1]
