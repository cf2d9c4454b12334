"""Real outlets that behave as real amplifiers' programs do, all carrying the same EEG."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from core.live.events import Alert, Connected, Gap, Marker
from monitor.sources.intake.header import Overrides
from tests.support import (
    CHANNELS,
    DISTRESS,
    RATE,
    Bedside,
    Sender,
    Watcher,
    chances,
    eeg,
    raw_of,
    run,
    unique_name,
    wait_for,
)

SIGNAL = eeg(7, lambda time: (5, 5, 5, 5) if time < 4 else DISTRESS)
N = SIGNAL.shape[1]
ZERO, COUNT = np.zeros(N), np.arange(N)
SENSORS = np.random.default_rng(0).normal(size=(8, N))
OFFSETS = np.linspace(-20_000, 20_000, 16)[:, None]
CAP = Overrides(channels="biosemi16")


def faults(events):
    """The alerts and gaps. Senders here outrun real time, so on a busy computer analysis may rightly be behind."""
    return [e for e in events if isinstance(e, Gap) or (isinstance(e, Alert) and e.rule != "falling-behind")]


def stack(*rows):
    return np.vstack(rows)


# Name: what the outlet declares, what it sends, and the flags that it needs.
SENDERS = {
    "BioSemi": (
        {
            "labels": ["Trig1", *(f"A{i}" for i in range(1, 17)), *(f"EX{i}" for i in range(1, 9))],
            "unit": "microvolts",
            "type": "EEG",
        },
        stack(
            ZERO - 8_191_999 + 4 * (COUNT // 20 == 30),
            SIGNAL + OFFSETS + 300 * np.sin(COUNT * 2 * np.pi * 50 / RATE),
            30 * SENSORS,
        ),
        CAP,
    ),
    "BrainAmp": (
        {
            "labels": [*CHANNELS, "triggerStream"],
            "form": "int16",
            "type": "EEG",
            "unit": ["microvolts"] * 16 + ["code"],
            "scaling_factor": [0.1, 0.05] * 8 + [1],
        },
        stack(np.round(SIGNAL / np.array([[0.1], [0.05]] * 8)), ZERO - 1),
        None,
    ),
    "actiCHamp": (
        {"labels": [*CHANNELS[:8], "AUX_1", "Markers", *CHANNELS[8:], "SampleCounter"], "unit": "microvolts"},
        stack(SIGNAL[:8], 1e4 * SENSORS[0], ZERO, SIGNAL[8:], COUNT),
        None,
    ),
    "OpenBCI GUI": ({"labels": [""] * 17, "source_id": "openbcigui"}, stack(COUNT % 256, SIGNAL + OFFSETS), CAP),
    "muse-lsl": (
        {"labels": [*CHANNELS, "Right AUX"], "unit": "microvolts", "type": "EEG"},
        stack(SIGNAL, 40 * SENSORS[0]),
        None,
    ),
    "EmotivPRO": (
        {"labels": ["Timestamp", "Counter", "Interpolate", *CHANNELS, "HardwareMarker", "Markers"], "form": "double64"},
        stack(1.7e9 + COUNT / RATE, COUNT % 128, ZERO, SIGNAL + 4200, ZERO, ZERO),
        None,
    ),
    "g.tec": (
        {"labels": [str(i) for i in range(1, 23)], "kind": "Data", "type": "misc"},
        stack(SIGNAL + OFFSETS, 0.01 * SENSORS[:3], ZERO + 100, COUNT, ZERO + 1),
        CAP,
    ),
    "mne-lsl in volts": ({"labels": CHANNELS, "unit": "0", "type": "eeg"}, SIGNAL * 1e-6, None),
    "mne-lsl in microvolts": ({"labels": CHANNELS, "unit": "-6", "type": "eeg"}, SIGNAL, None),
    "millivolts called microvolts": (
        {"labels": [f"EEG {name.upper()}-REF" for name in CHANNELS], "unit": "uV"},
        SIGNAL / 1e3,
        None,
    ),
}


@pytest.fixture(scope="module")
def clean(profile):
    return chances(Bedside(profile, CHANNELS, RATE).push(SIGNAL))


@pytest.mark.parametrize("device", SENDERS)
def test_each_sender_gives_the_clean_streams_estimates(device, profile, clean):
    declared, samples, overrides = SENDERS[device]
    sender, stamps = Sender(**declared), None
    others = []
    if device == "muse-lsl":  # Unix time that steps back, and other sensors under the same name
        stamps = 1.7e9 + COUNT / RATE - 0.08 * (COUNT // 12 % 9 == 4)
        others += [Sender(["X", "Y", "Z"], 52, sender.name, kind) for kind in ("ACC", "GYRO")]
    with Watcher(sender.name, overrides, profile=profile) as watcher:
        sender.send(samples, stamps)
        watcher.until(7)
    assert watcher.failure is None
    assert chances(watcher.events) == pytest.approx(clean, abs=0.02)
    assert faults(watcher.events) == []
    assert [marker.text for marker in watcher.events if isinstance(marker, Marker)] == ["5"] * (device == "BioSemi")
    (connected,) = (event for event in watcher.events if isinstance(event, Connected))
    assert any("read as mV" in warning for warning in connected.warnings) == device.startswith("millivolts")


@pytest.mark.parametrize("device", [device for device, (_, _, flags) in SENDERS.items() if flags])
def test_a_sender_that_does_not_name_its_sites_is_refused_with_the_flag(device, profile):
    sender = Sender(**SENDERS[device][0])
    with Watcher(sender.name, profile=profile) as watcher:
        sender.send(SENDERS[device][1][:, : 2 * RATE])
        watcher.until(2)
    assert "--channels" in str(watcher.failure)


def test_a_wrong_declared_rate_is_an_alert_that_names_the_flag_which_mends_it(profile):
    samples = resample_poly(eeg(7), 200, RATE, axis=1, padtype="mean")
    sender = Sender()
    with (
        Watcher(sender.name, profile=profile) as plain,
        Watcher(sender.name, Overrides(rate=200), profile=profile) as told,
    ):
        # An outlet tells when one inlet has opened, but not when both have.
        wait_for(lambda: all(watcher.session.source._acquisition.has_opened for watcher in (plain, told)))
        sender.send(samples, rate=200)
        plain.until(5.25)
        told.until(7)
    assert [
        ("--rate 200" in e.message, e.kind) for e in plain.events if isinstance(e, Alert) and e.rule == "rate-mismatch"
    ] == [(True, "technical")]
    assert faults(told.events) == []
    assert chances(told.events) == pytest.approx(chances(Bedside(profile, CHANNELS, 200).push(samples)), abs=0.02)


def test_the_player_of_mne_lsl_drives_live(profile_file):
    from mne_lsl.player import PlayerLSL

    name = unique_name()
    with PlayerLSL(raw_of(eeg(30, DISTRESS)), chunk_size=16, name=name):
        found = run("live", "--stream", name, "--profile", profile_file, "--seconds", 3, "--json", "--no-record").lines(
            "estimate"
        )
    assert len(found) >= 4
    assert all(estimate["quality"] == "good" and estimate["valence"]["p_window"] < 0.4 for estimate in found)
