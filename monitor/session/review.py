"""A stored session, made ready for review and reports."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from heapq import merge
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.calibration.validation import Verdict
from core.errors import InputError
from core.live.events import Estimate, Event, Notice, Trace
from core.live.pipeline import Pipeline
from core.live.rules import Rule
from core.signal.resample import RATE
from core.status.history import History
from monitor.storage.session_reader import StoredSession

_WARM_SECONDS = 4.0  # before a stretch, for the filters to settle and the first window to be graded


class SessionReview:
    def __init__(self, path: Path) -> None:
        self.stored = stored = StoredSession(path)
        self.person, self.seconds, self.simulated = stored.about.person, stored.seconds, stored.layout.simulated
        self.started = f"{datetime.fromisoformat(stored.about.started):%Y-%m-%d %H:%M}"
        self.profile, self.rules = stored.profile(last=True), stored.rules(last=True)
        self.verdicts: Mapping[str, Verdict] = (
            {name: g.verdict for name, g in self.profile.models.items()} if self.profile else {}
        )
        self.log: Sequence[Notice] = stored.log()
        self.gaps, self.history = stored.gaps(), History()
        # Windows: by grade, by channel and fault, and by dimension and "low", "uncertain" or "high".
        self.grades, self.faults, self.sides = Counter[str](), Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        sources: list[Iterable[Event]] = [stored.estimates(), self.gaps]
        for event in merge(*sources, key=lambda event: event.time):
            self.history.add([event])
            if isinstance(event, Estimate):
                self._count(event)
        self.history.add([*stored.alerts(), *stored.markers()])

    def _count(self, estimate: Estimate) -> None:
        self.grades[estimate.quality] += 1
        self.faults.update(estimate.faults.items())
        for name, reading in estimate.readings.items():
            if reading.validated and not estimate.outside:
                side = (
                    "high"
                    if reading.p_high >= Rule.raise_at
                    else "low"
                    if 1 - reading.p_high >= Rule.raise_at
                    else "uncertain"
                )
                self.sides[name, side] += 1

    def eeg(self, start: float, stop: float) -> tuple[Sequence[str], Floats]:
        channels = self.profile.extractor.channels if self.profile else self.stored.layout.channels
        first = round(start * RATE)
        signal = np.full((len(channels), round((stop - start) * RATE)), np.nan, np.float32)
        pipeline, connected = (
            Pipeline(
                None, channels, RATE, traces=True, cleaner=self.profile.extractor.cleaner if self.profile else None
            ),
            None,
        )
        for time, layout, samples in self.stored.signal(start - _WARM_SECONDS, stop):
            skipped = max(0, math.floor((start - _WARM_SECONDS - time) * layout.rate))
            values = samples.values[skipped : math.ceil((stop - time) * layout.rate)]
            try:
                if layout != connected or abs(time - pipeline.time) > 1 / RATE:
                    pipeline.connect(layout.channels, layout.rate)
                    pipeline.jump(time + skipped / layout.rate)
                    connected = layout
            except InputError:  # a stretch from other channels
                continue
            for trace in (event for event in pipeline.push(layout.microvolts(values)) if isinstance(event, Trace)):
                columns = round(trace.time * RATE) - first + np.arange(trace.samples.shape[1])
                inside = (columns >= 0) & (columns < signal.shape[1])
                signal[:, columns[inside]] = trace.samples[:, inside]
        return channels, signal
