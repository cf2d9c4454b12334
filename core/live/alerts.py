"""Deciding from the windows when alerts are raised and cleared. What people do about them is in `alert_store.py`.

An emotional or sign alert comes from a rule, and is about the person. A technical one is about the instrument: some
of those are judged here from the windows, and the others are reported from outside the pipeline.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from core.calibration.evidence import Evidence
from core.errors import listed
from core.live.events import Alert, AlertKind, Estimate
from core.live.outlook import RulePlan
from core.live.rules import Priority, Rule
from core.live.sign_watch import LostSigns, SignWatch
from core.live.technical import OUTSIDE, POOR_SIGNAL, SIGN_LOST
from core.live.watch import Watch, has_reached
from core.signal.quality import describe_faults
from core.signal.sign_table import HEART_RATE, SIGNS

WITHDRAWN_NOTE = "The rule is no longer in force."

_POOR_SECONDS = 5.0  # of poor windows raise POOR_SIGNAL
_OUTSIDE_SECONDS = 10.0  # of windows unlike calibration raise OUTSIDE
_RECOVERY_SECONDS = 2.0  # in a row without such windows clear either
_FORGET_SECONDS = 10.0  # so long without a window, and their count starts again

_OUTSIDE_ADVICE = (
    "The EEG is unlike anything in calibration, so estimates are unreliable. Check the cap or take a baseline."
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


class Alerts:
    """Decides when alerts are raised and cleared, and knows whose conditions are `active`, by name.

    It is shown one window every `hop` seconds. Methods return the alerts whose state they changed. An emotional alert
    stays raised while the signal is poor or absent: not knowing is not recovery.
    """

    def __init__(self, hop: float) -> None:
        self.active: dict[str, Alert] = {}
        self._hop = hop
        self._watches: dict[str, Watch | SignWatch] = {}  # of the active rules, by name
        self._lost_signs = LostSigns(hop)
        self._needed_signs: dict[str, str] = {}  # by sign, what follows from losing it
        self._counts = {POOR_SIGNAL: _Count(), OUTSIDE: _Count()}

    def configure(self, time: float, plans: Sequence[RulePlan], evidence: Evidence | None = None) -> list[Alert]:
        """Put rules in force. Alerts of rules that can no longer fire, or mean another state, are withdrawn."""
        watches = {plan.rule.name: self._watch_for(plan, evidence) for plan in plans if not plan.obstacle}
        self._needed_signs = _needed_signs([watch.rule for watch in watches.values()], evidence)
        states = {name: watch.rule.when for name, watch in watches.items()}
        dropped = [name for name, watch in self._watches.items() if states.get(name) != watch.rule.when]
        self._watches = watches

        cleared = []
        for name in sorted(dropped):
            cleared += self.clear(time, name)
        return [replace(alert, note=WITHDRAWN_NOTE, withdrawn=True) for alert in cleared]

    def _watch_for(self, plan: RulePlan, evidence: Evidence | None) -> Watch | SignWatch:
        """Follow a rule. If it is unchanged, what has been seen of it so far still counts."""
        earlier = self._watches.get(plan.rule.name)
        if plan.rule.limits:
            return earlier if earlier and earlier.rule == plan.rule else SignWatch(plan.rule, self._hop)
        watch = Watch(plan, evidence, self._hop)
        if isinstance(earlier, Watch):
            watch.take_over(earlier)
        return watch

    def observe(self, estimate: Estimate) -> list[Alert]:
        """Weigh the next estimate for the signal's technical alerts and for every rule."""
        time = estimate.time
        changes = self._observe_quality(time, estimate.quality == "poor", estimate.faults)
        if estimate.readings:
            changes += self._judge_technical(time, OUTSIDE, estimate.outside, _OUTSIDE_SECONDS, _OUTSIDE_ADVICE)
        for watch in self._watches.values():
            changes += self._judge_rule(watch, estimate)
        if lost := self._lost_signs.observe(estimate, self._needed_signs):
            changes += self.report(time, SIGN_LOST, " ".join(self._needed_signs[name] for name in lost))
        else:
            changes += self.clear(time, SIGN_LOST)
        return changes

    def observe_rest(self, estimate: Estimate) -> list[Alert]:
        """Weigh a window of a baseline: for its quality, and for the rules that hold a sign against a fixed value."""
        changes = self._observe_quality(estimate.time, estimate.quality == "poor", estimate.faults)
        for watch in self._watches.values():
            if isinstance(watch, SignWatch):  # without a rest, a limit against it is neither passed nor kept
                changes += self._judge_rule(watch, estimate)
        return changes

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

    def _judge_rule(self, watch: Watch | SignWatch, estimate: Estimate) -> list[Alert]:
        """Raise a rule's alert once its state has persisted, and clear it once the state has passed."""
        rule = watch.rule
        finding = watch.observe(estimate)
        if finding == "passed":
            return self.clear(estimate.time, rule.name)
        if finding == "present" and rule.name not in self.active:
            return self._raise(
                estimate.time, rule.name, watch.message, "sign" if rule.limits else "emotional", rule.priority
            )
        return []

    def _raise(
        self, time: float, name: str, message: str, kind: AlertKind = "technical", priority: Priority = "medium"
    ) -> list[Alert]:
        """Raise an alert, unless it is active already."""
        if name in self.active:
            return []
        self.active[name] = Alert(time, name, kind, priority, "raised", message)
        return [self.active[name]]


def _needed_signs(rules: Sequence[Rule], evidence: Evidence | None) -> dict[str, str]:
    """The signs that these rules or the profile rest on, each with what to say when it is lost."""
    messages = {}
    for name, sign in SIGNS.items():
        losses = []
        if watching := [rule.name for rule in rules if name in rule.when]:
            losses.append(f"nothing is watched for {listed(watching)}")
        if name == HEART_RATE and evidence and evidence.scales and evidence.profile.extractor.uses_heart:
            losses.append("the emotional estimates take it to be at rest, and their alerts catch less")
        if losses:
            advice = "Check its electrodes." if sign.is_of_eeg else "Check the lead, and ask the person to keep still."
            messages[name] = f"{sign.title} cannot be measured, so {', and '.join(losses)}. {advice}"
    return messages
