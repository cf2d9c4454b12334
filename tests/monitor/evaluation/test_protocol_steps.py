"""The steps of the protocols against values worked by hand, and their folds against leaks from the test side."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

from core.models.comparisons.periodogram import HERTZ
from core.progress import silent
from monitor.evaluation.papers import eegfusenet, icon, lan2017, li2020, liang2019
from monitor.evaluation.papers.eegfusenet import ENTROPY, POWER, TIME_DOMAIN, traditional_features
from monitor.evaluation.papers.study import Segmented, Study, classify, majority, nearest_neighbours, predict
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from tests.support import needs_torch


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def tones(*hertz_and_size):
    """Three windows of 2 s on two channels."""
    time = np.arange(256) / 128
    signal = sum(size * np.sin(2 * np.pi * hertz * time) for hertz, size in hertz_and_size)
    return np.tile(signal, (3, 2, 1)).astype(np.float32)


def study_rated(name, arousal):
    ratings = np.column_stack([arousal, np.full((len(arousal), 3), np.nan)])
    return Study(
        DataSet(name, []),
        Overrides(),
        Path(),
        silent,
        ratings=ratings,
        person=np.zeros(len(arousal), int),
        unit=np.arange(len(arousal)),
    )


def test_a_cluster_votes_for_its_commonest_class_and_a_tie_for_the_commonest_of_all():
    known_cluster, classes = [0, 0, 0, 1, 1, 1, 1, 2, 2, 0, 0], np.array([0, 0, 1, 1, 1, 1, 0, 0, 1, -1, -1])
    choices = majority(np.array([*known_cluster, 0, 1, 2, 3]), classes, 2)
    assert choices.tolist() == [[1, 0], [0, 1], [0, 1], [0, 1]]


@pytest.mark.parametrize("present", [(0, 1, 2), (0, 2), (1,)])
def test_classes_are_chosen_among_those_known_and_unrated_vectors_teach_nothing(present):
    corners = 10 * np.eye(3, dtype=np.float32)
    classes = np.array([*np.repeat(present, 5), *[-1] * 9])
    known = corners[np.where(classes < 0, present[0], classes)] + noise(len(classes), 3)
    task = known, classes, corners[list(present)], 3
    for choices in (classify("logistic", *task), predict(LogisticRegression(), *task)):
        assert choices.tolist() == np.eye(3)[list(present)].tolist()


def test_without_a_rated_vector_every_class_gets_an_equal_share():
    assert classify("logistic", noise(2, 3), np.array([-1, -1]), noise(1, 3), 2).tolist() == [[0.5, 0.5]]


def test_a_rating_of_five_is_high_or_neutral_or_left_out_as_each_paper_has_it():
    ratings = [4.9, 5, 5.1, np.nan]
    assert study_rated("DEAP", ratings).classes(0).tolist() == [0, 1, 1, -1]
    assert study_rated("SEED", ratings).classes(0).tolist() == [0, 1, 2, -1]
    assert li2020._two_classes(study_rated("DEAP", ratings))[0].tolist() == [0, -1, 1, -1]
    assert study_rated("DEAP", [5, 9, np.nan]).dimensions == {}


@pytest.mark.parametrize(("name", "ratings", "average"), [("DEAP", [2, 8], "binary"), ("SEED", [2, 5, 8], "macro")])
def test_a_score_s_figures_are_those_of_scikit_learn(name, ratings, average):
    true, said = np.random.default_rng(1).integers(len(ratings), size=(2, 41))
    study = study_rated(name, [np.nan, *np.array(ratings)[true]])
    score = study.score("", 0, np.eye(len(ratings))[[0, *said]], {(name, "arousal"): 0.25})
    assert (score.trials, score.classes, score.published_accuracy) == (41, len(ratings), 0.25)
    assert score.accuracy == pytest.approx(metrics.accuracy_score(true, said))
    assert score.balanced_accuracy == pytest.approx(metrics.balanced_accuracy_score(true, said))
    assert score.f1 == pytest.approx(metrics.f1_score(true, said, average=average))
    assert score.majority == np.bincount(true).max() / 41


def test_the_icon_peak_is_the_largest_bin_and_its_feature_the_change_from_rest():
    rest = tones((5, 10), (10, 10), (20, 10), (40, 10))
    trial = tones((5, 20), (10, 10), (15, 9), (25, 10), (30, 10))  # beta's centre of gravity is 20.5 Hz
    (features,) = icon._features([Segmented(trial, rest)])["features"]
    assert features[0, 0] == pytest.approx(3, abs=0.01)  # theta's power is four times that at rest
    assert features[0, 10:] == pytest.approx([0, 0, 5 / 20.01, 10 / 40.01], abs=1e-6)


def test_the_traditional_features_of_a_tone():
    features = traditional_features(tones((20, 10)), iaf=10)
    assert [values.shape for values in features.values()] == [(3, 22), (3, 8), (3, 8)]
    assert features[TIME_DOMAIN][0, 0] == pytest.approx(50)
    assert features[POWER][0, :4] == pytest.approx([0, 0, 50 / 16, 0], abs=0.01)  # beta is 12-28 Hz
    assert features[ENTROPY][0, 2] == pytest.approx(np.log(2 * np.pi * np.e * 50) / 2, abs=0.01)


def test_eegfusenet_subtracts_the_last_second_of_rest():
    windows, rest = noise(2, 5, 3, 128)
    seconds, trial = eegfusenet._seconds([Segmented(windows + rest[-1], rest), Segmented(windows[:2], None)])
    np.testing.assert_allclose(seconds, [*windows, *windows[:2]], rtol=0.15, atol=1e-5)
    assert trial.tolist() == [0] * 5 + [1] * 2


def test_liang2019_standardises_by_the_spread_of_all_segments():
    segments = noise(6, 4, 40) * np.arange(1, 41)  # (n_trials, n_segments, n_features)
    scaler = liang2019._fit_reduction(segments.mean(axis=1), segments.var(axis=1)).scaler
    standardised = scaler.apply(segments.reshape(-1, 40))
    np.testing.assert_allclose([standardised.mean(axis=0), standardised.std(axis=0) - 1], 0, atol=1e-5)


# A fold that is sound gives a trial the same answer, whatever the ratings and the signal of the rest of its test side.

CLASSES = np.random.default_rng(2).permutation(np.arange(24) % 2)
TEST = np.arange(24) < 12


def tampered(values):
    """The first trial is wild, and the test side's classes are reversed."""
    values = values.copy()
    values[0] *= 1000
    return values, np.where(TEST, 1 - CLASSES, CLASSES)


