"""Heart rate from an ECG or pulse lead. It is a count of beats, and says nothing about their rhythm or shape.

Once a second, the last eight seconds are searched for beats, afresh. A rate is given only if the beats stand well clear
of everything else and resemble each other, so a loose lead, noise or movement gives none. Nothing depends on the lead's
unit or polarity.
"""

import math
import re
from collections import deque
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.signal.filters import RATE, Resampler

SPAN_SECONDS = 8  # over which beats are counted
_SPAN = SPAN_SECONDS * RATE
_LONGEST_FILLED_SECONDS = 0.05  # of lost samples; a longer loss could hide a beat
_LARGEST_VALUE = 1e30
_RATE_LIMITS = 30.0, 220.0  # beats a minute
_FEWEST_BEATS = 4
_EDGE = round(0.2 * RATE)  # samples at each end of a span, in which the filter is unreliable

_QRS_HZ = 7.0, 24.0  # where the sharp wave of each beat is strong, and the slow waves and muscle are weak
_QRS_WIDTH = 11  # samples over which its power is averaged
_QRS_APART = round(0.25 * RATE)  # no two beats are nearer
_SLOW_WAVE_REACH = round(0.45 * RATE)  # a peak so near to one of twice its height is that beat's P or T wave
_QRS_SHARPNESS = 0.07  # the least power that an ECG has in that band, as a share of that in _PULSE_HZ; blinks have less
_QRS_SHARE = 0.2  # of the typical beat's height, below which a peak is never a beat
_QRS_CLEARANCE = 1.5  # the lowest beat, over the highest peak that is none
_QRS_SURROUND = np.r_[-_EDGE + 1 : -16, 17:_EDGE]  # samples from a beat, where a burst of noise would go on
_QRS_UNEVENNESS = 1.25  # the longest interval over the shortest, up to which beats are even
_FEWEST_EVEN_BEATS = 7


class _Clarity(NamedTuple):
    """How clear an ECG's beats must be."""

    contrast: float  # the lowest beat, over the quiet between beats
    local_contrast: float  # every beat, over its _QRS_SURROUND
    likeness: float  # correlation of every beat with the one most like it, so that beats may be of several forms
    usual_likeness: float  # the median of those


_UNEVEN_BEATS = _Clarity(4.0, 2.5, 0.8, 0.98)
_EVEN_BEATS = _Clarity(2.8, 1.7, 0.75, 0.95)  # noise is seldom even, so these need less

_PULSE_HZ = 0.6, 7.0
_PULSE_SHARPNESS = 0.015  # the most that a pulse wave has
_PULSE_APART = round(0.3 * RATE)
_PULSE_SHARE = 0.5
_PULSE_LIKENESS = 0.85  # correlation of every pulse with their mean
_PULSE_UNEVENNESS = 1.35  # the longest interval over the shortest; movement gives even shapes at uneven times

_ECG_NAMES = re.compile(r"e[ck]g|^heart$", re.IGNORECASE)
_PULSE_NAMES = re.compile(r"ppg|bvp|^plet|^pulse(?![\s_-]*(rate|ox))", re.IGNORECASE)


def find_lead(labels: Sequence[str], types: Sequence[str]) -> int | None:
    """The index of the column whose label or type says that it is an ECG, or failing that a pulse wave."""
    for names in (_ECG_NAMES, _PULSE_NAMES):
        for index, (label, declared_type) in enumerate(zip(labels, types, strict=True)):
            if names.search(label.strip()) or names.search(declared_type.strip()):
                return index
    return None


