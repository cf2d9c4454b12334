"""Simulated beds. Each runs the real pipeline, and reports to this ward alone, so no real ward can show one."""

import threading
import time
from functools import partial

from core.live.events import Connected
from core.live.items import Samples
from core.live.pipeline import Pipeline
from core.models.settings import Settings
from core.progress import Progress
from core.signal.montage import CAPS
from monitor.demo.participant import calibrate_participant, story
from monitor.sources.simulator import Participant, Simulation
from monitor.ward.listener import Listener
from monitor.ward.reports import Reporter

_PERSON = Participant(channels=CAPS["biosemi16"], rate=128, effect=1.2)
_OFFSET_SECONDS = 37  # between the beds' places in the story


def simulate_beds(listener: Listener, count: int, progress: Progress) -> None:
    profile = calibrate_participant(_PERSON, Settings("bandpower"), progress)

    def send(label: str, text: str) -> None:
        listener.heard.append((label, label, text, time.monotonic()))

    def script(number: int, now: float) -> list[float]:
        return story(now + 26 + number * _OFFSET_SECONDS)

    def run() -> None:
        beds = []
        for number in range(count):
            pipeline, reporter = (
                Pipeline(profile, _PERSON.channels, _PERSON.rate, hop=0.5),
                Reporter(partial(send, f"Bed {number + 1}")),
            )
            reporter.listen([Connected(0, "", _PERSON.rate, True, ()), pipeline.setup()])
            items = Simulation(_PERSON, partial(script, number), take=number + 1).items()
            beds.append((pipeline, reporter, (item.values for item in items if isinstance(item, Samples))))
        start = time.monotonic()
        while not listener.stopping.wait(max(0, start + beds[0][0].time - time.monotonic())):
            for pipeline, reporter, blocks in beds:
                reporter.listen(pipeline.push(next(blocks).T))
                reporter.tick()

    threading.Thread(target=run, name="beds", daemon=True).start()
