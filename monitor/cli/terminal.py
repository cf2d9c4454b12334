"""The live views in a terminal: of one session, and of the ward."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.live.events import UNLIKE_PROFILE, Alert, Event, Reading
from core.signal.sign_table import SIGNS
from core.status.board import StatusBoard
from core.status.clocks import clock, moment
from core.status.coverage import IN_DOUBT, REASON_WORDS
from core.status.history import against_rest, sign_text
from core.status.ward import Bed
from core.status.wording import DISCLAIMER, alert_title, limits_text, log_lines, prospects, title
from monitor.cli.console import console, tell
from monitor.cli.json_lines import event_record, print_records
from monitor.session.running import EventListener
from monitor.ward.listener import WardListener

_BAR_CELLS = 33  # characters from 1 to 9
_PLAIN_SECONDS = 5.0  # between lines where the output is not a terminal
_WARD_SECONDS = 0.1  # between looks at the beds' reports


def render(board: StatusBoard, person: str, ward_state: str = "") -> Group:
    """Lay out one frame of the live view: a heading, the alerts, a bar for each dimension, and the signal's state."""
    parts = [person, board.source, "SIMULATED" if board.simulated else "", clock(board.time), ward_state]
    heading = "  |  ".join(part for part in parts if part)
    alerts = [_alert_line(alert) for alert in board.log.active] or [Text(board.calm)]
    plans = [plan for plan in board.setup.plans if board.verdicts or plan.rule.is_on_signs] if board.setup else []
    rules = [Text(f"{title(plan.rule.name)}: {limits_text(plan)}. {prospects(plan)}", "dim") for plan in plans]
    return Group(
        Text(""),
        Text(heading, "bold"),
        *alerts,
        _dimension_table(board),
        Text(_signs_line(board)),
        Text(board.signal),
        *rules,
        Text(f"{DISCLAIMER} Ctrl-C stops.", "dim"),
    )


def _alert_line(alert: Alert) -> Text:
    mark = "!!" if alert.state == "raised" else "ok"
    style = "bold black on yellow" if alert.priority == "medium" else "bold black on cyan"
    return Text(f"{mark} {alert_title(alert)}: {alert.message}", style)


def _dimension_table(board: StatusBoard) -> Table:
    """A row for each dimension, dimmed unless it has a validated reading that is not in doubt."""
    table = Table.grid(padding=(0, 2))
    for name in DIMENSIONS:
        reading = board.readings.get(name)
        value = f"{reading.value:.1f}" if reading else " - "
        is_validated = bool(reading and reading.validated)
        style = "bold" if is_validated and not board.doubt else "dim"
        standing = board.doubt if is_validated and board.doubt else board.standing(name)
        if board.is_hidden and not reading and name in board.verdicts:
            standing = f"hidden: {board.activity}"
        table.add_row(name.capitalize(), value, Text(_bar(reading)), standing, style=style)
    return table


def _signs_line(board: StatusBoard) -> str:
    """The measured signs, each with its change from rest if a baseline was taken."""
    parts = []
    for name, value in board.signs.items():
        change = against_rest(name, value, board.signs_at_rest.get(name))
        parts.append(f"{SIGNS[name].title.lower()} {sign_text(name, value)}" + (f" ({change})" if change else ""))
    return f"Measured: {', '.join(parts)}" if parts else ""


