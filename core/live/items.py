"""What a source yields, in order. A session file stores these, so replaying it does what the session did.

Besides those below, some events are items too, and are passed on: Gap, Tick, Notice, Marker, Remark, Standby, TimeOfDay
and Jump.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np

from core.arrays import Floats
from core.live.events import Gap, Jump, Marker, Notice, Remark, Standby, Tick, TimeOfDay

if TYPE_CHECKING:
    from core.calibration.profile import Profile
    from core.live.rules import Rule


@dataclass(frozen=True)
class Layout:
    """How to read the samples that follow: their rate, which columns are EEG, and in what unit."""

    name: str
    rate: float  # Hz
    labels: tuple[str, ...]  # of every column
    picks: tuple[int, ...]  # the EEG columns
    channels: tuple[str, ...]  # their names
    gains: tuple[float, ...]  # their factors to microvolts
    ignored: dict[str, str] = field(default_factory=dict)  # the other labels, with what each is
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    heart: int | None = None  # the column of an ECG or pulse lead
    leads: tuple[str, ...] = field(default=(), compare=False)  # what --heart could name: channels, or other streams

    @property
    def has_heart(self) -> bool:
        """Whether there is a lead for the heart rate."""
        return self.heart is not None

    def lead(self, values: Floats) -> Floats | None:
        """Pick the heart's (n_samples,) lead from (n_samples, n_columns) values, if there is one."""
        return None if self.heart is None else values[:, self.heart]

    def microvolts(self, values: Floats) -> Floats:
        """Pick the EEG from (n_samples, n_columns) values as received, as (n_channels, n_samples) microvolts."""
        eeg = values.T[list(self.picks)]
        gains = np.array(self.gains)[:, None]
        with np.errstate(over="ignore", invalid="ignore"):  # broken numbers are dealt with in windowing
            return np.asarray(eeg * gains)


@dataclass(frozen=True)
class Samples:
    """A chunk of signal, to be read by the latest Layout."""

    values: Floats  # (n_samples, n_columns), as received


@dataclass(frozen=True)
class Fault:
    """What was noticed outside the pipeline, for the technical alert `rule`. With no message, all is well there."""

    rule: str
    message: str = ""


@dataclass(frozen=True)
class TakeBaseline:
    """A request to take the coming seconds as rest, and recentre the profile on them."""

    seconds: float


@dataclass(frozen=True)
class CancelBaseline:
    """A request to give up the baseline in progress, and go on as before it."""


@dataclass(frozen=True)
class KeepEarlierRest:
    """A request to drop the latest baseline, and go back to the rest that was the reference before it."""


@dataclass(frozen=True)
class FeltAtRest:
    """How the person felt during the latest baseline, which is to read so from now on. No ratings stand for calm."""

    ratings: dict[str, float] = field(default_factory=dict)  # by dimension


@dataclass(frozen=True)
class UsualRest:
    """What the person's earlier sessions measured at rest, for baselines to be compared with."""

    heart_rate: float


@dataclass(frozen=True)
class Acknowledge:
    """The user has seen the alert of this rule."""

    rule: str
    note: str = ""
    place: str = ""  # from where, if not at the bedside
    operator: str = ""
    has_ended: bool = False  # it is the rule's unseen alerts that are meant, even if it has been raised again


@dataclass(frozen=True)
class UseRules:
    """A request to replace all the rules in force."""

    rules: tuple[Rule, ...]


@dataclass(frozen=True)
class UseProfile:
    """A request to go on with this profile, which is the one in use with its trials changed."""

    profile: Profile


@dataclass(frozen=True)
class ProfileChecked:
    """A few rated trials have tested the profile. These dimensions failed, and are not validated from here on."""

    withdrawn: tuple[str, ...]


@dataclass(frozen=True)
class LaterVisit:
    """The cap has been put on anew since the profile was made, so the EEG is expected to differ."""


@dataclass(frozen=True)
class SamePerson:
    """The user has said that this is the profile's person, which the EEG could not tell."""


Item: TypeAlias = (
    Layout
    | Samples
    | Gap
    | Tick
    | TimeOfDay
    | Marker
    | Jump
    | Fault
    | TakeBaseline
    | CancelBaseline
    | KeepEarlierRest
    | FeltAtRest
    | UsualRest
    | Acknowledge
    | Remark
    | Standby
    | Notice
    | UseRules
    | UseProfile
    | ProfileChecked
    | LaterVisit
    | SamePerson
)


class Source(Protocol):
    """Anything that a session can monitor: a live stream, a recording or the simulator."""

    def items(self) -> Iterator[Item | None]:
        """Yield the signal, and whatever else happens, in order.

        A Layout comes before any Samples. A source that must wait yields None several times a second.
        """


class Position:
    """Keeps the signal's time as items go by, counted as the pipeline counts it."""

    def __init__(self) -> None:
        # Time is a start plus a count of samples, so that rounding does not add up from chunk to chunk.
        self._start = 0.0
        self._n_samples = 0
        self._rate = 1.0

    @property
    def time(self) -> float:
        """Seconds from the first sample to the end of the items seen so far, gaps included."""
        return self._start + self._n_samples / self._rate

    def advance(self, item: Item | None) -> None:
        """Move past an item."""
        if isinstance(item, Samples):
            self._n_samples += len(item.values)
        elif isinstance(item, Gap):
            self._count_from(self.time + item.seconds)
        elif isinstance(item, Jump):
            self._count_from(item.time)
        elif isinstance(item, Layout):
            self._count_from(self.time)
            self._rate = item.rate

    def samples_until(self, time: float) -> int:
        """How many more samples it takes to reach a time; 0 if it has passed."""
        return max(0, round((time - self._start) * self._rate) - self._n_samples)

    def _count_from(self, time: float) -> None:
        self._start = time
        self._n_samples = 0
