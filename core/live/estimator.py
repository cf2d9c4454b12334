"""From graded windows to smoothed estimates, under one profile and what the session adds to it."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat, zip_longest
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.calibration.evidence import projection_scales
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.calibration.scales import smoothing_gain
from core.calibration.validation import Verdict, without_validation
from core.live.adaptation import AdaptiveRegression, Ordinary
from core.live.electrodes import ElectrodeWatch, Loss, left_out
from core.live.events import Chart, Estimate, Placement, Reading
from core.live.reading_through import ReadingThrough, Sighting
from core.models.decoders import Decoded
from core.models.encoding import Encoding
from core.signal.activity import Doing, activity_of
from core.signal.quality import faults, grade, mostly_bad
from core.signal.windowing import Spacing, Windows
from core.work import side_by_side

FADING_SECONDS = 10.0  # time constant with which a reading returns to the middle while there is no evidence
RECALL_SECONDS = 120.0  # the longest stretch that can be rated after the fact
_PIECE = 64  # windows that are encoded at a time
_UNCONFIRMED = "this EEG is unlike that of the profile's people; check the profile to confirm it"


class _Read(NamedTuple):
    """What the decoders make of one window, as the fields of its estimate."""

    readings: dict[str, Reading]
    is_outside: bool
    placements: dict[str, Placement]
    projections: dict[str, float]
    is_hidden: bool = False


def charts(profile: Profile) -> dict[str, Chart]:
    """The map of the calibration windows, for each dimension whose decoder has one."""
    result: dict[str, Chart] = {}
    for name, model in profile.models.items():
        if model.projecting:
            trial_ratings = np.array([trial.ratings.get(name, np.nan) for trial in profile.trials])
            window_ratings = trial_ratings[profile.trial_of_window]
            is_rated = ~np.isnan(window_ratings)  # the decoder has seen only these
            everyday = tuple((each.name, len(each.vectors)) for each in profile.everyday if profile.learns_live)
            result[name] = Chart(model.projecting.map, window_ratings[is_rated], everyday)
    return result


@dataclass(frozen=True)
class _Kept:
    """A recent window, kept so that it can be rated."""

    end: float
    vector: Floats
    values: Mapping[str, float]  # on screen, by dimension


@dataclass(frozen=True)
class Recalled:
    """The usable windows of a recent stretch, and what was in force as it ended."""

    start: float
    stop: float
    vectors: Floats  # (n_windows, n_features), spaced as in calibration
    shown: Mapping[str, float]  # their mean rating on screen, by dimension; empty if there are none
    is_in_doubt: bool  # they may be of someone else
    n_rests: int  # stretches with the same number have the same zero
    profile: Profile
    withdrawn: frozenset[str]  # the dimensions that have failed a check in this session


@dataclass(frozen=True)
class Rest:
    """The state that is the zero of every vector: the calibration's rest, or a baseline of this session."""

    encoding: Encoding  # centred on it
    faulty: tuple[str, ...]  # the channels that it lacked
    is_baseline: bool = False
    scores: Mapping[str, float] = field(default_factory=dict)  # a baseline's mean, by dimension
    felt: Mapping[str, float] = field(default_factory=dict)  # the ratings as which a baseline is to read, if not calm


