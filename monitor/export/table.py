"""Exporting a session as CSV: a row for each estimate, with what happened up to it."""

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from core.live.events import Alert, Event, Gap, Marker
from core.signal.quality import describe_faults
from core.status.board import StatusBoard
from core.status.coverage import NO_ESTIMATE, WATCHED
from core.status.wording import log_lines
from monitor.storage.session_format import EEG_SIGN_COLUMNS, ESTIMATE_COLUMNS, HEART_COLUMNS, SIGN_COLUMNS, estimate_row
from monitor.storage.session_reader import StoredSession
from monitor.storage.text import write_csv

_N_FIRST = len(ESTIMATE_COLUMNS) - len(SIGN_COLUMNS)  # newer columns come last, so that released ones keep their places
_WATCH_COLUMNS = "watched", "unwatched_reason"


def write(sessions: Sequence[StoredSession], out: Path, names_sessions: bool) -> None:
    """Write sessions' estimates as CSV, each with the alerts that stand and the events since the row before.

    With `names_sessions`, each row also says whose it is and from which file.
    """
    context = "alerts", "events", "simulated", "time_of_day"
    headings: tuple[str, ...] = (
        *ESTIMATE_COLUMNS[:_N_FIRST],
        *context,
        *EEG_SIGN_COLUMNS,
        *_WATCH_COLUMNS,
        *HEART_COLUMNS,
    )
    headings += "activity", "verdicts"
    if not names_sessions:
        write_csv(out, headings, _rows(sessions[0]))
        return
    rows = ((session.about.person, session.path.stem, *row) for session in sessions for row in _rows(session))
    write_csv(out, ("person", "session", *headings), rows)


def _rows(session: StoredSession) -> Iterator[Sequence[object]]:
    waiting = deque(session.events())
    board = StatusBoard()
    simulated = session.layout.simulated
    day_clock = session.day_clock()
    watch_log = session.watch_log()
    for estimate in session.estimates():
        row = estimate_row(estimate)
        time, quality, outside, _, *readings = row[:_N_FIRST]
        alerts, happened, verdicts = _catch_up(board, waiting, time)
        faults = describe_faults(estimate.faults, words=str)  # by their names in JSON
        yield (
            time,
            quality,
            outside,
            faults,
            *readings,
            alerts,
            happened,
            simulated,
            day_clock.stamp(time),
            *row[_N_FIRST : -len(HEART_COLUMNS)],
            *_watch_cells(watch_log.state_at(time)),
            *row[-len(HEART_COLUMNS) :],
            estimate.activity,
            verdicts,
        )
    if waiting:  # what happened after the last estimate gets a row of its own
        time = waiting[-1].time
        no_estimate = [None] * (_N_FIRST - 1)
        alerts, happened, verdicts = _catch_up(board, waiting, time)
        no_signs = [None] * len(EEG_SIGN_COLUMNS)
        no_more = [*[None] * (len(HEART_COLUMNS) + 1), verdicts]
        stamp = day_clock.stamp(time)
        yield time, *no_estimate, alerts, happened, simulated, stamp, *no_signs, *_watch_cells(NO_ESTIMATE), *no_more


def _watch_cells(state: str) -> tuple[bool, str]:
    """The cells under _WATCH_COLUMNS."""
    return (True, "") if state == WATCHED else (False, state)


def _catch_up(board: StatusBoard, waiting: deque[Event], time: float) -> tuple[str, str, str]:
    """Move the events up to `time` onto the board.

    Returns three cells: the alerts that then stand, those events, and the verdicts on what was raised or missed in
    them.
    """
    lines: list[str] = []
    verdicts = []
    while waiting and waiting[0].time <= time:
        event = waiting.popleft()
        if isinstance(event, Alert) and event.verdict and event.state == "raised" and event.rule not in board.log.up:
            verdicts.append(f"{event.rule}: {event.verdict}")
        elif isinstance(event, Marker) and event.missed:
            verdicts.append(f"{event.missed}: missed")
        board.update(event)
        is_bridged = isinstance(event, Gap) and event.bridged
        lines += ["A short gap was bridged."] if is_bridged else log_lines(event)
    return "; ".join(alert.rule for alert in board.log.active), " | ".join(lines), "; ".join(verdicts)
