"""What a session's own unrated windows teach the model: today's metric, and what is ordinary today.

All of it is kept in bounded memory, and follows the windows one by one, so it depends on neither chunk size nor speed.
None of it is stored in the profile.
"""

from collections import deque
from collections.abc import Mapping

import numpy as np

from core.arrays import Floats, thinned
from core.calibration.evidence import ProjectionScale
from core.calibration.profile import Profile, sitting_numbers
from core.dimensions import MIDDLE
from core.models.decoders.regression import WINDOWS_IN_CHANGE, RatedTrials, TodaysMetric
from core.models.encoded_trials import trial_means

_CHANGES_BETWEEN_REVISIONS = 2
_PAST_WEIGHT = 0.5  # of the earlier means, in what a new mean of a few windows is compared with
_STEP_MEANS = 3  # on each side of a change, which are compared to see whether the state changed with it
_STEP_LIMIT = 2.2  # times the median step, which is 1.5 standard deviations
_STEPS_KEPT = 100
_LEAP_LIMIT = 1.7  # times the median jitter, from which a step is a state that comes or goes
_RECURRING_STEPS = 30  # the latest, which span two minutes
_RECURRING_LEAPS = 9  # among those; one onset makes three or four
_PRIOR_RATINGS = 2.0  # the weight, in ratings of this session, of the offset that the profile gives

_MOST_TAUGHT = 60  # changes, from everyday stretches
_LEAST_SPREAD = 0.2  # of the ratings' widest; in a narrower direction, two dimensions count as one

_ORDINARY_WINDOWS = 300
_FEWEST_ORDINARY = 8
_ORDINARY_MARGIN = 1.8  # times the median distance of today's windows from their mean


class QuietChanges:
    """Finds how each few seconds differ from those before, but only where the person's state stayed the same.

    A real state changes much more than the calibration's pattern foresees. If its onset were learnt as variation to be
    ignored, most of that state would be cancelled. So a change is held back until it is known what came after it, and
    dropped if any dimension's projection made a step there.

    A state that comes in waves makes steps the rule, and so would pass that test. But it leaves the *jitter* within a
    few windows as it was. While many steps leap beyond that, nothing is learnt.
    """

    def __init__(self) -> None:
        self._steps: deque[Floats] = deque(maxlen=_STEPS_KEPT)  # each (n_dimensions,)
        self._jitters: deque[Floats] = deque(maxlen=_STEPS_KEPT)  # the same, over the windows of one mean
        self._are_leaps: deque[bool] = deque(maxlen=_RECURRING_STEPS)
        self.break_off()

    @property
    def is_practised(self) -> bool:
        """Whether it has seen enough steps to tell the onset of a state from them."""
        return len(self._steps) >= _RECURRING_STEPS

    def break_off(self) -> None:
        """Begin afresh, since the signal was interrupted and the difference across that says nothing."""
        self._windows: list[Floats] = []  # of the mean in progress
        self._means: deque[Floats] = deque(maxlen=2 * _STEP_MEANS)
        self._held: deque[Floats] = deque()  # the changes into the latest means
        self._past: Floats | None = None

    def add(self, vector: Floats, weights: Floats) -> Floats | None:
        """Take in a window, and give a change if one is ready. `weights` is (n_dimensions, n_features)."""
        self._windows.append(vector)
        if len(self._windows) < WINDOWS_IN_CHANGE:
            return None
        mean = np.mean(self._windows, axis=0)
        self._jitters.append(abs(weights @ (self._windows[-1] - self._windows[0])))
        self._windows = []
        self._means.append(mean)
        if self._past is None:
            self._past = mean
            return None
        self._held.append(mean - self._past)
        self._past = _PAST_WEIGHT * self._past + (1 - _PAST_WEIGHT) * mean
        if len(self._held) < _STEP_MEANS:
            return None

        projections = np.array(self._means) @ weights.T
        step = abs(projections[-_STEP_MEANS:].mean(axis=0) - projections[:-_STEP_MEANS].mean(axis=0))
        self._steps.append(step)
        self._are_leaps.append(bool((step > _LEAP_LIMIT * np.median(self._jitters, axis=0)).any()))
        is_quiet = (step <= _STEP_LIMIT * np.median(self._steps, axis=0)).all()
        is_recurring = sum(self._are_leaps) >= _RECURRING_LEAPS
        change = self._held.popleft()
        return change if is_quiet and not is_recurring else None


