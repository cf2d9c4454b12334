import os
import re
import shutil
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from core.live.events import Gap, TimeOfDay
from monitor.sources.live import runs, source
from monitor.storage.session_reader import StoredSession
from tests.support import (
    CHANNELS,
    COMMAND,
    DISTRESS,
    RATE,
    Sender,
    Watcher,
    alerts,
    chances,
    eeg,
    estimates,
    run,
    wait_for,
)

SIGNAL = eeg(16, DISTRESS)


def part(start, stop):
    return SIGNAL[:, round(start * RATE) : round(stop * RATE)].copy()


def gaps(events):
    return [event for event in events if isinstance(event, Gap)]


def assert_resumes_after_each(events):
    times = np.array(list(chances(events)))
    for gap in gaps(events):
        end = gap.time + gap.seconds
        assert end + 2 <= times[times > gap.time].min() <= end + 3  # no window spans it, and none is long in coming


def test_dropouts_and_nan_are_gaps_in_the_events_and_the_session_which_replays_the_same(profile):
    sender, broken = Sender(), part(4, 12)
    broken[:, 4 * RATE : 4 * RATE + 64], broken[3, 7 * RATE] = np.nan, np.inf
    with Watcher(sender.name, profile=profile, store=Path("s")) as watcher:
        sender.send(part(0, 4))
        sender.clock += 0.5
        sender.send(broken)
        watcher.until(12.5)
    assert [(gap.time, round(gap.seconds, 3)) for gap in gaps(watcher.events)] == [(4, 0.5), (pytest.approx(8.5), 0.25)]
    assert_resumes_after_each(watcher.events)
    assert estimates(watcher.events)[-1].faults == {"Fz": "missing"}
    session = StoredSession(Path("s"))
    assert session.gaps() == gaps(watcher.events)
    assert list(session.estimates()) == estimates(watcher.events)
    again = {
        e["time"]: e["arousal"]["p_window"] for e in run("replay", "s", "--speed", "max", "--json").lines("estimate")
    }
    assert again == pytest.approx(chances(watcher.events), abs=1e-4)


def test_a_silent_outlet_alerts_and_resumes(profile):
    sender = Sender()
    with Watcher(sender.name, profile=profile) as watcher:
        sender.send(part(0, 3))
        wait_for(lambda: alerts(watcher.events))
        sender.send(part(3, 7))
        watcher.until(8)
    assert alerts(watcher.events) == [("no-signal", "raised"), ("no-signal", "cleared")]
    assert [gap.cause for gap in gaps(watcher.events)] == ["no signal"]
    assert_resumes_after_each(watcher.events)


def test_a_stream_that_returns_with_another_rate_and_order_goes_on_though_the_old_outlet_lingers(profile):
    first = Sender()
    with Watcher(first.name, profile=profile, store=Path("s")) as watcher:
        first.send(part(0, 3))
        watcher.until(3)
        Sender(CHANNELS[::-1], 500, first.name).send(resample_poly(part(3, 9), 500, RATE, axis=1, padtype="mean")[::-1])
        watcher.until(9)
    assert_resumes_after_each(watcher.events)
    assert estimates(watcher.events)[-1].readings["valence"].p_window < 0.3
    assert len(run("replay", "s", "--speed", "max", "--json").lines("estimate")) == len(estimates(watcher.events))


def test_a_stream_that_returns_with_other_channels_is_an_alert_until_the_right_one_is_back(profile):
    sender = Sender()
    with Watcher(sender.name, profile=profile) as watcher:
        sender.send(part(0, 3))
        watcher.until(3)
        sender.close()
        (wrong := Sender(["TP9", "AF7", "AF8", "TP10"], name=sender.name)).send(part(3, 6)[:4])
        wait_for(lambda: alerts(watcher.events, "wrong-channels"))
        assert max(chances(watcher.events)) == 3
        wrong.close()
        (right := Sender(name=sender.name)).send(part(6, 9))
        wait_for(lambda: max(chances(watcher.events)) > 7)
        right.close()
    assert alerts(watcher.events, "wrong-channels") == [("wrong-channels", "raised"), ("wrong-channels", "cleared")]


def test_two_streams_of_one_name_are_told_apart_and_the_other_is_never_taken_over():
    ours = Sender()
    theirs = Sender(name=ours.name, source_id=f"{ours.name}-other")
    ours = Sender(name=ours.name, source_id=f"{ours.name}-ours")
    assert run("live", "--stream", ours.name, "--json", "--no-record").refused(
        "2 streams are called", f"{ours.name}-other"
    )
    with Watcher(f"{ours.name}-ours") as watcher:
        ours.send(part(0, 3))
        watcher.until(3)
        ours.close()
        wait_for(lambda: alerts(watcher.events))
        assert not theirs.outlet.wait_for_consumers(1)


def test_analysis_that_falls_behind_alerts_counts_the_loss_and_catches_up(profile, monkeypatch):
    monkeypatch.setattr(runs, "RING_SECONDS", 5)
    sender, stalled, released = Sender(), threading.Event(), threading.Event()
    with Watcher(sender.name, profile=profile) as watcher:
        sender.send(part(0, 3))
        watcher.until(3)
        watcher.session.recall(0, lambda _: (stalled.set(), released.wait()))
        stalled.wait()
        sender.send(part(3, 13))
        released.wait(0.5)
        released.set()
        watcher.until(13)
        sender.send(part(13, 14))
        watcher.until(14)
    assert gaps(watcher.events) == [Gap(3, 5, "analysis fell behind")]
    assert alerts(watcher.events) == [("falling-behind", "raised"), ("falling-behind", "cleared")]
    assert_resumes_after_each(watcher.events)


@pytest.mark.skipif(
    not shutil.which("strace") or subprocess.run("unshare -n true", shell=True, check=False).returncode,
    reason="needs strace and namespaces",
)
def test_without_any_configuration_discovery_sends_to_loopback_only(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "LSLAPICFG"} | {"HOME": str(tmp_path)}
    isolated = ["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
    subprocess.run(
        [*isolated, "strace", "-f", "-o", "calls", "-e", "sendto,sendmsg,connect", *COMMAND, "streams"],
        env=environment,
        check=True,
        capture_output=True,
    )
    assert set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', Path("calls").read_text())) == {"127.0.0.1"}


def test_a_configuration_that_is_named_and_missing_is_refused(monkeypatch):
    from monitor.sources.live.lsl_scope import configuration

    monkeypatch.setenv("LSLAPICFG", "absent.cfg")
    with pytest.raises(ValueError, match=r"absent\.cfg"):
        configuration()


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be changed here")
def test_times_of_day_follow_a_change_of_daylight_saving(monkeypatch):
    def offsets():
        return [event.shown[-6:] for event in watcher.events if isinstance(event, TimeOfDay)]

    monkeypatch.setattr(source, "_MOST_CLOCK_ERROR", 1000)  # so that only the zone can have the clock read again
    sender = Sender()
    try:
        with Watcher(sender.name) as watcher, monkeypatch.context() as patch:
            for seconds, zone in ((3, "CEST-2"), (6, "CET-1")):
                patch.setenv("TZ", zone)
                time.tzset()
                sender.send(eeg(3))
                watcher.until(seconds - 0.5)
    finally:
        time.tzset()
    assert offsets()[-2:] == ["+02:00", "+01:00"]
