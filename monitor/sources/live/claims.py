"""Knowing which amplifiers a copy of this program is recording, so that one is not taken for two people."""

import hashlib
from contextlib import suppress

from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_data_path

_N_LOCKS = 4096  # streams share so many files, so that those never pile up


def _lock_of(uid: str) -> BaseFileLock:
    number = int.from_bytes(hashlib.sha256(uid.encode()).digest()) % _N_LOCKS
    path = user_data_path("emotion-monitor", appauthor=False) / "in-use" / f"{number}.lock"
    return FileLock(path, timeout=0, thread_local=False)


def is_in_use(uid: str) -> bool:
    """Whether a session of this user, on this computer, is recording the LSL stream of this uid."""
    try:
        with _lock_of(uid):
            return False
    except Timeout:
        return True
    except OSError:
        return False


class Claim:
    """Marks the stream that a session follows as in use. The mark ends with the program, however that ends."""

    def __init__(self) -> None:
        self._uid = ""
        self._lock: BaseFileLock | None = None

    def keep(self, uid: str) -> bool:
        """Hold this stream in place of any other. False if another session has it; a later call tries again."""
        if uid != self._uid:
            self.release()
            self._uid = uid
            self._lock = _lock_of(uid)
        try:
            if self._lock and not self._lock.is_locked:
                self._lock.acquire()
        except Timeout:
            return False
        except OSError:  # monitoring must not depend on this
            self._lock = None
        return True

    def release(self) -> None:
        """Give the stream up."""
        with suppress(OSError):
            if self._lock:
                self._lock.release()
