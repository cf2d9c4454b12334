"""Signs: what can be measured in EEG without a profile, and following that over time against the person's rest.

They are measurements, and say nothing of emotion.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from core.arrays import Bools, Floats
from core.signal.filters import BAND_HZ, RATE
from core.signal.montage import is_above_eyes, is_frontal, positions
from core.signal.quality import State, is_bad
from core.signal.sign_table import HEART_RATE, SIGNS
from core.signal.spectrum import BANDS_HZ, cosine_frequencies, cosine_waves, cosines
from core.signal.windowing import Spacing, Windows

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


_SMOOTHING_SECONDS = 3.0  # time constant of the powers
_SPACING_SECONDS = 0.5  # between the windows that are measured; closer ones hold nearly the same signal
_COUNTING_SECONDS = 60.0  # blinks are counted over so long
_FEWEST_WATCHED_SECONDS = 10.0  # with less, a blink rate is not given
_LEAST_HEART_SHARE = 0.2  # of a rest, for which the heart rate must be known
_BLINK_SECONDS = 0.25  # troughs that lie closer are one blink


@dataclass(frozen=True)
class _Weights:
    """How the channels are combined while some of them are bad."""

    contrasts: Floats  # (2, n_channels): the average reference, and the forehead against the rest of the head
    sites: Floats  # (n_channels, N_POWERS - 1): each power's mean over channels; NaN if it has none
    sees_eyes: bool


class Instrument:
    """Measures windows of one cap and length. It uses only their good channels, and nothing that was fitted."""

    def __init__(self, channels: Sequence[str], n_samples: int) -> None:
        hertz = cosine_frequencies(n_samples)
        self._spectral_weights = _spectral_weights(hertz[hertz < BAND_HZ[1]])  # (n_frequencies, N_POWERS - 1)
        self._sites = _sites(channels)  # (n_channels, N_POWERS - 1)
        self._is_above_eyes = is_above_eyes(channels)
        self._weights = lru_cache(maxsize=256)(self._build_weights)  # the same channels tend to stay bad

        # The slow cosines of a window, at the times at which troughs are looked for.
        samples = np.arange(0, n_samples, RATE // _BLINK_RATE)
        self._slow_waves = cosine_waves(n_samples, _BLINK_HZ)[:, samples] * n_samples**0.5
        self._ages = (n_samples - samples[1:-1]) / RATE  # seconds before the window's end
        self._is_inner = (self._ages >= BLINK_MARGIN) & (self._ages <= n_samples / RATE - BLINK_MARGIN)

    def measure(self, windows: Windows) -> tuple[Floats, list[list[float] | None]]:
        """Measure usable windows. Returns their (n_windows, N_POWERS) powers, and the times of the blinks in each.

        A power is NaN, and the blinks are None, where none of the sites that it needs is good.
        """
        weights = [self._weights(bad.tobytes()) for bad in is_bad(windows.states)]
        coefficients = cosines(windows.signal)[..., : len(self._spectral_weights)]
        contrasts = np.array([each.contrasts for each in weights])  # (n_windows, 2, n_channels)
        common_and_eyes = contrasts @ coefficients

        referenced = coefficients - common_and_eyes[:, :1]
        by_channel = np.square(referenced, out=referenced) @ self._spectral_weights
        powers = np.empty((len(windows), N_POWERS))
        powers[:, :MUSCLE_POWER] = (by_channel * np.array([each.sites for each in weights])).sum(axis=1)
        powers[:, MUSCLE_POWER] = _muscle_power(windows)

        blinks: list[list[float] | None] = [[] if each.sees_eyes else None for each in weights]
        for row, age in self._troughs(common_and_eyes[:, 1]):
            if (found := blinks[row]) is not None:
                found.append(float(windows.times[row]) - age)
        return powers, blinks

    def _build_weights(self, bad_mask: bytes) -> _Weights:
        """The weights for some bad channels, given as bytes for a key."""
        good = ~np.frombuffer(bad_mask, bool)
        forehead = good & self._is_above_eyes
        contrasts = np.array([_shares(good), _shares(forehead) - _shares(good & ~forehead)], np.float32)
        chosen = good[:, None] * self._sites
        with np.errstate(invalid="ignore"):
            return _Weights(contrasts, chosen / chosen.sum(axis=0), bool(forehead.any()))

    def _troughs(self, eyes: Floats) -> list[tuple[int, float]]:
        """Find blinks in the (n_windows, n_cosines) of the eyes. Gives each one's window, and seconds before its end.

        After the high-pass filter a blink is a crest and a trough. So troughs count it once at either polarity.
        """
        course = eyes[:, : len(self._slow_waves)] @ self._slow_waves  # (n_windows, n_times) microvolts
        if course.min() >= -_BLINK_UV:
            return []
        inner = course[:, 1:-1]
        is_trough = (inner < -_BLINK_UV) & (inner < course[:, :-2]) & (inner <= course[:, 2:]) & self._is_inner
        rows, columns = np.nonzero(is_trough)
        return list(zip(rows.tolist(), self._ages[columns].tolist(), strict=True))


def measurable(channels: Sequence[str], has_heart: bool = False) -> list[str]:
    """The signs for which a cap has the sites, and the heart rate if there is a lead for it."""
    if not channels:
        return []
    has_sites = {
        "alpha_asymmetry": _sites(channels)[:, LEFT_ALPHA].any(),
        "blink_rate": is_above_eyes(channels).any(),
        HEART_RATE: has_heart,
    }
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


def _shares(chosen: Bools) -> Floats:
    """The weights of a mean over the chosen channels, or zeros if there is none."""
    return np.asarray(chosen / max(1, chosen.sum()))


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
    levels = np.where(windows.states <= State.MUSCLE.value, windows.muscle, 0)
    strongest = np.sort(levels, axis=1)[:, -max(1, levels.shape[1] // 4) :]
    return np.asarray(np.vecdot(strongest, strongest) / strongest.shape[1])


class _Tally:
    """Sums of powers and of blinks, from which signs follow. A power that is unknown adds no weight."""

    def __init__(self) -> None:
        self.n_blinks = 0
        self.watched_seconds = 0.0
        self._sums = [0.0] * N_POWERS
        self._weights = [0.0] * N_POWERS

    def add_powers(self, powers: Sequence[float], retained: float = 1) -> None:
        """Add one window's powers, after keeping only a share of what came before."""
        for index, power in enumerate(powers):
            is_known = not math.isnan(power)
            self._sums[index] = retained * self._sums[index] + (power if is_known else 0)
            self._weights[index] = retained * self._weights[index] + is_known

    def signs(self, least_weight: float = 1) -> dict[str, float]:
        """The signs so far. By default a power must be recent enough to have the weight of one window."""
        means = [
            total / weight if weight >= least_weight else math.nan
            for total, weight in zip(self._sums, self._weights, strict=True)
        ]
        is_long_enough = self.watched_seconds >= _FEWEST_WATCHED_SECONDS
        return signs_of(means, 60 * self.n_blinks / self.watched_seconds if is_long_enough else math.nan)


