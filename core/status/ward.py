"""Many monitored people at once. The caller gives the time, in seconds of any steady clock."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.events import ELECTRODES_LOST, UNLIKE_PROFILE, Alert, Estimate, Gap, Reading
from core.live.outlook import Outlook
from core.live.rules import Priority
from core.status.board import urgency
from core.status.coverage import (
    HANDOVER_SECONDS,
    IN_DOUBT,
    LEAD_IN_SECONDS,
    NO_ESTIMATE,
    NO_RULE,
    REASON_WORDS,
    WATCHED,
    Handover,
    ShiftLog,
    WindowFacts,
)
from core.status.history import History, choose_lanes

SILENT = "bed-silent"
LABEL_SHARED = "label-shared"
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

    @property
    def is_unlike_profile(self) -> bool:
        """Whether the EEG may be another person's."""
        return any(alert.rule == UNLIKE_PROFILE for alert in self.alerts)

    @property
    def state(self) -> str:
        """WATCHED, or the reason why this bed is not. A report does not say why it has no readings."""
        raised = {alert.rule for alert in self.alerts}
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


@dataclass
class Bed:
    """What the ward knows of one bed: its last report, its recent course, and the ward's own alerts about it."""

    label: str
    status: BedStatus
    heard: float  # when the last report came, on the caller's clock
    own: dict[str, Alert] = field(default_factory=dict)  # by name
    own_since: dict[str, float] = field(default_factory=dict)  # when each was raised, on the caller's clock
    validated: dict[str, bool] = field(default_factory=dict)  # by rated dimension, as last heard
    trend: deque[tuple[float, dict[str, Reading]]] = field(default_factory=lambda: deque(maxlen=TREND_SECONDS))
    unseen: dict[str, Alert] = field(default_factory=dict)  # by rule
    shift: ShiftLog = field(default_factory=ShiftLog)
    signs_heard: set[str] = field(default_factory=set)  # the names of all that it has reported
    history: History = field(default_factory=lambda: History(TREND_SECONDS))  # in the bed's time

    @property
    def silence(self) -> Alert | None:
        """The alert that nothing comes from this bed, if nothing does."""
        return self.own.get(SILENT)

    @property
    def alerts(self) -> list[Alert]:
        """The bed's alerts, the most urgent first. The last that were heard of stay up while the bed is silent."""
        return sorted([*self.status.alerts, *self.own.values()], key=urgency)

    @property
    def is_stopped(self) -> bool:
        """Whether someone at the bedside ended monitoring, which is no failure."""
        return self.status.ended

    @property
    def calls(self) -> list[Alert]:
        """The alerts that call for attention. An orderly stop does not."""
        return [alert for alert in self.alerts if not (self.is_stopped and alert.rule == SILENT)]

    def time(self, now: float) -> float:
        """The bed's own time at a time of the caller's clock."""
        return self.status.time + now - self.heard

    @property
    def readings(self) -> dict[str, Reading]:
        """The current readings that can be believed, of which a silent bed has none."""
        return {} if self.silence else self.status.believed

    @property
    def signs(self) -> dict[str, float]:
        """The current measured signs, of which a silent bed has none."""
        return {} if self.silence else self.status.signs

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
        if self.silence:
            return "monitoring was stopped" if self.is_stopped else "the bed is silent"
        state = self.status.state
        return "" if state == WATCHED else REASON_WORDS[state]

    def age(self, alert: Alert, now: float) -> float:
        """The seconds since one of its alerts was first raised."""
        if alert.rule in self.own:
            return now - self.own_since[alert.rule]
        raised = self.status.since.get(alert.rule, alert.time)
        return self.status.time - raised + now - self.heard

    def set_own(self, name: str, message: str, now: float, priority: Priority = "medium") -> None:
        """Raise one of the ward's own alerts unless it is up already, or with no message end it."""
        if not message:
            self.own.pop(name, None)
        elif name not in self.own:
            self.own[name] = Alert(self.status.time, name, "technical", priority, "raised", message)
            self.own_since[name] = now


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
        if sender not in self.beds:
            self._admit(sender, label, status, now)
        bed = self.beds[sender]
        alerts_before = bed.alerts
        status_before = bed.status
        _add_to_course(bed, status, now)
        bed.status = status
        bed.shift.add_state(status.time, status.state)
        if status.readings:
            bed.validated = {name: reading.validated for name, reading in status.readings.items()}
        bed.signs_heard.update(status.signs)
        bed.heard = now
        bed.set_own(SILENT, "Monitoring was stopped." if status.ended else "", now, "low")
        return _changes(bed, alerts_before, status_before)

    def check(self, now: float) -> Changes:
        """Raise the ward's own alerts: for beds that have fallen silent, and for those that share a label."""
        changes = []
        n_with_label = Counter(bed.label.casefold() for bed in self.beds.values())
        for bed in self.beds.values():
            alerts_before = bed.alerts
            if now - bed.heard > SILENCE_SECONDS:
                bed.set_own(SILENT, "Nothing is heard from this bed.", now)
            is_shared = n_with_label[bed.label.casefold()] > 1 and not bed.silence
            bed.set_own(LABEL_SHARED, _SHARED_ADVICE if is_shared else "", now, "low")
            changes += _changes(bed, alerts_before)
        return changes

    def acknowledge_own(self, sender: str, name: str, note: str, operator: str = "") -> Changes:
        """Record that one of the ward's own alerts, or an unseen one, has been seen. The bedside learns nothing."""
        bed = self.beds[sender]
        alerts_before = bed.alerts
        if name in bed.own:
            bed.own[name] = replace(bed.own[name], state="acknowledged", note=note, operator=operator)
        elif name in bed.unseen:
            seen = replace(
                bed.unseen[name], time=bed.status.time, unseen=False, late=True, note=note, operator=operator
            )
            return _recorded(bed, [seen])
        return _changes(bed, alerts_before)

    def handovers(self, now: float, when: Callable[[float], str]) -> list[Handover]:
        """Sum up every bed's last hours, those that have left too. `when` writes a time of the caller's clock."""
        former = [bed for bed in self._former if now - bed.heard < HANDOVER_SECONDS]
        return [_handover(bed, now, when) for bed in (*(bed for _, bed in self.by_urgency()), *reversed(former))]

    def dismiss(self, sender: str) -> None:
        """Take a silent bed off this ward. The bedside knows nothing of it."""
        if sender in self.beds and self.beds[sender].silence:
            self._former.append(self.beds.pop(sender))

    def by_urgency(self) -> list[tuple[str, Bed]]:
        """List the beds with their senders: those with the most urgent alerts first, and otherwise by label."""

        def rank(entry: tuple[str, Bed]) -> tuple[object, ...]:
            _, bed = entry
            alerts = bed.calls
            top_urgency = urgency(alerts[0]) if alerts else ()
            by_label = len(bed.label), bed.label  # by length, so "Bed 2" precedes "Bed 10"
            return not alerts, top_urgency, not bed.unseen, by_label

        return sorted(self.beds.items(), key=rank)

    def _admit(self, sender: str, label: str, status: BedStatus, now: float) -> None:
        """Give a new sender a bed. It takes the place of one with its label that was stopped with no alert up."""
        # So that the alerts of the first report count as changes.
        blank = replace(status, alerts=(), unseen=None if status.unseen is None else (), responses=())
        bed = Bed(label, blank, now, shift=ShiftLog(status.time))
        for key, former in self.beds.items():
            if former.label == label and former.status.ended and not (former.status.alerts or former.unseen):
                self._former.append(self.beds.pop(key))
                bed.own = dict(former.own)  # its silence, which the first report clears
                break
        self.beds[sender] = bed


