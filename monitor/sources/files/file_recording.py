"""A signal file of any format, as a source."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import Marker
from core.live.items import Item, Position
from monitor.sources.files.reader import Chunk, Reader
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
        return None if self._reader.n_samples is None else self._reader.n_samples / self.layout.rate

    def items(self) -> Iterator[Item]:
        """Yield the layout, and then the file's samples, dropouts and markers in order."""
        position = Position()
        position.advance(self.layout)
        yield self.layout
        intake = Intake(self.layout, position)
        for chunk in self._reader.chunks():
            # Cut after each marked sample, so that the marker's time takes account of the gaps before it.
            start = 0
            for row, text in sorted(chunk.notes):
                yield from _push_rows(intake, chunk, slice(start, row + 1))
                marked_time = position.time + (intake.n_held - 1) / self.layout.rate
                yield Marker(max(0, marked_time), text)
                start = row + 1
            yield from _push_rows(intake, chunk, slice(start, None))
        yield from intake.flush()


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
