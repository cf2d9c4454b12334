"""Hours of one session: on the dashboard, in review and exported. They are the simulated story, again and again."""

import os
import tempfile
import time
from dataclasses import replace
from datetime import datetime
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from benchmarks.files import command
from benchmarks.live import amplifier
from benchmarks.setting import PERSON, profile_of, scratch, simulated
from benchmarks.timing import alone, resident_megabytes
from core.live.events import Alert, Estimate, Marker, TimeOfDay
from core.live.items import Samples, UseProfile, UseRules
from core.live.pipeline import Analysis
from core.live.router import Router
from core.live.rules import BUILT_IN
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.source import LiveSource
from monitor.storage.session_format import About
from monitor.storage.session_writer import SessionWriter

HOURS = 12
_STORY_SECONDS = 420
_SECONDS_A_SPAN = 6


def _story(profile):
    """The signal of the story told twice, its opening events, and its estimates and alerts."""
    signal, router = simulated(PERSON, _STORY_SECONDS), Router(Analysis(profile))
    opening = router.take(PERSON.layout)
    events = [event for event in router.take(Samples(signal)) if isinstance(event, Estimate | Alert)]
    ends = [episode.clearing(_STORY_SECONDS) for episode in router.alerts.up.values()]
    return signal, opening, [*events, *ends, Marker(_STORY_SECONDS, "medication", True, "Ana")]


def _repeated(events, start, stop):
    """The story's events over and over, from one time to another, a telling at a time."""
    for offset in takewhile(lambda offset: offset < stop, count(start, _STORY_SECONDS)):
        moved = (replace(event, time=event.time + offset) for event in events)
        yield offset, [replace(event, unseen=False) if isinstance(event, Alert) else event for event in moved]


def trend():
    """A live session with hours behind it. The ratio is the frames a second, at the slowest span, over 30."""
    from PySide6.QtCore import QEventLoop, QTimer

    from gui.pages.dashboard import SPANS, Dashboard
    from gui.theme import application
    from monitor.desktop.sessions import SessionFeed
    from monitor.session.actions import ClinicianActions

    profile = profile_of()
    _, opening, story = _story(profile)
    behind, frames, memory = 2 * HOURS * 3600 // _STORY_SECONDS * _STORY_SECONDS, [], {}

    class Late(SessionFeed):
        """A real session, whose events are dated after the hours that the page has been given."""

        past = ()

        def drain(self):
            return self.past or [replace(event, time=event.time + behind) for event in super().drain()]

    class Counted(Dashboard):
        def frame(self):
            super().frame()
            frames.append(time.monotonic())

    def wait(seconds):
        QTimer.singleShot(int(seconds * 1000), (loop := QEventLoop()).quit)
        loop.exec()

    application()
    with amplifier(PERSON, 300) as (name, _):
        session = Session(LiveSource(name, Overrides()), Plan(profile, store=scratch() / "trend.session"), traces=True)
        page = Counted(feed := Late(session), ClinicianActions(session))
        page.resize(1920, 1080)
        page.show()
        while not session.has_begun or session.time < 3:  # so that its own memory is counted from the start
            time.sleep(0.1)
        for offset, events in _repeated(story, 0, behind):
            feed.past = [*opening, *events] if offset == 0 else events
            page.frame()
            memory[int(offset / 3600 + 0.5)] = resident_megabytes()
        feed.past = ()
        wait(3)
        rates, changes = [], []
        for span in [*SPANS, *SPANS][1 : len(SPANS) + 1]:
            start = time.monotonic()
            page.span.setCurrentText(span)
            page.repaint()
            changes.append(time.monotonic() - start)
            frames.clear()
            wait(_SECONDS_A_SPAN)
            rates.append((len(frames) - 1) / (frames[-1] - frames[0]))
            if folder := os.environ.get("SCREENSHOTS"):
                page.grab().save(f"{folder}/trend-{span}.png")
        feed.close()
    return {"ratio": min(rates) / 30, "least_fps": min(rates), "slowest_change_seconds": max(changes)} | {
        "mb_at_1_h": memory[1],
        "mb_at_12_h": memory[HOURS],
        "mb_at_24_h": memory[2 * HOURS],
    }


def _store_hours(path, hours=HOURS):
    profile = profile_of()
    signal, opening, story = _story(profile)
    started = datetime.now().astimezone().isoformat(timespec="seconds")
    writer = SessionWriter(path, About(started, "P07", Analysis.hop, 0))
    for item in (UseProfile(profile), UseRules(BUILT_IN), PERSON.layout, TimeOfDay(0, started)):
        writer.add_input(0, item)
    writer.add_events(opening)
    blocks = np.split(signal, _STORY_SECONDS)
    for offset, events in _repeated(story, 0, hours * 3600):
        for second, block in enumerate(blocks):  # the rows of signal lie between those of estimates, as in a real file
            writer.add_input(offset + second, Samples(block))
            if second % 10 == 9:
                writer.add_events([event for event in events if second - 9 < event.time - offset <= second + 1])
                writer.sync()
        writer.add_input(events[-1].time, events[-1])
    writer.close()


def review():
    """From choosing a session of 12 hours until its page is painted. The ratio is the 3 s allowed over that."""
    from gui.pages.review import Review
    from gui.theme import application
    from monitor.session.review import SessionReview

    alone(_store_hours, path := scratch() / "hours.session")
    application()
    start = time.monotonic()
    page = Review(record := SessionReview(path), print)
    page.resize(1920, 1080)
    picture = page.grab()
    seconds = time.monotonic() - start
    if folder := os.environ.get("SCREENSHOTS"):
        picture.save(f"{folder}/review-hours.png")
    sizes = {
        "hours": record.seconds / 3600,
        "alerts": len(record.history.log.episodes),
        "gb": path.stat().st_size / 1e9,
    }
    path.unlink()
    return {"ratio": 3 / seconds, "seconds": seconds} | sizes


def long_export():
    """The memory that exporting eight hours takes, over that for one. The ratio is of the worst format."""
    formats = {"bdf": ["out.bdf"], "fif": ["out_raw.fif"], "bids": ["study", "--bids"]}
    peaks = {}
    for hours in (1, 8):
        alone(_store_hours, path := scratch() / "hours.session", hours)
        for kind, (name, *flags) in formats.items():
            with tempfile.TemporaryDirectory(dir=scratch()) as folder:
                peaks[f"{kind}_{hours}_h_mb"] = alone(command, "export", path, Path(folder) / name, *flags)
        path.unlink()
    return {"ratio": max(peaks[f"{kind}_8_h_mb"] / peaks[f"{kind}_1_h_mb"] for kind in formats)} | peaks
