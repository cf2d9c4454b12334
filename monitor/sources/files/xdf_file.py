"""XDF files: one stream's EEG, with the markers of the others.

pyxdf reads a file in one pass, so large streams are spooled to a temporary file.
"""

import logging
import re
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from core.arrays import Floats
from core.errors import InputError, listed
from core.signal.montage import site, without_common_reference
from monitor.sources.files.reader import (
    BLOCK_VALUES,
    Chunk,
    Pause,
    RowMarker,
    markers_between,
    outside_warning,
)
from monitor.sources.intake.header import CHANNEL_KEYS, PROBE_SECONDS, Header, described_header, with_column
from monitor.sources.intake.layout import FEWEST_CHANNELS, RATE_LIMITS
from monitor.sources.intake.leads import claim_of_stream, evened, kind_of_lead, lead_at, lead_of_stream
from monitor.sources.intake.markers import MarkerTexts, holds_markers, is_called_markers

_EARLIEST_MARKER = 1  # seconds before the first sample; a marker within them is put on that sample
_STAMP_ROUNDING = 1e-6  # seconds; a marker so little after a sample is on that sample and not the next
_IN_A_GAP = 0.5  # seconds before the next sample; a marker so early keeps its own time
_LEAD_GAP = 0.2  # seconds between two stamps of a heart lead, in which a beat may have been lost
_SAME_CLOCK = 3600.0  # seconds; a stream that lies further from the EEG is stamped on another clock
_OTHER_SENSORS = re.compile(r"audio|video|gaze|eye|pupil|mocap|acc|gyro|imu|ppg|e[cmo]g|gsr|eda|nirs", re.IGNORECASE)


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

    @property
    def header(self) -> Header:
        """What it declares of its signal."""
        simulated = self.field("desc", "simulated") == "true"
        return described_header(self.name, self.n_channels, self.rate, self.channels, simulated)

    @property
    def claim_to_be_lead(self) -> int:
        """See `claim_of_stream`."""
        return claim_of_stream(self.name, self.type, [label for label, *_ in self.channels])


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


