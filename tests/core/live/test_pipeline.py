from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from core.errors import InputError
from core.live.baseline import Baseline
from core.live.events import NOW, Gap, Resting
from core.models.settings import Settings
from core.signal.montage import CAPS
from monitor.demo.participant import calibrate_participant
from tests.support import CHANNELS, CONTENT, DISTRESS, PERSON, RATE, Bedside, alerts, chances, eeg, estimates


def pushed(profile, signal, size=10**9, channels=CHANNELS, rate=RATE, **options):
    bedside = Bedside(profile, channels, rate, **options)
    return [
        event for start in range(0, signal.shape[1], size) for event in bedside.push(signal[:, start : start + size])
    ]


def test_distress_is_raised_and_cleared(profile):
    events = pushed(profile, eeg(50, lambda time: DISTRESS if time < 30 else CONTENT))
    assert alerts(events) == [("distress", "raised"), ("distress", "cleared")]
    assert [estimate.time for estimate in estimates(events)] == list(np.arange(2, 50.01, 0.25))


@pytest.mark.parametrize("size", [1, 7, 64, 1000])
def test_chunk_size_changes_nothing(profile, size):
    signal = eeg(9, DISTRESS)
    signal[3, 1200:1203], signal[5, :40] = np.nan, np.inf
    whole, cut = (estimates(pushed(profile, signal, each, baseline=4)) for each in (10**9, size))
    assert [(e.time, e.quality, e.faults) for e in cut] == [(e.time, e.quality, e.faults) for e in whole]
    for one, other in zip(cut, whole, strict=True):
        assert vars(one.readings["valence"]) == pytest.approx(vars(other.readings["valence"]), abs=1e-4)


@pytest.mark.parametrize(("rate", "hop"), [(RATE, 0.25), (125, 0.1), (1000, 0.3)])
def test_later_samples_change_no_earlier_estimate(profile, rate, hop):
    signal = eeg(9, person=replace(PERSON, rate=rate))
    changed = signal.copy()
    changed[:, 6 * rate :] = changed[::-1, 6 * rate :] * 3
    before, after = (chances(pushed(profile, each, rate // 2, rate=rate, hop=hop)) for each in (signal, changed))
    assert [after[time] for time in before if time <= 6] == [p for time, p in before.items() if time <= 6]
    assert before != after


def test_channels_are_matched_by_name(profile):
    signal = eeg(5)
    shuffled = pushed(profile, np.vstack([signal[::-1], signal[:1] * 50]), channels=(*CHANNELS[::-1], "PO7"))
    assert chances(shuffled) == chances(pushed(profile, signal))


@pytest.mark.parametrize("rate", [125, 500, 2048])
def test_another_rate_gives_nearly_the_same_estimates(profile, rate):
    signal = eeg(12, DISTRESS)
    signal -= signal.mean(axis=1, keepdims=True)
    other = chances(pushed(profile, resample_poly(signal, rate, RATE, axis=1), rate=rate))
    assert np.median([abs(p - other[time]) for time, p in chances(pushed(profile, signal)).items()]) < 0.02


def test_no_window_spans_a_gap(profile):
    bedside, signal = Bedside(profile, CHANNELS, RATE), eeg(8)
    events = (
        bedside.push(signal[:, : 4 * RATE])
        + bedside.take(Gap(NOW, 1.1, "no samples"))
        + bedside.push(signal[:, 4 * RATE :] + 9000)
    )
    times = list(chances(events))
    assert (times[8], times[9]) == (4, 7.25)


def test_poor_signal_gives_no_estimate_and_an_alert_that_says_why(profile):
    signal = eeg(14)
    signal[:8, 3 * RATE : 9 * RATE] = 0
    events = pushed(profile, signal)
    assert not [time for time in chances(events) if 4 <= time <= 10]
    assert alerts(events) == [("poor-signal", "raised"), ("poor-signal", "cleared")]
    assert any("8 channels flat" in getattr(event, "message", "") for event in events)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_a_broken_sample_poisons_no_filter(profile, value):
    signal = eeg(10, DISTRESS)
    clean = chances(pushed(profile, signal))
    signal[2, 3 * RATE] = value
    events = pushed(profile, signal)
    assert [e.time for e in estimates(events) if e.faults == {"F4": "missing"}] == list(np.arange(3.25, 5.1, 0.25))
    assert all(abs(p - clean[time]) < 0.01 for time, p in chances(events).items() if time > 5.5)


def test_a_few_missing_channels_are_interpolated_and_many_are_refused(profile):
    signal = eeg(12, DISTRESS)
    last = estimates(pushed(profile, signal[:-1], channels=CHANNELS[:-1]))[-1]
    assert (last.quality, last.faults) == ("fair", {"O2": "missing"})
    assert last.readings["valence"].p_high < 0.3
    with pytest.raises(InputError, match="lacks 8 of the 16"):
        Bedside(profile, CHANNELS[:8], RATE)
    with pytest.raises(InputError, match="--channels biosemi32"):
        Bedside(profile, [f"{bank}{number}" for bank in "ACF" for number in range(1, 9)], RATE)


def test_another_day_is_outside_calibration_until_a_baseline_is_taken(profile):
    signal = 2.2 * eeg(60, lambda time: (5, 5, 5, 5) if time < 30 else DISTRESS)
    assert alerts(pushed(profile, signal)) == [("outside-calibration", "raised")]
    events = pushed(profile, signal, baseline=30)
    assert (alerts(events, "outside-calibration"), alerts(events, "distress")) == ([], [("distress", "raised")])
    assert (max(e.time for e in events if isinstance(e, Resting)), estimates(events)[0].time) == (30, 30.25)


def test_a_baseline_of_poor_signal_runs_over(profile):
    signal = eeg(20)
    signal[:, : 10 * RATE] = 0
    assert 14 < estimates(pushed(profile, signal, baseline=10))[0].time < 18


@pytest.mark.parametrize("cap", [("F3", "F4", "Cz", "POz"), CAPS["biosemi64"]], ids=len)
def test_four_and_sixty_four_channels_work(cap):
    person = replace(PERSON, channels=cap, rate=128)
    profile = calibrate_participant(person, Settings(), n_trials=8, seconds=8)
    tense, calm = (
        np.mean(list(chances(pushed(profile, eeg(10, s, person), channels=cap, rate=128), "valence").values()))
        for s in (DISTRESS, CONTENT)
    )
    assert tense < 0.5 < calm


def test_a_baseline_holds_no_window_that_began_before_it():
    baseline = Baseline(start=30, seconds=10, window=2, hop=0.25)
    assert [baseline.holds(time) for time in (30.25, 31.75, 32)] == [False, False, True]


@pytest.mark.parametrize(("offered", "advice"), [(("ch1", "ch2"), "Give its sites"), (("Cz", "ch2"), "with this cap")])
def test_the_advice_on_missing_channels_depends_on_whether_any_is_a_site(profile, offered, advice):
    with pytest.raises(InputError, match=advice):
        Bedside(profile, offered, RATE)