class HeartMeter:
    """Follows one unbroken stretch of a lead of `rate` Hz, which begins at `start` seconds."""

    def __init__(self, rate: float, start: float = 0) -> None:
        self._rate = rate
        self._start = start
        self._resampler = Resampler(rate)
        self._waiting: list[Floats] = []  # samples that have not been resampled yet
        self._n_received = 0
        self._n_seconds = 0  # whole seconds since the start that have been looked at
        self._signal = np.zeros(0)  # at RATE, up to the newest sample
        self._is_broken: deque[bool] = deque(maxlen=SPAN_SECONDS)  # for each of the latest seconds
        self._last_value = 0.0
        self._rates: dict[int, float] = {}  # at the whole seconds that a window may still ask for

    def push(self, samples: Floats) -> None:
        """Take the next (n_samples,) values of the lead, in any unit. Those that were lost are NaN."""
        self._rates = {second: rate for second, rate in self._rates.items() if second >= self._n_seconds - 2}
        while len(samples):
            n_wanted = math.ceil((self._n_seconds + 1) * self._rate) - self._n_received
            self._waiting.append(samples[:n_wanted])
            self._n_received += len(self._waiting[-1])
            if len(samples) >= n_wanted:
                self._close_second()
            samples = samples[n_wanted:]

    def rates_at(self, times: Floats) -> Floats:
        """The beats a minute at (n_times,) times within the latest push, or NaN where that is not known."""
        seconds = np.floor(times - self._start - 3 / RATE).astype(int)  # a window may be complete a little early
        return np.array([self._rates.get(second, math.nan) for second in seconds.tolist()])

    def _close_second(self) -> None:
        samples = self._mended(np.concatenate(self._waiting, dtype=float))
        self._waiting = []
        self._n_seconds += 1
        self._signal = np.append(self._signal, self._resampler.push(samples[None]))[-_SPAN:]
        is_whole = len(self._signal) == _SPAN and not any(self._is_broken)
        self._rates[self._n_seconds] = heart_rate(self._signal) if is_whole else math.nan

    def _mended(self, samples: Floats) -> Floats:
        """Draw a straight line over lost samples, and note whether there were too many for that."""
        is_sound = abs(samples) < _LARGEST_VALUE
        if is_sound.all():
            self._is_broken.append(False)
        else:
            sound = np.flatnonzero(is_sound)
            longest_loss = np.diff([-1, *sound, len(samples)]).max() - 1
            self._is_broken.append(longest_loss > _LONGEST_FILLED_SECONDS * self._rate)
            samples = np.interp(np.arange(len(samples)), [-1, *sound], [self._last_value, *samples[sound]])
        self._last_value = float(samples[-1])
        return samples


def heart_rate(signal: Floats) -> float:
    """The beats a minute in SPAN_SECONDS of a lead at RATE, or NaN if its beats cannot be told for sure."""
    level = signal - np.linspace(signal[0], signal[-1], _SPAN)  # the two ends meet, as the transform assumes
    if np.ptp(level) <= 1e-9 * abs(signal[0]):
        return math.nan
    spectrum = np.fft.rfft(level)
    sharp = np.fft.irfft(spectrum * _band(*_QRS_HZ))
    wave = np.fft.irfft(spectrum * _band(*_PULSE_HZ))
    beats = None
    if sharp @ sharp > _QRS_SHARPNESS * (wave @ wave):
        beats = _ecg_beats(sharp)
    elif sharp @ sharp < _PULSE_SHARPNESS * (wave @ wave):
        beats = _pulses(wave)
    if beats is None:
        return math.nan
    rate = 60 * RATE * (len(beats) - 1) / float(beats[-1] - beats[0])
    slowest, fastest = _RATE_LIMITS
    longest_wait = np.diff([0, *beats, _SPAN]).max() / RATE  # a lead that came off leaves a long one
    return rate if slowest <= rate <= fastest and longest_wait <= min(2.5 * 60 / rate, 2.5) else math.nan


