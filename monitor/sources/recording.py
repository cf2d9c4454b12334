"""A file of any known format, as a source."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from core.errors import InputError
from core.live.items import Item, Layout
from monitor.sources.files.file_recording import FileRecording
from monitor.sources.files.file_sets import missing_opener, opener_of
from monitor.sources.files.reader import Reader
from monitor.sources.intake.header import Overrides
from monitor.storage.kinds import kind_of

_DATA_SET_FILE = re.compile(r"\.(dat|mat(#\d+)?)$")  # DEAP, SEED or DREAMER
_BCI2000_STARTS = b"BCI2000V=", b"HeaderLen="  # its files end in .dat too
_NIHON_KOHDEN_STARTS = b"EEG-", b"QI-", b"DAE-"  # its files end in .eeg, like BrainVision's data
_XDF_ENDINGS = ".xdf", ".xdfz", ".xdf.gz"
_TEXT_ENDINGS = ".csv", ".tsv", ".txt", ".easy"
_MNE_ENDINGS = (
    ".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".ahdr", ".set", ".cnt", ".eeg", ".cdt", ".dap", ".mff", ".raw",
    ".nedf", ".lay", ".data", ".nxe",
)  # fmt: skip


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
    path = opener_of(path)
    file_name = path.name.lower()
    if overrides.stream and not file_name.endswith(_XDF_ENDINGS):
        raise InputError(f"--stream chooses among the streams of an XDF file, and {path} is none. Leave it out.")
    if _DATA_SET_FILE.search(file_name) and not _is_bci2000(path):
        from monitor.sources.datasets import open_clips

        return open_clips(path, overrides)
    kind = "other" if file_name.endswith(".mff") and path.is_dir() else kind_of(path)
    if kind == "session":
        from monitor.sources.files.session_file import open_session

        return open_session(path, overrides)
    if kind != "other":
        raise InputError(f"{path} is a {kind} file, not a recording.")
    return FileRecording(_reader(path, overrides), overrides)


def open_raw(raw: Any, name: str, overrides: Overrides) -> Recording:
    """Open one of MNE's Raw objects, whose EEG is in volts. Messages call it `name`."""
    from monitor.sources.files.mne_file import MneReader
    from monitor.sources.files.mne_formats import Opened

    units = [("V" if kind == "eeg" else "", 1.0) for kind in raw.get_channel_types()]
    return FileRecording(MneReader(Opened(raw, units=units), Path(name)), overrides)


def may_hold_markers(path: Path) -> bool:
    """Whether a file is a session, or of a format that cannot be a trials table or part of a data set."""
    path = opener_of(path)
    return path.name.lower().endswith((*_XDF_ENDINGS, *_MNE_ENDINGS, ".easy")) or (
        path.is_file() and kind_of(path) == "session"
    )


def _reader(path: Path, overrides: Overrides) -> Reader:
    """Open a signal file by its ending. Only the library of the format in use is loaded."""
    file_name = path.name.lower()
    if file_name.endswith(_XDF_ENDINGS):
        from monitor.sources.files.xdf_file import XdfReader

        return XdfReader(path, overrides.stream, overrides.heart)
    if file_name.endswith(_TEXT_ENDINGS):
        from monitor.sources.files.text_file import TextReader

        return TextReader(path)
    is_lone_companion = missing_opener(path) and not (_is_bci2000(path) or _starts_with(path, _NIHON_KOHDEN_STARTS))
    if is_lone_companion:
        raise InputError(f"{path} is part of a set, and needs {missing_opener(path)} beside it.")
    if file_name.endswith((*_MNE_ENDINGS, ".dat")):
        from monitor.sources.files.mne_file import MneReader
        from monitor.sources.files.mne_formats import open_file

        return MneReader(open_file(path, overrides.heart), path)
    known = ", ".join([*_MNE_ENDINGS, *_XDF_ENDINGS, *_TEXT_ENDINGS])
    raise InputError(f"{path} is not a session, nor of a known format ({known}).")


def _is_bci2000(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and _starts_with(path, _BCI2000_STARTS)


def _starts_with(path: Path, starts: tuple[bytes, ...]) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(16).startswith(starts)
    except OSError:
        return False
