"""The log of alerts: the one place that knows which are up, who has seen them, and which ended unseen.

Whatever watches for a condition only reports a `Finding`, as often as it likes. The session's log turns findings and
acknowledgements into changes, which are the `Alert` events. Any other log, such as a screen's, a report's or a ward's,
is a copy that is given those changes.
"""

import math
from bisect import insort
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

from core.live.events import OF_THE_PROGRAM, Alert, AlertKind, Judgement, Remark
from core.live.items import Acknowledge
from core.live.rules import Priority

REMINDER_SECONDS = 300.0  # an alert that outlasts its acknowledgement by this much is raised again
SHIFT_SECONDS = 12 * 3600  # for which a running session or a ward remembers an alert that has ended and was seen
WITHDRAWN_NOTE = "The rule is no longer in force."
STANDBY_NOTE = "Standby began."


@dataclass(frozen=True, slots=True)
class Finding:
    """That the condition of an alert holds, as `message` says, or else, with no message, that it has ended."""

    time: float
    rule: str
    message: str = ""
    kind: AlertKind = "technical"
    priority: Priority = "medium"
    renews: bool = False  # another message raises the alert again, even while it is up
    note: str = ""  # why it has ended
    withdrawn: bool = False  # it has ended only because it is no longer watched for


def urgency(alert: Alert) -> tuple[bool, bool, bool]:
    """A sort key that puts the most urgent alert first.

    Unacknowledged alerts lead, then those about the person before technical ones, and then those of higher priority.
    """
    return alert.state != "raised", alert.kind == "technical", alert.priority != "medium"