class XdfReader:
    """A Reader of the EEG in an XDF file: the `wanted` stream, by its name or source id, or else the likeliest."""

    pauses: Sequence[Pause] = ()  # the stamps show them

    def __init__(self, path: Path, wanted: str | None = None, heart: str | None = None) -> None:
        streams, is_damaged = load(path)
        warnings = ["The file is damaged or cut short; what can be read of it is used."] if is_damaged else []
        candidates = _named(path, streams, wanted) if wanted else _likeliest(path, streams)
        eeg = max(candidates, key=lambda stream: len(stream.stamps) * stream.n_channels)
        if len(candidates) > 1:
            warnings.append(
                f"The file has {len(candidates)} EEG streams, which may be of different people: "
                f'{_described(candidates)}. The largest, "{eeg.name}", is used. Choose with --stream.'
            )
        self._eeg = eeg
        self.n_samples: int | None = len(eeg.stamps)

        self._markers: list[RowMarker] = []
        rising_stamps = np.maximum.accumulate(eeg.stamps)
        for stream in streams:
            if stream is not eeg:
                markers, doubts = _markers(stream, rising_stamps)
                self._markers += markers
                warnings += doubts
        header = replace(eeg.header, name=path.name)
        signals = [stream for stream in streams if stream is not eeg and stream.rate and not stream.is_text]
        # A name of its own picks a stream whatever its type. The EEG's name, which other sensors share, does not.
        others = [stream for stream in signals if stream.claim_to_be_lead or stream.name != eeg.name]
        lead_names = tuple(dict.fromkeys(stream.name for stream in others if stream.claim_to_be_lead > 1))
        self._lead = None
        if heart and (named := _named_lead(path, others, heart, header.labels)):
            self._even_stamps = evened(eeg.stamps, eeg.rate) if eeg.rate else eeg.stamps
            self._lead = _Lead(named, self._even_stamps)
            header = with_column(header, heart.strip(), self._lead.kind)
            warnings += self._lead.warnings
        elif heart is None and lead_names:
            warnings.append(f"The stream {listed(lead_names)} may be this person's heart. If so, name it with --heart.")
        self.header = replace(header, warnings=tuple(warnings), other_leads=lead_names)

    def chunks(self) -> Generator[Chunk, None, None]:
        """Yield the EEG stream a block at a time, with its stamps and markers."""
        eeg = self._eeg
        n_rows = max(1, BLOCK_VALUES // eeg.n_channels)
        for start in range(0, len(eeg.stamps), n_rows):
            stop = start + n_rows
            values = eeg.rows(start, stop)
            if self._lead:
                values = np.column_stack([values, self._lead.at(self._even_stamps[start:stop], eeg.rate)])
            yield Chunk(values, eeg.stamps[start:stop], markers_between(self._markers, start, stop))


def _named_lead(path: Path, streams: Sequence[XdfStream], heart: str, own_labels: Sequence[str]) -> XdfStream | None:
    """The stream that --heart names, unless that is one of the EEG's channels. Unasked, it might be another's."""
    wanted = heart.strip().casefold()
    if wanted in (label.strip().casefold() for label in own_labels):
        return None
    named = [each for each in streams if wanted in (each.name.casefold(), str(each.field("source_id")).casefold())]
    best = [each for each in named if each.claim_to_be_lead == max(other.claim_to_be_lead for other in named)]
    if len(best) > 1 and len({each.type for each in best}) < len(best):
        raise InputError(f'{path} has several streams called "{heart}": {_described(best)}. Give a source id.')
    return min(best, key=lambda each: kind_of_lead(each.type) != "ECG", default=None)


class _Lead:
    """The heart's lead in a stream of its own."""

    def __init__(self, stream: XdfStream, eeg_stamps: Floats) -> None:
        header = stream.header
        types = [declared or stream.type for declared in header.types]
        probe = np.array(stream.rows(0, round(PROBE_SECONDS * stream.rate)), float)
        self._stream = stream
        self._column = lead_of_stream(header.labels, types, probe, stream.rate)
        self._times = evened(stream.stamps, stream.rate)
        self.kind = kind_of_lead(header.labels[self._column], types[self._column])
        self.warnings = []
        if max(self._times[0] - eeg_stamps[-1], eeg_stamps[0] - self._times[-1]) > _SAME_CLOCK:
            self._times = self._times - self._times[0] + eeg_stamps[0]
            self.warnings.append(
                f'"{stream.name}" is stamped on another clock than the EEG, so it is taken to begin with the EEG.'
            )
        elif self._times[0] > eeg_stamps[-1] or self._times[-1] < eeg_stamps[0]:
            self.warnings.append(
                f'"{stream.name}" was not sent at the same time as the EEG, so it gives no heart rate.'
            )

    def at(self, stamps: Floats, eeg_rate: float) -> Floats:
        """The lead at these stamps of the EEG, and NaN where it was not sent."""
        first, last = np.searchsorted(self._times, [stamps.min() - 1, stamps.max() + 1])
        if last - first < 2:
            return np.full(len(stamps), np.nan)
        times = self._times[first:last]
        values = np.array(self._stream.rows(first, last)[:, self._column], float)
        values[1:][np.diff(times) > _LEAD_GAP] = np.nan
        return lead_at(stamps, times, values, self._stream.rate / (eeg_rate or self._stream.rate))


def _described(streams: Sequence[XdfStream]) -> str:
    def details(stream: XdfStream) -> str:
        return ", ".join(filter(None, [stream.type, f"{stream.rate:g} Hz", stream.field("source_id")]))

    return listed(f'"{stream.name}" ({details(stream)})' for stream in streams) or "none"


def _named(path: Path, streams: Sequence[XdfStream], wanted: str) -> list[XdfStream]:
    """The one EEG stream with this name or source id. Raises InputError if there is none, or several."""
    matches = [
        stream for stream in streams if wanted in (stream.name, stream.field("source_id")) and not stream.is_text
    ]
    if not matches:
        raise InputError(f'{path} has no stream of numbers called "{wanted}". Its streams are: {_described(streams)}.')
    if len(matches) > 1 and len(matches := _likeliest(path, matches)) > 1:
        raise InputError(f'{path} has several streams called "{wanted}": {_described(matches)}. Give a source id.')
    return matches


def _likeliest(path: Path, streams: Sequence[XdfStream]) -> list[XdfStream]:
    """The streams with the best claim to be EEG. Raises InputError if none has any."""
    claims = [_claim(stream) for stream in streams]
    if not any(claims):
        raise InputError(f"{path} holds no EEG stream. Its streams are: {_described(streams)}.")
    return [stream for stream, claim in zip(streams, claims, strict=True) if claim == max(claims)]


def _claim(stream: XdfStream) -> int:
    """How surely a stream is EEG, by its type, its channels' names and its rate. 0 if it cannot be."""
    if stream.is_text or stream.n_channels < FEWEST_CHANNELS:
        return 0
    labels = without_common_reference([label for label, *_ in stream.channels])
    has_sites = sum(bool(site(label)) for label in labels) >= FEWEST_CHANNELS
    is_fast = stream.rate >= RATE_LIMITS[0]
    if stream.type.lower() == "eeg" or has_sites:
        # Headsets also send band powers and contact quality under their sites' names, but slowly.
        is_other = not has_sites and 2 * sum(bool(_OTHER_SENSORS.search(label)) for label in labels) > len(labels) > 0
        return 3 if is_fast and not is_other else 1
    is_other = bool(_OTHER_SENSORS.search(stream.type)) or is_called_markers(stream.name, stream.type)
    return 2 if is_fast and not is_other else 0


def _markers(stream: XdfStream, eeg_stamps: Floats) -> tuple[list[RowMarker], list[str]]:
    """A stream's markers, each at the next sample of the EEG, and warnings about what is not taken."""
    if not holds_markers(stream.name, stream.type, stream.is_text, stream.rate, stream.n_channels):
        is_doubtful = stream.is_text or not stream.rate
        return [], [f"The stream {_described([stream])} is not read as markers."] if is_doubtful else []
    texts = MarkerTexts(stream.rate, [label for label, *_ in stream.channels])
    markers = []
    n_outside = 0
    for stamp, values in zip(stream.stamps.tolist(), stream.rows(0, len(stream.stamps)), strict=True):
        text = texts.text_of(values, stamp)
        if text is None:
            continue
        if not eeg_stamps[0] - _EARLIEST_MARKER <= stamp <= eeg_stamps[-1]:
            n_outside += 1
            continue
        row = int(np.searchsorted(eeg_stamps, stamp - _STAMP_ROUNDING))
        early = float(eeg_stamps[row] - stamp)
        markers.append(RowMarker(row, text, early if early > _IN_A_GAP else 0))
    if not n_outside:
        return markers, []
    hint = "" if markers else " That stream or the EEG may be stamped on another clock."
    return markers, [outside_warning(n_outside, f'"{stream.name}"') + hint]
