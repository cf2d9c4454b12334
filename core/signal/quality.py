"""Signal quality: the state of each channel in a window, the window's grade, and the muscle in it.

Some people always have more muscle on their scalp than a fixed limit allows, and tension comes with distress. So a
channel over the limit is judged against its own usual level. Near that level it is kept, with its fast activity
reduced. Far above it, it is a clench, and the channel is bad.
"""

from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import cache
from itertools import compress
from typing import Literal, TypeAlias

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.signal.filters import RATE
from core.signal.montage import is_frontal, positions
from core.signal.spectrum import cosine_frequencies, cosines, from_cosines

MUSCLE_HZ = 30.0, 45.0
MUSCLE_UV = 12.0  # rms in that band, where EEG has a few microvolts
_CLENCH_RATIO = 3.0  # times a channel's usual level
_MOST_TENSE_UV = 120.0  # more is never taken for usual: no EEG can be seen under it
_HISTORY_SECONDS = 120
_FEWEST_SECONDS = 8  # before so many, nothing is known to be usual
_USUAL_QUANTILE = 0.25  # low, so that a clench must fill three quarters of the history to become usual
_CLEAN_BELOW_HZ = 8.0  # muscle has little power under this

Grade: TypeAlias = Literal["good", "fair", "poor"]
_MOST_NAMED_CHANNELS = 4  # with one fault; more are only counted


class UsualMuscle:
    """Follows each channel's usual muscle level over the last two minutes of windows."""

    def __init__(self) -> None:
        self._history: deque[Floats] = deque(maxlen=_HISTORY_SECONDS)  # the levels of one window from each second
        self._second = -1
        self._limit: Floats | None = None  # computed only when a window needs it

    def clench_limits(self, times: Floats, levels: Floats) -> Floats:
        """Take the next windows, and give the level above which each channel of each is a clench.

        `levels` and the result are (n_windows, n_channels) rms microvolts. No limit depends on a later window.
        """
        limits = np.full(levels.shape, MUSCLE_UV)
        is_over = levels.max(axis=1) > MUSCLE_UV
        for row, second in enumerate(times.astype(int).tolist()):
            if second != self._second:
                self._history.append(levels[row].copy())
                self._second = second
                self._limit = None
            if is_over[row] and len(self._history) >= _FEWEST_SECONDS:
                limits[row] = self._current_limit()
        return limits

    def _current_limit(self) -> Floats:
        if self._limit is None:
            usual = np.sort(self._history, axis=0)[int(_USUAL_QUANTILE * len(self._history))]
            self._limit = np.clip(_CLENCH_RATIO * usual, MUSCLE_UV, _MOST_TENSE_UV)
        return self._limit


def excess_muscle(local: Floats, levels: Floats) -> Floats:
    """Estimate the part of tense channels that must go to bring their muscle down to MUSCLE_UV.

    `local` is (n_tense, n_samples) without the signal common to all channels, and `levels` is (n_tense,). What is
    left is a low-pass shelf: whole up to 8 Hz, and turned down by the full excess from 30 Hz.
    """
    excess_power = (levels[:, None] / MUSCLE_UV) ** 2 - 1  # (n_tense, 1)
    gains = 1 / np.sqrt(1 + excess_power * _muscle_share(local.shape[-1]))  # (n_tense, n_frequencies)
    return np.asarray(from_cosines(cosines(local) * (1 - gains)), np.float32)


@cache
def _muscle_share(n_samples: int) -> Floats:
    """The share of the power at each frequency that is muscle, in a channel at MUSCLE_UV. EEG falls as muscle rises."""
    rise = (cosine_frequencies(n_samples) - _CLEAN_BELOW_HZ) / (MUSCLE_HZ[0] - _CLEAN_BELOW_HZ)
    return np.asarray(np.clip(rise, 0, 1) ** 2, np.float32)


class State(IntEnum):
    """The condition of one channel in one window.

    From MUSCLE on, a channel is bad: it is interpolated and kept out of the reference.
    """

    GOOD = 0
    BRIDGED = 1  # good, but for a short loss of all channels that was filled in; the link's fault and not the channel's
    MAINS = 2  # a sign of poor contact, but the band-pass removes the hum itself
    TENSE = 3  # much muscle, but near this person's usual; it is reduced, and the channel is kept
    MUSCLE = 4
    NOISY = 5
    FLAT = 6
    RAILED = 7
    MISSING = 8
    RHYTHMIC = 9  # large and regular, which may be the person's own and no fault of the electrode


