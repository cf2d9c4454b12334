"""What MNE does not tell of an EDF or BDF file: its channels' own rates and units, and the times of its records."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from core.signal.heart import find_lead
from core.signal.montage import site, without_common_reference
from monitor.sources.files.reader import Pause, RowMarker
from monitor.sources.intake.layout import RATE_LIMITS

_FIXED_BYTES = 256  # of the header, and as many again for each channel
_ANNOTATIONS = re.compile(r"[EB]DF Annotations")
# A list of annotations: an onset, perhaps a duration, and texts that each end in 0x14.
_TIMED_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\0]*)")


@dataclass(frozen=True)
class EdfHeader:
    """The fields of a header that matter here. Labels, units and sizes have an entry for each channel."""

    labels: list[str]
    units: list[str]
    sizes: list[int]  # samples in a record
    record_seconds: float
    sample_bytes: int
    is_discontinuous: bool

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
        return cls(column(0, 16), column(96, 8), sizes, seconds, sample_bytes, fixed[193:197] == "DF+D")

    @property
    def eeg_size(self) -> int:
        """The samples in a record that most of the sites have, or failing those, most channels that could be EEG."""
        sites = without_common_reference(self.labels)
        signals = [index for index, label in enumerate(self.labels) if not _ANNOTATIONS.match(label)]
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


def timeline(path: Path, header: EdfHeader) -> tuple[list[Pause], list[RowMarker]]:
    """The pauses and the markers of a discontinuous file, in which each record says when it began."""
    starts: list[float] = []
    notes = []
    for lists in _annotation_lists(path, header):
        starts.append(lists[0][0] if lists else (starts[-1] + header.record_seconds if starts else 0.0))
        notes += [(onset, text) for onset, texts in lists for text in texts if text]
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


def _annotation_lists(path: Path, header: EdfHeader) -> list[list[tuple[float, list[str]]]]:
    """For each whole record, its onsets with their texts. The first onset is the record's own start."""
    offsets = np.cumsum([0, *header.sizes]) * header.sample_bytes
    channels = [index for index, label in enumerate(header.labels) if _ANNOTATIONS.match(label)]
    first = _FIXED_BYTES * (1 + len(header.labels))
    records = []
    with path.open("rb") as file:
        for start in range(first, path.stat().st_size - offsets[-1] + 1, offsets[-1]):
            data = b""
            for index in channels:
                file.seek(start + offsets[index])
                data += file.read(offsets[index + 1] - offsets[index]) + b"\0"
            found = _TIMED_LIST.findall(data)
            records.append([(float(onset), [_text(text) for text in texts.split(b"\x14")]) for onset, texts in found])
    return records


def _text(field: bytes) -> str:
    """Text that is not UTF-8 is against EDF+, and common."""
    try:
        return field.decode().strip("\0 ")
    except UnicodeDecodeError:
        return field.decode("latin1").strip("\0 ")
