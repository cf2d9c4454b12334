import csv
from pathlib import Path

import numpy as np
import pytest
from sklearn import metrics

from core.calibration.profile import Trial
from monitor.evaluation.crossvalidation import figures, make_folds
from tests.support import run

TRIALS = [
    Trial("", {} if index == 0 else {"arousal": 2}, f"s{person}", f"g{index % 3}", index == 0)
    for person in range(3)
    for index in range(7)
]


@pytest.mark.parametrize(("split", "count"), [("trial", 18), ("group", 9), ("subject", 3)])
def test_every_trial_is_tested_once_and_its_unit_is_never_trained_on(split, count):
    folds, tested = make_folds(TRIALS, split), []
    for fold in folds:
        train, test = ([i for i in side if not TRIALS[i].is_baseline] for side in (fold.train, fold.test))
        key = {
            "trial": lambda i: i,
            "group": lambda i: (TRIALS[i].subject, TRIALS[i].group),
            "subject": lambda i: TRIALS[i].subject,
        }[split]
        assert not set(map(key, train)) & set(map(key, test))
        tested += test
    assert (len(folds), sorted(tested)) == (count, [i for i in range(21) if i % 7])


def test_figures_are_those_of_scikit_learn():
    said, high = np.random.default_rng(0).random((2, 60)) > 0.35
    ours = figures(said.astype(float), high, np.arange(60))
    for name in ("accuracy", "balanced_accuracy", "f1"):
        assert ours[name] == pytest.approx(getattr(metrics, f"{name}_score")(high, said))
    assert ours["majority"] == high.mean()
    assert ours["lower"] < ours["balanced_accuracy"] < ours["upper"] < ours["lower"] + 0.35


def test_methods_are_compared_and_shuffled_ratings_are_at_chance(study):
    lines = study.read_text().replace("study_raw", str(study.parent / "study_raw")).splitlines()
    unrelated = ["liking", 8, 8, 2, 2, 2, 2, 8, 8, 2, 8, 8, 2]
    Path("t.csv").write_text("\n".join(f"{line},{rating}" for line, rating in zip(lines, unrelated, strict=True)))
    found = run(
        "evaluate",
        "t.csv",
        "--encoder",
        "bandpower,covariance",
        "--decoder",
        "hypergraph,partition",
        "--out",
        "r.csv",
        "--json",
        "--jobs",
        2,
    ).lines("evaluation")
    assert len(found) == len(list(csv.DictReader(Path("r.csv").read_text().splitlines()))) == 12
    for score in (score for score in found if score["decoder"] == "hypergraph"):
        assert (score["balanced_accuracy"] > 0.75, score["p_value"] < 0.05) == (score["dimension"] != "liking",) * 2
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_no_split_cuts_a_trial(study):
    assert run("evaluate", study, "--split", "window").refused("No split cuts a trial")
    assert run("evaluate", study, "--split", "subject").refused('"subject" column')


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_scores(study):
    from distributed import LocalCluster

    command = "evaluate", study, "--encoder", "bandpower", "--json"
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        remote = run(*command, "--scheduler", cluster.scheduler_address).lines("evaluation")
        assert cluster.scheduler.n_tasks > 0
    assert remote == run(*command).lines("evaluation")


def test_a_decoder_whose_output_is_constant_is_flagged_and_a_working_one_is_not(study):
    flags = "--encoder", "bandpower", "--decoder", "logistic,kmeans:clusters=1", "--json"
    warnings = run("evaluate", study, *flags).lines("evaluation")[0]["warnings"]
    constant = [warning for warning in warnings if "constant" in warning]
    assert len(constant) == 2
    assert all("kmeans:clusters=1" in warning for warning in constant)