def _add_to_course(bed: Bed, status: BedStatus, now: float) -> None:
    """Add the readings that can be believed to the bed's trend and history, about once a second."""
    if status.time < bed.status.time - SILENCE_SECONDS:  # a replay has gone back
        bed.history = History(TREND_SECONDS)
    if bed.silence:
        bed.history.add([Gap(bed.status.time, status.time - bed.status.time, "silence")])
    if status.is_unlike_profile and not bed.status.is_unlike_profile:
        _withhold_lead_in(bed, status, now)
    if not bed.trend or now - bed.trend[-1][0] >= _TREND_SPACING_SECONDS:
        bed.trend.append((now, status.believed))
        bed.history.add(
            [Estimate(status.time, "good", status.believed, signs=status.signs, signs_at_rest=status.signs_at_rest)]
        )


def _withhold_lead_in(bed: Bed, status: BedStatus, now: float) -> None:
    """Take back the readings that led up to `unlike-profile`, since the alert rests on their EEG."""
    bed.history.withhold_since(status.time - LEAD_IN_SECONDS)
    points = [(when, readings if now - when > LEAD_IN_SECONDS else {}) for when, readings in bed.trend]
    bed.trend = deque(points, maxlen=TREND_SECONDS)


def _changes(bed: Bed, before: list[Alert], status_before: BedStatus | None = None) -> Changes:
    """What has happened to a bed's alerts since they were as `before`, in an order in which it can have happened."""
    status = bed.status
    earlier = status_before or status
    responses = [each for each in status.responses if each not in earlier.responses]
    ended = {each.rule: each for each in status.unseen or () if each not in (earlier.unseen or ())}
    now_active = {alert.rule: alert for alert in bed.alerts}
    new_rules = now_active.keys() - {alert.rule for alert in before} - ended.keys()
    changed = [each for each in responses if each.late] + [
        each for each in now_active.values() if each.rule in new_rules
    ]

    for alert in before:
        if alert.rule in now_active and alert.rule not in ended:
            continue
        changed += [
            each
            for each in responses
            if each.rule == alert.rule and not each.late and each != now_active.get(alert.rule)
        ]
        # A bed of an earlier version does not keep its unseen alerts, so the ward does.
        is_unseen = (
            status.unseen is None and alert.kind != "technical" and alert.state == "raised" and not alert.reminder
        )
        cleared = Alert(status.time, alert.rule, alert.kind, alert.priority, "cleared", alert.message, unseen=is_unseen)
        changed.append(ended.pop(alert.rule, replace(cleared, withdrawn=alert.rule in status.withdrawn)))
    for alert in ended.values():  # it came and went between two reports, or before this ward listened
        raised = status.unseen_since.get(alert.rule, alert.time)
        changed += [Alert(raised, alert.rule, alert.kind, alert.priority, "raised"), alert]
    changed += [alert for alert in now_active.values() if alert not in before and alert.rule not in new_rules]
    return _recorded(bed, changed)


def _recorded(bed: Bed, changed: list[Alert]) -> Changes:
    """Add changes of alerts to all that the ward keeps of a bed."""
    for alert in changed:
        bed.shift.add_alert(alert)
        if alert.late:
            bed.unseen.pop(alert.rule, None)
        elif alert.unseen:
            bed.unseen[alert.rule] = alert
    bed.history.add(changed)
    return [(bed.label, alert) for alert in changed]


def _handover(bed: Bed, now: float, when: Callable[[float], str]) -> Handover:
    name = ", ".join(filter(None, [bed.label, bed.status.caveat, "stopped" if bed.is_stopped else ""]))
    end = bed.status.time if bed.is_stopped else bed.time(now)
    return bed.shift.handover(name, end, lambda time: when(bed.heard + time - bed.status.time))
