import os
from pathlib import Path

from core.live.items import Fault, Samples
from monitor.people.past_sessions import EarlierShift
from monitor.session.plan import Plan
from monitor.session.running import Session
from tests.support import PERSON, eeg, wait_for


class Brief:
    def items(self):
        yield from (PERSON.layout, Samples(eeg(3).T), Fault("no-signal", "Gone."))


def test_a_handover_has_the_person_s_other_sessions_of_the_last_hours():
    paths = [Path("recordings", f"{name}.session") for name in ("old", "recent", "present", "other")]
    for path, person in zip(paths, ("Bo", "Bo", "Bo", "Ana"), strict=True):
        Session(Brief(), Plan(person=person, store=path)).run()
    os.utime(paths[0], (0, 0))
    shift = EarlierShift("Bo", paths[2])
    wait_for(lambda: all(each.entries for each in shift.handovers()))
    ((entry,),) = (each.entries for each in shift.handovers())
    assert (entry.alert, entry.response) == ("No signal", "NOT SEEN")
