"""The profiles and sessions that the start window offers."""

from contextlib import suppress
from pathlib import Path

from core.errors import InputError
from monitor.storage.files import HOME, replacing
from monitor.storage.kinds import kind_of

_LIST = HOME / "recent.txt"  # the files that were opened from elsewhere, a path a line
_MOST_FILES = 30  # that are remembered, and that are offered


def _remembered() -> list[Path]:
    try:
        lines = _LIST.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
    return [Path(line) for line in lines]


def remember(path: Path) -> None:
    """Note that a file was opened, so that `recent` offers it wherever it lies."""
    paths = list(dict.fromkeys([path.absolute(), *_remembered()]))[:_MOST_FILES]
    with suppress(InputError), replacing(_LIST) as target:  # a convenience must not stand in the way
        target.write_text("\n".join(map(str, paths)), encoding="utf-8", errors="replace")


def recent(kind: str) -> list[Path]:
    """The files of a `kind`, "profile" or "session", that lie in `HOME` or were remembered, the newest first."""
    candidates = [*HOME.glob(f"*.{kind}"), *_remembered()]
    found = []
    for path in dict.fromkeys(candidate.absolute() for candidate in candidates):
        with suppress(InputError):  # the file may be gone
            if kind_of(path) == kind:
                found.append(path)
    return sorted(found, key=lambda path: -path.stat().st_mtime)[:_MOST_FILES]
