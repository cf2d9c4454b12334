import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import monitor
from core.calibration.profile import Trial
from monitor.evaluation.crossvalidation import make_folds
from monitor.evaluation.intervals import Measured, holm, rate_interval
from tests.support import CHANNELS, eeg, run, write_fif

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


def test_continuous_ratings_are_tested_in_blocks_with_a_gap():
    trials = [Trial("", {"arousal": 5 + 3 * np.sin(index / 5)}) for index in range(60)]
    folds = make_folds(trials, "trial")
    assert [fold.test.tolist() for fold in folds] == np.arange(60).reshape(12, 5).tolist()
    assert {abs(fold.train[:, None] - fold.test).min() for fold in folds} == {6}


def test_an_interval_is_student_s_over_people_and_never_narrower_than_its_trials_allow():
    rng = np.random.default_rng(0)
    person, classes = np.arange(400) // 40, np.arange(400) % 2
    values = rng.uniform(0.4, 0.9, 10)[person] + rng.normal(0, 0.05, 400)
    by_person = stats.ttest_1samp(values.reshape(10, 40).mean(axis=1), 0.5)
    measured = Measured.of(values, classes, person, False)
    assert measured.even_interval() == pytest.approx(tuple(by_person.confidence_interval()))
    assert measured.p_above(0.5) > by_person.pvalue / 2
    assert measured.p_above(measured.interval()[0]) == pytest.approx(0.025)

    lower, upper = Measured.of(np.ones(18), classes[:18], np.arange(18) // 6, False).interval()
    assert (lower, upper) == (pytest.approx(stats.binomtest(18, 18).proportion_ci().low, abs=0.02), 1)
    assert holm([0.01, 0.04, 0.03, 0.5]) == pytest.approx([0.04, 0.09, 0.09, 0.5])
    assert rate_interval(0, 0.5) == pytest.approx((0, 7.38), abs=0.01)


def log_variances(windows):
    return np.log(windows.var(axis=-1))


@pytest.mark.slow
def test_every_figure_follows_from_the_predictions_and_a_notebook_s_objects_are_methods(study):
    from pyriemann.classification import MDM
    from pyriemann.estimation import Covariances
    from pyriemann.spatialfilters import CSP

    classifier = LogisticRegression()
    blind = FunctionTransformer(lambda windows: np.sin(1e3 * windows[:, :, 0]))
    encoders = {"": "bandpower", "variances": FunctionTransformer(log_variances), "blind": blind}
    result = monitor.evaluate(study, encoder=encoders, decoder=["hypergraph", classifier])
    assert not hasattr(classifier, "coef_")
    for row in result.summary.itertuples():
        own = result.predictions.query(
            "encoder == @row.encoder & decoder == @row.decoder & dimension == @row.dimension"
        )
        assert row.auc == pytest.approx(metrics.roc_auc_score(own.rating >= 5, own.score))
        expected = metrics.balanced_accuracy_score(own.rating >= 5, own.score > 0)
        assert row.balanced_accuracy == pytest.approx(expected, abs=0.01)
        assert (row.p_value < 0.025) == (row.lower > 0.5)
        assert row.encoder == "variances" or (row.lower > 0.5) == (row.encoder == "bandpower")
    pairs = result.comparisons.query("dimension == 'arousal' & encoder == 'bandpower' & decoder == other_decoder")
    assert pairs.query("other_encoder == 'blind'").difference.min() > 0.25
    assert len(result.comparisons) == 30
    assert (pairs.p_corrected > pairs.p_value).all()

    supervised = make_pipeline(Covariances("oas"), CSP(4))
    for encoder, decoder in (Covariances("oas"), MDM()), (supervised, classifier):
        assert monitor.evaluate(study, encoder=encoder, decoder=decoder).summary.auc.max() > 0.7
    with pytest.raises(monitor.InputError, match="If it needs labels"):
        monitor.evaluate(study, encoder=supervised)
    with pytest.raises(monitor.InputError, match="`decoder` is a type"):
        monitor.evaluate(study, decoder=LogisticRegression)
    with pytest.raises(monitor.InputError, match='`split="subject"` needs'):
        monitor.evaluate(study, split="subject")


def write_sittings(effects):
    """Two days of 14 trials of 20 s. A trial in distress is rated so, but shows only where its day has an effect."""
    order = [1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1, 0, 1, 0]
    rows = ["file,session,onset,duration,arousal"]
    for day, shown in enumerate(effects):
        felt = np.roll(order, day * shown)
        signal = eeg(280, lambda time, felt=felt: (8 if felt[min(13, int(time // 20))] else 3, 5, 5, 5), take=day)
        write_fif(f"day{day}_raw.fif", signal, CHANNELS)
        rows += [f"day{day}_raw.fif,{day},{20 * index},20,{3 + 5 * high}" for index, high in enumerate(order)]
    Path("t.csv").write_text("\n".join(rows))
    Path("r.toml").write_text('["<b>up"]\nwhen = { arousal = "high" }\npersist = 6\nclear_after = 2')


def test_the_alerts_are_tried_on_another_sitting_and_on_trials_of_the_same_file():
    write_sittings([0, 0])
    flags = "evaluate", "t.csv", "--alerts", "--rules", "r.toml", "--encoder", "bandpower", "--json"
    rows = [row for row in run(*flags, "--out", "a.csv").lines("alert-evaluation") if row["rule"] == "<b>up"]
    assert [(row["level"], row["split"], row["episodes"]) for row in rows] == [
        ("all", "sitting", 12),
        *[("sitting", "sitting", 6)] * 2,
    ]
    whole = rows[0]
    assert (whole["caught"] >= 10, whole["false"]) == (True, 0)
    assert whole["hours"] * 3600 == pytest.approx(2 * (8 * 20 - 6 * 5), abs=10)
    assert whole["share_lower"] < whole["share"]
    assert whole["false_upper"] > 20
    assert "&lt;b&gt;up" in Path("a-report.html").read_text()

    by_trial = run(*flags, "--split", "trial").lines("alert-evaluation")
    (whole,) = (row for row in by_trial if (row["rule"], row["level"]) == ("<b>up", "all"))
    assert (whole["episodes"], whole["caught"] >= 8, whole["false"], whole["unrated"]) == (12, True, 0, 0)
    assert any("shorter than the rule over-arousal" in warning for warning in whole["warnings"])


def test_alerts_at_the_wrong_times_are_false_and_catch_nothing():
    write_sittings([0, 1])  # on the second day, each state comes one trial late
    found = run("evaluate", "t.csv", "--alerts", "--rules", "r.toml", "--encoder", "bandpower", "--json")
    (late,) = (row for row in found.lines("alert-evaluation") if (row["rule"], row["sitting"]) == ("<b>up", "1"))
    assert (late["caught"] <= 1, late["false"] >= 4) == (True, True)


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
    lengths = [
        len(Path(f"r-{name}.csv").read_text().splitlines()) - 1 for name in ("people", "comparisons", "validation")
    ]
    assert lengths == [12, 18, 3]
    account = json.loads(Path("r-run.json").read_text())
    assert (account["version"], account["settings"]["split"]) == (monitor.__version__, "trial")
    assert [len(each["sha256"]) for each in account["inputs"]] == [64, 64]
    report = Path("r-report.html").read_text()
    assert "Arousal is validated in 1 of 1" in report
    assert "Liking is validated in 0 of 1" in report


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


@pytest.mark.slow
def test_a_scheduler_without_workers_is_refused(study, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("monitor.evaluation.crossvalidation._CONNECT_SECONDS", 2)
    local = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=local) as cluster:
        assert run("evaluate", study, "--scheduler", cluster.scheduler_address).refused("no workers")
