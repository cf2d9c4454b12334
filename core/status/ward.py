"""Many monitored people at once. The caller gives the time, in seconds of any steady clock."""

from collections import deque
from dataclasses import dataclass, field, replace

from core.live.events import Alert, Reading
from core.live.outlook import Outlook
from core.status.board import urgency

SILENT = "bed-silent"
SILENCE_SECONDS = 3.5  # a bed reports every second
TREND_SECONDS = 300  # at one point a second
_TREND_SPACING_SECONDS = 0.9  # under a second, so that a report that comes a little early still adds a point


@dataclass(frozen=True)
class BedStatus:
    """All that the ward needs of a bed, so that one report brings a newcomer up to date."""

    time: float  # of the bed's signal
    readings: dict[str, Reading]
    alerts: tuple[Alert, ...]
    summary: str  # what to say when there is no alert
    outside: bool = False  # unlike calibration or unlike the profile, so the readings are in doubt
    simulated: bool = False
    ended: bool = False  # the last report of a session that was stopped
    outlook: dict[str, Outlook] = field(default_factory=dict)  # of the active rules, by name


@dataclass
class Bed:
    """What the ward knows of one bed: its last report, its recent readings, and whether it has fallen silent."""

    label: str
    status: BedStatus
    heard: float  # when the last report came, on the caller's clock
    silence: Alert | None = None
    trend: deque[tuple[float, dict[str, Reading]]] = field(default_factory=lambda: deque(maxlen=TREND_SECONDS))

    @property
    def alerts(self) -> list[Alert]:
        """The bed's alerts, the most urgent first. The last that were heard of stay up while the bed is silent."""
        alerts = list(self.status.alerts)
        if self.silence:
            alerts.append(self.silence)
        return sorted(alerts, key=urgency)

    @property
    def readings(self) -> dict[str, Reading]:
        """The current readings, of which a silent bed has none."""
        return {} if self.silence else self.status.readings


class Ward:
    """Follows the reports of many beds, and notices when one falls silent. `beds` is keyed by sender."""

    def __init__(self) -> None:
        self.beds: dict[str, Bed] = {}

    def hear(self, sender: str, label: str, status: BedStatus, now: float) -> list[tuple[str, Alert]]:
        """Take in a bed's report. Returns the alerts that changed, each with the bed's label."""
        if sender not in self.beds:
            self._admit(sender, label, status, now)
        bed = self.beds[sender]
        alerts_before = bed.alerts

        bed.status = status
        bed.heard = now
        bed.silence = _silence(status.time, "Monitoring was stopped.") if status.ended else None
        if not bed.trend or now - bed.trend[-1][0] >= _TREND_SPACING_SECONDS:
            bed.trend.append((now, status.readings))
        return [(label, alert) for alert in _changes(alerts_before, bed.alerts, status.time)]

    def check(self, now: float) -> list[tuple[str, Alert]]:
        """Raise an alert for each bed that has newly fallen silent. Returns those, each with its bed's label."""
        changes = []
        for bed in self.beds.values():
            if not bed.silence and now - bed.heard > SILENCE_SECONDS:
                bed.silence = _silence(bed.status.time, "Nothing is heard from this bed.")
                changes.append((bed.label, bed.silence))
        return changes

    def dismiss(self, sender: str) -> None:
        """Take a silent bed off this ward. The bedside knows nothing of it."""
        if sender in self.beds and self.beds[sender].silence:
            del self.beds[sender]

    def by_urgency(self) -> list[tuple[str, Bed]]:
        """List the beds with their senders: those with the most urgent alerts first, and otherwise by label."""

        def rank(entry: tuple[str, Bed]) -> tuple[object, ...]:
            _, bed = entry
            alerts = bed.alerts
            top_urgency = urgency(alerts[0]) if alerts else ()
            return not alerts, top_urgency, len(bed.label), bed.label  # by length, so "Bed 2" precedes "Bed 10"

        return sorted(self.beds.items(), key=rank)

    def _admit(self, sender: str, label: str, status: BedStatus, now: float) -> None:
        """Give a new sender a bed. One that was restarted takes its old place: the silent bed with its label."""
        former_sender = next((key for key, bed in self.beds.items() if bed.label == label and bed.silence), None)
        if former_sender:
            self.beds[sender] = self.beds.pop(former_sender)
        else:  # without alerts, so that those of the first report count as changes
            self.beds[sender] = Bed(label, replace(status, alerts=()), now)


def _silence(time: float, message: str) -> Alert:
    return Alert(time, SILENT, "technical", "medium", "raised", message)


def _changes(before: list[Alert], after: list[Alert], time: float) -> list[Alert]:
    """The alerts that are new or different, and then those that have gone, as cleared at `time`."""
    unmatched = {alert.rule: alert for alert in before}
    changed = []
    for alert in after:
        previous = unmatched.pop(alert.rule, None)
        if alert != previous:
            changed.append(alert)
    cleared = [replace(alert, time=time, state="cleared") for alert in unmatched.values()]
    return changed + cleared
