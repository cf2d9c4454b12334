"""XDF files with their markers, through pyxdf, which reads a file whole."""

import logging
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from core.errors import InputError, listed
from monitor.sources.files.reader import BLOCK_VALUES, Chunk
from monitor.sources.intake.header import CHANNEL_KEYS, described_header
from monitor.sources.intake.layout import RATE_LIMITS


def _field(node: Any, *path: str) -> Any:
    """pyxdf wraps every XML child in a list."""
    for key in path:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node or ""


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


def _load(path: Path) -> tuple[list[dict[str, Any]], bool]:
    """The streams, and whether pyxdf had to skip damage."""
    logger, complaints = logging.getLogger("pyxdf"), _Complaints()
    logger.addHandler(complaints)
    try:
        # Dejittering would smear a dropout over the samples around it.
        return pyxdf.load_xdf(path, dejitter_timestamps=False)[0], bool(complaints.count)
    except Exception as error:  # noqa: BLE001  (a damaged file raises every kind)
        raise InputError(f"{path} cannot be read as XDF; it may be damaged or cut short: {error}") from None
    finally:
        logger.removeHandler(complaints)


def _rate(stream: dict[str, Any]) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _is_typed_eeg(stream: dict[str, Any]) -> bool:
    return bool(_field(stream["info"], "type").lower() == "eeg")


class XdfReader:
    def __init__(self, path: Path) -> None:
        streams, is_damaged = _load(path)
        numeric = [
            stream for stream in streams if isinstance(stream["time_series"], np.ndarray) and stream["time_series"].size
        ]
        candidates = [stream for stream in numeric if _is_typed_eeg(stream)] or [
            stream
            for stream in numeric
            if _rate(stream) >= RATE_LIMITS[0] and _field(stream["info"], "type").lower() != "audio"
        ]
        if not candidates:
            found = listed(
                f'"{_field(s["info"], "name")}" ({_field(s["info"], "type")}, {_rate(s):g} Hz)' for s in streams
            )
            raise InputError(f"{path} holds no EEG stream. Its streams are: {found or 'none'}.")
        eeg = max(candidates, key=lambda stream: stream["time_series"].size)
        self._values, self._stamps, info = eeg["time_series"], eeg["time_stamps"], eeg["info"]
        self.n_samples: int | None = len(self._values)
        described = (_field(info, "desc", "channels") or {}).get("channel") or []
        rows = [tuple(_field(channel, key) for key in CHANNEL_KEYS) for channel in described]
        header = described_header(
            path.name, self._values.shape[1], _rate(eeg), rows, _field(info, "desc", "simulated") == "true"
        )
        warnings = ["The file is damaged or cut short; what can be read of it is used."] * is_damaged
        if len(candidates) > 1:
            warnings.append(
                f'The file has {len(candidates)} EEG streams. The largest, "{_field(info, "name")}", is used.'
            )
        self.header = replace(header, warnings=tuple(warnings))

        rising, self._notes = np.maximum.accumulate(self._stamps), list[tuple[int, str]]()
        for stream in streams:
            if stream is not eeg and (not _rate(stream) or isinstance(stream["time_series"], list)):
                for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True):
                    if rising[0] - 1 <= stamp <= rising[-1]:
                        text = " ".join(value if isinstance(value, str) else f"{value:g}" for value in values)
                        self._notes.append((int(np.searchsorted(rising, stamp - 1e-6)), text))

    def chunks(self) -> Generator[Chunk, None, None]:
        size = max(1, BLOCK_VALUES // self._values.shape[1])
        for start in range(0, len(self._values), size):
            notes = tuple((row - start, text) for row, text in self._notes if start <= row < start + size)
            yield Chunk(self._values[start : start + size], self._stamps[start : start + size], notes)
