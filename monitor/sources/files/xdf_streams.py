"""The streams of an XDF file, through pyxdf. That reads a file in one pass, so large streams are kept on disk."""

import logging
import tempfile
import weakref
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from core.arrays import Floats
from core.errors import InputError
from monitor.sources.intake.header import CHANNEL_KEYS
from monitor.sources.intake.layout import RATE_LIMITS


class _Spool:
    """Rows of numbers in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (closed with this object)
        weakref.finalize(self, self._file.close)
        self._row = np.zeros(0)  # one row, for its width and type

    def add(self, rows: Floats) -> None:
        self._row = np.zeros(rows.shape[1], rows.dtype)
        self._file.write(rows.tobytes())

    def __getitem__(self, rows: slice) -> Floats:
        self._file.seek(rows.start * self._row.nbytes)
        data = self._file.read((rows.stop - rows.start) * self._row.nbytes)
        return np.frombuffer(data, self._row.dtype).reshape(-1, len(self._row))


@dataclass(frozen=True)
class XdfStream:
    """One stream of a file."""

    info: Any  # its XML, as pyxdf gives it
    stamps: Floats  # on the recording computer's clock
    _values: Any

    def rows(self, start: int, stop: int) -> Any:
        """Some of its samples: an (n_samples, n_channels) array, or for text a list of lists."""
        return self._values[start : min(stop, len(self.stamps))]

    def field(self, *path: str) -> Any:
        """The value at a path through its XML, or "" if there is none."""
        return _field(self.info, *path)

    @property
    def name(self) -> str:
        """What its sender called it."""
        return str(self.field("name"))

    @property
    def type(self) -> str:
        """What it says that it holds, such as EEG or Markers."""
        return str(self.field("type"))

    @property
    def rate(self) -> float:
        """In Hz, as declared; 0 for an irregular stream."""
        return float(self.field("nominal_srate") or 0)

    @property
    def n_channels(self) -> int:
        """The values in each sample."""
        return int(self.field("channel_count"))

    @property
    def is_text(self) -> bool:
        """Whether its values are strings."""
        return bool(self.field("channel_format") == "string")

    @property
    def channels(self) -> list[tuple[str, ...]]:
        """The CHANNEL_KEYS of each channel that it describes."""
        described = (self.field("desc", "channels") or {}).get("channel") or []
        return [tuple(_field(channel, key) for key in CHANNEL_KEYS) for channel in described]


class _ErrorCounter(logging.Handler):
    """Counts the errors that pyxdf logs as it skips damage."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


def load(path: Path) -> tuple[list[XdfStream], bool]:
    """Read a file's streams that have samples, and say whether pyxdf had to skip damage."""
    spools: defaultdict[int, _Spool] = defaultdict(_Spool)
    disk_errors: list[OSError] = []

    def spool(values: Any, stamps: Floats, header: Any, number: int) -> tuple[Any, Floats, Any]:
        if isinstance(values, np.ndarray) and float(_field(header["info"], "nominal_srate") or 0) >= RATE_LIMITS[0]:
            try:
                spools[number].add(values)
            except OSError as error:  # pyxdf would take it for damage
                disk_errors.append(error)
            values = np.zeros((len(values), 0))
        return values, stamps, header

    logger = logging.getLogger("pyxdf")
    errors = _ErrorCounter()
    logger.addHandler(errors)
    try:
        # Dejittering would smear a dropout over the samples around it.
        loaded, _ = pyxdf.load_xdf(path, dejitter_timestamps=False, on_chunk=spool)
    except Exception as error:  # noqa: BLE001  (a foreign or damaged file raises every kind)
        raise InputError(f"{path} cannot be read as XDF: {error}") from None
    finally:
        logger.removeHandler(errors)
    if disk_errors:
        raise InputError(f"{path} needs room in {tempfile.gettempdir()} to be read: {disk_errors[0].strerror}.")
    streams = [
        XdfStream(stream["info"], stream["time_stamps"], spools.get(stream["info"]["stream_id"], stream["time_series"]))
        for stream in loaded
    ]
    return [stream for stream in streams if len(stream.stamps)], errors.count > 0


def _field(node: Any, *path: str) -> Any:
    """The value at a path through XML, or "" if there is none. pyxdf wraps every child in a list."""
    for key in path:
        if not isinstance(node, dict) or not node.get(key):
            return ""
        node = node[key][0]
    return node or ""
