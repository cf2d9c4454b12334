"""Telling the project's own files from others by their first bytes."""

from pathlib import Path
from typing import Literal

from core.errors import InputError

_SQLITE = b"SQLite format 3\0"


def kind_of(path: Path) -> Literal["session", "profile", "set of weights", "other"]:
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
    if start[8:9] == b"{" and b"eeg-emotion-monitor profile" in start:
        return "profile"
    return "set of weights" if start[8:9] == b"{" and b"eeg-emotion-monitor weights" in start else "other"
