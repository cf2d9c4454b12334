import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from core.signal.filters import BandPass, Resampler


def tone(hertz, rate, seconds=8):
    return np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)[None]


def amplitude(signal):
    return np.sqrt(2) * signal[0, -512:].std()


@pytest.mark.parametrize("rate", [125, 160, 250, 256, 300, 499.7, 512, 1000, 2048])
def test_resampling_keeps_the_band_as_a_pure_tone(rate):
    for hertz in (2, 10, 44):
        result = Resampler(rate).push(tone(hertz, rate) + 20_000)[0, -512:] - 20_000
        phase = 2 * np.pi * hertz * np.arange(512) / 128
        fit, residual, *_ = np.linalg.lstsq(np.column_stack([np.sin(phase), np.cos(phase)]), result)
        assert np.hypot(*fit) == pytest.approx(1, abs=0.002)
        assert residual[0] / 512 < 1e-6


@pytest.mark.parametrize("hertz", [100, 120, 150, 240])
def test_mains_harmonics_do_not_fold_into_the_band(hertz):
    assert amplitude(Resampler(512).push(tone(hertz, 512))) < 2e-4


@given(st.floats(95, 2048), st.lists(st.integers(0, 700), max_size=8))
def test_any_rate_and_chunks_give_what_one_push_gives(rate, cuts):
    signal = np.random.default_rng(0).normal(size=(2, 700))
    whole = BandPass(2).push(Resampler(rate).push(signal))
    resampler, bandpass = Resampler(rate), BandPass(2)
    parts = [bandpass.push(resampler.push(part)) for part in np.split(signal, sorted(cuts), axis=1)]
    np.testing.assert_allclose(np.concatenate(parts, axis=1), whole, atol=1e-9)
    assert abs(whole.shape[1] - 700 * 128 / rate) <= 1


@pytest.mark.parametrize(
    ("hertz", "gain", "slack"),
    [(0.25, 0, 0.02), (1, 0.707, 0.01), (10, 1, 0.01), (45, 0.707, 0.01), (50, 0, 0.04), (60, 0, 0.001)],
)
def test_band_pass_gain(hertz, gain, slack):
    assert amplitude(BandPass(1).push(tone(hertz, 128, 20))) == pytest.approx(gain, abs=slack)


def test_an_offset_of_20_millivolts_does_not_ring():
    assert abs(BandPass(1).push(Resampler(500).push(tone(10, 500) + 20_000))).max() < 1.5


def test_the_band_pass_is_scipy_s_butterworth():
    signal = np.random.default_rng(0).normal(size=(3, 500))
    edges = [butter(order, hertz, kind, fs=128, output="sos") for order, hertz, kind in ((3, 1, "hp"), (10, 45, "lp"))]
    np.testing.assert_allclose(BandPass(3).push(signal), sosfilt(np.vstack(edges), signal - signal[:, :1]), atol=1e-9)
