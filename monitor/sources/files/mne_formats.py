"""Opening each format that MNE reads, adding what MNE does not tell of it, and saying why one cannot be opened."""

import io
import re
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from core.errors import InputError, listed
from core.signal.heart import find_lead, named_leads
from monitor.sources.files import bids_sidecars
from monitor.sources.files.edf_format import EdfHeader, RegularEdf, edf_timeline
from monitor.sources.files.reader import Pause, RowMarker, sibling
from monitor.sources.intake.header import BELIEVABLE_UV, MICROVOLTS_IN, unit_name
from monitor.storage.text import read_text

_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,\n]*(?:,(\d{20}))?", re.MULTILINE)

_SIZE_WARNINGS = "does not match the file size", "Invalid tag"  # MNE's words for a file of the wrong length
_PROBE_SAMPLES = 1000  # on which the two sample sizes of a Neuroscan file are compared
_BOUNDARY = "boundary"  # EEGLAB's event
_VERBOSITY = "warning"


def _brainvision_companions(header: Path) -> tuple[Path, Path | None]:
    """The data file and the marker file: those that the header names, or after a renaming, those named like it.

    Raises InputError if there is no data file.
    """
    text = read_text(header, "a BrainVision header")

    def find(key: str, *endings: str) -> tuple[Path | None, str]:
        match = re.search(rf"^{key}=(.+)$", text, re.MULTILINE)
        name = PureWindowsPath(match[1].strip().replace("$b", header.stem)).name if match else ""
        named = header.parent / name
        return named if named.is_file() else sibling(header, *filter(None, [named.suffix]), *endings), name

    data, data_name = find("DataFile", ".eeg", ".dat")
    if data is None:
        raise InputError(f"{header} needs its data file {data_name or header.stem + '.eeg'} beside it.")
    markers, _ = find("MarkerFile", ".vmrk", ".amrk")
    return data, markers


def _brainvision_pauses(marker_file: Path, rate: float) -> list[Pause]:
    """A pause before each segment but the first, with its length if both segments have a date."""
    text = read_text(marker_file, "a BrainVision marker file")
    segments = sorted((int(sample) - 1, date) for sample, date in _SEGMENT.findall(text))
    if segments and segments[0][0] > 0:
        segments.insert(0, (0, ""))
    found = []
    for (earlier_row, earlier_date), (row, date) in pairwise(segments):
        try:
            elapsed = (_moment(date) - _moment(earlier_date)).total_seconds()
        except ValueError:
            elapsed = 0
        found.append(Pause(row, max(0, elapsed - (row - earlier_row) / rate), "the recording was paused"))
    return found


def _moment(date: str) -> datetime:
    return datetime.strptime(date, "%Y%m%d%H%M%S%f")


@dataclass
class Opened:
    """A file as MNE's Raw, and what else is known of it."""

    raw: Any
    warnings: list[str] = field(default_factory=list)
    pauses: list[Pause] = field(default_factory=list)  # besides those that the annotations tell of
    markers: list[RowMarker] | None = None  # in place of the annotations, where those are wrong
    units: list[tuple[str, float]] | None = None  # each channel's, with the factor by which MNE scaled its numbers
    lead: Any = None  # a Raw of the heart's lead alone, where that has another rate than the EEG
    lead_start: float = 0  # seconds after the EEG's first sample
    other_leads: tuple[str, ...] = ()  # in BIDS files beside it


def open_file(path: Path, heart: str | None = None) -> Opened:
    """Open a file by its ending. `heart` is the user's --heart. Raises InputError with the cause."""
    ending = path.suffix.lower()
    # MNE logs to stdout, which belongs to --json.
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        try:
            opener = _OPENERS.get(ending, partial(_plain, "read_raw"))
            opened = _edf(path, heart) if ending in (".edf", ".bdf") else opener(path)
        except InputError:
            raise
        except Exception as error:  # noqa: BLE001  (MNE raises every kind, bare Exception included, on a bad file)
            raise InputError(_refusal(path, error)) from None
    if any(words in str(warning.message) for warning in caught for words in _SIZE_WARNINGS):
        opened.warnings.append("The file is shorter or longer than its header says; what it holds is read.")
    try:
        _add_physio(opened, path, heart)
    except InputError as error:  # the EEG can be read without it
        opened.warnings.append(f"{error} It is not used.")
    return opened


