"""What a person's stored sessions tell the present one: its earlier handovers, past alerts, and the heart at rest."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Generic, TypeVar

from core.errors import InputError
from core.live.alerts import SHIFT_SECONDS, AlertLog
from core.live.detection import alert_times
from core.live.events import Estimate
from core.live.plans import RulePlan
from core.status.coverage import Handover, Shift
from core.status.wording import duration
from monitor.people.directory import sessions_of
from monitor.storage.session_reader import StoredSession

Result = TypeVar("Result")

_MOST_SECONDS = 12 * 3600  # of the latest sessions, against which a rule is tried
_STEP_SECONDS = 2.0  # between the estimates that are tried
_MOST_RESTS = 8  # the latest sessions, whose baselines tell the usual heart rate


class BackgroundRead(Generic[Result]):
    """Calls `read` once, on a thread, when its result is first asked for."""

    def __init__(self, read: Callable[[], list[Result]]) -> None:
        self._read = read
        self._found: list[Result] = []
        self._thread: threading.Thread | None = None

    def result(self) -> list[Result] | None:
        """What was read, or None while that is under way."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="stored sessions", daemon=True)
            self._thread.start()
        return None if self._thread.is_alive() else self._found

    def _run(self) -> None:
        self._found = self._read()


class EarlierShift:
    """One person's sessions of the last hours, but for the `present` one. They are read on a thread, when asked for."""

    def __init__(self, person: str, present: Path | None) -> None:
        self._person = person
        self._present = present and present.resolve()
        self._handovers = BackgroundRead(self._read)

    def handovers(self) -> list[Handover]:
        """A handover for each such session, the latest first."""
        handovers = self._handovers.result()
        return [Handover("Earlier sessions", "Reading\u2026", ())] if handovers is None else handovers

    def _read(self) -> list[Handover]:
        since = datetime.now() - timedelta(seconds=SHIFT_SECONDS)
        found = []
        with suppress(InputError, OSError):
            for path in sessions_of(self._person):
                if path.resolve() != self._present and path.stat().st_mtime > since.timestamp():
                    found.append((path.stat().st_mtime, _handover_of(path)))
        return [handover for _, handover in sorted(found, key=lambda each: -each[0])]


def _handover_of(path: Path) -> Handover:
    try:
        stored = StoredSession(path)
        day_clock = stored.day_clock()
        shift = Shift(AlertLog.of(stored.alerts()))
        coverage = stored.watch_log().coverage(stored.seconds, stored.resting_seconds())
    except InputError as error:
        return Handover("An earlier session", str(error), ())

    def when(time: float) -> str:
        return f"{day_clock.at(time) or datetime.min + timedelta(seconds=time):%H:%M:%S}"

    name = f"Earlier session, {when(0)} to {when(stored.seconds)}" + ", SIMULATED" * stored.layout.simulated
    entries = shift.handover(name, stored.seconds, when, has_ended=True).entries
    return Handover(name, coverage.sentences(), entries)


def usual_heart_rate(person: str) -> float | None:
    """The median heart rate at rest in a named person's latest real sessions, if any has one."""
    rates = []
    real = (session for session in _latest_sessions(person) if not session.layout.simulated)
    for session in islice(real, _MOST_RESTS if person else 0):
        with suppress(InputError):
            rates.append(session.heart_rate_at_rest())
    known = [rate for rate in rates if rate]
    return median(known) if known else None


class PastAlerts:
    """Tries rules against one person's latest sessions. Those are read on a thread, when they are first asked for."""

    def __init__(self, person: str) -> None:
        self._person = person
        self._sessions = BackgroundRead(self._read)
        self._answers: dict[str, str] = {}

    def history(self, plan: RulePlan) -> str | None:
        """Say how often a rule would have fired, or nothing if no session tells. None while they are being read."""
        sessions = self._sessions.result()
        if sessions is None:
            return None
        question = repr((plan.limits, plan.rule.persist, plan.rule.clear_after))
        if question not in self._answers:
            outcomes = [alert_times(plan, estimates, step) for estimates, step in sessions]
            n_alerts = sum(len(times) for times, _ in outcomes)
            seconds = sum(seconds for _, seconds in outcomes)
            how_often = {0: "never", 1: "once"}.get(n_alerts, f"{n_alerts} times")
            answer = f"Would have fired {how_often} in {duration(seconds)} of this person's sessions."
            self._answers[question] = answer if seconds >= 60 else ""
        return self._answers[question]

    def _read(self) -> list[tuple[list[Estimate], float]]:
        """Each of the latest sessions' estimates, and the seconds between them. Simulated ones are a last resort."""
        stored = list(_latest_sessions(self._person))
        real = [session for session in stored if not session.layout.simulated]
        sessions = []
        seconds = 0.0
        for session in real or stored:
            if seconds >= _MOST_SECONDS:
                break
            step = max(1, round(_STEP_SECONDS / session.about.hop))
            with suppress(InputError):
                sessions.append((list(session.estimates(step)), step * session.about.hop))
                seconds += session.seconds
        return sessions


def _latest_sessions(person: str) -> Iterator[StoredSession]:
    """Those of a person's sessions that can be read, from the one that was written last."""
    with suppress(InputError, OSError):
        for path in sorted(sessions_of(person), key=lambda path: path.stat().st_mtime, reverse=True):
            with suppress(InputError):
                yield StoredSession(path)
