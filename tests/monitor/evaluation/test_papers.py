import os
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from monitor import InputError, read_recording
from monitor.evaluation.papers import PAPERS, liang2019
from monitor.evaluation.papers import study as study_module
from monitor.sources.datasets import open_data
from monitor.sources.datasets.deap import read_arrays
from tests import datasets
from tests.support import run


@pytest.fixture(scope="module")
def deap(tmp_path_factory):
    return datasets.write_deap(tmp_path_factory.mktemp("deap") / "data_preprocessed_python", 2, 12, 8)


@pytest.fixture(scope="module")
def seed(tmp_path_factory):
    return datasets.write_seed(tmp_path_factory.mktemp("seed") / "Preprocessed_EEG", 2, 8)


def ratings(data, index=0):
    return [
        [row.trial.ratings.get(name) for name in ("arousal", "valence", "dominance", "liking")]
        for row in data.rated(index)
    ]


def test_deap_is_read_alike_from_dat_and_mat_with_valence_first(deap, tmp_path):
    other = datasets.write_deap(tmp_path / "mat", 1, 12, 8, ".mat")
    for folder in (deap.parent, other):
        assert (open_data(folder).name, ratings(open_data(folder))) == ("DEAP", datasets.ratings_of(1, 12).tolist())
    first, second = read_recording(deap / "s01.dat"), read_recording(other / "s01.mat")
    np.testing.assert_array_equal(first.samples, second.samples)
    assert (first.channels[:4], first.samples.shape) == (("Fp1", "AF3", "F3", "F7"), (32, 12 * 11 * 128))
    assert [(row.onset, row.duration) for row in open_data(other).sittings[0]()[:4]] == [
        (0, 3),
        (3, 8),
        (11, 3),
        (14, 8),
    ]


@pytest.mark.slow
def test_original_deap_in_each_of_its_forms(tmp_path):
    data = open_data(folder := datasets.write_deap_original(tmp_path / "original", [2, 24, 29], 2))
    for index, number in enumerate([2, 24, 29]):
        assert ratings(data, index) == datasets.ratings_of(number, 2).tolist()
        assert [(row.onset, row.duration) for row in data.sittings[index]()] == [(2, 5), (7, 60), (69, 5), (74, 60)]
    assert len(run("evaluate", folder, "--paper", "icon", "--json").lines("paper")) == 8
    (folder / "metadata" / "participant_ratings.csv").unlink()
    assert run("evaluate", folder).refused("participant_ratings.csv")


def test_seed_is_in_the_order_of_its_numbers_and_neutral_clips_are_not_rated(seed):
    data = open_data(seed)
    assert [row.trial.ratings["valence"] for row in data.sittings[0]()] == [
        5 + 3 * label for label in datasets.SEED_LABELS
    ]
    assert [round(row.duration) for row in data.sittings[1]()] == [8, 9] * 7 + [8]
    assert len(data.rated(0)) == 10


def test_dreamer_is_evaluated_within_and_across_people_and_one_of_them_replays(tmp_path):
    folder = datasets.write_dreamer(tmp_path / "dreamer", 2, 8, 5)
    for split in ("trial", "subject"):
        found = run("evaluate", folder, "--split", split, "--encoder", "bandpower", "--json").lines("evaluation")
        assert {score["dimension"]: score["trials"] for score in found} == {
            "arousal": 16,
            "valence": 16,
            "dominance": 16,
        }
        assert found[1]["balanced_accuracy"] > 0.8
    assert run("replay", folder / "DREAMER.mat", "--json").refused("DREAMER.mat#1")
    assert run("replay", folder / "DREAMER.mat#2", "--json", "--speed", "max").lines("marker")[0]["time"] == 6


def test_one_participant_s_file_calibrates_and_replays(deap):
    assert run("calibrate", deap, "--profile", "p").refused("s01.dat")
    (result,) = run("calibrate", deap / "s01.dat", "--profile", "p", "--json").lines("calibration")
    assert result["dimensions"]["valence"]["validated"]
    found = {
        e["time"]: e["valence"]["p_window"]
        for e in run("replay", deap / "s02.dat", "--profile", "p", "--speed", "max", "--json").lines("estimate")
    }
    assert sum([found[11 * trial + 9] > 0.5 for trial in range(12)] == (datasets.ratings_of(2, 12)[:, 1] > 5)) >= 10