def _ecg_beats(sharp: Floats) -> Ints | None:
    """The samples of the beats in an ECG's QRS band, or None if they are not clear."""
    height = np.sqrt(np.convolve(sharp**2, np.ones(_QRS_WIDTH), "same"))
    peaks = _peaks(height, _QRS_APART)
    is_slow_wave = (abs(peaks[:, None] - peaks) < _SLOW_WAVE_REACH) & (height[peaks] > 2 * height[peaks, None])
    peaks = peaks[~is_slow_wave.any(axis=1)]
    if len(peaks) < _FEWEST_BEATS:
        return None
    heights = height[peaks]
    least = _QRS_SHARE * np.sort(heights)[-_FEWEST_BEATS]

    # Beats may differ much in height, so the line between them and the rest is drawn where there is most room.
    ranked = np.append(np.sort(heights)[::-1], least)
    room = ranked[:-1] / ranked[1:]
    room[: _FEWEST_BEATS - 1] = 0
    room[ranked[:-1] < least] = 0
    lowest = int(room.argmax())
    if room[lowest] < _QRS_CLEARANCE:
        return None
    beats = peaks[heights >= ranked[lowest]]

    intervals = np.diff(beats)
    is_even = len(beats) >= _FEWEST_EVEN_BEATS and intervals.max() <= _QRS_UNEVENNESS * intervals.min()
    needed = _EVEN_BEATS if is_even else _UNEVEN_BEATS
    quiet = np.partition(height, _SPAN // 3)[_SPAN // 3]
    surroundings = height[beats[:, None] + _QRS_SURROUND].mean(axis=1)
    if ranked[lowest] < needed.contrast * quiet or (height[beats] < needed.local_contrast * surroundings).any():
        return None
    likenesses = np.sort(_likenesses(sharp, beats))
    return beats if likenesses[0] >= needed.likeness and likenesses[len(beats) // 2] >= needed.usual_likeness else None


def _likenesses(sharp: Floats, beats: Ints) -> Floats:
    """Each beat's correlation with the other beat that is most like it, at their best alignment."""
    shifts = np.arange(-3, 4)
    shapes = _unit_rows(sharp[beats[:, None, None] + shifts[:, None] + np.arange(-_QRS_WIDTH, _QRS_WIDTH)])
    correlations = (shapes @ shapes[:, len(shifts) // 2].T).max(axis=1)  # (n_beats, n_beats)
    np.fill_diagonal(correlations, 0)
    return np.asarray(correlations.max(axis=1))


def _pulses(wave: Floats) -> Ints | None:
    """The samples at which a pulse wave rises most steeply, or None if those are not clear."""
    slope = np.diff(wave)
    slope *= np.sign(slope @ slope**2)  # a pulse rises faster than it falls, which tells the polarity
    peaks = _peaks(slope, _PULSE_APART)
    if len(peaks) < _FEWEST_BEATS:
        return None
    beats = peaks[slope[peaks] >= _PULSE_SHARE * np.sort(slope[peaks])[-_FEWEST_BEATS]]
    intervals = np.diff(beats)
    if len(beats) < _FEWEST_BEATS or intervals.max() > _PULSE_UNEVENNESS * intervals.min():
        return None
    shapes = _unit_rows(slope[beats[:-1, None] + np.arange(-_EDGE, intervals.min() - _EDGE)])
    return beats if (shapes @ _unit_rows(shapes.mean(axis=0))).min() >= _PULSE_LIKENESS else None


def _peaks(height: Floats, apart: int) -> Ints:
    """The samples, away from the edges, that are higher than any other peak within `apart` samples."""
    inner = height[1:-1]
    peaks = np.flatnonzero((inner > height[:-2]) & (inner >= height[2:])) + 1
    is_overtopped = (abs(peaks[:, None] - peaks) < apart) & (height[peaks] > height[peaks, None])
    return peaks[~is_overtopped.any(axis=1) & (peaks >= _EDGE) & (peaks < _SPAN - _EDGE)]


def _unit_rows(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300))


@cache
def _band(low: float, high: float) -> Floats:
    """The gain at each frequency of a span, of a band-pass with soft edges."""
    hertz = np.fft.rfftfreq(_SPAN, 1 / RATE)
    return np.asarray((hertz / low) ** 4 / (1 + (hertz / low) ** 4) / (1 + (hertz / high) ** 8))
