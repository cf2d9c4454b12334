"""Names for the array types, and small steps on arrays. Signals are (n_channels, n_samples), in microvolts."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the dtype in most arithmetic, so the names tell the reader and not the checker.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]


def thinned(rows: Floats, most: int) -> Floats:
    """Limit the size of an array by keeping evenly spaced rows, at most `most` of them."""
    step = math.ceil(len(rows) / most)
    return rows[::step]


def numbered(keys: Sequence[object]) -> Ints:
    """Replace keys with numbers from 0, in order of first appearance. Equal keys get equal numbers."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def centred_within(values: Floats, groups: Ints) -> Floats:
    """Subtract from (..., n) values the mean of their group. `groups` is (n,)."""
    members = groups[:, None] == np.unique(groups)  # (n, n_groups)
    means = values @ (members / members.sum(axis=0))
    return np.asarray(values - means @ members.T)
