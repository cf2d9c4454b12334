"""A signal file of any format, as a source."""

from collections.abc import Iterator
from contextlib import closing
from operator import itemgetter

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import Marker
from core.live.items import Item, Position
from monitor.sources.files.reader import Chunk, Pause, Reader, RowMarker
from monitor.sources.intake.header import Overrides
from monitor.sources.intake.layout import checked_rate, understand
from monitor.sources.intake.samples import Intake

_PROBE_SECONDS = 30.0  # of signal at the start, to judge units and channels by


class FileRecording:
    """The recording in a signal file. Raises InputError if the start of the file cannot be read as EEG."""

    def __init__(self, reader: Reader, overrides: Overrides) -> None:
        self._reader = reader
        rate = checked_rate(reader.header, overrides)
        probe = _first_samples(reader, _PROBE_SECONDS * rate)
        self.layout = understand(reader.header, probe, overrides)

    @property
    def seconds(self) -> float | None:
        """The recording's length, if that is known without reading it."""
        n_samples = self._reader.n_samples
        return None if n_samples is None else self.time_of(n_samples / self.layout.rate)

    def time_of(self, stored_seconds: float) -> float:
        """The time of a moment that is given as seconds of stored samples, which leave the pauses out."""
        row = round(stored_seconds * self.layout.rate)
        return stored_seconds + sum(pause.seconds for pause in self._reader.pauses if pause.row <= row)

    def items(self) -> Iterator[Item]:
        """Yield the layout, and then the file's samples, dropouts and markers in order."""
        position = Position()
        position.advance(self.layout)
        yield self.layout
        intake = Intake(self.layout, position)
        first_row = 0
        for chunk in self._reader.chunks():
            start = 0
            for stop, what in self._cuts(chunk, first_row):
                yield from _push_rows(intake, chunk, slice(start, stop))
                start = stop
                if isinstance(what, Pause):
                    yield from intake.pause(what.seconds, what.cause)
                else:
                    marked_time = position.time + (intake.n_held - 1) / self.layout.rate
                    yield Marker(max(0, marked_time - what.early), what.text)
            yield from _push_rows(intake, chunk, slice(start, None))
            first_row += len(chunk.values)
        yield from intake.flush()

    def _cuts(self, chunk: Chunk, first_row: int) -> list[tuple[int, RowMarker | Pause]]:
        """Where to cut a chunk: before each pause, and after each marked sample, so its time counts the gaps before."""
        cuts: list[tuple[int, RowMarker | Pause]] = [(marker.row + 1, marker) for marker in chunk.markers]
        for pause in self._reader.pauses:
            if 0 <= pause.row - first_row < len(chunk.values):
                cuts.append((pause.row - first_row, pause))
        return sorted(cuts, key=itemgetter(0))


def _first_samples(reader: Reader, n_wanted: float) -> Floats:
    """The first (n_wanted, n_columns) values of a file, or all of a shorter one."""
    blocks = []
    n_read = 0
    with closing(reader.chunks()) as chunks:
        for chunk in chunks:
            blocks.append(chunk.values)
            n_read += len(chunk.values)
            if n_read >= n_wanted:
                break
    if not n_read:
        raise InputError(f'"{reader.header.name}" holds no samples.')
    return np.concatenate(blocks)[: round(n_wanted)]


def _push_rows(intake: Intake, chunk: Chunk, rows: slice) -> Iterator[Item]:
    stamps = None if chunk.stamps is None else chunk.stamps[rows]
    return intake.push(chunk.values[rows], stamps)
