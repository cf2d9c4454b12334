"""Deciding from the windows when alerts are raised and cleared. What people do about them is in `alert_store.py`.

An emotional or sign alert comes from a rule, and is about the person. A technical one is about the instrument: some
of those are judged here from the windows, and the others are reported from outside the pipeline.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from core.errors import listed
from core.live.events import OUTSIDE, POOR_SIGNAL, SIGN_LOST, Alert, AlertKind, Estimate
from core.live.plans import RulePlan
from core.live.rules import Priority, Rule
from core.live.watch import Gauges, Watch, has_reached
from core.signal.quality import describe_faults
from core.signal.sign_table import HEART_RATE, SIGNS

WITHDRAWN_NOTE = "The rule is no longer in force."

_POOR_SECONDS = 5.0  # of poor windows raise POOR_SIGNAL
_OUTSIDE_SECONDS = 10.0  # of windows unlike calibration raise OUTSIDE
_RECOVERY_SECONDS = 2.0  # in a row without such windows clear either
_FORGET_SECONDS = 10.0  # so long without a window, and their count starts again
_LOST_SECONDS = 20.0  # without a sign, after which that is an alert. A blink rate or a heart rate takes 10 s to come.

_OUTSIDE_ADVICE = (
    "Look at the person, and then at the cap. The EEG is unlike anything in calibration, so estimates are unreliable."
)


@dataclass
class _Count:
    """The running counts by which a technical alert is raised and cleared."""

    held: float = 0.0  # seconds counted for the condition
    absent: float = 0.0  # seconds in a row against it
    unknown: float = 0.0  # seconds in a row without knowledge

    def add(self, holds: bool, seconds: float) -> None:
        """Count one window for or against the condition."""
        self.unknown = 0
        if holds:
            self.held += seconds
            self.absent = 0
        else:
            self.absent += seconds

    def miss(self, seconds: float) -> None:
        """Count time in which nothing was known. After too much of it, what was known before is forgotten."""
        self.unknown += seconds
        if self.unknown > _FORGET_SECONDS:
            self.held = 0
            self.absent = 0


class _LostSigns:
    """Knows which signs have been unknown for long. Time in which the EEG is poor counts only for the heart."""

    def __init__(self, hop: float) -> None:
        self._hop = hop
        self._unknown_seconds: dict[str, float] = {}

    def observe(self, estimate: Estimate, needed: Iterable[str]) -> list[str]:
        """Take the next estimate, and name those of the `needed` signs that are lost."""
        seconds = {}
        for name in needed:
            if name not in (estimate.signs or {}):
                is_explained = estimate.quality == "poor" and SIGNS[name].is_of_eeg  # by `poor-signal`
                seconds[name] = self._unknown_seconds.get(name, 0) + (0 if is_explained else self._hop)
        self._unknown_seconds = seconds
        return [name for name, unknown in seconds.items() if has_reached(unknown, _LOST_SECONDS)]


class Alerts:
    """Decides when alerts are raised and cleared, and knows whose conditions are `active`, by name.

    It is shown one window every `hop` seconds. Methods return the alerts whose state they changed. An emotional alert
    stays raised while the signal is poor or absent: not knowing is not recovery.
    """

    def __init__(self, hop: float) -> None:
        self.active: dict[str, Alert] = {}
        self._hop = hop
        self._watches: dict[str, Watch] = {}  # of the active rules, by name
        self._gauges = Gauges(hop)
        self._lost_signs = _LostSigns(hop)
        self._needed_signs: dict[str, str] = {}  # by sign, what follows from losing it
        self._counts = {POOR_SIGNAL: _Count(), OUTSIDE: _Count()}

    @property
    def limits(self) -> dict[str, dict[str, float]]:
        """Where the limits stood at the last estimate: by dimension or sign, the nearest on each side that has one."""
        nearest: dict[str, dict[str, float]] = {}
        for watch in self._watches.values():
            for name, edge in watch.edges.items():
                limit = watch.plan.limits[name]
                sides = nearest.setdefault(name, {})
                if limit.side not in sides or limit.is_beyond(sides[limit.side], edge):
                    sides[limit.side] = round(edge, 2)
        return nearest

    def configure(self, time: float, plans: Sequence[RulePlan], needs_heart: bool = False) -> list[Alert]:
        """Put rules in force. Alerts of rules that can no longer fire, or mean another state, are withdrawn.

        With `needs_heart`, the estimates themselves rest on the heart rate.
        """
        watches = {plan.rule.name: self._watch_for(plan) for plan in plans if not plan.obstacle}
        self._needed_signs = _needed_signs([watch.plan.rule for watch in watches.values()], needs_heart)
        states = {name: watch.plan.rule.when for name, watch in watches.items()}
        dropped = [name for name, watch in self._watches.items() if states.get(name) != watch.plan.rule.when]
        self._watches = watches

        cleared = []
        for name in sorted(dropped):
            cleared += self.clear(time, name)
        return [replace(alert, note=WITHDRAWN_NOTE, withdrawn=True) for alert in cleared]

    def _watch_for(self, plan: RulePlan) -> Watch:
        """Follow a rule. If it is unchanged, what has been seen of it so far still counts."""
        watch = self._watches.get(plan.rule.name)
        if watch is None or watch.plan.rule != plan.rule:
            return Watch(plan, self._hop)
        watch.plan = plan
        return watch

    def forget_levels(self) -> None:
        """Drop the lanes' earlier levels, so that a new zero is not taken for a sudden rise."""
        self._gauges.forget()

    def observe(self, estimate: Estimate) -> list[Alert]:
        """Weigh the next estimate for the signal's technical alerts and for every rule."""
        time = estimate.time
        changes = self._observe_quality(time, estimate.quality == "poor", estimate.faults)
        if estimate.readings:
            changes += self._judge_technical(time, OUTSIDE, estimate.outside, _OUTSIDE_SECONDS, _OUTSIDE_ADVICE)
        changes += self._judge_rules(estimate)
        if lost := self._lost_signs.observe(estimate, self._needed_signs):
            changes += self.report(time, SIGN_LOST, " ".join(self._needed_signs[name] for name in lost))
        else:
            changes += self.clear(time, SIGN_LOST)
        return changes

    def observe_rest(self, estimate: Estimate) -> list[Alert]:
        """Weigh a window of a baseline, which has no readings: for its quality, and for the rules on signs."""
        changes = self._observe_quality(estimate.time, estimate.quality == "poor", estimate.faults)
        return changes + self._judge_rules(estimate)

    def _observe_quality(self, time: float, is_poor: bool, faults: Mapping[str, str]) -> list[Alert]:
        message = f"No estimates: {describe_faults(faults)}." if is_poor else ""
        return self._judge_technical(time, POOR_SIGNAL, is_poor, _POOR_SECONDS, message)

    def skip(self, seconds: float) -> None:
        """Let time pass without estimates."""
        for count in self._counts.values():
            count.miss(seconds)

    def report(self, time: float, name: str, message: str) -> list[Alert]:
        """Set a technical alert that another part of the pipeline knows of.

        A new message raises it, even if it is active already, and an empty message clears it.
        """
        if not message:
            return self.clear(time, name)
        if name in self.active and self.active[name].message != message:
            del self.active[name]
        return self._raise(time, name, message)

    def clear(self, time: float, name: str) -> list[Alert]:
        """End an alert, if it is active."""
        alert = self.active.pop(name, None)
        if alert is None:
            return []
        return [replace(alert, time=time, state="cleared")]

    def _judge_technical(self, time: float, name: str, holds: bool, persist: float, message: str) -> list[Alert]:
        """Raise a technical alert once its condition has held for `persist` seconds, and clear it on recovery."""
        count = self._counts[name]
        count.add(holds, self._hop)
        if has_reached(count.absent, _RECOVERY_SECONDS):
            count.held = 0
            return self.clear(time, name)
        if holds and has_reached(count.held, persist):
            return self._raise(time, name, message)
        return []

    def _judge_rules(self, estimate: Estimate) -> list[Alert]:
        """Raise each rule's alert once its state has persisted, and clear it once the state has passed."""
        self._gauges.take(estimate)
        changes = []
        for name, watch in self._watches.items():
            finding = watch.observe(self._gauges)
            if finding == "passed":
                changes += self.clear(estimate.time, name)
            elif finding == "present" and name not in self.active:
                rule = watch.plan.rule
                kind: AlertKind = "sign" if rule.is_on_signs else "emotional"
                changes += self._raise(estimate.time, name, watch.message(self._gauges), kind, rule.priority)
        return changes

    def _raise(
        self, time: float, name: str, message: str, kind: AlertKind = "technical", priority: Priority = "medium"
    ) -> list[Alert]:
        """Raise an alert, unless it is active already."""
        if name in self.active:
            return []
        self.active[name] = Alert(time, name, kind, priority, "raised", message)
        return [self.active[name]]


def _needed_signs(rules: Sequence[Rule], needs_heart: bool) -> dict[str, str]:
    """The signs that these rules or the profile rest on, each with what to say when it is lost."""
    messages = {}
    for name, sign in SIGNS.items():
        losses = []
        if watching := [rule.name for rule in rules if name in rule.when]:
            losses.append(f"nothing is watched for {listed(watching)}")
        if name == HEART_RATE and needs_heart:
            losses.append("the emotional estimates take it to be at rest, and their alerts catch less")
        if losses:
            advice = "Check its electrodes." if sign.is_of_eeg else "Check the lead, and ask the person to keep still."
            messages[name] = f"{sign.title} cannot be measured, so {', and '.join(losses)}. {advice}"
    return messages
