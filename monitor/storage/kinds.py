"""Telling the project's own files from others by their first bytes."""

import re
from pathlib import Path

from core.errors import InputError

_SQLITE = b"SQLite format 3\0"


def kind_of(path: Path) -> str:
    """session, profile, weights, checkpoint or other."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, and a file is needed.")
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if not start:
        raise InputError(f"{path} is empty.")
    if start.startswith(_SQLITE):
        return "session"
    found = re.search(rb"eeg-emotion-monitor (profile|weights|checkpoint)", start) if start[8:9] == b"{" else None
    return found[1].decode() if found else "other"
