"""What a bed says of itself to a ward, and what follows from that."""

from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from core.calibration.validation import Cause
from core.live.alerts import AlertLog
from core.live.events import ELECTRODES_LOST, UNLIKE_PROFILE, Alert, Estimate, Reading, StandbyReason
from core.live.outlook import Outlook
from core.signal.activity import Activity
from core.status.coverage import ACTIVITY, IN_DOUBT, NO_ESTIMATE, NO_RULE, STANDBY, WindowFacts
from core.status.shift import LogPage
from core.status.wording import LABEL_SHARED, SILENT

OWN_ALERTS = SILENT, LABEL_SHARED  # of the ward
Sound: TypeAlias = Literal["on", "paused", "failing"]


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
    replay: bool = False  # a recording is being played
    since: dict[str, float] = field(default_factory=dict)  # when each of the alerts was first raised
    withdrawn: tuple[str, ...] = ()  # the rules whose latest alert ended because they were switched off
    n_active_rules: int | None = None  # None from a bed that does not say
    signs: dict[str, float] = field(default_factory=dict)  # none from a bed of an earlier version
    signs_at_rest: dict[str, float] = field(default_factory=dict)
    sign_alerts: tuple[str, ...] = ()  # the rules of those alerts that are about measured signs
    unseen: tuple[Alert, ...] | None = None  # by rule, the latest to end unacknowledged; None from an earlier version
    unseen_since: dict[str, float] = field(default_factory=dict)  # when each of those was raised
    responses: tuple[Alert, ...] = ()  # by rule, the latest acknowledgement
    activity: Activity | None = None
    hidden: bool = False  # by that activity
    reads: dict[str, Cause] = field(default_factory=dict)  # by validated dimension, where that is known
    standby: StandbyReason | None = None
    sound: Sound = "on"  # at the bedside
    log: LogPage | None = None  # the next lines of its last hours; None from an earlier version

    @property
    def is_unlike_profile(self) -> bool:
        """Whether the EEG may be another person's."""
        return any(alert.rule == UNLIKE_PROFILE for alert in self.alerts)

    @property
    def state(self) -> str:
        """WATCHED, or the reason why this bed is not. A report does not say why it has no readings."""
        if self.standby:
            return STANDBY
        raised = {alert.rule for alert in self.alerts}
        if self.hidden and self.n_active_rules and UNLIKE_PROFILE not in raised:
            return ACTIVITY
        if not self.readings and self.signs and self.n_active_rules == 0:
            return NO_RULE
        if not self.readings:
            return next((name for name in (UNLIKE_PROFILE, ELECTRODES_LOST) if name in raised), NO_ESTIMATE)
        estimate = Estimate(self.time, "good", self.readings, outside=self.outside)
        return WindowFacts.of(estimate, self.n_active_rules).state(raised)

    @property
    def believed(self) -> dict[str, Reading]:
        """The readings that a ward may show: those that are validated and not in doubt."""
        if self.state in IN_DOUBT:
            return {}
        return {name: reading for name, reading in self.readings.items() if reading.validated}

    @property
    def caveat(self) -> str:
        """The words that keep a bed from passing for a person who is being monitored now, or nothing."""
        return ", ".join(word for word, holds in (("SIMULATED", self.simulated), ("REPLAY", self.replay)) if holds)

    def estimate(self, readings: dict[str, Reading], signs: dict[str, float]) -> Estimate:
        """The report as an estimate with these of its readings and signs, for drawing."""
        rest = self.signs_at_rest
        return Estimate(
            self.time,
            "good",
            readings,
            outside=self.outside,
            signs=signs,
            signs_at_rest=rest,
            activity=self.activity,
            hidden=self.hidden,
        )

    def changes_for(self, log: AlertLog) -> list[Alert]:
        """What this report tells of the bed's episodes, as changes for a copy of its log, which may have some already.

        A report names the episodes that are up or unseen, by when each was raised. So any other has ended.
        """
        # A bed of format 1 does not say when, and then has only one episode of a rule.
        known_starts = {rule: episode.alert.time for rule, episode in log.up.items()}
        starts = {alert.rule: alert.time for alert in self.alerts} | known_starts | self.since
        named = {(each.rule, self.unseen_since.get(each.rule, each.time)): each for each in self.unseen or ()}
        named |= {(alert.rule, starts[alert.rule]): alert for alert in self.alerts}

        changes = []
        for rule, episode in log.up.items():
            if rule not in OWN_ALERTS and (rule, episode.alert.time) not in named:
                end = min([self.time, *(start for other, start in named if other == rule)])
                cleared = episode.clearing(max(end, episode.current.time), withdrawn=rule in self.withdrawn)
                # A bed of format 1 or 2 does not keep its unseen alerts, so the ward does.
                changes.append(cleared if self.unseen is None else replace(cleared, unseen=False))
        for (rule, start), alert in named.items():
            known = log.find(rule, start)
            if known is None and (alert.time, alert.state) != (start, "raised"):
                changes.append(Alert(start, rule, alert.kind, alert.priority, "raised"))
            if known is None or known.end is None:
                changes.append(alert)
        return sorted([*changes, *self.responses], key=lambda change: change.time)
