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
_BEHIND_SECONDS = 3.0
_WAIT_SECONDS = 0.1


class LiveSource:
    def __init__(self, stream: str | None, overrides: Overrides) -> None:
        self._acquisition = Acquisition(stream, overrides)
        self._overrides = overrides
        self._position = Position()
        self._known: tuple[Header, Layout] | None = None
        self._intake: Intake | None = None
        self._probe: list[tuple[Floats, Floats]] = []
        self._refusal = ""
        self._troubles: dict[str, str] = {}
        self._last_samples = time.monotonic()

    @property
    def identity(self) -> str | None:
        """What finds the same outlet again, also after it has come back under a new one."""
        return self._acquisition.stream.uid if self._acquisition.stream else None

    def items(self) -> Iterator[Item | None]:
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
                    has_ended = bool(acquisition.runs)
                    if run:
                        yield from self._noting(self._read(run))
                    if not has_ended:
                        break
                    run = acquisition.runs.popleft()
                    yield from self._noting(self._restart(Dropout(run.silence, "no signal") if run.silence else None))
                    self._refusal = ""
                yield from self._watch()
                yield None
        finally:
            acquisition.stopping.set()
            acquisition.join(0.5)

    def _noting(self, items: Iterator[Item]) -> Iterator[Item]:
        for item in items:
            if isinstance(item, Samples):
                self._last_samples = time.monotonic()
                yield from self._trouble(NO_SIGNAL, "")
            yield item

    def _read(self, run: Run) -> Iterator[Item]:
        values, stamps, overrun = run.read()
        if not len(stamps):
            return
        rate = checked_rate(run.header, self._overrides)
        if overrun:
            yield from self._restart(Dropout(overrun / rate, "analysis fell behind"))
        if (backlog := len(stamps) / rate) > _BEHIND_SECONDS:
            yield from self._trouble(
                BEHIND, "Analysis is behind the signal. Close other programs, or use a longer --hop."
            )
        elif backlog < _BEHIND_SECONDS / 3:
            yield from self._trouble(BEHIND, "")
        if self._refusal:
            yield from self._skip(Dropout(backlog, "unusable stream"))
            return
        if self._intake is None:
            self._probe.append((values, stamps))
            values, stamps = (np.concatenate(parts) for parts in zip(*self._probe, strict=True))
            if len(stamps) < _PROBE_SECONDS * rate:
                return
            yield from self._understand(run.header, values)
            self._probe.clear()
        if self._intake:
            yield from self._intake.push(values, stamps)

    def _understand(self, header: Header, values: Floats) -> Iterator[Item]:
        if self._known is None or self._known[0] != header:
            try:
                self._known = header, understand(header, values, self._overrides)
            except InputError as error:
                if self._known is None:
                    raise
                self._refusal = str(error)
                return
            self._position.advance(self._known[1])
            yield self._known[1]
        self._intake = Intake(self._known[1], self._position)

    def _restart(self, dropout: Dropout | None) -> Iterator[Item]:
        if self._intake:
            yield from self._intake.flush()
            yield Trouble(RATE_MISMATCH)
        elif self._probe and self._known:  # a burst too short to judge, or to make a window
            count = sum(len(stamps) for _, stamps in self._probe)
            yield from self._skip(Dropout(count / self._known[1].rate, "too brief to use"))
        self._intake, self._probe = None, []
        if dropout and self._known:
            yield from self._skip(dropout)

    def _skip(self, dropout: Dropout) -> Iterator[Item]:
        self._position.advance(dropout)
        yield dropout

    def _watch(self) -> Iterator[Item]:
        acquisition, now = self._acquisition, time.monotonic()
        if acquisition.stream is None or self._probe:
            self._last_samples = max(self._last_samples, acquisition.last_arrival)
        silent = now - acquisition.last_arrival > SILENCE_SECONDS
        if acquisition.stream and (silent or now - self._last_samples > 2 * SILENCE_SECONDS):
            if self._intake and silent:
                yield from self._intake.flush()
            advice = self._refusal or acquisition.obstacle or "Check the headset, its battery and its LSL program."
            yield from self._trouble(NO_SIGNAL, f'No signal from "{acquisition.stream.name}". {advice}')

    def _trouble(self, rule: str, message: str) -> Iterator[Item]:
        if self._troubles.get(rule, "") != message:
            self._troubles[rule] = message
            yield Trouble(rule, message)