class SignMeter:
    """Gives the smoothed signs of each window of a stream. `rest` has those of the latest baseline, or is empty."""

    def __init__(self, channels: Sequence[str], window: float) -> None:
        self.rest: Mapping[str, float] = {}
        self._instrument = Instrument(channels, round(window * RATE))
        self._most_watched = window - 2 * BLINK_MARGIN  # seconds in which one window can show a blink
        self.begin_rest()
        self.forget()

    def forget(self) -> None:
        """Drop what was measured lately, when it no longer leads up to what comes next. The rest is kept."""
        self._recent = _Tally()
        self._counts: deque[tuple[float, int, float]] = deque()  # each window's end, new blinks and watched seconds
        self._last_time = -math.inf
        self._last_blink = -math.inf
        self._spacing = Spacing(min(_SPACING_SECONDS, self._most_watched))
        self._latest: dict[str, float] = {}

    def begin_rest(self) -> None:
        """Start collecting a new rest, from the windows that are measured as `is_resting`."""
        self._resting = _Tally()
        self._resting_rates: list[float] = []
        self._n_resting = 0

    def collected_rest(self) -> Mapping[str, float]:
        """The signs of the windows since `begin_rest`, as `rest` takes them."""
        signs = self._resting.signs()
        if self._resting_rates and len(self._resting_rates) >= _LEAST_HEART_SHARE * self._n_resting:
            return {**signs, HEART_RATE: float(np.median(self._resting_rates))}
        return signs

    def measure(self, windows: Windows, is_resting: bool = False) -> list[dict[str, float] | None]:
        """Take the next windows, and give the signs of each, or None if it has none. A poor one has no EEG signs."""
        times = windows.times.tolist()
        are_poor = windows.are_poor.tolist()
        due_rows = [row for row, time in enumerate(times) if not are_poor[row] and self._spacing.takes(time)]
        measured = {}  # by row, the powers and the times of blinks
        if due_rows:
            powers, blinks = self._instrument.measure(windows.rows(due_rows))
            measured = dict(zip(due_rows, zip(powers.tolist(), blinks, strict=True), strict=True))

        results: list[dict[str, float] | None] = []
        for row, (time, heart_rate) in enumerate(zip(times, windows.heart_rates.tolist(), strict=True)):
            if row in measured:
                self._add(time, *measured[row], is_resting)
                self._latest = self._recent.signs()
            heart = {} if math.isnan(heart_rate) else {HEART_RATE: heart_rate}
            results.append((heart or None) if are_poor[row] else self._latest | heart)
            if is_resting:
                self._resting_rates += heart.values()
                self._n_resting += 1
        return results

    def _add(self, time: float, powers: Sequence[float], troughs: list[float] | None, is_resting: bool) -> None:
        elapsed = time - self._last_time
        self._last_time = time
        n_blinks = self._count_new(troughs or [])
        watched = 0 if troughs is None else min(elapsed, self._most_watched)

        self._recent.add_powers(powers, retained=math.exp(-elapsed / _SMOOTHING_SECONDS))
        self._count_lately(time, n_blinks, watched)
        if is_resting:
            self._resting.add_powers(powers)
            self._resting.n_blinks += n_blinks
            self._resting.watched_seconds += watched

    def _count_new(self, troughs: Sequence[float]) -> int:
        """Count the blinks that no earlier window has shown."""
        n_new = 0
        for time in troughs:
            if time > self._last_blink + _BLINK_SECONDS:
                self._last_blink = time
                n_new += 1
        return n_new

    def _count_lately(self, time: float, n_blinks: int, watched: float) -> None:
        """Add a window to the count of the last minute, and take out those that have left it."""
        self._counts.append((time, n_blinks, watched))
        self._recent.n_blinks += n_blinks
        self._recent.watched_seconds += watched
        while self._counts[0][0] <= time - _COUNTING_SECONDS:
            _, old_blinks, old_watched = self._counts.popleft()
            self._recent.n_blinks -= old_blinks
            self._recent.watched_seconds -= old_watched
