"""From graded windows to smoothed estimates, under one profile."""

import math
from collections import deque

import numpy as np

from core.arrays import Floats, Ints
from core.calibration.dimension_model import smoothing_gain
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.live.events import Chart, Estimate, Placement, Reading
from core.models.decoders import Decoded, Mapped
from core.signal.quality import State, grade, is_poor
from core.signal.windowing import Windows

FADING_SECONDS = 10.0  # time constant
RECALL_SECONDS = 120.0  # the longest stretch that can be rated after the fact
_FAULTS = [state.name.lower() for state in State]


def faults(channels: tuple[str, ...], states: Ints) -> dict[str, str]:
    return {channels[index]: _FAULTS[states[index]] for index in states.nonzero()[0]}


def charts(profile: Profile) -> dict[str, Chart]:
    result: dict[str, Chart] = {}
    for name, model in profile.models.items():
        if isinstance(model.decoder, Mapped):
            ratings = np.array([trial.ratings.get(name, np.nan) for trial in profile.trials])[profile.trial_of_window]
            result[name] = Chart(model.decoder.map, ratings[~np.isnan(ratings)])
    return result


class Estimator:
    def __init__(self, profile: Profile, hop: float) -> None:
        self.profile = profile
        self._encoding = profile.extractor.encoding
        self._hop = hop
        self._smoothed: dict[str, float] = {}
        self._last = -np.inf
        self._recent: deque[tuple[float, Floats]] = deque()

    def recentre(self, rest: Windows) -> None:
        extractor = self.profile.extractor
        self._encoding = extractor.encoding.recentred(extractor.cleaner.apply(rest.signal, rest.states))
        self.forget()

    def forget(self) -> None:
        self._smoothed.clear()
        self._recent.clear()

    def recent(self, since: float) -> Floats:
        """The vectors of usable windows that began after this time, spaced as in calibration."""
        return np.array([vector for end, vector in self._recent if end - self.profile.extractor.window >= since])

    def estimate(self, windows: Windows) -> list[Estimate]:
        extractor, usable = self.profile.extractor, ~is_poor(windows.states)
        decoded: dict[str, Decoded] = {}
        if usable.any():
            vectors = self._encoding.encode(extractor.cleaner.apply(windows.signal[usable], windows.states[usable]))
            outside = self.profile.novelty.is_outside(vectors).tolist()
            for name, model in self.profile.models.items():
                decoded[name] = model.decoder.decode(vectors) if model.decoder else Decoded(np.zeros(len(vectors)))
        chances = {name: self.profile.models[name].probability(part.scores).tolist() for name, part in decoded.items()}
        estimates, row = [], 0
        for time, states, is_usable in zip(windows.times.tolist(), windows.states, usable, strict=True):
            found = faults(extractor.channels, states)
            if not is_usable:
                estimates.append(Estimate(time, "poor", {}, found))
                continue
            readings = self._smooth(time, {name: values[row] for name, values in chances.items()}, outside[row])
            placements = {
                name: Placement(part.points[row], part.neighbours[row])
                for name, part in decoded.items()
                if part.points is not None and part.neighbours is not None
            }
            estimates.append(Estimate(time, grade(states), readings, found, outside[row], placements))
            self._remember(time, vectors[row])
            row += 1
        return estimates

    def _smooth(self, time: float, chances: dict[str, float], is_outside: bool) -> dict[str, Reading]:
        """Poor and outside windows are no evidence. While there are only those, what was known fades toward 0.5."""
        unknown = max(0, time - self._last - (0 if is_outside else self._hop))
        kept, gain = math.exp(-unknown / FADING_SECONDS), 0 if is_outside else smoothing_gain(self._hop)
        self._last = time
        readings = {}
        for name, p_window in chances.items():
            before = 0.5 + kept * (self._smoothed.get(name, 0.5) - 0.5)
            self._smoothed[name] = p_high = before + gain * (p_window - before)
            model = self.profile.models[name]
            value = model.value(p_high)
            readings[name] = Reading(value, p_high, p_window, model.verdict.validated, *model.band(value))
        return readings

    def _remember(self, time: float, vector: Floats) -> None:
        if not self._recent or time - self._recent[-1][0] >= calibration_hop(self.profile.extractor.window) - 1e-6:
            self._recent.append((time, vector.copy()))
        while self._recent[0][0] < time - RECALL_SECONDS:
            self._recent.popleft()
