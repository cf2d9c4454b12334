"""Conducting a guided calibration, in the signal's time. It leaves recordings and a trials table in one folder."""

import random
from collections import deque
from collections.abc import Mapping
from pathlib import Path

from core.calibration.protocol import EVERYDAY, READING_SECONDS, Phase, Step, Stimulus
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.live.events import BLINDING, NOT_STORED, Estimate, Event, Marker
from core.live.items import Acknowledge
from core.signal.quality import describe_faults
from core.signal.windowing import HOP_SECONDS, WINDOW_SECONDS
from core.status.board import StatusBoard
from monitor.calibration.rounds import Round
from monitor.session.running import Session
from monitor.storage.text import inert, write_csv
from monitor.storage.trials_table import records

_COLUMNS = "file", "onset", "duration", "kind", *DIMENSIONS, "group", "stimulus", "note"
_USABLE_SHARE = 0.6  # of a trial's windows; with fewer that are not poor, it must be repeated
_TIMED_PHASES = "rest", "fixation", "stimulus", "everyday"  # they end by themselves; the others wait for the person
_WELCOME = (
    "You will {rest}go through {count} short trials. After each, you rate how you felt.\n\n"
    "Some may be unpleasant. You can skip any of them, or stop at any time."
)
_BEFORE_EVERYDAY = (
    "For a minute and a half, you will {now}close your eyes, talk, chew and look about. Nothing is rated.\n\n"
    "That teaches the monitor not to take such things for a feeling."
)


def _earlier_rows(table: Path) -> list[list[str]]:
    """The rows that earlier takes have left in the table, with their cells in the order of `_COLUMNS`."""
    if not table.exists():
        return []
    return [[record.cells.get(column, "") for column in _COLUMNS] for record in records(table)]


