"""A guided calibration: what is shown, and the steps that it goes through."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Medium: TypeAlias = Literal["text", "image", "audio", "video", "elsewhere"]
Phase: TypeAlias = Literal["welcome", "rest", "fixation", "stimulus", "rating", "retry", "done"]
SHORTEST_SECONDS = 4  # of a stimulus or of the rest


@dataclass(frozen=True)
class Stimulus:
    """What is presented to the person during one trial, and for how long."""

    name: str
    medium: Medium
    content: str  # the words, or the path of the file
    seconds: float  # 0 for a clip that is to play to its end, until its length is known
    aim: Mapping[str, str] = field(default_factory=dict)  # "low" or "high", by dimension: what it should bring about


@dataclass(frozen=True)
class CalibrationProtocol:
    """The plan of a guided calibration: a rest, and then a fixation and a rated stimulus for each trial."""

    stimuli: tuple[Stimulus, ...]
    rest: float  # seconds
    fixation: float  # seconds
    shuffle: bool  # whether the stimuli come in a random order
    spares: tuple[Stimulus, ...] = ()  # shown only if more trials are needed


@dataclass(frozen=True)
class Step:
    """Where a guided calibration stands, for a view to show. A `retry` without a stimulus repeats the rest."""

    phase: Phase
    stimulus: Stimulus | None
    finished: int  # trials
    total: int
    remaining: float = 0  # seconds of this phase
    message: str = ""
    simulated: bool = False
    has_signal: bool = True
