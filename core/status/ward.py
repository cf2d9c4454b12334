"""Many monitored people at once. The caller gives the time, in seconds of any steady clock."""

from collections import Counter, deque
from dataclasses import replace
from datetime import datetime
from typing import TypeAlias

from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.alerts import SHIFT_SECONDS, AlertLog, Finding, urgency
from core.live.events import NO_WARD, Alert, Gap, Reading
from core.live.items import Acknowledge
from core.live.rules import Priority
from core.status.bed_status import OWN_ALERTS, BedStatus
from core.status.clocks import DayClock
from core.status.coverage import IN_DOUBT, LEAD_IN_SECONDS, REASON_WORDS, WATCHED
from core.status.history import History, choose_lanes
from core.status.person import in_natural_order
from core.status.shift import Handover, News, Shift
from core.status.wording import LABEL_SHARED, SILENT

SILENCE_SECONDS = 3.5  # a bed reports every second
GREETING_SECONDS = 8.0  # within which a ward that has just opened hears a bed
NOT_VALIDATED = "not validated"
TREND_SECONDS = 300  # at one point a second
_TREND_SPACING_SECONDS = 0.9  # under a second, so that a report that comes a little early still adds a point
_MOST_FORMER_BEDS = 200
_SHARED_ADVICE = "Another bed has this label, so it may be another person. Check both, and acknowledge a lost one."
_HERE = "this ward, while the bed was cut off"

Changes: TypeAlias = list[tuple[str, Alert]]  # alerts whose state has changed, each with its bed's label