def _add_physio(opened: Opened, path: Path, heart: str | None) -> None:
    """Take the lead from a BIDS `_physio` file, if `heart` names one of its columns or the EEG has none of its own."""
    physios = bids_sidecars.physios(path)
    leads = [(each, column) for each in physios for column in named_leads(each.labels, each.labels)]
    opened.other_leads = tuple(physio.labels[column] for physio, column in leads)
    own = [name for name in opened.raw.ch_names if name not in opened.raw.info["bads"]]
    if heart is not None:
        wanted = heart.strip().casefold()
        columns = [(each, column) for each in physios for column in range(len(each.labels))]
        leads = [(each, column) for each, column in columns if each.labels[column].casefold() == wanted]
        has_own = wanted in map(str.casefold, own)
    else:
        has_own = find_lead(own, [""] * len(own)) is not None
    if leads and not (has_own or opened.lead):
        import mne

        physio, column = leads[0]
        label = physio.labels[column]
        info = mne.create_info([label], physio.rate)
        opened.lead = mne.io.RawArray(physio.values()[None, :, column], info, verbose="error")
        opened.lead_start = physio.start
        opened.other_leads = tuple(other for other in opened.other_leads if other != label)


def _refusal(path: Path, error: Exception) -> str:
    cause = " ".join(str(error).split())
    if isinstance(error, FileNotFoundError):
        return f"{path} needs another file of its set beside it: {cause}"
    if "number of trials" in cause.lower():
        return f"{path} is cut into epochs. Export the continuous recording."
    return f"{path} cannot be read as {path.suffix[1:].upper()}: {cause}"


def _plain(reader: str, path: Path, **options: object) -> Opened:
    """Open a file with the function of this name in `mne.io`."""
    import mne

    return Opened(getattr(mne.io, reader)(path, verbose=_VERBOSITY, **options))


def _scalings(raw: Any) -> list[float]:
    """The factor by which MNE took each channel of an EDF, BDF or GDF file to volts: 1 for a spelling that it lacks."""
    return [float(factor) for factor in raw._raw_extras[0]["units"]]


def _edf(path: Path, heart: str | None) -> Opened:
    header = EdfHeader.read(path)
    if regular := RegularEdf.open(path, header):
        return Opened(regular, units=[(unit, 1.0) for unit in regular.units])
    import mne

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
        opened.pauses, opened.markers = edf_timeline(path, header)
    return opened


def _gdf(path: Path) -> Opened:
    opened = _plain("read_raw_gdf", path)
    names = {1e-6: "uV", 1e-3: "mV"}
    opened.units = [(names.get(factor, ""), factor) for factor in _scalings(opened.raw)]
    return opened


def _brainvision(path: Path) -> Opened:
    data, markers = _brainvision_companions(path)
    files = {"data_fname": data.name, "marker_fname": markers.name if markers else False}
    opened = _plain("read_raw_brainvision", path, overrides=files)
    if markers:
        opened.pauses = _brainvision_pauses(markers, opened.raw.info["sfreq"])
    else:
        opened.warnings.append(f"{path.stem}.vmrk is missing, so there are no markers.")
    return opened


def _eeglab(path: Path) -> Opened:
    """A boundary lies half way between two samples, and its duration is that of what was cut out there."""
    opened = _plain("read_raw_eeglab", path)
    if _BOUNDARY in opened.raw.annotations.description:
        import mne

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
            return _plain("read_raw_ant", path)
    try:
        return _plain("read_raw_cnt", path)
    except RuntimeError:
        readings = [_plain("read_raw_cnt", path, data_format=size) for size in ("int16", "int32")]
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
    ".raw": partial(_plain, "read_raw_egi"),
    ".dat": partial(_plain, "read_raw_bci2k"),
    ".data": partial(_plain, "read_raw_nicolet", ch_type="eeg"),
}