def _bar(reading: Reading | None) -> str:
    """Draw the rating scale with a colon at its middle, and a reading as an O among the dashes of its interval."""
    cells = [" "] * _BAR_CELLS
    cells[_BAR_CELLS // 2] = ":"
    if reading:
        lower = _cell(reading.lower)
        upper = _cell(reading.upper)
        cells[lower : upper + 1] = "-" * (upper + 1 - lower)
        cells[_cell(reading.value)] = "O"
    return f"1 [{''.join(cells)}] 9"


def _cell(rating: float) -> int:
    """Where a rating falls on the bar."""
    return round((rating - LOWEST) / (HIGHEST - LOWEST) * (_BAR_CELLS - 1))


def _plain_line(board: StatusBoard) -> str:
    """The readings and the signal's state on one line, for output that cannot be redrawn."""
    parts = [clock(board.time)]
    for name, reading in board.readings.items():
        caveat = "" if reading.validated else " (not validated)"
        parts.append(f"{name} {reading.value:.1f}{caveat}")
    if UNLIKE_PROFILE in board.log.up:
        parts.append("In doubt: unlike the profile")
    return "  ".join([*parts, board.signal, "" if board.verdicts else _signs_line(board)]).strip()


@contextmanager
def terminal_view(person: str, ward_state: Callable[[], str]) -> Iterator[EventListener]:
    """Show the live view under a scrolling log, and give the listener through which a session feeds both.

    Where the output is not a terminal, the readings join the log every few seconds of signal. Where it is, an
    alert rings its bell.
    """
    board = StatusBoard()
    terminal = console()
    frame = render(board, person)
    next_line_at = _PLAIN_SECONDS

    def listen(events: Sequence[Event]) -> None:
        nonlocal frame, next_line_at
        for event in events:
            board.update(event)
            for line in log_lines(event):
                terminal.print(f"{moment(event.time, board.day_clock)}  {line}", soft_wrap=True)
            if isinstance(event, Alert) and event.state == "raised":
                terminal.bell()
            if not terminal.is_terminal and board.time >= next_line_at:
                next_line_at = board.time + _PLAIN_SECONDS
                terminal.print(_plain_line(board), soft_wrap=True)
        frame = render(board, person, ward_state())

    with Live(get_renderable=lambda: frame, console=terminal, refresh_per_second=4):
        yield listen
    if not terminal.is_terminal:
        terminal.line()


def print_ward(listener: WardListener, json: bool, is_done: Callable[[], bool]) -> None:
    """Follow the ward as lines of text or JSON until `is_done`.

    Each change of an alert has a line. So has each bed as it is first heard or, in JSON, whenever it reports. In
    text, a line also says what is withheld of a bed, whenever that changes for more than a moment.
    """
    last_withheld: dict[str, str] = {}
    last_heard: dict[str, float] = {}
    last_caution = ""
    for bed in listener.ward.beds.values():
        if bed.waiting:
            tell(f"{bed.label}: not yet acknowledged: {', '.join(map(alert_title, bed.waiting))}.")
    while not is_done():
        changes = listener.update()
        if listener.caution and listener.caution != last_caution:
            tell(listener.caution)
        last_caution = listener.caution
        for key, bed in listener.ward.beds.items():
            if bed.awaited_since is not None:  # its report is from before the ward opened
                continue
            if json and last_heard.get(key) != bed.heard:
                print_records([_bed_record(bed)])
            elif key not in last_heard:
                name = f"{bed.label} ({bed.status.caveat.lower()})" if bed.status.caveat else bed.label
                _print_bed_line(name, bed.status.summary)
            last_heard[key] = bed.heard
            withheld = _withheld_line(bed)
            if not json and withheld != last_withheld.get(key, ""):
                _print_bed_line(bed.label, withheld or "Readings are no longer withheld.")
            last_withheld[key] = withheld
        for label, alert in changes:
            if json:
                record = event_record(alert) or {}
                print_records([record | {"bed": label}])
            else:
                _print_bed_line(label, log_lines(alert)[0])
        time.sleep(_WARD_SECONDS)


def _bed_record(bed: Bed) -> dict[str, object]:
    """A bed's line of JSON: its own status, but for the page of its log, and what the ward adds."""
    status = asdict(replace(bed.status, log=None))
    del status["log"]
    return {"type": "bed", "bed": bed.label, **status, "watched": not bed.why_unwatched, "withheld": bed.withheld}


def _withheld_line(bed: Bed) -> str:
    """Say what is withheld of a bed, or nothing. A doubt counts once it has lasted long enough to raise its alert."""
    sentences = []
    if bed.not_validated:
        sentences.append(f"Not validated, so not shown: {', '.join(bed.not_validated)}.")
    alerts = {alert.rule for alert in bed.status.alerts}
    if doubts := [REASON_WORDS[rule] for rule in IN_DOUBT if rule in alerts]:
        sentences.append(f"Not watched: {doubts[0]}, so every reading is withheld.")
    return " ".join(sentences)


def _print_bed_line(bed: str, text: str) -> None:
    console().print(f"{time.strftime('%H:%M:%S')}  {bed}: {text}")
