"""Everything that is stored of one person: finding it, and renaming, exporting or erasing it all."""

import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from core.errors import InputError
from core.progress import Progress
from core.status.clocks import clock
from core.status.person import ENDING_WORDS, SessionSummary
from monitor.export import export, export_together
from monitor.people.directory import DATED, OWN_ENDINGS, Person, check_name, everyone
from monitor.people.history import record_of
from monitor.storage.files import replacing, unused
from monitor.storage.home import forget_missing, home, remember
from monitor.storage.profile_file import renamed
from monitor.storage.session_writer import COMMIT_SECONDS, person_of, set_person
from monitor.storage.text import write_csv

NOT_OURS = "Copies and exports that were saved elsewhere, and backups, are not touched."
# Of sessions.csv. New columns go last, so that released ones keep their places.
_SESSION_COLUMNS = "File", "Began", "Length", "Good or fair signal", "Alerts", "Watched", "Seconds watched", "Verdicts"
_QUIET_SECONDS = 3 * COMMIT_SECONDS  # a session that is being recorded changes within this time
_BY_NAME = rf"{OWN_ENDINGS}|-map(?:-\d+)?\.png|-sessions\.csv|-(?:stay|handover)\.(?:pdf|html)"
# What follows a session's stem in the files that are made from it. Signal and tables count only if we named the
# session: otherwise a file of that stem may be the user's own recording.
_OF_ANY_SESSION = r"\.session-journal|\.html|\.pdf|-marks(?:-\d+)?\.csv"
_OF_DATED_SESSION = rf"{_OF_ANY_SESSION}|\.csv|\.bdf|\.edf|\.fif"


def belongings(person: Person) -> list[Path]:
    """A person's files and folders: profile, rules, calibrations, sessions, and the exports beside those."""
    found = list(person.sessions)
    if person.name:
        found += _matching(home(), [re.escape(person.name) + f"(?:{_BY_NAME})"])
    if person.profile:
        found += [
            person.profile,
            *_matching(person.profile.parent, [re.escape(person.profile.stem) + f"(?:{_BY_NAME})"]),
        ]
    for folder in {home(), *(session.parent for session in person.sessions)}:
        found += _matching(folder, [_made_from(session) for session in person.sessions if session.parent == folder])
    return sorted({path.absolute() for path in found})


def erase(paths: Sequence[Path]) -> None:
    """Delete a person's `belongings` for good. Raises InputError, naming whatever is left."""
    _check_not_recording(paths)
    failures = []
    for path in paths:
        try:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        except OSError as error:
            failures.append(f"{error.filename} ({error.strerror})")
    forget_missing()
    if failures:
        raise InputError(f"Not everything could be erased. There is still {', '.join(failures)}.")


def rename(person: Person, name: str) -> None:
    """Give a person another name, in their files' names, profiles and sessions. If that fails, nothing has changed."""
    check_name(name)
    if not person.name:
        raise InputError("Sessions without a name may be of several people, so they cannot be given one together.")
    if any(other.casefold() == name.casefold() and other != person.name for other in everyone()):
        raise InputError(f"There is a {name} already. Choose another name.")
    paths = belongings(person)
    _check_not_recording(paths)
    moves = {path: path.with_name(_renamed(path.name, person, name)) for path in paths}
    with ExitStack() as undo:
        for session in _files_in(paths, ".session"):
            if (old_name := person_of(session)) is not None:  # a damaged one goes by its file's name
                set_person(session, old_name or person.name, name)
                undo.callback(set_person, session, name, old_name)
        for profile in _files_in(paths, ".profile"):
            with suppress(InputError):  # a damaged one cannot be read by anyone
                data = profile.read_bytes()
                if (changed := renamed(data, person.name, name)) is not data:
                    _write(profile, changed)
                    undo.callback(_write, profile, data)
        for old, new in moves.items():
            _move(old, new)
            undo.callback(_move, new, old)
        undo.pop_all()
    for old, new in moves.items():
        if old in {path.absolute() for path in (*person.sessions, person.profile_path)}:
            remember(new)
    forget_missing()


