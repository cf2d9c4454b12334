"""From graded windows to smoothed estimates, under one profile and what the session adds to it."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats
from core.calibration.dimension_model import smoothing_gain
from core.calibration.evidence import Evidence
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.calibration.validation import Verdict, without_validation
from core.live.events import Chart, Estimate, Placement, Reading
from core.live.spacing import Spacing
from core.live.today import NoiseMeter, Ordinary, TodaysLevels
from core.models.decoders import Decoded, Mapped
from core.signal.quality import faults, grade
from core.signal.windowing import Windows

FADING_SECONDS = 10.0  # time constant with which a reading returns to the middle while there is no evidence
RECALL_SECONDS = 120.0  # the longest stretch that can be rated after the fact
_UNCONFIRMED = "this EEG is unlike that of the profile's people; check the profile to confirm it"


def charts(profile: Profile) -> dict[str, Chart]:
    """The map of the calibration windows, for each dimension whose decoder has one."""
    result: dict[str, Chart] = {}
    for name, model in profile.models.items():
        if isinstance(model.decoder, Mapped):
            trial_ratings = np.array([trial.ratings.get(name, np.nan) for trial in profile.trials])
            window_ratings = trial_ratings[profile.trial_of_window]
            is_rated = ~np.isnan(window_ratings)  # the decoder has seen only these
            result[name] = Chart(model.decoder.map, window_ratings[is_rated])
    return result


@dataclass(frozen=True)
class _Recalled:
    """A recent window, kept so that it can be rated."""

    end: float
    vector: Floats
    values: Mapping[str, float]  # on screen, by dimension


class Estimator:
    """Cleans, encodes and decodes windows that come `hop` seconds apart, and smooths the result over time.

    It also learns from them (`today.py`), and keeps the latest, so that they can be rated and added to the profile.
    """

    def __init__(self, profile: Profile, hop: float) -> None:
        self._encoding = profile.extractor.encoding  # until a baseline recentres it
        self.withdrawn: frozenset[str] = frozenset()  # dimensions that failed a check in this session
        self.is_unconfirmed = False  # a cross-person profile has met EEG unlike its people's, and no check since
        self._was_checked = False
        self.n_baselines = 0  # that have been completed
        self._hop = hop
        self._smoothed: dict[str, float] = {}  # the leaning, by dimension
        self._last_usable_time = -np.inf
        self._recent: deque[_Recalled] = deque()
        self._today: TodaysLevels | None = None
        self._ordinary = Ordinary()
        self._noise_meters: dict[str, NoiseMeter] = {}
        self.use_profile(profile)
        self.forget()

    def use_profile(self, profile: Profile) -> None:
        """Take a profile, or go on with the same one after its trials have changed."""
        self.profile = profile
        self.evidence = Evidence.of(profile)
        self.charts = charts(profile)
        self._noise_meters = {
            name: self._noise_meters.get(name) or NoiseMeter(scale.noise)
            for name, scale in self.evidence.scales.items()
        }
        if not profile.learns_live:
            self._today = None
        elif self._today:
            self._today.use_profile(profile, self.evidence)
        else:
            self._today = TodaysLevels(profile, self.evidence)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """The profile's verdicts, less any validation that this session has withdrawn."""
        verdicts = without_validation(self.profile.verdicts, self.withdrawn)
        return without_validation(verdicts, verdicts, _UNCONFIRMED) if self.is_unconfirmed else verdicts

    @property
    def has_baseline(self) -> bool:
        """Whether windows are relative to a rest of this session."""
        return self.n_baselines > 0

    @property
    def noise(self) -> dict[str, float]:
        """Each validated dimension's noise, in rating points, as the session has shown it so far."""
        return {name: meter.noise for name, meter in self._noise_meters.items()}

    def settle_check(self, withdrawn: Sequence[str]) -> None:
        """Take the outcome of a check of the profile: these dimensions failed it, and the others are confirmed."""
        self.withdrawn |= frozenset(withdrawn)
        self.is_unconfirmed = False
        self._was_checked = True

    def recentre(self, rest: Windows) -> None:
        """Take these windows as the baseline, to which all later ones are relative, and learn from them."""
        extractor = self.profile.extractor
        cleaned = extractor.cleaner.apply(rest.signal, rest.states)
        self._encoding = extractor.encoding.recentred(cleaned, rest.heart_rates)
        self.n_baselines += 1
        if self.profile.cohort and not self._was_checked:
            self.is_unconfirmed = self.profile.cohort.is_unlike(cleaned)
        self.take_rest(self._encoding.encode(cleaned, rest.heart_rates))

    def take_rest(self, vectors: Floats) -> None:
        """Learn from the (n_windows, n_features) vectors of a baseline, a calibration hop apart."""
        self.forget()
        self._ordinary = Ordinary()
        if self._today:
            self._today.begin_at_rest()
        decoded, _ = self._decode(vectors, [True] * len(vectors), is_rest=True)
        for row in range(len(vectors)):
            self._measure_noise(decoded, row)

    def catch_up(self) -> None:
        """Do now what the next window would otherwise wait for. No result depends on whether this is called."""
        if self._today:
            self._today.catch_up()

    def forget(self) -> None:
        """Drop the smoothed readings and the recent windows, when they no longer lead up to what comes next."""
        self._smoothed.clear()
        self._recent.clear()
        self._spacing = Spacing(calibration_hop(self.profile.extractor.window))
        if self._today:
            self._today.forget_past()

    def recent(self, since: float) -> Floats:
        """The (n_windows, n_features) vectors of usable windows that began at `since` or later, for rating.

        They are spaced as in calibration.
        """
        return np.array([window.vector for window in self._recent_since(since)])

    def recent_values(self, since: float) -> dict[str, float]:
        """Each dimension's mean value on screen over the windows of `recent`; empty if there are none."""
        windows = self._recent_since(since)
        names = windows[0].values if windows else {}
        return {name: float(np.mean([window.values[name] for window in windows])) for name in names}

    def estimate(
        self, windows: Windows, signs: Sequence[Mapping[str, float] | None], rest: Mapping[str, float]
    ) -> list[Estimate]:
        """Give an estimate for each of some usable windows, with its `signs` and those of the `rest`."""
        if not len(windows):
            return []
        extractor = self.profile.extractor
        vectors = self._encoding.encode(extractor.cleaner.apply(windows.signal, windows.states), windows.heart_rates)
        times = windows.times.tolist()
        estimates = []
        for row, (readings, is_outside, placements) in enumerate(self.read(times, vectors)):
            states = windows.states[row]
            channel_faults = faults(extractor.channels, states)
            estimates.append(
                Estimate(times[row], grade(states), readings, channel_faults, is_outside, placements, signs[row], rest)
            )
        return estimates

    def read(
        self, times: Sequence[float], vectors: Floats
    ) -> list[tuple[dict[str, Reading], bool, dict[str, Placement]]]:
        """Give each of (n_windows, n_features) vectors its readings, whether it is outside, and its places on the maps.

        The windows are placed in the hypergraphs in one batch, and then smoothed one by one.
        """
        is_spaced = [self._spacing.takes(time) for time in times]
        decoded, outside = self._decode(vectors, is_spaced)
        models = self.profile.models
        p_windows = {name: model.probability(decoded[name].scores).tolist() for name, model in models.items()}
        leanings = {name: model.leaning(decoded[name].scores).tolist() for name, model in models.items()}

        results = []
        for row, time in enumerate(times):
            self._smooth(time, {name: values[row] for name, values in leanings.items()}, outside[row])
            readings = {name: self._reading(name, values[row]) for name, values in p_windows.items()}
            results.append((readings, outside[row], _placements(decoded, row)))
            if is_spaced[row]:
                self._remember(time, vectors[row], readings)
                if not outside[row]:
                    self._measure_noise(decoded, row)
        return results

    def _decode(
        self, vectors: Floats, is_spaced: Sequence[bool], is_rest: bool = False
    ) -> tuple[dict[str, Decoded], list[bool]]:
        """Decode each window under what the earlier ones have taught. Those that are spaced then teach in their turn.

        Also returns which windows are outside calibration.
        """
        outside: list[bool] = self.profile.novelty.is_outside(vectors).tolist()
        today = self._today
        if today is None:
            return self.profile.decode(vectors), outside
        levels = np.empty((len(vectors), len(today.names)))
        for row, vector in enumerate(vectors):
            levels[row] = today.levels(vector)
            outside[row] = outside[row] and not is_rest and not self._ordinary.holds(vector)
            if is_spaced[row] and not outside[row]:
                self._ordinary.add(vector)
                today.learn(vector.copy())  # a view would keep its whole batch alive
        return self.profile.decode(vectors, dict(zip(today.names, levels.T, strict=True))), outside

    def _measure_noise(self, decoded: Mapping[str, Decoded], row: int) -> None:
        for name, meter in self._noise_meters.items():
            meter.add(float(decoded[name].levels[row]) / self.evidence.scales[name].per_point)

    def _smooth(self, time: float, leanings: Mapping[str, float], is_outside: bool) -> None:
        """Move each dimension's smoothed leaning toward this window's.

        Poor and outside windows are no evidence. While there are only those, what was known fades toward the middle.
        """
        elapsed = time - self._last_usable_time
        self._last_usable_time = time
        if is_outside:
            unknown_seconds = max(0, elapsed)
            gain = 0.0
        else:
            unknown_seconds = max(0, elapsed - self._hop)
            gain = smoothing_gain(self._hop)
        retained = math.exp(-unknown_seconds / FADING_SECONDS)
        for name, leaning in leanings.items():
            faded = retained * self._smoothed.get(name, 0.0)
            self._smoothed[name] = faded + gain * (leaning - faded)

    def _reading(self, name: str, p_window: float) -> Reading:
        model = self.profile.models[name]
        value = model.value(self._smoothed[name])
        is_validated = model.verdict.validated and name not in self.withdrawn and not self.is_unconfirmed
        return Reading(value, model.p_high(self._smoothed[name]), p_window, is_validated, *model.band(value))

    def _remember(self, time: float, vector: Floats, readings: Mapping[str, Reading]) -> None:
        """Keep a window for `recent`, and drop those too old."""
        values = {name: reading.value for name, reading in readings.items()}
        self._recent.append(_Recalled(time, vector.copy(), values))  # a view would keep its whole batch alive
        while self._recent[0].end < time - RECALL_SECONDS:
            self._recent.popleft()

    def _recent_since(self, since: float) -> list[_Recalled]:
        return [each for each in self._recent if each.end - self.profile.extractor.window >= since]


def _placements(decoded: dict[str, Decoded], row: int) -> dict[str, Placement]:
    """Where one window of a batch lies, for each dimension whose decoder has a map."""
    return {
        name: Placement(batch.points[row], batch.neighbours[row])
        for name, batch in decoded.items()
        if batch.points is not None and batch.neighbours is not None
    }
