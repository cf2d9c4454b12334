"""Samples in, events out. It owns no thread, no clock and no I/O, so chunk size and speed change nothing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.alerts import Alerts
from core.live.estimator import Estimator
from core.live.events import Estimate, Event, Gap, Jump, Notice, Resting, Setup
from core.live.forecast import Forecast
from core.live.identity import IdentityWatch, Likeness
from core.live.outlook import plan_rules
from core.live.rules import BUILT_IN, Measured, Rule
from core.live.sign_meter import SignMeter
from core.live.spacing import Spacing
from core.live.technical import UNLIKE_PROFILE
from core.live.tracer import Tracer
from core.signal.quality import State, faults, grade
from core.signal.sign_table import HEART_RATE
from core.signal.signs import measurable
from core.signal.spatial import Cleaner
from core.signal.windowing import HOP_SECONDS, WINDOW_SECONDS, Windower, Windows

HOP_LIMITS = 1 / 64, 60.0  # seconds
LONGEST_BASELINE = 1800.0  # seconds
_BLOCK_SECONDS = 16.0  # longer pushes are cut, which bounds memory
_SLACK = 1e-6  # seconds, for the rounding of window times
_UNLIKE_ADVICE = (
    "This EEG does not look like this person's. Is it someone else, or has the cap moved? "
    "If it is the right person, check the profile."
)
_WHO = "The EEG differs from calibration, as it does on another day. Please make sure that this is the right person."
_OTHER_LABORATORY_ADVICE = (
    "This EEG is unlike that of the people who made the profile, as with another amplifier or cap. "
    "No emotion is watched until you check the profile."
)


def check_baseline(profile: Profile | None, seconds: float) -> None:
    """Raise InputError unless a baseline of this length can be taken, with this profile or none."""
    shortest = 2 * (profile.extractor.window if profile else WINDOW_SECONDS)
    if not shortest <= seconds <= LONGEST_BASELINE:
        raise InputError(
            f"The baseline is {seconds:g} s, but must be from {shortest:g} to {LONGEST_BASELINE:g} s; 60 is usual."
        )


def check_start(profile: Profile | None, hop: float, baseline: float) -> None:
    """Raise InputError for settings that cannot work, so that they are refused before any signal is waited for."""
    shortest, longest = HOP_LIMITS
    if not shortest <= hop <= longest:
        raise InputError(f"The hop is {hop:g} s, but must be from {shortest:.3f} to {longest:g} s.")
    if baseline:
        check_baseline(profile, baseline)
    elif profile and profile.is_cross_person:
        raise InputError(
            "This profile was made from several people, so it needs the new person's rest. Add --baseline 60."
        )


class Pipeline:
    """Turns pushed samples into an estimate every `hop` seconds, and into alerts.

    The first `baseline` seconds are taken as rest. With `traces`, the cleaned signal is reported too. Without a
    profile it reports signal, quality and signs alone, for any channels, or for those of a given `cleaner`.
    """

    def __init__(
        self,
        profile: Profile | None,
        channels: Sequence[str],
        rate: float,
        *,
        rules: Sequence[Rule] = BUILT_IN,
        hop: float = HOP_SECONDS,
        baseline: float = 0,
        traces: bool = False,
        cleaner: Cleaner | None = None,
        has_heart: bool = False,
    ) -> None:
        check_start(profile, hop, baseline)
        self.alerts = Alerts(hop)
        self.estimator = Estimator(profile, hop) if profile else None
        self.rules = tuple(rules)
        self._identity = IdentityWatch(profile, hop) if profile else None
        self._forecast = Forecast(self.estimator) if self.estimator else None
        self._asks_who = False
        self._hop = hop
        self._wants_traces = traces
        self.window = profile.extractor.window if profile else WINDOW_SECONDS
        self._baseline = _Baseline(0, baseline, self.window, hop) if baseline else None
        self._fitted_cleaner = profile.extractor.cleaner if profile else cleaner

        self._analyse_channels(profile.extractor.channels if profile else tuple(channels))
        self.connect(channels, rate, has_heart)
        self.configure()

    @property
    def time(self) -> float:
        """Seconds from the first sample to the end of the last, gaps included."""
        return self._windower.time

    def setup(self) -> Setup:
        """Describe what is being monitored now."""
        return replace(self._setup, time=self.time, channels=self._windower.channels, asks_who=self._asks_who)

    def doubts_person(self, since: float) -> bool:
        """Whether any of the EEG from that time on may be someone else's, or has not yet been compared at all."""
        return UNLIKE_PROFILE in self.alerts.active or bool(self._identity and self._identity.doubts(since))

    def connect(self, channels: Sequence[str], rate: float, has_heart: bool = False) -> None:
        """Say which channels and rate the samples that follow have, and whether a heart lead comes with them.

        Raises InputError if they lack too many of the channels that the profile or the cleaner was fitted on.
        """
        if self._fitted_cleaner is None and set(channels) != set(self._windower.channels):
            time = self.time
            self._analyse_channels(tuple(channels))
            self._windower.skip(time)  # the new windower counts from zero
        self._windower.connect(channels, rate, has_heart)
        self._block_samples = round(_BLOCK_SECONDS * rate)

    def push(self, samples: Floats, lead: Floats | None = None) -> list[Event]:
        """Analyse the next (n_channels, n_samples) microvolts and any heart lead. Returns the events they complete."""
        events: list[Event] = []
        for start in range(0, samples.shape[1], self._block_samples):
            block = slice(start, start + self._block_samples)
            events += self._push_block(samples[:, block], None if lead is None else lead[block])
        return events

    def skip(self, seconds: float, cause: str = "no samples", bridged: bool = False) -> list[Event]:
        """Let time pass without signal, and report the gap. Windows span one that is `bridged`."""
        gap = Gap(self.time, seconds, cause, bridged)
        if bridged:
            self._windower.bridge(seconds)
        else:
            self._windower.skip(seconds)
            self.alerts.skip(seconds)
        return [gap]

    def resume(self, time: float) -> None:
        """Go on from this time with fresh filters, after an exception left a push half done."""
        self._windower.skip(time - self.time)

    def jump(self, time: float) -> list[Event]:
        """Go on from another time of the same recording.

        A finished baseline is kept. Alerts, smoothing and a baseline in progress are dropped.
        """
        self._windower.skip(time - self.time)
        self._baseline = None
        self.alerts = Alerts(self._hop)
        if self.estimator:
            self.estimator.forget()
        if self._identity:
            self._identity.restart()
        if self._forecast:
            self._forecast.next_review = time
        self._meter.forget()
        return [Jump(time), *self.configure()]

    def take_baseline(self, seconds: float) -> list[Event]:
        """Take the coming seconds as rest, with no estimates meanwhile. Raises InputError as `check_baseline` does."""
        check_baseline(self._profile, seconds)
        self._baseline = _Baseline(self.time, seconds, self.window, self._hop)
        self._meter.begin_rest()
        self.alerts.skip(seconds)
        return self._plan_rules(self.time)

    def cancel_baseline(self) -> list[Event]:
        """Give up the baseline in progress. A cross-person profile's first one cannot be done without."""
        if self._baseline is None:
            return []
        if self.estimator and self.estimator.profile.is_cross_person and not self.estimator.has_baseline:
            return [Notice(self.time, "The baseline goes on: a profile of several people needs one.")]
        self._baseline = None
        return [Notice(self.time, "Baseline cancelled."), *self._plan_rules(self.time)]

    def configure(self, rules: Sequence[Rule] | None = None, profile: Profile | None = None) -> list[Event]:
        """Change the rules, or go on with the same profile after trials were added to it."""
        if rules is not None:
            self.rules = tuple(rules)
        if profile and self.estimator:
            self.estimator.use_profile(profile)
        return self._plan_rules(self.time)

    def settle_check(self, withdrawn: Sequence[str]) -> list[Event]:
        """Take the outcome of a check of the profile: these dimensions failed it, and the others are confirmed."""
        if not (self.estimator and self._identity):
            return []
        self.estimator.settle_check(withdrawn)
        self._identity.accept()
        self._asks_who = False
        cleared = [
            replace(alert, note="The profile was checked.") for alert in self.alerts.clear(self.time, UNLIKE_PROFILE)
        ]
        return [*cleared, *self._plan_rules(self.time)]

    def expect_later_visit(self) -> None:
        """Expect the EEG to differ from the profile's, since the cap has been put on anew."""
        if self._identity:
            self._identity.is_later_visit = True

    def confirm_person(self) -> list[Event]:
        """Take the user's word that this is the profile's person, if they were asked."""
        if not (self._identity and self._asks_who):
            return []
        self._identity.confirm()
        self._asks_who = False
        return [Notice(self.time, "Confirmed as the right person."), self.setup()]

    def _plan_rules(self, time: float, is_unasked: bool = False) -> list[Event]:
        """Set the rules' thresholds for the present conditions, and announce the new setup.

        If that `is_unasked`, the user does not expect a change, and is told of a marked fall in the outlook.
        """
        channels = self._windower.channels
        expects_baseline = self._baseline is not None
        signs = tuple(measurable(channels, self._windower.has_heart))
        measured = Measured(signs, signs if expects_baseline else tuple(self._meter.rest) or None)
        warning = ""
        if self.estimator and self._forecast:
            plans, evidence = self._forecast.plan(time, self.rules, expects_baseline, self.alerts.active, measured)
            verdicts = self.estimator.verdicts
            self._setup = Setup(
                time, channels, verdicts, plans, self.estimator.charts, evidence, self._asks_who, measured
            )
            if is_unasked:
                warning = self._forecast.warning(plans)
            else:
                self._forecast.note_shown(plans)
        else:
            self._setup = Setup(
                time, channels, {}, plan_rules(self.rules, {}, None, measured=measured), measured=measured
            )
        notices = [Notice(time, warning)] if warning else []
        return [self._setup, *notices, *self.alerts.configure(time, self._setup.plans, self._setup.evidence)]

    @property
    def _profile(self) -> Profile | None:
        return self.estimator.profile if self.estimator else None

    def _analyse_channels(self, channels: tuple[str, ...]) -> None:
        """Start windowing and cleaning afresh, for these channels."""
        profile = self._profile
        self._windower = (
            profile.extractor.windower(self._hop) if profile else Windower(channels, self.window, self._hop)
        )
        self._tracer = Tracer(self._fitted_cleaner or Cleaner.unfitted(channels))
        self._meter = SignMeter(channels, self.window)
        self._latest_states = np.full(len(channels), State.GOOD)

    def _push_block(self, samples: Floats, lead: Floats | None) -> list[Event]:
        windows, filtered = self._windower.push(samples, lead)
        events: list[Event] = []
        if len(windows):
            self._latest_states = windows.states[-1]
        elif self.estimator:
            self.estimator.catch_up()
        if self._wants_traces and filtered.shape[1]:
            windower = self._windower
            events.append(self._tracer.trace(windower.analysed, windower.unfiltered, filtered, self._latest_states))

        identity_changes = self._identity.observe(windows) if self._identity and len(windows) else {}

        # A baseline in progress takes windows until it is complete, and those that remain give estimates.
        while self._baseline and len(windows):
            n_waiting = len(windows)
            windows = self._continue_baseline(self._baseline, windows, events)
            if len(windows) < n_waiting:
                events += self._report_identity(events[-1].time, identity_changes)
        for batch in self._between_reviews(windows):
            for estimate in self._estimate(batch):
                events.append(estimate)
                events += self.alerts.observe(estimate)
                events += self._report_identity(estimate.time, identity_changes)
            if self._forecast and self._forecast.review(estimate.time):
                events += self._plan_rules(estimate.time, is_unasked=True)
        return events

    def _between_reviews(self, windows: Windows) -> Iterator[Windows]:
        """Cut a batch where a review falls due. It reads what the windows so far have taught, so later ones wait."""
        while self._forecast and (count := self._forecast.count_until_review(windows.times)) < len(windows):
            yield windows[:count]
            windows = windows[count:]
        if len(windows):
            yield windows

    def _report_identity(self, time: float, changes: Mapping[float, Likeness]) -> list[Event]:
        """Raise or clear the alert about whose EEG this is, or ask, if the window that ends now changed that."""
        if time not in changes:
            return []
        likeness = changes[time]
        advice = _UNLIKE_ADVICE if likeness == "unlike" else ""
        events: list[Event] = [*self.alerts.report(time, UNLIKE_PROFILE, advice)]
        if self._forecast and likeness != "alike":
            self._forecast.is_other_sitting = True
        if likeness == "unsure" and not self._asks_who:
            self._asks_who = True
            events += [Notice(time, _WHO), replace(self.setup(), time=time)]
        return events

    def _estimate(self, windows: Windows) -> list[Estimate]:
        """Give an estimate for each window, in order. It has readings if there is a profile and it is not poor."""
        signs = self._meter.measure(windows)
        rest = self._meter.rest
        decoded: dict[float, Estimate] = {}
        if self.estimator:
            usable_signs = [each for each, is_poor in zip(signs, windows.are_poor, strict=True) if not is_poor]
            decoded = {each.time: each for each in self.estimator.estimate(windows.usable(), usable_signs, rest)}
        channels = self._windower.channels
        return [
            decoded.get(time)
            or Estimate(time, grade(states), {}, faults(channels, states), signs=own_signs, signs_at_rest=rest)
            for time, states, own_signs in zip(windows.times.tolist(), windows.states, signs, strict=True)
        ]

    def _continue_baseline(self, baseline: "_Baseline", windows: Windows, events: list[Event]) -> Windows:
        """Use the first window for the baseline, or end the baseline. Adds to `events`; returns the windows left."""
        time = float(windows.times[0])
        if baseline.is_complete(time):
            events += self._end_baseline(baseline, time)
            return windows

        first = windows[np.arange(1)]  # a copy, since a slice would keep the whole block alive
        quality = grade(first.states[0])
        channel_faults = faults(self._windower.channels, first.states[0])
        (signs,) = self._meter.measure(first, is_resting=baseline.holds(time))
        if quality != "poor":
            baseline.add(first)
        events.append(
            Resting(time, max(0, baseline.end - time), quality, channel_faults, (signs or {}).get(HEART_RATE))
        )
        events += self.alerts.observe_rest(Estimate(time, quality, {}, channel_faults, signs=signs))
        return windows[1:]

    def _end_baseline(self, baseline: "_Baseline", time: float) -> list[Event]:
        """Make a complete baseline the reference, and see whether a cross-person profile can serve this EEG."""
        self._baseline = None
        self._meter.end_rest()
        estimator = self.estimator
        if estimator is None:
            return [Notice(time, "Baseline taken."), *self._plan_rules(time)]

        was_unconfirmed = estimator.is_unconfirmed
        estimator.recentre(Windows.join(baseline.windows))
        text = "Baseline taken."
        if not estimator.profile.extractor.relative_to_rest:
            text += " The profile has no rest of its own, so this one reads as its average trial."
        events: list[Event] = [Notice(time, text)]
        if self._forecast:
            self._forecast.rest_time = time
        has_changed = estimator.is_unconfirmed != was_unconfirmed
        events += self._plan_rules(time, is_unasked=not has_changed)
        if has_changed:
            events += self.alerts.report(time, UNLIKE_PROFILE, "" if was_unconfirmed else _OTHER_LABORATORY_ADVICE)
        return events


class _Baseline:
    """Collects the windows of a baseline in progress. It runs over until half of its length has been usable."""

    def __init__(self, start: float, seconds: float, window: float, hop: float) -> None:
        self.end = start + seconds
        self.windows: list[Windows] = []
        self._first_time = start + window  # the end of the first window that lies wholly in the baseline
        self._spacing = Spacing(max(calibration_hop(window), hop), self._first_time)
        self._needed_seconds = (seconds - window) / 2

    def holds(self, time: float) -> bool:
        """Whether the window that ends at this time began after the baseline did."""
        return time >= self._first_time - _SLACK

    def add(self, window: Windows) -> None:
        """Keep a usable window if the next one is due, so that they are spaced as in calibration."""
        if self._spacing.takes(float(window.times[0])):
            self.windows.append(window)

    def is_complete(self, time: float) -> bool:
        """Whether the baseline's time is up, and enough of it was usable."""
        usable_seconds = len(self.windows) * self._spacing.seconds
        return time > self.end + _SLACK and usable_seconds >= self._needed_seconds
