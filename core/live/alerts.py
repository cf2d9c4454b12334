"""Raising, acknowledging and clearing alerts, in the signal's time.

An emotional alert comes from a rule, and is about the person. A technical one is about the instrument: two of those
are judged here from the windows, and the others are reported from outside the pipeline.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from core.calibration.validation import Verdict
from core.live.events import Alert, AlertKind, Estimate, Reading
from core.live.rules import Priority, Rule

NO_SIGNAL = "no-signal"
POOR_SIGNAL = "poor-signal"
OUTSIDE = "outside-calibration"
WRONG_CHANNELS = "wrong-channels"
RATE_MISMATCH = "rate-mismatch"
BEHIND = "falling-behind"
NOT_STORED = "not-stored"
TECHNICAL = NO_SIGNAL, POOR_SIGNAL, OUTSIDE, WRONG_CHANNELS, RATE_MISMATCH, BEHIND, NOT_STORED

REMINDER_SECONDS = 300.0  # an alert that outlasts its acknowledgement by this much is raised again
_POOR_SECONDS = 5.0  # of poor windows raise POOR_SIGNAL
_OUTSIDE_SECONDS = 10.0  # of windows unlike calibration raise OUTSIDE
_RECOVERY_SECONDS = 2.0  # in a row without such windows clear either
# The longest dip below `clear_at` that a rule's count survives. Shorter loses true episodes to single odd windows;
# longer lets drift through.
_DIP_SECONDS = 1.5
_BRIDGE_SECONDS = 5.0  # so long without a usable window still counts for a rule, if its state is there afterwards
_FORGET_SECONDS = 10.0  # so long without a usable window, and a rule's evidence starts again from nothing
_SLACK = 1e-6  # seconds, since a sum of hops reaches a limit only up to rounding
_MOST_NAMED_CHANNELS = 4  # with one fault; more are only counted

_OUTSIDE_ADVICE = (
    "The EEG is unlike anything in calibration, so estimates are unreliable. Check the cap or take a baseline."
)


@dataclass
class _Evidence:
    """The running counts by which one alert is raised and cleared."""

    held: float = 0.0  # seconds counted for the condition
    absent: float = 0.0  # seconds in a row against it
    unknown: float = 0.0  # seconds in a row without knowledge
    surplus: float = 0.0  # of a rule: its support above `raise_at`, summed over the time held

    def add(self, holds: bool, seconds: float) -> None:
        """Count one window for or against a technical condition."""
        self.unknown = 0
        if holds:
            self.held += seconds
            self.absent = 0
        else:
            self.absent += seconds

    def add_support(self, rule: Rule, support: float, seconds: float) -> None:
        """Count one window toward a rule.

        The count begins when support reaches `raise_at`, and goes on while the state is that strong on average,
        through brief dips.
        """
        # A moment of ignorance counts too, if the count had begun before it.
        is_bridged = self.held > 0 and self.unknown <= _BRIDGE_SECONDS
        bridged_seconds = self.unknown if is_bridged else 0
        self.held += seconds + bridged_seconds
        self.unknown = 0

        self.surplus += (support - rule.raise_at) * seconds
        if support < rule.clear_at:
            self.absent += seconds
        else:
            self.absent = 0

        is_weak_on_average = self.surplus < 0
        has_dipped_too_long = self.absent > _DIP_SECONDS
        if is_weak_on_average or has_dipped_too_long:
            self.restart()

    def miss(self, seconds: float) -> None:
        """Count time in which nothing was known. After too much of it, what was known before is forgotten."""
        self.unknown += seconds
        if self.unknown > _FORGET_SECONDS:
            self.restart()
            self.absent = 0

    def restart(self) -> None:
        """Start the count for the condition again."""
        self.held = 0
        self.surplus = 0


class Alerts:
    """Decides when alerts are raised and cleared, and keeps those that are `active`, by name.

    It is shown one window every `hop` seconds. Methods return the alerts whose state they changed. An emotional alert
    stays raised while the signal is poor or absent: not knowing is not recovery.
    """

    def __init__(self, hop: float) -> None:
        self.active: dict[str, Alert] = {}
        self._hop = hop
        self._rules: list[Rule] = []  # only those that can fire
        self._evidence: dict[str, _Evidence] = {POOR_SIGNAL: _Evidence(), OUTSIDE: _Evidence()}

    def configure(self, time: float, rules: Sequence[Rule], verdicts: Mapping[str, Verdict]) -> list[Alert]:
        """Put rules in force. Alerts of rules that can no longer fire are cleared, with the reason."""
        armed = [rule for rule in rules if not rule.obstacle(verdicts)]
        for rule in armed:
            if rule not in self._rules:  # new or changed; an unchanged rule keeps its count
                self._evidence[rule.name] = _Evidence()
        dropped = {rule.name for rule in self._rules} - {rule.name for rule in armed}
        self._rules = armed

        cleared = []
        for name in sorted(dropped):
            cleared += self.clear(time, name)
        return [replace(alert, note="The rule is no longer in force.") for alert in cleared]

    def observe(self, estimate: Estimate) -> list[Alert]:
        """Weigh the next estimate for the signal's technical alerts and for every rule, and give any reminders due."""
        time = estimate.time
        changes = self.observe_quality(time, estimate.quality == "poor", estimate.faults)
        if estimate.readings:
            changes += self._judge_technical(time, OUTSIDE, estimate.outside, _OUTSIDE_SECONDS, _OUTSIDE_ADVICE)
        for rule in self._rules:
            changes += self._judge_rule(rule, estimate)
        return changes + self._remind(time)

    def observe_quality(self, time: float, is_poor: bool, faults: Mapping[str, str]) -> list[Alert]:
        """Weigh the next window for the poor-signal alert alone, as during a baseline."""
        message = f"No estimates: {describe_faults(faults)}." if is_poor else ""
        return self._judge_technical(time, POOR_SIGNAL, is_poor, _POOR_SECONDS, message)

    def skip(self, seconds: float) -> None:
        """Let time pass without estimates."""
        for evidence in self._evidence.values():
            evidence.miss(seconds)

    def report(self, time: float, name: str, message: str) -> list[Alert]:
        """Set a technical alert that something outside the pipeline knows of.

        A new message raises it, even if it is active already, and an empty message clears it.
        """
        if not message:
            return self.clear(time, name)
        if name in self.active and self.active[name].message != message:
            del self.active[name]
        return self._raise(time, name, message)

    def acknowledge(self, time: float, name: str, note: str = "") -> list[Alert]:
        """Record that someone has seen a raised alert. It stays active until it clears."""
        alert = self.active.get(name)
        if alert is None or alert.state != "raised":
            return []
        return self._announce(replace(alert, time=time, state="acknowledged", note=note, reminder=False))

    def clear(self, time: float, name: str) -> list[Alert]:
        """End an alert, if it is active."""
        alert = self.active.pop(name, None)
        if alert is None:
            return []
        return [replace(alert, time=time, state="cleared", note="", reminder=False)]

    def _judge_technical(self, time: float, name: str, holds: bool, persist: float, message: str) -> list[Alert]:
        """Raise a technical alert once its condition has held for `persist` seconds, and clear it on recovery."""
        evidence = self._evidence[name]
        evidence.add(holds, self._hop)
        if _has_reached(evidence.absent, _RECOVERY_SECONDS):
            evidence.restart()
            return self.clear(time, name)
        if holds and _has_reached(evidence.held, persist):
            return self._raise(time, name, message)
        return []

    def _judge_rule(self, rule: Rule, estimate: Estimate) -> list[Alert]:
        """Raise a rule's alert once its state has persisted, and clear it once the state has passed."""
        evidence = self._evidence[rule.name]
        if not estimate.readings or estimate.outside:  # no evidence either way
            evidence.miss(self._hop)
            return []
        support = _support(rule, estimate.readings)
        evidence.add_support(rule, support, self._hop)

        has_passed = support < rule.clear_at and _has_reached(evidence.absent, rule.clear_after)
        if has_passed:
            evidence.restart()
            return self.clear(estimate.time, rule.name)

        if support < rule.raise_at or not _has_reached(evidence.held, rule.persist):
            return []
        message = f"{rule.condition.capitalize()} for {rule.persist:g} s."
        return self._raise(estimate.time, rule.name, message, "emotional", rule.priority)

    def _remind(self, time: float) -> list[Alert]:
        """Raise again the alerts that were acknowledged long ago and are still active."""
        reminders = []
        for alert in list(self.active.values()):
            if alert.state == "acknowledged" and time - alert.time >= REMINDER_SECONDS:
                reminders += self._announce(replace(alert, time=time, state="raised", note="", reminder=True))
        return reminders

    def _raise(
        self, time: float, name: str, message: str, kind: AlertKind = "technical", priority: Priority = "medium"
    ) -> list[Alert]:
        """Raise an alert, unless it is active already."""
        if name in self.active:
            return []
        return self._announce(Alert(time, name, kind, priority, "raised", message))

    def _announce(self, alert: Alert) -> list[Alert]:
        """Keep an active alert's new state, and return it as a change."""
        self.active[alert.rule] = alert
        return [alert]


def describe_faults(faults: Mapping[str, str]) -> str:
    """Sum up the channels' faults, the commonest first, as in `9 channels muscle; Fp1, Fp2 flat`."""
    parts = []
    for fault, count in Counter(faults.values()).most_common():
        if count <= _MOST_NAMED_CHANNELS:
            channels = ", ".join(channel for channel in faults if faults[channel] == fault)
        else:
            channels = f"{count} channels"
        parts.append(f"{channels} {fault}")
    return "; ".join(parts)


def _support(rule: Rule, readings: Mapping[str, Reading]) -> float:
    """How strongly readings show a rule's state: the smallest smoothed probability among the rule's sides."""
    probabilities = []
    for name, side in rule.when.items():
        p_high = readings[name].p_high
        probabilities.append(p_high if side == "high" else 1 - p_high)
    return min(probabilities)


def _has_reached(seconds: float, limit: float) -> bool:
    return seconds >= limit - _SLACK
