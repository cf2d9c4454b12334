"""A file of any known format, as a source."""

import re
from collections.abc import Iterator
from contextlib import closing
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Protocol

import numpy as np

from core.errors import InputError
from core.events import Marker
from monitor.sources.intake import Intake
from monitor.sources.items import Item, Layout, Overrides, Position
from monitor.sources.layout import checked_rate, understand
from monitor.sources.reader import Reader
from monitor.storage.kinds import kind_of

_READERS = {
    (".edf", ".bdf", ".fif", ".fif.gz", ".vhdr", ".set"): "monitor.sources.mne_file:MneReader",
    (".xdf", ".xdfz", ".xdf.gz"): "monitor.sources.xdf_file:XdfReader",
    (".csv", ".tsv", ".txt"): "monitor.sources.text_file:TextReader",
}
_PROBE_SECONDS = 30.0


class Recording(Protocol):
    layout: Layout  # the first

    @property
    def seconds(self) -> float | None:
        """Its length, if that is known without reading it."""

    def items(self) -> Iterator[Item]: ...


def open_recording(path: Path, overrides: Overrides | None = None) -> Recording:
    if re.search(r"\.(dat|mat(#\d+)?)$", path.name.lower()):
        from monitor.datasets import open_clips

        return open_clips(path, overrides or Overrides())
    kind = kind_of(path)
    if kind == "session":
        from monitor.storage.session_file import StoredSession

        return StoredSession(path, overrides)
    if kind != "other":
        raise InputError(f"{path} is a {kind} file, not a recording.")
    if path.suffix.lower() in (".eeg", ".vmrk", ".fdt"):
        for header in (path.with_suffix(".vhdr"), path.with_suffix(".set")):
            if header.is_file():
                return open_recording(header, overrides)
    for endings, entry in _READERS.items():
        if path.name.lower().endswith(endings):
            module, name = entry.split(":")
            return FileRecording(getattr(import_module(module), name)(path), overrides or Overrides())
    known = ", ".join(ending for endings in _READERS for ending in endings)
    raise InputError(f"{path} is not a session, nor of a known format ({known}).")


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
