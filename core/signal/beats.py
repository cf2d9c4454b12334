"""Finding the heart's beats in a few seconds of an ECG or a pulse wave, whatever its unit and polarity.

Each peak is a beat, one of the heart's other waves, or in doubt. An interval that holds a peak in doubt is marked as
unsure, unless the rhythm around it shows what the peak is.

Lengths are in samples at RATE, unless they are named as seconds.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.signal.filters import RATE

_FEWEST_BEATS = 3  # as many as eight seconds hold at 25 a minute
_EDGE = round(0.2 * RATE)  # at each end of a span, in which the filters are unreliable
_APART = round(0.21 * RATE)  # no two beats are nearer

# The measures of an ECG's peaks
_QRS_HZ = 7.0, 24.0  # where the QRS complex is strong, and the slow waves and muscle are weak
_WAVES_HZ = 2.5, 24.0  # holds the P and T waves too, but not the wander of the baseline
_CORNERS_HZ = 15.0, 35.0  # even a wide QRS complex has corners and notches, which P and T waves lack
_QRS_WIDTH = 11  # over which power is summed
_QRS_REACH = round(0.1 * RATE)  # from its middle, within which even a wide complex ends
_SIDE = np.arange(round(0.05 * RATE), round(0.36 * RATE))  # from a peak, where a burst of noise would go on
_CORNERS_DISCOUNT = 0.85  # on contrast in that band, in which muscle makes peaks too

# Contrast
_NOISE_CONTRAST = 2.4  # most peaks of noise have less
_CLEAR_CONTRAST = 3.2  # the least for a beat
_SURE_CONTRAST = 4.5  # noise all but never has it; the least for a low beat, and for the median one
_ABOVE_EEG_CONTRAST = 10.0  # a blink seldom stands so far above the EEG

# Correlation with the most alike of the other beats, so that beats may be of several forms
_LIKENESS = 0.85  # the least for a beat
_CLOSE_LIKENESS = 0.96  # the least for the median one; noise seldom has it

# Shares of a full beat's height or size
_FAINT_SHARE = 0.12  # below which a peak is never a beat
_TALL_T_SHARE = 0.2  # the height that an ordinary T wave stays under
_SMALL_SHARE = 0.35  # the size that P waves and most T waves stay under
_HALF_SHARE = 0.5
_LOW_SHARE = 0.6  # the size that P waves stay under even beside a weak complex
_LESSER = 0.75  # two waves of one kind differ by less, in any measure

# Shape. The lengths are those of bell curves with that measure.
_SHARP = 0.36  # sharpness at 0.06 s, which P and T waves seldom have
_SMOOTH = 0.3  # and at 0.07 s, which a QRS complex seldom lacks
_NARROW = 0.6  # narrowness at 0.06 s, which P waves lack
_BROAD = 0.44  # and at 0.1 s, which blinks lack

# The waves around a beat
_P_REACH = round(0.32 * RATE)  # a conducted P wave is no further before its beat
_T_REACH = round(0.52 * RATE)  # a T wave is no further after it, even with a long QT
_OPPOSITE_REACH = round(0.36 * RATE)  # within which a wide beat's own T wave peaks
_OPPOSITE_SHARE = 0.2  # of the wide beat, which that T wave reaches
_OTHER_WAVE_SHARE = 0.15  # of a smooth beat, which its P or T wave reaches
_SHORTEST_COUPLING = round(0.3 * RATE)  # before which the ventricles cannot beat again
_LATE = 0.33  # seconds after a beat at 60 a minute, by which most T waves peak; it goes as the interval's root (Bazett)
_TOO_LATE = 0.43  # and by which all do

# Rhythm
_ORDINARY_INTERVAL = 1.25  # times the usual one, up to which an interval has no room for a beat
_DOUBLE_INTERVAL = 2.4  # and up to which it has room for only one
_FEWEST_UNEVEN_BROAD_BEATS = 7  # fewer could be blinks
_STEADY_UNEVENNESS = 1.1  # the longest interval over the shortest, in a rhythm too steady to be chance

# A pulse wave
_PULSE_HZ = 0.6, 7.0
_PULSE_HARMONICS = 4  # hold all of a pulse wave, so a fast one reaches above that band
_PULSE_ROUGHNESS = 0.015  # the most power that it has above both, as a share of that in the band
_PULSE_LIKENESS = 0.85  # correlation of every pulse with their mean
_FEW_PULSES_LIKENESS = 0.97  # the same in a short stretch or of three pulses, which chance makes alike more often
_PULSE_UNEVENNESS = 1.35  # the longest interval over the shortest; movement gives even shapes at uneven times
_PULSE_STRETCH = 6 * RATE  # which is enough, if movement spoils what came before
_DICROTIC_REACH = round(0.42 * RATE)  # after a pulse, within which its second wave rises
_DICROTIC_PHASE = 0.45  # and the same as a share of the interval; a weak alternate beat lies at a half
_DICROTIC_SHARE = 0.3  # of the pulse's slope, which that wave stays under
_RIPPLE_SHARE = 0.2  # which any other rise stays under


class Form(NamedTuple):
    """What an ECG's median beat is like, in the measures of `_Peaks`."""

    size: float
    sharpness: float


