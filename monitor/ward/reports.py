"""What a bed says of itself. It holds no name, note, file name or other free text of the session."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

from pydantic import TypeAdapter, ValidationError

from core.live.events import Alert, Event
from core.status.board import Board
from core.status.ward import BedStatus

ESTIMATES_TYPE, ALERTS_TYPE = "EmotionEstimates", "EmotionAlerts"
HEARTBEAT_SECONDS = 1.0
_LONGEST_REPORT = 1 << 16  # characters
_STATUS = TypeAdapter(BedStatus)


def _public(alert: Alert) -> Alert:
    return replace(alert, message="", note="")


class Reporter:
    """Sends each change of an alert, and the whole status after it and every second.

    It is driven by the analysis thread, so a bedside that hangs falls silent.
    """

    def __init__(self, send: Callable[[str], None]) -> None:
        self._send, self._board, self._due = send, Board(), 0.0

    def listen(self, events: Sequence[Event]) -> None:
        for event in events:
            self._board.update(event)
            if isinstance(event, Alert):
                self._send(json.dumps({"type": "alert", **asdict(_public(event))}))
                self.report()

    def tick(self) -> None:
        if time.monotonic() >= self._due:
            self.report()

    def report(self, ended: bool = False) -> None:
        board = self._board
        alerts = tuple(map(_public, board.alerts))
        status = BedStatus(
            board.time, dict(board.readings), alerts, board.calm, board.is_outside, board.simulated, ended
        )
        self._send(json.dumps({"type": "status", **asdict(status)}))
        self._due = time.monotonic() + HEARTBEAT_SECONDS


def read_status(text: str) -> BedStatus | None:
    """None for any other line: anyone on the network may have sent it."""
    try:
        status = _STATUS.validate_json(text) if len(text) <= _LONGEST_REPORT else None
    except ValidationError:
        return None
    return status if status and all(1 <= reading.value <= 9 for reading in status.readings.values()) else None
