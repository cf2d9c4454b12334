"""XDF files with their markers, through pyxdf, which reads a file whole."""

import logging
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyxdf

from core.errors import InputError, listed
from monitor.sources.files.reader import BLOCK_VALUES, Chunk
from monitor.sources.intake.header import CHANNEL_KEYS, Header, described_header
from monitor.sources.intake.layout import RATE_LIMITS

_Stream: TypeAlias = dict[str, Any]  # as pyxdf gives it, with "info", "time_series" and "time_stamps"

_EARLIEST_MARKER = 1  # seconds before the first sample; a marker within them is put on that sample
_STAMP_ROUNDING = 1e-6  # seconds; a marker so little after a sample is on that sample and not the next


class XdfReader:
    """A Reader of the largest EEG stream in an XDF file. Streams of text, or with no regular rate, give its markers."""

    def __init__(self, path: Path) -> None:
        streams, is_damaged = _load(path)
        candidates = _eeg_streams(path, streams)
        eeg = max(candidates, key=lambda stream: stream["time_series"].size)
        self._values = eeg["time_series"]
        self._stamps = eeg["time_stamps"]
        self.n_samples: int | None = len(self._values)

        warnings = []
        if is_damaged:
            warnings.append("The file is damaged or cut short; what can be read of it is used.")
        if len(candidates) > 1:
            warnings.append(f'The file has {len(candidates)} EEG streams. The largest, "{_name(eeg)}", is used.')
        self.header = replace(_header(path, eeg), warnings=tuple(warnings))
        self._notes = _notes(eeg, streams)

    def chunks(self) -> Generator[Chunk, None, None]:
        """Yield the EEG stream a block at a time, with its stamps and markers."""
        n_rows = max(1, BLOCK_VALUES // self._values.shape[1])
        for start in range(0, len(self._values), n_rows):
            stop = start + n_rows
            notes = tuple((row - start, text) for row, text in self._notes if start <= row < stop)
            yield Chunk(self._values[start:stop], self._stamps[start:stop], notes)


class _ErrorCounter(logging.Handler):
    """Counts the errors that pyxdf logs as it skips damage."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


def _load(path: Path) -> tuple[list[_Stream], bool]:
    """Read a file's streams, and say whether pyxdf had to skip damage."""
    logger = logging.getLogger("pyxdf")
    errors = _ErrorCounter()
    logger.addHandler(errors)
    try:
        # Dejittering would smear a dropout over the samples around it.
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    except Exception as error:  # noqa: BLE001  (a damaged file raises every kind)
        raise InputError(f"{path} cannot be read as XDF; it may be damaged or cut short: {error}") from None
    finally:
        logger.removeHandler(errors)
    return streams, errors.count > 0


def _field(node: Any, *path: str) -> Any:
    """The value at a path through a stream's XML, or "" if there is none. pyxdf wraps every child in a list."""
    for key in path:
        if not isinstance(node, dict) or not node.get(key):
            return ""
        node = node[key][0]
    return node or ""


def _name(stream: _Stream) -> Any:
    return _field(stream["info"], "name")


def _type(stream: _Stream) -> Any:
    return _field(stream["info"], "type")


def _rate(stream: _Stream) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _eeg_streams(path: Path, streams: list[_Stream]) -> list[_Stream]:
    """The streams typed as EEG or, failing those, the ones fast enough to be EEG. Raises InputError if none is."""
    numeric = [
        stream for stream in streams if isinstance(stream["time_series"], np.ndarray) and stream["time_series"].size
    ]
    if typed := [stream for stream in numeric if _type(stream).lower() == "eeg"]:
        return typed
    if fast := [stream for stream in numeric if _rate(stream) >= RATE_LIMITS[0] and _type(stream).lower() != "audio"]:
        return fast
    found = listed(f'"{_name(stream)}" ({_type(stream)}, {_rate(stream):g} Hz)' for stream in streams)
    raise InputError(f"{path} holds no EEG stream. Its streams are: {found or 'none'}.")


def _header(path: Path, eeg: _Stream) -> Header:
    channels = _field(eeg["info"], "desc", "channels") or {}
    rows = [tuple(_field(channel, key) for key in CHANNEL_KEYS) for channel in channels.get("channel") or []]
    simulated = _field(eeg["info"], "desc", "simulated") == "true"
    return described_header(path.name, eeg["time_series"].shape[1], _rate(eeg), rows, simulated)


def _notes(eeg: _Stream, streams: list[_Stream]) -> list[tuple[int, str]]:
    """The markers that fall within the EEG stream, as (row of its next sample, text)."""
    rising_stamps = np.maximum.accumulate(eeg["time_stamps"])
    notes = []
    for stream in streams:
        holds_markers = not _rate(stream) or isinstance(stream["time_series"], list)  # pyxdf gives text as a list
        if stream is eeg or not holds_markers:
            continue
        for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True):
            if rising_stamps[0] - _EARLIEST_MARKER <= stamp <= rising_stamps[-1]:
                row = int(np.searchsorted(rising_stamps, stamp - _STAMP_ROUNDING))
                text = " ".join(value if isinstance(value, str) else f"{value:g}" for value in values)
                notes.append((row, text))
    return notes
