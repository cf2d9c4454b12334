from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

from tests.support import CHANNELS, CONTENT, DISTRESS, PERSON, RATE, eeg

STILL = replace(PERSON, blinks_per_minute=0)


def power(signal, channel, low, high):
    hertz, density = welch(signal[CHANNELS.index(channel)], RATE, nperseg=4 * RATE)
    return density[(hertz >= low) & (hertz <= high)].mean()


def test_background_falls_as_one_over_f_with_an_alpha_peak_and_hum():
    signal = eeg(120, person=STILL)
    assert power(signal, "T7", 2, 3) / power(signal, "T7", 30, 45) == pytest.approx(15, rel=0.5)
    assert max(np.arange(7, 14, 0.25), key=lambda f: power(signal, "Oz", f - 0.5, f + 0.5)) == pytest.approx(
        STILL.alpha_hz, abs=0.6
    )
    assert power(signal, "Cz", 50, 50) > 20 * power(signal, "Cz", 55, 58)


@pytest.mark.parametrize(("effect", "least", "most"), [(0, 1, 1), (1, 1.5, 4)])
def test_effect_size_sets_how_far_rhythms_follow_the_state(effect, least, most):
    tense, calm = (power(eeg(30, state, replace(STILL, effect=effect)), "Cz", 16, 28) for state in (DISTRESS, CONTENT))
    assert least <= tense / calm <= most


def test_artefacts_are_where_they_belong():
    blinking, clenching = (
        eeg(30, person=replace(STILL, **{rate: 30})) for rate in ("blinks_per_minute", "bursts_per_minute")
    )
    assert np.ptp(blinking[CHANNELS.index("Fp1")]) > 2 * np.ptp(blinking[CHANNELS.index("T7")])
    assert power(clenching, "T7", 30, 45) > 10 * power(clenching, "Cz", 30, 45)
