"""The live view in a terminal."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.live.events import Event, Reading
from core.status.board import Board
from core.status.wording import DISCLAIMER, clock, log_lines, title
from monitor.cli.console import console
from monitor.cli.json_lines import event_record, print_records
from monitor.session.running import Listener
from monitor.ward.listener import Listener as WardListener

_BAR = 33  # characters from 1 to 9
_PLAIN_SECONDS = 5.0  # between lines where the output is not a terminal


def _bar(reading: Reading | None) -> str:
    cells = [" "] * _BAR
    cells[_BAR // 2] = ":"
    if reading:
        lower, at, upper = (
            round((value - LOWEST) / (HIGHEST - LOWEST) * (_BAR - 1))
            for value in (reading.lower, reading.value, reading.upper)
        )
        cells[lower : upper + 1] = "-" * (upper + 1 - lower)
        cells[at] = "O"
    return f"1 [{''.join(cells)}] 9"


def render(board: Board, person: str) -> Group:
    heading = "  |  ".join(filter(None, [person, board.source, "SIMULATED" * board.simulated, clock(board.time)]))
    table = Table.grid(padding=(0, 2))
    for name in DIMENSIONS:
        reading = board.readings.get(name)
        style = "bold" if reading and reading.validated else "dim"
        table.add_row(
            name.capitalize(),
            f"{reading.value:.1f}" if reading else " - ",
            Text(_bar(reading)),
            board.standing(name),
            style=style,
        )
    alerts = [
        Text(
            f"{'!!' if alert.state == 'raised' else 'ok'} {title(alert.rule)}: {alert.message}",
            "bold black on yellow" if alert.priority == "medium" else "bold black on cyan",
        )
        for alert in board.alerts
    ]
    inactive = [
        Text(f"Inactive: {name} ({reason})", "dim") for name, reason in board.inactive.items() if board.verdicts
    ]
    return Group(
        Text(""),
        Text(heading, "bold"),
        *(alerts or [Text(board.calm)]),
        table,
        Text(board.signal),
        *inactive,
        Text(f"{DISCLAIMER} Ctrl-C stops.", "dim"),
    )


@contextmanager
def terminal_view(person: str) -> Iterator[Listener]:
    board, terminal = Board(), console()
    view, due = render(board, person), _PLAIN_SECONDS

    def listen(events: Sequence[Event]) -> None:
        nonlocal view, due
        for event in events:
            board.update(event)
            for line in log_lines(event):
                terminal.print(f"{clock(event.time)}  {line}", soft_wrap=True)
            if not terminal.is_terminal and board.time >= due:
                due = board.time + _PLAIN_SECONDS
                values = (
                    f"{name} {reading.value:.1f}{'' if reading.validated else ' (not validated)'}"
                    for name, reading in board.readings.items()
                )
                terminal.print(f"{clock(board.time)}  {'  '.join([*values, board.signal])}", soft_wrap=True)
        view = render(board, person)

    with Live(get_renderable=lambda: view, console=terminal, refresh_per_second=4):
        yield listen
    if not terminal.is_terminal:
        terminal.line()


def print_ward(listener: WardListener, json: bool, is_done: Callable[[], bool]) -> None:
    """Each change of an alert, and each bed as it is first heard or, in JSON, whenever it reports."""
    heard: dict[str, float] = {}
    while not is_done():
        changes = listener.update()
        for key, bed in listener.ward.beds.items():
            if json and heard.get(key) != bed.heard:
                print_records([{"type": "bed", "bed": bed.label, **asdict(bed.status)}])
            elif key not in heard:
                console().print(
                    f"{time.strftime('%H:%M:%S')}  {bed.label}{' (simulated)' * bed.status.simulated}: "
                    f"{bed.status.summary}"
                )
            heard[key] = bed.heard
        for label, alert in changes:
            if json:
                print_records([(event_record(alert) or {}) | {"bed": label}])
            else:
                console().print(f"{time.strftime('%H:%M:%S')}  {label}: {log_lines(alert)[0]}")
        time.sleep(0.1)
