"""Writing and reading what a bed says of itself. Only if it is sealed does it hold notes, marks' words and names.

Without a key a bed cannot hear a ward, so none can ask for its log. Each status has a page of it instead: first the
lines that are new or changed, and then the others in turn. A ward that joins late thus has it all within seconds.
"""

import json
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from typing import Any, TypeAlias

from pydantic import TypeAdapter, ValidationError

from core.dimensions import HIGHEST, LOWEST
from core.live.alerts import Episode
from core.live.events import CANNOT_BE_MEASURED, SIGN_LOST, Alert, Event, Marker, Remark, TimeOfDay
from core.live.outlook import Outlook
from core.signal.sign_table import SIGNS
from core.status.bed_status import OWN_ALERTS, BedStatus, Sound
from core.status.board import StatusBoard
from core.status.coverage import REASON_WORDS, WATCHED
from core.status.shift import LogPage, Shift
from core.status.wording import lost_signs

# The LSL types of a bed's two streams, and of a bed's and a ward's one stream if they have a key.
ESTIMATES_TYPE = "EmotionEstimates"
ALERTS_TYPE = "EmotionAlerts"
SEALED_TYPE = "EmotionSealed"
CALLS_TYPE = "EmotionWard"

HEARTBEAT_SECONDS = 1.0
SEALED_BEAT_SECONDS = 0.5
_RESPONSE_SECONDS = 3600.0  # for which an acknowledgement is repeated, in case a ward was cut off
LONGEST_NOTE = 500  # characters
_PAGE_CHARACTERS = 2500  # with which a sealed report still fits the smallest padded size
_LONGEST_LINE = 30_000  # characters; an alert with more to say loses its oldest reminders and remarks
_LONGEST_REPORT = 65_536  # characters
_LATEST_TIME = 1e8  # seconds; no session lasts three years
_LARGEST_SIGN = 1e9
_STATUS_PARSER = TypeAdapter(BedStatus)

Line: TypeAlias = Episode | Marker | TimeOfDay
_LINE: TypeAdapter[Line] = TypeAdapter(Line)
_PART_OF_PAGE = {Episode: "episodes", Marker: "marks", TimeOfDay: "clock"}


