"""What each file format must offer."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from core.arrays import Floats
from monitor.sources.intake.header import Header

BLOCK_VALUES = 500_000  # numbers read at a time


class RowMarker(NamedTuple):
    """A marker, placed by the sample that it goes with."""

    row: int
    text: str
    early: float = 0  # seconds before that sample, for one that lies in a gap


class Pause(NamedTuple):
    """A break in the recording, just before a sample."""

    row: int
    seconds: float  # 0 if the file does not tell
    cause: str


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples of a file, with any time stamps and markers that it has for them."""

    values: Floats  # (n_samples, n_columns)
    stamps: Floats | None = None  # seconds
    markers: Sequence[RowMarker] = ()  # by their row in `values`


class Reader(Protocol):
    """An open signal file of one format: what it declares, and its values as they are stored."""

    header: Header
    n_samples: int | None  # if it is known without reading the file
    pauses: Sequence[Pause]  # by their row in the file, in order

    def chunks(self) -> Generator[Chunk, None, None]:
        """Read the file a block at a time. Each call starts again from the first sample."""


def markers_between(markers: Sequence[RowMarker], start: int, stop: int) -> list[RowMarker]:
    """The markers of a block of a file, with their rows counted from its start."""
    return [marker._replace(row=marker.row - start) for marker in markers if start <= marker.row < stop]


def lead_at(times: Floats, own_times: Floats, values: Floats, n_averaged: float) -> Floats:
    """Bring a heart lead of another rate to the EEG's times. It is NaN beyond its own.

    A faster lead is first averaged over as many of its samples as fall between two of the EEG's.
    """
    size = 2 * int(n_averaged / 2) + 1
    smooth = np.convolve(np.pad(values, size // 2, "edge"), np.ones(size) / size, "valid")
    return np.asarray(np.interp(times, own_times, smooth, left=np.nan, right=np.nan))


def outside_warning(count: int, origin: str) -> str:
    """The warning for markers that cannot be placed."""
    markers = "1 marker" if count == 1 else f"{count} markers"
    return f"Left out, for lying outside the EEG's time: {markers} of {origin}."