def assert_unmoved(plain, moved):
    """The test trials but the first have the answers that they had, and those are not all one."""
    assert any(np.ptp(said[1:12], axis=0).any() for said in plain.values())
    for method, said in plain.items():
        np.testing.assert_array_equal(said[1:12], moved[method][1:12], method)


def test_icon_learns_nothing_from_its_test_side():
    def fold(features, classes):
        return icon._fold(features, 2.0 + 6 * classes, classes, np.zeros(24, int), TEST, 2)

    features = noise(24, 4, 14)
    assert_unmoved(fold(features, CLASSES), fold(*tampered(features)))


def test_liang2019_learns_nothing_from_its_test_side():
    def person(means, classes):
        return liang2019._person(means, np.ones_like(means), (~TEST).astype(int), {0: classes}, 2)

    means = noise(24, 40) + 2 * CLASSES[:, None]
    assert_unmoved(person(means, CLASSES), person(*tampered(means)))


@needs_torch
def test_lan2017_learns_nothing_from_its_test_side():
    def sitting(spectra, classes):
        return lan2017._sitting(spectra, np.arange(24), (~TEST).astype(int), {0: classes}, 2, epochs=1)

    spectra = abs(noise(24, 3, len(HERTZ)))
    assert_unmoved(sitting(spectra, CLASSES), sitting(*tampered(spectra)))


def test_lan2017_has_five_folds_of_consecutive_trials():
    with mock.patch.object(lan2017, "_bands", return_value={}) as bands:
        lan2017._sitting(noise(15, 3, len(HERTZ)), np.arange(15), np.arange(15), {}, 3, epochs=1)
    left_out = [sorted(set(range(15)) - set(call.args[1])) for call in bands.call_args_list]
    assert left_out == np.arange(15).reshape(5, 3).tolist()


@needs_torch
def test_li2020_learns_nothing_from_its_test_side():
    def fold(samples, classes):
        said = li2020._fold(samples, samples.reshape(24, -1), TEST, {0: classes}, "pca", 2, epochs=3)
        return {method: choices for method, choices in said.items() if method != "r"}

    samples = noise(24, 6, 4)
    assert_unmoved(fold(samples, CLASSES), fold(*tampered(samples)))


def test_five_neighbours_outvote_the_nearest():
    known, classes = np.arange(7.0)[:, None], np.array([0, 1, 1, 1, 0, 0, 0])
    assert nearest_neighbours(known, classes, np.zeros((1, 1)), 2).tolist() == [[0, 1]]


@pytest.mark.parametrize(("name", "n_channels"), [("SEED", 1), ("DEAP", 2)])
def test_lan_keeps_its_list_of_channels_for_seed_alone(name, n_channels):
    study = study_rated(name, [2])
    study.channels = "Fp1", "CPz"
    trial = mock.Mock(windows=noise(3, 2, 512))
    assert lan2017._spectra(study, [trial])["spectra"].shape[1] == n_channels


def test_li_cuts_a_sitting_s_trials_to_the_shortest():
    trials = [mock.Mock(windows=noise(length, 2, 256), rest=None) for length in (3, 5)]
    assert li2020._features(trials)["samples"].shape == (2, 3 * 8, 2)


def test_eegfusenet_s_input_is_standardised_and_each_trial_keeps_its_own_features():
    trials = [mock.Mock(windows=size * noise(length, 2, 128), rest=None) for size, length in ((10, 3), (50, 5))]
    seconds, _ = eegfusenet._seconds(trials)
    np.testing.assert_allclose(seconds.std(axis=(0, 2)), 1, atol=0.2)  # the gains go by the typical second
    power = eegfusenet._features([mock.Mock(code=lambda signal: signal[:, 0])], trials)[ENTROPY].mean(axis=1)
    assert power[:3].max() < power[3:].min()
