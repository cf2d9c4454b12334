"""The causal steps on a stream: filling in a short loss, resampling to the rate of analysis, and the band-pass.

The band-pass is Butterworth's. A short block of a linear filter is one matrix product, which costs a
tenth of a call to SciPy's `sosfilt`, and spares every command the second that `scipy.signal` takes to load.
"""

import math
from collections import deque
from fractions import Fraction
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np

from core.arrays import Floats

RATE = 128  # Hz: holds the 1-45 Hz band and both mains frequencies
_PASS_HZ = 45.0
_MOST_PASS_SHARE = 0.42  # of the lower rate: a slow stream gives up some pass band, to leave room for the transition
_ATTENUATION_DB = 80.0
_MOST_PHASES = 1024  # timing error under 1/2048 of an input sample
_BLOCK = 32  # outputs per matrix product

Section: TypeAlias = tuple[float, float, float, float, float]  # b0, b1, b2, a1, a2
BAND_HZ = (1.0, 45.0)
_HIGH_PASS_ORDER = 3  # a gentle lower edge keeps the ringing after a blink short
_LOW_PASS_ORDER = 10  # a steep upper edge puts 50 Hz mains 30 dB down

LONGEST_BRIDGE = 0.125  # seconds
MOST_BRIDGED = 0.2  # share of a window; with more filled in, it is poor
_SHORTEST_PAST = 2  # samples, from which a reflection can be made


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
            matrix = _resampling_matrix(self._rate, self._up, self._down, phase, min(_BLOCK, stop - start))
            oldest_tap = newest_input - self._received  # an index into `signal`, which the history has shifted
            column = start - first
            result[:, column : column + _BLOCK] = signal[:, oldest_tap : oldest_tap + len(matrix)] @ matrix

        self._received += samples.shape[1]
        self._history = signal[:, 1 - n_taps :].copy()
        return result


@lru_cache(maxsize=128)
def _resampling_matrix(rate: float, up: int, down: int, phase: int, n_outputs: int) -> Floats:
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
def _filter_matrix(sections: tuple[Section, ...], n_samples: int) -> Floats:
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
            result = np.concatenate([self._state, block], axis=1) @ _filter_matrix(self._sections, block.shape[1])
            self._state = result[:, :n_states]
            block[:] = result[:, n_states:]
        return filtered


class Bridge:
    """Fills the losses in one stretch of samples at `rate` Hz, and remembers where they lie.

    A loss is filled with the signal before it, played backwards and tilted to meet the next sample. A straight line
    would take power out of every band, which a decoder could read as a state.
    """

    def __init__(self, rate: float, memory: float) -> None:
        self.n_owed = 0  # lost samples that wait for the sample after them
        self._n_past = round(LONGEST_BRIDGE * rate) + 1
        self._memory = memory  # seconds for which a loss is remembered
        self._past: Floats | None = None  # (n_channels, at most n_past)
        self._spans: deque[tuple[float, float]] = deque()  # the start and end of each loss, in seconds
        self._rate = rate

    def open(self, time: float, n_lost: int) -> bool:
        """Note that so many samples were lost from `time` on. False if there is nothing to fill them from."""
        if self._past is None or self._past.shape[1] < _SHORTEST_PAST:
            return False
        self.n_owed += n_lost
        self._spans.append((time, time + n_lost / self._rate))
        while self._spans[0][1] < time - self._memory:
            self._spans.popleft()
        return True

    def fill(self, signal: Floats) -> Floats:
        """Take the next (n_channels, n_samples) chunk, and return it after the filling of any loss before it."""
        if not signal.shape[1]:
            return signal
        if self.n_owed and self._past is not None:
            n_past = self._past.shape[1]
            reflection = np.pad(self._past, ((0, 0), (0, self.n_owed + 1)), "reflect")[:, n_past:]
            mismatch = signal[:, :1] - reflection[:, -1:]  # (n_channels, 1), at the first sample after the loss
            tilt = np.arange(1, self.n_owed + 1) / (self.n_owed + 1)
            signal = np.concatenate([reflection[:, :-1] + mismatch * tilt, signal], axis=1)
            self.n_owed = 0
        newest = signal[:, -self._n_past :]
        earlier = newest[:, :0] if self._past is None else self._past
        self._past = np.concatenate([earlier, newest], axis=1)[:, -self._n_past :]
        return signal

    def seconds_in(self, ends: Floats, window: float) -> Floats:
        """How much of each window was filled in. `ends` and the result are (n_windows,) seconds."""
        if not self._spans or self._spans[-1][1] <= ends[0] - window:
            return np.zeros(len(ends))
        starts, stops = np.transpose(self._spans)
        overlaps = np.minimum(stops, ends[:, None]) - np.maximum(starts, ends[:, None] - window)
        return np.asarray(overlaps.clip(0).sum(axis=1))
