import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from monitor import read_recording
from monitor.storage.session_reader import StoredSession
from tests.support import DISTRESS, RATE, Sender, Watcher, alerts, chances, eeg, is_private, run, wait_for, write_fif

SIGNAL = eeg(30, DISTRESS).astype(np.float32)


@pytest.fixture
def session(profile_file):
    command = "replay", write_fif(Path("a_raw.fif"), SIGNAL), "--profile", profile_file, "--speed", "max", "--json"
    return run(*command, "--session", "s", "--hop", 0.5, "--baseline", 6).lines("estimate")


def test_a_session_is_private_and_replays_with_its_own_profile_and_settings(session, profile_file):
    assert is_private("s")
    assert sorted(path.name for path in Path().iterdir()) == ["a_raw.fif", "s"]
    for flags in ([], ["--profile", profile_file]):
        again = run("replay", "s", "--speed", "max", "--json", *flags).lines("estimate")
        assert [e["time"] for e in again] == [e["time"] for e in session]
        assert [e["valence"]["p_high"] for e in again] == pytest.approx(
            [e["valence"]["p_high"] for e in session], abs=2e-4
        )
    np.testing.assert_array_equal(read_recording("s").samples, read_recording("a_raw.fif").samples)


@pytest.mark.usefixtures("session")
def test_a_truncated_foreign_or_newer_session_is_refused_by_name():
    data = Path("s").read_bytes()
    Path("cut").write_bytes(data[: len(data) // 2])
    for name, change in (("s", "PRAGMA user_version = 99"), ("foreign", "CREATE TABLE t (x)")):
        with closing(sqlite3.connect(name)) as database:
            database.execute(change)
    Path("stub").write_bytes(data[:5000])
    assert run("inspect", "cut").refused("cut is", "cut short")
    assert run("inspect", "stub").refused("stub is", "cut short")
    assert run("inspect", "foreign").refused("foreign is not a session")
    assert run("replay", "s").refused("s is from a newer version")


def test_an_unwritable_place_is_an_alert_monitoring_goes_on_and_nothing_is_lost(profile):
    Path("folder").write_text("in the way")
    sender = Sender()
    with Watcher(sender.name, profile=profile, store=Path("folder/s")) as watcher:
        sender.send(SIGNAL[:, : 3 * RATE])
        wait_for(lambda: alerts(watcher.events, "not-stored"))
        sender.send(SIGNAL[:, 3 * RATE : 6 * RATE])
        wait_for(lambda: len(chances(watcher.events)) > 8)
        Path("folder").unlink()
        wait_for(lambda: len(alerts(watcher.events, "not-stored")) == 2)
    stored = read_recording("folder/s").samples
    np.testing.assert_array_equal(stored[:, ~np.isnan(stored[0])], SIGNAL[:, : 6 * RATE])


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on file size")
def test_a_disk_that_fills_is_an_alert_and_leaves_a_readable_session():
    import resource

    from tests.support import start

    limit = (resource.RLIMIT_FSIZE, (400_000, 400_000))
    process = start(
        "replay",
        write_fif(Path("a_raw.fif"), SIGNAL),
        "--speed",
        10,
        "--session",
        "s",
        "--json",
        preexec_fn=lambda: resource.setrlimit(*limit),
    )
    out, err = process.communicate(timeout=60)
    assert (process.returncode, "incomplete" in err) == (0, True)
    assert '"not-stored"' in out
    assert '"time": 30.0' in out
    assert 0 < StoredSession(Path("s")).seconds < 30


_KILLED = """
import os, random, signal, sys, time
from pathlib import Path
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.simulator import Participant, Simulation
from monitor.storage import session_writer as writer

writer.COMMIT_SECONDS = 0.001  # so that most kills fall in a commit
random.seed(0)
for index in range(20):
    path = Path(f"s{index}")
    if not (child := os.fork()):
        Session(Simulation(Participant(), lambda _: (5, 5, 5, 5)), Plan(store=path)).run()
    while not path.exists():
        time.sleep(0.001)
    time.sleep(random.uniform(0, 0.2))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs fork")
@pytest.mark.slow
def test_twenty_kills_at_random_moments_leave_twenty_readable_sessions():
    from monitor.sources.simulator import Participant

    subprocess.run([sys.executable, "-c", _KILLED], check=True, timeout=120)
    kept = [read_recording(f"s{index}").samples for index in range(20)]
    truth = eeg(max(samples.shape[1] for samples in kept) / RATE + 1, person=Participant(), take=0)
    for samples in kept:
        np.testing.assert_array_equal(samples, truth[:, : samples.shape[1]])
    assert len({samples.shape[1] for samples in kept}) > 5
