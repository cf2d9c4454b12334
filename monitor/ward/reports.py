"""Writing and reading what a bed says of itself. It holds no free text, but for sealed notes and operators' names."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

from pydantic import TypeAdapter, ValidationError

from core.dimensions import HIGHEST, LOWEST
from core.live.events import Alert, Event
from core.live.outlook import Outlook
from core.signal.sign_table import SIGNS
from core.status.board import StatusBoard
from core.status.ward import BedStatus

# The LSL types of a bed's two streams, and of a bed's and a ward's one stream if they have a key.
ESTIMATES_TYPE = "EmotionEstimates"
ALERTS_TYPE = "EmotionAlerts"
SEALED_TYPE = "EmotionSealed"
CALLS_TYPE = "EmotionWard"

HEARTBEAT_SECONDS = 1.0
SEALED_BEAT_SECONDS = 0.5
_RESPONSE_SECONDS = 3600.0  # for which an acknowledgement is repeated, in case a ward was cut off
_LONGEST_NOTE = 200  # characters
_LONGEST_REPORT = 65_536  # characters
_LATEST_TIME = 1e8  # seconds; no session lasts three years
_LARGEST_SIGN = 1e9
_STATUS_PARSER = TypeAdapter(BedStatus)


class Reporter:
    """Reports on a session in lines of JSON: each change of an alert, and the whole status after it and every second.

    If the reports will be sealed, only the status is sent, on a fixed beat, so that their timing tells nothing.
    """

    def __init__(self, send: Callable[[str], None], is_sealed: bool = False) -> None:
        self.board = StatusBoard()
        self.is_replay = False
        self._send = send
        self._is_sealed = is_sealed
        self._beat = SEALED_BEAT_SECONDS if is_sealed else HEARTBEAT_SECONDS
        self._next_heartbeat = 0.0  # on the monotonic clock

    def listen(self, events: Sequence[Event]) -> None:
        """Follow the session's events, and report each alert among them at once."""
        for event in events:
            self.board.update(event)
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
        )
        self._send(json.dumps({"type": "status", **asdict(status)}))
        self._next_heartbeat = time.monotonic() + self._beat

    def _told(self, alert: Alert) -> Alert:
        """An alert as the ward may know it. Notes and names are for those with the key."""
        told = replace(alert, message="", place="a ward" if alert.place else "")
        return replace(told, note=told.note[:_LONGEST_NOTE]) if self._is_sealed else replace(told, note="", operator="")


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
    is_in_time = all(0 <= each < _LATEST_TIME for each in times)
    is_plausible = all(map(_is_plausible, status.outlook.values()))
    if not (is_on_scale and is_in_time and is_plausible):
        return None
    alerts = tuple(replace(each, kind="sign") if each.rule in status.sign_alerts else each for each in status.alerts)
    return replace(status, alerts=alerts, signs=_sound(status.signs), signs_at_rest=_sound(status.signs_at_rest))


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
