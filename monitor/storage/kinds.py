"""Telling the project's own files from others by their first bytes."""

import re
from pathlib import Path

from core.errors import InputError

_SQLITE = b"SQLite format 3\0"
_START_BYTES = 4096  # enough to reach the format's name in a safetensors header
_POINTERS = b"/annex/objects/", b"version https://git-lfs"  # how git-annex and Git LFS begin a file that is elsewhere
_LARGEST_POINTER = 1024  # bytes
NOT_DOWNLOADED = "Fetch the content first, as with `datalad get` or `git lfs pull`."


def is_placeholder(path: Path) -> bool:
    """Whether a file only stands for content that has not been downloaded: a link to nothing, or a pointer."""
    try:
        if not path.is_file():
            return path.is_symlink() and not path.exists()
        return path.stat().st_size < _LARGEST_POINTER and path.read_bytes().startswith(_POINTERS)
    except OSError:
        return False


def kind_of(path: Path) -> str:
    """Say what a file is, whatever its name: "session", "profile", "weights", "checkpoint" or "other".

    Raises InputError if it is a folder, or is missing, unreadable or empty.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder, and a file is needed.")
    if is_placeholder(path):
        raise InputError(f"{path} is only a link to content that is not here. {NOT_DOWNLOADED}")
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
