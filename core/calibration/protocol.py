"""A guided calibration: what is shown, and the steps that it goes through."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Medium: TypeAlias = Literal["text", "image", "audio", "video", "elsewhere"]
Phase: TypeAlias = Literal["welcome", "rest", "fixation", "stimulus", "rating", "retry", "done"]


@dataclass(frozen=True)
class Stimulus:
    name: str
    medium: Medium
    content: str  # the words, or the path of the file
    seconds: float


@dataclass(frozen=True)
class Protocol:
    stimuli: tuple[Stimulus, ...]
    rest: float
    fixation: float
    shuffle: bool


@dataclass(frozen=True)
class Step:
    """Where a calibration stands. A `retry` without a stimulus is of the rest."""

    phase: Phase
    stimulus: Stimulus | None
    finished: int
    total: int
    remaining: float = 0  # seconds of this phase
    message: str = ""
    simulated: bool = False
    has_signal: bool = True
