"""Causal resampling of a stream to the rate at which everything is analysed."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from core.arrays import Floats

RATE = 128  # Hz: holds the 1-45 Hz band and both mains frequencies
_PASS_HZ = 45.0
_MOST_PASS_SHARE = 0.42  # of the lower rate: a slow stream gives up some pass band, to leave room for the transition
_ATTENUATION_DB = 80.0
_MOST_PHASES = 1024  # timing error under 1/2048 of an input sample
_BLOCK = 32  # outputs per matrix product


class Resampler:
    """Brings a stream from `rate` Hz to RATE chunk by chunk, with a polyphase Kaiser-windowed sinc.

    Output k depends on no input later than k / RATE seconds.
    """

    def __init__(self, rate: float) -> None:
        inputs_per_output = Fraction(rate).limit_denominator(10_000) / RATE
        self._rate = rate
        self._up = inputs_per_output.denominator
        self._down = inputs_per_output.numerator
        self._history: Floats | None = None  # (n_channels, n_taps - 1): the inputs before the next chunk
        self._received = 0

    def outputs(self, n_inputs: int) -> int:
        """Count the samples that have come out once so many have gone in."""
        return (n_inputs * self._up + self._down - 1) // self._down  # rounded up

    def push(self, samples: Floats) -> Floats:
        """Take the next (n_channels, n_samples) chunk, and return the output samples that it completes."""
        if self._up == self._down or not samples.shape[1]:
            return samples
        n_taps = _filter_bank(self._rate, self._up).shape[1]
        if self._history is None:
            self._history = np.repeat(samples[:, :1], n_taps - 1, axis=1)
        signal = np.concatenate([self._history, samples], axis=1)

        # Outputs are numbered from the start of the stream.
        first = self.outputs(self._received)
        stop = self.outputs(self._received + samples.shape[1])
        result = np.empty((len(signal), stop - first))
        for start in range(first, stop, _BLOCK):
            newest_input, phase = divmod(start * self._down, self._up)
            matrix = _block_matrix(self._rate, self._up, self._down, phase, min(_BLOCK, stop - start))
            oldest_tap = newest_input - self._received  # an index into `signal`, which the history has shifted
            column = start - first
            result[:, column : column + _BLOCK] = signal[:, oldest_tap : oldest_tap + len(matrix)] @ matrix

        self._received += samples.shape[1]
        self._history = signal[:, 1 - n_taps :].copy()
        return result


@lru_cache(maxsize=128)
def _block_matrix(rate: float, up: int, down: int, phase: int, n_outputs: int) -> Floats:
    """The banded (n_inputs, n_outputs) matrix that takes a run of inputs to a run of outputs.

    The first output falls `phase / up` of an input sample after its newest input.
    """
    bank = _filter_bank(rate, up)
    n_phases, n_taps = bank.shape
    outputs = np.arange(n_outputs)
    oldest_taps, phases = np.divmod(phase + outputs * down, up)
    tap_rows = oldest_taps[:, None] + np.arange(n_taps)  # (n_outputs, n_taps)
    matrix = np.zeros((oldest_taps[-1] + n_taps, n_outputs))
    matrix[tap_rows, outputs[:, None]] = bank[phases * n_phases // up]
    return matrix


@lru_cache(maxsize=8)
def _filter_bank(rate: float, up: int) -> Floats:
    """The low-pass filter for each timing of an output between two inputs: (n_phases, n_taps), oldest tap first.

    Only what would fold into the pass band must be stopped, so the filter is short: it delays by about 70 ms.
    """
    lower_rate = min(rate, RATE)
    n_phases = min(up, _MOST_PHASES)
    transition_hz = lower_rate - 2 * min(_PASS_HZ, _MOST_PASS_SHARE * lower_rate)

    # Kaiser's formulas for the length and the shape of the window.
    n_taps = int(np.ceil((_ATTENUATION_DB - 8) / (14.36 * transition_hz) * rate)) + 1
    beta = 0.1102 * (_ATTENUATION_DB - 8.7)

    # (n_phases, n_taps): how far each tap lies from the filter's centre, in input samples.
    lags = np.arange(n_taps)[::-1] + np.arange(n_phases)[:, None] / n_phases - n_taps / 2
    window = np.i0(beta * np.sqrt(np.clip(1 - (2 * lags / n_taps) ** 2, 0, None)))
    bank = np.sinc(lags * lower_rate / rate) * window
    # Each phase passes a constant exactly, or an electrode's offset would become a tone.
    return np.asarray(bank / bank.sum(axis=1, keepdims=True))
