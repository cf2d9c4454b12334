"""A clock that never steps, and that goes on while the computer sleeps."""

import sys
import time


def now() -> float:
    """Seconds since some fixed moment. `time.monotonic` stands still during sleep, except on Windows."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    elif sys.platform == "darwin":  # noqa: RET505  (mypy follows the platform through elif alone)
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    else:
        return time.monotonic()


def slept() -> float:
    """A count of seconds that grows only while the computer sleeps, where the system tells."""
    return now() - time.monotonic()
