"""What an acquisition thread hands to the analysis thread, through a ring buffer. Acquisition waits for nobody."""

import threading
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from core.arrays import Floats
from monitor.sources.intake.header import Header
from monitor.sources.intake.leads import LeadBuffer
from monitor.sources.live import elapsed

SILENCE_SECONDS = 2.0  # without a sample, and the signal counts as lost
RING_SECONDS = 30.0  # of signal kept for a reader that has fallen behind


class RingBuffer:
    """A first-in, first-out queue of rows, whose length is the number not yet read.

    When it is full, the oldest unread rows are overwritten, and counted in `overrun`.
    """

    def __init__(self, capacity: int, width: int, dtype: DTypeLike = np.float32) -> None:
        self._rows = np.zeros((capacity, width), dtype)
        # Both count rows since the start; a row's place is its count modulo the capacity.
        self._written = 0
        self._read = 0
        self.overrun = 0

    def __len__(self) -> int:
        return self._written - self._read

    def write(self, rows: Floats) -> None:
        """Append (n_rows, width). Of more rows than the buffer holds, the newest are kept."""
        capacity = len(self._rows)
        self._written += len(rows)
        kept = rows[-capacity:]
        start = (self._written - len(kept)) % capacity
        before_wrap = min(len(kept), capacity - start)
        self._rows[start : start + before_wrap] = kept[:before_wrap]
        self._rows[: len(kept) - before_wrap] = kept[before_wrap:]
        lost = len(self) - capacity
        if lost > 0:
            self.overrun += lost
            self._read += lost

    def read(self) -> Floats:
        """Take all unread rows, oldest first, as a copy."""
        capacity = len(self._rows)
        start = self._read % capacity
        stop = start + len(self)
        self._read = self._written
        if stop <= capacity:
            return self._rows[start:stop].copy()
        return np.concatenate([self._rows[start:], self._rows[: stop - capacity]])


class Run:
    """Samples from one sender with no long silence among them, written by one thread and read by another."""

    def __init__(self, header: Header, rate: float, dtype: np.dtype[Any], silence: float, cause: str) -> None:
        self.header = header
        self.silence = silence  # seconds of signal missed between the run before and this one
        self.cause = cause  # of that silence
        self.notice = ""  # for the log, if the sender has changed
        capacity = round(RING_SECONDS * rate)
        self._values = RingBuffer(capacity, len(header.labels), dtype)
        self._stamps = RingBuffer(capacity, 1, float)
        self._arrival = 0.0
        self._lock = threading.Lock()

    def write(self, values: Floats, stamps: Floats, arrival: float) -> None:
        """Add (n_samples, n_columns) values and their stamps, overrunning the oldest if the buffer is full."""
        with self._lock:
            self._values.write(values)
            self._stamps.write(stamps[:, None])
            self._arrival = arrival

    def read(self) -> tuple[Floats, Floats, int, float]:
        """Take all unread samples: their values, their stamps, how many were overrun, and when the last one came."""
        with self._lock:
            n_overrun = self._values.overrun
            self._values.overrun = 0
            return self._values.read(), self._stamps.read()[:, 0], n_overrun, self._arrival


class Receiver(threading.Thread):
    """A thread that takes a sender's samples into `runs`, a new one after each silence. Subclasses `receive` them.

    Times are by `elapsed.now`.
    """

    def __init__(self) -> None:
        super().__init__(name="acquisition", daemon=True)
        self.runs: deque[Run] = deque()  # those that the reader has not yet taken, oldest first
        self.news = threading.Event()  # set when there are new samples, or the thread has ended
        self.stopping = threading.Event()  # set by the reader to end the thread
        self.failure: Exception | None = None  # why the signal cannot be had at all
        self.obstacle = ""  # why it cannot be had again
        self.sender_name = ""  # once one has been found
        # The key and description of a sender that may be another person's. It is taken once its key is `accepted`.
        self.stranger: tuple[str, str] | None = None
        self.accepted = ""
        self.lead = LeadBuffer()  # for a heart's lead that comes apart from the EEG
        self.last_arrival = elapsed.now()
        self.has_samples = False
        self.has_ended = False  # a file has been played to its end
        self._run: Run | None = None
        self._notice = ""
        self._slept = elapsed.slept()

    def run(self) -> None:
        """Receive until `stopping` is set or there is a `failure`."""
        try:
            self.receive()
        except Exception as error:  # noqa: BLE001  (raised again on the reading thread)
            self.failure = error
        finally:
            self.news.set()

    def receive(self) -> None:
        """Find the sender, `deliver` its samples, and find it again when it is lost, until `stopping` is set."""
        raise NotImplementedError

    def clock_offset(self) -> float | None:
        """What puts the samples' stamps on this computer's LSL clock, or None until that is known."""
        raise NotImplementedError

    def break_run(self, notice: str = "") -> None:
        """Let the next samples begin a new run, with this line for the log."""
        self._run = None
        self._notice = notice or self._notice

    def deliver(self, header: Header, rate: float, values: Floats, stamps: Floats, n_queued: int = 0) -> None:
        """Hand over samples that have just come. `n_queued` more have come too, and were not lost either."""
        now = elapsed.now()
        slept = elapsed.slept()
        silence = now - self.last_arrival
        if self._run is None or silence > SILENCE_SECONDS:
            missed = max(0, silence - (len(stamps) + n_queued) / rate) if self.has_samples else 0
            cause = "the computer slept" if slept - self._slept > SILENCE_SECONDS / 2 else "no signal"
            self._run = Run(header, rate, values.dtype, missed, cause)
            self._run.notice = self._notice
            self._notice = ""
            self.runs.append(self._run)
            self.has_samples = True
        self._run.write(values, stamps, now)
        self.last_arrival = now
        self._slept = slept
        self.news.set()
