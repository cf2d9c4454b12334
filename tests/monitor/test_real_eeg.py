from pathlib import Path

import edfio
import numpy as np
import pytest

import monitor
from core.models.decoders import DECODERS
from core.models.encoders import ENCODERS
from core.models.settings import Settings
from core.signal.heart import HeartMeter
from tests.support import run

METHODS = [
    ("iaf+covariance+bandpower", "hypergraph"),
    ("iaf", "partition"),
    ("fusenet:epochs=1", "graph"),
    ("fusenet", "hypergraph"),
    ("periodogram:epochs=2", "logistic"),
    ("ae:epochs=2", "knn"),
    ("vae:epochs=2", "lstm:epochs=2"),
    ("rbm:epochs=2", "kmeans"),
    ("ica", "l1svm"),
    ("pca", "hypergraph"),
    ("icon", "svm"),
]


def table(real, n_trials):
    heading, *rows = (real / "sam40" / "trials.csv").read_text().splitlines()
    Path("t.csv").write_text(
        "\n".join([heading, *(row.replace(",sub-", f",{real}/sam40/sub-") for row in rows[:n_trials])])
    )
    return "t.csv"


def test_the_list_above_has_every_method():
    encoders, decoders = (
        {part.split(":")[0] for text in column for part in text.split("+")} for column in zip(*METHODS, strict=True)
    )
    assert (encoders, decoders) == (set(ENCODERS.entries) - {"heart"}, set(DECODERS.entries) - {"_icon"})


@pytest.mark.parametrize(("encoder", "decoder"), METHODS)
def test_each_method_calibrates_saves_loads_and_replays(real, encoder, decoder):
    (result,) = run(
        "calibrate", table(real, 8), "--profile", "p", "--encoder", encoder, "--decoder", decoder, "--json"
    ).lines("calibration")
    found = run(
        "replay", real / "sam40" / "sub-01_run-3.edf", "--profile", "p", "--speed", "max", "--hop", 1, "--json"
    ).lines("estimate")
    chances = [estimate["arousal"]["p_window"] for estimate in found]
    assert len(chances) == 99
    assert 0 < min(chances) < max(chances) < 1
    assert len(result["reconstruction"]) == 32 * (encoder.split(":")[0] in ("ae", "vae", "rbm", "ica", "pca"))
    assert Path("p-map.png").exists() == (encoder == "icon")


def test_the_public_api_gives_what_the_command_line_gives(real):
    monitor.save_profile(monitor.calibrate(table(real, 8)), "p")
    signal = monitor.read_recording(file := real / "sam40" / "sub-01_run-3.edf")
    events = monitor.Monitor(monitor.load_profile("p"), signal.channels, signal.rate).push(signal.samples)
    expected = [
        line["arousal"]["p_high"]
        for line in run("replay", file, "--profile", "p", "--speed", "max", "--json").lines("estimate")
    ]
    np.testing.assert_allclose(
        [e.readings["arousal"].p_high for e in events if isinstance(e, monitor.Estimate)], expected, atol=1e-4
    )
    with pytest.raises(monitor.InputError, match="shape"):
        monitor.Monitor(None, signal.channels, signal.rate).push(signal.samples.T)


@pytest.mark.parametrize("name", ["eyes-open-s002.edf", "eyes-open-s004.edf"])
def test_real_blinks_are_removed(real, name):
    assert run("clean", real / "files" / name, "c_raw.fif", "--json").lines("written")[0]["eye_components"] >= 1
    before, after = (
        found.samples[found.channels.index("Fpz")]
        for found in map(monitor.read_recording, (real / "files" / name, "c_raw.fif"))
    )
    is_known = np.isfinite(after)  # each file ends in zeros, which are annotated as bad
    assert is_known.mean() > 0.95
    assert np.ptp(after[is_known]) < 0.35 * np.ptp(before)


def test_a_stranger_is_unlike_the_profile_even_after_a_baseline(real):
    run("calibrate", table(real, 8), "--profile", "p")

    def alerts(name):
        flags = "--profile", "p", "--speed", "max", "--baseline", 20, "--json"
        return [line["rule"] for line in run("replay", real / "sam40" / name, *flags).lines("alert")]

    assert "unlike-profile" not in alerts("sub-01_run-3.edf")
    assert "unlike-profile" in alerts("sub-03_run-3.edf")


def test_a_cross_person_profile_is_unconfirmed_in_another_laboratory_and_not_in_its_own(real):
    heading, *rows = (real / "eegmat" / "trials.csv").read_text().splitlines()
    Path("t.csv").write_text("\n".join([heading, *(row.replace(",sub-", f",{real}/eegmat/sub-") for row in rows[:30])]))
    run("calibrate", "t.csv", "--profile", "p")

    def shown(file):
        result = run("replay", file, "--profile", "p", "--speed", "max", "--baseline", 20, "--seconds", 40, "--json")
        validated = {line["arousal"]["validated"] for line in result.lines("estimate")}
        return validated, [line["rule"] for line in result.lines("alert")]

    assert shown(real / "eegmat" / "sub-15.edf") == ({True}, [])
    assert shown(real / "sam40" / "sub-01_run-1.edf") == ({False}, ["unlike-profile"])


def test_a_real_task_is_not_learnt_away_once_it_has_begun(real):
    heading, *rows = (real / "eegmat" / "trials.csv").read_text().splitlines()
    Path("t.csv").write_text("\n".join([heading, *(row.replace(",sub-", f",{real}/eegmat/sub-") for row in rows[:30])]))
    run("calibrate", "t.csv", "--profile", "p")
    flags = "--profile", "p", "--speed", "max", "--baseline", 60, "--hop", 1, "--json"
    lines = [
        line
        for file in sorted((real / "eegmat").glob("*.edf"))[10:]
        for line in run("replay", file, *flags).lines("estimate")
    ]
    late_in_task = [line["arousal"]["p_window"] > 0.5 for line in lines if line["time"] > 190 and line["arousal"]]
    assert np.mean(late_in_task) > 0.55


def test_a_real_ecg_gives_the_rate_of_its_annotated_beats(real):
    edf = edfio.read_edf(real / "heart" / "ecg-100.edf")
    meter = HeartMeter(360)
    meter.push(edf.signals[0].data)
    beats = np.array([note.onset for note in edf.annotations])
    assert np.median(meter.rates_at(np.arange(10, 590))) == pytest.approx(60 / np.median(np.diff(beats)), abs=1)


def test_a_tense_person_gives_estimates_and_a_real_clench_gives_none(real):
    def qualities(file, *flags):
        lines = run("replay", file, "--speed", "max", "--hop", 1, "--json", *flags).lines("estimate")
        return {line["time"]: line["quality"] for line in lines}

    tense = qualities(real / "long" / "S009.edf", "--seconds", 200)
    assert np.mean([quality != "poor" for quality in tense.values()]) > 0.9
    clenching = qualities(real / "files" / "openbci-gui-v6.txt")
    assert {clenching[time] for time in (86, 87, 88)} == {"poor"}
    assert "poor" not in {clenching[time] for time in range(20, 80)}


@pytest.mark.parametrize(
    ("encoder", "decoder"),
    [(Settings.encoder, "hypergraph"), ("iaf", "hypergraph"), ("fusenet", "hypergraph"), ("iaf", "partition")],
)
def test_the_main_methods_tell_a_task_from_rest_in_runs_left_out(real, encoder, decoder):
    flags = "--encoder", encoder, "--decoder", decoder, "--json"
    (score,) = run("evaluate", table(real, 72), *flags).lines("evaluation")
    assert score["balanced_accuracy"] > 0.6
