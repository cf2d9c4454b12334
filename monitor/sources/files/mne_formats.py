"""Opening each format that MNE reads, and saying truly why one cannot be opened."""

import io
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from core.errors import InputError, listed
from monitor.sources.files import brainvision, edf
from monitor.sources.files.reader import Pause, RowMarker
from monitor.sources.intake.units import BELIEVABLE_UV, MICROVOLTS_IN, unit_name

_SIZE_WARNINGS = "does not match the file size", "Invalid tag"  # MNE's words for a file of the wrong length
_PROBE_SAMPLES = 1000  # on which the two sample sizes of a Neuroscan file are compared
_BOUNDARY = "boundary"  # EEGLAB's event
_VERBOSITY = "warning"


@dataclass
class Opened:
    """A file as MNE's Raw, and what else is known of it."""

    raw: Any
    warnings: list[str] = field(default_factory=list)
    pauses: list[Pause] = field(default_factory=list)  # besides those that the annotations tell of
    markers: list[RowMarker] | None = None  # in place of the annotations, where those are wrong
    units: list[tuple[str, float]] | None = None  # each channel's, with the factor by which MNE scaled its numbers
    lead: Any = None  # a Raw of the heart's lead alone, where that has another rate than the EEG


def open_file(path: Path, heart: str | None = None) -> Opened:
    """Open a file by its ending. `heart` is the user's --heart. Raises InputError with the cause."""
    ending = path.suffix.lower()
    # MNE logs to stdout, which belongs to --json.
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        try:
            opener = _OPENERS.get(ending, partial(_plain, mne.io.read_raw))
            opened = _edf(path, heart) if ending in (".edf", ".bdf") else opener(path)
        except InputError:
            raise
        except Exception as error:  # noqa: BLE001  (MNE raises every kind, bare Exception included, on a bad file)
            raise InputError(_refusal(path, error)) from None
    if any(words in str(warning.message) for warning in caught for words in _SIZE_WARNINGS):
        opened.warnings.append("The file is shorter or longer than its header says; what it holds is read.")
    return opened


def _refusal(path: Path, error: Exception) -> str:
    cause = " ".join(str(error).split())
    if isinstance(error, FileNotFoundError):
        return f"{path} needs another file of its set beside it: {cause}"
    if "number of trials" in cause.lower():
        return f"{path} is cut into epochs. Export the continuous recording."
    return f"{path} cannot be read as {path.suffix[1:].upper()}: {cause}"


def _plain(read: Callable[..., Any], path: Path, **options: object) -> Opened:
    return Opened(read(path, verbose=_VERBOSITY, **options))


def _scalings(raw: Any) -> list[float]:
    """The factor by which MNE took each channel of an EDF, BDF or GDF file to volts: 1 for a spelling that it lacks."""
    return [float(factor) for factor in raw._raw_extras[0]["units"]]


def _edf(path: Path, heart: str | None) -> Opened:
    header = edf.EdfHeader.read(path)
    lead = header.off_rate_lead(heart)
    off_rate = {label: rate for label, rate in header.off_rate().items() if label != lead}
    reader = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf  # `read_raw` loads them all
    read = partial(reader, path, exclude=[*off_rate, *filter(None, [lead])], verbose=_VERBOSITY)
    try:
        opened = Opened(read())
    except Exception:  # noqa: BLE001  (text that is not UTF-8 is against EDF+, and common)
        opened = Opened(read(encoding="latin1"))
    if lead:
        opened.lead = reader(path, include=[lead], encoding="latin1", verbose="error")
    if off_rate:
        channels = listed(f"{label} ({rate:g} Hz)" for label, rate in off_rate.items())
        opened.warnings.append(f"Left out, with any markers in them, for having another rate than the EEG: {channels}.")
    kept = opened.raw._raw_extras[0]["sel"]
    opened.units = [(header.units[index], factor) for index, factor in zip(kept, _scalings(opened.raw), strict=True)]
    if header.is_discontinuous:
        opened.pauses, opened.markers = edf.timeline(path, header)
    return opened


def _gdf(path: Path) -> Opened:
    opened = _plain(mne.io.read_raw_gdf, path)
    names = {1e-6: "uV", 1e-3: "mV"}
    opened.units = [(names.get(factor, ""), factor) for factor in _scalings(opened.raw)]
    return opened


def _brainvision(path: Path) -> Opened:
    data, markers = brainvision.companions(path)
    files = {"data_fname": data.name, "marker_fname": markers.name if markers else False}
    opened = _plain(mne.io.read_raw_brainvision, path, overrides=files)
    if markers:
        opened.pauses = brainvision.pauses(markers, opened.raw.info["sfreq"])
    else:
        opened.warnings.append(f"{path.stem}.vmrk is missing, so there are no markers.")
    return opened


def _eeglab(path: Path) -> Opened:
    """A boundary lies half way between two samples, and its duration is that of what was cut out there."""
    opened = _plain(mne.io.read_raw_eeglab, path)
    if _BOUNDARY in opened.raw.annotations.description:
        notes = mne.read_annotations(path)  # afresh, since a Raw shortens those that reach past its end
        is_boundary = notes.description == _BOUNDARY
        rows = np.ceil(notes.onset[is_boundary] * opened.raw.info["sfreq"] - 0.25).astype(int).tolist()
        lengths = np.nan_to_num(notes.duration[is_boundary]).tolist()
        opened.pauses = [Pause(row, length, "a stretch was cut out") for row, length in zip(rows, lengths, strict=True)]
    return opened


def _cnt(path: Path) -> Opened:
    """Two makers use this ending. A Neuroscan header may not say whether its samples have 16 bits or 32."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return _plain(mne.io.read_raw_ant, path)
    try:
        return _plain(mne.io.read_raw_cnt, path)
    except RuntimeError:
        readings = [_plain(mne.io.read_raw_cnt, path, data_format=size) for size in ("int16", "int32")]
    return min(readings, key=lambda opened: _implausibility(opened.raw))


def _implausibility(raw: Any) -> tuple[bool, float]:
    """A sort key. Read at the wrong size, EEG is either enormous or as rough as noise."""
    signal = raw.get_data(stop=min(_PROBE_SAMPLES, raw.n_times)) * MICROVOLTS_IN["V"]
    sizes = signal.std(axis=1) + 1e-12
    return bool(np.median(sizes) > BELIEVABLE_UV[1]), float(np.mean(np.diff(signal).std(axis=1) / sizes))


def stored_units(opened: Opened, path: Path) -> list[tuple[str, float]]:
    """The unit in which the file holds each channel, and the factor by which MNE scaled it. Only EEG has one."""
    if opened.units:
        return opened.units
    raw = opened.raw
    declared = getattr(raw, "_orig_units", None) or {}
    usual = "V" if ".fif" in path.name.lower() else "uV"
    units = [
        unit_name(declared.get(name, usual)) if kind == "eeg" else None
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    return [(unit or "", MICROVOLTS_IN[unit or "V"] / MICROVOLTS_IN["V"]) for unit in units]


# By ending, where MNE's own choice will not do.
_OPENERS: dict[str, Callable[[Path], Opened]] = {
    ".gdf": _gdf,
    ".vhdr": _brainvision,
    ".ahdr": _brainvision,
    ".set": _eeglab,
    ".cnt": _cnt,
    # Looked up only when needed, since naming one of MNE's readers imports it.
    ".raw": lambda path: _plain(mne.io.read_raw_egi, path),
    ".dat": lambda path: _plain(mne.io.read_raw_bci2k, path),
    ".data": lambda path: _plain(mne.io.read_raw_nicolet, path, ch_type="eeg"),
}
