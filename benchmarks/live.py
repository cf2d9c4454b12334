"""Live monitoring. The amplifier is a real outlet in another process, so its work is not counted."""

import contextlib
import os
import time
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

from benchmarks.setting import PERSON, profile_of, scratch, simulated
from benchmarks.timing import peak_megabytes, resident_megabytes
from core.live.events import BEHIND, Alert, Estimate, Gap
from core.live.items import Layout, Position, Samples
from core.signal.filters import BandPass, Resampler
from core.signal.montage import CAPS
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.live.outlet import open_outlet
from monitor.sources.live.source import LiveSource
from monitor.storage.session_reader import StoredSession

CHUNKS_PER_SECOND = 32
_LEAD_SECONDS = 4.5
_STORY_SECONDS = 210


def _send(name, person, seconds, sent, heard):
    """In real time, noting when each chunk left; or, given `heard`, as fast as the monitor takes it."""
    signal = simulated(person, min(seconds, _STORY_SECONDS))
    outlet = open_outlet(name, person.layout)
    outlet.wait_for_consumers(60)
    time.sleep(0.5)
    size, start = round(person.rate if heard else person.rate / CHUNKS_PER_SECOND), time.monotonic()
    for index in range(round(seconds * person.rate / size)):
        end = (index + 1) * size / person.rate
        if heard:
            while end > heard.value + _LEAD_SECONDS:
                time.sleep(0.001)
        else:
            time.sleep(max(0, start + end - time.monotonic()))
            sent[index] = time.monotonic()
        outlet.push_chunk(signal[index * size % len(signal) :][:size], 1000 + end)
    time.sleep(60)


@contextlib.contextmanager
def amplifier(person, seconds, heard=None):
    """Its name, and when each chunk was sent."""
    import pylsl

    context, name = get_context("spawn"), f"bench-{os.getpid()}-{time.monotonic_ns()}"
    sent = context.Array("d", 1 if heard else seconds * CHUNKS_PER_SECOND, lock=False)
    (process := context.Process(target=_send, args=(name, person, seconds, sent, heard))).start()
    try:
        pylsl.resolve_byprop("name", name, timeout=60)
        yield name, sent
    finally:
        process.kill()


def _cpu_share(wait, seconds=12):
    wait(3)
    cpu, start = time.process_time(), time.monotonic()
    wait(seconds)
    return (time.process_time() - cpu) / (time.monotonic() - start)


