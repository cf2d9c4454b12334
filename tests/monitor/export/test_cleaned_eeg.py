"""What eye removal takes from the alpha band at the back of the head, in a person with large, sharp blinks."""

import mne
import numpy as np
import pytest
from scipy.signal import butter, correlate, find_peaks, sosfiltfilt

import monitor
from core.signal.cleaning import Cleaner
from core.signal.windowing import Windower
from tests.support import run

RATE = 128
BLINK_SPAN = np.arange(-32, 64)  # samples around a blink's peak


@pytest.fixture
def file(real):
    return real / "files" / "faint-alpha.edf"


def read(path):
    """Fpz, O1 and O2 in microvolts, under the average reference."""
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(path, preload=True).rename_channels(lambda name: name.strip(".").upper())
        return raw.set_eeg_reference().filter(1, 45).resample(RATE).get_data(["FPZ", "O1", "O2"], units="uV")


def alpha(signal):
    return sosfiltfilt(butter(4, (8, 13), "band", fs=RATE, output="sos"), signal)


def energy(signal):
    return np.sum(signal**2)


def test_the_alpha_band_loses_what_repeats_with_each_blink_and_nothing_between_blinks(file):
    run("clean", file, "clean_raw.fif")
    recorded = read(file)
    before = alpha(recorded[1:])
    after = alpha(read("clean_raw.fif")[1:])
    delay = correlate(after[0], before[0]).argmax() - (before.shape[1] - 1)  # of the causal filters
    after = np.roll(after, -delay, axis=1)

    peaks = find_peaks(recorded[0, RATE:-RATE], height=100, distance=RATE // 2)[0] + RATE
    blinks = peaks[:, None] + BLINK_SPAN  # (n_blinks, n_samples)
    between = np.setdiff1d(np.arange(RATE, before.shape[1] - RATE), blinks)
    assert energy(after[:, between]) == pytest.approx(energy(before[:, between]), rel=0.03)

    # The brain's rhythm has another phase at each blink, so what is left in their average is the eyes'.
    repeated_before, repeated_after = (len(peaks) * energy(each[:, blinks].mean(axis=1)) for each in (before, after))
    lost = energy(before[:, blinks]) - energy(after[:, blinks])
    assert repeated_after < 0.15 * repeated_before
    assert repeated_before == pytest.approx(lost, rel=0.25)


def test_a_person_s_own_alpha_is_kept_when_it_is_planted_on_their_blinks(file):
    recording = monitor.read_recording(file)
    windower = Windower(recording.channels, 2, 1)
    windower.connect(recording.channels, recording.rate)
    windows = windower.push(recording.samples)[0].usable()
    cleaner = Cleaner.fit(windows.signal, windows.states, recording.channels)
    has_blink = np.ptp(windows.signal[:, recording.channels.index("Fpz")], axis=1) > 300
    blinking = windows[has_blink]
    planted = np.resize(alpha(windows.signal[~has_blink]), blinking.signal.shape).astype(np.float32)

    kept = cleaner.apply(blinking.signal + planted, blinking.states) - cleaner.apply(blinking.signal, blinking.states)
    referenced = planted - planted.mean(axis=1, keepdims=True)
    back = [recording.channels.index(name) for name in ("O1", "O2")]
    assert len(cleaner.eye_filters) > 0
    assert energy(kept[:, back]) == pytest.approx(energy(referenced[:, back]), rel=0.03)
