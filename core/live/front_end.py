"""Turning the items of a signal into windows, and into traces for drawing. Sessions and calibration both begin here."""

from collections.abc import Iterator

import numpy as np

from core.arrays import Floats
from core.live.events import Gap, Trace
from core.live.items import Item, Layout, Samples, Source
from core.signal.cleaning import Cleaner
from core.signal.filters import DRIFT_ONLY, RATE, BandPass
from core.signal.quality import State, is_bad
from core.signal.windowing import Windower, Windows

_BLOCK_SECONDS = 64.0  # longer chunks are cut, which bounds memory


class FrontEnd:
    """Gives a windower the layouts, samples and gaps of a source."""

    def __init__(self, windower: Windower) -> None:
        self.windower = windower
        self._layout: Layout | None = None
        self._fits = False  # the layout has the channels that the windower needs

    def take(self, item: Item | None) -> Iterator[tuple[Windows, Floats]]:
        """Take in an item. For samples, the result yields each block's windows and its band-passed signal.

        Raises InputError for a layout that lacks too many channels. Until the next, samples then only let time pass.
        """
        match item:
            case Samples() if self._layout and self._fits:
                return self._blocks(item.values, self._layout)
            case Samples() if self._layout:
                self.windower.skip(len(item.values) / self._layout.rate)
            case Gap(bridged=True):
                self.windower.bridge(item.seconds)
            case Gap():
                self.windower.skip(item.seconds)
            case Layout():
                self._layout = item
                self._fits = False
                self.windower.connect(item.channels, item.rate, item.has_heart)
                self._fits = True
        return iter(())

    def _blocks(self, values: Floats, layout: Layout) -> Iterator[tuple[Windows, Floats]]:
        size = round(_BLOCK_SECONDS * layout.rate)
        for start in range(0, len(values), size):
            block = values[start : start + size]
            yield self.windower.push(layout.microvolts(block), layout.lead(block))


def windows_of(source: Source, windower: Windower) -> Iterator[Windows]:
    """Cut a whole source into windows, a batch at a time."""
    front_end = FrontEnd(windower)
    for item in source.items():
        for windows, _ in front_end.take(item):
            yield windows


class Tracer:
    """Turns each chunk that a windower has analysed into a Trace."""

    def __init__(self, cleaner: Cleaner) -> None:
        self._cleaner = cleaner
        self._states = np.full(len(cleaner.covariance), State.GOOD)
        self._without_drift: BandPass | None = None
        self._end = 0  # the number of the sample after the last chunk

    def trace(self, windower: Windower, windows: Windows, filtered: Floats) -> Trace | None:
        """Make the trace of the windower's latest chunk, if it had any samples, cleaned as the latest window was."""
        if len(windows):
            self._states = windows.states[-1]
        if not filtered.shape[1]:
            return None
        first = round(windower.analysed * RATE) - filtered.shape[1]
        if self._without_drift is None or first != self._end:  # after a gap, the offsets may be others
            self._without_drift = BandPass(len(filtered), DRIFT_ONLY)
        self._end = first + filtered.shape[1]
        is_new_second = first // RATE != self._end // RATE
        strip = windower.heart.strip() if windower.heart and is_new_second else None
        cleaned = self._cleaner.apply_to_chunk(filtered, self._states)
        raw = self._without_drift.push(windower.unfiltered).astype(np.float32)
        interpolated = np.broadcast_to(is_bad(self._states)[:, None], cleaned.shape)
        return Trace(first / RATE, cleaned, raw, interpolated, strip)
