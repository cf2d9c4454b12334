"""BrainFlow's synthetic and playback boards. No other board is ever opened here."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from monitor import read_recording
from monitor.sources.intake import boards
from monitor.sources.live import headset
from monitor.sources.live.headset import Headset
from monitor.storage.trials_table import read_table
from tests.monitor.sources.files.writing import cyton_table
from tests.support import Watcher, alerts, eeg, estimates, run, wait_for


def write_cyton(signal, gap_at=0):
    stamps = 1.7e9 + np.arange(signal.shape[1]) / 250
    stamps[gap_at:] += 0.5
    np.savetxt("a.csv", cyton_table(signal, stamps), "%.6f", "\t")


def test_the_synthetic_board_is_a_source_and_is_labelled_as_simulated():
    result = run("live", "--board", "synthetic", "--seconds", 3, "--session", "s", "--json")
    assert (result.lines("source")[0]["simulated"], len(result.lines("estimate"))) == (True, 5)
    assert read_recording("s").channels[:3] == ("Fz", "C3", "Cz")


def test_real_eeg_played_by_brainflow_gives_the_estimates_of_a_replay(real):
    sites = "Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"
    rows = read_table(real / "sam40" / "trials.csv")
    lines = [f"{row.file},{row.onset},{row.duration},{row.trial.ratings['arousal']}" for row in rows[:8]]
    Path("trials.csv").write_text("\n".join(["file,onset,duration,arousal", *lines]))
    signal = read_recording(rows[8].file)
    names = ",".join(name if name in sites else "-" for name in signal.channels)
    assert run("calibrate", "trials.csv", "--profile", "p", "--channels", names).status == 0
    chosen = signal.samples[[signal.channels.index(name) for name in sites], : 9 * round(signal.rate)]
    write_cyton(resample_poly(chosen, 250, round(signal.rate), axis=1), gap_at=1000)

    flags = "--profile", "p", "--seconds", 9, "--json"
    live = run("live", "--board", "playback:cyton", "--address", "a.csv", "--no-record", *flags)
    replayed = run("replay", "a.csv", "--channels", "openbci8", "--speed", "max", *flags)
    chances = [{e["time"]: e["arousal"]["p_window"] for e in result.lines("estimate")} for result in (live, replayed)]
    assert chances[0] == pytest.approx(chances[1], abs=1e-4)
    assert (len(chances[0]) > 15, np.ptp(list(chances[0].values())) > 0.05) == (True, True)
    assert [gap["seconds"] for gap in live.lines("gap")] == [pytest.approx(0.5, abs=0.01)]


def test_a_board_that_stops_is_an_alert(monkeypatch):
    monkeypatch.setattr(headset, "_markers_in", lambda *_: None)  # so that its end is not foreseen, as a file's is
    write_cyton(eeg(3)[:8])
    with Watcher(Headset("playback:cyton", "a.csv")) as watcher:
        wait_for(lambda: alerts(watcher.events))
    assert (alerts(watcher.events), len(estimates(watcher.events))) == ([("no-signal", "raised")], 5)


@pytest.mark.parametrize("address", ["its serial number", ""])
@pytest.mark.slow
def test_a_lost_headset_is_opened_again_only_by_its_address_or_by_hand(address, monkeypatch):
    monkeypatch.setattr(headset, "_RECONNECT_SECONDS", 0.5)
    monkeypatch.setattr(headset, "_SYNTHETIC", "")  # so that it counts as a real one
    with Watcher(Headset("synthetic", address)) as watcher:
        watcher.until(2)
        with monkeypatch.context() as patch:
            patch.setattr(boards.library().BoardShim, "get_board_data", lambda _: np.zeros((32, 0)))
            wait_for(lambda: alerts(watcher.events))
        if not address:
            key, _ = wait_for(lambda: watcher.session.source.stranger)
            watcher.session.source.accept(key)
        wait_for(lambda: alerts(watcher.events, "no-signal")[-1] == ("no-signal", "cleared"))
    assert any("opened again" in getattr(event, "text", "") for event in watcher.events)


@pytest.mark.parametrize(
    ("address", "parameters"),
    [
        ("COM12", {"serial_port": "COM12"}),
        ("/dev/cu.usbserial-1", {"serial_port": "/dev/cu.usbserial-1"}),
        ("00:55:DA:B0:00:01", {"mac_address": "00:55:DA:B0:00:01"}),
        ("192.0.2.1:6677", {"ip_address": "192.0.2.1", "ip_port": 6677}),
        ("UN-2021.05.36", {"serial_number": "UN-2021.05.36"}),
    ],
)
def test_an_address_is_told_by_its_form(address, parameters):
    assert Headset("cyton", address).parameters() == parameters


def test_a_wrong_choice_is_refused_before_anything_is_opened():
    assert run("live", "--board", "muse", "--json").refused("muse-2", "muse-s")
    assert run("live", "--board", "synthetic", "--stream", "a", "--json").refused("--stream and --board")
    assert run("live", "--board", "playback:cyton", "--address", "absent.csv", "--json").refused("absent.csv")
