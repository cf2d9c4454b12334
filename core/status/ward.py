"""Many monitored people at once. The caller gives the time, in seconds of any steady clock."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from core.calibration.validation import Cause, Verdict
from core.dimensions import DIMENSIONS
from core.live.alerts import SHIFT_SECONDS, AlertLog, Finding, urgency
from core.live.events import ELECTRODES_LOST, UNLIKE_PROFILE, Alert, Estimate, Gap, Reading
from core.live.items import Acknowledge
from core.live.outlook import Outlook
from core.live.rules import Priority
from core.signal.activity import Activity
from core.status.coverage import (
    ACTIVITY,
    IN_DOUBT,
    LEAD_IN_SECONDS,
    NO_ESTIMATE,
    NO_RULE,
    REASON_WORDS,
    WATCHED,
    Handover,
    Shift,
    WindowFacts,
)
from core.status.history import History, choose_lanes

SILENT = "bed-silent"
LABEL_SHARED = "label-shared"
OWN_ALERTS = SILENT, LABEL_SHARED  # that the ward raises, and the bed knows nothing of
SILENCE_SECONDS = 3.5  # a bed reports every second
NOT_VALIDATED = "not validated"
TREND_SECONDS = 300  # at one point a second
_TREND_SPACING_SECONDS = 0.9  # under a second, so that a report that comes a little early still adds a point
_MOST_FORMER_BEDS = 200
_SHARED_ADVICE = "Another bed has this label, so it may be another person. Check both, and remove a silent one."

Changes: TypeAlias = list[tuple[str, Alert]]  # alerts whose state has changed, each with its bed's label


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

    @property
    def is_unlike_profile(self) -> bool:
        """Whether the EEG may be another person's."""
        return any(alert.rule == UNLIKE_PROFILE for alert in self.alerts)

    @property
    def state(self) -> str:
        """WATCHED, or the reason why this bed is not. A report does not say why it has no readings."""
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


class Bed:
    """What the ward knows of one bed: its last report, its recent course, and a copy of its log of alerts.

    The ward's own alerts about the bed are in that log too. The last alerts that were heard of stay up while the bed
    is silent.
    """

    def __init__(self, label: str, status: BedStatus, heard: float) -> None:
        self.label = label
        self.status = status
        self.heard = heard  # when the last report came, on the caller's clock
        self.log = AlertLog()
        self.shift = Shift(self.log, status.time)
        self.history = History(TREND_SECONDS, self.log)  # in the bed's time
        self.trend: deque[tuple[float, dict[str, Reading]]] = deque(maxlen=TREND_SECONDS)
        self.validated: dict[str, bool] = {}  # by rated dimension, as last heard
        self.signs_heard: set[str] = set()  # the names of all that it has reported

    @property
    def is_silent(self) -> bool:
        """Whether nothing comes from this bed."""
        return SILENT in self.log.up

    @property
    def is_stopped(self) -> bool:
        """Whether someone at the bedside ended monitoring, which is no failure."""
        return self.status.ended

    @property
    def calls(self) -> list[Alert]:
        """The alerts that call for attention. An orderly stop does not."""
        return [alert for alert in self.log.active if not (self.is_stopped and alert.rule == SILENT)]

    def time(self, now: float) -> float:
        """The bed's own time at a time of the caller's clock."""
        return self.status.time + now - self.heard

    @property
    def readings(self) -> dict[str, Reading]:
        """The current readings that can be believed, of which a silent bed has none."""
        return {} if self.is_silent else self.status.believed

    @property
    def signs(self) -> dict[str, float]:
        """The current measured signs, of which a silent bed has none."""
        return {} if self.is_silent else self.status.signs

    @property
    def lanes(self) -> list[str]:
        """What its tile shows: the validated dimensions, and then signs. Without signs, every dimension."""
        if not self.signs_heard:
            return list(DIMENSIONS)
        return choose_lanes({name: Verdict(valid, 0, 0) for name, valid in self.validated.items()}, self.signs_heard)

    @property
    def not_validated(self) -> list[str]:
        """The rated dimensions that are not validated."""
        return [name for name, is_validated in self.validated.items() if not is_validated]

    @property
    def withheld(self) -> dict[str, str]:
        """The rated dimensions whose readings must not be shown, each with the reason in words."""
        state = self.status.state
        in_doubt = dict.fromkeys(self.validated, REASON_WORDS[state]) if state in IN_DOUBT else {}
        return in_doubt | dict.fromkeys(self.not_validated, NOT_VALIDATED)

    @property
    def why_unwatched(self) -> str:
        """Why no emotional alert of this bed could be raised and believed just now, or nothing."""
        if self.is_silent:
            return "monitoring was stopped" if self.is_stopped else "the bed is silent"
        state = self.status.state
        return "" if state == WATCHED else REASON_WORDS[state]

    def age(self, alert: Alert, now: float) -> float:
        """The seconds since one of its alerts was first raised."""
        return self.time(now) - self.log.up[alert.rule].alert.time

    def hear(self, status: BedStatus, now: float) -> list[Alert]:
        """Take in a report, and return the changes of alerts that it brings."""
        if status.time < self.status.time - SILENCE_SECONDS:  # a replay has gone back
            self.log.jump(self.status.time, status.time)
            self.history = History(TREND_SECONDS, self.log)
        self._add_to_course(status, now)
        self.status = status
        self.heard = now
        self.shift.add_state(status.time, status.state)
        if status.readings:
            self.validated |= {name: reading.validated for name, reading in status.readings.items()}
        self.signs_heard.update(status.signs)
        silence = self.find(SILENT, "Monitoring was stopped." if status.ended else "", "low")
        return silence + [change for change in status.changes_for(self.log) if self.log.add(change)]

    def find(self, name: str, message: str, priority: Priority = "medium") -> list[Alert]:
        """Raise one of the ward's own alerts unless it is up already, or with no message end it."""
        return self.log.decide(Finding(self.status.time, name, message, priority=priority))

    def _add_to_course(self, status: BedStatus, now: float) -> None:
        """Add the readings that can be believed to the trend and the history, about once a second."""
        if self.is_silent:
            self.history.add([Gap(self.status.time, status.time - self.status.time, "silence")])
        if status.is_unlike_profile and not self.status.is_unlike_profile:  # that alert rests on the EEG before it
            self.history.withhold_since(status.time - LEAD_IN_SECONDS)
            points = [(when, readings if now - when > LEAD_IN_SECONDS else {}) for when, readings in self.trend]
            self.trend = deque(points, maxlen=TREND_SECONDS)
        if not self.trend or now - self.trend[-1][0] >= _TREND_SPACING_SECONDS:
            self.trend.append((now, status.believed))
            self.history.add([status.estimate(status.believed, status.signs)])


