"""The last hours of one bed, and the handover that tells the next person on duty of them."""

from collections import defaultdict, deque
from dataclasses import dataclass
from typing import TypeAlias

from core.live.alerts import SHIFT_SECONDS, AlertLog, Episode
from core.live.events import Alert, Estimate, Event, Jump, Marker, Remark, Resting, Standby, Tick, TimeOfDay
from core.status.board import StatusBoard
from core.status.clocks import DayClock, duration, moment
from core.status.coverage import BASELINE, NO_ESTIMATE, STANDBY, Coverage, WindowFacts
from core.status.wording import alert_title, marker_source, marker_title, responses, standby_marker

_LONGEST_WAIT = 3.0  # seconds beyond a hop, for which a state holds without being told again

News: TypeAlias = list[Alert | Remark | Marker]


@dataclass(frozen=True)
class LogPage:
    """A shift, or some lines of it, from which another can be made its copy."""

    since: float
    seconds: dict[str, float]  # from then on, by state
    n_episodes: int  # on all the pages
    episodes: tuple[Episode, ...] = ()
    marks: tuple[Marker, ...] = ()
    clock: tuple[TimeOfDay, ...] = ()


@dataclass(frozen=True)
class Entry:
    """One alert or mark of a handover, in words."""

    raised: str
    alert: str  # or the mark's words
    lasted: str  # empty for a mark
    response: str  # or who set the mark
    needs_attention: bool = False  # it is raised, or it ended unseen


@dataclass(frozen=True)
class Handover:
    """One bed's last hours, in words. The entries that need attention come first, and then the newest."""

    name: str
    summary: str
    entries: tuple[Entry, ...]


class Shift:
    """The last hours of one bed since `start`, in its own time: its alerts, its marks, and when it was watched."""

    def __init__(self, log: AlertLog, day_clock: DayClock, start: float = 0) -> None:
        self.log = log
        self.day_clock = day_clock
        self.marks: list[Marker] = []  # those of the staff, and not those that came with the signal
        self._begin(start)

    def follow(self, event: Event, board: StatusBoard, hop: float) -> None:
        """Take in the next event of the bed's own session, which `board` has been given too."""
        match event:
            case Estimate() | Resting() | Tick() if board.standby:
                self.add_state(event.time, STANDBY, hop)
            case Estimate():
                self.add_state(event.time, WindowFacts.of(event, board.n_active_rules).state(board.log.up), hop)
            case Resting():
                self.add_state(event.time, BASELINE, hop)
            case Marker(typed=True):
                self.add_mark(event)
            case Standby():
                self.add_mark(standby_marker(event))
            case Jump():
                self._begin(event.time)

    def add_mark(self, mark: Marker) -> bool:
        """Take in a mark, and say whether it was news."""
        is_news = mark not in self.marks
        if is_news:
            self.marks = [*(each for each in self.marks if each.time > mark.time - SHIFT_SECONDS), mark]
        return is_news

    def add_state(self, time: float, state: str, hop: float = 1) -> None:
        """Say that the bed has been in a state, WATCHED or a reason, up to this time, for at most about a `hop`."""
        first, end, last_state = self._runs[-1] if self._runs else (0, self._start, "")
        if time <= end:
            return
        start = end if time - end <= hop + _LONGEST_WAIT else time - hop
        self._seconds[state] += time - start
        if state == last_state and start == end:
            self._runs[-1] = first, time, state
        else:
            self._runs.append((start, time, state))
        while self._runs[0][1] < time - SHIFT_SECONDS:
            start, end, state = self._runs.popleft()
            self._seconds[state] -= end - start

    def since(self, now: float) -> float:
        """When the hours that end `now` began."""
        return max(self._start, now - SHIFT_SECONDS)

    def seconds_by_state(self, now: float) -> dict[str, float]:
        """How the time from `since` until `now` was spent."""
        since = self.since(now)
        seconds = self._seconds.copy()
        for start, end, state in self._runs:
            if start >= since:
                break
            seconds[state] -= min(end, since) - start
        seconds[NO_ESTIMATE] += now - since - sum(seconds.values())
        return {state: round(total, 2) for state, total in seconds.items() if round(total, 2) > 0}

    def page(self, now: float) -> LogPage:
        """The whole shift as it stands."""
        episodes = tuple(self.episodes(now))
        marks = tuple(mark for mark in self.marks if mark.time >= now - SHIFT_SECONDS)
        readings = tuple(self.day_clock.readings_since(self.since(now)))
        return LogPage(self.since(now), self.seconds_by_state(now), len(episodes), episodes, marks, readings)

    def take(self, page: LogPage) -> News:
        """Follow a page of another shift, which is the truth wherever the two differ. Returns what was news."""
        self._begin(page.since)
        time = page.since
        for state, seconds in page.seconds.items():
            time += seconds
            self.add_state(time, state, seconds)
        for reading in page.clock:
            self.day_clock.insert(reading)
        in_order = sorted(page.episodes, key=lambda episode: episode.alert.time)
        changes = [change for episode in in_order for change in self.log.adopt(episode)]
        return [*dict.fromkeys(changes), *(mark for mark in page.marks if self.add_mark(mark))]

    def episodes(self, now: float) -> list[Episode]:
        """The alerts of the hours that end `now`, and any older one that nobody has seen."""
        since = self.since(now)
        return [each for each in self.log.episodes if each.end_or(now) >= since or each.is_unseen]

    def handover(self, name: str, now: float, has_ended: bool = False) -> Handover:
        """Sum up the hours before `now`, at which the session may have ended."""
        page = self.page(now)
        timed = [(each.alert.time, self._entry(each, now, has_ended)) for each in page.episodes]
        count = {0: "No alerts", 1: "1 alert"}.get(len(timed), f"{len(timed)} alerts")
        n_waiting = sum(entry.needs_attention for _, entry in timed)
        waiting = f", {n_waiting} not yet seen" if n_waiting else ""
        watched = Coverage.of(page.seconds).sentences()
        summary = f"{count} since {moment(page.since, self.day_clock)}{waiting}. {watched}"

        timed += [(mark.time, self._mark_entry(mark)) for mark in page.marks]
        timed.sort(key=lambda each: (not each[1].needs_attention, -each[0], each[1].alert))
        return Handover(name, summary, tuple(entry for _, entry in timed))

    def _begin(self, start: float) -> None:
        self._start = start
        self._runs: deque[tuple[float, float, str]] = deque()  # the start, end and state of each unbroken stretch
        self._seconds: defaultdict[str, float] = defaultdict(float)  # of those runs, by state

    def _entry(self, episode: Episode, now: float, has_ended: bool) -> Entry:
        needs_attention = episode.current.state == "raised" or episode.is_unseen
        deeds = responses(episode, self.day_clock)
        if not episode.acknowledgements:
            deeds.insert(0, "NOT SEEN" if needs_attention else "Ended by itself")
        lasted = duration(episode.end_or(now) - episode.alert.time)
        if episode.end is None:
            lasted += ", up at the end" if has_ended else ", still up"
        raised = moment(episode.alert.time, self.day_clock)
        return Entry(raised, alert_title(episode.alert), lasted, "; ".join(deeds), needs_attention)

    def _mark_entry(self, mark: Marker) -> Entry:
        return Entry(moment(mark.time, self.day_clock), marker_title(mark), "", f"Marked {marker_source(mark)}".strip())
