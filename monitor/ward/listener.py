"""Hearing the beds. Nothing here can send to one."""

import threading
import time
from collections import deque
from typing import Any

from core.live.events import Alert
from core.status.ward import SILENCE_SECONDS, Ward
from monitor.sources.live.lsl import library
from monitor.ward.reports import ALERTS_TYPE, read_status

MOST_BEDS = 200
_LOOK_SECONDS = 0.25


class Listener:
    """Reports wait in `heard` as sender, label, text and time, until `update` takes them to the ward."""

    def __init__(self) -> None:
        self.ward = Ward()
        self.heard: deque[tuple[str, str, str, float]] = deque(maxlen=100_000)
        self.stopping = threading.Event()

    def update(self) -> list[tuple[str, Alert]]:
        changes = []
        for _ in range(len(self.heard)):
            sender, label, text, when = self.heard.popleft()
            if status := read_status(text):
                changes += self.ward.hear(sender, label, status, when)
        return changes + self.ward.check(time.monotonic())

    def listen_to_network(self) -> None:
        resolver = library().ContinuousResolver("type", ALERTS_TYPE, forget_after=5.0)
        threading.Thread(target=self._look, args=(resolver,), name="ward", daemon=True).start()

    def _look(self, resolver: Any) -> None:
        """A thread for each bed, so that one whose link hangs delays no other."""
        followers: dict[str, threading.Thread] = {}
        while not self.stopping.wait(_LOOK_SECONDS):
            followers = {uid: thread for uid, thread in followers.items() if thread.is_alive()}
            for info in resolver.results():
                is_report = info.channel_format() == library().cf_string and info.channel_count() == 1
                if is_report and info.uid() not in followers and len(followers) < MOST_BEDS:
                    followers[info.uid()] = thread = threading.Thread(target=self._follow, args=(info,), daemon=True)
                    thread.start()

    def _follow(self, info: Any) -> None:
        """Until the bed falls silent: a link that was cut mends sooner with a new connection."""
        lsl, sender, label = library(), info.uid(), info.name().removesuffix(" alerts")[:80]
        inlet, last = lsl.StreamInlet(info, max_buflen=10, recover=False), time.monotonic()
        try:
            inlet.open_stream(2.0)
            while not self.stopping.is_set() and time.monotonic() - last < SILENCE_SECONDS:
                for (data,) in inlet.pull_chunk(0.25, 16, min_samples=1, as_numpy=True)[0]:
                    self.heard.append((sender, label, data.decode(errors="replace"), last := time.monotonic()))
        except (lsl.util.LostError, lsl.util.TimeoutError):
            pass
        finally:
            inlet.close_stream()
