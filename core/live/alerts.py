"""Raising, acknowledging and clearing alerts, in the signal's time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from core.calibration.validation import Verdict
from core.live.events import Alert, AlertKind, Estimate
from core.live.rules import Priority, Rule

NO_SIGNAL = "no-signal"
POOR_SIGNAL = "poor-signal"
OUTSIDE = "outside-calibration"
WRONG_CHANNELS = "wrong-channels"
RATE_MISMATCH = "rate-mismatch"
BEHIND = "falling-behind"
NOT_STORED = "not-stored"
TECHNICAL = NO_SIGNAL, POOR_SIGNAL, OUTSIDE, WRONG_CHANNELS, RATE_MISMATCH, BEHIND, NOT_STORED

REMINDER_SECONDS = 300.0
_POOR_SECONDS, _OUTSIDE_SECONDS, _RECOVERY_SECONDS = 5.0, 10.0, 2.0
_DIP_SECONDS = 1.5  # below clear_at. Shorter loses true episodes to single odd windows; longer lets drift through.
_BRIDGE_SECONDS = 5.0
_FORGET_SECONDS = 10.0  # so long without a usable window, and a rule's evidence starts again from nothing
_SLACK = 1e-6


@dataclass
class _Evidence:
    """Seconds for a condition, and seconds in a row against it or without knowledge."""

    held: float = 0.0
    absent: float = 0.0
    unknown: float = 0.0
    surplus: float = 0.0  # support above the threshold, summed over the time held

    def add(self, holds: bool, seconds: float) -> None:
        self.unknown = 0
        self.held, self.absent = (self.held + seconds, 0) if holds else (self.held, self.absent + seconds)

    def miss(self, seconds: float) -> None:
        self.unknown += seconds
        if self.unknown > _FORGET_SECONDS:
            self.held = self.absent = self.surplus = 0


class Alerts:
    """An emotional alert stays raised while the signal is poor or absent: not knowing is not recovery."""

    def __init__(self, hop: float) -> None:
        self.active: dict[str, Alert] = {}
        self._hop = hop
        self._rules: list[Rule] = []
        self._evidence: dict[str, _Evidence] = {POOR_SIGNAL: _Evidence(), OUTSIDE: _Evidence()}

    def configure(self, time: float, rules: Sequence[Rule], verdicts: Mapping[str, Verdict]) -> list[Alert]:
        """Put rules in force. Alerts of rules that can no longer fire are cleared, with the reason."""
        armed = [rule for rule in rules if not rule.obstacle(verdicts)]
        self._evidence |= {rule.name: _Evidence() for rule in armed if rule not in self._rules}
        dropped = {rule.name for rule in self._rules} - {rule.name for rule in armed}
        self._rules = armed
        cleared = [alert for name in sorted(dropped) for alert in self.clear(time, name)]
        return [replace(alert, note="The rule is no longer in force.") for alert in cleared]

    def observe(self, estimate: Estimate) -> list[Alert]:
        time = estimate.time
        events = self.observe_quality(time, estimate.quality == "poor", estimate.faults)
        if estimate.readings:
            advice = (
                "The EEG is unlike anything in calibration, so estimates are unreliable. "
                "Check the cap or take a baseline."
            )
            events += self._technical_state(time, OUTSIDE, estimate.outside, _OUTSIDE_SECONDS, advice)
        for rule in self._rules:
            events += self._apply(rule, estimate)
        for alert in list(self.active.values()):
            if alert.state == "acknowledged" and time - alert.time >= REMINDER_SECONDS:
                events += self._announce(replace(alert, time=time, state="raised", note="", reminder=True))
        return events

    def observe_quality(self, time: float, is_poor: bool, faults: Mapping[str, str]) -> list[Alert]:
        message = f"No estimates: {describe_faults(faults)}." if is_poor else ""
        return self._technical_state(time, POOR_SIGNAL, is_poor, _POOR_SECONDS, message)

    def skip(self, seconds: float) -> None:
        for evidence in self._evidence.values():
            evidence.miss(seconds)

    def _start(
        self, time: float, name: str, message: str, kind: AlertKind = "technical", priority: Priority = "medium"
    ) -> list[Alert]:
        return [] if name in self.active else self._announce(Alert(time, name, kind, priority, "raised", message))

    def report(self, time: float, name: str, message: str) -> list[Alert]:
        """A technical alert that something outside the pipeline knows of: raised by a new message, cleared by none."""
        if not message:
            return self.clear(time, name)
        if name in self.active and self.active[name].message != message:
            del self.active[name]
        return self._start(time, name, message)

    def acknowledge(self, time: float, name: str, note: str = "") -> list[Alert]:
        if name not in self.active or self.active[name].state != "raised":
            return []
        return self._announce(replace(self.active[name], time=time, state="acknowledged", note=note, reminder=False))

    def clear(self, time: float, name: str) -> list[Alert]:
        alert = self.active.pop(name, None)
        return [replace(alert, time=time, state="cleared", note="", reminder=False)] if alert else []

    def _announce(self, alert: Alert) -> list[Alert]:
        self.active[alert.rule] = alert
        return [alert]

    def _technical_state(self, time: float, name: str, holds: bool, persist: float, message: str) -> list[Alert]:
        evidence = self._evidence[name]
        evidence.add(holds, self._hop)
        if evidence.absent >= _RECOVERY_SECONDS - _SLACK:
            evidence.held = 0
            return self.clear(time, name)
        return self._start(time, name, message) if holds and evidence.held >= persist - _SLACK else []

    def _apply(self, rule: Rule, estimate: Estimate) -> list[Alert]:
        evidence = self._evidence[rule.name]
        if not estimate.readings or estimate.outside:
            evidence.miss(self._hop)
            return []
        readings = estimate.readings
        support = min(
            readings[name].p_high if side == "high" else 1 - readings[name].p_high for name, side in rule.when.items()
        )
        # The count begins at raise_at, and goes on while the state is that strong on average, through brief dips.
        # A moment of ignorance counts too.
        evidence.held += self._hop + (evidence.unknown if evidence.held and evidence.unknown <= _BRIDGE_SECONDS else 0)
        evidence.surplus += (support - rule.raise_at) * self._hop
        evidence.unknown, evidence.absent = 0, evidence.absent + self._hop if support < rule.clear_at else 0
        has_passed = support < rule.clear_at and evidence.absent >= rule.clear_after - _SLACK
        if has_passed or evidence.absent > _DIP_SECONDS or evidence.surplus < 0:
            evidence.held = evidence.surplus = 0
        if has_passed:
            return self.clear(estimate.time, rule.name)
        if support < rule.raise_at or evidence.held < rule.persist - _SLACK:
            return []
        message = f"{rule.condition.capitalize()} for {rule.persist:g} s."
        return self._start(estimate.time, rule.name, message, "emotional", rule.priority)


def describe_faults(faults: Mapping[str, str]) -> str:
    """As in `Fp1, Fp2 flat; 9 channels muscle`."""
    parts = []
    for fault, count in Counter(faults.values()).most_common():
        names = ", ".join(channel for channel in faults if faults[channel] == fault)
        parts.append(f"{names if count <= 4 else f'{count} channels'} {fault}")
    return "; ".join(parts)
