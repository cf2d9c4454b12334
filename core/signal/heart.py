"""Heart rate from an ECG or pulse lead. It is a count of beats, and says nothing about their rhythm or shape.

Once a second, the last eight seconds are searched for beats, afresh. The rate is that of the intervals which are sure,
and is given only if those can stand for the whole span, so a loose lead, noise or movement gives none. Nothing depends
on the lead's unit or polarity.
"""

import math
import re
import statistics
from collections import deque
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.signal.beats import Beats, Form, find_beats
from core.signal.filters import RATE, Resampler

SPAN_SECONDS = 8  # over which beats are counted
_SPAN = SPAN_SECONDS * RATE
_LONGEST_FILLED_SECONDS = 0.05  # of lost samples; a longer loss could hide a beat
_LARGEST_VALUE = 1e30
_RATE_LIMITS = 20.0, 240.0  # beats a minute
_LONGEST_WAIT_SECONDS = 3.0  # for a beat; beats that stop, or a lead that comes off, leave a longer one
_LONGEST_WAIT_INTERVALS = 3.0  # and the same in mean intervals

_ENOUGH_SECONDS = 5.0  # of sure intervals, to stand for the span whatever the rhythm
_ENOUGH_EVEN_SECONDS = 3.0  # and if they are even
_FEWEST_EVEN_INTERVALS = 4
_UNEVENNESS = 1.25  # the longest interval over the shortest, up to which they are even

_FORM_SECONDS = 300  # for which the form of an ECG's beats is remembered, so that P waves are not taken for them
_FEWEST_FORMS = 10  # seconds with a rate; one burst of artefacts gives fewer

_ECG_NAMES = re.compile(r"e[ck]g|^heart$", re.IGNORECASE)
_PULSE_NAMES = re.compile(r"ppg|bvp|^plet|^pulse(?![\s_-]*(rate|ox))", re.IGNORECASE)


def find_lead(labels: Sequence[str], types: Sequence[str]) -> int | None:
    """The index of the column whose label or type says that it is an ECG, or failing that a pulse wave."""
    for names in (_ECG_NAMES, _PULSE_NAMES):
        for index, (label, declared_type) in enumerate(zip(labels, types, strict=True)):
            if names.search(label.strip()) or names.search(declared_type.strip()):
                return index
    return None


class _Reading(NamedTuple):
    """What one span gave."""

    rate: float  # beats a minute
    beat_times: Floats  # (n_beats,) seconds


_UNKNOWN = _Reading(math.nan, np.zeros(0))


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
        self._forms: deque[Form | None] = deque(maxlen=_FORM_SECONDS)  # for each of the latest seconds
        self._readings: dict[int, _Reading] = {}  # at the whole seconds that a window may still ask for

    def push(self, samples: Floats) -> None:
        """Take the next (n_samples,) values of the lead, in any unit. Those that were lost are NaN."""
        self._readings = {second: each for second, each in self._readings.items() if second >= self._n_seconds - 2}
        while len(samples):
            n_wanted = math.ceil((self._n_seconds + 1) * self._rate) - self._n_received
            self._waiting.append(samples[:n_wanted])
            self._n_received += len(self._waiting[-1])
            if len(samples) >= n_wanted:
                self._close_second()
            samples = samples[n_wanted:]

    def rates_at(self, times: Floats) -> Floats:
        """The beats a minute at (n_times,) times within the latest push, or NaN where that is not known."""
        return np.array([self._reading_at(time).rate for time in times.tolist()])

    def beats_at(self, time: float) -> Floats:
        """The (n_beats,) times of the beats behind the rate at a time within the latest push. Empty if it is unknown.

        They lie in the SPAN_SECONDS before the last whole second: at the tip of each QRS complex, or where each pulse
        rises most steeply.
        """
        return self._reading_at(time).beat_times

    def _reading_at(self, time: float) -> _Reading:
        second = math.floor(time - self._start - 3 / RATE)  # a window may be complete a little early
        return self._readings.get(second, _UNKNOWN)

    def _close_second(self) -> None:
        samples = self._mended(np.concatenate(self._waiting, dtype=float))
        self._waiting = []
        self._n_seconds += 1
        self._signal = np.append(self._signal, self._resampler.push(samples[None]))[-_SPAN:]
        is_whole = len(self._signal) == _SPAN and not any(self._is_broken)
        beats = find_beats(self._signal, self._usual_form()) if is_whole else None
        if beats is None or math.isnan(rate := _rate_of(beats)):
            self._forms.append(None)
            return
        self._forms.append(beats.form)
        first_sample = self._resampler.outputs(self._n_received) - _SPAN
        beat_times = self._start + (first_sample + beats.samples) / RATE - _resampling_delay(self._rate)
        self._readings[self._n_seconds] = _Reading(rate, beat_times)

    def _usual_form(self) -> Form | None:
        forms = [form for form in self._forms if form]
        if len(forms) < _FEWEST_FORMS:
            return None
        sizes, sharpnesses = zip(*forms, strict=True)
        return Form(statistics.median(sizes), statistics.median(sharpnesses))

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


def _rate_of(beats: Beats) -> float:
    """The beats a minute over the sure intervals of a span, or NaN if those cannot stand for all of it."""
    times = beats.samples / RATE
    intervals = np.diff(times)[beats.is_sure]
    if not len(intervals):
        return math.nan
    longest_wait = min(_LONGEST_WAIT_SECONDS, _LONGEST_WAIT_INTERVALS * intervals.mean())
    since_last = SPAN_SECONDS - times[1:][beats.is_sure][-1]
    if max(intervals.max(), since_last) > longest_wait:
        return math.nan

    is_whole = beats.is_sure.all() and times[0] <= longest_wait
    is_even = len(intervals) >= _FEWEST_EVEN_INTERVALS and intervals.max() <= _UNEVENNESS * intervals.min()
    is_enough = intervals.sum() >= (_ENOUGH_EVEN_SECONDS if is_even else _ENOUGH_SECONDS)
    rate = 60 / float(intervals.mean())
    slowest, fastest = _RATE_LIMITS
    return rate if (is_whole or is_enough) and slowest <= rate <= fastest else math.nan


@cache
def _resampling_delay(rate: float) -> float:
    """The seconds by which a lead of `rate` Hz comes late out of the resampler, from resampling its own times."""
    times = Resampler(rate).push(np.arange(math.ceil(SPAN_SECONDS * rate))[None] / rate)[0]
    return float((len(times) - 1) / RATE - times[-1])
