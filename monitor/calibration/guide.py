"""Conducting a guided calibration, in the signal's time. It leaves recordings and a trials table in one folder."""

import random
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from core.calibration.protocol import Phase, Protocol, Step, Stimulus
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.live.alerts import NO_SIGNAL, NOT_STORED, describe_faults
from core.live.events import Estimate, Event, Marker
from core.signal.windowing import HOP_SECONDS, WINDOW_SECONDS
from core.status.board import Board
from monitor.session.running import Session
from monitor.storage.csv_file import inert, write_csv
from monitor.storage.files import unused
from monitor.storage.trials_table import records

_COLUMNS = "file", "onset", "duration", "kind", *DIMENSIONS, "stimulus"
_USABLE_SHARE = 0.6  # of a trial's windows
_WELCOME = (
    "You will rest for a moment, and then go through {count} short trials. After each, you rate how you felt.\n\n"
    "Some may be unpleasant. You can skip any of them, or stop at any time."
)


def folder_of(profile: Path) -> Path:
    return profile.with_name(f"{profile.stem}-calibration")


def table_of(profile: Path) -> Path:
    return folder_of(profile) / "trials.csv"


def next_take(profile: Path) -> Path:
    """A calibration that has already become this profile is set aside, and not gone on with."""
    folder, table = folder_of(profile), table_of(profile)
    if profile.exists() and table.exists() and table.stat().st_mtime <= profile.stat().st_mtime:
        folder.rename(unused(folder.with_name(f"{folder.name}-earlier")))
    return unused(folder / "take.session")


class Guide:
    """With a table from an earlier take, only the remaining stimuli are shown, after a new rest."""

    def __init__(self, protocol: Protocol, table: Path, session: Session, drain: Callable[[], Sequence[Event]]) -> None:
        self._protocol, self._table, self._session, self._drain = protocol, table, session, drain
        self._rows = (
            [[record.get(column, "") for column in _COLUMNS] for _, record in records(table)] if table.exists() else []
        )
        done = {row[-1] for row in self._rows}
        self._waiting = [stimulus for stimulus in protocol.stimuli if inert(stimulus.name) not in done]
        if protocol.shuffle:
            random.shuffle(self._waiting)
        self._board, self._usable = Board(), list[float]()
        self._phase: Phase = "welcome" if self._waiting else "done"
        self._start, self._has_rested = 0.0, False
        self._message = _WELCOME.format(count=len(self._waiting))

    @property
    def _stimulus(self) -> Stimulus | None:
        return self._waiting[0] if self._has_rested and self._waiting else None

    @property
    def _length(self) -> float:
        return {"rest": self._protocol.rest, "fixation": self._protocol.fixation}.get(
            self._phase, self._stimulus.seconds if self._stimulus else 0
        )

    def step(self) -> Step:
        for event in self._drain():
            self._board.update(event)
            if isinstance(event, Estimate) and event.quality != "poor":
                self._usable.append(event.time)
        remaining = self._start + self._length - self._session.time
        if self._phase in ("rest", "fixation", "stimulus"):
            if fault := next((alert for alert in self._board.alerts if alert.rule in (NO_SIGNAL, NOT_STORED)), None):
                self._retry(fault.message.partition(" Monitoring")[0])
            elif remaining <= 0:
                self._complete()
        total = len(self._protocol.stimuli)
        return Step(
            self._phase,
            self._stimulus,
            total - len(self._waiting),
            total,
            max(0, remaining),
            self._message,
            self._board.simulated,
            self._board.latest is not None,
        )

    def proceed(self) -> None:
        if self._phase in ("welcome", "retry") and self._board.latest:
            self._enter("fixation" if self._has_rested else "rest")

    def skip(self) -> None:
        if stimulus := self._stimulus:
            self._mark(f"skipped {stimulus.name}")
            self._next()

    def interrupt(self) -> None:
        if self._phase in ("rest", "fixation", "stimulus"):
            self._retry("Paused.")

    def rate(self, ratings: Mapping[str, float]) -> None:
        if (
            self._phase == "rating"
            and (stimulus := self._stimulus)
            and self._store("trial", stimulus.seconds, ratings, stimulus.name)
        ):
            self._next()

    def _enter(self, phase: Phase) -> None:
        self._phase, self._start, self._usable = phase, self._session.time, []
        if phase in ("rest", "stimulus"):
            self._mark(self._stimulus.name if self._stimulus else "rest")

    def _mark(self, text: str) -> None:
        self._session.request(Marker(self._session.time, text))

    def _retry(self, message: str) -> None:
        self._phase, self._message = "retry", message

    def _next(self) -> None:
        self._waiting.pop(0)
        self._enter("fixation" if self._waiting else "done")

    def _complete(self) -> None:
        usable = sum(self._start + WINDOW_SECONDS <= time <= self._start + self._length for time in self._usable)
        if self._phase == "fixation":
            self._enter("stimulus")
        elif usable * HOP_SECONDS < _USABLE_SHARE * (self._length - WINDOW_SECONDS):
            faults = describe_faults(self._board.latest.faults) if self._board.latest else ""
            self._retry(
                f"The signal was poor{f' ({faults})' * bool(faults)}, so that was not kept.\n\nCheck the cap, "
                "sit still, and try again."
            )
        elif self._phase == "stimulus":
            self._phase = "rating"
        elif self._store("baseline", self._length, {}, ""):
            self._has_rested = True
            self._enter("fixation")

    def _store(self, kind: str, seconds: float, ratings: Mapping[str, float], name: str) -> bool:
        """The signal reaches the disk before the row that points at it."""
        writer = self._session.writer
        assert writer
        scores = (f"{ratings[dimension]:g}" if dimension in ratings else "" for dimension in DIMENSIONS)
        row = [writer.path.name, f"{self._start:.3f}", f"{seconds:g}", kind, *scores, name]
        try:
            writer.sync()
            write_csv(self._table, _COLUMNS, [*self._rows, row])
        except InputError as error:
            self._retry(f"{error} Make room, and try again.")
            return False
        self._rows.append(row)
        return True