class AdaptiveRegression:
    """Gives windows their projections along each hypergraph's direction, under a metric that follows the session."""

    def __init__(self, profile: Profile, scales: Mapping[str, ProjectionScale]) -> None:
        assert profile.metric
        taught = _everyday_changes(profile)
        self._metric = TodaysMetric(profile.metric, len(taught))
        self._has_baseline = False
        self._felt_at_rest: Mapping[str, float] = {}
        self._n_earlier_trials = len(profile.trials)  # any later ones were rated since the baseline or the start
        self._changes = QuietChanges()
        self._n_changes = 0
        self._waiting_change: Floats | None = None  # found, but not yet in the metric
        self.use_profile(profile, scales)
        if len(taught):
            self._metric.teach(taught)
            self._revise()

    def use_profile(self, profile: Profile, scales: Mapping[str, ProjectionScale]) -> None:
        """Go on with a profile whose trials have changed. What the session has taught is kept."""
        self.catch_up()
        self._profile = profile
        self._scales = scales
        self.names = list(profile.hypergraphs)
        self._means = trial_means(profile.vectors, profile.trial_of_window)
        self._rated = [_rated_trials(profile, name) for name in self.names]
        self._metric.use_trials(self._means, self._rated)

        # Each hypergraph keeps projections in a unit of its own, which is found from those of the trials that it knows.
        calibrated = self._means @ self._metric.weights(uses_today=False).T
        self._units = np.zeros(len(self.names), np.float32)
        for index, decoder in enumerate(profile.hypergraphs.values()):
            rows = self._rated[index].rows
            known = self._means[rows] @ decoder.projection[:, 0]
            self._units[index] = known.std() / max(calibrated[rows, index].std(), 1e-12)
        self._revise()

    def begin_at_rest(self, is_baseline: bool) -> None:
        """From now on, the zero vector is another rest: a baseline of this session, or that of the calibration."""
        self.catch_up()
        self._has_baseline = is_baseline
        self._n_earlier_trials = len(self._profile.trials)
        self.forget_past()
        self._revise()

    def allow_for(self, felt_at_rest: Mapping[str, float]) -> None:
        """Leave out of the offsets what the lanes are moved by, since the person felt so at the rest."""
        self.catch_up()
        self._felt_at_rest = felt_at_rest
        self._revise()

    def forget_past(self) -> None:
        """Begin afresh, since the signal was interrupted and the difference across that says nothing."""
        self._changes.break_off()

    def projections(self, vectors: Floats) -> Floats:
        """The (..., n_dimensions) projections of (..., n_features) vectors, for the dimensions in `names`."""
        self.catch_up()
        return np.asarray(vectors @ self._weights.T + self._offsets)

    def learn(self, vector: Floats) -> None:
        """Take in a window, a calibration hop after the last. The costly part is left for `catch_up`.

        A session without a baseline has no stretch that is known to be quiet, so its first minutes teach nothing.
        """
        self.catch_up()
        change = self._changes.add(vector, self._weights)
        self._waiting_change = change if self._has_baseline or self._changes.is_practised else None

    def catch_up(self) -> None:
        """Finish learning from the last window. Called between two windows, this keeps it from delaying an estimate."""
        if self._waiting_change is None:
            return
        self._metric.add(self._waiting_change)
        self._waiting_change = None
        self._n_changes += 1
        if self._n_changes % _CHANGES_BETWEEN_REVISIONS == 0:
            self._revise()

    def _revise(self) -> None:
        self._weights = self._metric.weights() * self._units[:, None]
        mean_projections = self._weights @ self._means.T  # (n_dimensions, n_trials), without an offset
        self._offsets = np.array(
            [self._offset(index, projections) for index, projections in enumerate(mean_projections)]
        )

    def _offset(self, index: int, mean_projections: Floats) -> float:
        """The offset that keeps one known state in its place: the session's rest, or else the average trial."""
        name = self.names[index]
        rated = self._rated[index]
        scale = self._scales.get(name)
        is_today = rated.rows >= self._n_earlier_trials
        if not self._has_baseline and not is_today.all():
            decoder = self._profile.hypergraphs[name]
            earlier = rated.rows[~is_today]
            known = self._means[earlier].mean(axis=0) @ decoder.projection[:, 0] + decoder.offset[0]
            offset = known - mean_projections[earlier].mean()
        elif scale:
            offset = scale.neutral + scale.per_point * scale.rest
        else:
            offset = self._profile.hypergraphs[name].offset[0]

        # The person's ratings of this session show how far off that is today.
        if scale and is_today.any():
            moved = self._felt_at_rest.get(name, MIDDLE + scale.rest) - (MIDDLE + scale.rest)
            wanted = scale.neutral + scale.per_point * (rated.ratings[is_today] - MIDDLE - moved)
            errors = wanted - (mean_projections[rated.rows[is_today]] + offset)
            offset += errors.sum() / (len(errors) + _PRIOR_RATINGS)
        return float(offset)


