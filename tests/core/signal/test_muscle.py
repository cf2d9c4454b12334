import numpy as np
import pytest
from scipy.signal import butter, sosfilt, welch

from core.signal.quality import MUSCLE_UV, State, is_poor
from core.signal.windowing import Windower, Windows
from tests.support import CHANNELS, RATE, eeg


def muscle(seconds, microvolts, seed=0):
    """Broadband noise with about this rms at 30-45 Hz, in every channel."""
    noise = np.random.default_rng(seed).normal(size=(len(CHANNELS), seconds * RATE))
    return microvolts * np.sqrt(RATE / 2 / 15) * sosfilt(butter(4, 20, "high", fs=RATE, output="sos"), noise)


def windows(signal, size=10**9, **options):
    windower = Windower(CHANNELS, 2, 0.25, **options)
    windower.connect(CHANNELS, RATE)
    return Windows.join([windower.push(signal[:, at : at + size])[0] for at in range(0, signal.shape[1], size)])


def band_rms(found, low, high):
    hertz, density = welch(found.signal - found.signal.mean(axis=1, keepdims=True), 128, nperseg=256)
    return np.sqrt(density[..., (hertz >= low) & (hertz < high)].sum(axis=-1).mean() / 2)


def test_a_tense_person_gives_usable_windows_with_less_muscle_and_the_same_slow_rhythms():
    relaxed = windows(eeg(30))
    tense = windows(eeg(30) + muscle(30, 25))
    settled = tense.times > 12
    assert (tense.states[settled] == State.TENSE).all()
    assert band_rms(tense[settled], 30, 45) == pytest.approx(MUSCLE_UV, rel=0.2)
    assert band_rms(tense[settled], 2, 8) == pytest.approx(band_rms(relaxed[settled], 2, 8), rel=0.03)


@pytest.mark.parametrize(("usual", "clench"), [(0, 25), (15, 80)])
def test_a_long_clench_is_poor_throughout_for_relaxed_and_tense_people(usual, clench):
    signal = eeg(70) + muscle(70, usual)
    signal[:, 30 * RATE : 60 * RATE] += muscle(30, clench, seed=1)
    found = windows(signal)
    poor = is_poor(found.states)
    assert poor[(found.times >= 32) & (found.times <= 60)].all()
    assert not poor[((found.times > 12) & (found.times <= 30)) | (found.times > 63)].any()


def test_tension_is_judged_alike_in_chunks_of_any_size():
    signal = eeg(16) + muscle(16, 14)
    whole = windows(signal)
    for size in (37, 256):
        cut = windows(signal, size)
        assert (cut.states == whole.states).all()
        np.testing.assert_allclose(cut.signal, whole.signal, atol=1e-2)


def test_a_profile_of_format_1_still_has_a_few_tense_channels_interpolated():
    signal = eeg(16)
    signal[:2] += muscle(16, 25)[:2]
    assert windows(signal, keeps_tense=False).states[-1, :3].tolist() == [State.MUSCLE, State.MUSCLE, State.GOOD]
    assert (windows(signal + muscle(16, 25), keeps_tense=False).states[-1] == State.TENSE).all()
