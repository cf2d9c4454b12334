"""The heart's lead, wherever it comes from: it is chosen rightly, shown, kept, and its loss is an alert."""

import gzip
import json
import time
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import monitor
from monitor.export.chart import _strips
from monitor.session.review import SessionReview
from monitor.sources.intake.header import Overrides
from monitor.sources.intake.leads import DELAY_SECONDS, LeadBuffer, evened
from tests.monitor.sources.files.writing import write_xdf
from tests.support import CHANNELS, RATE, Sender, Watcher, ecg, eeg, estimates, raw_of, run, wait_for

SECONDS = 24


def times(rate, seconds=SECONDS):
    return np.arange(seconds * rate) / rate


def pulse(rate, per_minute, seconds=SECONDS):
    since_beat = times(rate, seconds) % (60 / per_minute) * per_minute / 70
    return np.exp(-(((since_beat - 0.25) / 0.12) ** 2)) + 0.3 * np.exp(-(((since_beat - 0.55) / 0.12) ** 2))


def in_bursts(n_samples, rate=130, size=73):
    index = np.arange(n_samples)
    return (index // size + 1) * size / rate + index % size * 8e-6


def with_eeg(*streams):
    write_xdf("a.xdf", [("EEG", RATE, CHANNELS, 1000 + times(RATE), eeg(SECONDS).T), *streams])
    return "a.xdf"


def last_rate(*arguments):
    return run("replay", *arguments, "--speed", "max", "--json").lines("estimate")[-1]["signs"]["heart_rate"]


def lights(rate):
    """Ambient light that flickers as cleanly as any pulse, and then infrared and red."""
    return np.c_[300 + 50 * pulse(rate, 110), 2e5 - 900 * pulse(rate, 70), 1e5 - 300 * pulse(rate, 70)]


@pytest.mark.parametrize(
    "stream",
    [
        ("ECG", 130, ["ECG"], 1000 + in_bursts(130 * SECONDS), ecg(SECONDS, 70, 130)[:, None]),
        ("ECG", 130, ["ECG"], 1.7e9 + times(130), ecg(SECONDS, 70, 130)[:, None]),
        ("PPG", 64, ["PPG1", "PPG2", "PPG3"], 1000 + times(64), lights(64)),
        ("Analog", 500, ["a", "b"], 1000 + times(500), np.c_[np.arange(500 * SECONDS) % 16, ecg(SECONDS, 70, 500)]),
        ("PPG", 64, ["Pulse", "Pleth"], 1000 + times(64), np.c_[95 + times(64) // 5, pulse(64, 70)]),
        ("EEG", 130, ["Ch1"], 1000 + times(130), ecg(SECONDS, 70, 130)[:, None]),
    ],
    ids=["bursts", "another clock", "three lights", "a counter first", "a rate first", "typed as EEG"],
)
def test_a_stream_of_its_own_gives_its_rate(stream):
    assert last_rate(with_eeg(stream), "--heart", "s2") == pytest.approx(70, abs=1)


def test_a_stream_is_offered_but_never_taken_unasked():
    file = with_eeg(("ECG", 130, ["ECG"], 1000 + times(130), ecg(SECONDS, 70, 130)[:, None]))
    (found,) = run("inspect", file, "--json").lines("recording")
    assert (found["heart"], found["heart_candidates"], "--heart" in found["warnings"][0]) == (None, ["s2"], True)
    assert run("inspect", file, "--heart", "strap").refused("could be s2")


@pytest.mark.parametrize(
    ("labels", "columns", "bad", "chosen"),
    [
        (["PPG_Ambient", "PPG_IR", "PPG_Red"], lights(RATE), [], "PPG_IR"),
        (["ECG1", "ECG2"], np.c_[np.random.default_rng(0).normal(size=SECONDS * RATE), ecg(SECONDS, 70)], [], "ECG2"),
        (["ECG", "Pleth"], np.c_[ecg(SECONDS, 110), pulse(RATE, 70)], ["ECG"], "Pleth"),
        (["Pulse"], np.full((SECONDS * RATE, 1), 72.0), [], None),
    ],
)
def test_a_channel_is_chosen_by_its_name_and_its_signal(labels, columns, bad, chosen):
    info = mne.create_info([*CHANNELS, *labels], RATE, ["eeg"] * len(CHANNELS) + ["misc"] * len(labels))
    info["bads"] = bad
    mne.io.RawArray(np.vstack([eeg(SECONDS) * 1e-6, columns.T]), info, verbose="error").save("a_raw.fif")
    assert run("inspect", "a_raw.fif", "--json").lines("recording")[0]["heart"] == chosen


@given(st.integers(1, 90), st.floats(0.995, 1.005), st.floats(3, 30), st.integers(0, 99))
def test_stamps_in_bursts_are_evened_and_a_real_gap_is_kept(size, speed, gap, seed):
    n_samples = size * (4000 // size)
    true = np.arange(2 * n_samples) / (130 * speed) + np.repeat([0, gap], n_samples)
    lateness = np.random.default_rng(seed).uniform(0, 0.005, len(true) // size).repeat(size)
    stamps = true[size - 1 :: size].repeat(size) + lateness + np.arange(len(true)) % size * 8e-6
    np.testing.assert_allclose(evened(stamps, 130), true, atol=0.03)


def test_a_bids_physio_file_is_taken_from_its_own_start():
    raw_of(eeg(SECONDS)).export("sub-01_task-a_eeg.edf", verbose="error")
    with gzip.open("sub-01_task-a_recording-heart_physio.tsv.gz", "wt") as file:
        np.savetxt(file, np.c_[times(200, 40), np.r_[ecg(20, 110, 200), ecg(20, 70, 200)]], "%.2f", "\t")
    sidecar = Path("sub-01_task-a_recording-heart_physio.json")
    sidecar.write_text(json.dumps({"SamplingFrequency": 200, "StartTime": -10, "Columns": ["trigger", "cardiac"]}))
    assert last_rate("sub-01_task-a_eeg.edf") == pytest.approx(70, abs=1)

    sidecar.write_text("{}")
    (found,) = run("inspect", "sub-01_task-a_eeg.edf", "--json").lines("recording")
    assert (found["heart"], "SamplingFrequency" in found["warnings"][0]) == (None, True)


def test_a_live_lead_comes_late_and_whole_and_is_missing_while_it_is_not_sent():
    buffer, stamps, columns = LeadBuffer(), in_bursts(73 * 54), []
    buffer.begin("strap", "ECG", 130)
    bursts = [burst for burst in np.arange(len(stamps)).reshape(-1, 73) if not 10 < stamps[burst[-1]] < 16]
    for now in np.arange(1, 30 * 8) / 8:
        while bursts and stamps[bursts[0][-1]] <= now:
            burst = bursts.pop(0)
            buffer.add(burst / 130, 5e8 + stamps[burst], stamps[burst[-1]])  # each value is its own true time
        columns.append(buffer.beside(np.zeros((32, 1)), 256, now)[:, 1])
    lead = np.concatenate(columns)
    lateness = np.arange(len(lead)) / 256 - lead
    for start, stop in (3, 10), (19, 29):
        assert lateness[start * 256 : stop * 256] == pytest.approx(DELAY_SECONDS, abs=0.1)
    assert np.isnan(lead[12 * 256 : 16 * 256]).all()


@pytest.mark.slow
def test_a_live_stream_gives_its_rate_is_taken_again_when_it_returns_and_replays_alike():
    amplifier, strap = Sender(), Sender(["ECG"], 130, kind="ECG")
    signal = eeg(60)
    with Watcher(amplifier.name, Overrides(heart=strap.name), store=Path("s")) as watcher:
        assert (amplifier.outlet.wait_for_consumers(20), strap.outlet.wait_for_consumers(20)) == (True, True)
        began = time.monotonic()
        for half in range(2 * 36):
            time.sleep(max(0, began + (half + 1) / 2 - time.monotonic()))
            amplifier.send(signal[:, half * 128 : (half + 1) * 128])
            if half == 26:
                strap.close()
            elif half == 36:
                strap = Sender(["ECG"], 130, strap.name, "ECG")
            if strap.outlet and strap.outlet.have_consumers():
                strap.send(ecg(36, 70 if half < 30 else 90, 130)[None, half * 65 : (half + 1) * 65])
        watcher.until(35)
    rates = {each.time: (each.signs or {}).get("heart_rate") for each in estimates(watcher.events)}
    assert [rates[13], rates[20], rates[35]] == [pytest.approx(70, abs=2), None, pytest.approx(90, abs=2)]
    replayed = run("replay", "s", "--speed", "max", "--json").lines("estimate")
    assert [each["signs"]["heart_rate"] for each in replayed if each["time"] == 35] == [pytest.approx(rates[35], 0.01)]


def test_a_live_name_that_is_neither_channel_nor_stream_is_refused_with_the_streams_there_are():
    amplifier, strap = Sender(), Sender(["ECG"], 130, kind="ECG")
    with Watcher(amplifier.name, Overrides(heart="absent")) as watcher:
        amplifier.send(eeg(2))
        wait_for(lambda: watcher.failure)
    assert "could be the stream" in str(watcher.failure)
    strap.close()


@pytest.mark.slow
def test_a_muse_s_pulse_comes_through_brainflow():
    def table(rate, columns):
        stamps = 1.7e9 + times(rate, 14)
        return np.c_[np.arange(len(stamps)) // 12, columns[: len(stamps)], stamps, 0 * stamps]

    np.savetxt("muse.csv", table(256, eeg(14)[:5].T), "%.6f", "\t")
    np.savetxt("muse-ancillary.csv", table(64, lights(64)), "%.6f", "\t")
    result = run(
        "live", "--board", "playback:muse-2", "--address", "muse.csv", "--heart", "ppg", "--no-record", "--json"
    )
    assert result.lines("estimate")[-1]["signs"]["heart_rate"] == pytest.approx(70, abs=2)


@pytest.fixture
def racing():
    """A session whose heart goes from 70 to 150 a minute after 20 s. Its lead is in volts."""
    signal = np.vstack([eeg(60), np.r_[ecg(20, 70), ecg(40, 150)]])
    raw_of(signal, [*CHANNELS, "EKG"], types=["eeg"] * len(CHANNELS) + ["ecg"]).save("a_raw.fif")
    run("replay", "a_raw.fif", "--speed", "max", "--json", "--session", "s")
    return Path("s")


@pytest.mark.parametrize("name", ["b.edf", "b.bdf", "b_raw.fif"])
def test_an_export_keeps_the_lead_and_it_is_not_taken_for_eeg(racing, name):
    assert run("export", racing, name).status == 0
    assert (last_rate(name), monitor.read_recording(name).channels) == (pytest.approx(150, abs=1), CHANNELS)


def test_a_bids_export_keeps_the_lead(racing):
    assert run("export", racing, "study", "--bids").status == 0
    assert last_rate(next(Path("study").rglob("*.vhdr"))) == pytest.approx(150, abs=1)


def test_the_report_shows_the_lead_with_its_beats_for_each_heart_alert(racing):
    ((heading, trace),) = _strips(SessionReview(racing))
    strip = trace.heart
    tips = strip.samples[np.round((strip.beat_times - strip.time) * 128).astype(int)]
    assert (heading[:2], strip.rate) == ("1.", pytest.approx(150, abs=1))
    assert (len(tips) >= 18, tips.min() > 0.6) == (True, True)
    assert [run("export", racing, name).status for name in ("a.html", "a.pdf")] == [0, 0]
    page = Path("a.html").read_text()
    assert ("The signal at each alert" in page, "heart rate below 45" in page) == (True, True)
