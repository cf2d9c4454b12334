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


# Waves as bell curves: the height, and the delay and the deviation in seconds.
P = (120, -0.15, 0.022)
QRS = [(-80, -0.03, 0.008), (1000, 0, 0.012), (-220, 0.03, 0.01)]
T = (280, 0.26, 0.05)
WIDE = [(900, 0, 0.03), (-250, 0.07, 0.03), (-380, 0.27, 0.06)]  # a beat of the ventricles, with its T wave
SECONDS = 20


def every(per_minute, start=-1.0, stop=SECONDS + 1):
    return np.arange(start, stop, 60 / per_minute)


def drawn(*trains, seconds=SECONDS, noise=8):
    """A lead with each train's waves at each of its times."""
    times = np.arange(seconds * RATE) / RATE
    lead = np.random.default_rng(0).normal(0, noise, len(times))
    for beats, waves in trains:
        for height, delay, deviation in waves:
            lead += height * np.exp(-(((times[:, None] - beats - delay) / deviation) ** 2) / 2).sum(axis=1)
    return lead


def pulse_waves(per_minute, dicrotic=0.4, height=1000):
    """The rise, the shoulder and the dicrotic wave, which all shorten at a fast rate."""
    scale = min(70 / per_minute, 1.1)
    waves = [(1, 0.14, 0.06), (0.5, 0.25, 0.09), (dicrotic, 0.44, 0.09)]
    return [(height * share, scale * delay, scale * deviation) for share, delay, deviation in waves]


def varied_beats(per_minute, seed, early_every):
    """Times that vary by 2 %, and which of them come early, with a pause after them."""
    interval = 60 / per_minute
    times = np.cumsum(np.random.default_rng(seed).normal(interval, 0.02 * interval, 100)) - 2
    is_early = np.arange(len(times)) % early_every == 0 if early_every else np.zeros(len(times), bool)
    coupling = min(max(0.7 * interval, 0.38), interval)
    return times - is_early * (interval - coupling), is_early


def assert_right_or_unknown(found, beats, per_minute):
    """With early beats, the count in a span is right too, though it may be a tenth from the lasting rate."""
    for end, rate in enumerate(found, 9):
        counted = 60 / np.diff(beats[(beats > end - 7.8) & (beats < end - 0.3)]).mean()
        assert np.isnan(rate) or min(abs(rate / counted - 1), abs(rate / per_minute - 1)) <= 0.1


