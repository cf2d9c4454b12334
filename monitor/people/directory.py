"""Finding who is in the data folder. There is no index to go stale: people are read from the files' names."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from core.errors import InputError, listed
from core.status.person import folded
from monitor.storage.files import kind_of
from monitor.storage.home import files_elsewhere, home, rescue_folder
from monitor.storage.session_writer import person_of

DATED = r"\d{4}-\d\d-\d\d-\d{6}"  # how the name of a session that we named begins
# What follows a person's name in the names of their other files and folders.
OWN_ENDINGS = r"\.profile|\.rules\.toml|\.person\.json|-calibration(?:-earlier(?:-\d+)?)?"
_DATED_SESSION = re.compile(rf"{DATED}(?:-(.+))?\.session")
_OWN_FILE = re.compile(rf"(.+?)({OWN_ENDINGS})")
_NEW_NAME = re.compile(r'\w[^<>:"/\\|?*\x00-\x1f]{0,59}(?<![. ])')  # it becomes that of a file, on any system
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Person:
    """Someone's name, with their profile and sessions. The name "" has the sessions that were stored without one."""

    name: str
    profile: Path | None = None
    session_files: tuple[str, ...] = ()  # text, since thousands of Paths are slow to make

    @property
    def sessions(self) -> list[Path]:
        """The sessions, in no order."""
        return [Path(file) for file in self.session_files]

    @property
    def profile_path(self) -> Path:
        """Where their profile is, or will be once they are calibrated."""
        return self.profile or home() / f"{self.name}.profile"


def everyone(opens_all: bool = False) -> dict[str, Person]:
    """All the people, by name and in its order. Raises InputError if the data folder cannot be read.

    A session is opened only if its name does not tell whose it is, or with `opens_all`, which is slow but sure.
    """
    folder = str(home())
    entries = _entries(home())
    own_files = [match for entry in entries if not entry.endswith(".session") and (match := _OWN_FILE.fullmatch(entry))]
    profiles = {match[1]: home() / match[0] for match in own_files if match[2] == ".profile"}
    sessions: defaultdict[str, list[str]] = defaultdict(list)
    person_by_ending = {name: name for name in profiles}
    for entry in entries:
        if not entry.endswith(".session"):
            continue
        file = f"{folder}{os.sep}{entry}"
        dated = None if opens_all else _DATED_SESSION.fullmatch(entry)
        if dated and dated[1] not in person_by_ending:
            person_by_ending[dated[1]] = _owner(Path(file))
        sessions[person_by_ending[dated[1]] if dated else _owner(Path(file))].append(file)

    rescued = [rescue_folder() / entry for entry in _entries(rescue_folder()) if entry.endswith(".session")]
    for path in dict.fromkeys([*reversed(files_elsewhere()), *rescued]):
        kind = _kind(path)
        if kind == "session":
            sessions[_owner(path)].append(str(path))
        elif kind == "profile":  # one of the same name may be another person's
            profiles.setdefault(f"{path.stem} ({path.parent.name})" if path.stem in profiles else path.stem, path)

    names = {*profiles, *sessions, *(match[1] for match in own_files)}
    return {name: Person(name, profiles.get(name), tuple(sessions.get(name, ()))) for name in sorted(names, key=folded)}


def find(name: str, opens_all: bool = False) -> Person:
    """The person of this name, in whatever letter case if only one fits. Raises InputError if there is none."""
    people = everyone(opens_all)
    alike = [person for person in people.values() if person.name.casefold() == name.casefold()]
    if name in people or len(alike) == 1:
        return people.get(name) or alike[0]
    near = [each for each in people if each and folded(name) in folded(each)] or [each for each in people if each]
    known = f"There is {listed(near)}." if near else "Nobody is."
    raise InputError(f'"{name}" is not in {home()}. {known}')


def check_name(name: str) -> None:
    """Raise InputError unless a new person may be called so."""
    if not _NEW_NAME.fullmatch(name) or _WINDOWS_DEVICES.fullmatch(name) or _OWN_FILE.fullmatch(name):
        raise InputError(
            f'"{name}" cannot name a file. Give up to 60 letters, digits and marks, but none of / \\ : * ? " < > |.'
        )


def _entries(folder: Path) -> list[str]:
    try:
        entries = os.listdir(folder)  # noqa: PTH208  (see `Person.session_files`)
        return [entry for entry in entries if not entry.startswith("._")]  # macOS adds those on other systems' disks
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be read: {error.strerror}.") from None


def _kind(path: Path) -> str:
    try:
        return kind_of(path)
    except InputError:  # it has gone
        return "other"


def _owner(session: Path) -> str:
    """Whose a session is: by its content, or if that is damaged, by its name. The result can name a file."""
    name = person_of(session)
    if name is None:
        dated = _DATED_SESSION.fullmatch(session.name)
        name = (dated and dated[1]) or ""
    return re.sub(r"[/\\\0]", "_", name)


def sessions_of(name: str) -> list[Path]:
    """The session files of a named person. There are none for no name, since such sessions may be anyone's."""
    person = everyone().get(name) if name else None
    return list(person.sessions) if person else []
