"""Reading a person's stored sessions without holding up the page that asks for them."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class BackgroundRead(Generic[Result]):
    """Calls `read` once, on a thread, when its result is first asked for."""

    def __init__(self, read: Callable[[], list[Result]]) -> None:
        self._read = read
        self._found: list[Result] = []
        self._thread: threading.Thread | None = None

    def result(self) -> list[Result] | None:
        """What was read, or None while that is under way."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="stored sessions", daemon=True)
            self._thread.start()
        return None if self._thread.is_alive() else self._found

    def _run(self) -> None:
        self._found = self._read()
