import json
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

from monitor import load_profile
from monitor.cli.watching import explain
from monitor.sources.live import acquisition
from tests.support import CHANNELS, COMMAND, DISTRESS, PERSON, Sender, eeg, run, start, unique_name, write_fif


@pytest.fixture
def recording(tmp_path):
    return write_fif(tmp_path / "tense_raw.fif", eeg(25, DISTRESS))


def test_calibrate_then_replay_gives_the_contract_s_lines(study, recording):
    (result,) = run("calibrate", study, "--profile", "p.profile", "--json").lines("calibration")
    assert {name: verdict["validated"] for name, verdict in result["dimensions"].items()} == {
        "arousal": True,
        "valence": True,
    }
    assert run("inspect", "p.profile", "--json").lines("calibration") == [result]
    replayed = run(
        "replay", recording, "--profile", "p.profile", "--speed", "max", "--json", "--hop", 0.5, "--seconds", 24
    )
    last = replayed.lines("estimate")[-1]
    assert (len(replayed.lines("estimate")), last["time"], last["quality"], last["liking"]) == (45, 24, "good", None)
    assert last["arousal"].keys() >= {"value", "p_high", "p_window", "validated"}
    assert [(a["rule"], a["kind"], a["priority"], a["state"]) for a in replayed.lines("alert")] == [
        ("distress", "emotional", "medium", "raised")
    ]
    assert replayed.lines("setup")[0]["inactive_rules"]["dislike"] == "liking is not rated"
    assert not Path("recordings").exists()


def test_add_extends_a_profile_without_its_recordings(study, tmp_path):
    heading, *rows = study.read_text().replace("study_raw", str(study.parent / "study_raw")).splitlines()
    Path("first.csv").write_text("\n".join([heading, *rows[:4]]))
    Path("more.csv").write_text("\n".join([heading, *rows[4:]]))
    assert "needs 1 more low trial" in " ".join(run("calibrate", "first.csv", "--profile", "p").out.split())
    Path("first.csv").unlink()
    (result,) = run("calibrate", "more.csv", "--profile", "p", "--add", "--json").lines("calibration")
    assert (result["trials"], len(load_profile("p").trials), result["dimensions"]["valence"]["validated"]) == (
        12,
        12,
        True,
    )
    assert run("calibrate", "more.csv", "--profile", "p", "--add").refused("already")


