"""The one door through which samples enter: dropouts, empty samples and triggers become items."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from core.arrays import Floats, Ints
from core.live.events import NOW, Gap, Marker
from core.live.items import Item, Layout, Position, Samples
from core.signal.bridging import LONGEST_BRIDGE
from monitor.sources.intake.behaviour import TRIGGER
from monitor.sources.intake.clock import Clock

_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the higher ones
_BUSIEST_TRIGGER = 0.2  # share of samples at which a column may change and still be a trigger
_PULSE_EDGES = 2  # changes allowed beyond that share, so that a short chunk may hold one pulse
_LARGEST_CODE = 1e15  # trigger values are clipped to this, so that they fit an integer


def _unused_inputs(first_levels: Ints) -> Ints:
    """The bits of each trigger that are high for want of a cable: the top ones of 16, if high from the start."""
    unused = np.zeros_like(first_levels)
    for bits in (0xF000, 0xF800, 0xFC00, 0xFE00, 0xFF00):
        unused[(first_levels & bits == bits) & (first_levels & _TRIGGER_BITS != _TRIGGER_BITS)] = bits
    return unused


class Intake:
    """Turns one unbroken run of samples with one layout into items, and advances `position` over them.

    A sample is "empty" if none of its EEG channels is finite.
    """

    def __init__(self, layout: Layout, position: Position) -> None:
        self._layout = layout
        self._position = position
        self._clock = Clock(layout.rate)
        self._triggers = [index for index, label in enumerate(layout.labels) if layout.ignored.get(label) == TRIGGER]
        self._is_named_status = np.array([layout.labels[index].lower() == "status" for index in self._triggers], bool)
        self._last_codes: Floats | None = None  # (1, n_triggers), at the end of the chunk before
        self._idle_levels: Floats | None = None  # (n_triggers,)
        self._masks = np.full(len(self._triggers), -1)  # of the bits that are the code: all, unless some are a status
        self._n_empty = 0  # empty samples not yet reported as a dropout

    def push(self, values: Floats, stamps: Floats | None) -> Iterator[Item]:
        """Yield the items in (n_samples, n_columns) values, whose stamps, if they have any, are in seconds."""
        return self._emit([Samples(values)] if stamps is None else self._clock.push(values, stamps))

    @property
    def n_held(self) -> float:
        """The number of samples pushed whose time has not been counted yet."""
        return self._n_empty + self._clock.n_waiting

    def flush(self) -> Iterator[Item]:
        """Yield whatever is still held back, when no more samples are expected."""
        yield from self._emit(self._clock.flush())
        yield from self._report_empty()

    def pause(self, seconds: float, cause: str) -> Iterator[Item]:
        """Yield a gap that the source knows of. What follows it is another stretch, so it is never bridged."""
        yield from self.flush()
        gap = Gap(NOW, seconds, cause)
        self._position.advance(gap)
        yield gap

    def _emit(self, items: Iterable[Item]) -> Iterator[Item]:
        """Pass on the clock's items, looking among their samples for empty ones and for triggers."""
        for item in items:
            if isinstance(item, Samples):
                yield from self._emit_samples(item.values)
            elif isinstance(item, Gap):
                yield self._pass_loss(item)
            else:
                yield item

    def _pass_loss(self, dropout: Gap) -> Gap:
        """Move past a loss, and return it. One that is short enough is bridged, and lasts whole samples."""
        rate = self._layout.rate
        n_lost = round(dropout.seconds * rate)
        if 0 < n_lost <= LONGEST_BRIDGE * rate:
            dropout = replace(dropout, seconds=n_lost / rate, bridged=True)
        self._position.advance(dropout)
        return dropout

    def _emit_samples(self, values: Floats) -> Iterator[Item]:
        """Yield empty samples as dropouts, and the others with their markers."""
        for stretch, has_eeg in self._stretches(values):
            if not has_eeg:
                self._n_empty += len(stretch)
                if self._n_empty >= self._layout.rate:  # time must move on during a long dropout
                    yield from self._report_empty()
            elif len(stretch):
                yield from self._report_empty()
                markers = self._markers(stretch)
                samples = Samples(stretch)
                self._position.advance(samples)
                yield samples
                yield from markers

    def _stretches(self, values: Floats) -> list[tuple[Floats, bool]]:
        """Cut values where empty samples begin or end, and say of each stretch whether it has EEG.

        Single broken channels are left for the pipeline to mend.
        """
        if np.isfinite(values).all():
            return [(values, True)]
        eeg = values[:, list(self._layout.picks)]
        has_eeg = np.asarray(np.isfinite(eeg).any(axis=1))
        edges = np.flatnonzero(np.diff(has_eeg)) + 1
        starts = np.append(0, edges)
        return list(zip(np.split(values, edges), has_eeg[starts], strict=True))

    def _report_empty(self) -> Iterator[Item]:
        """Yield the empty samples counted so far as one dropout."""
        if self._n_empty:
            dropout = Gap(NOW, self._n_empty / self._layout.rate, "samples lost or not numbers")
            self._n_empty = 0
            yield self._pass_loss(dropout)

    def _markers(self, values: Floats) -> list[Marker]:
        """A marker wherever a trigger column changes to a code other than 0. `values` begin at the present position."""
        if not self._triggers:
            return []
        levels = values[:, self._triggers].astype(float)  # (n_samples, n_triggers)
        levels = np.nan_to_num(levels, posinf=0, neginf=0).clip(-_LARGEST_CODE, _LARGEST_CODE)
        levels = levels.round()  # EDF's scaling stores 2 as 1.999
        if self._idle_levels is None:
            # Some triggers rest at a negative number, like BrainAmp's at -1, and some with every input high.
            self._idle_levels = np.where(np.isin(levels[0], (0xFF, _TRIGGER_BITS)), levels[0], levels[0].clip(max=0))
            has_status = (levels[0] < 0) | (levels[0] > _TRIGGER_BITS) | self._is_named_status
            self._masks = np.where(has_status, _TRIGGER_BITS, -1) & ~_unused_inputs(levels[0].astype(np.int64))
        codes = np.where(levels == self._idle_levels, 0, levels.astype(np.int64) & self._masks)

        previous = codes[:1] if self._last_codes is None else self._last_codes
        self._last_codes = codes[-1:]
        changed = np.diff(codes, axis=0, prepend=previous) != 0
        is_trigger = changed.sum(axis=0) <= _PULSE_EDGES + _BUSIEST_TRIGGER * len(codes)
        rows, columns = np.nonzero(changed & (codes != 0) & is_trigger)
        start = self._position.time
        return [
            Marker(start + row / self._layout.rate, str(codes[row, column]))
            for row, column in zip(rows.tolist(), columns, strict=True)
        ]
