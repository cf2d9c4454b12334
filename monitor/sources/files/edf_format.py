"""EDF and BDF: the header, the annotations, and the samples of a regular file, without waiting for MNE to load."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from core.arrays import Floats
from core.signal.heart import find_lead
from core.signal.montage import site, without_common_reference
from monitor.sources.files.reader import Pause, RowMarker
from monitor.sources.intake.layout import RATE_LIMITS

_FIXED_BYTES = 256  # of the header, and as many again for each channel
_ANNOTATIONS = re.compile(r"[EB]DF Annotations")
# A list of annotations: an onset, perhaps a duration, and texts that each end in 0x14.
_TIMED_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?)?)?\x14([^\0]*)")


@dataclass(frozen=True)
class EdfHeader:
    """The fields of a header that matter here. Labels, units and sizes have an entry for each channel."""

    labels: list[str]
    units: list[str]
    sizes: list[int]  # samples in a record
    record_seconds: float
    sample_bytes: int
    is_discontinuous: bool
    ranges: list[list[str]]  # the physical least and most, and the digital ones
    declared: tuple[str, str]  # the bytes of the header, and the number of records

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a file's header. Raises ValueError if it has none."""
        with path.open("rb") as file:
            fixed = file.read(_FIXED_BYTES).decode("latin1")
            count = int(fixed[252:].strip("\0 "))
            rest = file.read(_FIXED_BYTES * count)

        def column(offset: int, width: int) -> list[str]:
            starts = range(offset * count, (offset + width) * count, width)
            return [_text(rest[start : start + width]) for start in starts]

        sizes = [int(size) for size in column(216, 8)]
        sample_bytes = 3 if fixed[0] == "\xff" else 2
        seconds = float(fixed[244:252].strip("\0 ")) or 1.0
        ranges = [column(offset, 8) for offset in (104, 112, 120, 128)]
        declared = fixed[184:192].strip(), fixed[236:244].strip()
        is_discontinuous = fixed[193:197] == "DF+D"
        return cls(column(0, 16), column(96, 8), sizes, seconds, sample_bytes, is_discontinuous, ranges, declared)

    @property
    def n_bytes(self) -> int:
        """Of the header."""
        return _FIXED_BYTES * (1 + len(self.labels))

    @property
    def record_bytes(self) -> int:
        """Of each record."""
        return sum(self.sizes) * self.sample_bytes

    @property
    def signals(self) -> list[int]:
        """The channels that are not annotations."""
        return [index for index, label in enumerate(self.labels) if not _ANNOTATIONS.match(label)]

    @property
    def eeg_size(self) -> int:
        """The samples in a record that most of the sites have, or failing those, most channels that could be EEG."""
        sites = without_common_reference(self.labels)
        signals = self.signals
        named = [index for index in signals if site(sites[index]) or self.labels[index].upper().startswith("EEG")]
        fast = [index for index in signals if self.sizes[index] >= RATE_LIMITS[0] * self.record_seconds]
        return Counter(self.sizes[index] for index in named or fast or signals).most_common(1)[0][0]

    def off_rate_lead(self, given: str | None) -> str | None:
        """The label of the heart's lead, which the user may have given, if it has another rate than the EEG."""
        if given is None:
            index = find_lead(self.labels, [""] * len(self.labels))
        else:
            index = next(
                (i for i, label in enumerate(self.labels) if label.casefold() == given.strip().casefold()), None
            )
        return None if index is None or self.sizes[index] == self.eeg_size else self.labels[index]

    def off_rate(self) -> dict[str, float]:
        """The channels to leave out, with their rates: any that is faster than the EEG, and slower sites.

        MNE would resample each block of the slower ones to the fastest, which warps them.
        """
        sites = without_common_reference(self.labels)
        eeg_size = self.eeg_size
        return {
            label: size / self.record_seconds
            for label, bare, size in zip(self.labels, sites, self.sizes, strict=True)
            if not _ANNOTATIONS.match(label) and (size > eeg_size or (size < eeg_size and site(bare)))
        }


def edf_timeline(path: Path, header: EdfHeader) -> tuple[list[Pause], list[RowMarker]]:
    """The pauses and the markers of a discontinuous file, in which each record says when it began."""
    starts: list[float] = []
    notes = []
    for lists in _annotation_lists(path, header):
        starts.append(lists[0].onset if lists else (starts[-1] + header.record_seconds if starts else 0.0))
        notes += [(onset, text) for onset, _, texts in lists for text in texts if text]
    size = header.eeg_size
    rate = size / header.record_seconds
    breaks = np.diff(starts) - header.record_seconds
    pauses = [
        Pause(int(index + 1) * size, max(0.0, float(breaks[index])), "the recording was paused")
        for index in np.flatnonzero(abs(breaks) > 1 / rate)
    ]

    markers = []
    for onset, text in notes:
        record = max(0, int(np.searchsorted(starts, onset + 0.5 / rate, "right")) - 1)
        within = round((onset - starts[record]) * rate)
        if within >= size and record + 1 < len(starts):  # in the pause after that record
            markers.append(RowMarker((record + 1) * size, text, starts[record + 1] - onset))
        else:
            markers.append(RowMarker(record * size + within, text))
    return pauses, markers


