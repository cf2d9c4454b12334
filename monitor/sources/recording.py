"""A file of any known format as a source: a signal file, or a stored session with the user's corrections."""

import re
from collections.abc import Iterator
from contextlib import closing
from operator import itemgetter
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import Marker
from core.live.items import Item, Layout, Position
from monitor.sources.files.reader import Chunk, Pause, Reader, RowMarker, missing_opener, opener_of
from monitor.sources.intake.header import PROBE_SECONDS, Overrides
from monitor.sources.intake.layout import checked_rate, understand
from monitor.sources.intake.samples import Intake
from monitor.storage.files import kind_of

_DATA_SET_FILE = re.compile(r"\.(dat|mat(#\d+)?)$")  # DEAP, SEED or DREAMER
_BCI2000_STARTS = b"BCI2000V=", b"HeaderLen="  # its files end in .dat too
_NIHON_KOHDEN_STARTS = b"EEG-", b"QI-", b"DAE-"  # its files end in .eeg, like BrainVision's data
_XDF_ENDINGS = ".xdf", ".xdfz", ".xdf.gz"
_TEXT_ENDINGS = ".csv", ".tsv", ".txt", ".easy"
_MNE_ENDINGS = (
    ".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".ahdr", ".set", ".cnt", ".eeg", ".cdt", ".dap", ".mff", ".raw",
    ".nedf", ".lay", ".data", ".nxe",
)  # fmt: skip


class FileRecording:
    """The recording in a signal file. Raises InputError if the start of the file cannot be read as EEG."""

    def __init__(self, reader: Reader, overrides: Overrides) -> None:
        self._reader = reader
        rate = checked_rate(reader.header, overrides)
        probe = _first_samples(reader, PROBE_SECONDS * rate)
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

    def from_first_sample(self, onsets: Floats) -> tuple[Floats, list[str]]:
        """Count a table's onsets from the first sample, and say if they may count from before it.

        MNE's annotations and events do, in a recording that was cropped. Onsets that are its annotations' are moved.
        """
        first_time = getattr(self._reader, "first_time", 0)
        if not (first_time and len(onsets)):
            return onsets, []
        annotated = getattr(self._reader, "note_onsets", np.zeros(0))
        n_as_given, n_if_moved = (
            np.isclose(onsets[:, None], annotated - shift, 0, 1 / self.layout.rate).any(axis=1).sum()
            for shift in (first_time, 0)
        )
        start = f'"{self.layout.name}" begins at a first_time of {first_time:g} s, as after crop().'
        if n_if_moved > max(n_as_given, len(onsets) / 2):
            return np.maximum(onsets - first_time, 0), [
                f"{start} The onsets are its annotations', and are moved by that."
            ]
        advice = "The onsets are counted from its first sample. If they are of MNE's events, subtract that time."
        return onsets, [] if n_as_given > max(n_if_moved, len(onsets) / 2) else [f"{start} {advice}"]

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