def _median_delay_ms(arrivals, sent):
    """From when a chunk was sent until it had been filtered. `arrivals` has the stamp or time of each newest sample."""
    newest = {round(end * CHUNKS_PER_SECOND) - 1: at for end, at in arrivals[len(arrivals) // 4 :]}
    return 1e3 * np.median([at - sent[chunk] for chunk, at in newest.items()])


def _peer_acquisition(polling_seconds):
    from mne_lsl.stream import StreamLSL

    arrivals = []

    def note(data, stamps, _info):
        arrivals.append((stamps[-1] - 1000, time.monotonic()))
        return data, stamps

    with amplifier(PERSON, 30) as (name, sent):
        stream = StreamLSL(2, name=name).connect(acquisition_delay=polling_seconds, timeout=10)
        stream.filter(1, 45, verbose="error").set_eeg_reference("average").add_callback(note)
        cores = _cpu_share(time.sleep)
        stream.disconnect()
    return cores, _median_delay_ms(arrivals, sent)


def _our_acquisition():
    arrivals, position = [], Position()
    with amplifier(PERSON, 30) as (name, sent):
        items = LiveSource(name, Overrides()).items()
        position.advance(layout := next(item for item in items if isinstance(item, Layout)))
        resampler, bandpass = Resampler(layout.rate), BandPass(len(layout.channels))

        def pull(seconds):
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                position.advance(item := next(items))
                if isinstance(item, Samples):
                    filtered = bandpass.push(resampler.push(layout.microvolts(item.values)))
                    filtered -= filtered.mean(axis=0)
                    arrivals.append((position.time, time.monotonic()))

        cores = _cpu_share(pull)
        items.close()
    return cores, _median_delay_ms(arrivals, sent)


def acquisition():
    """Pulling, 1-45 Hz and the average reference; ours also finds gaps and resamples.

    The peer keeps only 2 s, and polls every 20 ms, which is cheap, or at its default of 1 ms, which is prompt.
    """
    (slow, slow_delay), (prompt, prompt_delay) = _peer_acquisition(0.02), _peer_acquisition(0.001)
    ours, our_delay = _our_acquisition()
    return {
        "ratio": slow / ours,
        "ratio_at_1_ms": prompt / ours,
        "our_cores": ours,
        "our_delay_ms": our_delay,
        "peer_delay_ms": slow_delay,
        "peer_delay_at_1_ms": prompt_delay,
    }


def _watch(name, profile, seconds, listen, on_frame=lambda _: None):
    """A recorded session behind the dashboard."""
    from gui.pages.dashboard import Dashboard
    from gui.theme import application
    from monitor.desktop.navigator import run_window
    from monitor.desktop.sessions import SessionFeed
    from monitor.session.actions import ClinicianActions

    class Counted(Dashboard):
        def frame(self):
            super().frame()
            on_frame(self)

    application()
    session = Session(
        LiveSource(name, Overrides()), Plan(profile, seconds=seconds, store=scratch() / f"{name}.session"), traces=True
    )
    session.listeners.append(listen)
    feed = SessionFeed(session)
    run_window(Counted(feed, ClinicianActions(session)), None, lambda: feed.is_over)
    feed.close()
    if feed.failure:
        raise feed.failure
    return StoredSession(session.plan.store)


def _real_time(person, profile, seconds):
    arrivals, faults, frames = [], [], []

    def listen(events):
        arrivals.extend((event.time, time.monotonic()) for event in events if isinstance(event, Estimate))
        faults.extend(
            event for event in events if isinstance(event, Gap) or (isinstance(event, Alert) and event.rule == BEHIND)
        )

    with amplifier(person, seconds) as (name, sent):
        stored = _watch(
            name,
            profile,
            seconds,
            listen,
            lambda _: frames.append((time.monotonic(), time.process_time())) if len(arrivals) > 8 else None,
        )
    late = np.array([at - sent[round(end * CHUNKS_PER_SECOND) - 1] for end, at in arrivals]) * 1e3
    wall, cpu = np.subtract(frames[-1], frames[0])
    figures = {
        "p50_ms": np.median(late),
        "p99_ms": np.percentile(late, 99),
        "fps": (len(frames) - 1) / wall,
        "cores": cpu / wall,
    }
    return figures | {"gaps_and_backlogs": len(faults), "seconds_kept": stored.seconds}


def dashboard():
    """Latency, frame rate, and the CPU of the whole process. The ratio is the 10 ms allowed over the p99."""
    figures = _real_time(PERSON, profile_of(), 60)
    return {"ratio": 10 / figures["p99_ms"]} | figures


def wide():
    """64 channels at 2048 Hz. The ratio is one core over what it takes."""
    person = replace(PERSON, channels=CAPS["biosemi64"], rate=2048)
    figures = _real_time(person, profile_of(replace(person, rate=128), 8), 30)
    return {"ratio": 1 / figures["cores"]} | figures


def _frame_cost(window):
    """CPU milliseconds of the dearest frame, that with a new estimate."""
    start = time.thread_time()
    window.redraw()
    for part in (window.lanes, window.plane, window.map):
        part.repaint()
    return (time.thread_time() - start) * 1e3


def shift(hours=8):
    """Eight hours, sped up. The ratio is the memory at the end over that after the first hour."""
    heard, gaps, memory, costs = get_context("spawn").Value("d", 0, lock=False), [], {}, {}

    def listen(events):
        heard.value = max([heard.value, *(event.time for event in events if isinstance(event, Estimate))])
        gaps.extend(event for event in events if isinstance(event, Gap))

    def on_frame(window):
        now = window.board.time
        if now >= 3600:
            memory.setdefault("first", resident_megabytes())
            memory["last"] = resident_megabytes()
        for mark in (60, hours * 3600 // _STORY_SECONDS * _STORY_SECONDS - _STORY_SECONDS + 60):  # the same scene
            if now >= mark and mark not in costs:
                costs[mark] = np.median([_frame_cost(window) for _ in range(40)])

    profile, start = profile_of(), time.monotonic()
    with amplifier(PERSON, hours * 3600, heard) as (name, _):
        stored = _watch(name, profile, hours * 3600, listen, on_frame)
    speed, peak = hours * 3600 / (time.monotonic() - start), peak_megabytes()
    lost = hours * 3600 * PERSON.rate - sum(len(item.values) for item in stored.items() if isinstance(item, Samples))
    frames = dict(zip(("first_frame_ms", "last_frame_ms"), costs.values(), strict=True))
    return {
        "ratio": memory["last"] / memory["first"],
        "peak_mb": peak,
        "samples_lost": lost,
        "gaps": len(gaps),
        "speed": speed,
    } | frames
