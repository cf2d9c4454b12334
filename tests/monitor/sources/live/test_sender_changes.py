import time

import pylsl
import pytest

from core.live.events import Notice
from tests.support import DISTRESS, RATE, Sender, Watcher, alerts, eeg, estimates, unique_name, wait_for

SIGNAL = eeg(4, DISTRESS)


def notices(watcher):
    return [event.text for event in watcher.events if isinstance(event, Notice)]


def sender(name, source_id):
    made = Sender(name=name)
    made.outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", len(SIGNAL), RATE, "float32", source_id))
    return made


@pytest.mark.parametrize(("our_id", "their_id"), [("a", "b"), ("", ""), ("fixed", "fixed")])
@pytest.mark.slow
def test_a_namesake_that_started_later_is_taken_only_by_hand(our_id, their_id):
    name = unique_name()
    ours = sender(name, our_id)
    with Watcher(name) as watcher:
        ours.send(SIGNAL)
        watcher.until(3)
        theirs = sender(name, their_id)
        for _ in range(8):  # both are there for two seconds
            time.sleep(0.25)
            ours.send(SIGNAL[:, :64])
        watcher.until(6)  # an outlet that closes drops what it has not yet sent
        ours.close()
        key, description = wait_for(lambda: watcher.session.source.stranger)
        wait_for(lambda: any("another person's" in getattr(event, "message", "") for event in watcher.events))
        assert (theirs.outlet.have_consumers(), estimates(watcher.events)[-1].time) == (False, 6)

        watcher.session.source.accept(key)
        theirs.send(SIGNAL)
        watcher.until(10)
    assert notices(watcher) == [f"The amplifier was changed by hand to {description}."]
    assert alerts(watcher.events)[-1] == ("no-signal", "cleared")


def test_the_same_sender_restarted_is_taken_and_announced():
    ours = Sender()
    with Watcher(ours.name) as watcher:
        ours.send(SIGNAL)
        watcher.until(4)
        ours.close()
        (again := Sender(name=ours.name)).send(SIGNAL)
        watcher.until(7)
    (notice,) = notices(watcher)
    assert (again.name in notice, "restarted" in notice) == (True, True)
