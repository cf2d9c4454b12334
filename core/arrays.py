"""Names for the array types, and thinning their rows. Signals are (n_channels, n_samples), in microvolts."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# NumPy's stubs lose the dtype in most arithmetic, so the names tell the reader and not the checker.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]


def thinned(rows: Floats, most: int) -> Floats:
    """Evenly spaced rows, at most so many."""
    return rows[:: -(-len(rows) // most)]
