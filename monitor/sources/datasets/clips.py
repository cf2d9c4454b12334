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
from core.live.events import Marker
from core.live.items import Dropout, Item, Position
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import understand
from monitor.sources.intake.samples import Intake
from monitor.storage.kinds import kind_of
from monitor.storage.trials_table import Row


@dataclass(frozen=True)
class Clip:
    samples: Floats  # (n_samples, n_channels)
    rest: float  # seconds of it before the stimulus
    ratings: dict[str, float]


@dataclass(frozen=True)
class Clips:
    path: Path
    subject: str
    channels: Sequence[str]
    rate: float
    clips: Sequence[Clip]

    def starts(self) -> list[float]:
        """Each clip begins on a whole second."""
        return [0.0, *np.cumsum([np.ceil(len(clip.samples) / self.rate) for clip in self.clips]).tolist()]

    def rows(self) -> list[Row]:
        spans = [
            (start, clip.rest, len(clip.samples) / self.rate - clip.rest)
            for start, clip in zip(self.starts(), self.clips, strict=False)
        ]
        return trial_rows(self.path, self.subject, spans, [clip.ratings for clip in self.clips])


def trial_rows(
    path: Path, subject: str, spans: Sequence[tuple[float, float, float]], ratings: Sequence[dict[str, float]]
) -> list[Row]:
    """From each trial's start, seconds of rest, and seconds of stimulus."""
    rows = []
    for number, ((start, rest, seconds), rated) in enumerate(zip(spans, ratings, strict=True), 1):
        place = f"{path}, trial {number}"
        if wrong := [name for name, value in rated.items() if not LOWEST <= value <= HIGHEST]:
            raise InputError(
                f"{place}: {wrong[0]} is {rated[wrong[0]]:g}, outside its scale. Such copies circulate; "
                "get the data set from its authors."
            )
        rows += [Row(Trial(f"rest {number}", {}, subject, is_baseline=True), path, start, rest, place)] * bool(rest)
        rows.append(Row(Trial(f"trial {number}", rated, subject), path, start + rest, seconds, place))
    return rows


class ClipRecording:
    def __init__(self, clips: Clips, overrides: Overrides) -> None:
        self._clips, blank = clips, ("",) * len(clips.channels)
        self.layout = understand(
            Header(clips.path.name, tuple(clips.channels), blank, blank, clips.rate), clips.clips[0].samples, overrides
        )
        self.seconds: float | None = clips.starts()[-1]

    def items(self) -> Iterator[Item]:
        position = Position()
        position.advance(self.layout)
        yield self.layout
        for number, (start, clip) in enumerate(zip(self._clips.starts(), self._clips.clips, strict=False), 1):
            if number > 1:
                position.advance(gap := Dropout(max(0, start - position.time), "the next trial"))
                yield gap
            yield Marker(start + clip.rest, f"trial {number}")
            intake = Intake(self.layout, position)
            yield from intake.push(clip.samples, None)
            yield from intake.flush()


def read_mat(path: Path, **options: object) -> dict[str, Any]:
    from scipy.io import loadmat

    kind_of(path)
    try:
        return {
            name: value
            for name, value in loadmat(path, simplify_cells=True, **options).items()
            if not name.startswith("__")
        }
    except Exception as error:  # noqa: BLE001  (SciPy raises many kinds on a damaged file)
        raise InputError(f"{path} cannot be read as a MATLAB file of version 7 or earlier: {error}") from None


def version(path: Path) -> tuple[int, int]:
    """Changes when the file does, for keeping the last one read."""
    kind_of(path)
    return path.stat().st_size, path.stat().st_mtime_ns
