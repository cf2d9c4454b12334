"""Trigger codes, channels that are not EEG, and package counters, as amplifiers really give them."""

from pathlib import Path

import edfio
import numpy as np
import pytest

from core.live.events import Marker
from core.live.items import Layout, Position
from core.signal.cleaning import eye_components
from core.signal.montage import site
from monitor.export.bids import _label
from monitor.sources.intake.markers import MarkerTexts
from monitor.sources.intake.samples import Intake
from monitor.sources.live.headset import Headset, PackageCounter
from tests.support import RATE, eeg, run


@pytest.mark.parametrize(
    ("label", "idle", "pulse", "code"),
    [("STI", 0.001, 1.999, "2"), ("Status", 0x10FF00, 0x10FFCA, "202"), ("STI", 0xFF00, 0xFF07, "7"),
     ("STI", 255, 254, "254"), ("STI", -1, 300, "300"), ("Status", 0x100000, 0x101234, "4660")],
)  # fmt: skip
def test_a_pulse_is_one_marker_with_its_whole_code(label, idle, pulse, code):
    values = np.zeros((100, 3))
    values[:, 2] = idle
    values[40:45, 2] = pulse
    layout = Layout("a", 100, ("C3", "C4", label), (0, 1), ("C3", "C4"), (1, 1), {label: "trigger"})
    assert [item.text for item in Intake(layout, Position()).push(values, None) if isinstance(item, Marker)] == [code]


def test_times_among_a_marker_s_columns_are_no_part_of_it():
    assert MarkerTexts(0, ["MarkerTime", "MarkerValue", "CurrentTime"]).text_of([5.0, 7.0, 5.1], 5) == "7"
    assert MarkerTexts(0).text_of([1.7e9, 7.0], 5) == "7"
    assert MarkerTexts(0, ["time"]).text_of([12.0], 5) == "12"


def test_openvibe_s_events_are_their_codes():
    rows = [
        f"{k / RATE},{k // 32},{a},{b},{'33025:769,1,0' if k == 99 else ',,'}" for k, (a, b) in enumerate(eeg(4)[:2].T)
    ]
    Path("a.csv").write_text("\n".join([f"Time:{RATE}Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration", *rows]))
    (line,) = run("inspect", "a.csv", "--json").lines("recording")
    assert (line["channels"], line["markers"]) == (["C3", "C4"], {"33025": 1, "769": 1})


@pytest.mark.parametrize("label", ["Fp1-A1+A2", "EEG Fp1-(M1+M2)/2", "FP1-A1/A2", "Fp1-A12", "Fp1:M1M2"])
def test_linked_ears_are_a_reference(label):
    assert site(label) == "Fp1"


@pytest.mark.parametrize(
    ("names", "others"),
    [
        (["F3", "F4"], [("BVP", RATE, ""), ("HR", RATE, ""), ("Sensor", RATE, "bpm")]),
        (["EEG Fpz-Cz", "EEG Pz-Oz"], [(name, 1, "") for name in ("Resp", "EMG", "Temp rectal")]),
    ],
)
def test_two_channels_of_eeg_are_found_among_more_that_are_not(names, others):
    rng = np.random.default_rng(0)
    signals = [edfio.EdfSignal(row, RATE, label=name) for name, row in zip(names, eeg(10), strict=False)]
    signals += [
        edfio.EdfSignal(rng.normal(size=10 * rate), rate, label=n, physical_dimension=u) for n, rate, u in others
    ]
    edfio.Edf(signals).write("a.edf")
    (line,) = run("inspect", "a.edf", "--json").lines("recording")
    assert (len(line["channels"]), line["rate"]) == (2, RATE)


def test_a_generator_s_waves_have_no_eyes():
    times = np.arange(128 * 200) / 128
    waves = 100 * np.sin(2 * np.pi * np.outer([1, 8, 8.1777, 8.5, 15, 17, 1, 8], times)).astype(np.float32)
    windows = (waves - waves.mean(axis=0)).reshape(8, -1, 256).swapaxes(0, 1)
    assert len(eye_components(windows, list("abcdefgh"))[1]) == 0


@pytest.mark.parametrize("size", [12, 60, 1000])
def test_a_muse_s_lost_packets_are_found_though_its_stamps_are_spread_over_them(size):
    packets = np.delete(np.arange(40), [10, 25, 26])
    ends = (packets + 1) * 12 / 256
    stamps = np.concatenate([np.linspace(a, b, 13)[1:] for a, b in zip([0, *ends], ends, strict=False)])
    counts = np.repeat((packets + 65530) % 65536, 12).astype(float)
    counter = PackageCounter.of("muse-2", 256)
    parts = [
        counter.fill(counts[k : k + size, None], counts[k : k + size], stamps[k : k + size])
        for k in range(0, len(counts), size)
    ]
    values, filled_stamps = (np.concatenate(each) for each in zip(*parts, strict=True))
    assert np.flatnonzero(np.isnan(values[::12, 0])).tolist() == [10, 25, 26]
    np.testing.assert_allclose(filled_stamps, np.arange(1, 481) / 256)


def test_a_wifi_board_has_a_port_without_being_told():
    ports = [Headset("cyton-wifi", address).parameters()["ip_port"] for address in ("", "10.0.0.2", "10.0.0.2:7")]
    assert ports == [6789, 6789, 7]


def test_playback_gives_its_file_s_markers_and_ends_with_it():
    table = np.zeros((500, 24))
    table[:, 0] = np.arange(500) % 256
    table[:, 1:9] = eeg(4)[:8, :500].T
    table[:, 22] = 1.7e9 + np.arange(500) / 250
    table[250, 23] = 7
    np.savetxt("a.csv", table, "%.6f", "\t")
    (line,) = run("inspect", "--board", "playback:cyton", "--address", "a.csv", "--json").lines("recording")
    assert (line["seconds"], line["markers"]) == (2, {"7": 1})


def test_names_in_other_scripts_get_labels_of_their_own():
    labels = [_label(Path(), name) for name in ("\u738b 1", "\u674e 1", "\u738b 1", "J\u00fcrgen 1")]
    assert (len(set(labels)), labels[3], all(map(str.isalnum, labels))) == (3, "Jurgen1", True)
