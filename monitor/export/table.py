"""A row for each estimate, with what happened up to it."""

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from core.live.alerts import describe_faults
from core.live.events import Event
from core.status.board import Board
from core.status.wording import log_lines
from monitor.storage.csv_file import write_csv
from monitor.storage.session_format import ESTIMATE_COLUMNS, estimate_row
from monitor.storage.session_reader import StoredSession


def _rows(session: StoredSession) -> Iterator[Sequence[object]]:
    happenings: list[Event] = [*session.alerts(), *session.markers(), *session.gaps(), *session.log()]
    waiting, board, simulated = (
        deque(sorted(happenings, key=lambda event: event.time)),
        Board(),
        session.layout.simulated,
    )

    def until(time: float) -> tuple[str, str, bool]:
        lines = []
        while waiting and waiting[0].time <= time:
            board.update(waiting[0])
            lines += log_lines(waiting.popleft())
        return "; ".join(alert.rule for alert in board.alerts), " | ".join(lines), simulated

    for estimate in session.estimates():
        time, quality, outside, _, *readings = estimate_row(estimate)
        yield time, quality, outside, describe_faults(estimate.faults), *readings, *until(time)
    if waiting:
        yield waiting[-1].time, *[None] * (len(ESTIMATE_COLUMNS) - 1), *until(waiting[-1].time)


def write(session: StoredSession, out: Path) -> None:
    write_csv(out, (*ESTIMATE_COLUMNS, "alerts", "events", "simulated"), _rows(session))
