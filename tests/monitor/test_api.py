"""The Python API as a notebook uses it, with MNE, pandas and scikit-learn."""

import sys
import threading
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import monitor
from tests.support import CHANNELS, DISTRESS, NEUTRAL, RATE, Sender, eeg, raw_of, run, write_fif

RATINGS = [2, 8, 8, 2, 3, 7, 2, 8, 7, 3, 8, 2]


def trials(seconds=6):
    """(n_trials, n_channels, n_samples) microvolts, distressed where the rating is high."""
    return np.array([eeg(seconds, DISTRESS if rating > 5 else NEUTRAL, take=k) for k, rating in enumerate(RATINGS)])


def epochs_of(signal):
    info = mne.create_info(list(CHANNELS), RATE, "eeg")
    return mne.EpochsArray(signal * 1e-6, info, metadata=pd.DataFrame({"arousal": RATINGS}), verbose="error")


def test_a_raw_gives_the_numbers_of_the_command(profile):
    signal = np.hstack([eeg(10), eeg(35, DISTRESS)])
    monitor.save_profile(profile, "p")
    result = monitor.analyse(raw_of(signal), "p", hop=1)
    lines = run(
        "replay", write_fif(Path("a_raw.fif"), signal), "--profile", "p", "--speed", "max", "--hop", 1, "--json"
    )
    values = [line["arousal"]["value"] for line in lines.lines("estimate")]
    np.testing.assert_allclose(result.estimates.arousal, values, atol=0.02)
    assert "distress" in set(result.alerts.rule)
    assert [lane.get_ylabel() for lane in result.plot().axes] == ["Arousal", "Valence", "Dominance", "Liking"]
    assert monitor.analyse(raw_of(signal[:, : 4 * RATE])).plot().axes[0].get_ylabel().startswith("Alpha power")


def test_epochs_and_a_table_of_raws_calibrate_alike():
    signal = trials()
    table = pd.DataFrame(
        [{"file": raw_of(each), "Arousal": rating} for each, rating in zip(signal, RATINGS, strict=True)]
    )
    profiles = [monitor.calibrate(each, encoder="bandpower") for each in (epochs_of(signal), table)]
    first, second = (monitor.validation(each).loc["arousal"] for each in profiles)
    assert (first.validated, first.n_low, first.n_high) == (True, 6, 6)
    assert first.balanced_accuracy == pytest.approx(second.balanced_accuracy, abs=0.02)
    assert (
        repr(profiles[0])
        == f"<Profile | 12 trials, {len(CHANNELS)} channels, bandpower, hypergraph; validated: arousal>"
    )


def test_overlapping_epochs_are_refused():
    epochs = mne.make_fixed_length_epochs(raw_of(eeg(30)), 6, overlap=4, preload=True, verbose="error")[:12]
    epochs.metadata = pd.DataFrame({"arousal": RATINGS})
    with pytest.raises(monitor.InputError, match="overlap"):
        monitor.calibrate(epochs)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: monitor.analyse(eeg(3)), "RawArray"),
        (lambda: monitor.analyse(raw_of(eeg(3)), profile=3), "calibrate returns"),
        (lambda: monitor.calibrate(raw_of(eeg(3))), "mne.Epochs"),
        (lambda: monitor.calibrate(pd.DataFrame({"joy": [1]})), '"file" column'),
        (lambda: monitor.Monitor(None, "Fp1,Fp2", RATE), "list of names"),
        (lambda: monitor.Monitor(None, CHANNELS, RATE).push(raw_of(eeg(3))), "get_data"),
        (lambda: monitor.Monitor(None, CHANNELS, RATE).push(eeg(3) * 1e-6), "not in microvolts"),
        (lambda: monitor.Encoder("iaf", channels=CHANNELS, rate=RATE).fit(trials(2) * 1e-6), "not in microvolts"),
        (lambda: monitor.Encoder("iaf", channels=CHANNELS, rate=RATE).fit(eeg(2)), "n_windows"),
        (lambda: monitor.save_profile("p", "q"), "takes a profile"),
    ],
)
def test_a_wrong_type_or_unit_is_told_what_to_do(call, words):
    with pytest.raises(monitor.InputError, match=words):
        call()


