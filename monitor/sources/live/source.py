"""An LSL stream as a source."""

import time
from collections.abc import Iterator

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.alerts import BEHIND, NO_SIGNAL, RATE_MISMATCH
from core.live.items import Dropout, Item, Layout, Position, Samples, Trouble
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import checked_rate, understand
from monitor.sources.intake.samples import Intake
from monitor.sources.live.acquisition import SILENCE_SECONDS, Acquisition, Run

_PROBE_SECONDS = 1.0  # of signal, to judge units and channels by; no window is shorter, so no estimate waits for it
_BEHIND_SECONDS = 3.0  # of unread signal, at which analysis counts as behind
_CAUGHT_UP_SECONDS = 1.0  # of unread signal, below which it no longer does
_UNUSABLE_SECONDS = 2 * SILENCE_SECONDS  # of samples that arrive but cannot be used, and the signal counts as lost
_WAIT_SECONDS = 0.1  # the longest wait for samples, before None is yielded
_JOIN_SECONDS = 0.5  # for the acquisition thread to end


class LiveSource:
    """The source of a live stream's items: its samples, and the dropouts and technical alerts of a real link.

    `stream` is a name, source id or uid; None asks for the only EEG stream.
    """

    def __init__(self, stream: str | None, overrides: Overrides) -> None:
        self._acquisition = Acquisition(stream, overrides)
        self._overrides = overrides
        self._position = Position()
        self._header: Header | None = None  # the last that was understood,
        self._layout: Layout | None = None  # and how
        self._intake: Intake | None = None  # None until the present run's probe has been judged
        self._probe: list[tuple[Floats, Floats]] = []  # values and stamps gathered until then
        self._refusal = ""  # why the present run cannot be used
        self._troubles: dict[str, str] = {}  # the last message yielded, by rule
        self._last_usable = time.monotonic()  # when samples were last yielded

    @property
    def identity(self) -> str | None:
        """The uid by which the outlet now followed can be found again. It changes when a successor takes over."""
        return self._acquisition.stream.uid if self._acquisition.stream else None

    def items(self) -> Iterator[Item | None]:
        """Connect, and yield items until closed, with None several times a second. Can be called only once.

        Raises InputError if the stream cannot be found or understood at first. Later faults become Troubles.
        """
        acquisition = self._acquisition
        acquisition.start()
        run = None
        try:
            while True:
                acquisition.news.wait(_WAIT_SECONDS)
                acquisition.news.clear()
                if acquisition.failure:
                    raise acquisition.failure
                while True:
                    # Asked before reading: once a later run exists, this read is sure to get the last of this one.
                    has_next_run = bool(acquisition.runs)
                    if run:
                        yield from self._clearing_no_signal(self._read(run))
                    if not has_next_run:
                        break
                    run = acquisition.runs.popleft()
                    dropout = Dropout(run.silence, "no signal") if run.silence else None
                    yield from self._clearing_no_signal(self._restart(dropout))
                    self._refusal = ""
                yield from self._watch_silence()
                yield None
        finally:
            acquisition.stopping.set()
            acquisition.join(_JOIN_SECONDS)

    def _clearing_no_signal(self, items: Iterator[Item]) -> Iterator[Item]:
        """Pass items on, and end the no-signal alert before any that are samples."""
        for item in items:
            if isinstance(item, Samples):
                self._last_usable = time.monotonic()
                yield from self._trouble(NO_SIGNAL, "")
            yield item

    def _read(self, run: Run) -> Iterator[Item]:
        """Yield the items in a run's unread samples. Its first samples are held until there are enough to judge."""
        values, stamps, n_overrun = run.read()
        if not len(stamps):
            return
        rate = checked_rate(run.header, self._overrides)
        if n_overrun:
            yield from self._restart(Dropout(n_overrun / rate, "analysis fell behind"))
        backlog = len(stamps) / rate
        yield from self._watch_backlog(backlog)
        if self._refusal:
            yield from self._skip(Dropout(backlog, "unusable stream"))
            return
        if self._intake is None:
            self._probe.append((values, stamps))
            values = np.concatenate([held_values for held_values, _ in self._probe])
            stamps = np.concatenate([held_stamps for _, held_stamps in self._probe])
            if len(stamps) < _PROBE_SECONDS * rate:
                return
            yield from self._open_intake(run.header, values)
            self._probe.clear()
        if self._intake:
            yield from self._intake.push(values, stamps)

    def _open_intake(self, header: Header, probe: Floats) -> Iterator[Item]:
        """Begin taking samples in, yielding a new layout if the header has changed.

        The first header raises InputError if it cannot be understood. A later one only has its run refused.
        """
        if self._layout is None or header != self._header:
            try:
                self._layout = understand(header, probe, self._overrides)
            except InputError as error:
                if self._layout is None:
                    raise
                self._refusal = str(error)
                return
            self._header = header
            self._position.advance(self._layout)
            yield self._layout
        self._intake = Intake(self._layout, self._position)

    def _restart(self, dropout: Dropout | None) -> Iterator[Item]:
        """End the present stretch of samples and yield the dropout after it. What follows is probed afresh."""
        if self._intake:
            yield from self._intake.flush()
            yield Trouble(RATE_MISMATCH)  # ends that alert, since the next intake measures the rate anew
        elif self._probe and self._layout:  # a burst too short to judge, or to make a window
            n_samples = sum(len(stamps) for _, stamps in self._probe)
            yield from self._skip(Dropout(n_samples / self._layout.rate, "too brief to use"))
        self._intake = None
        self._probe = []
        if dropout and self._layout:
            yield from self._skip(dropout)

    def _skip(self, dropout: Dropout) -> Iterator[Item]:
        self._position.advance(dropout)
        yield dropout

    def _watch_backlog(self, seconds: float) -> Iterator[Item]:
        """Begin or end the alert that analysis is behind, from the seconds of signal that were waiting."""
        if seconds > _BEHIND_SECONDS:
            message = "Analysis is behind the signal. Close other programs, or use a longer --hop."
            yield from self._trouble(BEHIND, message)
        elif seconds < _CAUGHT_UP_SECONDS:
            yield from self._trouble(BEHIND, "")

    def _watch_silence(self) -> Iterator[Item]:
        """Begin the no-signal alert if nothing arrives, or nothing that can be used."""
        acquisition = self._acquisition
        now = time.monotonic()
        if acquisition.stream is None or self._probe:  # no samples are due yet
            self._last_usable = max(self._last_usable, acquisition.last_arrival)
        is_silent = now - acquisition.last_arrival > SILENCE_SECONDS
        is_unusable = now - self._last_usable > _UNUSABLE_SECONDS
        if acquisition.stream and (is_silent or is_unusable):
            if self._intake and is_silent:
                yield from self._intake.flush()
            advice = self._refusal or acquisition.obstacle or "Check the headset, its battery and its LSL program."
            yield from self._trouble(NO_SIGNAL, f'No signal from "{acquisition.stream.name}". {advice}')

    def _trouble(self, rule: str, message: str) -> Iterator[Item]:
        """Yield a Trouble only if a rule's message has changed. An empty one ends the alert."""
        if self._troubles.get(rule, "") != message:
            self._troubles[rule] = message
            yield Trouble(rule, message)