_FIRST_BAD = int(State.MUSCLE)  # NumPy compares with a plain number several times quicker
MOST_BAD = 0.25  # share of channels; beyond it, interpolation invents more than it restores
FLAT_UV = 0.5  # rms; about an amplifier's own noise
STUCK_UV = 1e-4  # a step this small is no step at all
STUCK_SHARE = 0.1  # of a window, spent in runs of five equal samples
RAIL_UV = 1000.0  # a channel that stands still this far from zero is at its limit
NOISY_UV = 150.0  # rms
BLINK_ALLOWANCE = 2.5  # frontal sites may exceed NOISY_UV by this factor: blinks are for eye removal
ODD_RATIO = 5.0  # a channel this many times the median one is not brain...
ODD_UV = 30.0  # ...if its rms is also this large
_REAR = -0.5  # how far back on the unit sphere alpha may stand out from the other channels
_ALPHA_SHARE = 0.6  # of such a channel's rms
RHYTHMIC_UV = 60.0  # rms, from which a regular wave is unlike any waking rhythm but alpha
_RHYTHMIC_HZ = 1.5, 7.0
_LEAST_REGULARITY = 0.6  # the correlation of such a wave with itself, one period later
MAINS_UV = 30.0  # rms, beyond what all channels share


def common_signal(signal: Floats, present: Ints) -> Floats:
    """Find what all channels of (..., n_channels, n_samples) share, as (..., 1, n_samples).

    It is the median of the `present` channels at each sample: a reference that a few bad ones cannot spoil.
    """
    ordered = signal.take(present, axis=-2).swapaxes(-1, -2).copy()
    ordered.sort()
    median = (ordered[..., (len(present) - 1) // 2] + ordered[..., len(present) // 2]) / 2
    return np.asarray(median[..., None, :])


class Inspector:
    """Judges the State of each channel in windows of a fixed length."""

    def __init__(self, channels: Sequence[str], n_samples: int) -> None:
        self._frontal = is_frontal(channels)
        self._rear = positions(channels)[:, 1] < _REAR
        self._noisy_uv = NOISY_UV * np.where(self._frontal, BLINK_ALLOWANCE, 1)  # (n_channels,)
        self._taper = np.hanning(n_samples + 2)[1:-1].astype(np.float32)  # without its two zeros
        self._band_weights = _band_weights(self._taper).repeat(2, axis=0).astype(np.float32)

    def states(
        self, filtered: Floats, local: Floats, steps: Floats, stuck: Bools, level: Floats
    ) -> tuple[Ints, Floats]:
        """Give each channel of each window its State and its muscle in rms microvolts, both (n_windows, n_channels).

        Every channel over the fixed limit is called MUSCLE. Which of those are only TENSE depends on earlier windows.

        The first four arguments are (n_windows, n_channels, n_samples). `filtered` is the band-passed signal, `local`
        is that without the common signal, and `steps` the same for the first differences of the unfiltered signal.
        `stuck` marks samples in a run of equal ones. `level`, (n_windows, n_channels), is the last unfiltered sample.
        """
        spectrum = np.fft.rfft(steps * self._taper, norm="forward")  # without a norm, it goes to double precision
        squares = np.square(spectrum.view(np.float32))  # the real and imaginary parts in turn
        alpha, alpha_beta, muscle, mains = np.sqrt(squares @ self._band_weights).transpose(2, 0, 1)
        size = _rms(local)

        # From the mildest state to the worst, each overwriting those before it.
        states = np.zeros(size.shape, np.int8)
        states[mains > MAINS_UV] = State.MAINS.value
        states[muscle > MUSCLE_UV] = State.MUSCLE.value

        # Blinks are large too, but they lie on the forehead, are slow, and bring no hum with them.
        if max(size.max(), alpha_beta.max(), mains.max()) > ODD_UV:  # none of these can hold otherwise
            is_own_alpha = self._rear & (alpha > _ALPHA_SHARE * size)  # as with closed eyes
            is_large = _is_odd(size) & ~self._frontal & ~is_own_alpha
            is_fast = _is_odd(alpha_beta) & (states != State.MUSCLE) & ~is_own_alpha
            is_loose = _is_odd(mains) & _is_odd(size, ODD_RATIO / 2)
            states[(size > self._noisy_uv) | is_large | is_fast | is_loose] = State.NOISY

        whole_size = _rms(filtered)
        if whole_size.max() > RHYTHMIC_UV:
            states[self._are_rhythmic(filtered, whole_size > RHYTHMIC_UV)] = State.RHYTHMIC

        is_still = (whole_size < FLAT_UV) | (stuck.sum(axis=-1) > STUCK_SHARE * stuck.shape[-1])
        if is_still.any():
            states[is_still] = State.FLAT
            states[is_still & ((abs(level) > RAIL_UV) | (size > NOISY_UV))] = State.RAILED
        return states, muscle

    def _are_rhythmic(self, filtered: Floats, is_large: Bools) -> Bools:
        """Which of the large channels repeat themselves slowly. On the forehead alone, that is blinking."""
        is_rhythmic = is_large.copy()
        is_rhythmic[is_large] = _regularity(filtered[is_large]) > _LEAST_REGULARITY
        return np.asarray(is_rhythmic & is_rhythmic[:, ~self._frontal].any(axis=1, keepdims=True))


def _regularity(signals: Floats) -> Floats:
    """The highest autocorrelation of (n_signals, n_samples) at a period within _RHYTHMIC_HZ. Alpha counts as 0."""
    n_samples = signals.shape[-1]
    power = abs(np.fft.rfft(signals, 2 * n_samples)) ** 2
    hertz = np.fft.rfftfreq(2 * n_samples, 1 / RATE)
    autocorrelation = np.fft.irfft(power)[:, :n_samples] / (n_samples - np.arange(n_samples))
    slowest, fastest = _RHYTHMIC_HZ
    periods = np.arange(round(RATE / fastest), min(round(RATE / slowest), n_samples // 2) + 1)
    has_turned = np.minimum.accumulate(autocorrelation, axis=1)[:, periods] < 0  # a slow drift is like itself too
    regularity = (autocorrelation[:, periods] * has_turned).max(axis=1) / autocorrelation[:, 0]
    is_slow = power[:, hertz <= fastest].sum(axis=1) > power.sum(axis=1) / 3
    return np.asarray(regularity * is_slow)


def _band_weights(taper: Floats) -> Floats:
    """The (n_frequencies, 4) matrix from the squared spectrum of tapered first differences to the signal's own power.

    Its bands are alpha, alpha with beta, muscle, and mains.
    """
    n_samples = len(taper)
    hertz = np.fft.rfftfreq(n_samples, 1 / RATE)
    alpha_beta = (hertz >= 8) & (hertz < 30)
    muscle = (hertz >= MUSCLE_HZ[0]) & (hertz <= MUSCLE_HZ[1])
    mains = np.minimum(abs(hertz - 50), abs(hertz - 60)) <= 2
    bands = np.array([(hertz >= 8) & (hertz < 13), alpha_beta, muscle, mains])
    # Undo the power gain of differencing and of the taper, and double for the negative frequencies.
    difference_gain = np.maximum(2 * np.sin(np.pi * hertz / RATE), 1e-3) ** 2
    return np.asarray(bands * 2 * n_samples / (difference_gain * (taper**2).sum())).T


def _rms(windows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.vecdot(windows, windows) / windows.shape[-1]))


def _is_odd(sizes: Floats, ratio: float = ODD_RATIO) -> Bools:
    """Which of (n_windows, n_channels) rms values exceed `ratio` times their window's median, and are not small."""
    median = np.sort(sizes, axis=1)[:, sizes.shape[1] // 2, None]
    least_uv = ODD_UV * ratio / ODD_RATIO
    return np.asarray(sizes > np.maximum(ratio * median, least_uv))


def is_bad(states: Ints) -> Bools:
    """Which channels must be interpolated and kept out of the reference."""
    return np.asarray(states >= _FIRST_BAD)


def sparing_muscle(states: Ints) -> Ints:
    """The states, with muscle not counted against a channel. Under it, the slower rhythms can still be seen."""
    return np.where(states == State.MUSCLE.value, State.GOOD.value, states)


def mostly_bad(channels: Sequence[str], states: Ints) -> tuple[str, ...]:
    """The channels that are bad in more than half of some windows, from their (n_windows, n_channels) states."""
    return tuple(compress(channels, 2 * is_bad(states).sum(axis=0) > len(states)))


def is_poor(states: Ints) -> Bools:
    """Whether each window has too many bad channels to give an estimate. Channels are on the last axis."""
    return np.asarray(is_bad(states).sum(axis=-1) > MOST_BAD * states.shape[-1])


def grade(states: Ints) -> Grade:
    """Sum up one window's (n_channels,) states: good if all are GOOD, poor if it gives no estimate, else fair."""
    if not states.any():
        return "good"
    return "poor" if is_poor(states) else "fair"


_BRIDGED = int(State.BRIDGED)
_FAULT_NAMES = [state.name.lower() for state in State]


def faults(channels: tuple[str, ...], states: Ints) -> dict[str, str]:
    """Name the fault of each channel that is not good, from one window's (n_channels,) states."""
    return {channels[index]: _FAULT_NAMES[state] for index, state in enumerate(states.tolist()) if state > _BRIDGED}


def fault_words(fault: str) -> str:
    """What a fault is called on the screen."""
    return {"railed": "without contact", "rhythmic": "with large rhythmic waves"}.get(fault, fault)


def describe_faults(faults: Mapping[str, str], words: Callable[[str], str] = fault_words) -> str:
    """Sum up the channels' faults, the commonest first, as in `9 channels muscle; Fp1, Fp2 flat`."""
    parts = []
    for fault, count in Counter(faults.values()).most_common():
        if count <= _MOST_NAMED_CHANNELS:
            channels = ", ".join(channel for channel in faults if faults[channel] == fault)
        else:
            channels = f"{count} channels"
        parts.append(f"{channels} {words(fault)}")
    return "; ".join(parts)
