"""The Python API as a notebook uses it, with MNE, pandas and scikit-learn."""

import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pylsl
import pytest
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import monitor
from monitor.storage.session_reader import StoredSession
from tests.support import CHANNELS, DISTRESS, NEUTRAL, RATE, Sender, eeg, raw_of, run, wait_for, write_fif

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


def test_a_long_loss_raises_no_signal_at_a_time_that_no_chunking_changes():
    signal = eeg(30)
    signal[:, 10 * RATE : 20 * RATE] = np.nan
    for size in 37, 30 * RATE:
        watching = monitor.Monitor(None, CHANNELS, RATE)
        events = [
            each for start in range(0, 30 * RATE, size) for each in watching.push(signal[:, start : start + size])
        ]
        found = [(each.rule, each.state, round(each.time, 3)) for each in events if isinstance(each, monitor.Alert)]
        assert found == [("no-signal", "raised", 12), ("no-signal", "cleared", 20)]


def test_a_baseline_that_leaves_no_estimate_is_said():
    assert "baseline of 200 s" in monitor.analyse(raw_of(eeg(20)), baseline=200).warnings[0]


def test_means_by_marker_and_a_plot_on_given_axes(profile):
    from matplotlib.figure import Figure

    raw = raw_of(eeg(60, lambda time: (8 if time > 30 else 2, 5, 5, 5)))
    result = monitor.analyse(raw.set_annotations(mne.Annotations([5, 35], 0, ["calm", "$tense"])), profile)
    means = result.means().set_index("text")
    assert means.mean_arousal["calm"] < 4 < 6 < means.mean_arousal["$tense"]
    assert (means.n_estimates["calm"], result.means(seconds=4).n_estimates.tolist()) == (113, [9, 9])
    assert (result.estimates.watched.mean() > 0.9, monitor.analyse(raw).estimates.watched.any()) == (True, False)

    axes = (figure := Figure()).subplots(2)
    assert result.plot(axes, span=(30, 50), lanes=["valence", "alpha"]) is figure
    assert (axes[0].get_ylabel(), axes[1].get_xlim()) == ("Valence", (30, 50))
    assert "$tense" in [text.get_text() for text in axes[0].texts]
    with pytest.raises(monitor.InputError, match="`lanes` has joy"):
        result.plot(lanes="joy")


def test_an_encoder_takes_epochs_and_the_classifier_gives_probabilities():
    from sklearn.model_selection import GroupKFold, cross_val_predict
    from sklearn.pipeline import make_pipeline

    signal = np.vstack([eeg(96, lambda time: (2 + 6 * (time // 8 % 2), 5, 5, 5)), np.zeros(96 * RATE)])
    raw = raw_of(signal, [*CHANNELS, "ECG"], types=["eeg"] * len(CHANNELS) + ["ecg"])
    epochs, trial = mne.make_fixed_length_epochs(raw, 2, preload=True, verbose="error"), np.arange(48) // 4
    from_array = monitor.Encoder("bandpower", channels=raw.ch_names, rate=RATE).fit_transform(epochs.get_data() * 1e6)
    assert monitor.Encoder("bandpower").fit_transform(epochs) == pytest.approx(from_array)
    model = make_pipeline(monitor.Encoder("bandpower"), monitor.HypergraphClassifier())
    chances = cross_val_predict(model, epochs, trial % 2, groups=trial // 2, cv=GroupKFold(2), method="predict_proba")
    assert chances[np.arange(48), trial % 2].mean() > 0.75

    noise = np.random.default_rng(0).normal(size=(2, 200, 5))
    guesses = monitor.HypergraphClassifier().fit(noise[0], np.arange(200) % 2).predict_proba(noise[1])
    assert abs(guesses - 0.5).mean() < 0.1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"hop": "1"}, "`hop` is a str"),
        ({"channels": 32}, "`channels` is a int"),
        ({"channels": ["Fz", "Cz"]}, "`channels`"),
        ({"unit": "feet"}, "`unit`"),
        ({"heart": "Polar"}, "`heart`"),
        ({"rules": {"a": {"when": {"joy": "high"}}}}, "`rules`"),
        ({"rate": [256]}, "`rate` is a list"),
    ],
)
def test_a_wrong_argument_is_named_and_no_flag_is(arguments, words):
    with pytest.raises(monitor.InputError, match=words) as refusal:
        monitor.analyse(raw_of(eeg(4)), **arguments)
    assert "--" not in str(refusal.value)


def test_arguments_take_their_natural_types(study):
    renamed = monitor.read_recording(raw_of(eeg(4)), channels=np.array(CHANNELS[::-1]))
    assert renamed.channels == tuple(CHANNELS[::-1])
    profile = monitor.calibrate(study, encoder=["bandpower", "covariance"], scale=(0, 10), heart=False)
    assert (profile.extractor.encoder, profile.trials[0].ratings["arousal"]) == ("bandpower+covariance", 7.4)
    rules = {"loud": {"when": {"alpha": ">0.001"}, "persist": 1}}
    assert monitor.analyse(raw_of(eeg(20)), rules=rules).alerts.rule.tolist() == ["loud"]


def test_a_plug_in_that_cannot_be_stored_is_refused_before_it_is_fitted(study, monkeypatch):
    from core.models.encoders import ENCODERS

    monkeypatch.setitem(ENCODERS.entries, "keeper", f"{__name__}:Keeper")
    with pytest.raises(monitor.InputError, match='"keeper" cannot be stored, because of its field `where`'):
        monitor.calibrate(study, encoder="keeper")


@dataclass(frozen=True)
class Keeper:
    where: tuple[Path, ...]

    @dataclass(frozen=True)
    class Options:
        pass


def test_a_frame_loop_gets_the_latest_estimate_with_its_lsl_time_and_stores_marks():
    sender, cues = Sender(), Sender([""], 0, kind="Markers", form="string")
    with monitor.listen(sender.name, session="a.session", markers=[cues.name]) as live:
        assert live.latest() is None
        assert cues.outlet.wait_for_consumers(20)
        start = sender.clock = pylsl.local_clock() - 6
        sender.send(eeg(6))
        latest = wait_for(lambda: (each := live.latest()) and each.time == 6 and each)
        assert latest.lsl_time == pytest.approx(start + 6, abs=0.002)
        assert next(live).time == 2
        live.mark("harder")
        marked = pylsl.local_clock() - start
        cues.outlet.push_sample(["cue"], start + 3)
        wait_for(Path("a.session").exists)
        wait_for(lambda: len(StoredSession(Path("a.session")).markers()) == 2)
    markers = monitor.analyse("a.session").markers.set_index("text").time
    assert markers.to_dict() == pytest.approx({"harder": marked, "cue": 3}, abs=0.05)
