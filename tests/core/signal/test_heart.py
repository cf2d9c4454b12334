"""The heart rate of a lead, against beats that were planted at a known rate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.signal.heart import HeartMeter, find_lead
from core.signal.windowing import Windower
from tests.support import CHANNELS, RATE, ecg, eeg


def pulse(seconds, per_minute, rate):
    phase = np.arange(seconds * rate) / rate * per_minute / 60 % 1
    return np.exp(-(((phase - 0.25) / 0.12) ** 2)) + 0.45 * np.exp(-(((phase - 0.52) / 0.2) ** 2))


def rates(lead, rate=RATE):
    meter = HeartMeter(rate)
    meter.push(lead)
    return meter.rates_at(np.arange(9, len(lead) // rate) + 0.5)


@given(st.integers(40, 180), st.sampled_from([125, 256, 500, 2048]), st.sampled_from([1e-6, -1, 1e4]))
def test_an_ecg_gives_its_rate_in_any_unit_and_polarity(per_minute, rate, gain):
    assert rates(gain * (ecg(12, per_minute, rate) + 20_000), rate) == pytest.approx([per_minute] * 3, abs=1)


@pytest.mark.parametrize(("per_minute", "gain"), [(50, 1), (72, -1e3), (110, 1e-3)])
def test_a_pulse_wave_gives_its_rate(per_minute, gain):
    assert rates(gain * pulse(12, per_minute, 128), 128) == pytest.approx([per_minute] * 3, abs=1)


@pytest.mark.parametrize(
    "lead",
    [
        np.zeros(60 * RATE),
        np.full(60 * RATE, 187_500.0),
        np.full(60 * RATE, np.nan),
        np.random.default_rng(0).normal(size=60 * RATE),
        np.random.default_rng(0).normal(size=60 * RATE).cumsum(),
        np.sin(2 * np.pi * 50 * np.arange(60 * RATE) / RATE),
        eeg(60)[0],
    ],
    ids=["flat", "railed", "absent", "noise", "drift", "mains", "EEG with blinks"],
)
def test_what_has_no_beats_gives_no_rate(lead):
    assert np.isnan(rates(lead)).all()


@pytest.mark.parametrize("fault", ["off", "lost", "shaken"])
def test_a_fault_gives_no_rate_and_never_a_wrong_one(fault):
    lead = ecg(50, 70)
    faults = {"off": 0, "lost": np.nan, "shaken": np.random.default_rng(0).normal(0, 900, 10 * RATE)}
    lead[20 * RATE : 30 * RATE] = faults[fault]
    found = rates(lead)
    assert np.isnan(found[16:21]).all()
    assert np.nanmax(abs(found - 70)) < 3
    assert not np.isnan(found[-8:]).any()


@pytest.mark.parametrize("size", [7, 64, 1000])
def test_the_windows_rates_depend_on_neither_chunks_nor_later_samples(size):
    signal, lead = eeg(24), np.append(ecg(12, 60), ecg(12, 100))

    def heart_rates(size, stop):
        windower = Windower(CHANNELS, 2, 0.25)
        windower.connect(CHANNELS, RATE, has_heart=True)
        chunks = [slice(start, min(start + size, stop)) for start in range(0, stop, size)]
        return np.concatenate([windower.push(signal[:, chunk], lead[chunk])[0].heart_rates for chunk in chunks])

    whole = heart_rates(10**6, 24 * RATE)
    early = heart_rates(size, 22 * RATE)
    np.testing.assert_array_equal(early, whole[: len(early)])
    assert (whole[35], whole[-1]) == (pytest.approx(60, abs=1), pytest.approx(100, abs=1))


@pytest.mark.parametrize(
    ("labels", "types", "index"),
    [
        (["EOG", "Pleth", "EKG II"], ["", "", ""], 2),
        (["aux 1", "aux 2"], ["aux", "PPG"], 1),
        (["Pulse rate", "SpO2"], ["", ""], None),
    ],
)
def test_an_ecg_is_taken_before_a_pulse_wave(labels, types, index):
    assert find_lead(labels, types) == index
