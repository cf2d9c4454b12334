"""The state of each channel in a window, and the window's grade."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Literal, TypeAlias

import numpy as np
from scipy.fft import rfft

from core.arrays import Bools, Floats, Ints
from core.signal.montage import is_frontal
from core.signal.resample import RATE

Grade: TypeAlias = Literal["good", "fair", "poor"]


class State(IntEnum):
    """From MUSCLE on, a channel is interpolated and kept out of the reference."""

    GOOD = 0
    MAINS = 1  # a sign of poor contact, but the band-pass removes the hum itself
    MUSCLE = 2
    NOISY = 3
    FLAT = 4
    RAILED = 5
    MISSING = 6


MOST_BAD = 0.25  # share of channels; beyond it, interpolation invents more than it restores
FLAT_UV = 0.5  # rms; about an amplifier's own noise
STUCK_UV = 1e-4  # a step this small is no step at all
STUCK_SHARE = 0.1  # of a window, spent in runs of five equal samples
RAIL_UV = 1000.0  # a channel that stands still this far from zero is at its limit
NOISY_UV = 150.0  # rms
BLINK_ALLOWANCE = 2.5  # frontal sites may exceed NOISY_UV by this factor: blinks are for eye removal
ODD_RATIO, ODD_UV = 5.0, 30.0  # a channel this many times the median one, and this large, is not brain
MUSCLE_UV = 12.0  # rms at 30-45 Hz, where EEG has a few microvolts
MAINS_UV = 30.0  # rms, beyond what all channels share


def without_common(signal: Floats, present: Bools) -> Floats:
    """Less the median channel at each sample: a reference that a few bad channels cannot spoil."""
    ordered = np.sort(signal[present], axis=0)
    return np.asarray(signal - (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2)


class Inspector:
    """Grades (n_windows, n_channels, n_samples) windows of a fixed length."""

    def __init__(self, channels: Sequence[str], n_samples: int) -> None:
        self._frontal = is_frontal(channels)
        self._limit = NOISY_UV * np.where(self._frontal, BLINK_ALLOWANCE, 1)
        self._taper = np.hanning(n_samples + 2)[1:-1].astype(np.float32)
        hertz = np.fft.rfftfreq(n_samples, 1 / RATE)
        bands = [
            (hertz >= 8) & (hertz < 30),
            (hertz >= 30) & (hertz <= 45),
            np.minimum(abs(hertz - 50), abs(hertz - 60)) <= 2,
        ]
        difference_gain = np.maximum(2 * np.sin(np.pi * hertz / RATE), 1e-3) ** 2
        self._band_power = (np.array(bands) * 2 / (difference_gain * n_samples * (self._taper**2).sum())).T

    def states(self, filtered: Floats, local: Floats, steps: Floats, stuck: Bools, level: Floats) -> Ints:
        """(n_windows, n_channels) of State.

        `local` is `filtered` without the common signal, and `steps` the same for the first differences of the
        unfiltered signal. `stuck` marks samples in a run of equal ones; `level` is the last unfiltered sample.
        """
        spectrum = rfft(steps * self._taper)
        middle, muscle, mains = np.moveaxis(np.sqrt((spectrum.real**2 + spectrum.imag**2) @ self._band_power), -1, 0)
        size, stuck_share = _rms(local), stuck.mean(axis=-1)
        states = np.zeros(size.shape, np.int8)
        states[mains > MAINS_UV] = State.MAINS
        states[muscle > MUSCLE_UV] = State.MUSCLE
        # Blinks are large too, but they lie on the forehead, are slow, and bring no hum with them.
        is_odd = (_is_odd(size) & ~self._frontal) | (_is_odd(middle) & (states != State.MUSCLE))
        is_loose = _is_odd(mains) & _is_odd(size, ODD_RATIO / 2)
        states[(size > self._limit) | is_odd | is_loose] = State.NOISY
        still = (_rms(filtered) < FLAT_UV) | (stuck_share > STUCK_SHARE)
        states[still] = State.FLAT
        states[still & ((abs(level) > RAIL_UV) | (size > NOISY_UV))] = State.RAILED
        return states


def _rms(windows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("wcs,wcs->wc", windows, windows) / windows.shape[-1]))


def _is_odd(sizes: Floats, ratio: float = ODD_RATIO) -> Bools:
    typical = np.sort(sizes, axis=1)[:, sizes.shape[1] // 2, None]
    return np.asarray(sizes > np.maximum(ratio * typical, ODD_UV * ratio / ODD_RATIO))


def is_bad(states: Ints) -> Bools:
    return np.asarray(states >= State.MUSCLE)


def is_poor(states: Ints) -> Bools:
    """Whether each window has too many bad channels to give an estimate."""
    return np.asarray(is_bad(states).sum(axis=-1) > MOST_BAD * states.shape[-1])


def grade(states: Ints) -> Grade:
    if not states.any():
        return "good"
    return "poor" if is_poor(states) else "fair"
