"""Samples in, events out. It owns no thread, no clock and no I/O, so chunk size and speed change nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.alerts import Alerts
from core.live.baseline import Baseline, check_baseline, doubt_of_eeg, doubt_of_heart
from core.live.estimator import Estimator, Rest
from core.live.events import (
    BASELINE_IN_DOUBT,
    ELECTRODES_LOST,
    UNLIKE_PROFILE,
    Estimate,
    Event,
    Gap,
    Jump,
    Notice,
    Resting,
    Setup,
)
from core.live.identity import IdentityWatch, Likeness
from core.live.outlook import Sitting
from core.live.plans import plan_rules
from core.live.rules import BUILT_IN, Measured, Rule
from core.live.tracer import Tracer
from core.signal.cleaning import Cleaner
from core.signal.quality import State, faults, grade
from core.signal.sign_table import HEART_RATE
from core.signal.signs import SignMeter, measurable
from core.signal.windowing import HOP_SECONDS, WINDOW_SECONDS, Windower, Windows

HOP_LIMITS = 1 / 64, 60.0  # seconds
_BLOCK_SECONDS = 16.0  # longer pushes are cut, which bounds memory
_UNLIKE_ADVICE = (
    "This EEG does not look like this person's. Is it someone else, or has the cap moved? "
    "If it is the right person, check the profile."
)
_WHO = "The EEG differs from calibration, as it does on another day. Please make sure that this is the right person."
_REST_DOUBT = "Look at the person: if they were upset in the baseline, that now reads as calm."
_HOW_FELT = "Nothing shows whether the person was calm in this baseline. If they were upset, say how they felt."
_OTHER_LABORATORY_ADVICE = (
    "This EEG is unlike that of the people who made the profile, as with another amplifier or cap. "
    "No emotion is watched until you check the profile."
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
        self.usual_heart_rate = profile.extractor.heart_rate_at_rest if profile else None  # at earlier rests
        self._earlier_rest: tuple[Rest | None, Mapping[str, float]] | None = None  # with its signs
        self._asks_rest = False
        self._has_differed = False  # from the calibration's sitting, so that its rest says nothing of today's
        self._asks_who = False
        self._hop = hop
        self._wants_traces = traces
        self.window = profile.extractor.window if profile else WINDOW_SECONDS
        self._baseline = Baseline(0, baseline, self.window, hop) if baseline else None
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
        return replace(self._setup, time=self.time, channels=self._windower.channels)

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

        A finished baseline is kept, with any doubt of it. Other alerts, smoothing and an unfinished baseline go.
        """
        doubt = self.alerts.active.get(BASELINE_IN_DOUBT)
        self._windower.skip(time - self.time)
        self._baseline = None
        self.alerts = Alerts(self._hop)
        if self.estimator:
            self.estimator.forget()
        if self._identity:
            self._identity.restart()
        self._meter.forget()
        still_in_doubt = self.alerts.report(time, BASELINE_IN_DOUBT, doubt.message) if doubt else []
        return [Jump(time), *self.configure(), *still_in_doubt]

    def take_baseline(self, seconds: float) -> list[Event]:
        """Take the coming seconds as rest, with no estimates meanwhile. Raises InputError as `check_baseline` does."""
        check_baseline(self._profile, seconds)
        self._baseline = Baseline(self.time, seconds, self.window, self._hop)
        self._meter.begin_rest()
        self.alerts.skip(seconds)
        return self._plan_rules(self.time)

    def cancel_baseline(self) -> list[Event]:
        """Give up the baseline in progress. A cross-person profile's first one cannot be done without."""
        if self._baseline is None:
            return []
        if self.estimator and self.estimator.profile.is_cross_person and not self.estimator.rest.is_baseline:
            return [Notice(self.time, "The baseline goes on: a profile of several people needs one.")]
        self._baseline = None
        return [Notice(self.time, "Baseline cancelled."), *self._plan_rules(self.time)]

    def keep_earlier_rest(self) -> list[Event]:
        """Drop the latest baseline, and go back to the rest before it, if there was one."""
        if not self._has_earlier_rest:
            return []
        self._go_back_to_earlier_rest()
        return self._settle_rest("The baseline was dropped, and the earlier rest is kept.")

    def anchor(self, felt: Mapping[str, float]) -> list[Event]:
        """Take the user's word for how the person felt in the latest baseline. No ratings stand for calm."""
        if self.estimator and self.estimator.rest.is_baseline:
            self.estimator.anchor(felt)
        if felt:
            self.alerts.forget_levels()
        ratings = ", ".join(f"{name} {rating:g}" for name, rating in felt.items())
        return self._settle_rest(
            f"The baseline now reads as {ratings}." if felt else "The person was calm in the baseline."
        )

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

    def expect_later_visit(self) -> list[Event]:
        """Expect the EEG to differ from the profile's, since the cap has been put on anew."""
        if self._identity:
            self._identity.is_later_visit = True
        self._has_differed = True
        return self._plan_rules(self.time)

    def confirm_person(self) -> list[Event]:
        """Take the user's word that this is the profile's person, if they were asked."""
        if not (self._identity and self._asks_who):
            return []
        self._identity.confirm()
        self._asks_who = False
        return [Notice(self.time, "Confirmed as the right person."), *self._plan_rules(self.time)]

    def _plan_rules(self, time: float) -> list[Event]:
        """Set the rules' limits for the profile and the rest in force, and announce the new setup."""
        channels = self._windower.channels
        signs = tuple(measurable(channels, self._windower.has_heart))
        measured = Measured(signs, signs if self._baseline else tuple(self._meter.rest) or None)
        profile = self._profile
        verdicts = self.estimator.verdicts if self.estimator else {}
        self._setup = Setup(
            time,
            channels,
            verdicts,
            plan_rules(self.rules, verdicts, profile, measured, self._sitting),
            self.estimator.charts if self.estimator else {},
            profile,
            self._asks_who,
            measured,
            self._sitting,
            self._asks_rest and not self._baseline,
            self._has_earlier_rest,
        )
        needs_heart = bool(profile and profile.extractor.uses_heart and any(v.validated for v in verdicts.values()))
        return [self._setup, *self.alerts.configure(time, self._setup.plans, needs_heart)]

    @property
    def _sitting(self) -> Sitting:
        if self._baseline or (self.estimator and self.estimator.rest.is_baseline):
            return "after-baseline"
        return "another-day" if self._has_differed else "as-calibrated"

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
        for estimate, lost_electrodes in self._estimate(windows):
            changes = self.alerts.observe(estimate)
            if estimate.quality != "poor":
                changes += self.alerts.report(estimate.time, ELECTRODES_LOST, lost_electrodes)
            events += [replace(estimate, limits=self.alerts.limits), *changes]
            events += self._report_identity(estimate.time, identity_changes)
        return events

    def _report_identity(self, time: float, changes: Mapping[float, Likeness]) -> list[Event]:
        """Raise or clear the alert about whose EEG this is, or ask, if the window that ends now changed that."""
        if time not in changes:
            return []
        likeness = changes[time]
        advice = _UNLIKE_ADVICE if likeness == "unlike" else ""
        events: list[Event] = [*self.alerts.report(time, UNLIKE_PROFILE, advice)]
        self._has_differed |= likeness != "alike"
        if likeness == "unsure" and not self._asks_who:
            self._asks_who = True
            events.append(Notice(time, _WHO))
        if (self._asks_who, self._sitting) != (self._setup.asks_who, self._setup.sitting):
            events += self._plan_rules(time)
        return events

    def _estimate(self, windows: Windows) -> list[tuple[Estimate, str]]:
        """Give an estimate for each window, in order, as `Estimator.estimate` does. A poor one has no readings."""
        if not len(windows):
            return []
        signs = self._meter.measure(windows)
        rest = self._meter.rest
        decoded: dict[float, tuple[Estimate, str]] = {}
        if self.estimator:
            usable_signs = [each for each, is_poor in zip(signs, windows.are_poor, strict=True) if not is_poor]
            decoded = {each[0].time: each for each in self.estimator.estimate(windows.usable(), usable_signs, rest)}
        channels = self._windower.channels
        return [
            decoded.get(time)
            or (Estimate(time, grade(states), {}, faults(channels, states), signs=own_signs, signs_at_rest=rest), "")
            for time, states, own_signs in zip(windows.times.tolist(), windows.states, signs, strict=True)
        ]

    def _continue_baseline(self, baseline: Baseline, windows: Windows, events: list[Event]) -> Windows:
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
            if self.estimator:
                self.estimator.follow_electrodes(first)
        events.append(
            Resting(time, max(0, baseline.end - time), quality, channel_faults, (signs or {}).get(HEART_RATE))
        )
        unread = Estimate(time, quality, {}, channel_faults, signs=signs, signs_at_rest=self._meter.rest)
        events += self.alerts.observe_rest(unread)
        return windows[1:]

    def _end_baseline(self, baseline: Baseline, time: float) -> list[Event]:
        """Make a complete baseline the reference, after comparing it with the person's earlier rests."""
        self._baseline = None
        if BASELINE_IN_DOUBT in self.alerts.active:  # a doubted baseline is nothing to compare with
            self._go_back_to_earlier_rest()
        estimator = self.estimator
        windows = Windows.join(baseline.windows)
        signs = self._meter.collected_rest()
        shifts = self._shifts_from_rest(windows)
        doubts = [
            doubt_of_eeg(shifts, self.rules, estimator.profile) if estimator else "",
            doubt_of_heart(signs.get(HEART_RATE), self._meter.rest.get(HEART_RATE, self.usual_heart_rate)),
        ]
        self._earlier_rest = estimator.rest if estimator else None, self._meter.rest
        self._meter.rest = signs
        self.alerts.forget_levels()

        events: list[Event] = [Notice(time, "Baseline taken.")]
        if estimator:
            events = self._recentre(estimator, windows, time)
        is_watched = bool(estimator and any(verdict.validated for verdict in estimator.verdicts.values()))
        self._asks_rest = any(doubts) or (is_watched and not shifts)
        if self._asks_rest and not any(doubts):
            events.append(Notice(time, _HOW_FELT))
        message = " ".join(filter(None, [_REST_DOUBT, *doubts])) if any(doubts) else ""
        return [*events, *self._plan_rules(time), *self.alerts.report(time, BASELINE_IN_DOUBT, message)]

    def _shifts_from_rest(self, baseline: Windows) -> dict[str, float]:
        """How far a baseline lies from the rest in force, by dimension. Empty unless that rest is of this sitting."""
        if not (self.estimator and self._identity):
            return {}
        is_as_calibrated = self._identity.first_compared <= baseline.times[-1] and not self._has_differed
        return self.estimator.shifts_of(baseline) if self.estimator.rest.is_baseline or is_as_calibrated else {}

    def _recentre(self, estimator: Estimator, baseline: Windows, time: float) -> list[Event]:
        """Make a baseline the zero of the lanes, and see whether a cross-person profile can serve this EEG."""
        was_unconfirmed = estimator.is_unconfirmed
        estimator.recentre(baseline)
        text = "Baseline taken."
        if not estimator.profile.extractor.relative_to_rest:
            text += " The profile has no rest of its own, so this one reads as its average trial."
        events: list[Event] = [Notice(time, text)]
        if estimator.is_unconfirmed != was_unconfirmed:
            events += self.alerts.report(time, UNLIKE_PROFILE, "" if was_unconfirmed else _OTHER_LABORATORY_ADVICE)
        return events

    @property
    def _has_earlier_rest(self) -> bool:
        """Whether the latest baseline can be dropped. The first under a cross-person profile cannot."""
        if self._earlier_rest is None:
            return False
        rest, _ = self._earlier_rest
        return not (rest and self._profile and self._profile.is_cross_person and not rest.is_baseline)

    def _go_back_to_earlier_rest(self) -> None:
        if self._earlier_rest is None:
            return
        rest, self._meter.rest = self._earlier_rest
        self._earlier_rest = None
        self.alerts.forget_levels()
        if self.estimator and rest:
            self.estimator.use_rest(rest)

    def _settle_rest(self, outcome: str) -> list[Event]:
        """End the question and any doubt about the latest baseline, and log what was decided."""
        self._asks_rest = False
        cleared = [replace(alert, note=outcome) for alert in self.alerts.clear(self.time, BASELINE_IN_DOUBT)]
        return [Notice(self.time, outcome), *cleared, *self._plan_rules(self.time)]
