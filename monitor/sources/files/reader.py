"""What each file format must offer, and finding the file that opens a set of several."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from core.arrays import Floats
from monitor.sources.intake.header import Header

BLOCK_VALUES = 1_000_000  # numbers read at a time

# By the ending of a companion, those of the files that may open its set.
_OPENERS = {
    ".eeg": (".vhdr", ".ahdr"),  # BrainVision; without those, a Nihon Kohden file that opens itself
    ".seg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".dap", ".lay", ".set"),  # BrainVision, Curry 7, Persyst, EEGLAB; or else BCI2000 or DEAP
    ".fdt": (".set",),
    ".21e": (".eeg",),  # Nihon Kohden
    ".pnt": (".eeg",),
    ".log": (".eeg",),
    ".evt": (".cnt",),  # ANT
    ".dpa": ("",),  # Curry 8 adds these to the whole name, as in a.cdt.dpa
    ".dpo": ("",),
    ".cef": ("", ".dap"),
    ".ceo": ("", ".dap"),
    ".rs3": (".dap",),
    ".info": (".easy",),  # Neuroelectrics
    ".head": (".data",),  # Nicolet
}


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


def outside_warning(count: int, origin: str) -> str:
    """The warning for markers that cannot be placed."""
    markers = "1 marker" if count == 1 else f"{count} markers"
    return f"Left out, for lying outside the EEG's time: {markers} of {origin}."


def sibling(path: Path, *endings: str) -> Path | None:
    """The file beside `path` that has its stem and the first of these endings, in any letter case."""
    if not path.parent.is_dir():
        return None
    by_name = {other.name.lower(): other for other in path.parent.iterdir() if other.is_file()}
    return next((by_name[name] for ending in endings if (name := (path.stem + ending).lower()) in by_name), None)


def opener_of(path: Path) -> Path:
    """The file, or for EGI the folder, by which the set that holds `path` is opened. Otherwise `path` itself."""
    if path.parent.suffix.lower() == ".mff":
        return path.parent
    endings = _OPENERS.get(path.suffix.lower())
    return (endings and path.exists() and sibling(path, *endings)) or path


def missing_opener(path: Path) -> str:
    """For a companion without its set, the name of the file that should open it. Otherwise nothing."""
    endings = _OPENERS.get(path.suffix.lower())
    return path.stem + endings[0] if endings else ""
