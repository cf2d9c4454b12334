"""What the next person on duty must know of a bed's last hours: its alerts, the responses, and the time not watched."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

from core.live.events import Alert
from core.status.coverage import NO_ESTIMATE, REASON_WORDS, WATCHED
from core.status.history import Episode, History
from core.status.wording import duration, responded_by, title

HANDOVER_SECONDS = 12 * 3600
_LONGEST_WAIT = 3.0  # seconds beyond a hop, for which a state holds without being told again


@dataclass(frozen=True)
class Entry:
    """One alert of a handover, in words."""

    raised: str
    alert: str
    lasted: str
    response: str
    needs_attention: bool  # it is raised, or it ended unseen


@dataclass(frozen=True)
class Handover:
    """One bed's last hours, in words. The entries that need attention come first, and then the newest."""

    name: str
    summary: str
    entries: tuple[Entry, ...]


class ShiftLog:
    """Gathers one bed's alerts and the time that it was watched, in the bed's own time, and forgets what is too old."""

    def __init__(self, start: float = 0) -> None:
        self.alerts = History()
        self._start = start
        self._runs: deque[tuple[float, float, str]] = deque()  # the start, end and state of each unbroken stretch

    def add_alert(self, alert: Alert) -> None:
        """Take in a change of an alert."""
        oldest = alert.time - HANDOVER_SECONDS
        self.alerts.episodes = [
            each for each in self.alerts.episodes if each.end_or(oldest) >= oldest or each.is_unseen
        ]
        self.alerts.add([alert])

    def add_state(self, time: float, state: str, hop: float = 1) -> None:
        """Say that the bed has been in a state of `coverage.py` up to this time, for at most about a `hop`."""
        first, end, last_state = self._runs[-1] if self._runs else (0, self._start, "")
        start = end if time - end <= hop + _LONGEST_WAIT else time - hop
        if state == last_state and start == end:
            self._runs[-1] = first, time, state
        elif time > start:
            self._runs.append((start, time, state))
        while self._runs and self._runs[0][1] < time - HANDOVER_SECONDS:
            self._runs.popleft()

    def handover(self, name: str, now: float, when: Callable[[float], str], has_ended: bool = False) -> Handover:
        """Sum up the hours before `now`, at which the session may have ended. `when` writes a time for the reader."""
        since = max(self._start, now - HANDOVER_SECONDS)
        seconds: Counter[str] = Counter()
        for start, end, state in self._runs:
            seconds[state] += max(0, end - max(start, since))  # type: ignore[assignment]
        seconds[NO_ESTIMATE] += max(0, now - since - seconds.total())  # type: ignore[assignment]
        watched = seconds.pop(WATCHED, 0)
        reasons = ", ".join(
            f"{REASON_WORDS[state]} {duration(time)}" for state, time in seconds.most_common() if time >= 1
        )

        entries = [_entry(episode, now, when, has_ended) for episode in reversed(self.alerts.episodes)]
        entries.sort(key=lambda entry: not entry.needs_attention)
        n_waiting = sum(entry.needs_attention for entry in entries)
        count = {0: "No alerts", 1: "1 alert"}.get(len(entries), f"{len(entries)} alerts")
        summary = f"{count} since {when(since)}" + (f", {n_waiting} not yet seen." if n_waiting else ".")
        summary += f" Emotion was watched for {duration(watched)} of {duration(now - since)}."
        return Handover(name, f"{summary} Not watched: {reasons}." if reasons else summary, tuple(entries))


def _entry(episode: Episode, now: float, when: Callable[[float], str], has_ended: bool) -> Entry:
    responses = [
        f"{'Seen after it ended' if each.late else 'Acknowledged'}{responded_by(each)} at {when(each.time)}"
        + (f": {each.note}" if each.note else "")
        for each in episode.acknowledgements
    ]
    is_raised = episode.end is None and [episode.alert, *episode.responses][-1].state == "raised"
    if not responses:
        responses = ["NOT SEEN" if is_raised or episode.is_unseen else "Ended by itself"]
    lasted = duration(episode.end_or(now) - episode.alert.time)
    if episode.end is None:
        lasted += ", up at the end" if has_ended else ", still up"
    name = title(episode.alert.rule)
    return Entry(when(episode.alert.time), name, lasted, "; ".join(responses), is_raised or episode.is_unseen)