def _everyday_changes(profile: Profile) -> Floats:
    """How each few seconds of a profile's everyday stretches differ from a neutral trial: (n_changes, n_features)."""
    if not profile.everyday:
        return profile.vectors[:0]
    names = list(profile.models)
    from_middle = np.array([[trial.ratings.get(name, MIDDLE) - MIDDLE for name in names] for trial in profile.trials])
    means = trial_means(profile.vectors, profile.trial_of_window)
    slopes = np.linalg.lstsq(from_middle - from_middle.mean(axis=0), means, rcond=_LEAST_SPREAD)[0]
    neutral = means.mean(axis=0) - from_middle.mean(axis=0) @ slopes
    parts = [np.array_split(each.vectors, -(-len(each.vectors) // WINDOWS_IN_CHANGE)) for each in profile.everyday]
    changes = np.array([part.mean(axis=0) - neutral for stretch in parts for part in stretch], np.float32)
    return thinned(changes, _MOST_TAUGHT)


def _rated_trials(profile: Profile, name: str) -> RatedTrials:
    rows = [row for row, trial in enumerate(profile.trials) if name in trial.ratings]
    trials = [profile.trials[row] for row in rows]
    return RatedTrials(np.array(rows), np.array([trial.ratings[name] for trial in trials]), sitting_numbers(trials))


class Ordinary:
    """Knows which windows are ordinary today, though they may be unlike any in calibration.

    Only the baseline and windows that were ordinary already join, so a lasting fault does not become ordinary.
    """

    def __init__(self) -> None:
        self._mean: Floats | None = None
        self._distances: deque[float] = deque(maxlen=_ORDINARY_WINDOWS)  # of windows from the mean before them

    def holds(self, vector: Floats) -> bool:
        """Whether a window lies among today's."""
        if self._mean is None or len(self._distances) < _FEWEST_ORDINARY:
            return False
        return bool(np.linalg.norm(vector - self._mean) <= _ORDINARY_MARGIN * np.median(self._distances))

    def add(self, vector: Floats) -> None:
        """Let a window join."""
        if self._mean is None:
            self._mean = vector.copy()
            return
        difference = vector - self._mean
        self._distances.append(float(np.linalg.norm(difference)))
        self._mean += difference / (len(self._distances) + 1)
