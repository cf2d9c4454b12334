"""Names for the array types, and thinning their rows. Signals are (n_channels, n_samples), in microvolts."""

import math
from typing import Any, TypeAlias

from numpy.typing import NDArray

# NumPy's stubs lose the dtype in most arithmetic, so the names tell the reader and not the checker.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]


def thinned(rows: Floats, most: int) -> Floats:
    """Limit the size of an array by keeping evenly spaced rows, at most `most` of them."""
    step = math.ceil(len(rows) / most)
    return rows[::step]