@dataclass(frozen=True)
class Beats:
    """The beats of a span."""

    samples: Ints  # (n_beats,) from the start of the span
    is_sure: Bools  # (n_beats - 1,) whether it is known that no beat lies between each and the next
    form: Form | None = None  # a pulse wave has none


@dataclass(frozen=True)
class _Peaks:
    """Peaks of an ECG's power in the QRS band. Every field is (n_peaks,)."""

    samples: Ints
    height: Floats  # amplitude in _QRS_HZ
    size: Floats  # amplitude in _WAVES_HZ
    narrowness: Floats  # height over size
    sharpness: Floats  # amplitude in _CORNERS_HZ, less the noise's, over height
    contrast: Floats  # amplitude over the quiet beside the peak

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: Bools) -> Self:
        return type(self)(*(field[index] for field in vars(self).values()))


class _Bands:
    """A stretch of a lead, in any band of frequencies."""

    def __init__(self, signal: Floats) -> None:
        self._n_samples = len(signal)
        self._spectrum = np.fft.rfft(_levelled(signal))  # the two ends meet, as the transform assumes

    def signal(self, low: float, high: float) -> Floats:
        return np.fft.irfft(self._spectrum * _gains(self._n_samples, low, high))

    def power(self, low: float, high: float) -> float:
        passed = self._spectrum * _gains(self._n_samples, low, high)
        return float(np.vdot(passed, passed).real)


class _Kind(IntEnum):
    """What a peak of an ECG is."""

    BEAT = 0
    T_WAVE = 1
    IN_DOUBT = 2


def find_beats(signal: Floats, usual: Form | None) -> Beats | None:
    """The beats in (n_samples,) of a lead at RATE, or None. `usual` is the form that its beats have had of late."""
    if np.ptp(signal) <= 1e-9 * abs(signal[0]):
        return None
    bands = _Bands(signal)
    return (
        _pulses(bands, 0, _PULSE_LIKENESS)
        or _ecg_beats(signal, bands, usual)
        or _pulses(_Bands(signal[-_PULSE_STRETCH:]), len(signal) - _PULSE_STRETCH, _FEW_PULSES_LIKENESS)
    )


