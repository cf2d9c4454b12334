import threading
from dataclasses import replace
from pathlib import Path

from core.live.events import Estimate
from monitor import load_profile, save_profile
from monitor.session.actions import ClinicianActions
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.simulator import Simulation
from tests.support import DISTRESS, PERSON


def test_no_rating_of_simulated_signal_reaches_a_real_profile_s_file(profile):
    real = replace(profile, simulated=False)
    save_profile(real, "p")
    session = Session(Simulation(PERSON, lambda _: DISTRESS, 45, take=5), Plan(real))
    actions = ClinicianActions(session, Path("p"))

    def await_learning():
        for learner in (thread for thread in threading.enumerate() if thread.name == "learning"):
            learner.join()

    def rate_twice(events):
        if any(isinstance(event, Estimate) and event.time in (20, 40) for event in events):
            actions.hold_stretch()
            actions.rate({"arousal": 8}, save=True)
            session.request(await_learning)

    session.listeners.append(rate_twice)
    session.run()
    assert len(session.pipeline.estimator.profile.trials) == len(real.trials) + 2
    assert len(load_profile("p").trials) == len(real.trials)
