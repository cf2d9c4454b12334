"""Telling the project's own files from others by their first bytes."""

import re
from pathlib import Path

from core.errors import InputError

_SQLITE = b"SQLite format 3\0"
_START_BYTES = 4096  # enough to reach the format's name in a safetensors header


def kind_of(path: Path) -> str:
    """Say what a file is, whatever its name: "session", "profile", "weights", "checkpoint" or "other".

    Raises InputError if it is a folder, or is missing, unreadable or empty.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder, and a file is needed.")
    try:
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if not start:
        raise InputError(f"{path} is empty.")
    if start.startswith(_SQLITE):
        return "session"
    is_safetensors = start[8:9] == b"{"  # its JSON header follows eight bytes of length
    if is_safetensors and (found := re.search(rb"eeg-emotion-monitor (profile|weights|checkpoint)", start)):
        return found[1].decode()
    return "other"
