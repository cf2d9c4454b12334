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
_LOOK_SECONDS = 0.25  # between looks for new beds
_FORGET_SECONDS = 5.0  # a stream that has not answered for so long is no longer listed
_CONNECT_SECONDS = 2.0
_PULL_SECONDS = 0.25  # the longest wait for a report, so that stopping and silence are noticed
_MOST_REPORTS_A_PULL = 16
_INLET_BUFFER = 10  # LSL counts this in hundreds of samples for a stream without a regular rate
_MOST_WAITING_REPORTS = 100_000  # bounds memory if they come faster than they are read
_LONGEST_LABEL = 80  # characters; anyone on the network may have named the stream


class WardListener:
    """Collects the beds' reports on background threads, and keeps a `ward` up to date with them.

    Reports wait in `heard` as sender, label, text and time, until `update` takes them to the ward. Setting `stopping`
    ends the threads.
    """

    def __init__(self) -> None:
        self.ward = Ward()
        self.heard: deque[tuple[str, str, str, float]] = deque(maxlen=_MOST_WAITING_REPORTS)
        self.stopping = threading.Event()

    def update(self) -> list[tuple[str, Alert]]:
        """Take the waiting reports to the ward and check for silent beds. Returns changed alerts with their labels."""
        changes = []
        for _ in range(len(self.heard)):  # only those here now, since other threads go on adding
            sender, label, text, arrival = self.heard.popleft()
            if status := read_status(text):
                changes += self.ward.hear(sender, label, status, arrival)
        return changes + self.ward.check(time.monotonic())

    def listen_to_network(self) -> None:
        """Start finding and following the beds that publish over LSL. Returns at once."""
        resolver = library().ContinuousResolver("type", ALERTS_TYPE, forget_after=_FORGET_SECONDS)
        threading.Thread(target=self._look_for_beds, args=(resolver,), name="ward", daemon=True).start()

    def _look_for_beds(self, resolver: Any) -> None:
        """Follow each bed that is found on a thread of its own, so that one whose link hangs delays no other."""
        followers: dict[str, threading.Thread] = {}
        while not self.stopping.wait(_LOOK_SECONDS):
            followers = {sender: thread for sender, thread in followers.items() if thread.is_alive()}
            for info in resolver.results():
                carries_text = info.channel_format() == library().cf_string and info.channel_count() == 1
                if carries_text and info.uid() not in followers and len(followers) < MOST_BEDS:
                    follower = threading.Thread(target=self._follow, args=(info,), daemon=True)
                    followers[info.uid()] = follower
                    follower.start()

    def _follow(self, info: Any) -> None:
        """Receive one bed's reports until it falls silent: a link that was cut mends sooner with a new connection."""
        lsl = library()
        sender = info.uid()
        label = info.name().removesuffix(" alerts")[:_LONGEST_LABEL]
        inlet = lsl.StreamInlet(info, max_buflen=_INLET_BUFFER, recover=False)
        last_heard = time.monotonic()
        try:
            inlet.open_stream(_CONNECT_SECONDS)
            while not self.stopping.is_set() and time.monotonic() - last_heard < SILENCE_SECONDS:
                reports, _ = inlet.pull_chunk(_PULL_SECONDS, _MOST_REPORTS_A_PULL, min_samples=1, as_numpy=True)
                for (report,) in reports:
                    text = report.decode(errors="replace")
                    last_heard = time.monotonic()
                    self.heard.append((sender, label, text, last_heard))
        except (lsl.util.LostError, lsl.util.TimeoutError):
            pass  # the ward notices the silence, and the bed is followed anew if it is still there
        finally:
            inlet.close_stream()
