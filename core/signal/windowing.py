"""From a stream of samples to band-passed, graded windows. Live, replay and calibration all pass through here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.errors import InputError, listed
from core.signal.bandpass import BandPass
from core.signal.montage import is_bank_naming, site
from core.signal.quality import MOST_BAD, STUCK_UV, Inspector, State, is_poor, without_common
from core.signal.resample import RATE, Resampler

WINDOW_SECONDS = 2.0
HOP_SECONDS = 0.25
_LARGEST_UV = 1e7  # ten volts is a broken number, and would ring in the filter for seconds
_STUCK_RUN = 4  # steps
_SLACK = 1e-6  # of a sample, for times that are whole only up to rounding


@dataclass(frozen=True)
class Windows:
    times: Floats  # (n_windows,) seconds, at each window's end
    signal: Floats  # (n_windows, n_channels, n_samples), band-passed and not yet referenced
    states: Ints  # (n_windows, n_channels) of quality.State

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Ints | Bools | slice) -> Self:
        return type(self)(self.times[index], self.signal[index], self.states[index])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "signal", "states")))

    def usable(self) -> Self:
        return self[~is_poor(self.states)]


def match_channels(wanted: Sequence[str], offered: Sequence[str]) -> Ints:
    """Where each wanted channel is among those offered, or -1. Refuses if too many are missing."""
    found = {name.casefold(): index for index, name in enumerate(offered)}
    if is_bank_naming(wanted) != is_bank_naming(offered):
        found = {}
    picks = np.array([found.get(name.casefold(), -1) for name in wanted])
    missing = [name for name, pick in zip(wanted, picks, strict=True) if pick < 0]
    if len(missing) <= MOST_BAD * len(wanted):
        return picks
    if is_bank_naming(offered):
        advice = "If this is a standard cap, name it, as in --channels biosemi32."
    elif not any(map(site, offered)):
        advice = "Give its sites in order with --channels, as in --channels Fp1,Fp2,C3,C4."
    else:
        advice = "Calibrate with this cap, or correct the names with --channels."
    raise InputError(
        f"The signal has the channels {listed(offered)}, but lacks {len(missing)} of the {len(wanted)} that the "
        f"profile needs ({listed(missing)}). {advice}"
    )


class Windower:
    """Cuts a window that ends at every multiple of `hop`. No window spans a gap."""

    def __init__(self, channels: Sequence[str], window: float, hop: float) -> None:
        self.channels = tuple(channels)
        self._length = round(window * RATE)
        self._hop = hop
        self._inspector = Inspector(channels, self._length)
        self._start, self._received, self._rate = 0.0, 0, float(RATE)
        self.connect(channels, RATE)

    @property
    def time(self) -> float:
        """Seconds from the first sample to the end of the last, gaps included."""
        return self._start + self._received / self._rate

    @property
    def analysed(self) -> float:
        """The time at which the band-passed samples end."""
        return self._end / RATE

    def connect(self, offered: Sequence[str], rate: float) -> None:
        """Say what the samples that follow are."""
        self._picks = match_channels(self.channels, offered)
        self._start, self._received, self._rate = self.time, 0, rate
        self.skip(0)

    def skip(self, seconds: float) -> None:
        """Let time pass without signal, and start the filters afresh."""
        self._start, self._received = self.time + seconds, 0
        n_channels = len(self.channels)
        self._resampler, self._bandpass = Resampler(self._rate), BandPass(n_channels)
        self._end = math.ceil(self._start * RATE - _SLACK)  # index after the newest analysed sample
        self._next = math.ceil((self._end + self._length - _SLACK) / RATE / self._hop)
        self._held = np.zeros(n_channels)
        self._started = np.zeros(n_channels, bool)
        self._shift = np.zeros(n_channels)
        self._broken = np.zeros((n_channels, 0), bool)
        self._recent = np.zeros((n_channels, 0))
        # Band-passed, the same less the common signal, steps less the common signal, level, and stuck.
        self._tail = np.zeros((5, n_channels, 0), np.float32)

    def push(self, samples: Floats) -> tuple[Windows, Floats]:
        """The windows that these (n_offered, n_samples) microvolts complete, and the new band-passed samples."""
        signal, broken = self._mend(np.asarray(samples[self._picks], float))
        broken = self._resample_flags(broken, signal.shape[1])
        self._received += signal.shape[1]
        fresh = self._analyse(self._resampler.push(signal))
        self._end += fresh.shape[-1]
        tracks = np.concatenate([self._tail, fresh], axis=-1)
        broken = np.concatenate([self._broken, broken], axis=-1)
        self._tail, self._broken = tracks[..., -self._length :], broken[:, -self._length :]

        steps = np.arange(self._next, max(self._next, math.ceil((self._end + 1 - _SLACK) / RATE / self._hop)))
        self._next += len(steps)
        stops = np.floor(steps * self._hop * RATE + _SLACK).astype(int) - (self._end - tracks.shape[-1])
        if not len(steps):
            shape = 0, len(self.channels)
            return Windows(np.zeros(0), np.zeros((*shape, self._length), np.float32), np.zeros(shape, np.int8)), fresh[
                0
            ]
        filtered, local, differences, stuck = (self._cut(tracks[track], stops) for track in (0, 1, 2, 4))
        states = self._inspector.states(filtered, local, differences, stuck, tracks[3][:, stops - 1].T)
        if broken.any():
            states[self._cut(broken, stops).any(axis=-1)] = State.MISSING
        states[:, self._picks < 0] = State.MISSING
        return Windows(np.round(steps * self._hop, 6), filtered, states), fresh[0]

    def _cut(self, track: Floats, stops: Ints) -> Floats:
        return np.stack([track[:, stop - self._length : stop] for stop in stops])

    def _mend(self, signal: Floats) -> tuple[Floats, Bools | None]:
        """Hold the last sound value over NaN and absurd ones, so that they never reach a filter."""
        broken = ~(abs(signal) < _LARGEST_UV)
        if not signal.shape[1]:
            return signal, None
        # A channel that begins broken holds zero, so its first sound value becomes its zero: no step rings.
        if not self._started.all():
            begins = ~self._started & ~broken.all(axis=1)
            first = broken.argmin(axis=1)
            late = begins & ((first > 0) | (self._received > 0))
            self._shift[late] = signal[late, first[late]]
            self._started |= begins
        if self._shift.any():
            signal = signal - self._shift[:, None]
        if any_broken := broken.any():
            latest = np.maximum.accumulate(np.where(broken, 0, np.arange(1, signal.shape[1] + 1)), axis=1)
            signal = np.take_along_axis(np.column_stack([self._held, signal]), latest, axis=1)
        self._held = signal[:, -1]
        return signal, broken if any_broken else None

    def _resample_flags(self, broken: Bools | None, n_samples: int) -> Bools:
        """Each broken input marks the newest output."""
        before, after = (self._resampler.outputs(self._received + count) for count in (0, n_samples))
        flags = np.zeros((len(self.channels), after - before), bool)
        if broken is not None:
            rows, columns = np.nonzero(broken)
            unique, inverse = np.unique(columns, return_inverse=True)
            newest = np.array([self._resampler.outputs(self._received + int(column) + 1) - 1 for column in unique])
            columns = newest[inverse] - before
            flags[rows[columns >= 0], columns[columns >= 0]] = True
            self._broken[rows[columns < 0], -1:] = True
        return flags

    def _analyse(self, signal: Floats) -> Floats:
        n_samples = signal.shape[1]
        if not n_samples:
            return self._tail[..., :0]
        if not self._recent.shape[1]:
            self._recent = np.repeat(signal[:, :1], _STUCK_RUN, axis=1)
        extended = np.concatenate([self._recent, signal], axis=1)
        self._recent = extended[:, -_STUCK_RUN:]
        steps = np.diff(extended, axis=1)
        still, present = abs(steps) < STUCK_UV, self._picks >= 0
        tracks = np.empty((5, *signal.shape), np.float32)
        tracks[0] = self._bandpass.push(signal)
        tracks[1] = without_common(tracks[0], present)
        tracks[2] = without_common(steps[:, -n_samples:].astype(np.float32), present)
        tracks[3] = signal
        tracks[4] = np.logical_and.reduce([still[:, lag : lag + n_samples] for lag in range(_STUCK_RUN)])
        return tracks
