"""The one door through which samples enter: dropouts, empty samples and triggers become items."""

from collections.abc import Iterable, Iterator

import numpy as np

from core.arrays import Floats
from core.live.events import Marker
from core.live.items import Dropout, Item, Layout, Position, Samples
from monitor.sources.intake.channels import TRIGGER
from monitor.sources.intake.clock import Clock

_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the higher ones
_BUSIEST_TRIGGER = 0.2  # share of samples at which a column may change and still be a trigger


class Intake:
    """For one unbroken run of samples with one layout."""

    def __init__(self, layout: Layout, position: Position) -> None:
        self._layout, self._position = layout, position
        self._clock = Clock(layout.rate)
        self._triggers = [index for index, label in enumerate(layout.labels) if layout.ignored.get(label) == TRIGGER]
        self._codes: Floats | None = None
        self._idle: Floats | None = None
        self._empty = 0

    def push(self, values: Floats, stamps: Floats | None) -> Iterator[Item]:
        """(n_samples, n_columns) values, with their stamps in seconds if they have any."""
        return self._emit([Samples(values)] if stamps is None else self._clock.push(values, stamps))

    @property
    def n_held(self) -> float:
        """Samples pushed whose time has not been counted yet."""
        return self._empty + self._clock.n_waiting

    def flush(self) -> Iterator[Item]:
        yield from self._emit(self._clock.flush())
        yield from self._end_empty()

    def _emit(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if isinstance(item, Samples):
                yield from self._split(item.values)
            else:
                self._position.advance(item)
                yield item

    def _split(self, values: Floats) -> Iterator[Item]:
        """A sample with no finite EEG at all is a dropout. Single broken channels are the pipeline's to mend."""
        if np.isfinite(values).all():
            runs = [(values, True)]
        else:
            sound = np.asarray(np.isfinite(values[:, list(self._layout.picks)]).any(axis=1))
            edges = np.flatnonzero(np.diff(sound)) + 1
            runs = list(zip(np.split(values, edges), sound[np.append(0, edges)], strict=True))
        for run, is_sound in runs:
            if not is_sound:
                self._empty += len(run)
                if self._empty >= self._layout.rate:  # time must move on during a long one
                    yield from self._end_empty()
            elif len(run):
                yield from self._end_empty()
                markers, samples = self._markers(run), Samples(run)
                self._position.advance(samples)
                yield samples
                yield from markers

    def _end_empty(self) -> Iterator[Item]:
        if self._empty:
            dropout, self._empty = Dropout(self._empty / self._layout.rate, "NaN or infinite samples"), 0
            self._position.advance(dropout)
            yield dropout

    def _markers(self, values: Floats) -> list[Marker]:
        if not self._triggers:
            return []
        raw = np.nan_to_num(values[:, self._triggers].astype(float), posinf=0, neginf=0).clip(-1e15, 1e15)
        if self._idle is None:  # some triggers rest at a negative number: BrainAmp's at -1, BioSemi's at -8191999
            self._idle = raw[0].clip(max=0)
        codes = np.where(raw == self._idle, 0, raw.astype(np.int64) & _TRIGGER_BITS)
        changed = np.diff(codes, axis=0, prepend=codes[:1] if self._codes is None else self._codes) != 0
        self._codes = codes[-1:]
        rows, columns = np.nonzero(changed & (codes != 0) & (changed.sum(axis=0) <= 2 + _BUSIEST_TRIGGER * len(codes)))
        start = self._position.time
        return [
            Marker(start + row / self._layout.rate, str(codes[row, column]))
            for row, column in zip(rows.tolist(), columns, strict=True)
        ]
