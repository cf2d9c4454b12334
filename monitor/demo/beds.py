"""Simulated beds. Each runs the real pipeline, and reports to this ward alone, so no real ward can show one."""

import threading
import time
from functools import partial

from core.calibration.profile import Profile
from core.live.pipeline import Analysis
from core.live.router import Router
from core.models.settings import Settings
from core.progress import Progress
from core.signal.montage import CAPS
from monitor.demo.participant import calibrate_participant, story
from monitor.sources.simulator import Participant, Simulation
from monitor.ward.listener import WardListener
from monitor.ward.reports import Reporter
from monitor.ward.text_streams import Message

_PERSON = Participant(channels=CAPS["biosemi16"], rate=128, effect=1.2, has_heart=True)
_HOP_SECONDS = 0.5  # between a bed's estimates
_START_SECONDS = 26  # the first bed's place in the story: where the distress begins
_OFFSET_SECONDS = 37  # between the beds' places in the story


def simulate_beds(listener: WardListener, count: int, progress: Progress) -> None:
    """Calibrate one simulated person, and start a thread in which `count` beds of them report to `listener`.

    The beds keep to real time until `listener.inbox.stopping` is set.
    """
    profile = calibrate_participant(_PERSON, Settings("bandpower"), progress)
    threading.Thread(target=_run, args=(listener, count, profile), name="beds", daemon=True).start()


def _run(listener: WardListener, count: int, profile: Profile) -> None:
    """Step all the beds together, whenever the clock has caught up with their signal."""
    beds = [_Bed(number, profile, listener) for number in range(count)]
    start = time.monotonic()
    while True:
        due = start + beds[0].router.time
        if listener.inbox.stopping.wait(max(0, due - time.monotonic())):
            return
        for bed in beds:
            bed.step()


class _Bed:
    """One simulated bed: its signal, its analysis and its reports. `number` counts from 0."""

    def __init__(self, number: int, profile: Profile, listener: WardListener) -> None:
        self.router = Router(Analysis(profile, hop=_HOP_SECONDS))
        self._reporter = Reporter(partial(_send, listener, f"Bed {number + 1}"))
        self._items = filter(None, Simulation(_PERSON, partial(_script, number), take=number + 1).items())

    def step(self) -> None:
        """Take the next item of the signal, and report if a report is due."""
        self._reporter.listen(self.router.take(next(self._items)))
        self._reporter.tick()


def _send(listener: WardListener, label: str, text: str) -> None:
    """Hand a report straight to the ward, with the bed's label for its sender too."""
    listener.inbox.messages.append(Message(label, label, text, time.monotonic()))


def _script(number: int, now: float) -> list[float]:
    """The story as one bed lives it, from its own place."""
    return story(now + _START_SECONDS + number * _OFFSET_SECONDS)
