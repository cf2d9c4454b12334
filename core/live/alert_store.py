"""The life of a session's alerts after they are raised: acknowledging, reminding, and keeping the unseen ones."""

from collections.abc import Iterable
from dataclasses import replace

from core.live.events import Alert, Event, Jump
from core.live.items import Acknowledge

REMINDER_SECONDS = 300.0  # an alert that outlasts its acknowledgement by this much is raised again


class AlertStore:
    """Keeps every alert of a session by name, whoever raised it. Methods return the events that are to be handed out.

    An alert about the person that ends before anyone has acknowledged it stays `unseen` until someone does.
    """

    def __init__(self) -> None:
        self.active: dict[str, Alert] = {}
        self.unseen: dict[str, Alert] = {}  # the latest of each rule, as it was cleared

    def take(self, events: Iterable[Event], now: float) -> list[Event]:
        """Pass on the events up to `now`, with the alerts among them taken in, and each reminder at its exact time."""
        passed: list[Event] = []
        for event in events:
            passed += self._reminders(min(event.time, now))
            if isinstance(event, Jump):
                self.active.clear()
                self.unseen.clear()
            passed += self._take_alert(event) if isinstance(event, Alert) else [event]
        return passed + self._reminders(now)

    def report(self, time: float, name: str, message: str) -> list[Event]:
        """Set a technical alert. A new message raises it, even if it is active already, and an empty one clears it."""
        active = self.active.get(name)
        if (active.message if active else "") == message:
            return []
        raised = Alert(time, name, "technical", "medium", "raised", message)
        return self._take_alert(
            raised if message or not active else replace(active, time=time, state="cleared", note="")
        )

    def acknowledge(self, time: float, seen: Acknowledge) -> list[Event]:
        """Record that someone has seen an alert: the raised one of that name, or else those that ended unseen."""
        response = {"time": time, "note": seen.note, "place": seen.place, "operator": seen.operator}
        active = self.active.get(seen.rule)
        if active and active.state == "raised" and not seen.has_ended:
            self.active[seen.rule] = replace(active, state="acknowledged", reminder=False, **response)  # type: ignore[arg-type]
            return [self.active[seen.rule]]
        if ended := self.unseen.pop(seen.rule, None):
            return [replace(ended, unseen=False, withdrawn=False, late=True, **response)]  # type: ignore[arg-type]
        return []

    def _take_alert(self, alert: Alert) -> list[Event]:
        if alert.state != "cleared":
            self.active[alert.rule] = alert
            return [alert]
        active = self.active.pop(alert.rule, None)
        if active is None:
            return []
        is_unseen = active.kind != "technical" and active.state == "raised" and not active.reminder
        cleared = replace(alert, unseen=is_unseen, reminder=False, place="", operator="")
        if is_unseen:
            self.unseen[alert.rule] = cleared
        return [cleared]

    def _reminders(self, time: float) -> list[Event]:
        due = [
            each
            for each in self.active.values()
            if each.state == "acknowledged" and each.time + REMINDER_SECONDS <= time
        ]
        reminders = [
            replace(
                each, time=each.time + REMINDER_SECONDS, state="raised", reminder=True, note="", place="", operator=""
            )
            for each in sorted(due, key=lambda each: each.time)
        ]
        self.active |= {each.rule: each for each in reminders}
        return [*reminders]