def export_all(person: Person, folder: Path, progress: Progress, warn: Callable[[str], None]) -> None:
    """Fill a new folder with copies of a person's files, a report of each session and of the stay, and two tables."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Name a new or empty folder.")
    paths = belongings(person)
    if any(folder.absolute().is_relative_to(path) for path in paths):
        raise InputError(f"{folder} lies within what is to be exported. Name another folder.")
    _check_not_recording(paths)
    _copy(paths, folder / "files", progress)

    sessions = record_of(person, progress).sessions[::-1]
    write_csv(folder / "sessions.csv", _SESSION_COLUMNS, map(_session_row, sessions))
    readable = [Path(session.path) for session in sessions if not session.problem]
    for session in sessions:
        if session.problem:
            warn(f"It is copied, but has no report: {session.problem}")
    for index, path in enumerate(readable):
        progress("Writing reports", index, len(readable))
        export(path, unused(folder / "reports" / f"{path.stem}.html"), False, warn)
    if readable:
        export_together(readable, folder / "estimates.csv", False, warn)
    if readable and person.name:
        export_together(readable, folder / "stay.html", False, warn)


def _session_row(session: SessionSummary) -> list[object]:
    """A session's row under _SESSION_COLUMNS."""
    began, _, watched, alerts, signal = session.cells()
    seconds_watched = "" if session.problem else session.coverage.watched
    length = "" if session.problem else clock(session.seconds)
    alerts = ", ".join(filter(None, [alerts, ENDING_WORDS[session.ending]]))
    verdicts = "; ".join(f"{rule}: {tally.words()}" for rule, tally in session.verdicts.items())
    return [Path(session.path).name, began, length, signal, alerts, watched, seconds_watched, verdicts]


def _made_from(session: Path) -> str:
    """A pattern for the names of the files that are made from a session."""
    endings = _OF_DATED_SESSION if re.match(DATED, session.name) else _OF_ANY_SESSION
    return rf"(?:part\d+-)?{re.escape(session.stem)}(?:{endings})"


def _matching(folder: Path, patterns: Sequence[str]) -> list[Path]:
    if not (patterns and folder.is_dir()):
        return []
    pattern = re.compile("|".join(patterns))
    return [path for path in folder.iterdir() if pattern.fullmatch(path.name)]


def _write(path: Path, data: bytes) -> None:
    with replacing(path) as target:
        target.write_bytes(data)


def _files_in(paths: Iterable[Path], ending: str) -> list[Path]:
    """The files of one ending among these and within folders, such as the takes of calibrations."""
    files = [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])]
    return [file for file in files if file.suffix == ending]


def _renamed(file_name: str, person: Person, name: str) -> str:
    old_names = "|".join(re.escape(old) for old in (person.name, person.profile_path.stem))
    pattern = rf"^((?:part\d+-)?{DATED}-)?(?:{old_names})(?=[.-])"
    return re.sub(pattern, lambda match: (match[1] or "") + name, file_name, flags=re.IGNORECASE)


def _move(old: Path, new: Path) -> None:
    if os.path.lexists(new) and not new.samefile(old):
        raise InputError(f"{new} is in the way. Nothing was renamed.")
    try:
        old.rename(new)
    except OSError as error:
        raise InputError(f"{old} cannot be renamed: {error.strerror}. Nothing was.") from None


def _copy(paths: Sequence[Path], folder: Path, progress: Progress) -> None:
    try:
        folder.mkdir(parents=True)
        for index, path in enumerate(paths):
            progress("Copying", index, len(paths))
            copy = shutil.copytree if path.is_dir() else shutil.copy2
            copy(path, unused(folder / path.name))
    except OSError as error:
        raise InputError(f"{folder} cannot be written, and the export is incomplete: {error}") from None


def _check_not_recording(paths: Sequence[Path]) -> None:
    """Raise InputError if another program is still writing one of these sessions."""
    changed = {session: session.stat().st_mtime for session in _files_in(paths, ".session") if session.exists()}
    fresh = {session: when for session, when in changed.items() if abs(time.time() - when) < _QUIET_SECONDS}
    if fresh:
        time.sleep(_QUIET_SECONDS)
    for session, when in fresh.items():
        if session.stat().st_mtime != when:
            raise InputError(f"{session} is still being recorded. Stop that first.")