class _TimedTexts(NamedTuple):
    onset: float
    seconds: float
    texts: list[str]


def _annotation_lists(path: Path, header: EdfHeader) -> list[list[_TimedTexts]]:
    """For each whole record, its onsets with their texts. The first onset is the record's own start."""
    offsets = np.cumsum([0, *header.sizes]) * header.sample_bytes
    channels = [index for index, label in enumerate(header.labels) if _ANNOTATIONS.match(label)]
    records = []
    with path.open("rb") as file:
        for start in range(header.n_bytes, path.stat().st_size - offsets[-1] + 1, offsets[-1]):
            data = b""
            for index in channels:
                file.seek(start + offsets[index])
                data += file.read(offsets[index + 1] - offsets[index]) + b"\0"
            found = _TIMED_LIST.findall(data)
            records.append(
                [
                    _TimedTexts(float(onset), float(seconds or 0), [*map(_text, texts.split(b"\x14"))])
                    for onset, seconds, texts in found
                ]
            )
    return records


def _text(field: bytes) -> str:
    """Text that is not UTF-8 is against EDF+, and common."""
    try:
        return field.decode().strip("\0 ")
    except UnicodeDecodeError:
        return field.decode("latin1").strip("\0 ")


class _Notes(NamedTuple):
    onset: Floats
    duration: Floats
    description: list[str]
    ch_names: list[tuple[str, ...]]


class RegularEdf:
    """What `MneReader` needs of a Raw, for a whole and unbroken file whose channels have one rate. See `open`."""

    first_time = 0.0

    def __init__(self, path: Path, header: EdfHeader, n_records: int, ranges: Floats) -> None:
        self._path = path
        self._header = header
        self._size = header.eeg_size
        self._rows = header.signals
        self.ch_names = [header.labels[row] for row in self._rows]
        self.units = [header.units[row] for row in self._rows]
        self.n_times = n_records * self._size
        self.info: dict[str, Any] = {"sfreq": self._size / header.record_seconds, "bads": [], "projs": []}
        least, most, digital_least, digital_most = ranges[:, :, None]
        self._steps = (most - least) / (digital_most - digital_least)
        self._zeros = least - digital_least * self._steps

        lists = [each for record in _annotation_lists(path, header) for each in record]
        notes = sorted(
            (onset - lists[0].onset, seconds, text) for onset, seconds, texts in lists for text in texts if text
        )
        onsets, durations = np.reshape([note[:2] for note in notes], (-1, 2)).T
        self.annotations = _Notes(onsets, durations, [note[2] for note in notes], [()] * len(notes))

    @classmethod
    def open(cls, path: Path, header: EdfHeader) -> Self | None:
        """None for a file that is left to MNE: one that is odd in any way, or has a trigger with status bits."""
        rows = header.signals
        labels = [header.labels[row].lower() for row in rows]
        n_records, n_spare = divmod(path.stat().st_size - header.n_bytes, header.record_bytes or 1)
        try:
            ranges = np.array(header.ranges)[:, rows].astype(float)
        except ValueError:
            return None
        is_regular = (
            not (header.is_discontinuous or n_spare)
            and header.declared == (str(header.n_bytes), str(n_records))
            and (header.sample_bytes == 3) == (path.suffix.lower() == ".bdf")
            and len({header.sizes[row] for row in rows}) == 1
            and len(set(labels) - {"", "status", "trigger"}) == len(labels)
            and (np.isfinite(ranges) & (ranges[[0, 0, 2, 2]] != ranges[[1, 1, 3, 3]])).all()
        )
        raw = cls(path, header, n_records, ranges) if is_regular and n_records else None
        return raw if raw and not any("@@" in text for text in raw.annotations.description) else None

    def get_channel_types(self) -> list[str]:
        """The format has none."""
        return ["eeg"] * len(self.ch_names)

    def get_data(self, start: int, stop: int, verbose: str = "") -> Floats:
        """The (n_channels, n_samples) values between two samples, in their own units."""
        header = self._header
        first = start // self._size
        n_records = -(-stop // self._size) - first
        with self._path.open("rb") as file:
            file.seek(header.n_bytes + first * header.record_bytes)
            content = b"\0" + file.read(n_records * header.record_bytes)
        if header.sample_bytes == 2:
            numbers = np.frombuffer(content, "<i2", offset=1)
        else:  # each three bytes are read with the one before them, which is then shifted out
            numbers = np.ndarray(len(content) // 3, "<i4", content, strides=3) >> 8
        records = numbers.reshape(n_records, sum(header.sizes))
        offsets = np.cumsum([0, *header.sizes])[self._rows]
        digital = np.array([records[:, offset : offset + self._size].ravel() for offset in offsets])
        return np.asarray(
            digital[:, start - first * self._size : stop - first * self._size] * self._steps + self._zeros
        )
