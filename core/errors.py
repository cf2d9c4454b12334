"""The one error that users are meant to see, and putting their names into messages."""

import re
from collections.abc import Iterable

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


class InputError(ValueError):
    """Input that the user can mend. The message says what was found and what to do.

    Examples
    --------
    >>> try:
    ...     monitor.read_recording("missing.edf")
    ... except monitor.InputError as error:
    ...     print(error)
    missing.edf does not exist.
    """


def listed(names: Iterable[str], most: int = 6) -> str:
    """Join names for a message, and only count those after the first few: `Fp1, Fp2 and 30 more`."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def printable(text: str, substitute: str = "\ufffd") -> str:
    """Replace what a terminal would obey, and the bytes of a file's name that are no letters. Line ends go too."""
    return _UNPRINTABLE.sub(substitute, text)


def harmless(lines: str) -> str:
    """The same for text whose lines are to stay."""
    return "\n".join(map(printable, lines.expandtabs().split("\n")))
