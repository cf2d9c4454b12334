"""The ward key's file, and which one this user has chosen."""

import re
import secrets
from pathlib import Path

from core.errors import InputError
from monitor.storage.files import replacing
from monitor.storage.home import home, setting
from monitor.storage.text import read_text

_KEY_BYTES = 32
_HEADING = "EEG Emotion Monitor ward key. Whoever has this file can read and forge the beds that use it."
_CHOICE = "chosen-ward-key.txt"  # among the user's settings: the path of the key that was chosen in the window
_NO_KEY = "none"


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
    """The key file that this user has chosen, if any. It may have gone since, which `load_key` will say.

    Raises InputError if the choice cannot be read, so that nothing is sent in the clear by mistake.
    """
    earlier = home() / _CHOICE  # where earlier versions kept it
    if not setting(_CHOICE).exists() and earlier.exists():
        _store_choice(read_text(earlier, "the choice of a ward key").strip())
    name = read_text(setting(_CHOICE), "the choice of a ward key").strip() if setting(_CHOICE).exists() else _NO_KEY
    return None if name == _NO_KEY else Path(name)


def chosen_key() -> bytes | None:
    """The chosen key, if there is one. Raises InputError if its file has gone, so that nothing is sent plain."""
    path = chosen_key_file()
    return load_key(path) if path else None


def key_to_use(given: Path | None, wants_none: bool) -> bytes | None:
    """Read --ward-key and --no-ward-key. Without either, it is the chosen key. Raises InputError."""
    if given and wants_none:
        raise InputError("--ward-key gives a key, and --no-ward-key says to use none. Leave one out.")
    if given or wants_none:
        return load_key(given) if given else None
    try:
        return chosen_key()
    except InputError as error:
        raise InputError(
            f"A ward key was chosen on this computer. {error} Or give --ward-key or --no-ward-key."
        ) from None


def choose_key_file(path: Path | None) -> None:
    """Remember which key to use, or to use none, whatever the data folder. Raises InputError if it is no key."""
    if path:
        load_key(path)
    _store_choice(str(path.absolute()) if path else "")


def _store_choice(name: str) -> None:
    with replacing(setting(_CHOICE)) as target:
        target.write_text(name or _NO_KEY, encoding="utf-8")
