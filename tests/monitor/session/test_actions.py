import threading
from dataclasses import replace
from pathlib import Path

import pytest

from core.live.events import Estimate, Notice
from monitor import load_profile, save_profile
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.simulator import Simulation
from tests.support import DISTRESS, PERSON


def await_learning(_):
    for learner in (thread for thread in threading.enumerate() if thread.name == "learning"):
        learner.join()


def test_no_rating_of_simulated_signal_reaches_a_real_profile_s_file(profile):
    real = replace(profile, simulated=False)
    save_profile(real, "p")
    session = Session(Simulation(PERSON, lambda _: DISTRESS, 45, take=5), Plan(real))
    actions = ClinicianActions(session, Path("p"))

    def rate_twice(events):
        if any(isinstance(event, Estimate) and event.time in (20, 40) for event in events):
            actions.hold_stretch()
            actions.rate({"arousal": 8}, save=True)
            session.recall(0, await_learning)

    session.listeners.append(rate_twice)
    session.run()
    assert len(session.router.pipeline.estimator.profile.trials) == len(real.trials) + 2
    assert len(load_profile("p").trials) == len(real.trials)


def rated_at(times, profile, person=PERSON, ratings=({"arousal": 8}, {"arousal": 2})):
    """Rate at each of some times. Returns the stored profile and the log."""
    save_profile(profile, path := Path("p"))
    session = Session(Simulation(person, lambda _: DISTRESS, times[-1] + 2, take=5), Plan(profile))
    actions, log, waiting = ClinicianActions(session, path), [], list(ratings)

    def rate(events):
        log.extend(event.text for event in events if isinstance(event, Notice))
        if any(isinstance(event, Estimate) and event.time in times for event in events):
            actions.hold_stretch()
            actions.rate(waiting.pop(0), save=True)
            session.recall(0, await_learning)

    session.listeners.append(rate)
    session.run()
    return load_profile(path), " ".join(log)


@pytest.mark.parametrize("time", [10, 70], ids=["before it is compared", "under the alert"])
def test_a_stranger_s_rating_does_not_enter_the_profile(profile, time):
    stored, log = rated_at([time], profile, replace(PERSON, seed=11))
    assert len(stored.trials) == len(profile.trials)
    assert "not known to be that of the profile's person" in log


def test_the_ratings_of_one_session_are_one_sitting_and_each_an_addition(profile):
    first, second = rated_at([25, 45], profile)[0].trials[-2:]
    assert first.sitting == second.sitting != profile.trials[0].sitting
    assert (first.addition, second.addition) == (1, 2)


def test_an_undone_rating_leaves_the_profile_and_its_file_as_they_were(profile):
    save_profile(profile, path := Path("p"))
    before, sizes = path.read_bytes(), []
    session = Session(Simulation(PERSON, lambda _: DISTRESS, 30, take=5), Plan(profile))
    actions = ClinicianActions(session, path)

    def rate_and_undo(events):
        times = [event.time for event in events if isinstance(event, Estimate)]
        if 20 in times:
            actions.hold_stretch()
            actions.rate({"arousal": 8}, save=True)
        if 25 in times:
            sizes.append((len(load_profile(path).trials), actions.can_undo_rating))
            actions.undo_rating()
        session.recall(0, await_learning)

    session.listeners.append(rate_and_undo)
    session.run()
    assert sizes == [(len(profile.trials) + 1, True)]
    assert (session.router.pipeline.estimator.profile is profile, path.read_bytes() == before) == (True, True)
    assert not actions.can_undo_rating
