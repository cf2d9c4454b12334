"""Each protocol, from files to scores, finds a planted truth and finds nothing in shuffled ratings."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from core.progress import silent
from monitor.evaluation.papers import PAPERS, eegfusenet, icon, lan2017, liang2019, reproduce
from monitor.evaluation.papers.study import Study
from monitor.sources.datasets import open_data
from monitor.sources.intake.header import Overrides
from tests.support import run, write_fif

CHANNELS, RATE = ("C3", "C4", "P3", "P4"), 128
PATTERN = np.array([[1], [-1], [0.5], [-0.5]])


def write_table(folder, n_people, n_trials, seconds, group=lambda trial: ""):
    """Arousal is planted as a 20 Hz tone, in the same phase every second. Valence is the same ratings, shuffled."""
    rng = np.random.default_rng(0)
    lines = ["subject,file,onset,duration,kind,group,arousal,valence"]
    for person in range(n_people):
        arousal, valence = (rng.permutation(np.resize([2, 8], n_trials)) for _ in range(2))
        is_high = np.repeat([False, *(arousal > 5)], seconds * RATE)
        tone = np.sin(2 * np.pi * 20 * np.arange(len(is_high)) / RATE + 1)
        signal = 10 * rng.normal(size=(4, len(is_high))) + 30 * PATTERN * tone * is_high
        write_fif(folder / f"{person}_raw.fif", signal, CHANNELS, RATE)
        lines.append(f"{person},{person}_raw.fif,0,{seconds},baseline,,,")
        lines += [
            f"{person},{person}_raw.fif,{seconds * (trial + 1)},{seconds},,{group(trial)},{planted},{shuffled}"
            for trial, (planted, shuffled) in enumerate(zip(arousal, valence, strict=True))
        ]
    (folder / "trials.csv").write_text("\n".join(lines))
    return folder / "trials.csv"


def study_of(table, **flags):
    return Study(open_data(table), Overrides(), Path("cache"), silent, **flags)


def accuracies(paper, study):
    """Balanced accuracy by method: of the planted dimension, and of the shuffled one."""
    scores = reproduce(paper, study)
    return [
        {score.method: score.balanced_accuracy for score in scores if score.dimension == name}
        for name in ("arousal", "valence")
    ]


def assert_at_chance(shuffled):
    """With few trials, cross-validation is biased below chance, so only the upper bound means anything."""
    assert max(shuffled.values()) < 0.7, shuffled


def test_liang2019_finds_the_truth(tmp_path):
    planted, shuffled = accuracies("liang2019", study_of(write_table(tmp_path, 2, 20, 4)))
    assert list(planted) == ["hypergraph", "simple graph"]
    assert min(planted.values()) > 0.8, planted
    assert_at_chance(shuffled)


def test_icon_finds_the_truth_and_its_map_the_channels(tmp_path):
    study = study_of(write_table(tmp_path, 2, 20, 4))
    planted, shuffled = accuracies("icon", study)
    assert list(planted) == ["I-Con map", "without the map"]
    assert min(planted.values()) > 0.85
    assert_at_chance(shuffled)
    assert study.maps["arousal"][:, 6].tolist() == [True, True, False, False]  # at 20-28 Hz
    assert study.notes == []


@pytest.mark.slow
def test_lan2017_finds_the_truth_in_its_band_alone(tmp_path):
    planted, shuffled = accuracies("lan2017", study_of(write_table(tmp_path, 1, 40, 8)))
    assert_at_chance({name: planted.pop(name) for name in ("delta", "theta", "alpha")})
    assert set(planted) == {"beta", "fixed bands", *(f"autoencoder, m = {m}" for m in range(1, 11))}
    assert min(planted[name] for name in ("beta", "fixed bands", "autoencoder, m = 10")) > 0.9
    assert_at_chance(shuffled)


@pytest.mark.slow
def test_li2020_finds_the_truth_with_every_classifier(tmp_path):
    planted, shuffled = accuracies("li2020", study_of(write_table(tmp_path, 2, 30, 4)))
    assert len(planted) == 7
    assert min(planted.values()) > 0.85
    assert_at_chance(shuffled)


@pytest.mark.slow
def test_eegfusenet_finds_the_truth_with_every_baseline(tmp_path):
    planted, shuffled = accuracies("eegfusenet", study_of(write_table(tmp_path, 2, 30, 20), epochs=1))
    assert len(planted) == 7
    assert min(planted.values()) > 0.85, planted
    assert_at_chance(shuffled)


class Recogniser:
    """Stands for a network. A second's code is its first sample, and whether the network was trained on it."""

    def __init__(self, samples):
        self.seen = eegfusenet.upsample(np.concatenate([sample["seconds"] for sample in samples]))[:, 0, 0]

    def code(self, signal):
        return np.column_stack([signal[:, 0, 0], np.isin(signal[:, 0, 0], self.seen)])


