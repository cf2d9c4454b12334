"""The data folder, where files go unless the user names another place, and the files elsewhere that it knows of."""

import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from platformdirs import user_config_path, user_data_path

from core.errors import InputError
from monitor.storage.files import replacing, unused

VARIABLE = "EMOTION_MONITOR_HOME"
_USUAL = Path("recordings")  # in the current folder
_ELSEWHERE = "recent.txt"  # in the data folder: the files that were opened from elsewhere, a path a line
# Among the user's settings: the folder that they chose in the window, and the one in which it last found people.
_CHOSEN = "chosen-folder.txt"
_LAST = "last-folder.txt"

_window_folder: Path | None = None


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
