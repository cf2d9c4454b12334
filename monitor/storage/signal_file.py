"""Writing signal with annotations as FIF, BDF or EDF."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.dimensions import DIMENSIONS
from core.errors import InputError
from monitor.storage.edf_file import BITS, ranges_for, write_edf
from monitor.storage.files import replacing
from monitor.storage.signals import Annotation, Signal

ENDINGS = ".fif", ".fif.gz", ".bdf", ".edf"
GAP = "BAD_gap"  # an annotation over samples that only fill in for lost ones
# In MNE's terms, of the rows that are not EEG: a heart's lead, and the estimates.
_TYPES = {"ECG": "ecg", "PPG": "misc", **dict.fromkeys(DIMENSIONS, "misc")}
LONGEST_FILLED_GAP = 600.0  # seconds; after a longer one, signal goes on in another file
SIMULATED = "simulated"  # an annotation at the start
_VOLTS_PER_MICROVOLT = 1e-6


def part_path(path: Path, n_written: int) -> Path:
    """The name of the next file of a signal that comes in parts: `path`, and then with `part2-`, ... in front."""
    return path.with_name(f"part{n_written + 1}-{path.name}") if n_written else path


def check_ending(path: Path, endings: Sequence[str] = ENDINGS) -> None:
    """Raise InputError unless the name of a file to be written has one of these endings, in either case."""
    if not path.name.lower().endswith(tuple(endings)):
        raise InputError(f"{path} must end in one of {', '.join(endings)}, which chooses the format.")


def write_signal(
    path: Path,
    signal: Signal,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    simulated: bool,
    started: datetime | None = None,
) -> list[str]:
    """Write EEG with its annotations, in the format that the ending of `path` chooses.

    Annotations are cut off where the signal ends. Returns warnings of what the format could not keep.
    """
    length = signal.shape[1] / rate
    notes = [*[Annotation(0, 0, SIMULATED)] * simulated, *notes]
    bits = BITS.get(path.suffix.lower())
    if bits:
        ranges, clipped, warnings = ranges_for(bits, signal, channels, rate)
        notes += clipped
    else:
        notes, warnings = _in_latin_1(notes)
    notes = sorted((_cut_off(note, length) for note in notes), key=lambda note: note.time)
    with replacing(path) as target:
        if bits:
            write_edf(target, signal, channels, rate, notes, started, ranges)
        else:
            _write_fif(target, signal, channels, rate, notes, started)
    return warnings


def _cut_off(note: Annotation, length: float) -> Annotation:
    """The annotation, shortened or moved so that it does not reach past `length` seconds."""
    end = min(note.end, length)
    return Annotation(min(note.time, length), max(0, end - note.time), note.text)


def _in_latin_1(notes: Sequence[Annotation]) -> tuple[list[Annotation], list[str]]:
    """FIF has no other letters, and one such would garble every annotation."""
    escaped = [replace(note, text=note.text.encode("latin-1", "backslashreplace").decode("latin-1")) for note in notes]
    n_changed = sum(one != other for one, other in zip(notes, escaped, strict=True))
    warning = (
        f"FIF holds only Latin-1 text, so other letters in {n_changed} of the annotations are written as codes, such "
        "as \\u4e2d. A .bdf file keeps them."
    )
    return escaped, [warning] if n_changed else []


def in_mne_units(block: Floats, channels: Sequence[str]) -> Floats:
    """Volts, but for the estimates."""
    return np.asarray(block * np.where(np.isin(channels, DIMENSIONS), 1, _VOLTS_PER_MICROVOLT)[:, None])


def as_raw(signal: Signal, channels: Sequence[str], rate: float, started: datetime | None) -> Any:
    """Make an MNE Raw that reads from the signal when it is asked."""
    import mne

    class Reading(mne.io.BaseRaw):  # type: ignore[misc]
        def _read_segment_file(self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any) -> None:
            data[:] = in_mne_units(signal[:, start:stop], channels)[idx]

    info = mne.create_info(list(channels), rate, [_TYPES.get(name, "eeg") for name in channels])
    raw = Reading(info, last_samps=[signal.shape[1] - 1], verbose="error")
    return raw.set_meas_date(started.astimezone(UTC) if started else None)


def _write_fif(
    path: Path,
    signal: Signal,
    channels: Sequence[str],
    rate: float,
    notes: Sequence[Annotation],
    started: datetime | None,
) -> None:
    raw = as_raw(signal, channels, rate, started)
    # MNE's writer makes the time of every sample only to count them. The class is this Raw's alone.
    type(raw).times = np.broadcast_to(np.nan, raw.n_times)
    raw.annotations.append(*([getattr(note, name) for note in notes] for name in ("time", "seconds", "text")))
    lower_case = path.with_suffix(path.suffix.lower())  # MNE refuses capitals
    raw.save(lower_case, fmt="single", verbose="error")
    lower_case.replace(path)
