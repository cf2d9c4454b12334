"""A file of any known format, as a source."""

import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Protocol

from core.errors import InputError
from core.live.items import Item, Layout
from monitor.sources.files.file_recording import FileRecording
from monitor.sources.intake.header import Overrides
from monitor.storage.kinds import kind_of

_READERS = {
    (".edf", ".bdf", ".fif", ".fif.gz", ".vhdr", ".set"): "monitor.sources.files.mne_file:MneReader",
    (".xdf", ".xdfz", ".xdf.gz"): "monitor.sources.files.xdf_file:XdfReader",
    (".csv", ".tsv", ".txt"): "monitor.sources.files.text_file:TextReader",
}


class Recording(Protocol):
    layout: Layout  # the first

    @property
    def seconds(self) -> float | None:
        """Its length, if that is known without reading it."""

    def items(self) -> Iterator[Item]: ...


def open_recording(path: Path, overrides: Overrides | None = None) -> Recording:
    if re.search(r"\.(dat|mat(#\d+)?)$", path.name.lower()):
        from monitor.sources.datasets import open_clips

        return open_clips(path, overrides or Overrides())
    kind = kind_of(path)
    if kind == "session":
        from monitor.sources.files.session_file import open_session

        return open_session(path, overrides or Overrides())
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
