"""Signs: what can be measured in EEG without a profile. They are measurements, and say nothing of emotion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from core.arrays import Bools, Floats
from core.signal.montage import is_frontal, positions
from core.signal.quality import State, is_bad
from core.signal.resample import RATE, cosine_frequencies
from core.signal.spectrum import BANDS_HZ
from core.signal.windowing import Windows


@dataclass(frozen=True)
class Sign:
    """How one sign is called and read."""

    title: str
    unit: str
    step: float = 0  # a round difference that is worth seeing; 0 for a size, which is compared by ratio


SIGNS = {
    **{band: Sign(f"{band.capitalize()} power", "\u00b5V\u00b2") for band in BANDS_HZ},
    "alpha_asymmetry": Sign("Alpha asymmetry", "ln R/L", step=0.25),
    "alpha_frequency": Sign("Alpha frequency", "Hz", step=0.5),
    "blink_rate": Sign("Blink rate", "/min", step=10),
    "muscle": Sign("Muscle", "\u00b5V"),
}

# The columns of `Instrument.powers`, after one for each band. All can be averaged over windows.
LEFT_ALPHA, RIGHT_ALPHA, PEAK_POWER, PEAK_MOMENT, MUSCLE_POWER = range(len(BANDS_HZ), len(BANDS_HZ) + 5)
N_POWERS = MUSCLE_POWER + 1

BLINK_MARGIN = 0.25  # seconds at each end of a window, in which a blink cannot be told from the edge
_BLINK_UV = 50.0  # the least depth of a blink's trough
_BLINK_HZ = 7.0  # a blink lies below this, and alpha above
_BLINK_RATE = 32  # Hz, at which troughs are looked for
_PEAK_HZ = 7.5, 12.5  # the alpha frequency is the centre of gravity of this range
_EYE_BANDS = "delta", "theta"  # blinks would swamp these on the forehead
# Left and right sites of frontal asymmetry. The first pair that the cap has is used.
_FRONTAL_PAIRS = ("F3", "F4"), ("AF3", "AF4"), ("F7", "F8"), ("AF7", "AF8"), ("Fp1", "Fp2")
_ABOVE_EYES = 0.8  # how far forward on the unit sphere: Fp1, Fpz, AF7, AF3 and the like


class Instrument:
    """Measures windows of one cap and length. It uses only their good channels, and nothing that was fitted."""

    def __init__(self, channels: Sequence[str], n_samples: int) -> None:
        hertz = cosine_frequencies(n_samples)
        self._spectral_weights = _spectral_weights(hertz) / n_samples  # (n_frequencies, N_POWERS - 1)
        self._sites = _sites(channels)  # (n_channels, N_POWERS - 1)
        self._is_above_eyes = _is_above_eyes(channels)

        # The slow cosines of a window, at the times at which troughs are looked for.
        samples = np.arange(0, n_samples, RATE // _BLINK_RATE)
        slow_hertz = hertz[hertz < _BLINK_HZ]
        self._slow_waves = np.sqrt(2 / n_samples) * np.cos(2 * np.pi * slow_hertz[:, None] * (samples + 0.5) / RATE)
        self._ages = (n_samples - samples[1:-1]) / RATE  # seconds before the window's end
        self._is_inner = (self._ages >= BLINK_MARGIN) & (self._ages <= n_samples / RATE - BLINK_MARGIN)

    def measure(self, windows: Windows) -> tuple[Floats, list[list[float] | None]]:
        """Measure usable windows. Returns their (n_windows, N_POWERS) powers, and the times of the blinks in each.

        A power is NaN, and the blinks are None, where none of the sites that it needs is good.
        """
        good = (~is_bad(windows.states)).astype(np.float32)  # (n_windows, n_channels)
        coefficients = dct(windows.signal, norm="ortho")
        coefficients -= _shares(good)[:, None] @ coefficients  # the average reference

        by_channel = coefficients**2 @ self._spectral_weights  # (n_windows, n_channels, N_POWERS - 1)
        chosen = good[:, :, None] * self._sites
        powers = np.empty((len(windows), N_POWERS))
        with np.errstate(invalid="ignore"):
            powers[:, :MUSCLE_POWER] = (by_channel * chosen).sum(axis=1) / chosen.sum(axis=1)
        powers[:, MUSCLE_POWER] = _muscle_power(windows)
        return powers, self._blinks(windows.times, coefficients, good)

    def _blinks(self, ends: Floats, coefficients: Floats, good: Floats) -> list[list[float] | None]:
        """Find blinks in the forehead's signal against the rest of the head.

        After the high-pass filter a blink is a crest and a trough. So troughs count it once at either polarity.
        """
        forehead = good * self._is_above_eyes
        contrast = _shares(forehead) - _shares(good - forehead)  # (n_windows, n_channels)
        slow = contrast[:, None] @ coefficients[:, :, : len(self._slow_waves)]
        course = slow[:, 0] @ self._slow_waves  # (n_windows, n_times) microvolts
        inner = course[:, 1:-1]
        is_trough = (inner < -_BLINK_UV) & (inner < course[:, :-2]) & (inner <= course[:, 2:]) & self._is_inner
        are_seen = np.asarray(forehead.any(axis=1))
        return [
            (end - self._ages[troughs]).tolist() if is_seen else None
            for end, troughs, is_seen in zip(ends, is_trough, are_seen, strict=True)
        ]


def measurable(channels: Sequence[str]) -> list[str]:
    """The signs for which a cap has the sites."""
    if not channels:
        return []
    has_sites = {"alpha_asymmetry": _sites(channels)[:, LEFT_ALPHA].any(), "blink_rate": _is_above_eyes(channels).any()}
    return [name for name in SIGNS if has_sites.get(name, True)]


def signs_of(powers: Sequence[float], blink_rate: float) -> dict[str, float]:
    """The signs, by name, that follow from mean powers and blinks a minute. Those that are not known are absent."""
    left = powers[LEFT_ALPHA]
    right = powers[RIGHT_ALPHA]
    signs = dict(zip(BANDS_HZ, powers, strict=False))
    if left > 0 and right > 0:
        signs["alpha_asymmetry"] = math.log(right / left)
    if powers[PEAK_POWER] > 0:
        signs["alpha_frequency"] = powers[PEAK_MOMENT] / powers[PEAK_POWER]
    signs["blink_rate"] = blink_rate
    signs["muscle"] = math.sqrt(powers[MUSCLE_POWER])
    return {name: value for name, value in signs.items() if not math.isnan(value)}


def _is_above_eyes(channels: Sequence[str]) -> Bools:
    return np.asarray(positions(channels)[:, 1] > _ABOVE_EYES)


def _shares(weights: Floats) -> Floats:
    """Scale each row of zeros and ones to a sum of 1, unless it is all zeros."""
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1))


def _spectral_weights(hertz: Floats) -> Floats:
    """What each frequency adds to each of the powers but muscle."""

    def within(low: float, high: float) -> Floats:
        return np.asarray((hertz >= low) & (hertz < high))

    bands = [within(*edges) for edges in BANDS_HZ.values()]
    alpha = within(*BANDS_HZ["alpha"])
    peak = within(*_PEAK_HZ)
    return np.column_stack([*bands, alpha, alpha, peak, peak * hertz]).astype(np.float32)


def _sites(channels: Sequence[str]) -> Floats:
    """Which channels each of the powers but muscle is the mean of."""
    sites = np.ones((len(channels), MUSCLE_POWER), np.float32)
    frontal = is_frontal(channels)
    for column, band in enumerate(BANDS_HZ):
        if band in _EYE_BANDS and not frontal.all():
            sites[frontal, column] = 0

    is_placed = not np.isnan(positions(channels)).all()  # the socket F3 is not the site F3
    pairs = [pair for pair in _FRONTAL_PAIRS if is_placed and set(pair) <= set(channels)]
    left, right = pairs[0] if pairs else ("", "")
    sites[:, LEFT_ALPHA] = [name == left for name in channels]
    sites[:, RIGHT_ALPHA] = [name == right for name in channels]
    return sites


def _muscle_power(windows: Windows) -> Floats:
    """The mean power of muscle in the quarter of the channels with most of it, leaving out the broken ones."""
    levels = np.where(windows.states <= State.MUSCLE, windows.muscle, 0)
    strongest = np.sort(levels, axis=1)[:, -max(1, levels.shape[1] // 4) :]
    return np.asarray((strongest**2).mean(axis=1))
