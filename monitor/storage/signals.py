"""Signal that is on its way to a file, and is read a block at a time so that its length takes no memory."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Protocol

import numpy as np

from core.arrays import Floats
from core.errors import InputError

_HELD_AT_ONCE = 1 << 14  # samples


class Signal(Protocol):
    """Finite (n_channels, n_samples) microvolts, of which `signal[:, start:stop]` can be read. An array is one."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of channels and of samples."""

    def __getitem__(self, rows_and_columns: tuple[slice, slice], /) -> Floats:
        """All channels, between two samples."""


class Spool:
    """A Signal that is gathered in an open, empty file."""

    def __init__(self, file: IO[bytes], n_channels: int) -> None:
        self._file = file
        self.shape = n_channels, 0

    def append(self, block: Floats) -> None:
        """Add (n_channels, n_samples) at the end."""
        self._file.seek(0, 2)
        self._file.write(block.T.astype(np.float32).tobytes())
        self.shape = self.shape[0], self.shape[1] + block.shape[1]

    def hold(self, values: Floats, n_samples: int) -> None:
        """Add (n_channels,) values so many times."""
        for start in range(0, n_samples, _HELD_AT_ONCE):
            self.append(np.repeat(values[:, None], min(_HELD_AT_ONCE, n_samples - start), axis=1))

    def __getitem__(self, rows_and_columns: tuple[slice, slice]) -> Floats:
        n_channels, n_samples = self.shape
        start, stop, _ = rows_and_columns[1].indices(n_samples)
        block = np.empty((max(0, stop - start), n_channels), np.float32)
        self._file.seek(start * n_channels * block.itemsize)
        block.ravel()[:] = np.frombuffer(self._file.read(block.nbytes), np.float32)
        return block.T


@contextmanager
def spooling(near: Path, n_channels: int) -> Iterator[Spool]:
    """A Spool on the disk of the file that it is for. An OSError meanwhile is raised as an InputError."""
    folder = next(parent for parent in near.absolute().parents if parent.exists())
    try:
        with TemporaryFile(dir=folder) as file:
            yield Spool(file, n_channels)
    except OSError as error:
        raise InputError(f"{near} cannot be written: {error.strerror or error}.") from None


@dataclass(frozen=True)
class Annotation:
    """A text about a stretch of signal, which begins `time` seconds after the first sample."""

    time: float
    seconds: float
    text: str
    ratings: Mapping[str, float] = field(default_factory=dict)  # of a trial, by dimension

    @property
    def end(self) -> float:
        """The time at which the stretch ends, in seconds."""
        return self.time + self.seconds


def blocks_of(signal: Signal, size: int) -> Iterator[Floats]:
    """The signal in pieces of so many samples."""
    return (signal[:, start : start + size] for start in range(0, signal.shape[1], size))
