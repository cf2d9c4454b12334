"""Keeping the computer and its screen awake while someone is watched."""

import threading
from collections.abc import Callable

_CANNOT = "This computer could not be kept awake. Switch off its sleep and its screen saver."


def keep_awake(warn: Callable[[str], None]) -> Callable[[], None]:
    """Ask the system not to sleep, until the returned function is called. If it refuses, `warn` is told.

    The request is made on a thread of its own: the system may be slow to answer, and ties it to the thread that asked.
    """
    released = threading.Event()

    def hold() -> None:
        from wakepy import keep

        with keep.presenting(on_fail="pass") as mode:
            if not mode.active and not released.is_set():
                warn(_CANNOT)
            released.wait()

    threading.Thread(target=hold, name="awake", daemon=True).start()
    return released.set
