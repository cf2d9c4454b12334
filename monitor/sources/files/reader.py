"""What each file format must offer."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Protocol

from core.arrays import Floats
from monitor.sources.intake.header import Header

BLOCK_VALUES = 500_000  # numbers read at a time


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples of a file, with any time stamps and markers that it has for them."""

    values: Floats  # (n_samples, n_columns)
    stamps: Floats | None = None  # seconds
    notes: tuple[tuple[int, str], ...] = ()  # markers, by their row in `values`


class Reader(Protocol):
    """An open signal file of one format: what it declares, and its values as they are stored."""

    header: Header
    n_samples: int | None  # if it is known without reading the file

    def chunks(self) -> Generator[Chunk, None, None]:
        """Read the file a block at a time. Each call starts again from the first sample."""
