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
_SIZE_WARNINGS = "does not match the file size", "Invalid tag"  # MNE's words for a file of the wrong length
_EDF_VARIANT = slice(192, 197)  # the bytes of an EDF or BDF header that say whether the recording is continuous


class MneReader:
    """A Reader of the formats that MNE opens. Annotations become markers, and unrecorded stretches become NaN."""

    def __init__(self, path: Path) -> None:
        self._path = path
        raw, doubts = _open(path)
        if _may_have_breaks(path):
            doubts.append("The file says that it may have breaks. They are not found, and its parts are read as one.")
        self._raw = raw
        self.n_samples: int | None = int(raw.n_times)
        units = _stored_units(raw, path)
        # MNE converts to volts. That is undone, so that --unit and the messages speak of the numbers in the file.
        self._from_volts = np.array([MICROVOLTS_IN["V"] / MICROVOLTS_IN[unit or "V"] for unit in units])
        self._notes, self._skips = _notes_and_skips(raw)
        self.header = Header(
            name=path.name,
            labels=tuple(raw.ch_names),
            types=tuple(raw.get_channel_types()),
            units=tuple(unit or "" for unit in units),
            rate=raw.info["sfreq"],
            simulated=SIMULATED in raw.annotations.description,
            warnings=tuple(doubts),
        )

    def chunks(self) -> Generator[Chunk, None, None]:
        """Read the file a block at a time. Raises InputError on reaching a damaged part."""
        n_rows = max(1, BLOCK_VALUES // len(self._from_volts))
        for start in range(0, self._raw.n_times, n_rows):
            stop = min(start + n_rows, self._raw.n_times)
            try:
                values = self._raw.get_data(start=start, stop=stop, verbose="error").T * self._from_volts
            except (OSError, ValueError, RuntimeError, AssertionError, EOFError) as error:
                raise InputError(
                    f"{self._path} is damaged or cut short after {start / self.header.rate:.0f} s: {error}"
                ) from None
            for skip_start, skip_stop in self._skips:
                values[max(0, skip_start - start) : max(0, skip_stop - start)] = np.nan
            notes = tuple((row - start, text) for row, text in self._notes if start <= row < stop)
            yield Chunk(values, notes=notes)


def _open(path: Path) -> tuple[Any, list[str]]:
    """Open a file as MNE's Raw, with warnings for the user."""
    # MNE logs to stdout, which belongs to --json.
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        try:
            raw = _read_raw(path)
        except Exception as error:  # noqa: BLE001  (MNE raises every kind, bare Exception included, on a bad file)
            raise InputError(
                f"{path} cannot be read as {path.suffix[1:].upper()}; it may be damaged or cut short: {error}"
            ) from None
    if any(words in str(warning.message) for warning in caught for words in _SIZE_WARNINGS):
        return raw, ["The file is shorter or longer than its header says; what it holds is read."]
    return raw, []


def _read_raw(path: Path) -> Any:
    try:
        return mne.io.read_raw(path, verbose="warning")
    except Exception:
        if path.suffix.lower() not in (".edf", ".bdf"):
            raise
        # Text that is not UTF-8 is against EDF+, and common.
        return mne.io.read_raw(path, verbose="warning", encoding="latin1")


def _may_have_breaks(path: Path) -> bool:
    """Whether the file is the discontinuous variant of EDF+ or BDF+."""
    with path.open("rb") as file:
        return file.read(_EDF_VARIANT.stop)[_EDF_VARIANT] in (b"EDF+D", b"BDF+D")


def _stored_units(raw: Any, path: Path) -> list[str | None]:
    """The unit in which the file holds each channel; None where it is unknown or the channel is not EEG."""
    stored = getattr(raw, "_orig_units", None) or {}
    usual = "uV" if path.suffix.lower() == ".set" else "V"
    return [
        unit_name(stored.get(name, usual)) if kind == "eeg" else None
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]


def _notes_and_skips(raw: Any) -> tuple[list[tuple[int, str]], list[tuple[int, int]]]:
    """Sort the annotations into markers, as (row, text), and unrecorded stretches, as (start row, stop row)."""
    annotations = raw.annotations
    rate = raw.info["sfreq"]
    last_row = max(0, raw.n_times - 1)
    rows = np.round((annotations.onset - raw.first_time) * rate).astype(int).clip(0, last_row)
    notes = []
    skips = []
    for row, seconds, text in zip(rows.tolist(), annotations.duration, annotations.description, strict=True):
        if text in _SKIPPED:
            skips.append((row, row + round(seconds * rate)))
        elif text != SIMULATED:
            notes.append((row, str(text)))
    return notes, skips
