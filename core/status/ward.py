"""Many monitored people at once. The caller gives the time, in seconds of any steady clock."""

from collections import deque
from dataclasses import dataclass, field, replace

from core.live.events import Alert, Reading
from core.status.board import urgency

SILENT = "bed-silent"
SILENCE_SECONDS = 3.5  # a bed reports every second
TREND_SECONDS = 300


@dataclass(frozen=True)
class BedStatus:
    """All that the ward needs of a bed, so that one report brings a newcomer up to date."""

    time: float
    readings: dict[str, Reading]
    alerts: tuple[Alert, ...]
    summary: str  # what to say when there is no alert
    outside: bool = False
    simulated: bool = False
    ended: bool = False


@dataclass
class Bed:
    label: str
    status: BedStatus
    heard: float
    silence: Alert | None = None
    trend: deque[tuple[float, dict[str, Reading]]] = field(default_factory=lambda: deque(maxlen=TREND_SECONDS))

    @property
    def alerts(self) -> list[Alert]:
        """The last that were heard of stay up while the bed is silent."""
        return sorted([*self.status.alerts, *filter(None, [self.silence])], key=urgency)

    @property
    def readings(self) -> dict[str, Reading]:
        return {} if self.silence else self.status.readings


class Ward:
    """Methods return the alerts that changed, each with its bed's label."""

    def __init__(self) -> None:
        self.beds: dict[str, Bed] = {}

    def hear(self, sender: str, label: str, status: BedStatus, now: float) -> list[tuple[str, Alert]]:
        if sender not in self.beds:  # a bed that was restarted takes its old place
            former = next((key for key, bed in self.beds.items() if bed.label == label and bed.silence), None)
            self.beds[sender] = self.beds.pop(former) if former else Bed(label, replace(status, alerts=()), now)
        bed = self.beds[sender]
        before = {alert.rule: alert for alert in bed.alerts}
        bed.status, bed.heard = status, now
        bed.silence = (
            Alert(status.time, SILENT, "technical", "medium", "raised", "Monitoring was stopped.")
            if status.ended
            else None
        )
        if not bed.trend or now - bed.trend[-1][0] >= 0.9:
            bed.trend.append((now, status.readings))
        changes = [alert for alert in bed.alerts if before.pop(alert.rule, None) != alert]
        changes += [replace(alert, time=status.time, state="cleared") for alert in before.values()]
        return [(label, alert) for alert in changes]

    def check(self, now: float) -> list[tuple[str, Alert]]:
        changes = []
        for bed in self.beds.values():
            if not bed.silence and now - bed.heard > SILENCE_SECONDS:
                bed.silence = Alert(
                    bed.status.time, SILENT, "technical", "medium", "raised", "Nothing is heard from this bed."
                )
                changes.append((bed.label, bed.silence))
        return changes

    def dismiss(self, sender: str) -> None:
        """Takes a silent bed off this ward. The bedside knows nothing of it."""
        if sender in self.beds and self.beds[sender].silence:
            del self.beds[sender]

    def by_urgency(self) -> list[tuple[str, Bed]]:
        def rank(item: tuple[str, Bed]) -> tuple[object, ...]:
            alerts, label = item[1].alerts, item[1].label
            return not alerts, urgency(alerts[0]) if alerts else (), len(label), label

        return sorted(self.beds.items(), key=rank)
