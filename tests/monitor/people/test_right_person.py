"""A person's record and name, and an amplifier that is in use."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from core.live.events import Notice
from monitor import load_profile, save_profile
from monitor.people.directory import check_name, everyone
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.live.claims import is_in_use
from monitor.sources.live.headset import Headset
from monitor.sources.simulator import Simulation
from monitor.storage.home import Details, load_details, new_session, save_details
from tests.support import NEUTRAL, PERSON, Sender, Watcher, eeg, run, wait_for


def test_a_person_is_listed_from_their_record_alone_under_the_name_that_people_write():
    check_name("Smith, Jane (Ms)")
    save_details("Smith, Jane (Ms)", Details("H-42"))
    assert list(everyone()) == ["Smith, Jane (Ms)"]


def test_renaming_leaves_the_old_name_in_no_profile_or_session(profile):
    named = replace(profile, trials=tuple(replace(trial, subject="Zelda") for trial in profile.trials))
    save_profile(named, "recordings/Zelda.profile")
    save_details("Zelda", Details("H-42"))
    Session(Simulation(PERSON, lambda _: NEUTRAL, 3), Plan(named, "Zelda", store=new_session("Zelda"))).run()
    assert run("people", "rename", "Zelda", "Smith, Jane").status == 0
    assert not any(b"Zelda" in path.read_bytes() for path in Path("recordings").iterdir())
    assert load_profile("recordings/Smith, Jane.profile").trials[0].subject == "Smith, Jane"
    assert load_details("Smith, Jane").identifier == "H-42"


def test_a_second_session_on_one_amplifier_is_warned():
    sender = Sender()
    with Watcher(sender.name, store=Path("a")) as first:
        sender.send(eeg(3))
        first.until(2)
        uid = first.session.source.identity
        wait_for(lambda: is_in_use(uid))
        with Watcher(sender.name, store=Path("b")) as second:
            wait_for(
                lambda: (
                    sender.send(eeg(1))
                    or any("another session" in e.text for e in second.events if isinstance(e, Notice))
                )
            )
    assert not is_in_use(uid)


@pytest.mark.parametrize(("address", "is_one"), [("COM3", False), ("/dev/ttyUSB0", False), ("00:55:DA:B0:00:01", True)])
def test_a_dongle_s_port_names_no_headset(address, is_one):
    assert Headset("ganglion", address).is_one_device == is_one


def test_the_report_of_a_session_that_was_killed_says_so():
    Session(Simulation(PERSON, lambda _: NEUTRAL, 10), Plan(store=Path("s"))).run()
    with closing(sqlite3.connect("s")) as database, database:
        database.execute("DELETE FROM inputs WHERE kind = 'end'")
    run("export", "s", "r.html")
    assert "INTERRUPTED" in Path("r.html").read_text()
