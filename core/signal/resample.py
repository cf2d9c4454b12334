"""Causal resampling of a stream to the rate at which everything is analysed."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from core.arrays import Floats

RATE = 128  # Hz: holds the 1-45 Hz band and both mains frequencies
_PASS_HZ = 45.0
_ATTENUATION_DB = 80.0
_MOST_PHASES = 1024  # timing error under 1/2048 of an input sample
_BLOCK = 32  # outputs per matrix product


class Resampler:
    """A polyphase Kaiser-windowed sinc. Output k depends on no input later than k / RATE seconds."""

    def __init__(self, rate: float) -> None:
        step = Fraction(rate).limit_denominator(10_000) / RATE
        self._down, self._up = step.numerator, step.denominator
        self._design = rate, self._up, self._down
        self._history: Floats | None = None
        self._received = 0

    def outputs(self, n_inputs: int) -> int:
        """How many samples have come out once so many have gone in."""
        return -(-n_inputs * self._up // self._down)

    def push(self, samples: Floats) -> Floats:
        if self._up == self._down or not samples.shape[1]:
            return samples
        n_taps = _filter_bank(*self._design[:2]).shape[1]
        if self._history is None:
            self._history = np.repeat(samples[:, :1], n_taps - 1, axis=1)
        signal = np.concatenate([self._history, samples], axis=1)
        first, last = self.outputs(self._received), self.outputs(self._received + samples.shape[1])
        result = np.empty((len(signal), last - first))
        for start in range(first, last, _BLOCK):
            newest, phase = divmod(start * self._down, self._up)
            matrix = _matrix(*self._design, phase, min(_BLOCK, last - start))
            offset = newest - self._received
            result[:, start - first : start - first + _BLOCK] = signal[:, offset : offset + len(matrix)] @ matrix
        self._received += samples.shape[1]
        self._history = signal[:, 1 - n_taps :].copy()
        return result


@lru_cache(maxsize=128)
def _matrix(rate: float, up: int, down: int, phase: int, count: int) -> Floats:
    """The banded matrix that takes a run of inputs to `count` outputs."""
    bank = _filter_bank(rate, up)
    n_phases, n_taps = bank.shape
    newest, phases = np.divmod(phase + np.arange(count) * down, up)
    matrix = np.zeros((newest[-1] + n_taps, count))
    matrix[newest[:, None] + np.arange(n_taps), np.arange(count)[:, None]] = bank[phases * n_phases // up]
    return matrix


@lru_cache(maxsize=8)
def _filter_bank(rate: float, up: int) -> Floats:
    """(n_phases, n_taps), oldest tap first.

    Only what would fold into the pass band must be stopped, so the filter is short: it delays by about 70 ms.
    """
    lower, n_phases = min(rate, RATE), min(up, _MOST_PHASES)
    width = lower - 2 * min(_PASS_HZ, 0.42 * lower)
    n_taps = int(np.ceil((_ATTENUATION_DB - 8) / (14.36 * width) * rate)) + 1
    age = np.arange(n_taps)[::-1] + np.arange(n_phases)[:, None] / n_phases - n_taps / 2
    window = np.i0(0.1102 * (_ATTENUATION_DB - 8.7) * np.sqrt(np.clip(1 - (2 * age / n_taps) ** 2, 0, None)))
    bank = np.sinc(age * lower / rate) * window
    # Each phase passes a constant exactly, or an electrode's offset would become a tone.
    return np.asarray(bank / bank.sum(axis=1, keepdims=True))
