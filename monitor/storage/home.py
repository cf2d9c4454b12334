"""Where files go unless the user names another place: the data folder's layout, people's records, and the ward key."""

import json
import os
import re
import secrets
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from pathlib import Path

from platformdirs import user_config_path, user_data_path

from core.errors import InputError
from monitor.storage.files import replacing, unused
from monitor.storage.text import read_text

VARIABLE = "EMOTION_MONITOR_HOME"
_USUAL = Path("recordings")  # in the current folder
_ELSEWHERE = "recent.txt"  # in the data folder: the files that were opened from elsewhere, a path a line
# Among the user's settings: the folder that they chose in the window, and the one in which it last found people.
_CHOSEN = "chosen-folder.txt"
_LAST = "last-folder.txt"

_window_folder: Path | None = None

_KEY_BYTES = 32
_HEADING = "EEG Emotion Monitor ward key. Whoever has this file can read and forge the beds that use it."
_CHOICE = "chosen-ward-key.txt"  # among the user's settings: the path of the key that was chosen in the window
_NO_KEY = "none"


def home() -> Path:
    """The data folder: the start window's, or the one that the variable names, or `recordings`."""
    return _window_folder or Path(os.environ.get(VARIABLE) or _USUAL).expanduser()


def rescue_folder() -> Path:
    """Where a session goes that could not be written in its place."""
    return user_data_path("emotion-monitor", appauthor=False) / "rescued"


def new_session(person: str) -> Path:
    """Where to store a session that starts now, named by the date, the time and the person, if there is one."""
    name = f"{datetime.now():%Y-%m-%d-%H%M%S}"
    if person:
        name += f"-{person}"
    return unused(home() / f"{name}.session")


def minute_now() -> str:
    """The date and time as a profile keeps them, as in `2026-05-01 14:30`."""
    return f"{datetime.now():%Y-%m-%d %H:%M}"


def recall_window_folder() -> str:
    """Settle the start window's data folder. Returns what the user should be told of it, or nothing.

    The variable comes first, then the user's choice, then `recordings` if it is in use, then the last that was.
    """
    global _window_folder
    _window_folder = None
    if os.environ.get(VARIABLE):
        return ""
    chosen = _read_setting(_CHOSEN)
    is_usual_in_use = any(_USUAL.glob("*.profile")) or any(_USUAL.glob("*.session"))
    _window_folder = chosen or (None if is_usual_in_use else _read_setting(_LAST))
    if _window_folder and not _window_folder.is_dir():
        return f"The data folder {_window_folder} is not there. Plug its drive in, or choose another."
    if chosen and is_usual_in_use and not chosen.samefile(_USUAL):
        return f"There are also recordings in {_USUAL.absolute()}. Choose that as the data folder to see them."
    return ""


def choose_window_folder(folder: Path) -> None:
    """Make a folder the start window's, now and from now on. Raises InputError if that cannot be remembered."""
    global _window_folder
    _write_lines(setting(_CHOSEN), [folder])
    _window_folder = folder.absolute()


def note_folder_in_use() -> None:
    """Remember that the data folder has people, so that a window started elsewhere finds them."""
    if not os.environ.get(VARIABLE) and _read_setting(_LAST) != home().absolute():
        with suppress(InputError):  # a convenience must not stand in the way
            _write_lines(setting(_LAST), [home()])


def files_elsewhere() -> list[Path]:
    """The profiles and sessions outside the data folder that were opened in the window. Some may have gone."""
    return [path for path in _read_lines(home() / _ELSEWHERE) if path.parent != home().absolute()]


def remember(path: Path) -> None:
    """Note that a file was opened, so that it is listed with its person wherever it lies."""
    if path.absolute().parent != home().absolute():
        with suppress(InputError):
            _write_lines(home() / _ELSEWHERE, [path, *files_elsewhere()])


def forget_missing() -> None:
    """Drop the remembered files that were deleted or renamed. Those on a drive that is away are kept."""
    if (home() / _ELSEWHERE).exists():
        _write_lines(home() / _ELSEWHERE, [path for path in files_elsewhere() if _may_exist(path)])


def _may_exist(path: Path) -> bool:
    return path.exists() or not path.parent.exists()


def setting(name: str) -> Path:
    """A file among the user's settings, which stay whatever the data folder."""
    return user_config_path("emotion-monitor", appauthor=False) / name


def _read_setting(name: str) -> Path | None:
    return next(iter(_read_lines(setting(name))), None)


def _read_lines(file: Path) -> list[Path]:
    try:
        return [Path(line) for line in file.read_text("utf-8", "surrogateescape").splitlines() if line]
    except OSError:
        return []


def _write_lines(file: Path, paths: Iterable[Path]) -> None:
    lines = dict.fromkeys(str(path.absolute()) for path in paths)
    with replacing(file) as target:
        target.write_text("\n".join(lines), "utf-8", "surrogateescape")


@dataclass(frozen=True)
class Details:
    """What is known of a person besides their name, which is that of the file."""

    identifier: str = ""  # such as a hospital's or a study's number
    notes: str = ""
    bed: str = ""  # the label under which they were last published
    amplifier: str = ""  # the name and source id of the stream from which they were last monitored


def details_path(person: str) -> Path:
    """Where a person's record is kept."""
    return home() / f"{person}.person.json"


def load_details(person: str) -> Details:
    """A person's record, which is blank if they have none. Raises InputError if it is damaged."""
    path = details_path(person)
    if not (person and path.exists()):
        return Details()
    text = read_text(path, "a person's record")
    try:
        stored = json.loads(text)
        return Details(**{field.name: str(stored.get(field.name) or "") for field in fields(Details)})
    except (ValueError, AttributeError):
        raise InputError(f"{path} is damaged. Delete it, and enter the person's details again.") from None


def identifier_of(person: str) -> str:
    """A person's identifier, or nothing if they have none or their record is damaged."""
    with suppress(InputError):
        return load_details(person).identifier
    return ""


def save_details(person: str, details: Details) -> None:
    """Store a person's record. Raises InputError if it cannot be written."""
    with replacing(details_path(person)) as target:
        target.write_text(json.dumps(asdict(details), ensure_ascii=False, indent=2), encoding="utf-8")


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
