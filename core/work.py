"""Letting pieces of work that need no order run side by side, on whatever the caller of `core` offers for that.

The pieces are the same however many workers there are, so no result depends on those.
"""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

# Each thread begins with the default, so a piece does any pieces of its own in turn.
MAPPER: ContextVar[Mapper] = ContextVar("mapper", default=map)


def side_by_side(function: Callable[[Piece], Outcome], pieces: Iterable[Piece]) -> Iterator[Outcome]:
    """Do as `map` does. The function may be called on other threads, and before its outcomes are asked for."""
    return MAPPER.get()(function, pieces)