class Estimator:
    """Cleans, encodes and decodes windows that come `hop` seconds apart, and smooths the result over time.

    It also learns from them (`adaptation.py`), and keeps the latest, to be rated and added to the profile.
    """

    def __init__(self, profile: Profile, hop: float) -> None:
        self.rest = Rest(profile.extractor.encoding, profile.extractor.faulty_at_rest)
        self._n_rests = 0  # times that `rest` was replaced
        self.withdrawn: frozenset[str] = frozenset()  # dimensions that failed a check in this session
        self.is_unconfirmed = False  # a cross-person profile has met EEG unlike its people's, and no check since
        self._was_checked = False
        self._hop = hop
        self._smoothed: dict[str, float] = {}  # the calibrated score, by dimension
        self._last_read: dict[str, float] = {}  # the time, by dimension
        self._recent: deque[_Kept] = deque()
        self._today: AdaptiveRegression | None = None
        self._ordinary = Ordinary()
        self._electrodes = ElectrodeWatch(profile.extractor)
        self._loss = Loss()
        self._loss_is_for: tuple[str, ...] | None = None  # the faulty electrodes that were assessed
        self._through = ReadingThrough(profile, {})
        self.use_profile(profile)
        self.forget()

    def use_profile(self, profile: Profile) -> None:
        """Take a profile, or go on with the same one after its trials have changed."""
        self.profile = profile
        self.charts = charts(profile)
        self._scales = projection_scales(profile)
        self._through.use_profile(profile, self._scales)
        self._loss_is_for = None
        if not profile.learns_live:
            self._today = None
        elif self._today:
            self._today.use_profile(profile, self._scales)
        else:
            self._today = AdaptiveRegression(profile, self._scales)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """The profile's verdicts, less any validation that this session has withdrawn."""
        verdicts = without_validation(self.profile.verdicts, self.withdrawn)
        return without_validation(verdicts, verdicts, _UNCONFIRMED) if self.is_unconfirmed else verdicts

    def settle_check(self, withdrawn: Sequence[str]) -> None:
        """Take the outcome of a check of the profile: these dimensions failed it, and the others are confirmed."""
        self.withdrawn |= frozenset(withdrawn)
        self.is_unconfirmed = False
        self._was_checked = True

    def shifts_of(self, baseline: Windows) -> dict[str, float]:
        """How far some windows lie from calm, as the present rest tells it, in points on each validated lane.

        Empty if faulty electrodes leave that unknown.
        """
        loss = self._assess_electrodes()
        if loss.message:
            return {}
        vectors = self._encode(baseline, loss)
        calm = self._decode_untaught(np.zeros_like(vectors[:1]))
        taken = self._anchored_scores(self._decode_untaught(vectors))
        shifts = {}
        for name, model in self.profile.models.items():
            if self.verdicts[name].validated:
                calibrated = [float(model.calibrated(scores).mean()) for scores in (taken[name], calm[name].scores)]
                shifts[name] = model.rating(calibrated[0]) - model.rating(calibrated[1])
        return shifts

    def recentre(self, baseline: Windows) -> None:
        """Take these windows as the rest, to which all later ones are relative, and learn from them."""
        extractor = self.profile.extractor
        cleaned = extractor.cleaner.apply(baseline.signal, baseline.states)
        encoding = extractor.encoding.recentred(cleaned, baseline.heart_rates)
        self.use_rest(Rest(encoding, mostly_bad(extractor.channels, baseline.states), is_baseline=True))
        if self.profile.cohort and not self._was_checked:
            self.is_unconfirmed = self.profile.cohort.is_unlike(cleaned)
        self.learn_rest(encoding.encode(cleaned, baseline.heart_rates), baseline)

    def use_rest(self, rest: Rest) -> None:
        """Make another rest the zero of all later windows."""
        self.rest = rest
        self._n_rests += 1
        self._loss_is_for = None
        self._ordinary = Ordinary()
        self.forget()
        if self._today:
            self._today.begin_at_rest(rest.is_baseline)
            self._today.allow_for(rest.felt)

    def learn_rest(self, vectors: Floats, windows: Windows | None = None) -> None:
        """Learn from the (n_windows, n_features) vectors of the baseline in force, a calibration hop apart."""
        decoded = self._decode(self._sight(vectors, [True] * len(vectors), windows, is_rest=True))
        self.rest = replace(self.rest, scores={name: float(each.scores.mean()) for name, each in decoded.items()})

    def anchor(self, felt: Mapping[str, float]) -> None:
        """Move the lanes, so that the baseline in force reads as these ratings."""
        self.rest = replace(self.rest, felt={name: felt[name] for name in felt if name in self.rest.scores})
        if self._today:
            self._today.allow_for(self.rest.felt)

    def follow_electrodes(self, baseline_window: Windows, doing: Doing | None) -> None:
        """Note which electrodes are faulty in a usable window that gives no estimate."""
        self._electrodes.observe(baseline_window, 0, doing)

    def catch_up(self) -> None:
        """Do now what the next window would otherwise wait for. No result depends on whether this is called."""
        if self._today:
            self._today.catch_up()

    def forget(self) -> None:
        """Drop the smoothed readings and the recent windows, when they no longer lead up to what comes next."""
        self._smoothed.clear()
        self._recent.clear()
        self._spacing = Spacing(calibration_hop(self.profile.extractor.window))
        self._electrodes.restart()
        self._through.forget()
        if self._today:
            self._today.forget_past()

    def recall(self, start: float, now: float, is_in_doubt: bool) -> Recalled:
        """Gather the kept windows that began at `start` or later."""
        windows = [each for each in self._recent if each.end - self.profile.extractor.window >= start]
        vectors = np.array([window.vector for window in windows])
        names = windows[0].values if windows else ()
        shown = {name: float(np.mean([window.values[name] for window in windows])) for name in names}
        return Recalled(start, now, vectors, shown, is_in_doubt, self._n_rests, self.profile, self.withdrawn)

    def estimate(
        self,
        windows: Windows,
        doings: Sequence[Doing | None],
        signs: Sequence[Mapping[str, float] | None],
        rest: Mapping[str, float],
    ) -> list[tuple[Estimate, str]]:
        """Give an estimate for each of some usable windows, with its activity, its `signs` and those of the `rest`.

        Each comes with the reason why lost electrodes leave it without readings, or with nothing.
        """
        channels = self.profile.extractor.channels
        times = windows.times.tolist()
        results = []
        for rows, loss, vectors in self._encoded(windows, doings):
            reads = [_Read({}, False, {}, {}) for _ in times[rows]]
            if vectors is not None:
                reads = self.read(times[rows], vectors, windows[rows], doings[rows])
            for row, read in enumerate(reads, start=rows.start):
                estimate = Estimate(
                    times[row],
                    grade(windows.states[row]),
                    read.readings,
                    faults(channels, windows.states[row]),
                    read.is_outside,
                    read.placements,
                    signs[row],
                    rest,
                    levels=read.projections,
                    activity=activity_of(doings[row], read.is_hidden),
                    hidden=read.is_hidden,
                )
                results.append((estimate, loss.message))
        return results

    def _encoded(self, windows: Windows, doings: Sequence[Doing | None]) -> Iterator[tuple[slice, Loss, Floats | None]]:
        """Encode a batch in pieces, later ones while the earlier are being read. Lost electrodes leave no vectors."""
        for rows, loss in self._by_faulty_electrodes(windows, doings):
            if loss.message:
                yield rows, loss, None
                continue
            pieces = [slice(start, min(start + _PIECE, rows.stop)) for start in range(rows.start, rows.stop, _PIECE)]
            encoded = side_by_side(partial(self._encode, loss=loss), [windows[piece] for piece in pieces])
            yield from zip(pieces, repeat(loss), encoded)

    def _by_faulty_electrodes(self, windows: Windows, doings: Sequence[Doing | None]) -> Iterator[tuple[slice, Loss]]:
        """Cut a batch where other electrodes become faulty. Each part must be read before the next is asked for."""
        start = 0
        for row in range(len(windows)):
            self._electrodes.observe(windows, row, doings[row])
            if self._electrodes.faulty != self._loss_is_for:
                if row > start:
                    yield slice(start, row), self._loss
                start = row
                self._loss = self._assess_electrodes()
                self._loss_is_for = self._electrodes.faulty
        if len(windows):
            yield slice(start, len(windows)), self._loss

    def _assess_electrodes(self) -> Loss:
        def locate(vectors: Floats) -> dict[str, Floats]:
            decoded = self._decode_untaught(vectors)
            return {name: decoded[name].projections / scale.per_point for name, scale in self._scales.items()}

        return self._electrodes.assess(self.profile, self.rest.faulty, self.rest.encoding.encode, locate)

    def _encode(self, windows: Windows, loss: Loss) -> Floats:
        extractor = self.profile.extractor
        states = left_out(windows.states, extractor.channels, self.rest.faulty)
        cleaned = extractor.cleaner.apply(windows.signal, states)
        vectors = self.rest.encoding.encode(cleaned, windows.heart_rates)
        return vectors if loss.correction is None else vectors + loss.correction

    def read(
        self,
        times: Sequence[float],
        vectors: Floats,
        windows: Windows | None = None,
        doings: Sequence[Doing | None] = (),
    ) -> list[_Read]:
        """Read (n_windows, n_features) vectors. Their `windows` are needed only to read through `doings`.

        They are placed in the hypergraphs in one batch, and then smoothed one by one.
        """
        is_spaced = [self._spacing.takes(time) for time in times]
        sightings = self._sight(vectors, is_spaced, windows, doings)
        decoded = self._decode(sightings)
        models = self.profile.models
        scores = self._anchored_scores(decoded)
        p_windows = {name: model.probability(scores[name]).tolist() for name, model in models.items()}
        calibrated = {name: model.calibrated(scores[name]).tolist() for name, model in models.items()}

        results = []
        for row, (time, sighting) in enumerate(zip(times, sightings, strict=True)):
            names = [] if sighting.is_hidden else list(models)
            self._smooth(time, {name: calibrated[name][row] for name in names}, sighting.is_outside)
            readings = {name: self._reading(name, p_windows[name][row]) for name in names}
            projections = {name: float(decoded[name].projections[row]) for name in names}
            placements = _placements({name: decoded[name] for name in names}, row)
            results.append(_Read(readings, sighting.is_outside, placements, projections, sighting.is_hidden))
            if is_spaced[row] and not sighting.is_hidden:
                self._remember(time, vectors[row], readings)
        return results

    def _sight(
        self,
        vectors: Floats,
        is_spaced: Sequence[bool],
        windows: Windows | None,
        doings: Sequence[Doing | None] = (),
        is_rest: bool = False,
    ) -> list[Sighting]:
        """Project each window under what the earlier ones have taught. Spaced ones then teach in their turn."""
        are_outside: list[bool] = self.profile.novelty.is_outside(vectors).tolist()
        today = self._today
        sightings = []
        for row, (vector, doing) in enumerate(zip_longest(vectors, doings)):
            is_outside = are_outside[row] and not (today and (is_rest or self._ordinary.holds(vector)))
            # A view would keep its whole batch alive.
            sighting = Sighting(vector.copy(), today.projections(vector) if today else None, is_outside)
            teaches = today is not None and is_spaced[row] and not is_outside
            if today and teaches:
                self._ordinary.add(sighting.vector)
                today.learn(sighting.vector)
            if windows and doing:
                sighting = self._through.read(sighting, doing, windows[row : row + 1])
            elif windows and teaches:
                self._through.remember(sighting, windows[row : row + 1])
            sightings.append(sighting)
        return sightings

    def _decode(self, sightings: Sequence[Sighting]) -> dict[str, Decoded]:
        vectors = np.array([each.vector for each in sightings])
        if self._today is None:
            return self.profile.decode(vectors)
        projections = np.array([each.projections for each in sightings])
        return self.profile.decode(vectors, dict(zip(self._today.names, projections.T, strict=True)))

    def _decode_untaught(self, vectors: Floats) -> dict[str, Decoded]:
        """Decode windows under what the session has taught so far, and learn nothing from them."""
        if self._today is None:
            return self.profile.decode(vectors)
        return self.profile.decode(
            vectors, dict(zip(self._today.names, self._today.projections(vectors).T, strict=True))
        )

    def _anchored_scores(self, decoded: Mapping[str, Decoded]) -> dict[str, Floats]:
        """The decoders' scores, moved so that the rest reads as the person felt in it."""
        scores = {name: each.scores for name, each in decoded.items()}
        for name, rating in self.rest.felt.items():
            scores[name] = scores[name] + (self.profile.models[name].score_at(rating) - self.rest.scores[name])
        return scores

    def _smooth(self, time: float, calibrated: Mapping[str, float], is_outside: bool) -> None:
        """Move each dimension's smoothed score toward this window's.

        Poor, outside and hidden windows are no evidence. Meanwhile, what was known fades toward the middle.
        """
        gain = 0.0 if is_outside else smoothing_gain(self._hop)
        for name, score in calibrated.items():
            elapsed = time - self._last_read.get(name, -math.inf)
            unknown_seconds = max(0, elapsed if is_outside else elapsed - self._hop)
            faded = math.exp(-unknown_seconds / FADING_SECONDS) * self._smoothed.get(name, 0.0)
            self._smoothed[name] = faded + gain * (score - faded)
            self._last_read[name] = time

    def _reading(self, name: str, p_window: float) -> Reading:
        model = self.profile.models[name]
        value = model.rating(self._smoothed[name])
        is_validated = model.verdict.validated and name not in self.withdrawn and not self.is_unconfirmed
        return Reading(value, model.p_high(self._smoothed[name]), p_window, is_validated, *model.band(value))

    def _remember(self, time: float, vector: Floats, readings: Mapping[str, Reading]) -> None:
        """Keep a window for `recall`, and drop those too old."""
        values = {name: reading.value for name, reading in readings.items()}
        self._recent.append(_Kept(time, vector.copy(), values))  # a view would keep its whole batch alive
        while self._recent[0].end < time - RECALL_SECONDS:
            self._recent.popleft()


def _placements(decoded: dict[str, Decoded], row: int) -> dict[str, Placement]:
    """Where one window of a batch lies, for each dimension whose decoder has a map."""
    return {
        name: Placement(batch.points[row], batch.neighbours[row])
        for name, batch in decoded.items()
        if batch.points is not None and batch.neighbours is not None
    }
