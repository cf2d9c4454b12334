"""What the person is doing: closed eyes, muscle or eye movement. It needs no profile, and says nothing of emotion.

Each activity has a level in every window. It is named when the middle of the last few seconds' levels lies well above
what is usual for this person in this session.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from core.arrays import Floats
from core.signal.cleaning import Cleaner
from core.signal.montage import eye_derivations, positions
from core.signal.quality import is_bad, is_poor, sparing_muscle
from core.signal.spectrum import band_powers, cosine_waves, cosines
from core.signal.windowing import Spacing, Windows

Activity: TypeAlias = Literal["eyes-closed", "muscle", "eye-movement"]
# Muscle that has been steady for a minute is no longer an activity, but it still lies on the signal.
Doing: TypeAlias = Activity | Literal["tension"]

ALPHA, SIDEWAYS, VERTICAL = range(3)  # the first columns of `levels`; each channel's muscle follows
_MUSCLE = slice(3, None)
_BANDS_HZ = (4, 7.5), (7.5, 13), (13, 30)  # alpha, between its neighbours
_EYE_HZ = 7.0  # the eyes' course lies below this
_SPACING_SECONDS = 1.0
_LATEST = 11  # windows, whose median is the present level
_USUAL_WINDOWS = 300  # the latest without an activity, whose median is the usual level
_FEWEST_USUAL = 8
_STEADY_WINDOWS = 60  # for which muscle must not have let go, to count as tension
_CLENCHED_WINDOWS = 3  # in a row that muscle makes poor, which are named without waiting for the median
_USUAL_EVERY = 4  # windows, after which that is taken anew

_CLOSED_ALPHA = 2.0  # the least ratio of alpha to its neighbours, at the back of the head
_CLOSED_RISE = 2.5  # times its usual value
_BEYOND_FEELINGS = 1.5  # times the largest rise in a rated trial, since relaxing raises alpha too
# By how many times its usual level, and by how many rms microvolts beyond that, each must have risen. Blinks make the
# vertical one stray, so only large movements up and down are named.
_MUSCLE_RISE = 1.5, 4.0
_SIDEWAYS_RISE = 1.5, 24.0
_VERTICAL_RISE = 3.0, 20.0
_MUSCLE_CHANNELS = 3  # at least, or one in eight on a small cap; fewer are a matter of contact


class ActivityGauge:
    """Measures the activities' levels in windows of one cap."""

    def __init__(self, channels: Sequence[str], n_samples: int) -> None:
        self._cleaner = Cleaner.unfitted(channels)
        self._eyes = eye_derivations(channels)
        self._slow_waves = cosine_waves(n_samples, _EYE_HZ) * n_samples**0.5
        forward = positions(channels)[:, 1]
        self._rear = np.argsort(forward)[: max(1, len(channels) // 4)] if (forward < 0).any() else np.zeros(0, int)

    def levels(self, windows: Windows) -> Floats:
        """The (n_windows, 3 + n_channels) levels: ALPHA as a ratio, and the others in microvolts."""
        states = sparing_muscle(windows.states)
        referenced = self._cleaner.referenced(windows.signal, states)
        coefficients = cosines(np.concatenate([self._eyes @ referenced, referenced[:, self._rear]], axis=1))
        theta, alpha, beta = band_powers(coefficients[:, 2:], _BANDS_HZ).sum(axis=1).T
        courses = coefficients[:, :2, : len(self._slow_waves)] @ self._slow_waves
        sideways = np.sqrt(np.mean(courses[:, 0] ** 2, axis=1))
        vertical = _median(abs(courses[:, 1].T))  # which a blink, being brief, leaves as it is
        muscle = np.where(is_bad(states), _median(windows.muscle.T)[:, None], windows.muscle)
        return np.column_stack([alpha / np.maximum(theta + beta, 1e-9), sideways, vertical, muscle])


@dataclass(frozen=True)
class CalibratedAlpha:
    """What calibration showed of the ALPHA level."""

    usual: float | None = None  # in a typical trial; None for several people
    felt_rise: float = 1  # the highest trial's over the typical one's, in a typical person


_UNCALIBRATED = CalibratedAlpha()


def name_activity(levels: Floats, usual: Floats, alpha: CalibratedAlpha = _UNCALIBRATED) -> Activity | None:
    """Name what some levels show against the usual ones. Of several, it is the one that is least often wrong."""

    def has_risen(columns: int | slice, times: float, microvolts: float) -> Floats:
        level, before = levels[columns], usual[columns]
        return np.asarray((level > times * before) & (level**2 > before**2 + microvolts**2))

    closed_rise = max(_CLOSED_RISE, _BEYOND_FEELINGS * alpha.felt_rise)
    if levels[ALPHA] > max(_CLOSED_ALPHA, closed_rise * usual[ALPHA]):
        return "eyes-closed"
    if has_risen(SIDEWAYS, *_SIDEWAYS_RISE) or has_risen(VERTICAL, *_VERTICAL_RISE):
        return "eye-movement"
    fewest = min(_MUSCLE_CHANNELS, 1 + (len(levels[_MUSCLE]) - 1) // 8)
    return "muscle" if has_risen(_MUSCLE, *_MUSCLE_RISE).sum() >= fewest else None


def activity_of(doing: Doing | None, hides: bool = False) -> Activity | None:
    """The activity that is reported for what is being done. Tension is named only where it `hides` a feeling."""
    if doing == "tension":
        return "muscle" if hides else None
    return doing


class ActivityMeter:
    """Follows what the person is doing, through the windows of a stream.

    With the person's `alpha` in calibration, closed eyes are named from the start, and not at all if the calibration
    was made so.
    """

    def __init__(self, channels: Sequence[str], n_samples: int, alpha: CalibratedAlpha = _UNCALIBRATED) -> None:
        self._gauge = ActivityGauge(channels, n_samples)
        self._alpha = alpha
        self._n_levels = 3 + len(channels)
        self.forget_usual()
        self.forget()

    def forget(self) -> None:
        """Drop the last seconds, when they no longer lead up to what comes next."""
        self._spacing = Spacing(_SPACING_SECONDS)
        self._latest: deque[Floats] = deque(maxlen=_LATEST)
        self._minute: deque[Floats] = deque(maxlen=_STEADY_WINDOWS)  # of present levels
        self._doing: Doing | None = None
        self._n_clenched = 0

    def forget_usual(self) -> None:
        """Learn afresh what is usual, as from a new baseline."""
        self._quiet: deque[Floats] = deque(maxlen=_USUAL_WINDOWS)
        self._n_quiet = 0
        self._usual = np.full(self._n_levels, np.inf)
        self._usual[ALPHA] = self._alpha.usual or np.inf

    def observe(self, windows: Windows) -> list[Doing | None]:
        """Take the next windows, and say what is done in each. With too many broken channels, that is unknown."""
        are_poor = windows.are_poor.tolist()
        are_broken = is_poor(sparing_muscle(windows.states)).tolist() if any(are_poor) else are_poor
        times = windows.times.tolist()
        due_rows = [row for row, time in enumerate(times) if not are_broken[row] and self._spacing.takes(time)]
        measured = dict(zip(due_rows, self._gauge.levels(windows.rows(due_rows)), strict=True)) if due_rows else {}
        doings: list[Doing | None] = []
        for row, is_broken in enumerate(are_broken):
            if row in measured:
                self._add(measured[row])
                self._n_clenched = self._n_clenched + 1 if are_poor[row] else 0
            if are_poor[row]:
                is_clench = self._n_clenched >= _CLENCHED_WINDOWS and self._n_quiet >= _FEWEST_USUAL
                doings.append("muscle" if (self._doing or is_clench) and not is_broken else None)
            else:
                doings.append(self._doing)
        return doings

    def _add(self, levels: Floats) -> None:
        self._latest.append(levels.copy())  # a view would keep its whole batch alive
        present = _median(np.array(self._latest))
        self._minute.append(present)
        self._doing = name_activity(present, self._usual, self._alpha)
        if self._doing == "muscle" and len(self._minute) == _STEADY_WINDOWS:
            steady = np.maximum(self._usual, np.min(self._minute, axis=0))
            self._doing = name_activity(present, steady, self._alpha) or "tension"
        if self._doing:
            return
        self._quiet.append(present)
        self._n_quiet += 1
        if self._n_quiet >= _FEWEST_USUAL and self._n_quiet % _USUAL_EVERY == 0:
            self._usual = _median(np.array(self._quiet))
            self._usual[ALPHA] = max(self._usual[ALPHA], self._alpha.usual or 0)


def _median(values: Floats) -> Floats:
    """The middle value along the first axis, or the upper of the two. On so few, `np.median` is ten times slower."""
    return np.asarray(np.sort(values, axis=0)[len(values) // 2])
