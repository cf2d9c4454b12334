"""The ward key's file, and which one the window uses."""

import re
import secrets
from pathlib import Path

from core.errors import InputError
from monitor.storage.files import replacing
from monitor.storage.home import home
from monitor.storage.text import read_text

_KEY_BYTES = 32
_HEADING = "EEG Emotion Monitor ward key. Whoever has this file can read and forge the beds that use it."
_CHOICE = "chosen-ward-key.txt"  # in the data folder: the path of the key that was chosen in the window


def write_new_key(path: Path) -> None:
    """Write a new random key, replacing any file at `path`."""
    with replacing(path) as target:
        target.write_text(f"{_HEADING}\n{secrets.token_hex(_KEY_BYTES)}\n", encoding="utf-8")


def load_key(path: Path) -> bytes:
    """Read a key. Raises InputError if the file holds none."""
    text = read_text(path, "a ward key")
    keys = re.findall(rf"\b[0-9a-fA-F]{{{2 * _KEY_BYTES}}}\b", text)
    if len(keys) != 1:
        raise InputError(f"{path} is not a ward key, or is damaged. Copy it again, or make one with `ward --new-key`.")
    return bytes.fromhex(keys[0])


def chosen_key_file() -> Path | None:
    """The key file that was chosen in the window, if one was. It may have gone since, which `load_key` will say."""
    choice = home() / _CHOICE
    name = read_text(choice, "the choice of a ward key").strip() if choice.exists() else ""
    return Path(name) if name else None


def choose_key_file(path: Path | None) -> None:
    """Remember which key the window is to use, or that it is to use none. Raises InputError if it is no key."""
    if path is None:
        (home() / _CHOICE).unlink(missing_ok=True)
        return
    load_key(path)
    with replacing(home() / _CHOICE) as target:
        target.write_text(str(path.absolute()), encoding="utf-8")
