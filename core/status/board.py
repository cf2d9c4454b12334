"""The present state, as the events so far have left it. Every live view draws from one of these."""

from collections.abc import Mapping

from core.calibration.validation import Verdict
from core.live.alerts import NO_SIGNAL, WRONG_CHANNELS, describe_faults
from core.live.events import Alert, Connected, Estimate, Event, Gap, Jump, Reading, Resting, Setup


def urgency(alert: Alert) -> tuple[bool, bool, bool]:
    """Sorts the most urgent first."""
    return alert.state != "raised", alert.priority != "medium", alert.kind != "emotional"


class Board:
    def __init__(self) -> None:
        self.time = 0.0
        self.source, self.simulated = "", False
        self.setup: Setup | None = None
        self.latest: Estimate | Resting | None = None
        self._active: dict[str, Alert] = {}

    def update(self, event: Event) -> None:
        match event:
            case Estimate() | Resting():
                self.time, self.latest = event.time, event
            case Alert(state="cleared"):
                self._active.pop(event.rule, None)
            case Alert():
                self._active[event.rule] = event
                if event.rule in (NO_SIGNAL, WRONG_CHANNELS):  # an old value must not stand as if it were current
                    self.latest = None
            case Gap():
                self.time, self.latest = event.time + event.seconds, None
            case Jump():
                self.time, self.latest, self._active = event.time, None, {}
            case Setup():
                self.setup = event
            case Connected():
                self.source, self.simulated = event.name, event.simulated

    @property
    def alerts(self) -> list[Alert]:
        return sorted(self._active.values(), key=urgency)

    @property
    def readings(self) -> Mapping[str, Reading]:
        return self.latest.readings if isinstance(self.latest, Estimate) else {}

    @property
    def is_outside(self) -> bool:
        return isinstance(self.latest, Estimate) and self.latest.outside

    @property
    def verdicts(self) -> Mapping[str, Verdict]:
        return self.setup.verdicts if self.setup else {}

    @property
    def inactive(self) -> dict[str, str]:
        """The rules that cannot fire, with the reason."""
        return {
            rule.name: reason
            for rule in (self.setup.rules if self.setup else ())
            if (reason := rule.obstacle(self.verdicts))
        }

    def standing(self, dimension: str) -> str:
        if dimension not in self.verdicts:
            return "not rated" if self.verdicts else "no profile" if self.setup else ""
        return "validated" if self.verdicts[dimension].validated else "not validated"

    @property
    def calm(self) -> str:
        """What to say when no alert is active. Silence must never look like health."""
        if self.setup is None:
            return "Waiting for the signal"
        if isinstance(self.latest, Resting):
            left = f"{self.latest.remaining:.0f} s left" if self.latest.remaining else "waiting for enough good signal"
            return f"Taking a baseline: rest quietly, {left}"
        if not self.verdicts:
            return "Signal only: without a profile, no emotional state is watched"
        n_rules, n_inactive = len(self.setup.rules), len(self.inactive)
        if n_inactive == n_rules:
            return "No emotional state is watched: every rule is inactive"
        if not self.readings:
            return "No estimate at the moment"
        return f"No alerts from the {n_rules - n_inactive} active of {n_rules} rules" if n_inactive else "No alerts"

    @property
    def signal(self) -> str:
        if self.latest is None:
            return "No signal" if NO_SIGNAL in self._active else "Signal pending"
        faults, quality = self.latest.faults, self.latest.quality
        text = f"Signal {quality}" + (f": {describe_faults(faults)}" if faults else "")
        if quality == "fair" and set(faults.values()) != {"mains"}:
            text += " (interpolated)"
        return text + "; unlike calibration" * self.is_outside