class Bed:
    """What the ward knows of one bed: its last report, its recent course, and a copy of its log of alerts.

    The ward's own alerts about the bed are in that log too. The last alerts that were heard of stay up while the bed
    is silent. Whatever it learns is added to `unrecorded`, for the caller to take and store.
    """

    def __init__(self, label: str, status: BedStatus, heard: float) -> None:
        self.label = label
        self.status = status
        self.heard = heard  # when the last report came, on the caller's clock
        self.log = AlertLog()
        self.shift = Shift(self.log, DayClock(), status.time)
        self.unrecorded: News = []
        self.awaited_since: float | None = None  # if it is only remembered, when the ward began to listen for it
        self.history = History(TREND_SECONDS, self.log)  # in the bed's time
        self.trend: deque[tuple[float, dict[str, Reading]]] = deque(maxlen=TREND_SECONDS)
        self.validated: dict[str, bool] = {}  # by rated dimension, as last heard
        self.signs_heard: set[str] = set()  # the names of all that it has reported

    @property
    def is_silent(self) -> bool:
        """Whether nothing comes from this bed."""
        return SILENT in self.log.up

    @property
    def is_heard(self) -> bool:
        """Whether its last report is current."""
        return not self.is_silent and self.awaited_since is None

    @property
    def is_stopped(self) -> bool:
        """Whether someone at the bedside ended monitoring, which is no failure."""
        return self.status.ended

    @property
    def calls(self) -> list[Alert]:
        """The alerts that call for attention. An orderly stop does not, nor that a bed which is heard finds no ward."""
        quiet = (NO_WARD, SILENT) if self.is_stopped else (NO_WARD,)
        return [alert for alert in self.log.active if alert.rule not in quiet]

    @property
    def waiting(self) -> list[Alert]:
        """The alerts that wait for someone to acknowledge them."""
        return [*(alert for alert in self.calls if alert.state == "raised"), *self.log.ended_unseen]

    @property
    def summary(self) -> str:
        """What to say of it while no alert calls."""
        if self.is_stopped:
            return "Monitoring was stopped"
        return self.status.summary if self.is_heard else "Connecting\u2026"

    def time(self, now: float) -> float:
        """The bed's own time at a time of the caller's clock."""
        return self.status.time + now - self.heard

    @property
    def readings(self) -> dict[str, Reading]:
        """The current readings that can be believed, of which a silent bed has none."""
        return self.status.believed if self.is_heard else {}

    @property
    def signs(self) -> dict[str, float]:
        """The current measured signs, of which a silent bed has none."""
        return self.status.signs if self.is_heard else {}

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
            return "monitoring was stopped" if self.is_stopped else "the connection is lost"
        if not self.is_heard:
            return "not connected yet"
        if self.status.standby:
            return f"standby ({self.status.standby})"
        state = self.status.state
        return "" if state == WATCHED else REASON_WORDS[state]

    def age(self, alert: Alert, now: float) -> float:
        """The seconds since one of its alerts was first raised."""
        return self.time(now) - self.log.up[alert.rule].alert.time

    def hear(self, status: BedStatus, now: float, time_of_day: datetime | None = None) -> list[Alert]:
        """Take in a report, and return the changes of alerts that it brings, but for those that are long settled.

        The ward's `time_of_day` serves for a bed that does not tell its own.
        """
        if status.time < self.status.time - SILENCE_SECONDS:  # a replay has gone back
            self.log.jump(self.status.time, status.time)
            self.history = History(TREND_SECONDS, self.log)
        if self.is_silent:
            self._drop_own_acknowledgements()
        if time_of_day and not (status.log and status.log.clock):
            self.shift.day_clock.set(status.time, time_of_day)
        self._add_to_course(status, now)
        self.status = status
        self.heard = now
        self.awaited_since = None
        if status.readings:
            self.validated |= {name: reading.validated for name, reading in status.readings.items()}
        self.signs_heard.update(status.signs)
        silence = self.find(SILENT, "Monitoring was stopped." if status.ended else "", "low")
        return silence + self._follow_log(status)

    def find(self, name: str, message: str, priority: Priority = "medium") -> list[Alert]:
        """Raise one of the ward's own alerts unless it is up already, or with no message end it."""
        return self._noted(self.log.decide(Finding(self.status.time, name, message, priority=priority)))

    def acknowledge(self, alert: Alert, note: str, operator: str, now: float) -> list[Alert]:
        """Record that an alert has been seen, where the bedside cannot be told or need not be."""
        is_cut_off = self.is_silent and not self.is_stopped and alert.rule not in OWN_ALERTS
        seen = Acknowledge(alert.rule, note, _HERE if is_cut_off else "", operator, alert.unseen)
        return self._noted(self.log.acknowledge(self.time(now), seen))

    def handover(self, now: float) -> Handover:
        """Sum up its last hours."""
        name = ", ".join(filter(None, [self.label, self.status.caveat, "stopped" if self.is_stopped else ""]))
        handover = self.shift.handover(name, self.status.time if self.is_stopped else self.time(now), self.is_stopped)
        n_known = sum(episode.alert.rule not in OWN_ALERTS for episode in self.log.episodes)
        if self.status.log and n_known < self.status.log.n_episodes:
            return replace(handover, summary=f"{handover.summary} Not all of its earlier alerts have arrived.")
        return handover

    def _noted(self, changes: list[Alert]) -> list[Alert]:
        self.unrecorded += changes
        return changes

    def _follow_log(self, status: BedStatus) -> list[Alert]:
        """Copy the report's page of the bed's log, and infer from the status whatever that page leaves out."""
        starts = [episode.alert.time for episode in (*self.log.up.values(), *self.log.unseen.values())]
        starts += [*status.since.values(), *status.unseen_since.values()]
        news: News = []
        if status.log:
            news = self.shift.take(status.log)
        else:
            self.shift.add_state(status.time, status.state)
        self.unrecorded += news
        current = [each for each in self.log.episodes if each.alert.time in starts] if news else []
        copied = [each for each in news if isinstance(each, Alert) and any(each in e.changes for e in current)]
        return copied + self._noted([change for change in status.changes_for(self.log) if self.log.add(change)])

    def _drop_own_acknowledgements(self) -> None:
        """The bed is back, and has not heard of them, so its alerts call as they do at the bedside."""
        for episode in self.log.up.values():
            if episode.current.place == _HERE:
                episode.changes.pop()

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
        self.former: dict[str, Bed] = {}  # that have left, for the handover

    def hear(
        self, sender: str, label: str, status: BedStatus, now: float, time_of_day: datetime | None = None
    ) -> Changes:
        """Take in a bed's report."""
        if sender not in self.beds:
            self.beds[sender] = self.former.pop(sender) if sender in self.former else Bed(label, status, now)
        bed = self.beds[sender]
        return _labelled(bed, bed.hear(status, now, time_of_day))

    def check(self, now: float) -> Changes:
        """Raise the ward's own alerts: for beds that have fallen silent, and for those that share a label."""
        changes = []
        for bed in self.beds.values():
            due = bed.heard + SILENCE_SECONDS if bed.awaited_since is None else bed.awaited_since + GREETING_SECONDS
            if now > due:
                changes += _labelled(bed, bed.find(SILENT, "Nothing is heard from this bed. Go to it."))
        self._make_way_for_successors()
        n_with_label = Counter(bed.label.casefold() for bed in self.beds.values())
        for bed in self.beds.values():
            is_shared = n_with_label[bed.label.casefold()] > 1 and bed.is_heard
            changes += _labelled(bed, bed.find(LABEL_SHARED, _SHARED_ADVICE if is_shared else "", "low"))
        return changes

    def handovers(self, now: float) -> list[Handover]:
        """Sum up every bed's last hours, those that have left too."""
        former = [bed for bed in reversed(self.former.values()) if now - bed.heard < SHIFT_SECONDS]
        return [bed.handover(now) for bed in (*(bed for _, bed in self.by_label()), *former)]

    def dismiss(self, sender: str) -> None:
        """Take a silent bed off this ward. The bedside knows nothing of it."""
        if sender in self.beds and self.beds[sender].is_silent:
            self.former[sender] = self.beds.pop(sender)
        if len(self.former) > _MOST_FORMER_BEDS:
            del self.former[next(iter(self.former))]

    def by_label(self) -> list[tuple[str, Bed]]:
        """List the beds with their senders, in the order of their labels, which gives each its lasting place."""
        return sorted(self.beds.items(), key=lambda entry: (in_natural_order(entry[1].label), entry[1].is_silent))

    def by_urgency(self) -> list[tuple[str, Bed]]:
        """The same, but with those first that have the most urgent alerts."""

        def rank(entry: tuple[str, Bed]) -> tuple[object, ...]:
            _, bed = entry
            return not bed.calls, urgency(bed.calls[0]) if bed.calls else (), not bed.log.unseen

        return sorted(self.by_label(), key=rank)

    def _make_way_for_successors(self) -> None:
        """Take off each silent bed on which nothing waits to be seen, if another that is heard has its label."""
        heard_labels = {bed.label for bed in self.beds.values() if bed.is_heard}
        for sender, bed in list(self.beds.items()):
            if bed.is_silent and bed.label in heard_labels and not bed.waiting:
                self.dismiss(sender)


def _labelled(bed: Bed, changes: list[Alert]) -> Changes:
    return [(bed.label, change) for change in changes]
