"""What the windows need from the application."""

from typing import Protocol

from core.events import Event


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
