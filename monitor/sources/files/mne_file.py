"""EDF, BDF, FIF, BrainVision and EEGLAB files, through MNE."""

import io
import warnings
from collections.abc import Generator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import mne
import numpy as np

from core.errors import InputError
from monitor.sources.files.reader import BLOCK_VALUES, Chunk
from monitor.sources.intake.header import Header
from monitor.sources.intake.units import MICROVOLTS_IN, unit_name
from monitor.storage.signal_file import GAP, SIMULATED

_SKIPPED = "BAD_ACQ_SKIP", GAP  # MNE's name and ours for a stretch that was not recorded


def _open(path: Path) -> tuple[Any, list[str]]:
    # MNE logs to stdout, which belongs to --json.
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        try:
            # Text that is not UTF-8 is against EDF+, and common.
            extra = {"encoding": "latin1"} if path.suffix.lower() in (".edf", ".bdf") else {}
            try:
                raw = mne.io.read_raw(path, verbose="warning")
            except Exception:
                if not extra:
                    raise
                raw = mne.io.read_raw(path, verbose="warning", **extra)
        except Exception as error:  # noqa: BLE001  (MNE raises every kind, bare Exception included, on a bad file)
            raise InputError(
                f"{path} cannot be read as {path.suffix[1:].upper()}; it may be damaged or cut short: {error}"
            ) from None
    cut = [
        text
        for warning in caught
        if "does not match the file size" in (text := str(warning.message)) or "Invalid tag" in text
    ]
    return raw, ["The file is shorter or longer than its header says; what it holds is read."] if cut else []


class MneReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._raw, doubts = _open(path)
        raw = self._raw
        with path.open("rb") as file:
            if file.read(197)[192:] in (b"EDF+D", b"BDF+D"):
                doubts.append(
                    "The file says that it may have breaks. They are not found, and its parts are read as one."
                )
        self.n_samples: int | None = int(raw.n_times)
        types = raw.get_channel_types()
        # MNE converts to volts. That is undone, so that --unit and the messages speak of the numbers in the file.
        stored = getattr(raw, "_orig_units", None) or {}
        usual = "uV" if path.suffix.lower() == ".set" else "V"
        units = [
            unit_name(stored.get(name, usual)) if kind == "eeg" else None
            for name, kind in zip(raw.ch_names, types, strict=True)
        ]
        self._factors = np.array([1e6 / MICROVOLTS_IN[unit or "V"] for unit in units])
        notes = raw.annotations
        rows = np.round((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int).clip(0, max(0, raw.n_times - 1))
        self._notes = [
            (int(row), str(text))
            for row, text in zip(rows, notes.description, strict=True)
            if text not in (*_SKIPPED, SIMULATED)
        ]
        self._skips = [
            (int(row), int(row) + round(seconds * raw.info["sfreq"]))
            for row, seconds, text in zip(rows, notes.duration, notes.description, strict=True)
            if text in _SKIPPED
        ]
        simulated = SIMULATED in notes.description
        self.header = Header(
            path.name,
            tuple(raw.ch_names),
            tuple(types),
            tuple(unit or "" for unit in units),
            raw.info["sfreq"],
            (),
            simulated,
            tuple(doubts),
        )

    def chunks(self) -> Generator[Chunk, None, None]:
        size = max(1, BLOCK_VALUES // len(self._factors))
        for start in range(0, self._raw.n_times, size):
            stop = min(start + size, self._raw.n_times)
            try:
                values = self._raw.get_data(start=start, stop=stop, verbose="error").T * self._factors
            except (OSError, ValueError, RuntimeError, AssertionError, EOFError) as error:
                raise InputError(
                    f"{self._path} is damaged or cut short after {start / self.header.rate:.0f} s: {error}"
                ) from None
            for first, last in self._skips:
                values[max(0, first - start) : max(0, last - start)] = np.nan
            yield Chunk(values, None, tuple((row - start, text) for row, text in self._notes if start <= row < stop))