def test_a_cross_person_profile_insists_on_a_baseline_and_needs_no_ratings():
    def person(seed, ratings):
        signal = eeg(
            20 + 8 * len(ratings),
            lambda t: (5 if t < 20 else ratings[int(t - 20) // 8], 5, 5, 5),
            replace(PERSON, seed=seed),
        )
        return write_fif(Path(f"{seed}_raw.fif"), signal * (0.6 + 0.2 * seed))

    rows = ["subject,file,kind,onset,duration,arousal"]
    for seed, ratings in enumerate([(2, 8, 8, 2), (8, 2, 2, 8), (8, 2, 8, 2), (2, 8, 2, 8)]):
        file = person(seed, ratings)
        rows += [
            f"s{seed},{file},baseline,0,20,",
            *(f"s{seed},{file},,{20 + 8 * i},8,{r}" for i, r in enumerate(ratings)),
        ]
    Path("t.csv").write_text("\n".join(rows))
    assert run("calibrate", "t.csv", "--profile", "p", "--json").lines("calibration")[0]["dimensions"]["arousal"][
        "validated"
    ]
    command = "replay", person(5, (8, 2)), "--profile", "p", "--speed", "max", "--json"
    assert run(*command).refused("--baseline")
    found = {e["time"]: e["arousal"]["p_window"] for e in run(*command, "--baseline", 20).lines("estimate")}
    assert np.mean([found[t] for t in range(22, 29)]) > 0.5 > np.mean([found[t] for t in range(30, 37)])


def test_mendable_input_exits_with_2_and_names_the_cause(profile_file, recording, study, monkeypatch):
    monkeypatch.setattr(acquisition, "FIND_SECONDS", 1)
    other = write_fif(Path("other_raw.fif"), eeg(3)[:4], ["TP9", "AF7", "AF8", "TP10"])
    Path("rules.toml").write_text("[distress]\npersist = 'long'\n")
    assert run("replay", "absent.edf", "--json").refused("absent.edf does not exist")
    assert run("live", "--stream", "it's not there", "--json").refused('No stream is called "it\'s not there"')
    assert run("replay", other, "--profile", profile_file, "--json").refused("lacks 16 of the 16", "Fp1")
    assert run("replay", recording, "--rules", "rules.toml", "--json").refused("rules.toml", "persist")
    assert run("replay", recording, "--speed", "fast").refused("--speed")
    assert run("replay", recording, "--baseline", 1, "--json").refused("must be from 4")
    assert run("replay", recording, "--profile", recording).refused("not a profile")
    assert run("replay", recording, "--session", recording).refused("exists already")
    assert run("calibrate", study, "--profile", profile_file).refused("--overwrite")
    assert run("calibrate", study, "--profile", "p", "--window", 0.1).refused("window")
    assert run("clean", recording, "out.wav").refused(".fif")
    assert not Path("recordings").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_the_terminal_view_takes_over(profile_file, monkeypatch):
    recording = write_fif(Path("long_raw.fif"), eeg(32, DISTRESS))
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    result = run("replay", recording, "--profile", profile_file, "--speed", "max")
    assert "no display" in result.err
    assert "Distress raised" in result.out
    assert "Valence" in result.out


def test_a_missing_qt_library_is_named_with_its_package():
    assert "apt install libegl1" in explain("ImportError: libEGL.so.1: cannot open shared object file: No such file")
    assert "apt install libxcb-icccm4 libegl1`" in explain(
        "\tlibxcb-icccm.so.4 => not found\n\tlibEGL.so.1 => not found"
    )
    assert "libxcb-cursor0" in explain(
        'Cannot load library /x/libqxcb.so: (libxcb-cursor.so.0: cannot open shared object file)"'
    )


def test_clean_writes_the_signal_without_blinks():
    signal = eeg(40, person=replace(PERSON, blinks_per_minute=20))
    assert run("clean", write_fif(Path("in_raw.fif"), signal), "out_raw.fif").status == 0
    raw = mne.io.read_raw("out_raw.fif", verbose="error")
    assert (tuple(raw.ch_names), raw.info["sfreq"], raw.n_times) == (CHANNELS, 128, 40 * 128)
    assert np.ptp(raw.get_data("Fp1")) * 1e6 < 0.4 * np.ptp(signal[0])
    assert abs(raw.get_data().mean(axis=0)).max() < 1e-9


def test_streams_lists_an_outlet():
    sender = Sender()
    assert [
        (s["n_channels"], s["rate"]) for s in run("streams", "--json").lines("stream") if s["name"] == sender.name
    ] == [(16, 256)]


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process alone")
def test_play_drives_live_until_ctrl_c_and_the_session_replays_the_same(profile_file, study):
    name = unique_name()
    player = start("play", study.parent / "study_raw.fif", "--name", name, "--speed", 4)
    monitor = start(
        "live",
        "--stream",
        name,
        "--profile",
        profile_file,
        "--json",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        lines = [json.loads(monitor.stdout.readline()) for _ in range(20)]
        monitor.send_signal(signal.SIGINT)
        assert "Traceback" not in monitor.communicate(timeout=20)[1]
    finally:
        for process in (player, monitor):
            process.kill()
            process.communicate()
    assert monitor.returncode == 0
    (session,) = Path("recordings").iterdir()
    live = [line["arousal"]["p_high"] for line in lines if line["type"] == "estimate"]
    again = [line["arousal"]["p_high"] for line in run("replay", session, "--speed", "max", "--json").lines("estimate")]
    assert len(live) > 10
    assert again[: len(live)] == pytest.approx(live, abs=1e-3)


def test_the_demo_opens_its_window_and_stores_a_simulated_session_with_a_distress_alert():
    done = subprocess.run(
        [*COMMAND, "demo", "--speed", "8", "--seconds", "60", "--screenshot", "a.png", "--session", "s"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert [(r["simulated"], r["seconds"]) for r in run("inspect", "s", "--json").lines("recording")] == [(True, 60)]
    assert "distress" in [alert["rule"] for alert in run("replay", "s", "--speed", "max", "--json").lines("alert")]


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [(["--help"], "numpy"), (["replay", "tense_raw.fif", "--json", "--speed", "max"], "sklearn")],
)
def test_heavy_libraries_load_only_where_they_are_used(arguments, absent, recording, profile_file):
    extra = ["--profile", str(profile_file)] * (len(arguments) > 1)
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments, *extra],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ,
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"torch", "PySide6", "pylsl", absent}
