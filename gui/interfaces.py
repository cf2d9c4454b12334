"""What the windows need from the application."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from core.arrays import Floats
from core.calibration.protocol import Step
from core.calibration.validation import Verdict
from core.live.events import Event, Notice
from core.live.rules import Rule
from core.status.history import History


class Feed(Protocol):
    """A running session. Nothing here waits."""

    @property
    def person(self) -> str: ...

    @property
    def state(self) -> str:
        """Such as "Live", "Paused" or "Ended"."""

    def drain(self) -> list[Event]:
        """The events since the last call."""


class Transport(Protocol):
    """The controls of a replay."""

    speed: float
    paused: bool
    seconds: float | None

    def seek(self, time: float) -> None: ...


class Controls(Protocol):
    """What a clinician can do during a session. Each is logged with its time."""

    def acknowledge(self, rule: str, note: str) -> None: ...

    def note(self, text: str) -> None: ...

    def mark(self, time: float, text: str) -> None: ...

    def take_baseline(self) -> None: ...

    def hold_stretch(self) -> None:
        """Set the last stretch aside, for `rate` to use however long the rating takes."""

    def rate(self, ratings: Mapping[str, float], save: bool) -> None: ...

    def set_rules(self, rules: Sequence[Rule]) -> str:
        """What is wrong with them, or nothing."""


class Guide(Protocol):
    """A guided calibration."""

    def step(self) -> Step:
        """Called many times a second; moves on when a phase's time is up."""

    def proceed(self) -> None: ...

    def skip(self) -> None: ...

    def interrupt(self) -> None:
        """End what is being shown, and offer it again."""

    def rate(self, ratings: Mapping[str, float]) -> None: ...


class ReviewedSession(Protocol):
    """A stored session."""

    person: str
    started: str
    seconds: float
    simulated: bool
    history: History
    verdicts: Mapping[str, Verdict]
    log: Sequence[Notice]

    def eeg(self, start: float, stop: float) -> tuple[Sequence[str], Floats]:
        """Channels and their cleaned signal at 128 Hz, with NaN where there is none."""