class Harm:
    def __reduce__(self):
        return os.mkdir, ("harm",)


@pytest.mark.parametrize(
    "content",
    [{"data": Harm()}, {"data": np.array([Harm()])}, {"data": np.array([None])}, {"data": [1.0]}, np.zeros(3)],
    ids=range(5),
)
def test_a_pickle_with_anything_but_arrays_is_refused(content):
    Path("s01.dat").write_bytes(pickle.dumps(content, protocol=2))
    assert run("replay", "s01.dat", "--json").refused("s01.dat", "numeric arrays")
    assert not Path("harm").exists()


def test_pickles_of_python_2_and_of_every_later_protocol():
    old = b"(dp0\nS'a'\np1\ncnumpy.core.multiarray\n_reconstruct\n(cnumpy\nndarray\n(I0\ntS'b'\ntR(I1\n(I2\nt"
    old += b"cnumpy\ndtype\n(S'i2'\nI0\nI1\ntR(I3\nS'>'\nNNNI-1\nI-1\nI0\ntbI00\nS'\\x00\\xff\\x01\\x00'\ntbs."
    Path("a").write_bytes(old)
    assert read_arrays(Path("a"))["a"].tolist() == [255, 256]
    for protocol in range(2, 6):
        Path("a").write_bytes(pickle.dumps({"a": (array := np.arange(6.0).reshape(2, 3).T)}, protocol))
        np.testing.assert_array_equal(read_arrays(Path("a"))["a"], array)


def test_ratings_out_of_range_are_refused():
    Path("s01.dat").write_bytes(pickle.dumps({"data": np.zeros((1, 40, 500)), "labels": np.array([[5, 5, 0, 5.0]])}))
    with pytest.raises(InputError, match="trial 1: dominance is 0"):
        open_data(Path("s01.dat")).rated(0)


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_each_protocol_runs_on_deap_seed_and_a_table(paper, deap, seed, study):
    heading, *lines = study.read_text().replace("study_raw", str(study.parent / "study_raw")).splitlines()
    Path("t.csv").write_text(
        "\n".join([f"subject,{heading}", *(f"{index // 6},{line}" for index, line in enumerate(lines))])
    )
    on_deap, on_seed, on_table = (
        run("evaluate", data, "--paper", paper, "--epochs", 1, "--json").lines("paper")
        for data in (deap, seed, "t.csv")
    )
    published = [
        {(s["dimension"], s["published_accuracy"]) for s in found if s["published_accuracy"]}
        for found in (on_deap, on_seed, on_table)
    ]
    wanted = {
        "liang2019": ("valence", 0.5625),
        "eegfusenet": ("liking", 0.663),
        "icon": ("liking", 0.7082),
        "lan2017": ("valence", 0.5903),
    }
    assert wanted[paper] in published[paper == "lan2017"] if paper in wanted else not any(published)
    assert not published[2]
    assert [(s["trials"], s["majority"]) for s in (on_deap[0], on_table[0])] == [(24, 0.5), (12, 0.5)]
    assert (on_seed[0]["classes"], on_seed[0]["trials"]) == ((2, 20) if paper == "li2020" else (3, 30))
    if paper == "lan2017":
        assert {s["method"]: s["accuracy"] for s in on_seed}["fixed bands"] > 0.6
    assert Path(f"recordings/{paper}.png").exists() == (paper == "icon")


def test_a_stopped_run_resumes_without_reading_or_testing_again(deap):
    command, person = ("evaluate", deap, "--paper", "liang2019", "--json"), liang2019._person
    with mock.patch.object(liang2019, "_person", side_effect=[None, KeyboardInterrupt]) as fold:
        fold.side_effect = lambda *arguments: (
            person(*arguments) if fold.call_count == 1 else (_ for _ in ()).throw(KeyboardInterrupt)
        )
        assert run(*command).status == 130
    with (
        mock.patch.object(liang2019, "_person", side_effect=person) as fold,
        mock.patch.object(study_module, "load_trials") as load,
    ):
        assert len(run(*command).lines("paper")) == 8
    assert (fold.call_count, load.call_count) == (1, 0)