class Guide:
    """Leads a person through a round while `session` records, and writes each rated trial into the round's table.

    After the welcome and a rest, each stimulus goes through fixation, stimulus and rating, and any everyday
    stretches follow. A phase that is paused, or whose signal is lost or poor, leads to a retry. With a table from an
    earlier take, only what remains is shown, after a new rest. Make it before the session runs, to hear every event.
    """

    def __init__(self, round_: Round, session: Session) -> None:
        protocol = self._protocol = round_.protocol
        table = self._table = round_.table
        self._session = session
        self._events: deque[Event] = deque()
        session.listeners.append(self._events.extend)
        self._board = StatusBoard()

        self._rows = _earlier_rows(table)
        rated_names = {row[_COLUMNS.index("stimulus")] for row in self._rows}  # as `write_csv` stored them
        notes = {row[_COLUMNS.index("note")] for row in self._rows}
        self._everyday = [each for each in EVERYDAY if protocol.everyday and each.name not in notes]
        self._waiting = [stimulus for stimulus in protocol.stimuli if inert(stimulus.name) not in rated_names]
        if protocol.shuffle:
            random.shuffle(self._waiting)

        self._phase: Phase = "welcome" if self._waiting or self._everyday else "done"
        self._start = 0.0  # the signal's time at which the latest timed phase began
        self._usable_times: list[float] = []  # the ends of the windows since then that were not poor
        self._has_rested = not round_.takes_rest
        rest = "rest for a moment, and then " * round_.takes_rest
        self._message = _WELCOME.format(rest=rest, count=len(self._waiting))
        if not self._waiting:
            self._message = _BEFORE_EVERYDAY.format(now=rest)

    @property
    def _stimulus(self) -> Stimulus | None:
        """The stimulus whose turn it is. There is none before the rest is over, or after the last."""
        return next(iter(self._waiting or self._everyday), None) if self._has_rested else None

    @property
    def _length(self) -> float:
        """The seconds that the present phase lasts, if it is a timed one."""
        if self._phase == "rest":
            return self._protocol.rest
        if self._phase == "fixation":
            return self._protocol.fixation
        reading = READING_SECONDS if self._phase == "everyday" else 0
        return reading + self._stimulus.seconds if self._stimulus else 0

    def step(self) -> Step:
        """Catch up with the session, move on if a phase is over, and say what to show now. Call it often."""
        self._take_events()
        remaining = self._start + self._length - self._session.time
        if self._phase in _TIMED_PHASES:
            faults = [alert for alert in self._board.log.active if alert.rule in (*BLINDING, NOT_STORED)]
            if faults:
                # What the storage alert goes on to say about monitoring does not hold for a calibration.
                self._retry((self._session.writer and self._session.writer.failure) or faults[0].message)
            elif remaining <= 0:
                self._complete_phase()
        total = len(self._protocol.stimuli)
        return Step(
            phase=self._phase,
            stimulus=self._stimulus,
            finished=total - len(self._waiting),
            total=total,
            remaining=max(0, remaining),
            message=self._message,
            simulated=self._board.simulated,
            has_signal=self._board.latest is not None,
        )

    def proceed(self) -> None:
        """Go on from the welcome or from a retry, provided that there is signal."""
        if self._phase in ("welcome", "before-everyday", "retry") and self._board.latest:
            self._enter(self._first_phase if self._has_rested else "rest")

    def skip(self) -> None:
        """Leave out the present stimulus. It gets a marker in the recording, and no row in the table.

        Before the everyday stretches, all of them are left out.
        """
        if self._phase == "before-everyday":
            self._enter("done")
        elif stimulus := self._stimulus:
            self._mark(f"skipped {stimulus.name}")
            self._next_stimulus()

    def interrupt(self) -> None:
        """Pause. The rest or the trial that was under way begins again on `proceed`."""
        if self._phase in _TIMED_PHASES:
            self._retry("Paused.")

    def rate(self, ratings: Mapping[str, float]) -> None:
        """Store the trial that has just ended with its ratings, from 1 to 9 by dimension, and go on to the next."""
        stimulus = self._stimulus
        if self._phase != "rating" or not stimulus:
            return
        if self._store("trial", stimulus.seconds, ratings, stimulus.name):
            self._next_stimulus()

    def acknowledge(self, rule: str, operator: str, has_ended: bool) -> None:
        """Record that the alert of this rule has been seen."""
        self._session.request(Acknowledge(rule, operator=operator, has_ended=has_ended))

    def _take_events(self) -> None:
        while self._events:
            event = self._events.popleft()
            self._board.update(event)
            if isinstance(event, Estimate) and event.quality != "poor":
                self._usable_times.append(event.time)

    def _enter(self, phase: Phase) -> None:
        """Begin a phase now. The start of the rest and of a stimulus is marked in the recording."""
        self._phase = phase
        self._start = self._session.time
        self._usable_times = []
        if phase in ("rest", "stimulus", "everyday"):
            self._mark(self._stimulus.name if self._stimulus else "rest")

    def _mark(self, text: str) -> None:
        self._session.request(Marker(self._session.time, text))

    def _retry(self, message: str) -> None:
        """Give up the present phase, and show why until the person proceeds."""
        self._phase = "retry"
        self._message = message

    @property
    def _first_phase(self) -> Phase:
        """That of the next trial or everyday stretch."""
        return "fixation" if self._waiting else "everyday" if self._everyday else "done"

    def _next_stimulus(self) -> None:
        was_trial = bool(self._waiting)
        (self._waiting or self._everyday).pop(0)
        if was_trial and self._first_phase == "everyday":
            self._message = _BEFORE_EVERYDAY.format(now="now ")
            self._enter("before-everyday")
        else:
            self._enter(self._first_phase)

    def _complete_phase(self) -> None:
        """Move on from a timed phase whose time is up. An everyday stretch, such as chewing, may have poor signal."""
        if self._phase == "fixation":
            self._enter("stimulus")
        elif self._phase == "everyday" and (stretch := self._stimulus):
            self._start += READING_SECONDS
            if self._store("everyday", stretch.seconds, {}, "", stretch.name):
                self._next_stimulus()
        elif self._was_signal_poor():
            faults = describe_faults(self._board.latest.faults) if self._board.latest else ""
            detail = f" ({faults})" if faults else ""
            self._retry(
                f"The signal was poor{detail}, so that was not kept.\n\nCheck the cap, sit still, and try again."
            )
        elif self._phase == "stimulus":
            self._phase = "rating"  # not by `_enter`: `_start` must remain the trial's onset
        elif self._store("baseline", self._length, {}, ""):
            self._has_rested = True
            self._enter(self._first_phase)

    def _was_signal_poor(self) -> bool:
        """Whether too few of the windows that lie wholly within the phase were usable."""
        first_end = self._start + WINDOW_SECONDS
        last_end = self._start + self._length
        n_usable = sum(first_end <= time <= last_end for time in self._usable_times)
        return n_usable * HOP_SECONDS < _USABLE_SHARE * (self._length - WINDOW_SECONDS)

    def _store(self, kind: str, seconds: float, ratings: Mapping[str, float], name: str, note: str = "") -> bool:
        """Add a row for the rest or the trial that has just ended. If that fails, asks for a retry and returns False.

        The signal reaches the disk before the row that points at it.
        """
        writer = self._session.writer
        assert writer
        scores = [f"{ratings[dimension]:g}" if dimension in ratings else "" for dimension in DIMENSIONS]
        # A stimulus is its own group, so that a later showing of it is left out of validation together with this.
        row = [writer.path.name, f"{self._start:.3f}", f"{seconds:g}", kind, *scores, name, name, note]
        try:
            writer.sync()
            write_csv(self._table, _COLUMNS, [*self._rows, row])
        except InputError as error:
            self._retry(f"{error} Make room, and try again.")
            return False
        self._rows.append(row)
        return True
