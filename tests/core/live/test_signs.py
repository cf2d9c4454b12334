import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, find_peaks, sosfiltfilt, welch

from core.signal.spectrum import power_density
from monitor import Monitor, read_recording
from tests.support import CHANNELS, RATE, Bedside, eeg, estimates, run, write_fif

TIME = np.arange(70 * RATE) / RATE


def noise():
    return np.random.default_rng(0).normal(0, 2, (len(CHANNELS), len(TIME)))


def last(signal, profile=None, **options):
    return estimates(Bedside(profile, CHANNELS, RATE, **options).push(signal))[-1]


@pytest.mark.parametrize(("band", "hertz"), [("theta", 6), ("alpha", 9), ("alpha", 11.5), ("beta", 20), ("gamma", 35)])
def test_a_planted_rhythm_has_its_power_its_frequency_and_its_side(band, hertz):
    gains = np.array([{"F3": 1, "F4": -2, "P3": -1, "P4": 2}.get(name, 0) for name in CHANNELS])  # they sum to zero
    signs = last(noise() / 2 + 6 * gains[:, None] * np.sin(2 * np.pi * hertz * TIME)).signs
    n_channels = len(CHANNELS) - 2 * (band == "theta")  # the forehead is left out of the bands of the eyes
    assert signs[band] == pytest.approx((6**2 / 2 * gains**2).sum() / n_channels, rel=0.07)
    if band == "alpha":
        assert (signs["alpha_frequency"], signs["alpha_asymmetry"]) == pytest.approx((hertz, np.log(4)), abs=0.08)


@pytest.mark.parametrize(("polarity", "hop"), [(1, 0.25), (-1, 0.25), (1, 1)])
def test_planted_blinks_are_counted_once_at_either_polarity(polarity, hop):
    signal = noise()
    for onset in np.arange(1.1, 70, 4):
        signal[:2] += polarity * 200 * np.exp(-(((TIME - onset) / 0.08) ** 2))
    assert last(signal, hop=hop).signs["blink_rate"] == pytest.approx(15, abs=1)
    assert last(noise(), hop=hop).signs["blink_rate"] == 0


def test_muscle_is_measured_before_it_is_reduced_and_rest_stays_as_it_was_taken():
    signal = noise()
    for index, hertz in enumerate((33, 36, 39, 42)):
        signal[4 * index] += np.where(TIME < 30, 5, 20) * np.sqrt(2) * np.sin(2 * np.pi * hertz * TIME)
    estimate = last(signal, baseline=25)
    assert (estimate.signs_at_rest["muscle"], estimate.signs["muscle"]) == pytest.approx((5, 20), rel=0.05)


def test_a_dead_electrode_gives_no_asymmetry_and_poor_signal_no_signs(tmp_path):
    signal = noise()[:, : 12 * RATE]
    signal[CHANNELS.index("F3")] = 0
    signal[:8, 8 * RATE :] = 0
    lines = run("replay", write_fif(tmp_path / "a_raw.fif", signal), "--speed", "max", "--json").lines("estimate")
    assert (lines[10]["signs"]["alpha_asymmetry"], lines[10]["signs"]["alpha"] > 0) == (None, True)
    assert (lines[-1]["quality"], lines[-1]["signs"], lines[-1]["signs_at_rest"]) == ("poor", None, None)


@settings(max_examples=6)
@given(st.lists(st.integers(0, 20 * RATE), max_size=8))
def test_signs_depend_neither_on_chunks_nor_on_a_profile(profile, cuts):
    signal = eeg(20)
    bedside = Bedside(profile, CHANNELS, RATE, baseline=12)
    pieces = estimates([event for chunk in np.split(signal, sorted(cuts), axis=1) for event in bedside.push(chunk)])
    whole = last(signal, baseline=12)
    assert (pieces[-1].signs, pieces[-1].signs_at_rest) == (
        pytest.approx(whole.signs, rel=1e-3),
        pytest.approx(whole.signs_at_rest, rel=1e-3),
    )


def test_the_spectrum_on_screen_is_welch_s():
    signal = noise()[:, :1024]
    np.testing.assert_allclose(power_density(signal)[:, 1:-1], welch(signal, 128, nperseg=128)[1][:, 1:-1], rtol=1e-6)


@pytest.mark.parametrize("person", ["s002", "s004"])
def test_on_real_eeg_alpha_is_welch_s_and_rises_with_closed_eyes_and_blinks_are_the_peaks_at_fpz(real, person):
    alphas = {}
    for eyes in ("open", "closed"):
        recording = read_recording(real / "files" / f"eyes-{eyes}-{person}.edf")
        signal = recording.samples[:, : round(60 * recording.rate)]
        found = estimates(Monitor(None, recording.channels, recording.rate).push(signal))
        broken = {name for each in found for name, fault in each.faults.items() if fault in ("noisy", "flat", "railed")}
        good = signal[[name not in broken for name in recording.channels]]
        hertz, density = welch(good - good.mean(axis=0), recording.rate, nperseg=round(4 * recording.rate))
        expected = density[:, (hertz >= 8) & (hertz < 13)].sum(axis=1).mean() * hertz[1]
        alphas[eyes] = np.mean([each.signs["alpha"] for each in found if each.signs])
        print(person, eyes, "alpha", alphas[eyes], "Welch", expected)
        assert alphas[eyes] == pytest.approx(expected, rel=0.1)
        if eyes == "open":
            slow = butter(2, [0.5, 10], "band", fs=recording.rate, output="sos")
            fpz = sosfiltfilt(slow, signal[recording.channels.index("Fpz")])
            n_peaks = len(find_peaks(fpz, height=75, distance=recording.rate / 4)[0])
            print("blinks", found[-1].signs["blink_rate"], "peaks", n_peaks)
            assert found[-1].signs["blink_rate"] == pytest.approx(n_peaks, rel=0.2)
    assert alphas["closed"] > 4 * alphas["open"]