def test_eegfusenet_tests_a_person_whom_neither_the_network_nor_the_votes_have_seen(tmp_path):
    with (
        mock.patch.object(eegfusenet, "_weights", lambda _study, _half, samples: mock.Mock(parameters=samples)),
        mock.patch.object(eegfusenet, "Inference", Recogniser),
        mock.patch.object(eegfusenet, "_fold", wraps=eegfusenet._fold) as fold,
    ):
        planted, _ = accuracies("eegfusenet", study_of(write_table(tmp_path, 3, 16, 5)))
    assert planted["code, k-NN"] > 0.6
    assert fold.call_count == 3
    for person, call in enumerate(fold.call_args_list):
        codes, _, _, test_trial, _ = call.args
        known, tested = np.split(codes, [-len(test_trial)])
        assert set(test_trial) == set(range(16 * person, 16 * person + 16))
        assert len(known) == pytest.approx(0.1 * 2 * len(tested), abs=1)
        assert known[:, 1].any()
        assert not tested[:, 1].any()
        assert not np.isin(known[:, 0], tested[:, 0]).any()


def test_icon_keeps_a_group_in_one_fold(tmp_path):
    study = study_of(write_table(tmp_path, 1, 12, 4, group=lambda trial: f"run {trial % 3}"))
    with mock.patch.object(icon, "_fold", wraps=icon._fold) as fold:
        reproduce("icon", study)
    tested = {tuple(np.flatnonzero(call.args[4])) for call in fold.call_args_list}
    assert tested == {(0, 3, 6, 9), (1, 4, 7, 10), (2, 5, 8, 11)}
    assert "left out together" in study.notes[0]


@pytest.mark.parametrize(("module", "name", "place"), [(liang2019, "_person", 2), (lan2017, "_sitting", 2)])
def test_a_table_s_groups_reach_the_folds(module, name, place, tmp_path):
    study = study_of(write_table(tmp_path, 1, 6, 8, group=lambda trial: f"run {trial % 3}"))
    with mock.patch.object(module, name, side_effect=InterruptedError) as fold, pytest.raises(InterruptedError):
        module.run(study)
    assert fold.call_args.args[place].tolist() == [0, 1, 2, 0, 1, 2]


@pytest.mark.parametrize("paper", sorted(set(PAPERS) - {"liang2019"}))
def test_data_that_cannot_be_split_is_refused(paper, tmp_path):
    table = write_table(tmp_path, 1, 4, 8, group=lambda trial: "all")
    assert run("evaluate", table, "--paper", paper).refused("one" if paper != "lan2017" else "two groups")


def test_warnings_from_reading_are_shown_and_survive_the_cache(tmp_path):
    table = write_table(tmp_path, 1, 6, 4)
    table.write_text(table.read_text().replace("0_raw.fif,8,4", "0_raw.fif,6,4"))
    for _ in range(2):
        warnings = run("evaluate", table, "--paper", "liang2019", "--json").lines("paper")[0]["warnings"]
        assert sum("Trials that overlap" in warning for warning in warnings) == 1


@pytest.mark.parametrize("flags", [("--encoder", "ae", "--encoder", "pca"), ("--encoder", "ae,pca")])
def test_a_second_encoder_is_refused(flags):
    assert run("evaluate", "trials.csv", "--paper", "li2020", *flags).refused("one --encoder", "ae and pca")


def test_liang2019_says_when_a_trial_has_too_few_others_and_counts_its_folds(tmp_path):
    progress = mock.Mock()
    study = Study(open_data(write_table(tmp_path, 2, 3, 4)), Overrides(), Path("cache"), progress)
    reproduce("liang2019", study)
    assert any("scored at chance" in note for note in study.notes)
    assert [call.args[1] for call in progress.call_args_list if call.args[0] == "Testing folds"] == [0, 1, 2]
