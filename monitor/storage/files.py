"""Writing files without losing or exposing anything, and telling the project's own from others."""

import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from core.errors import InputError

OWNER_ONLY = 0o600  # the permissions of what is written, since it is personal health data

_SQLITE = b"SQLite format 3\0"
_START_BYTES = 4096  # enough to reach the format's name in a safetensors header
_POINTERS = b"/annex/objects/", b"version https://git-lfs"  # how git-annex and Git LFS begin a file that is elsewhere
_LARGEST_POINTER = 1024  # bytes
NOT_DOWNLOADED = "Fetch the content first, as with `datalad get` or `git lfs pull`."


# The sessions that this program is writing. Only SQLite may open one: on POSIX, closing any other handle of a file
# drops all of the program's locks on it.
being_written: set[Path] = set()


def is_being_written(path: Path) -> bool:
    """Whether this program is writing a session at `path`, by whatever name."""
    for own in list(being_written):
        with suppress(OSError):
            if own.samefile(path):
                return True
    return False


def is_taken(path: Path) -> bool:
    """Whether writing to `path` would destroy something. An empty file has nothing to lose."""
    return path.exists() and not (path.is_file() and path.stat().st_size == 0)


def check_target(path: Path, overwrite: bool) -> None:
    """Raise InputError unless a file may be written at `path`.

    Call it before long work, so that the work is not done in vain.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if is_taken(path) and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or add --overwrite.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written: {folder} is not a folder that you may write to.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write a file atomically: yields a temporary path, whose file becomes `path` once it is whole.

    The file is readable by its owner only. An OSError on the way is raised as an InputError.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Not by `mkdtemp`: on Windows that tries for ever where writing is denied, and its permissions would follow
        # the file, shutting out those who may read the folder that the user chose.
        folder = path.with_name(f".writing-{uuid.uuid4().hex}")
        folder.mkdir(0o777 if os.name == "nt" else 0o700)
        try:
            yield folder / path.name
            for written in sorted(folder.iterdir()):  # a large FIF file comes in parts
                written.chmod(OWNER_ONLY)
                with written.open("rb+") as file:
                    os.fsync(file.fileno())
                written.replace(path.parent / written.name)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def unused(path: Path) -> Path:
    """A name that no file has yet: `path` itself, or else the same with -2, -3, ... before its ending."""
    candidate = path
    number = 1
    while os.path.lexists(candidate):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def move_to_unused(draft: Path, path: Path) -> Path:
    """Give a finished file the name `path`, or if another file has taken that, the next unused one. Returns which.

    Two programs that ask for one name at the same moment get two.
    """
    target = path
    while True:
        try:
            _move_unless_taken(draft, target)
        except FileExistsError:
            target = unused(path)
        else:
            return target


def _move_unless_taken(draft: Path, path: Path) -> None:
    if path.exists() and not is_taken(path):
        draft.replace(path)
        return
    try:
        path.hardlink_to(draft)  # unlike a rename, this fails if the name is taken
    except FileExistsError:
        raise
    except OSError:  # a file system without links, such as a memory stick's
        with path.open("xb") as claim:
            claim.write(b" ")
        try:
            draft.replace(path)
        except OSError:
            path.unlink()
            raise
    else:
        with suppress(OSError):  # on Windows, a virus scanner may hold it; the file is whole under its name anyway
            draft.unlink()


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
    if is_being_written(path):
        return "session"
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


def checksum(path: Path) -> str | None:
    """The SHA-256 of a file. None for a folder, or for what names a part of a file."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
