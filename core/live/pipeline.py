"""The analysis of a session: items in, events and findings out.

It owns no thread, no clock and no I/O, so chunk size and speed change nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import compress
from typing import TypeAlias

import numpy as np

from core.arrays import Floats, Ints
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.alerts import Finding
from core.live.baseline import Baseline, Rests, check_baseline
from core.live.detection import Detection
from core.live.estimator import Estimator, Recalled
from core.live.events import (
    BASELINE_IN_DOUBT,
    ELECTRODES_LOST,
    UNLIKE_PROFILE,
    WRONG_CHANNELS,
    Connected,
    Estimate,
    Event,
    Gap,
    Jump,
    Notice,
    Resting,
    Setup,
)
from core.live.front_end import FrontEnd, Tracer
from core.live.identity import IdentityWatch, Likeness
from core.live.items import (
    CancelBaseline,
    FeltAtRest,
    Item,
    KeepEarlierRest,
    LaterVisit,
    Layout,
    ProfileChecked,
    SamePerson,
    Samples,
    TakeBaseline,
    UseProfile,
    UseRules,
    UsualRest,
)
from core.live.outlook import Sitting
from core.live.plans import plan_rules
from core.live.rules import BUILT_IN, Measured, Rule, with_heart_limits
from core.signal.activity import ActivityMeter, CalibratedAlpha, Doing, activity_of
from core.signal.cleaning import Cleaner
from core.signal.filters import RATE
from core.signal.quality import faults, grade
from core.signal.sign_table import HEART_RATE
from core.signal.signs import SignMeter, measurable
from core.signal.windowing import HOP_SECONDS, WINDOW_SECONDS, Windower, Windows

Result: TypeAlias = Event | Finding

HOP_LIMITS = 1 / 64, 60.0  # seconds
_UNLIKE_ADVICE = (
    "Look at the person: this EEG does not look like theirs. Is it someone else, or has the cap moved? "
    "If it is the right person, check the profile."
)
_WHO = "Look at the person, and make sure that they are the right one. The EEG differs, as it does on another day."
_OTHER_LABORATORY_ADVICE = (
    "Look at the person: this EEG is unlike that of the people who made the profile, as with another amplifier or cap. "
    "No emotion is watched until you check the profile."
)
_SIMULATED_PROFILE_WARNING = (
    "The profile was calibrated on simulated signal; its estimates mean nothing for a real person."
)
_NO_SIGNATURE_WARNING = (
    "This profile cannot tell whether the EEG is its own person's. A minute or more of new trials would let it."
)
_NO_COHORT_WARNING = (
    "This profile cannot tell whether the EEG is like its people's. With another amplifier or cap its estimates may "
    "mean nothing. Calibrating it again would let it tell."
)
_NO_LEAD_WARNING = (
    "The profile uses the heart rate, and this signal has no ECG or pulse lead. If it has one, name it with --heart."
)


@dataclass(frozen=True)
class Analysis:
    """What a session is analysed with. Raises InputError at once if the profile, hop and baseline cannot work together.

    Without a profile, it gives the signal's quality and its signs alone.
    """

    profile: Profile | None = None
    _: KW_ONLY
    rules: tuple[Rule, ...] = BUILT_IN
    hop: float = HOP_SECONDS  # seconds between estimates
    baseline: float = 0  # seconds of rest to begin with

    def __post_init__(self) -> None:
        shortest, longest = HOP_LIMITS
        if not shortest <= self.hop <= longest:
            raise InputError(f"The hop is {self.hop:g} s, but must be from {shortest:.3f} to {longest:g} s.")
        if self.baseline:
            check_baseline(self.profile, self.baseline)
        elif self.profile and self.profile.is_cross_person:
            raise InputError(
                "This profile was made from several people, so it needs the new person's rest. Add --baseline 60."
            )

    @property
    def window(self) -> float:
        """The seconds of signal in each estimate."""
        return self.profile.extractor.window if self.profile else WINDOW_SECONDS


class Pipeline:
    """Turns a signal into an estimate every hop, finds what calls for an alert, and carries out the user's actions.

    Raises InputError if the first `layout` does not fit the profile. With `traces`, the cleaned signal is reported too.
    """

    def __init__(self, analysis: Analysis, layout: Layout, traces: bool = False) -> None:
        profile = analysis.profile
        self.estimator = Estimator(profile, analysis.hop) if profile else None
        self._window = analysis.window
        self._hop = analysis.hop
        self._rules = analysis.rules
        self._wants_traces = traces
        self._detection = Detection(self._hop)
        self._identity = IdentityWatch(profile, self._hop) if profile else None
        self._asks_who = False
        self._has_differed = False  # from the calibration's sitting, so that its rest says nothing of today's
        self._baseline = Baseline(0, analysis.baseline, self._window, self._hop) if analysis.baseline else None

        self._use_channels(profile.extractor.channels if profile else layout.channels)
        self._rests = Rests(self.estimator, self._meter)
        self._front_end.take(layout)
        self.opening = [self._connected(layout), *self._plan_rules(0)]  # what there is to say before any signal

    @property
    def time(self) -> float:
        """Seconds from the first sample to the end of the last, gaps included."""
        return self._front_end.windower.time

    def take(self, item: Item) -> list[Result]:
        """Handle the next item, and return what follows from it."""
        match item:
            case Samples():
                return [result for block in self._front_end.take(item) for result in self._analyse(*block)]
            case Gap():
                gap = replace(item, time=self.time)
                self._front_end.take(item)
                return [gap]
            case Layout():
                return self._reconnect(item)
            case Jump():
                return self._jump(item.time)
            case TakeBaseline():
                return self._begin_baseline(item.seconds)
            case CancelBaseline():
                return self._cancel_baseline()
            case KeepEarlierRest():
                return self._keep_earlier_rest()
            case FeltAtRest():
                return self._anchor(item.ratings)
            case UsualRest():
                self._rests.usual_heart_rate = item.heart_rate
            case UseRules():
                return self._use_rules(item.rules)
            case UseProfile():
                return self._use_profile(item.profile)
            case ProfileChecked():
                return self._settle_check(item.withdrawn)
            case LaterVisit():
                return self._expect_later_visit()
            case SamePerson():
                return self._confirm_person()
        return []

    def resume(self, time: float) -> None:
        """Go on from this time with fresh filters, after an exception left an item half done."""
        self._front_end.windower.skip(time - self.time)

    def recall(self, since: float) -> Recalled | None:
        """The usable windows from a time until now, for rating or for checking the profile. None without a profile."""
        if not (self.estimator and self._identity):
            return None
        is_in_doubt = bool(self._doubt_of_person(self._identity.likeness)) or self._identity.doubts(since)
        return self.estimator.recall(since, self.time, is_in_doubt)

    # The signal

    def _analyse(self, windows: Windows, filtered: Floats) -> list[Result]:
        """Follow one block: draw it, see whose EEG it is, and give each window to the baseline or the estimator."""
        results: list[Result] = []
        if self._wants_traces and (trace := self._tracer.trace(self._front_end.windower, windows, filtered)):
            results.append(trace)
        if not len(windows):
            if self.estimator:
                self.estimator.catch_up()
            return results

        doings = self._activity.observe(windows)
        likeness = self._identity.observe(windows, doings) if self._identity else {}
        while self._baseline and len(windows):
            time = float(windows.times[0])
            if self._baseline.is_complete(time):
                results += self._end_baseline(self._baseline, time)
                break
            results += self._rest(self._baseline, windows[np.arange(1)], doings.pop(0))  # a copy, not a view
            results += self._doubts(time, likeness.get(time, "alike"))
            windows = windows[1:]
        for estimate, lost_electrodes in self._estimate(windows, doings):
            findings = self._detection.observe(estimate)
            results += [replace(estimate, limits=self._detection.limits), *findings]
            if estimate.quality != "poor":
                results.append(Finding(estimate.time, ELECTRODES_LOST, lost_electrodes, renews=True))
            results += self._doubts(estimate.time, likeness.get(estimate.time, "alike"))
        return results

    def _estimate(self, windows: Windows, doings: Sequence[Doing | None]) -> list[tuple[Estimate, str]]:
        """Give an estimate for each window, in order, as `Estimator.estimate` does. A poor one has no readings."""
        if not len(windows):
            return []
        signs = self._meter.measure(windows)
        rest = self._meter.rest
        decoded: dict[float, tuple[Estimate, str]] = {}
        if self.estimator:
            are_usable = (~windows.are_poor).tolist()
            usable_doings = list(compress(doings, are_usable))
            usable_signs = list(compress(signs, are_usable))
            read = self.estimator.estimate(windows.usable(), usable_doings, usable_signs, rest)
            decoded = {each[0].time: each for each in read}
        return [
            decoded.get(time) or (self._unread(time, states, doing, own_signs), "")
            for time, states, doing, own_signs in zip(
                windows.times.tolist(), windows.states, doings, signs, strict=True
            )
        ]

    def _unread(self, time: float, states: Ints, doing: Doing | None, signs: Mapping[str, float] | None) -> Estimate:
        """The estimate of a window that has no readings. One that muscle makes poor is hidden by it."""
        quality = grade(states)
        return Estimate(
            time,
            quality,
            {},
            faults(self._channels, states),
            signs=signs,
            signs_at_rest=self._meter.rest,
            activity=activity_of(doing),
            hidden=quality == "poor" and doing == "muscle",
        )

    def _use_channels(self, channels: tuple[str, ...]) -> None:
        """Start windowing, cleaning and measuring afresh, for these channels."""
        extractor = self.estimator.profile.extractor if self.estimator else None
        self._channels = channels
        windower = extractor.windower(self._hop) if extractor else Windower(channels, self._window, self._hop)
        self._front_end = FrontEnd(windower)
        self._tracer = Tracer(extractor.cleaner if extractor else Cleaner.unfitted(channels))
        self._meter = SignMeter(channels, self._window)
        alpha = self.estimator.profile.alpha if self.estimator else CalibratedAlpha()
        self._activity = ActivityMeter(channels, round(self._window * RATE), alpha)

    def _reconnect(self, layout: Layout) -> list[Result]:
        """Go on with a later layout. If its channels do not fit the profile, that is an alert."""
        time = self.time
        if self.estimator is None and set(layout.channels) != set(self._channels):
            self._use_channels(layout.channels)
            self._rests.meter = self._meter
            self.resume(time)  # the new windower counts from zero
        try:
            self._front_end.take(layout)
            refusal = ""
        except InputError as error:
            refusal = str(error)
        return [self._connected(layout), *self._plan_rules(time), Finding(time, WRONG_CHANNELS, refusal, renews=True)]

    def _connected(self, layout: Layout) -> Connected:
        warnings = layout.warnings + (_warnings(self.estimator.profile, layout) if self.estimator else ())
        return Connected(self.time, layout.name, layout.rate, layout.simulated, warnings, layout.leads)

    def _jump(self, time: float) -> list[Result]:
        """Go on from another time of the same recording. A finished baseline is kept, with any doubt of it."""
        self.resume(time)
        self._baseline = None
        self._detection = Detection(self._hop)
        self._meter.forget()
        self._activity.forget()
        if self.estimator and self._identity:
            self.estimator.forget()
            self._identity.restart()
        return [Jump(time), *self._plan_rules(time), self._doubt_of_rest(time)]

    # The rules and the profile

    def _plan_rules(self, time: float) -> list[Result]:
        """Set the rules' limits for the profile and the rest in force, and announce the new setup."""
        signs = tuple(measurable(self._channels, self._front_end.windower.has_heart))
        measured = Measured(signs, signs if self._baseline else tuple(self._meter.rest) or None)
        profile = self.estimator.profile if self.estimator else None
        verdicts = self.estimator.verdicts if self.estimator else {}
        rules = with_heart_limits(self._rules) if HEART_RATE in signs else self._rules
        self._setup = Setup(
            time,
            self._channels,
            verdicts,
            plan_rules(rules, verdicts, profile, measured, self._sitting),
            self.estimator.charts if self.estimator else {},
            profile,
            self._asks_who,
            measured,
            self._sitting,
            self._rests.asks and not self._baseline,
            self._rests.has_earlier,
        )
        needs_heart = bool(profile and profile.extractor.uses_heart and any(v.validated for v in verdicts.values()))
        return [self._setup, *self._detection.configure(time, self._setup.plans, needs_heart)]

    def _use_rules(self, rules: tuple[Rule, ...]) -> list[Result]:
        names = {rule.name for rule in rules}
        changes = [rule.name for rule in rules if rule not in self._setup.rules]
        changes += [f"{rule.name} (deleted)" for rule in self._rules if rule.name not in names]
        self._rules = rules
        return [*self._plan_rules(self.time), Notice(self.time, f"Rules changed: {', '.join(changes) or 'none'}.")]

    def _use_profile(self, profile: Profile) -> list[Result]:
        if self.estimator:
            self.estimator.use_profile(profile)
        return self._plan_rules(self.time)

    # Whose EEG it is

    @property
    def _sitting(self) -> Sitting:
        if self._baseline or (self.estimator and self.estimator.rest.is_baseline):
            return "after-baseline"
        return "another-day" if self._has_differed else "as-calibrated"

    def _doubts(self, time: float, likeness: Likeness) -> list[Result]:
        """Say whether the person or the baseline is in doubt at a window, and ask who it is if the EEG cannot tell."""
        results: list[Result] = [Finding(time, UNLIKE_PROFILE, self._doubt_of_person(likeness))]
        self._has_differed |= likeness != "alike"
        if likeness == "unsure" and not self._asks_who:
            self._asks_who = True
            results.append(Notice(time, _WHO))
        if (self._asks_who, self._sitting) != (self._setup.asks_who, self._setup.sitting):
            results += self._plan_rules(time)
        return [*results, self._doubt_of_rest(time)]

    def _doubt_of_person(self, likeness: Likeness) -> str:
        if self.estimator and self.estimator.is_unconfirmed:
            return _OTHER_LABORATORY_ADVICE
        return _UNLIKE_ADVICE if likeness == "unlike" else ""

    def _settle_check(self, withdrawn: Sequence[str]) -> list[Result]:
        if not (self.estimator and self._identity):
            return []
        self.estimator.settle_check(withdrawn)
        self._identity.accept()
        self._asks_who = False
        return [Finding(self.time, UNLIKE_PROFILE, note="The profile was checked."), *self._plan_rules(self.time)]

    def _expect_later_visit(self) -> list[Result]:
        if self._identity:
            self._identity.is_later_visit = True
        self._has_differed = True
        return self._plan_rules(self.time)

    def _confirm_person(self) -> list[Result]:
        if not (self._identity and self._asks_who):
            return []
        self._identity.confirm()
        self._asks_who = False
        return [Notice(self.time, "Confirmed as the right person."), *self._plan_rules(self.time)]

    # Baselines

    def _begin_baseline(self, seconds: float) -> list[Result]:
        """Take the coming seconds as rest, with no estimates meanwhile. Raises InputError as `check_baseline` does."""
        check_baseline(self._setup.profile, seconds)
        self._baseline = Baseline(self.time, seconds, self._window, self._hop)
        self._meter.begin_rest()
        self._activity.forget_usual()
        return [Notice(self.time, f"Baseline of {seconds:g} s begun."), *self._plan_rules(self.time)]

    def _cancel_baseline(self) -> list[Result]:
        if self._baseline is None:
            return []
        if self.estimator and self.estimator.profile.is_cross_person and not self.estimator.rest.is_baseline:
            return [Notice(self.time, "The baseline goes on: a profile of several people needs one.")]
        self._baseline = None
        return [Notice(self.time, "Baseline cancelled."), *self._plan_rules(self.time)]

    def _rest(self, baseline: Baseline, window: Windows, doing: Doing | None) -> list[Result]:
        """Give one window to the baseline in progress. Its quality and the rules on signs are still watched."""
        time = float(window.times[0])
        (signs,) = self._meter.measure(window, is_resting=baseline.holds(time))
        unread = self._unread(time, window.states[0], doing, signs)
        if unread.quality != "poor":
            baseline.add(window, unread.activity)
            if self.estimator:
                self.estimator.follow_electrodes(window, doing)
        remaining = max(0, baseline.end - time)
        resting = Resting(
            time, remaining, unread.quality, unread.faults, (signs or {}).get(HEART_RATE), unread.activity
        )
        return [resting, *self._detection.observe_rest(unread)]

    def _end_baseline(self, baseline: Baseline, time: float) -> list[Result]:
        self._baseline = None
        was_compared = bool(self._identity and self._identity.first_compared <= baseline.windows[-1].times[0])
        lines = self._rests.adopt(baseline, self._rules, is_as_calibrated=was_compared and not self._has_differed)
        self._detection.forget_levels()
        return [*(Notice(time, line) for line in lines), *self._plan_rules(time), self._doubt_of_rest(time)]

    def _doubt_of_rest(self, time: float) -> Finding:
        return Finding(time, BASELINE_IN_DOUBT, self._rests.doubt, renews=True)

    def _keep_earlier_rest(self) -> list[Result]:
        if not self._rests.has_earlier:
            return []
        self._rests.go_back()
        self._detection.forget_levels()
        return self._settle_rest("The baseline was dropped, and the earlier rest is kept.")

    def _anchor(self, felt: dict[str, float]) -> list[Result]:
        if self.estimator and self.estimator.rest.is_baseline:
            self.estimator.anchor(felt)
        if not felt:
            return self._settle_rest("The person was calm in the baseline.")
        self._detection.forget_levels()
        ratings = ", ".join(f"{name} {rating:g}" for name, rating in felt.items())
        return self._settle_rest(f"The baseline now reads as {ratings}.")

    def _settle_rest(self, outcome: str) -> list[Result]:
        self._rests.settle()
        time = self.time
        return [Notice(time, outcome), Finding(time, BASELINE_IN_DOUBT, note=outcome), *self._plan_rules(time)]


def _warnings(profile: Profile, layout: Layout) -> tuple[str, ...]:
    """What the user should know of this profile with this signal."""
    conditions = {
        _SIMULATED_PROFILE_WARNING: profile.simulated and not layout.simulated,
        _NO_SIGNATURE_WARNING: not (profile.signatures or profile.is_cross_person),
        _NO_COHORT_WARNING: profile.is_cross_person and not profile.knows_its_people,
        _NO_LEAD_WARNING: profile.extractor.uses_heart and not layout.has_heart,
    }
    return tuple(warning for warning, holds in conditions.items() if holds)
