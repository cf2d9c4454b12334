"""How long work says how far it has come."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, int, int], None]  # what, steps done, steps in all


def silent(_what: str, _done: int, _total: int) -> None:
    """Ignore a report of progress: the default where nobody is watching."""