@given(
    per_minute=st.integers(30, 220),
    p_height=st.integers(0, 250),
    t_height=st.integers(-1500, 1500),
    t_delay=st.floats(0.24, 0.31),
    t_deviation=st.floats(0.035, 0.06),
    early_every=st.sampled_from([0, 0, 2, 3, 7]),
    is_wide=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_ecg_is_right_or_unknown_and_a_clean_one_is_known(
    per_minute, p_height, t_height, t_delay, t_deviation, early_every, is_wide, seed
):
    beats, is_early = varied_beats(per_minute, seed, early_every)
    scale = min(60 / per_minute, 1.5) ** 0.5  # Bazett's
    normal = [(p_height, -0.15 * scale, 0.022), *QRS, (t_height, t_delay * scale, t_deviation * min(scale, 1))]
    early = WIDE if is_wide and per_minute <= 120 else normal  # any faster, it would fall on the T wave
    found = rates(drawn((beats[~is_early], normal), (beats[is_early], early)))
    assert_right_or_unknown(found, beats, per_minute)
    if abs(t_height) <= 500 and not (early_every and early is WIDE):
        assert not np.isnan(found).any()


@given(
    per_minute=st.integers(30, 220),
    dicrotic=st.floats(0, 0.5),
    early_every=st.sampled_from([0, 0, 2, 3, 7]),
    early_share=st.floats(0.4, 1),
    polarity=st.sampled_from([1, -1]),
    seed=st.integers(0, 1000),
)
def test_any_pulse_wave_is_right_or_unknown_and_a_clean_one_is_known(
    per_minute, dicrotic, early_every, early_share, polarity, seed
):
    beats, is_early = varied_beats(per_minute, seed, early_every)
    full, early = (pulse_waves(per_minute, dicrotic, 1000 * share) for share in (1, early_share))
    found = rates(polarity * drawn((beats[~is_early], full), (beats[is_early], early), noise=4))
    assert_right_or_unknown(found, beats, per_minute)
    if not early_every:
        assert not np.isnan(found).any()


def smaller(waves, share):
    return [(share * height, delay, deviation) for height, delay, deviation in waves]


@pytest.mark.parametrize(
    ("trains", "per_minute"),
    [
        ([(every(40), [P, *QRS, T]), (every(40) + 0.46, WIDE)], 80),
        ([(every(40), [P, *QRS, T]), (every(40) + 0.5, smaller(WIDE, -4))], 80),
        ([(every(65), [P, *QRS, T]), (every(65) + 30 / 65, smaller([P, *QRS, T], 0.3))], 130),
        ([(every(66), [P, *QRS, (1600, 0.28, 0.033)])], 66),
        ([(every(25), [*QRS, T]), (every(78), [P])], 25),
        ([(every(150), WIDE)], 150),
        *(([(every(rate), pulse_waves(rate))], rate) for rate in (125, 150, 175, 220)),
    ],
    ids=[
        "bigeminy",
        "bigeminy with huge early beats",
        "every other beat smaller",
        "tall narrow T waves",
        "complete block",
        "wide and fast",
        *(f"pulse at {rate}" for rate in (125, 150, 175, 220)),
    ],
)
def test_a_rhythm_that_misleads_a_threshold_gives_its_rate(trains, per_minute):
    assert rates(drawn(*trains)) == pytest.approx([per_minute] * (SECONDS - 9), rel=0.06)


def test_p_waves_alone_give_no_rate():
    assert np.isnan(rates(drawn((every(75), [P])))).all()


def test_even_sharp_p_waves_give_no_rate_once_the_beats_are_known():
    found = rates(drawn((every(75, stop=20), [*QRS, T]), (every(75, stop=40), [(220, -0.15, 0.016)]), seconds=40))
    assert found[:11] == pytest.approx([75] * 11, abs=1)
    assert np.isnan(found[14:]).all()


def test_a_lead_that_only_grows_weaker_keeps_its_rate():
    lead = np.append(ecg(20, 60), ecg(20, 60) / 10)
    assert rates(lead)[-10:] == pytest.approx([60] * 10, abs=1)


@pytest.mark.parametrize(("waves", "wait"), [([P, *QRS, (250, 0.18, 0.04)], 4), (pulse_waves(160), 7)])
def test_the_rate_returns_before_movement_has_left_the_span(waves, wait):
    lead = drawn((every(160, stop=30), waves), seconds=30)
    lead[10 * RATE : 16 * RATE] += np.random.default_rng(1).normal(0, 1500, 6 * RATE)
    found = rates(lead)
    assert np.nanmax(abs(found - 160)) < 2
    assert not np.isnan(found[16 + wait - 9 :]).any()


@pytest.mark.parametrize("rate", [128, 130, 256, 2048])
def test_the_beats_behind_a_rate_are_given_on_the_lead_s_own_clock(rate):
    meter = HeartMeter(rate, start=100)
    meter.push(ecg(12, 60, rate))
    assert meter.beats_at(111.5) == pytest.approx(np.arange(104, 111) + 0.08, abs=0.01)
    assert len(meter.beats_at(105)) == 0


def test_the_beats_depend_on_neither_chunks_nor_later_samples():
    lead = ecg(14, 75)
    whole, pieces = HeartMeter(RATE), HeartMeter(RATE)
    whole.push(lead)
    for chunk in np.array_split(lead[: 11 * RATE], 97):
        pieces.push(chunk)
    assert len(pieces.beats_at(11.1)) >= 9
    np.testing.assert_array_equal(pieces.beats_at(11.1), whole.beats_at(11.1))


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
