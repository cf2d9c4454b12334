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

_DRIFT_SECONDS = 1.5  # slower changes are taken out of a strip
_FLAT = 1e-5  # of a lead's level; a smaller range is rounding, and is not enlarged

_ECG_NAMES = re.compile(r"e[ck]g|^heart$|^cardiac$", re.IGNORECASE)
_PULSE_NAMES = re.compile(r"ppg|bvp|^plet|^pulse(?![\s_-]*ox)", re.IGNORECASE)
_NO_WAVE_NAMES = re.compile(
    r"ambient|rate|bpm|count|seq|index|time|quality|(?<![a-z])(hr|hrv|ibi|rri?)(?![a-z])", re.IGNORECASE
)
_NUMBERED_LIGHT = re.compile(r"(ppg|aux)?[\s_-]*\d*", re.IGNORECASE)
_N_LIGHTS = 3  # of a Muse: ambient, infrared and red


def could_be_lead(label: str) -> bool:
    """Whether a label leaves it open that its column holds a wave, and not ambient light, a count or a rate."""
    return not _NO_WAVE_NAMES.search(label)


def is_pulse(text: str) -> bool:
    """Whether a label or a type is that of a pulse wave."""
    return bool(_PULSE_NAMES.search(text.strip()))


def named_leads(labels: Sequence[str], types: Sequence[str]) -> list[int]:
    """The columns whose label or type says that they are an ECG, and then those of a pulse wave."""
    words = {
        index: (label.strip(), declared.strip())
        for index, (label, declared) in enumerate(zip(labels, types, strict=True))
        if could_be_lead(label)
    }
    ecgs = [index for index, own in words.items() if any(map(_ECG_NAMES.search, own))]
    pulses = [index for index, own in words.items() if any(map(is_pulse, own)) and index not in ecgs]
    if len(pulses) == _N_LIGHTS and all(_NUMBERED_LIGHT.fullmatch(words[index][0]) for index in pulses):
        del pulses[0]
    return [*ecgs, *sorted(pulses, key=lambda index: words[index][0].lower() == "pulse")]  # an oximeter's is a rate


def find_lead(labels: Sequence[str], types: Sequence[str]) -> int | None:
    """The first of the `named_leads`, if there is one."""
    return next(iter(named_leads(labels, types)), None)


class Strip(NamedTuple):
    """The last seconds of a lead, for drawing."""

    time: float  # of the first sample
    samples: Floats  # (n_samples,) at RATE, without drift, and scaled to lie from -1 to 1
    beat_times: Floats  # (n_beats,) those behind the rate; none while it is unknown
    rate: float  # beats a minute, or NaN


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

    def strip(self) -> Strip:
        """The span up to the last whole second, with the beats that were counted in it."""
        from scipy.ndimage import uniform_filter1d  # which only reading a file should not wait for

        reading = self._readings.get(self._n_seconds, _UNKNOWN)
        level = self._signal - uniform_filter1d(self._signal, round(_DRIFT_SECONDS * RATE), mode="reflect")
        lowest, highest = (level.min(), level.max()) if len(level) else (0, 0)
        samples = (2 * level - lowest - highest) / max(highest - lowest, _FLAT * abs(self._last_value), 1e-30)
        return Strip(self._time_of(-len(level)), samples, reading.beat_times, reading.rate)

    def _time_of(self, sample: int) -> float:
        """The time of a resampled value, counted from the end of the last whole second."""
        n_resampled = self._resampler.outputs(math.ceil(self._n_seconds * self._rate))
        return self._start + (n_resampled + sample) / RATE - _resampling_delay(self._rate)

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
        beat_times = self._time_of(-_SPAN) + beats.samples / RATE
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
