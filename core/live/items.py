"""What a source yields, in order. A session file stores these, so replaying it does what the session did."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np

from core.arrays import Floats
from core.live.events import Jump, Marker

if TYPE_CHECKING:
    from core.calibration.profile import Profile
    from core.live.rules import Rule


@dataclass(frozen=True)
class Layout:
    """How the samples that follow are understood."""

    name: str
    rate: float
    labels: tuple[str, ...]  # of every column
    picks: tuple[int, ...]  # the EEG columns
    channels: tuple[str, ...]  # their names
    gains: tuple[float, ...]  # their factors to microvolts
    ignored: dict[str, str] = field(default_factory=dict)  # the other labels, with what each is
    warnings: tuple[str, ...] = ()
    simulated: bool = False

    def microvolts(self, values: Floats) -> Floats:
        """(n_channels, n_samples) from (n_samples, n_columns)."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(values.T[list(self.picks)] * np.array(self.gains)[:, None])


@dataclass(frozen=True)
class Samples:
    values: Floats  # (n_samples, n_columns), as received


@dataclass(frozen=True)
class Dropout:
    seconds: float
    cause: str


@dataclass(frozen=True)
class Trouble:
    """A technical alert begins, or with an empty message ends."""

    rule: str
    message: str = ""


@dataclass(frozen=True)
class TakeBaseline:
    seconds: float


@dataclass(frozen=True)
class Acknowledge:
    rule: str
    note: str = ""


@dataclass(frozen=True)
class Note:
    text: str


@dataclass(frozen=True)
class UseRules:
    rules: tuple[Rule, ...]


@dataclass(frozen=True)
class UseProfile:
    profile: Profile


Item: TypeAlias = (
    Layout | Samples | Dropout | Marker | Jump | Trouble | TakeBaseline | Acknowledge | Note | UseRules | UseProfile
)


class Source(Protocol):
    def items(self) -> Iterator[Item | None]:
        """A Layout comes before any Samples. A source that must wait yields None several times a second."""


class Position:
    """The signal's time after the items seen so far, counted as the pipeline counts it."""

    def __init__(self) -> None:
        self._start, self._count, self._rate = 0.0, 0, 1.0

    @property
    def time(self) -> float:
        return self._start + self._count / self._rate

    def advance(self, item: Item | None) -> None:
        if isinstance(item, Samples):
            self._count += len(item.values)
        elif isinstance(item, Dropout):
            self._start, self._count = self.time + item.seconds, 0
        elif isinstance(item, Jump):
            self._start, self._count = item.time, 0
        elif isinstance(item, Layout):
            self._start, self._count, self._rate = self.time, 0, item.rate

    def samples_until(self, time: float) -> int:
        return max(0, round((time - self._start) * self._rate) - self._count)
