"""Noticing electrodes that stay faulty, and finding out what their loss does to the readings.

A bad channel is interpolated, which takes away its own activity. That moves a reading by a nearly fixed amount, unless
the rest that is its zero lacked the same channel. So a channel that the rest lacked stays out. For one that fails
later, the shift is measured by encoding the same recent windows with and without it, and is corrected. If much of
a dimension rests on the lost channels, there are no readings.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from core.arrays import Floats, Ints
from core.calibration.evidence import rating_pattern
from core.calibration.fitting import calibration_hop
from core.calibration.profile import FeatureExtractor, Profile
from core.errors import listed
from core.signal.activity import Doing
from core.signal.quality import State, is_bad, mostly_bad, sparing_muscle
from core.signal.windowing import Spacing, Windows

Encode: TypeAlias = Callable[[Floats], Floats]  # from cleaned windows to vectors
Locate: TypeAlias = Callable[[Floats], Mapping[str, Floats]]  # from vectors to rating points, by validated dimension

_LASTING_WINDOWS = 12  # the latest, in most of which an electrode must be bad to count as faulty
_KEPT_WINDOWS = 32
_FEWEST_WORKING = 5  # windows in which the electrodes worked; with fewer, stand-ins take their place
_TURNS = 3, 7  # windows, by which two copies of a channel are moved, so that they share no signal
_SLIGHT_SHIFT = 0.3  # rating points; a smaller one is left as it is
_GREATEST_SHIFT = 1.0  # that is corrected; with more, much of the dimension has gone with them
_LEAST_RESPONSE = 0.5  # of a dimension's, that must come from the other electrodes


@dataclass(frozen=True)
class Loss:
    """What the faulty electrodes do to the readings, and so what must be done about it."""

    correction: Floats | None = None  # (n_features,) to be added to each vector
    message: str = ""  # why there can be no readings, or nothing


class ElectrodeWatch:
    """Knows which electrodes are `faulty`, from the usable windows of a session."""

    def __init__(self, extractor: FeatureExtractor) -> None:
        self.faulty: tuple[str, ...] = ()
        self._extractor = extractor
        self._recent: deque[Windows] = deque(maxlen=_KEPT_WINDOWS)
        self._latest_states: deque[Ints] = deque(maxlen=_LASTING_WINDOWS)
        self.restart()

    def restart(self) -> None:
        """Take the next window, whatever its time."""
        self._spacing = Spacing(calibration_hop(self._extractor.window))

    def observe(self, windows: Windows, row: int, doing: Doing | None = None) -> None:
        """Take in the next window, which is this row of a batch. Muscle that is the person's doing is no fault."""
        if not self._spacing.takes(float(windows.times[row])):
            return
        self._recent.append(windows[np.array([row])])  # a copy, since a slice would keep the whole batch alive
        states = self._recent[-1].states[0]
        self._latest_states.append(sparing_muscle(states) if doing else states)
        if len(self._latest_states) == _LASTING_WINDOWS:
            self.faulty = mostly_bad(self._extractor.channels, np.array(self._latest_states))

    def assess(self, profile: Profile, faulty_at_rest: Sequence[str], encode: Encode, locate: Locate) -> Loss:
        """Find what the faulty electrodes do to readings whose zero is a rest at which these were faulty."""
        if len(self._latest_states) < _LASTING_WINDOWS or not (self.faulty or faulty_at_rest):
            return Loss()
        recent = Windows.join(list(self._recent))
        responses = self._responses(profile, recent, (*faulty_at_rest, *self.faulty), locate)
        correction = self._correction(recent, faulty_at_rest, encode)
        shifts = _rises(correction, locate)
        if spoilt := [
            name for name in shifts if abs(shifts[name]) > _GREATEST_SHIFT or responses[name] < _LEAST_RESPONSE
        ]:
            return Loss(message=self._advice(spoilt, faulty_at_rest))
        is_slight = all(abs(shift) < _SLIGHT_SHIFT for shift in shifts.values())
        return Loss() if is_slight else Loss(correction)

    def _correction(self, recent: Windows, faulty_at_rest: Sequence[str], encode: Encode) -> Floats:
        """The mean vector of recent windows as the rest had them, less that without the faulty electrodes too."""
        channels = self._extractor.channels
        cleaner = self._extractor.cleaner
        newly_faulty = np.isin(channels, self.faulty) & ~np.isin(channels, faulty_at_rest)
        has_worked = ~is_bad(recent.states[:, newly_faulty]).any(axis=1)
        if has_worked.sum() >= _FEWEST_WORKING:
            signal, states = recent.signal[has_worked], recent.states[has_worked]
        else:
            signal, states = cleaner.with_stand_ins(recent.signal, recent.states, channels), 0 * recent.states
        as_at_rest = left_out(states, channels, faulty_at_rest)
        as_now = left_out(as_at_rest, channels, self.faulty)
        differences = encode(cleaner.apply(signal, as_at_rest)) - encode(cleaner.apply(signal, as_now))
        return np.asarray(differences.mean(axis=0))

    def _responses(self, profile: Profile, recent: Windows, lost: Sequence[str], locate: Locate) -> dict[str, float]:
        """The share of each dimension's response to its feeling that comes from features without these electrodes.

        For any encoder, those are the features that stay the same when the electrodes get other windows' signal.
        """
        extractor = self._extractor
        cleaned = extractor.cleaner.apply(recent.signal, left_out(recent.states, extractor.channels, lost))
        is_lost = np.isin(extractor.channels, lost)[:, None]
        mixed = [np.where(is_lost, np.roll(cleaned, turn, axis=0), cleaned) for turn in _TURNS]
        first, second = (vectors - vectors.mean(axis=0) for vectors in map(extractor.encoding.encode, mixed))
        sizes = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
        kept = np.divide((first * second).sum(axis=0), sizes, out=np.ones_like(sizes), where=sizes > 0).clip(0, 1)

        responses = {}
        for name in locate(first[:1]):
            pattern = rating_pattern(profile, name)
            responses[name] = _rises(kept * pattern, locate)[name] / _rises(pattern, locate)[name]
        return responses

    def _advice(self, spoilt: Sequence[str], faulty_at_rest: Sequence[str]) -> str:
        lost = [name for name in self._extractor.channels if name in (*self.faulty, *faulty_at_rest)]
        electrodes = listed(lost, len(lost))
        if self.faulty:
            return f"No estimates: mend {electrodes}, without which {listed(spoilt)} cannot be read."
        return (
            f"No estimates: the rest lacked {electrodes}, without which {listed(spoilt)} cannot be read. "
            "Look at the person. Only if they are calm, take another baseline."
        )


def _rises(change: Floats, locate: Locate) -> dict[str, float]:
    """By how many points each dimension rises with an (n_features,) change of the vectors."""
    located = locate(np.array([np.zeros_like(change), change], np.float32))
    return {name: float(after - before) for name, (before, after) in located.items()}


def left_out(states: Ints, channels: Sequence[str], electrodes: Sequence[str]) -> Ints:
    """Mark some electrodes in (n_windows, n_channels) states, so that cleaning interpolates them."""
    return np.where(np.isin(channels, electrodes), State.MISSING.value, states) if electrodes else states
