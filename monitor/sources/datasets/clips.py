"""Signal that a data set stores trial by trial, as one recording with a break and a marker before each trial."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Trial
from core.dimensions import HIGHEST, LOWEST
from core.errors import InputError
from core.live.events import NOW, Gap, Marker
from core.live.items import Item, Position
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import understand
from monitor.sources.intake.samples import Intake
from monitor.storage.files import kind_of
from monitor.storage.trials_table import Row


@dataclass(frozen=True)
class Clip:
    """One trial's EEG, with any rest before its stimulus, and its ratings."""

    samples: Floats  # (n_samples, n_channels)
    rest: float  # seconds of it before the stimulus
    ratings: dict[str, float]


@dataclass(frozen=True)
class Clips:
    """The trials of one sitting, laid end to end on one time line."""

    path: Path
    subject: str
    channels: Sequence[str]
    rate: float
    clips: Sequence[Clip]

    def starts(self) -> list[float]:
        """The time at which each clip begins, always a whole second, and lastly the time at which all have ended."""
        whole_seconds = [np.ceil(len(clip.samples) / self.rate) for clip in self.clips]
        return [0.0, *np.cumsum(whole_seconds).tolist()]

    def rows(self) -> list[Row]:
        """The sitting as rows of a trials table."""
        spans = [
            (start, clip.rest, len(clip.samples) / self.rate - clip.rest)
            for start, clip in zip(self.starts(), self.clips, strict=False)
        ]
        return trial_rows(self.path, self.subject, spans, [clip.ratings for clip in self.clips])


def trial_rows(
    path: Path, subject: str, spans: Sequence[tuple[float, float, float]], ratings: Sequence[dict[str, float]]
) -> list[Row]:
    """Make the rows of a trials table: for each trial a baseline, if it has a rest, and a rated row.

    A span is a trial's start, seconds of rest, and seconds of stimulus. Raises InputError for a rating off its scale.
    """
    rows = []
    for number, (span, rated) in enumerate(zip(spans, ratings, strict=True), 1):
        start, rest, seconds = span
        place = f"{path}, trial {number}"
        for name, value in rated.items():
            if not LOWEST <= value <= HIGHEST:
                raise InputError(
                    f"{place}: {name} is {value:g}, outside its scale. Such copies circulate; "
                    "get the data set from its authors."
                )
        if rest:
            rows.append(Row(Trial(f"rest {number}", {}, subject, is_baseline=True), path, start, rest, place))
        rows.append(Row(Trial(f"trial {number}", rated, subject), path, start + rest, seconds, place))
    return rows


class ClipRecording:
    """A sitting's clips as one recording, timed as its rows are."""

    def __init__(self, clips: Clips, overrides: Overrides) -> None:
        self._sitting = clips
        not_said = ("",) * len(clips.channels)
        header = Header(clips.path.name, tuple(clips.channels), types=not_said, units=not_said, rate=clips.rate)
        self.layout = understand(header, clips.clips[0].samples, overrides)
        self.seconds: float | None = clips.starts()[-1]

    def items(self) -> Iterator[Item]:
        """Yield the layout and then each clip, with a dropout between clips and a marker where each stimulus begins."""
        position = Position()
        position.advance(self.layout)
        yield self.layout
        for number, (start, clip) in enumerate(zip(self._sitting.starts(), self._sitting.clips, strict=False), 1):
            if number > 1:
                gap = Gap(NOW, max(0, start - position.time), "the next trial")
                position.advance(gap)
                yield gap
            yield Marker(start + clip.rest, f"trial {number}")
            intake = Intake(self.layout, position)
            yield from intake.push(clip.samples, None)
            yield from intake.flush()


def read_mat(path: Path, **options: object) -> dict[str, Any]:
    """Read the variables of a MATLAB file, with structs as dictionaries. Raises InputError if it cannot be read."""
    from scipy.io import loadmat

    kind_of(path)  # refuses a file that is missing, empty or unreadable
    try:
        variables = loadmat(path, simplify_cells=True, **options)
    except Exception as error:  # noqa: BLE001  (SciPy raises many kinds on a damaged file)
        raise InputError(f"{path} cannot be read as a MATLAB file of version 7 or earlier: {error}") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def version(path: Path) -> tuple[int, int]:
    """A key that changes when a file does, for caching the last one read. Raises InputError if it cannot be read."""
    kind_of(path)
    status = path.stat()
    return status.st_size, status.st_mtime_ns