class Reporter:
    """Reports on a session in lines of JSON: each change of an alert, and the whole status after it and every second.

    If the reports will be sealed, only the status is sent, on a fixed beat, so that their timing tells nothing.
    """

    def __init__(self, send: Callable[[str], None], is_sealed: bool = False) -> None:
        self.board = StatusBoard()
        self.shift = Shift(self.board.log, self.board.day_clock)
        self.hop = 1.0  # seconds between the session's estimates
        self.is_replay = False
        self.sound: Sound = "on"
        self._n_reports = 0
        self._last_sent: dict[Hashable, int] = {}  # by line as it then stood, the number of the last report with it
        self._send = send
        self._is_sealed = is_sealed
        self._beat = SEALED_BEAT_SECONDS if is_sealed else HEARTBEAT_SECONDS
        self._next_heartbeat = 0.0  # on the monotonic clock

    def listen(self, events: Sequence[Event]) -> None:
        """Follow the session's events, and report each alert among them at once."""
        for event in events:
            self.board.update(event)
            self.shift.follow(event, self.board, self.hop)
            if isinstance(event, Alert) and not self._is_sealed:
                self._send(json.dumps({"type": "alert", **asdict(self._told(event))}))
                self.report()

    def tick(self) -> None:
        """Send the status if a heartbeat is due. Call this several times a second."""
        if time.monotonic() >= self._next_heartbeat:
            self.report()

    def report(self, ended: bool = False) -> None:
        """Send the whole status now. `ended` says that it is the last."""
        board = self.board
        log = board.log
        latest = {episode.alert.rule: episode for episode in log.episodes}
        responses = {each.rule: each for episode in log.episodes for each in episode.acknowledgements}
        status = BedStatus(
            time=board.time,
            readings=dict(board.readings),
            alerts=tuple(_of_a_released_kind(self._told(alert)) for alert in log.active),
            summary=board.calm,
            outside=bool(board.doubt),
            simulated=board.simulated,
            ended=ended,
            outlook=board.outlooks,
            replay=self.is_replay,
            since={rule: episode.alert.time for rule, episode in log.up.items()},
            withdrawn=tuple(sorted(rule for rule, episode in latest.items() if episode.current.withdrawn)),
            n_active_rules=board.n_active_rules,
            signs={name: round(value, 2) for name, value in board.signs.items()},
            signs_at_rest={name: round(value, 2) for name, value in board.signs_at_rest.items()},
            sign_alerts=tuple(alert.rule for alert in log.active if alert.kind == "sign"),
            unseen=tuple(map(self._told, log.ended_unseen)),
            unseen_since={rule: episode.alert.time for rule, episode in log.unseen.items()},
            activity=board.latest.activity if board.latest else None,
            hidden=board.is_hidden,
            reads={name: verdict.reads for name, verdict in board.verdicts.items() if verdict.reads},
            responses=tuple(
                self._told(each) for each in responses.values() if board.time - each.time < _RESPONSE_SECONDS
            ),
            standby=board.standby.reason if board.standby else None,
            sound=self.sound,
        )
        self._send(json.dumps({"type": "status", **asdict(status), "log": self._next_page()}, separators=(",", ":")))
        self._next_heartbeat = time.monotonic() + self._beat

    def _next_page(self) -> dict[str, Any]:
        """The fields of a LogPage with the lines that have waited longest, and always the clock's latest reading."""
        whole = self.shift.page(self.board.time)
        clock = () if self.is_replay else whole.clock  # a recording's date is not the ward's to know
        newest_first: list[Line] = [*reversed(whole.episodes), *reversed(whole.marks), *clock[:-1]]
        lines = {_identity(line): line for line in newest_first}
        self._last_sent = {identity: self._last_sent.get(identity, 0) for identity in lines}
        self._n_reports += 1

        page: dict[str, Any] = {"since": whole.since, "seconds": whole.seconds, "n_episodes": whole.n_episodes}
        page |= {"episodes": [], "marks": [], "clock": [asdict(reading) for reading in clock[-1:]]}
        room = _PAGE_CHARACTERS
        for identity in sorted(lines, key=self._last_sent.__getitem__):
            fields = self._fields_of(lines[identity])
            is_first = room == _PAGE_CHARACTERS
            room -= len(json.dumps(fields))
            if room < 0 and not is_first:
                break
            page[_PART_OF_PAGE[type(lines[identity])]].append(fields)
            self._last_sent[identity] = self._n_reports
        return page

    def _fields_of(self, line: Line) -> Any:
        """A line as the ward may know it, ready for JSON."""
        if isinstance(line, Episode):
            line = Episode(list(map(self._told, line.changes)), list(map(self._told_remark, line.remarks)))
        elif isinstance(line, Marker) and not self._is_sealed:
            line = replace(line, text="Mark" * (not line.missed) if line.typed else line.text, author="")
        fields = _LINE.dump_python(line, exclude_defaults=True)
        while isinstance(line, Episode) and len(json.dumps(fields)) > _LONGEST_LINE:
            if len(fields.get("remarks", ())) > len(fields["changes"]):
                del fields["remarks"][0]
            else:
                del fields["changes"][1 : 2 + len(fields["changes"]) // 4]
        return fields

    def _told(self, alert: Alert) -> Alert:
        """An alert as the ward may know it. Notes and names are for those with the key."""
        signs = lost_signs(alert) if alert.rule == SIGN_LOST else []
        message = " ".join(f"{sign} {CANNOT_BE_MEASURED}." for sign in signs)
        return replace(alert, message=message, **self._words_of(alert))

    def _told_remark(self, remark: Remark) -> Remark:
        return replace(remark, **self._words_of(remark))

    def _words_of(self, deed: Alert | Remark) -> dict[str, Any]:
        words = {"note": deed.note[:LONGEST_NOTE], "operator": deed.operator}
        return {**(words if self._is_sealed else dict.fromkeys(words, "")), "place": "a ward" if deed.place else ""}


def _identity(line: Line) -> Hashable:
    """What tells a line from the others, and from itself once it has changed."""
    if isinstance(line, Episode):
        return line.alert.rule, line.alert.time, len(line.changes), len(line.remarks)
    return line


def read_status(text: str) -> BedStatus | None:
    """Parse a bed's status. Any other line gives None and no error, since anyone on the network may have sent it."""
    if len(text) > _LONGEST_REPORT:
        return None
    try:
        status = _STATUS_PARSER.validate_json(text)
    except ValidationError:
        return None
    ratings = [number for each in status.readings.values() for number in (each.value, each.lower, each.upper)]
    times = [status.time, *status.since.values(), *status.unseen_since.values()]
    times += [alert.time for alert in (*status.alerts, *(status.unseen or ()), *status.responses)]
    is_on_scale = all(LOWEST <= rating <= HIGHEST for rating in ratings)
    is_plausible = all(map(_is_plausible, status.outlook.values()))
    if not (is_on_scale and all(map(_is_a_time, times)) and is_plausible):
        return None
    alerts = tuple(replace(each, kind="sign") if each.rule in status.sign_alerts else each for each in status.alerts)
    log = status.log if status.log and _is_sound(status.log) else None
    return replace(
        status, alerts=alerts, signs=_sound(status.signs), signs_at_rest=_sound(status.signs_at_rest), log=log
    )


def _is_a_time(seconds: float) -> bool:
    return 0 <= seconds < _LATEST_TIME


def _is_sound(page: LogPage) -> bool:
    """Whether a page could come from a bed's log, so that the ward can rely on its shape."""
    for episode in page.episodes:
        if not episode.changes or episode.alert.state != "raised" or episode.alert.late:
            return False
        if episode.alert.rule in OWN_ALERTS or any(change.rule != episode.alert.rule for change in episode.changes):
            return False
    changes = [change for episode in page.episodes for change in episode.changes]
    remarks = [remark for episode in page.episodes for remark in episode.remarks]
    times = [page.since, *page.seconds.values()]
    times += [each.time for lines in (changes, remarks, page.marks, page.clock) for each in lines]
    stamps = [each.written for lines in (remarks, page.marks) for each in lines if each.written]
    stamps += [reading.shown for reading in page.clock]
    are_states = set(page.seconds) <= {WATCHED, *REASON_WORDS}
    return are_states and all(map(_is_a_time, times)) and all(map(_is_a_time_of_day, stamps))


def _is_a_time_of_day(stamp: str) -> bool:
    try:
        shown = datetime.fromisoformat(stamp)
    except ValueError:
        return False
    return shown.tzinfo is not None and 1970 <= shown.year < 9000


def _is_plausible(outlook: Outlook) -> bool:
    shares = outlook.detection, *(outlook.detection_range or ())
    rates = outlook.false_per_hour, *(outlook.false_range or ())
    return all(0 <= share <= 1 for share in shares) and all(0 <= rate < 1e6 for rate in rates) and rates[0] > 0


def _sound(signs: dict[str, float]) -> dict[str, float]:
    """The signs that this version knows, with values that they can have."""
    return {
        name: value
        for name, value in signs.items()
        if name in SIGNS and (0 if SIGNS[name].has_zero else -_LARGEST_SIGN) <= value < _LARGEST_SIGN
    }


def _of_a_released_kind(alert: Alert) -> Alert:
    """A ward of an earlier version drops a whole status for a kind of alert that it does not know."""
    return replace(alert, kind="emotional") if alert.kind == "sign" else alert