@pytest.mark.parametrize("size", [7, 10_000])
def test_a_few_lost_samples_are_bridged_in_any_chunks(size):
    signal = eeg(6)
    signal[:, 3 * RATE : 3 * RATE + 8] = np.nan
    watching = monitor.Monitor(None, CHANNELS, RATE)
    events = [event for start in range(0, 6 * RATE, size) for event in watching.push(signal[:, start : start + size])]
    assert (len(events), {event.quality for event in events}) == (17, {"good", "fair"})


def test_listening_gives_estimates_and_then_the_alert_that_the_signal_is_lost(profile):
    sender = Sender()
    threading.Thread(target=sender.send, args=(eeg(4),)).start()
    with monitor.listen(sender.name, profile) as events:
        assert "arousal" in next(event for event in events if isinstance(event, monitor.Estimate)).readings
        assert next(event for event in events if isinstance(event, monitor.Alert)).kind == "technical"


def test_the_estimators_tell_planted_states_apart_in_trials_left_out():
    windows = trials().reshape(12, len(CHANNELS), 3, -1).swapaxes(1, 2).reshape(36, len(CHANNELS), -1)
    model = make_pipeline(monitor.Encoder("iaf", channels=CHANNELS, rate=RATE), monitor.HypergraphClassifier())
    high, trial = np.repeat(np.array(RATINGS) > 5, 3), np.repeat(np.arange(12), 3)
    assert cross_val_score(model, windows, high, groups=trial, cv=GroupKFold(3)).mean() > 0.85


def test_partial_fit_lets_windows_join_and_learn_a_class_that_came_late():
    rng = np.random.default_rng(0)
    labels = np.repeat(["a", "b", "a", "b"], [20, 20, 5, 5])
    vectors = rng.normal(size=(50, 4)) + 5 * (labels == "b")[:, None]
    model = monitor.HypergraphClassifier()
    assert set(model.partial_fit(vectors[:20], labels[:20], classes=["a", "b"]).predict(vectors)) == {"a"}
    before = model.partial_fit(vectors[20:40], labels[20:40]).decision_function(vectors)
    after = model.partial_fit(vectors[40:], labels[40:]).decision_function(vectors)
    assert (model.score(vectors, labels), np.allclose(before, after)) == (1, False)


@estimator_checks.parametrize_with_checks([monitor.HypergraphClassifier()])
def test_the_classifier_passes_scikit_learn_s_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "name",
    ["estimator_cloneable", "estimator_repr", "no_attributes_set_in_init", "get_params_invariance", "set_params",
     "valid_tag_types", "mixin_order", "parameters_default_constructible", "do_not_raise_errors_in_init_or_set_params"],
)  # fmt: skip
def test_the_encoder_passes_those_of_scikit_learn_s_checks_that_make_no_flat_input(name):
    getattr(estimator_checks, f"check_{name}")("Encoder", monitor.Encoder("iaf", channels=CHANNELS, rate=RATE))


def test_the_encoder_gives_a_window_one_vector_whatever_it_comes_with():
    encoder = monitor.Encoder("iaf+covariance", channels=CHANNELS, rate=RATE)
    vectors = clone(encoder).fit_transform(windows := trials(2))
    np.testing.assert_allclose(encoder.fit(windows).transform(windows[3:4]), vectors[3:4], atol=1e-3)


def test_another_package_s_encoder_is_stored_by_name_and_needs_that_package(study, monkeypatch):
    Path("site/own-1.dist-info").mkdir(parents=True)
    Path("site/own-1.dist-info/METADATA").write_text("Name: own\nVersion: 1\n")
    Path("site/own-1.dist-info/entry_points.txt").write_text("[eeg_emotion_monitor.encoders]\nslope = own:Slope\n")
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    Path("site/own.py").write_text(
        next(part for part in manual.split("```") if "class Slope" in part).partition("\n")[2]
    )
    monkeypatch.syspath_prepend(Path("site").absolute())
    monitor.save_profile(monitor.calibrate(study, encoder="slope+bandpower"), "p")
    assert monitor.analyse(raw_of(eeg(3)), "p").estimates.arousal.notna().all()
    sys.path.pop(0)
    with pytest.raises(monitor.InputError, match=r'no encoder "slope".*install'):
        monitor.load_profile("p")
