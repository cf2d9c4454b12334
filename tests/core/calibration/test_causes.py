"""What a dimension reads, where the cause is planted."""

import numpy as np
import pytest

import monitor
from core.calibration.additions import add_trials, additions, take_back
from core.calibration.fitting import encode_trials, with_bodies
from core.calibration.profile import Trial
from core.signal.cleaning import Cleaner
from tests.core import body
from tests.support import CHANNELS, RATE, eeg, run


def following_a_pendulum(seconds, seed):
    return 50 * body.SIDEWAYS * np.sin(2 * np.pi * 1.5 * np.arange(seconds * RATE) / RATE + seed)


@pytest.mark.parametrize(
    ("feels", "added", "reads", "warning"),
    [
        (False, body.muscle, "muscle", "chewing"),
        (False, following_a_pendulum, "eyes", "looking about"),
        (True, body.muscle, "mixed", None),
    ],
)
def test_a_validated_dimension_says_what_it_reads(feels, added, reads, warning):
    profile = body.calibrated(feels, added)
    assert (profile.verdicts["arousal"].validated, profile.verdicts["arousal"].reads) == (True, reads)
    assert profile.verdicts["valence"].reads == ("brain" if feels else None)
    about_causes = [text for text in profile.warnings if "will also answer" in text]
    assert [warning in text for text in about_causes] == [True] * bool(warning)


def test_large_smooth_movements_are_removed_and_validate_nothing():
    profile = body.calibrated(False, lambda seconds, seed: 2 * following_a_pendulum(seconds, seed))
    assert not profile.verdicts["arousal"].validated


def test_saccades_are_never_taken_for_the_brain_alone():
    model = body.calibrated(False, body.gaze).models["arousal"]
    assert (model.verdict.reads in ("eyes", "mixed"), max(model.controls, key=model.controls.get)) == (True, "eyes")


def test_the_pattern_is_the_planted_change_in_log_power():
    def louder_beta_at_cz(seconds, seed):
        return body.on(Cz=15) * np.sin(2 * np.pi * 20 * np.arange(seconds * RATE) / RATE)

    profile = body.calibrated(False, louder_beta_at_cz)
    explained = monitor.explain(profile)
    strongest = explained.patterns.query("dimension == 'arousal'").sort_values("change").iloc[-1]
    signal = eeg(60)
    spectrum = abs(np.fft.rfft(signal[CHANNELS.index("Cz")] - signal.mean(axis=0), norm="forward")) ** 2
    beta = 2 * spectrum[13 * 60 : 30 * 60].sum()
    planted = (15 * 15 / 16) ** 2 / 2  # the average reference takes a sixteenth
    assert (strongest.channel, strongest.band) == ("Cz", "beta")
    assert strongest.change == pytest.approx(np.log(1 + planted / beta) / 6, rel=0.1)
    assert len(explained.plot().axes) == 2 * 6 + 1


def test_a_profile_of_an_earlier_version_says_why_it_cannot_be_explained(request):
    path = request.config.rootpath / "tests/formats/3/small.profile"
    with pytest.raises(monitor.InputError, match="Calibrate again"):
        monitor.explain(path)
    assert run("inspect", path, "--plot", "a.png").refused("Calibrate again")


def test_inspect_gives_the_controls_and_draws_the_heads(profile_file, tmp_path):
    result = run("inspect", profile_file, "--plot", "a.png")
    assert ("reads brain" in result.out, "Accuracy from one cause" in result.out) == (True, True)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert run("inspect", profile_file, "--plot", "a.png").refused("a.png")


def test_large_sideways_movements_are_removed_and_a_still_person_loses_nothing():
    still, moving = (body.windows_of(eeg(60) + size * body.gaze(60)) for size in (0, 1))
    without, cleaner = (Cleaner.fit(each.signal, each.states, CHANNELS) for each in (still, moving))
    left = cleaner.apply(moving.signal, moving.states) - cleaner.apply(still.signal, still.states)
    assert left.std() < 0.3 * (moving.signal - still.signal).std()
    assert len(cleaner.eye_filters) == len(without.eye_filters) + 1


def test_everyday_stretches_join_an_old_profile_without_a_new_test_and_can_be_taken_back(profile, tmp_path):
    stretches = [body.everyday("eyes closed", body.closed_eyes(21)), body.everyday("talking", body.muscle(15))]
    encoded = with_bodies(profile.extractor, stretches, encode_trials(profile.extractor, stretches))
    monitor.save_profile(add_trials(profile, encoded), tmp_path / "p")
    taught = monitor.load_profile(tmp_path / "p")
    assert [(each.name, each.activity) for each in taught.everyday] == [
        ("eyes closed", "eyes-closed"),
        ("talking", "muscle"),
    ]
    assert (taught.verdicts, taught.trials) == (profile.verdicts, profile.trials)
    assert (str(additions(taught)[0]), taught.hypergraphs["arousal"].n_everyday) == ("Addition 1: 2 everyday", 34)

    more = add_trials(taught, [(Trial("now", {"arousal": 8}), profile.vectors[:8] + 0.01)])
    assert more.hypergraphs["arousal"].n_everyday == 34
    assert (take_back(more, 1).everyday, take_back(more, 1).hypergraphs["arousal"].n_everyday) == ((), 0)


@pytest.mark.parametrize("name", ["bandpower", "covariance", "iaf", "iaf:features=20+pca"])
def test_every_feature_has_a_name_of_its_own(name):
    windows = eeg(40).reshape(len(CHANNELS), 20, -1).swapaxes(0, 1)
    encoder = monitor.Encoder(name, channels=CHANNELS, rate=RATE)
    n_features = encoder.fit_transform(windows).shape[1]
    assert len(set(encoder.get_feature_names_out())) == n_features


@pytest.mark.parametrize(
    ("name", "feature"), [("bandpower", "bandpower_P3_20-30Hz"), ("covariance", "covariance_P3_P3_13-30Hz")]
)
def test_the_feature_that_a_tone_raises_most_is_named_for_it(name, feature):
    windows = eeg(40).reshape(len(CHANNELS), 20, -1).swapaxes(0, 1)
    encoder = monitor.Encoder(name, channels=CHANNELS, rate=RATE).fit(windows)
    tone = body.on(P3=15) * np.sin(2 * np.pi * 25 * np.arange(2 * RATE) / RATE)
    change = (encoder.transform(windows + tone) - encoder.transform(windows)).mean(axis=0)
    assert encoder.get_feature_names_out()[change.argmax()] == feature