def _ecg_beats(signal: Floats, bands: _Bands, usual: Form | None) -> Beats | None:
    """The QRS complexes of an ECG, or None if they are not clear."""
    qrs = bands.signal(*_QRS_HZ)
    all_peaks = _measured_peaks(bands, qrs)
    if np.count_nonzero(all_peaks.contrast >= _SURE_CONTRAST) < 2:
        return None
    peaks = all_peaks[~_is_minor(all_peaks, qrs)]
    if len(peaks) < _FEWEST_BEATS:
        return None
    kinds = _kinds(peaks, signal)
    peaks, kinds = peaks[kinds != _Kind.T_WAVE], kinds[kinds != _Kind.T_WAVE]

    is_low = peaks.size < _HALF_SHARE * _median(peaks.size)
    is_clear = (kinds == _Kind.BEAT) & (peaks.contrast >= np.where(is_low, _SURE_CONTRAST, _CLEAR_CONTRAST))
    likeness = _likeness(qrs, peaks.samples, is_clear)
    is_beat = is_clear & (likeness >= _LIKENESS)
    beats = peaks[is_beat]
    if len(beats) < _FEWEST_BEATS:
        return None
    if _median(beats.contrast) < _SURE_CONTRAST or _median(likeness[is_beat]) < _CLOSE_LIKENESS:
        return None

    form = Form(_median(beats.size), _median(beats.sharpness))
    if _are_p_waves(beats, form, usual, signal) or _could_be_blinks(beats):
        return None
    if _are_pulses(beats, all_peaks, bands, qrs):
        return None
    samples, is_sure = _settle_doubts(beats.samples, peaks[~is_beat], form)
    around = samples[:, None] + np.arange(-_QRS_WIDTH // 2, _QRS_WIDTH // 2 + 1)
    tips = around[:, 0] + abs(qrs[around]).argmax(axis=1)
    return Beats(tips, is_sure, form)


def _measured_peaks(bands: _Bands, qrs: Floats) -> _Peaks:
    height = _envelope(qrs)
    size = _envelope(bands.signal(*_WAVES_HZ))
    corners = _envelope(bands.signal(*_CORNERS_HZ))
    at = _peaks(height)
    noise_power = 2 * _quiet(corners) ** 2  # the mean of noise's power is about twice its lower quartile
    sharpness = np.sqrt(np.maximum(corners[at] ** 2 - noise_power, 0)) / height[at]
    # At a fast rate, P and T waves leave no quiet in the QRS band, but they do in the higher one.
    contrast = np.maximum(_contrast(height, at), _CORNERS_DISCOUNT * _contrast(corners, at))
    return _Peaks(at, height[at], size[at], height[at] / size[at], sharpness, contrast)


def _contrast(envelope: Floats, samples: Ints) -> Floats:
    """Each peak over the quiet beside it, on the side where that is higher."""
    sides = envelope.take(samples[:, None, None] + np.array([-_SIDE, _SIDE]), mode="clip")  # (n_peaks, 2, n_samples)
    return np.asarray(envelope[samples] / np.maximum(_quiet(sides).max(axis=1), 1e-300))


def _is_minor(peaks: _Peaks, qrs: Floats) -> Bools:
    """Which peaks are noise, P waves or low T waves. A small beat is told from those by its shape."""
    is_like_qrs = (peaks.sharpness >= _SMOOTH) & (peaks.narrowness >= _NARROW)
    is_sure = peaks.contrast >= _SURE_CONTRAST
    # Narrow beats set the scale if there are any, since wide early ones can be several times as large.
    has_narrow_beats = np.count_nonzero(is_sure & is_like_qrs) >= _FEWEST_BEATS
    full = peaks[is_sure & is_like_qrs if has_narrow_beats else is_sure]
    height_share = peaks.height / np.sort(full.height)[-2]  # the highest of all may be an artefact
    size_share = peaks.size / np.sort(full.size)[-2]
    is_noise = (peaks.contrast < _NOISE_CONTRAST) & (height_share < _HALF_SHARE) & (size_share < _HALF_SHARE)

    ahead = peaks.samples - peaks.samples[:, None]  # (n_peaks, n_peaks), of the column's peak from the row's
    is_lower = (peaks.size[:, None] < _LOW_SHARE * peaks.size) & (peaks.height[:, None] < _LOW_SHARE * peaks.height)
    is_before_beat = ((ahead > 0) & (ahead < _P_REACH) & is_lower).any(axis=1)
    is_slight = is_before_beat | (size_share < _SMALL_SHARE)

    is_clear = peaks.contrast >= _CLEAR_CONTRAST
    is_full_beat = is_clear & (height_share >= _LESSER)
    is_small_copy = is_like_qrs & (_likeness(qrs, peaks.samples, is_full_beat) >= _CLOSE_LIKENESS)
    is_other_wave = is_slight & ~(is_like_qrs & is_clear)
    return np.asarray((height_share < _FAINT_SHARE) | ((is_noise | is_other_wave) & ~is_small_copy))


def _kinds(peaks: _Peaks, signal: Floats) -> Ints:
    """The `_Kind` of each peak, going by its shape and its place. At least one is not a T wave."""
    is_blunt = peaks.sharpness < _SHARP
    narrowness_before = np.append(peaks.narrowness.max(), peaks.narrowness[:-1])  # a beat may precede the span
    follows_beat = np.diff(peaks.samples, prepend=0) <= _T_REACH
    is_broader = peaks.narrowness < _LESSER * narrowness_before
    is_smaller = peaks.size < _HALF_SHARE * np.append(0, peaks.size[:-1])
    may_be_t = is_blunt & follows_beat & (is_broader | is_smaller)
    may_be_p = ~may_be_t & (peaks.sharpness < _SMOOTH) & (peaks.size < _LOW_SHARE * np.sort(peaks.size)[-2])
    kinds = np.where(may_be_t, _Kind.T_WAVE, _Kind.BEAT)
    others = peaks.samples[~may_be_t]
    if len(others) < 2:
        return kinds

    interval_seconds = _median(np.diff(others)) / RATE
    for index in np.flatnonzero(may_be_t | may_be_p).tolist():
        sample = int(peaks.samples[index])
        next_beat = int(others[others > sample].min(initial=len(signal)))
        has_own_t = _has_opposite_wave(signal, sample, next_beat)
        if may_be_p[index]:
            kinds[index] = _Kind.BEAT if has_own_t else _Kind.IN_DOUBT
        elif index > 0:
            kinds[index] = _t_wave_or_early_beat(peaks, index, has_own_t, interval_seconds)

    # If one such peak is not a T wave, then others that are as large cannot be trusted to be.
    largest = peaks.size[may_be_t & (kinds != _Kind.T_WAVE)].max(initial=0)
    if largest:
        kinds[(kinds == _Kind.T_WAVE) & (peaks.size > _LESSER * largest)] = _Kind.IN_DOUBT
    return kinds


def _t_wave_or_early_beat(peaks: _Peaks, index: int, has_own_t: bool, interval_seconds: float) -> _Kind:
    """Judge a blunt peak soon after a beat. A wide early beat comes later than a T wave, and has one of its own."""
    delay = peaks.samples[index] - peaks.samples[index - 1]
    lateness = delay / RATE / math.sqrt(interval_seconds)
    if delay < _SHORTEST_COUPLING:
        return _Kind.T_WAVE
    if not has_own_t:
        return _Kind.T_WAVE if lateness < _TOO_LATE else _Kind.IN_DOUBT
    if lateness >= _LATE:
        is_large = peaks.size[index] >= _HALF_SHARE * peaks.size[index - 1]
        return _Kind.BEAT if is_large else _Kind.IN_DOUBT
    is_tall = peaks.height[index] > _TALL_T_SHARE * peaks.height[index - 1]
    return _Kind.IN_DOUBT if is_tall else _Kind.T_WAVE  # a device's filter puts a dip after a T wave too


def _has_opposite_wave(signal: Floats, sample: int, next_beat: int) -> bool:
    """Whether the wave at `sample` is followed by one to the other side of the baseline, as a wide beat is."""
    baseline = _median(signal[max(sample - RATE // 2, 0) : sample + RATE // 2])
    wave = signal[sample - _QRS_WIDTH // 2 : sample + _QRS_WIDTH // 2 + 1] - baseline
    tip = wave[abs(wave).argmax()]
    after = signal[sample + _QRS_REACH : min(sample + _OPPOSITE_REACH, next_beat - _QRS_REACH)] - baseline
    n_opposite = np.count_nonzero(after * tip < -_OPPOSITE_SHARE * tip**2)
    return bool(n_opposite >= _QRS_WIDTH // 2)  # a spike of noise is shorter


def _likeness(qrs: Floats, samples: Ints, is_model: Bools) -> Floats:
    """Each peak's correlation with the model, other than itself, that is most like it, at their best alignment."""
    shifts = np.arange(-3, 4)
    shapes = _unit_rows(qrs[samples[:, None, None] + shifts[:, None] + np.arange(-_QRS_WIDTH, _QRS_WIDTH)])
    correlations = (shapes @ shapes[:, len(shifts) // 2].T).max(axis=1)  # (n_peaks, n_peaks)
    np.fill_diagonal(correlations, 0)
    return np.asarray(correlations[:, is_model].max(axis=1, initial=0))


def _are_p_waves(beats: _Peaks, form: Form, usual: Form | None, signal: Floats) -> bool:
    """Whether only the atria beat: the waves are far smaller and blunter than before, or are smooth and alone."""
    if usual and form.size < _SMALL_SHARE * usual.size and form.sharpness < _LESSER * usual.sharpness:
        return True
    interval = round(_median(np.diff(beats.samples)))
    if form.sharpness >= _SMOOTH or interval < 4 * _QRS_REACH:  # so fast a rhythm leaves no room to see other waves
        return False
    before = min(_P_REACH, interval // 3)
    lags = np.arange(-before, min(_T_REACH, interval - before))
    cycle = signal.take(beats.samples[:, None] + lags, mode="clip").mean(axis=0)
    cycle = np.convolve(cycle, np.ones(5), "valid")  # against noise, at the cost of two samples at each end
    waves = abs(_levelled(cycle))
    return bool(waves[abs(lags[2:-2]) >= _QRS_REACH].max() < _OTHER_WAVE_SHARE * waves.max())


def _could_be_blinks(beats: _Peaks) -> bool:
    """Whether the beats are broad and few, and lack the steady pace or the quiet of slow ventricles."""
    if _median(beats.narrowness) >= _BROAD or len(beats) >= _FEWEST_UNEVEN_BROAD_BEATS:
        return False
    intervals = np.diff(beats.samples)
    is_steady = len(beats) > _FEWEST_BEATS and intervals.max() <= _STEADY_UNEVENNESS * intervals.min()
    return not is_steady or _median(beats.contrast) < _ABOVE_EEG_CONTRAST


def _are_pulses(beats: _Peaks, all_peaks: _Peaks, bands: _Bands, qrs: Floats) -> bool:
    """Whether the beats are those of a pulse wave. A fast one is as narrow as a wide QRS complex."""
    samples = beats.samples
    if _median(beats.sharpness) < _SMOOTH:  # weak pulses between them make the wave faster than it seems
        is_alike = _likeness(qrs, all_peaks.samples, np.isin(all_peaks.samples, samples)) >= _LIKENESS
        is_weak_pulse = is_alike & (all_peaks.size >= _RIPPLE_SHARE * _median(beats.size))
        samples = np.union1d(samples, all_peaks.samples[is_weak_pulse])
    return _is_pulse_wave(bands, samples)


def _settle_doubts(beats: Ints, doubts: _Peaks, form: Form) -> tuple[Ints, Bools]:
    """The beats with those peaks in doubt that fill a gap in their rhythm, and which intervals are then sure."""

    def counts(samples: Ints) -> Ints:
        return np.diff(np.searchsorted(samples, beats))

    intervals = np.diff(beats)
    is_clean = counts(doubts.samples) == 0
    if is_clean.all() or np.count_nonzero(is_clean) < max(2, len(intervals) / 3):  # too few to show a rhythm
        return beats, is_clean
    lengths = intervals / _median(intervals[is_clean])

    is_ordinary = (lengths >= 1 / _ORDINARY_INTERVAL) & (lengths <= _ORDINARY_INTERVAL)
    holds_only_noise = is_ordinary & (counts(doubts.samples[doubts.contrast >= _SURE_CONTRAST]) == 0)
    large = doubts.samples[(doubts.size >= _HALF_SHARE * form.size) & (doubts.contrast >= _NOISE_CONTRAST)]
    holds_a_beat = (lengths > _ORDINARY_INTERVAL) & (lengths <= _DOUBLE_INTERVAL) & (counts(large) == 1)
    found = large[np.searchsorted(large, beats[:-1][holds_a_beat])]
    is_sure = is_clean | holds_only_noise | holds_a_beat
    return np.union1d(beats, found), np.repeat(is_sure, 1 + holds_a_beat)


def _pulses(bands: _Bands, start: int, least_likeness: float) -> Beats | None:
    """The steepest rise of each beat of a pulse wave that begins at sample `start`, or None if any is in doubt."""
    slope = np.diff(bands.signal(*_PULSE_HZ))
    slope *= np.sign(slope @ slope**2)  # a pulse rises faster than it falls, which tells the polarity
    rises = _peaks(slope)
    if len(rises) < _FEWEST_BEATS:
        return None
    shares = slope[rises] / np.sort(slope[rises])[-_FEWEST_BEATS]
    is_beat = shares >= _HALF_SHARE
    beats = rises[is_beat]
    intervals = np.diff(beats)
    are_few = len(beats) == _FEWEST_BEATS
    unevenness = _STEADY_UNEVENNESS if are_few else _PULSE_UNEVENNESS
    if intervals.max() > unevenness * intervals.min() or not _is_pulse_wave(bands, beats):
        return None

    shapes = _unit_rows(slope[beats[:-1, None] + np.arange(-_EDGE, intervals.min() - _EDGE)])
    likeness = (shapes @ _unit_rows(shapes.mean(axis=0))).min()
    if likeness < (_FEW_PULSES_LIKENESS if are_few else least_likeness):
        return None
    is_between = ~is_beat & (rises > beats[0])
    if _hide_weak_pulses(beats, rises[is_between], shares[is_between]):
        return None
    return Beats(start + beats, np.ones(len(intervals), bool))


def _is_pulse_wave(bands: _Bands, beats: Ints) -> bool:
    """Whether a lead with those beats is as smooth as a pulse wave. An ECG never is."""
    highest_hz = max(_PULSE_HZ[1], round(_PULSE_HARMONICS * RATE / _median(np.diff(beats))))
    return bands.power(highest_hz, _QRS_HZ[1]) < _PULSE_ROUGHNESS * bands.power(*_PULSE_HZ)


def _hide_weak_pulses(beats: Ints, rises: Ints, shares: Floats) -> bool:
    """Whether lesser rises between the beats are often too steep to be dicrotic waves, and so may be beats too."""
    intervals = np.diff(beats)
    delays = rises - beats[np.searchsorted(beats, rises) - 1]
    is_dicrotic = delays <= min(_DICROTIC_REACH, _DICROTIC_PHASE * intervals.mean())
    is_too_steep = shares > np.where(is_dicrotic, _DICROTIC_SHARE, _RIPPLE_SHARE)
    return bool(np.count_nonzero(is_too_steep) > len(intervals) / 3)


def _peaks(height: Floats) -> Ints:
    """The samples of the positive peaks that are away from the edges, and not within _APART of a higher one kept."""
    inner = height[1:-1]
    tops = np.flatnonzero((inner > height[:-2]) & (inner >= height[2:]) & (inner > 0)) + 1
    is_taken = np.zeros(len(height), bool)
    kept = []
    for top in tops[np.argsort(-height[tops])].tolist():
        if not is_taken[top]:
            kept.append(top)
            is_taken[max(top - _APART + 1, 0) : top + _APART] = True
    return np.array(sorted(top for top in kept if _EDGE <= top < len(height) - _EDGE), int)


def _envelope(band: Floats) -> Floats:
    return np.asarray(np.sqrt(np.convolve(band**2, np.ones(_QRS_WIDTH), "same")))


def _quiet(envelope: Floats) -> Floats:
    """The lower quartile along the last axis, which lies between the beats even at a fast rate."""
    return np.sort(envelope)[..., envelope.shape[-1] // 4]


def _median(values: Floats | Ints) -> float:
    """The upper median, which costs far less than NumPy's on a few values."""
    return float(np.sort(values)[len(values) // 2])


def _unit_rows(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300))


def _levelled(signal: Floats) -> Floats:
    """Less the straight line from its first sample to its last."""
    return signal - np.linspace(signal[0], signal[-1], len(signal))


@cache
def _gains(n_samples: int, low: float, high: float) -> Floats:
    """The gain at each frequency of a span, of a band-pass with soft edges."""
    hertz = np.fft.rfftfreq(n_samples, 1 / RATE)
    return np.asarray((hertz / low) ** 4 / (1 + (hertz / low) ** 4) / (1 + (hertz / high) ** 8))
