"""One quantity behind lanes and alerts, and a model that learns from the session without losing the emotion."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from core.calibration.additions import add_trials, join_trials, upgrade
from core.calibration.profile import Trial
from core.errors import InputError
from core.live.adaptation import QuietChanges
from core.live.events import Alert, Notice
from core.live.items import (
    UseProfile,
)
from core.models.decoders.regression import (
    _TODAY_WEIGHT,
    BETWEEN_TRIALS,
    RIDGE,
    WINDOWS_IN_CHANGE,
    Metric,
    RatedTrials,
    TodaysMetric,
)
from tests.support import CHANNELS, DISTRESS, NEUTRAL, RATE, Bedside, alerts, eeg, estimates


def pushed(profile, signal, size=10**9, **options):
    bedside = Bedside(profile, CHANNELS, RATE, hop=1, **options)
    starts = range(0, signal.shape[1], size)
    return [event for start in starts for event in bedside.push(signal[:, start : start + size])]


def values(events, name, since=0):
    return np.array([each.readings[name].value for each in estimates(events) if each.readings and each.time >= since])


def emotional(events):
    return [event for event in events if isinstance(event, Alert) and event.kind == "emotional"]


def with_new_noise(signal, microvolts):
    """Add a source that calibration never saw: alpha at F3, where valence is read, which swells and fades."""
    rng = np.random.default_rng(0)
    alpha = sosfilt(butter(2, (8, 12), "bandpass", fs=RATE, output="sos"), rng.normal(size=signal.shape[1]))
    size = np.repeat(rng.uniform(0, 1, signal.shape[1] // (5 * RATE) + 1), 5 * RATE)[: signal.shape[1]]
    noisy = signal.copy()
    noisy[CHANNELS.index("F3")] += microvolts * size * alpha / alpha.std()
    return noisy


def test_swapping_the_hypergraph_s_low_and_high_turns_the_lanes_and_ends_the_alert(profile):
    model = profile.models["valence"]
    field = model.decoder.ratings
    swapped = replace(field, **{name: np.flip(value, axis=-1) for name, value in vars(field).items()})
    spoilt = replace(model, decoder=replace(model.decoder, ratings=swapped))
    signal = eeg(45, DISTRESS)

    sound = pushed(profile, signal)
    assert values(sound, "valence", 10).mean() < 3.5
    assert ("distress", "raised") in alerts(sound)

    turned = pushed(replace(profile, models=profile.models | {"valence": spoilt}), signal)
    assert values(turned, "valence", 10).mean() > 6.5
    assert alerts(turned, "distress") == []


def test_the_onset_of_a_state_is_not_learnt_as_variation_though_other_changes_are():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(400, 3))
    vectors[200:] += 4, 30, 0  # the state moves the projection, and with it a feature that the projection does not see
    vectors[100:, 2] += 30  # something else moves only the third
    quiet = QuietChanges()
    changes = np.array([change for vector in vectors if (change := quiet.add(vector, np.eye(3)[:1])) is not None])
    assert len(changes) > 60
    assert abs(changes[:, 1]).max() < 5
    assert changes[:, 2].max() > 25


def test_a_lane_shows_the_degree_of_a_feeling(profile):
    means = [values(pushed(profile, eeg(30, (rating, 5, 5, 5))), "arousal", 8).mean() for rating in (2, 3.5, 5, 6.5, 8)]
    assert (np.diff(means) > 0.5).all()
    assert means == pytest.approx([2, 3.5, 5, 6.5, 8], abs=1.2)


def test_an_alert_gives_the_values_and_the_limits_that_the_lanes_showed(profile):
    events = pushed(profile, eeg(70, lambda time: DISTRESS if time > 30 else NEUTRAL))
    alert = emotional(events)[0]
    (shown,) = (each for each in estimates(events) if each.time == alert.time)
    assert (
        f"valence {shown.readings['valence'].value:.1f} (limit {shown.limits['valence']['low']:.1f}; " in alert.message
    )


@pytest.mark.parametrize("ramp_seconds", [1, 300], ids=["sudden", "slow"])
def test_a_lasting_state_is_never_learnt_away(profile, ramp_seconds):
    def state(time):
        return np.add(NEUTRAL, np.subtract(DISTRESS, NEUTRAL) * np.clip((time - 60) / ramp_seconds, 0, 1))

    events = pushed(profile, eeg(900, state), baseline=30)
    assert alerts(events, "distress") == [("distress", "raised")]
    early, late = np.array_split(values(events, "valence", 400), 2)
    assert late.mean() < 3.2
    assert late.mean() == pytest.approx(early.mean(), abs=0.3)


def test_a_new_source_of_noise_is_learnt_and_then_moves_the_lane_less(profile):
    signal = with_new_noise(eeg(300), 12)
    learning, frozen = (
        values(pushed(each, signal, baseline=60), "valence", 150) for each in (profile, replace(profile, metric=None))
    )
    assert learning.std() < 0.9 * frozen.std()


@pytest.mark.parametrize("size", [97, 41], ids=["a window in every chunk", "chunks between the windows"])
def test_what_is_learnt_does_not_depend_on_chunk_size(profile, size):
    signal = with_new_noise(eeg(160, lambda time: DISTRESS if time > 100 else NEUTRAL), 12)
    whole, cut = (pushed(profile, signal, each, baseline=20) for each in (10**9, size))
    assert [(type(event), event.time) for event in cut] == [(type(event), event.time) for event in whole]
    assert ("distress", "raised") in alerts(whole)
    np.testing.assert_allclose(values(cut, "valence"), values(whole, "valence"), atol=0.01)


def test_a_session_leaves_the_profile_as_it_was(profile):
    first, second = (values(pushed(profile, eeg(60)), "valence") for _ in range(2))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("period", [40, 60])
def test_a_state_that_comes_in_waves_is_not_learnt_as_noise(profile, period):
    def state(time, has_waves):
        return DISTRESS if time > 430 or (has_waves and 40 < time < 400 and time % period < period / 2) else NEUTRAL

    control, waves = (pushed(profile, eeg(500, partial(state, has_waves=each)), baseline=30) for each in (False, True))
    for name in ("arousal", "valence"):
        assert values(waves, name, 440).mean() == pytest.approx(values(control, name, 440).mean(), abs=0.25)
    assert not any("baseline" in event.text for event in waves if isinstance(event, Notice) and event.time > 40)


def test_today_s_weights_are_those_of_the_formula():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0, 0.05, 12)
    means, changes = rng.normal(0, 0.2, (10, 12)), rng.normal(0, 0.1, (40, 12))
    ratings = rng.uniform(1, 9, 10)
    today = TodaysMetric(Metric(np.eye(12), variances))
    today.use_trials(means, [RatedTrials(np.arange(10), ratings, np.zeros(10, int))])
    for change in changes:
        today.add(change)

    centred = means - means.mean(axis=0)
    covariance = np.diag(variances + RIDGE) + BETWEEN_TRIALS * centred.T @ centred / 10
    covariance += _TODAY_WEIGHT * WINDOWS_IN_CHANGE * changes.T @ changes / 40
    expected = np.linalg.solve(covariance, centred.T @ ratings)
    (weights,) = today.weights()
    np.testing.assert_allclose(weights / np.linalg.norm(weights), expected / np.linalg.norm(expected), atol=1e-4)


def test_a_rated_trial_joins_the_hypergraph_without_a_new_fit_and_draws_the_lane_toward_its_rating(profile):
    def mean_after(learn):
        bedside = Bedside(profile, CHANNELS, RATE, hop=1)
        signal = eeg(60)
        bedside.push(signal[:, : 30 * RATE])
        learnt = learn(profile, [(Trial("now", {"arousal": 8}), bedside.pipeline.recall(0).vectors)])
        bedside.take(UseProfile(learnt))
        return learnt, values(bedside.push(signal[:, 30 * RATE :]), "arousal", 40).mean()

    _, unrated = mean_after(lambda same, _: same)
    joined, at_once = mean_after(join_trials)
    _, validated = mean_after(add_trials)
    old, new = (each.models["arousal"].decoder for each in (profile, joined))
    assert (len(new.unseen), new.projection is old.projection) == (len(old.unseen) + 29, True)
    assert at_once > unrated + 0.4
    assert validated == pytest.approx(at_once, abs=0.5)


def test_an_upgrade_needs_no_trials_and_is_refused_a_second_time(profile):
    released = replace(profile, metric=None)
    upgraded = upgrade(released)
    assert (released.learns_live, upgraded.learns_live, upgraded.trials) == (False, True, profile.trials)
    with pytest.raises(InputError, match="up to date"):
        upgrade(upgraded)
