"""The one error that users are meant to see."""

from collections.abc import Iterable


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
