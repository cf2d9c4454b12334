"""From graded windows to smoothed estimates, under one profile."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from core.arrays import Floats
from core.calibration.dimension_model import smoothing_gain
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.calibration.validation import Verdict, without_validation
from core.live.events import Chart, Estimate, Placement, Reading
from core.live.spacing import Spacing
from core.models.decoders import Decoded, Mapped
from core.signal.faults import faults
from core.signal.quality import grade
from core.signal.windowing import Windows

FADING_SECONDS = 10.0  # time constant with which a probability returns to 0.5 while there is no evidence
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


class Estimator:
    """Cleans, encodes and decodes windows that come `hop` seconds apart, and smooths the result over time.

    It also keeps the vectors of the latest windows, so that they can be rated and added to the profile.
    """

    def __init__(self, profile: Profile, hop: float) -> None:
        self.profile = profile
        self._encoding = profile.extractor.encoding  # until a baseline recentres it
        self.withdrawn: frozenset[str] = frozenset()  # dimensions that failed a check in this session
        self.is_unconfirmed = False  # a cross-person profile has met EEG unlike its people's, and no check since
        self._was_checked = False
        self.n_baselines = 0  # that have been completed
        self._hop = hop
        self._smoothed: dict[str, float] = {}  # the probability of "high", by dimension
        self._last_usable_time = -np.inf
        self._recent: deque[tuple[float, Floats]] = deque()  # each window's end and vector
        self.forget()

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """The profile's verdicts, less any validation that this session has withdrawn."""
        verdicts = without_validation(self.profile.verdicts, self.withdrawn)
        return without_validation(verdicts, verdicts, _UNCONFIRMED) if self.is_unconfirmed else verdicts

    @property
    def has_baseline(self) -> bool:
        """Whether windows are relative to a rest of this session."""
        return self.n_baselines > 0

    def settle_check(self, withdrawn: Sequence[str]) -> None:
        """Take the outcome of a check of the profile: these dimensions failed it, and the others are confirmed."""
        self.withdrawn |= frozenset(withdrawn)
        self.is_unconfirmed = False
        self._was_checked = True

    def recentre(self, rest: Windows) -> None:
        """Take these windows as the baseline, to which all later ones are relative."""
        extractor = self.profile.extractor
        cleaned = extractor.cleaner.apply(rest.signal, rest.states)
        self._encoding = extractor.encoding.recentred(cleaned)
        self.n_baselines += 1
        if self.profile.cohort and not self._was_checked:
            self.is_unconfirmed = self.profile.cohort.is_unlike(cleaned)
        self.forget()

    def forget(self) -> None:
        """Drop the smoothed probabilities and the recent vectors, when they no longer lead up to what comes next."""
        self._smoothed.clear()
        self._recent.clear()
        self._spacing = Spacing(calibration_hop(self.profile.extractor.window))

    def recent(self, since: float) -> Floats:
        """The (n_windows, n_features) vectors of usable windows that began at `since` or later, for rating.

        They are spaced as in calibration.
        """
        window = self.profile.extractor.window
        return np.array([vector for end, vector in self._recent if end - window >= since])

    def recent_levels(self, since: float) -> dict[str, float]:
        """Each dimension's mean level over the windows of `recent`; empty if there are none."""
        vectors = self.recent(since)
        if not len(vectors):
            return {}
        decoders = {name: model.decoder for name, model in self.profile.models.items() if model.decoder}
        return {name: float(decoder.decode(vectors).levels.mean()) for name, decoder in decoders.items()}

    def estimate(
        self, windows: Windows, signs: Sequence[Mapping[str, float] | None], rest: Mapping[str, float]
    ) -> list[Estimate]:
        """Give an estimate for each of some usable windows, with its `signs` and those of the `rest`.

        The windows are decoded in one batch, and then smoothed one by one.
        """
        if not len(windows):
            return []
        extractor = self.profile.extractor
        vectors = self._encoding.encode(extractor.cleaner.apply(windows.signal, windows.states))
        outside = self.profile.novelty.is_outside(vectors).tolist()

        decoded = self.profile.decode(vectors)
        probabilities = {
            name: model.probability(decoded[name].scores).tolist() for name, model in self.profile.models.items()
        }
        all_levels = {name: batch.levels.tolist() for name, batch in decoded.items()}

        estimates = []
        for row, time in enumerate(windows.times.tolist()):
            states = windows.states[row]
            p_windows = {name: values[row] for name, values in probabilities.items()}
            readings = self._smooth(time, p_windows, outside[row])
            quality = grade(states)
            channel_faults = faults(extractor.channels, states)
            placements = _placements(decoded, row)
            levels = {name: values[row] for name, values in all_levels.items()}
            estimates.append(
                Estimate(time, quality, readings, channel_faults, outside[row], placements, levels, signs[row], rest)
            )
            self._remember(time, vectors[row])
        return estimates

    def _smooth(self, time: float, p_windows: dict[str, float], is_outside: bool) -> dict[str, Reading]:
        """Move each dimension's smoothed probability toward this window's, and return the readings.

        Poor and outside windows are no evidence. While there are only those, what was known fades toward 0.5.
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

        readings = {}
        for name, p_window in p_windows.items():
            p_faded = 0.5 + retained * (self._smoothed.get(name, 0.5) - 0.5)
            p_high = p_faded + gain * (p_window - p_faded)
            self._smoothed[name] = p_high
            model = self.profile.models[name]
            value = model.value(p_high)
            lower, upper = model.band(value)
            is_validated = model.verdict.validated and name not in self.withdrawn and not self.is_unconfirmed
            readings[name] = Reading(value, p_high, p_window, is_validated, lower, upper)
        return readings

    def _remember(self, time: float, vector: Floats) -> None:
        """Keep a vector for `recent`, if it is a calibration hop after the last one kept, and drop those too old."""
        if self._spacing.takes(time):
            self._recent.append((time, vector.copy()))  # a view would keep its whole batch alive
        while self._recent[0][0] < time - RECALL_SECONDS:
            self._recent.popleft()


def _placements(decoded: dict[str, Decoded], row: int) -> dict[str, Placement]:
    """Where one window of a batch lies, for each dimension whose decoder has a map."""
    return {
        name: Placement(batch.points[row], batch.neighbours[row])
        for name, batch in decoded.items()
        if batch.points is not None and batch.neighbours is not None
    }