class Ward:
    """Follows the reports of many beds, and notices when one falls silent. `beds` is keyed by sender.

    A label is only a name that anyone may take, so a sender never inherits another's tile while that has anything
    to say.
    """

    def __init__(self) -> None:
        self.beds: dict[str, Bed] = {}
        self._former: deque[Bed] = deque(maxlen=_MOST_FORMER_BEDS)  # that have left, for the handover

    def hear(self, sender: str, label: str, status: BedStatus, now: float) -> Changes:
        """Take in a bed's report."""
        changes = [] if sender in self.beds else self._admit(sender, label, status, now)
        bed = self.beds[sender]
        return changes + _labelled(bed, bed.hear(status, now))

    def check(self, now: float) -> Changes:
        """Raise the ward's own alerts: for beds that have fallen silent, and for those that share a label."""
        changes = []
        n_with_label = Counter(bed.label.casefold() for bed in self.beds.values())
        for bed in self.beds.values():
            if now - bed.heard > SILENCE_SECONDS:
                changes += _labelled(bed, bed.find(SILENT, "Nothing is heard from this bed."))
            is_shared = n_with_label[bed.label.casefold()] > 1 and not bed.is_silent
            changes += _labelled(bed, bed.find(LABEL_SHARED, _SHARED_ADVICE if is_shared else "", "low"))
        return changes

    def acknowledge_own(self, sender: str, name: str, note: str, operator: str = "") -> Changes:
        """Record that one of the ward's own alerts, or an unseen one, has been seen. The bedside learns nothing."""
        bed = self.beds[sender]
        seen = Acknowledge(name, note, operator=operator, has_ended=name not in OWN_ALERTS)
        return _labelled(bed, bed.log.acknowledge(bed.status.time, seen))

    def handovers(self, now: float, when: Callable[[float], str]) -> list[Handover]:
        """Sum up every bed's last hours, those that have left too. `when` writes a time of the caller's clock."""
        former = [bed for bed in self._former if now - bed.heard < SHIFT_SECONDS]
        return [_handover(bed, now, when) for bed in (*(bed for _, bed in self.by_urgency()), *reversed(former))]

    def dismiss(self, sender: str) -> None:
        """Take a silent bed off this ward. The bedside knows nothing of it."""
        if sender in self.beds and self.beds[sender].is_silent:
            self._former.append(self.beds.pop(sender))

    def by_urgency(self) -> list[tuple[str, Bed]]:
        """List the beds with their senders: those with the most urgent alerts first, and otherwise by label."""

        def rank(entry: tuple[str, Bed]) -> tuple[object, ...]:
            _, bed = entry
            alerts = bed.calls
            top_urgency = urgency(alerts[0]) if alerts else ()
            by_label = len(bed.label), bed.label  # by length, so "Bed 2" precedes "Bed 10"
            return not alerts, top_urgency, not bed.log.unseen, by_label

        return sorted(self.beds.items(), key=rank)

    def _admit(self, sender: str, label: str, status: BedStatus, now: float) -> Changes:
        """Give a new sender a bed. It takes the place of one with its label that was stopped with no alert up."""
        changes = []
        for key, former in self.beds.items():
            if former.label == label and former.status.ended and not (former.status.alerts or former.log.unseen):
                self._former.append(self.beds.pop(key))
                changes = _labelled(former, former.find(SILENT, ""))
                break
        self.beds[sender] = Bed(label, status, now)
        return changes


def _labelled(bed: Bed, changes: list[Alert]) -> Changes:
    return [(bed.label, change) for change in changes]


def _handover(bed: Bed, now: float, when: Callable[[float], str]) -> Handover:
    name = ", ".join(filter(None, [bed.label, bed.status.caveat, "stopped" if bed.is_stopped else ""]))
    end = bed.status.time if bed.is_stopped else bed.time(now)
    return bed.shift.handover(name, end, lambda time: when(bed.heard + time - bed.status.time))
