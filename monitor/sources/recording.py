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

_DATA_SET_FILE = re.compile(r"\.(dat|mat(#\d+)?)$")  # DEAP, SEED or DREAMER
_COMPANIONS = ".eeg", ".vmrk", ".fdt"  # of BrainVision and EEGLAB, which are opened through their header files
# By file ending. Readers are named and not imported, so that only the library of the format in use is loaded.
_READERS = {
    (".edf", ".bdf", ".fif", ".fif.gz", ".vhdr", ".set"): "monitor.sources.files.mne_file:MneReader",
    (".xdf", ".xdfz", ".xdf.gz"): "monitor.sources.files.xdf_file:XdfReader",
    (".csv", ".tsv", ".txt"): "monitor.sources.files.text_file:TextReader",
}


class Recording(Protocol):
    """A source that has an end, and can be read again from its start."""

    layout: Layout  # the first; a session may have others later

    @property
    def seconds(self) -> float | None:
        """The recording's length, if that is known without reading it."""

    def items(self) -> Iterator[Item]:
        """Yield the recording's items from its start, as fast as they are taken."""


def open_recording(path: Path, overrides: Overrides | None = None) -> Recording:
    """Open a signal file, a stored session or one participant's file of a data set. Raises InputError for any other."""
    overrides = overrides or Overrides()
    file_name = path.name.lower()
    if _DATA_SET_FILE.search(file_name):
        from monitor.sources.datasets import open_clips

        return open_clips(path, overrides)
    kind = kind_of(path)
    if kind == "session":
        from monitor.sources.files.session_file import open_session

        return open_session(path, overrides)
    if kind != "other":
        raise InputError(f"{path} is a {kind} file, not a recording.")
    if path.suffix.lower() in _COMPANIONS:
        for header in (path.with_suffix(".vhdr"), path.with_suffix(".set")):
            if header.is_file():
                return open_recording(header, overrides)
    for endings, entry in _READERS.items():
        if file_name.endswith(endings):
            module_name, class_name = entry.split(":")
            reader_class = getattr(import_module(module_name), class_name)
            return FileRecording(reader_class(path), overrides)
    known = ", ".join(ending for endings in _READERS for ending in endings)
    raise InputError(f"{path} is not a session, nor of a known format ({known}).")
