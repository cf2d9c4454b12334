"""What the pipeline reports. `time` is seconds since the first sample, gaps included."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from core.arrays import Floats, Ints
from core.calibration.validation import Verdict
from core.live.rules import Priority, Rule
from core.signal.quality import Grade

AlertKind: TypeAlias = Literal["emotional", "technical"]
AlertState: TypeAlias = Literal["raised", "acknowledged", "cleared"]


@dataclass(frozen=True)
class Reading:
    """One dimension. `value` (1 to 9), its band from `lower` to `upper`, and `p_high` are smoothed."""

    value: float
    p_high: float
    p_window: float
    validated: bool
    lower: float
    upper: float


@dataclass(frozen=True)
class Placement:
    """A window on the map of one dimension, and the calibration windows in its hyperedges."""

    point: Floats
    neighbours: Ints


@dataclass(frozen=True)
class Estimate:
    """A dimension is absent from `readings` when it was not rated or `quality` is poor."""

    time: float
    quality: Grade
    readings: Mapping[str, Reading]
    faults: Mapping[str, str] = field(default_factory=dict)  # by channel: flat, railed, noisy, muscle, mains, missing
    outside: bool = False  # unlike anything in calibration
    placements: Mapping[str, Placement] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Alert:
    time: float
    rule: str
    kind: AlertKind
    priority: Priority
    state: AlertState
    message: str = ""
    note: str = ""
    reminder: bool = False  # raised again because it has outlasted its acknowledgement


@dataclass(frozen=True)
class Resting:
    """Stands in for an estimate while a baseline is being taken."""

    time: float
    remaining: float
    quality: Grade
    faults: Mapping[str, str]


@dataclass(frozen=True)
class Gap:
    time: float  # its start
    seconds: float
    cause: str


@dataclass(frozen=True)
class Marker:
    time: float
    text: str


@dataclass(frozen=True)
class Notice:
    """Something that happened or was done, for the log."""

    time: float
    text: str


@dataclass(frozen=True)
class Trace:
    """Cleaned (n_channels, n_samples) signal at 128 Hz."""

    time: float  # of the first sample
    samples: Floats


@dataclass(frozen=True)
class Chart:
    """The calibration windows of one dimension, on its decoder's map."""

    points: Floats  # (n_windows, 2)
    ratings: Floats  # (n_windows,)


@dataclass(frozen=True)
class Setup:
    """What is being monitored. Sent at the start, and whenever the channels, the profile or the rules change."""

    time: float
    channels: tuple[str, ...]
    verdicts: Mapping[str, Verdict]
    rules: tuple[Rule, ...]
    charts: Mapping[str, Chart] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Connected:
    """Signal begins to come, or comes again in another form."""

    time: float
    name: str
    rate: float
    simulated: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Jump:
    """A replay goes on from another time. What was reported before no longer leads up to now."""

    time: float


Event: TypeAlias = Estimate | Alert | Resting | Gap | Marker | Notice | Trace | Setup | Connected | Jump
