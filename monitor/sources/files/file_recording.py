"""A signal file of any format, as a source."""

from collections.abc import Iterator
from contextlib import closing
from itertools import pairwise

import numpy as np

from core.errors import InputError
from core.live.events import Marker
from core.live.items import Item, Position
from monitor.sources.files.reader import Reader
from monitor.sources.intake.header import Overrides
from monitor.sources.intake.layout import checked_rate, understand
from monitor.sources.intake.samples import Intake

_PROBE_SECONDS = 30.0


class FileRecording:
    def __init__(self, reader: Reader, overrides: Overrides) -> None:
        self._reader = reader
        wanted, probe = _PROBE_SECONDS * checked_rate(reader.header, overrides), []
        with closing(reader.chunks()) as chunks:
            for chunk in chunks:
                probe.append(chunk.values)
                if sum(map(len, probe)) >= wanted:
                    break
        if not sum(map(len, probe)):
            raise InputError(f'"{reader.header.name}" holds no samples.')
        self.layout = understand(reader.header, np.concatenate(probe)[: round(wanted)], overrides)

    @property
    def seconds(self) -> float | None:
        return None if self._reader.n_samples is None else self._reader.n_samples / self.layout.rate

    def items(self) -> Iterator[Item]:
        position = Position()
        position.advance(self.layout)
        yield self.layout
        intake = Intake(self.layout, position)
        for chunk in self._reader.chunks():
            # Cut after each marked sample, so that the marker's time takes account of the gaps before it.
            notes = sorted(chunk.notes)
            for index, (start, stop) in enumerate(pairwise([0, *(row + 1 for row, _ in notes), len(chunk.values)])):
                yield from intake.push(
                    chunk.values[start:stop], None if chunk.stamps is None else chunk.stamps[start:stop]
                )
                if index < len(notes):
                    yield Marker(max(0, position.time + (intake.n_held - 1) / self.layout.rate), notes[index][1])
        yield from intake.flush()