def merged_spans(spans: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Join the stretches of time that overlap, each given by its start and its end."""
    merged: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        else:
            merged.append((start, end))
    return merged


@dataclass
class Episode:
    """One alert from its raising on, as its changes in the order of time, and what staff have added to it."""

    changes: list[Alert]
    remarks: list[Remark] = field(default_factory=list)

    @property
    def alert(self) -> Alert:
        """The alert as it was first raised."""
        return self.changes[0]

    @property
    def current(self) -> Alert:
        """The alert as it stands: raised, acknowledged or cleared."""
        return next(change for change in reversed(self.changes) if not change.late)

    @property
    def end(self) -> float | None:
        """When it ended, or None while it is up."""
        return self.current.time if self.current.state == "cleared" else None

    @property
    def is_unseen(self) -> bool:
        """Whether it ended unacknowledged, and nobody has seen to it since."""
        return self.changes[-1].unseen

    @property
    def acknowledgements(self) -> list[Alert]:
        """Each time that someone saw to it, before or after its end."""
        return [change for change in self.changes if change.state == "acknowledged" or change.late]

    @property
    def verdict(self) -> Judgement | None:
        """Whether it was right or wrong, by the last person who said."""
        latest = next((remark.verdict for remark in reversed(self.remarks) if remark.verdict), None)
        return None if latest == "unsure" else latest

    def news_since(self, known: "Episode | None") -> list[Alert | Remark]:
        """What it has beyond an earlier copy. Changes are matched by kind, since a copy may have guessed times."""
        n_known = Counter((change.state, change.late) for change in known.changes) if known else Counter()
        news: list[Alert | Remark] = []
        for change in self.changes:
            n_known[change.state, change.late] -= 1
            if n_known[change.state, change.late] < 0:
                news.append(change)
        return [*news, *(remark for remark in self.remarks if not known or remark not in known.remarks)]

    def end_or(self, time: float) -> float:
        """When it ended, or `time` if it is still up."""
        return time if self.end is None else self.end

    def clearing(self, time: float, note: str = "", withdrawn: bool = False) -> Alert:
        """The change that would end it. An alert about the person that nobody has acknowledged ends unseen."""
        current = self.current
        is_unseen = current.kind != "technical" and current.state == "raised" and not current.reminder
        cleared = Alert(time, current.rule, current.kind, current.priority, "cleared", current.message, note)
        return replace(cleared, withdrawn=withdrawn, unseen=is_unseen)


class AlertLog:
    """The episodes of one session's alerts. One that has ended and was seen is dropped after `kept_seconds`."""

    def __init__(self, kept_seconds: float = SHIFT_SECONDS) -> None:
        self.episodes: list[Episode] = []  # in the order in which they were raised
        self.up: dict[str, Episode] = {}  # those that have not ended, by rule
        self._unseen: dict[str, list[Episode]] = {}  # by rule
        self._later: list[Episode] = []  # that a replay had reached before it went back
        self._kept_seconds = kept_seconds
        self._held: dict[str, Finding] | None = None  # in standby, the technical conditions that hold, by rule

    @classmethod
    def of(cls, changes: Iterable[Alert], remarks: Iterable[Remark] = ()) -> Self:
        """The whole log of a stored session."""
        log = cls(math.inf)
        for change in changes:
            log.add(change)
        for remark in remarks:
            log.add_remark(remark)
        return log

    @property
    def is_suspended(self) -> bool:
        """Whether standby keeps alerts from being raised."""
        return self._held is not None

    @property
    def conditions(self) -> dict[str, str]:
        """By rule, the message of each alert that is up, or that would be but for standby."""
        messages = {rule: episode.current.message for rule, episode in self.up.items()}
        return messages | {rule: finding.message for rule, finding in (self._held or {}).items()}

    @property
    def active(self) -> list[Alert]:
        """The alerts that are up, the most urgent first."""
        return sorted((episode.current for episode in self.up.values()), key=urgency)

    @property
    def unseen(self) -> dict[str, Episode]:
        """By rule, the latest of the episodes that ended unseen."""
        return {rule: episodes[-1] for rule, episodes in self._unseen.items()}

    @property
    def ended_unseen(self) -> list[Alert]:
        """The same, each as it was cleared."""
        return [episode.current for episode in self.unseen.values()]

    @property
    def waiting(self) -> list[Alert]:
        """The alerts that wait for someone to acknowledge them: the raised ones, and then those that ended unseen."""
        return [*(alert for alert in self.active if alert.state == "raised"), *self.ended_unseen]

    def episode_of(self, waiting: Alert) -> Episode:
        """The episode of one of the alerts that are up or unseen."""
        return self.unseen[waiting.rule] if waiting.unseen else self.up[waiting.rule]

    def together_with(self, first: Alert) -> list[Alert]:
        """One of the waiting alerts and, if it is about the person, the others about them that overlap it in time."""
        if first.kind == "technical":
            return [first]
        episodes = {alert: self.episode_of(alert) for alert in self.waiting if alert.kind != "technical"}
        spans = merged_spans((episode.alert.time, episode.end_or(math.inf)) for episode in episodes.values())
        start, end = next(span for span in spans if span[0] <= episodes[first].alert.time <= span[1])
        return [alert for alert, episode in episodes.items() if start <= episode.alert.time <= end]

    def spans_about_the_person(self, now: float) -> list[tuple[float, float]]:
        """The stretches of time in which any alert about the person was up."""
        episodes = (episode for episode in self.episodes if episode.alert.kind != "technical")
        return merged_spans((episode.alert.time, episode.end_or(now)) for episode in episodes)

    def technical_spans(self, now: float) -> list[tuple[float, float]]:
        """The same for the technical alerts."""
        episodes = (episode for episode in self.episodes if episode.alert.kind == "technical")
        return merged_spans((episode.alert.time, episode.end_or(now)) for episode in episodes)

    def find(self, rule: str, start: float) -> Episode | None:
        """The episode of a rule that was raised at this time, if there is one."""
        return next(
            (each for each in reversed(self.episodes) if (each.alert.rule, each.alert.time) == (rule, start)), None
        )

    def add(self, change: Alert) -> bool:
        """Enter a change, and say whether it was news. One that is known, or that fits no episode, is not."""
        if change.late:
            return self._add_late(change)
        episode = self.up.get(change.rule)
        if episode is None and change.state == "raised":
            self._begin(Episode([change]))
            return True
        if episode is None or change.time < episode.alert.time or change in episode.changes:
            return False
        episode.changes.append(change)
        if change.state == "cleared":
            del self.up[change.rule]
        if change.unseen:
            self._unseen.setdefault(change.rule, []).append(episode)
        return True

    def add_remark(self, remark: Remark) -> bool:
        """Add a remark to its episode, and say whether there is one."""
        episode = self.find(remark.rule, remark.raised)
        if episode:
            episode.remarks.append(remark)
        return episode is not None

    def adopt(self, episode: Episode) -> list[Alert | Remark]:
        """Take an episode as another log has it, in place of this log's own copy. Returns what was news."""
        rule = episode.alert.rule
        known = self.find(rule, episode.alert.time)
        if known == episode:
            return []
        news = episode.news_since(known)
        if known:
            self.episodes.remove(known)
        self._forget_old(episode.alert.time)
        insort(self.episodes, episode, key=lambda each: each.alert.time)
        *earlier, latest = (each for each in self.episodes if each.alert.rule == rule)
        for each in earlier:  # a rule has one episode at a time, so these have ended, though their end is yet to come
            if each.end is None:
                each.changes.append(replace(each.clearing(latest.alert.time), unseen=False))
                news.insert(0, each.current)
        self.up.pop(rule, None)
        self._unseen.pop(rule, None)
        if latest.end is None:
            self.up[rule] = latest
        if unseen := [each for each in (*earlier, latest) if each.is_unseen]:
            self._unseen[rule] = unseen
        return news

    def suspend(self, time: float) -> list[Alert]:
        """Begin standby: end every alert but those of the program itself, and raise none until `resume`."""
        ending = [episode for rule, episode in self.up.items() if rule not in OF_THE_PROGRAM]
        self._held = self._held or {}
        for alert in (episode.current for episode in ending if episode.alert.kind == "technical"):
            self._held[alert.rule] = Finding(time, alert.rule, alert.message, priority=alert.priority)
        return self._enter(*(episode.clearing(time, STANDBY_NOTE, withdrawn=True) for episode in ending))

    def resume(self, time: float) -> list[Alert]:
        """End standby, and raise the technical alerts whose conditions hold."""
        held = self._held or {}
        self._held = None
        return [change for finding in held.values() for change in self.decide(replace(finding, time=time))]

    def decide(self, finding: Finding) -> list[Alert]:
        """Raise or clear an alert to match a finding. Returns the change, if that is one."""
        if self._held is not None and finding.rule not in OF_THE_PROGRAM:
            self._held.pop(finding.rule, None)
            if finding.message and finding.kind == "technical":
                self._held[finding.rule] = finding
            return []
        episode = self.up.get(finding.rule)
        if not finding.message:
            return self._enter(episode.clearing(finding.time, finding.note, finding.withdrawn)) if episode else []
        if episode and not (finding.renews and finding.message != episode.current.message):
            return []
        return self._enter(Alert(finding.time, finding.rule, finding.kind, finding.priority, "raised", finding.message))

    def acknowledge(self, time: float, seen: Acknowledge) -> list[Alert]:
        """Record that someone has seen an alert: the raised one of that name, or else those that ended unseen."""
        episode = self.up.get(seen.rule)
        if episode and episode.current.state == "raised" and not seen.has_ended:
            change = replace(episode.current, state="acknowledged", reminder=False)
        elif seen.rule in self._unseen:
            change = replace(self.unseen[seen.rule].current, unseen=False, withdrawn=False, late=True)
        else:
            return []
        return self._enter(replace(change, time=time, note=seen.note, place=seen.place, operator=seen.operator))

    def remind(self, time: float) -> list[Alert]:
        """Raise again, each at its exact time, the alerts that have outlasted their acknowledgement by now."""
        reminders = []
        for episode in self.up.values():
            seen = episode.current
            due = seen.time + REMINDER_SECONDS
            if seen.state == "acknowledged" and due <= time:
                reminders.append(Alert(due, seen.rule, seen.kind, seen.priority, "raised", seen.message, reminder=True))
        return self._enter(*sorted(reminders, key=lambda reminder: reminder.time))

    def jump(self, now: float, target: float) -> None:
        """Follow a replay from `now` to another time. Nothing stays up or unseen, and later episodes are set aside."""
        for episode in self.up.values():
            episode.changes.append(replace(episode.clearing(now), unseen=False))
        for episode in (each for episodes in self._unseen.values() for each in episodes):
            episode.changes[-1] = replace(episode.changes[-1], unseen=False)
        self.up.clear()
        self._unseen.clear()
        episodes = self.episodes + [episode for episode in self._later if episode.alert.time > now]
        self.episodes = [episode for episode in episodes if episode.alert.time <= target]
        self._later = [episode for episode in episodes if episode.alert.time > target]

    def _enter(self, *changes: Alert) -> list[Alert]:
        return [change for change in map(self._with_verdict, changes) if self.add(change)]

    def _with_verdict(self, change: Alert) -> Alert:
        episode = (self.unseen if change.late else self.up).get(change.rule)
        return replace(change, verdict=episode.verdict) if episode else change

    def _forget_old(self, now: float) -> None:
        oldest = now - self._kept_seconds
        if self.episodes and self.episodes[0].alert.time < oldest:
            self.episodes = [each for each in self.episodes if each.end_or(oldest) >= oldest or each.is_unseen]

    def _begin(self, episode: Episode) -> None:
        self._forget_old(episode.alert.time)
        self.episodes.append(episode)
        self.up[episode.alert.rule] = episode

    def _add_late(self, acknowledgement: Alert) -> bool:
        """Let an acknowledgement settle all the unseen episodes of its rule, unless it is older than the last."""
        unseen = self._unseen.get(acknowledgement.rule)
        if not unseen or acknowledgement.time < unseen[-1].alert.time:
            return False
        for episode in self._unseen.pop(acknowledgement.rule):
            episode.changes.append(acknowledgement)
        return True
