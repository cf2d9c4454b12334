"""The profiles and sessions that the start window offers."""

from contextlib import suppress
from pathlib import Path

from core.errors import InputError
from monitor.storage.files import HOME, replacing
from monitor.storage.kinds import kind_of

_LIST = HOME / "recent.txt"  # those that were opened from elsewhere
_MOST = 30


def _remembered() -> list[Path]:
    try:
        return [Path(line) for line in _LIST.read_text(encoding="utf-8", errors="replace").splitlines()]
    except OSError:
        return []


def remember(path: Path) -> None:
    paths = list(dict.fromkeys([path.absolute(), *_remembered()]))[:_MOST]
    with suppress(InputError), replacing(_LIST) as target:  # a convenience must not stand in the way
        target.write_text("\n".join(map(str, paths)), encoding="utf-8", errors="replace")


def recent(kind: str) -> list[Path]:
    """The newest first. `kind` is profile or session."""
    found = []
    for path in dict.fromkeys(path.absolute() for path in (*HOME.glob(f"*.{kind}"), *_remembered())):
        with suppress(InputError):
            found += [path] * (kind_of(path) == kind)
    return sorted(found, key=lambda path: -path.stat().st_mtime)[:_MOST]
