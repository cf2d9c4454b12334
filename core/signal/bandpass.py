"""The causal 1-45 Hz filter.

It is Butterworth's, in second-order sections. A short block of a linear filter is one matrix product, which costs a
tenth of a call to SciPy's `sosfilt`, and spares every command the second that `scipy.signal` takes to load.
"""

import math
from functools import cache
from typing import TypeAlias

import numpy as np

from core.arrays import Floats
from core.signal.resample import RATE

Section: TypeAlias = tuple[float, float, float, float, float]  # b0, b1, b2, a1, a2
BAND_HZ = (1.0, 45.0)
_HIGH_PASS_ORDER = 3  # a gentle lower edge keeps the ringing after a blink short
_LOW_PASS_ORDER = 10  # a steep upper edge puts 50 Hz mains 30 dB down
_BLOCK = 32  # samples in one matrix product


def _butterworth(order: int, hertz: float, is_high_pass: bool) -> tuple[Section, ...]:
    """Design the sections by the bilinear transform, with the corner kept at `hertz`."""
    warped = math.tan(math.pi * hertz / RATE)
    zero = -1 if is_high_pass else 1  # every zero lies at 0 Hz, or at half the rate
    sections: list[Section] = []
    if order % 2:
        gain = (1 if is_high_pass else warped) / (1 + warped)
        sections.append((gain, zero * gain, 0, (warped - 1) / (1 + warped), 0))
    for pair in range(order // 2):
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order)) * warped
        a0 = 1 + damping + warped**2
        gain = (1 if is_high_pass else warped**2) / a0
        sections.append((gain, 2 * zero * gain, gain, 2 * (warped**2 - 1) / a0, (1 - damping + warped**2) / a0))
    return tuple(sections)


_SECTIONS = _butterworth(_HIGH_PASS_ORDER, BAND_HZ[0], True) + _butterworth(_LOW_PASS_ORDER, BAND_HZ[1], False)
DRIFT_ONLY = _butterworth(1, 0.5, True)  # for drawing the raw signal, which would leave its lane


@cache
def _block_matrix(sections: tuple[Section, ...], n_samples: int) -> Floats:
    """The matrix that takes the state and so many inputs to the next state and as many outputs.

    It is found by running the filter, in transposed direct form II, on a unit of each of those in turn.
    """
    n_states = 2 * len(sections)
    columns = list(np.eye(n_states + n_samples))
    for sample in range(n_states, n_states + n_samples):
        for index, (b0, b1, b2, a1, a2) in enumerate(sections):
            before = columns[sample]
            after = columns[sample] = b0 * before + columns[2 * index]
            columns[2 * index] = b1 * before - a1 * after + columns[2 * index + 1]
            columns[2 * index + 1] = b2 * before - a2 * after
    return np.column_stack(columns)


class BandPass:
    """Filters a stream at RATE chunk by chunk, with the state carried between chunks.

    Each channel's first sample is taken as its zero, so that an electrode's offset does not ring.
    """

    def __init__(self, n_channels: int, sections: tuple[Section, ...] = _SECTIONS) -> None:
        self._sections = sections
        self._state = np.zeros((n_channels, 2 * len(sections)))
        self._offset: Floats | None = None

    def push(self, samples: Floats) -> Floats:
        """Filter the next (n_channels, n_samples) chunk, which may be empty."""
        if not samples.shape[1]:
            return samples
        if self._offset is None:
            self._offset = samples[:, :1].astype(float)
        filtered: Floats = samples - self._offset
        n_states = self._state.shape[1]
        for start in range(0, filtered.shape[1], _BLOCK):
            block = filtered[:, start : start + _BLOCK]
            result = np.concatenate([self._state, block], axis=1) @ _block_matrix(self._sections, block.shape[1])
            self._state = result[:, :n_states]
            block[:] = result[:, n_states:]
        return filtered
