from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from core.signal.cleaning import Cleaner, _fractal_z, fast_ica, ocular_part
from core.signal.montage import CAPS
from core.signal.quality import State, grade
from core.signal.windowing import Windower
from tests.support import CHANNELS, PERSON, RATE, eeg

TIME = np.arange(6 * RATE) / RATE
NOISE = np.random.default_rng(0).normal(size=len(TIME))


def windows(signal, channels=CHANNELS):
    windower = Windower(channels, 2, 1)
    windower.connect(channels, RATE)
    return windower.push(signal)[0]


@pytest.mark.parametrize(
    ("state", "spoil"),
    [
        (State.FLAT, lambda x: x * 0),
        (State.RAILED, lambda x: x * 0 + 187_500),
        (State.NOISY, lambda x: x + 400 * np.sin(2 * np.pi * 17 * TIME)),
        (State.RHYTHMIC, lambda x: x + 400 * np.sin(2 * np.pi * 3 * TIME)),
        (State.MUSCLE, lambda x: x + 45 * sosfilt(butter(4, 28, "high", fs=RATE, output="sos"), NOISE)),
        (State.MAINS, lambda x: x + 100 * np.sin(2 * np.pi * 60 * TIME)),
        (State.MISSING, lambda x: x * np.nan),
    ],
)
def test_each_fault_is_named_on_its_channel_alone(state, spoil):
    signal = eeg(6)
    signal[6] = spoil(signal[6])
    states = windows(signal).states[-1]
    assert states.tolist() == [state if index == 6 else State.GOOD for index in range(16)]
    assert grade(states) == "fair"


def test_blinks_and_hum_that_all_channels_share_are_no_fault():
    signal = eeg(6, person=replace(PERSON, blinks_per_minute=60)) + 500 * np.sin(2 * np.pi * 50 * TIME)
    assert not windows(signal).states.any()


def test_more_than_a_quarter_bad_is_poor():
    signal = eeg(6)
    signal[:4] = 0
    assert grade(windows(signal).states[-1]) == "fair"
    signal[4] = 0
    assert grade(windows(signal).states[-1]) == "poor"


def test_without_faults_or_eyes_the_cleaning_is_the_average_reference():
    found = windows(eeg(6))
    expected = found.signal - found.signal.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(Cleaner.unfitted(CHANNELS).apply(found.signal, found.states), expected, atol=1e-3)


def test_a_bad_channel_is_interpolated_and_kept_out_of_the_reference():
    channels = CAPS["biosemi32"]
    signal = eeg(40, person=replace(PERSON, channels=channels))
    good = windows(signal, channels)
    cleaner = Cleaner.fit(good.signal[:25], good.states[:25], channels)
    signal[7] = 5000 * np.sin(np.arange(signal.shape[1]) / 9)
    bad = windows(signal, channels)
    truth, mended = (cleaner.apply(part.signal[30:], part.states[30:]) for part in (good, bad))
    assert np.corrcoef(truth[:, 7].ravel(), mended[:, 7].ravel())[0, 1] > 0.8
    assert abs(np.delete(truth - mended, 7, axis=1)).max() < 5000 / 32 / 50  # in the reference, it would add 5000 / 32


@pytest.mark.parametrize("seed", range(3))
def test_blinks_go_and_nothing_is_taken_from_clean_signal(seed):
    blinking, still = (windows(eeg(60, person=replace(PERSON, seed=seed, blinks_per_minute=rate))) for rate in (15, 0))
    cleaned = Cleaner.fit(blinking.signal, blinking.states, CHANNELS).apply(blinking.signal, blinking.states)
    assert abs(cleaned[:, 0]).max() < 0.35 * abs(blinking.signal[:, 0]).max()
    assert len(Cleaner.fit(still.signal, still.states, CHANNELS).eye_filters) == 0


def test_alpha_in_an_eye_component_is_left_between_blinks():
    pattern = np.linspace(1, -1, 16)[:, None]
    seconds = np.arange(256) / 128
    alpha = 20 * np.sin(2 * np.pi * 10 * seconds)
    blink = 200 * np.exp(-(((seconds - 0.5) / 0.06) ** 2))
    cleaner = Cleaner(np.eye(16), pattern, np.linalg.pinv(pattern), spares_rhythms=True)
    (cleaned,) = cleaner.apply((pattern * (alpha + blink))[None].astype(np.float32), np.zeros((1, 16), int))
    np.testing.assert_allclose(cleaned[0, 128:224], alpha[128:224], atol=1)
    assert abs(cleaned[0, 54:74]).max() < 1


@pytest.mark.parametrize(("hertz", "share"), [(3, 1), (6.5, 0.5), (10, 0)])
def test_between_blinks_only_the_slow_part_of_an_eye_component_is_removed(hertz, share):
    source = np.cos(2 * np.pi * hertz * (np.arange(256) + 0.5) / 128)[None, None]
    np.testing.assert_allclose(ocular_part(source, np.ones((4, 1))), share * source, atol=1e-5)


def test_interpolation_does_not_depend_on_the_size_of_the_signal():
    cleaner = Cleaner.unfitted(CAPS["biosemi16"])
    windows = np.random.default_rng(0).normal(size=(1, 16, 8))
    states = np.where(np.arange(16) == 5, State.FLAT, State.GOOD)[None]
    louder = Cleaner(100 * cleaner.covariance, cleaner.eye_patterns, cleaner.eye_filters)
    np.testing.assert_allclose(louder.apply(windows, states), cleaner.apply(windows, states), atol=1e-5)


def test_components_that_are_all_alike_give_none_that_stands_out_as_smooth():
    assert abs(_fractal_z(np.random.default_rng(0).normal(size=(200, 12, 256)))).max() < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_ica_finds_the_sources_that_were_mixed_as_scikit_learn_does(seed):
    from sklearn.decomposition import FastICA

    rng = np.random.default_rng(seed)
    sources = np.column_stack([rng.laplace(size=(5000, 3)), rng.uniform(-1, 1, (5000, 2))])
    samples = sources @ rng.normal(size=(5, 8)) + 100
    patterns, filters = fast_ica(samples, 5)
    found = samples @ filters.T
    for others in (sources, FastICA(5, random_state=0).fit_transform(samples)):
        assert abs(np.corrcoef(found.T, others.T)[:5, 5:]).max(axis=0).min() > 0.99
    np.testing.assert_allclose(
        found @ patterns.T - samples, (found @ patterns.T - samples)[:1].repeat(5000, 0), atol=1e-3
    )
