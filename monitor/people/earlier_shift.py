"""The part of a person's handover that lies before the present session, in those that they have stored."""

from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from core.errors import InputError
from core.status.handover import HANDOVER_SECONDS, Handover, ShiftLog
from monitor.people.background import BackgroundRead
from monitor.people.directory import sessions_of
from monitor.storage.session_reader import StoredSession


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
        since = datetime.now() - timedelta(seconds=HANDOVER_SECONDS)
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
        shift = ShiftLog()
        for alert in stored.alerts():
            shift.add_alert(alert)
        coverage = stored.watch_log().coverage(stored.seconds, stored.resting_seconds())
    except InputError as error:
        return Handover("An earlier session", str(error), ())

    def when(time: float) -> str:
        return f"{day_clock.at(time) or datetime.min + timedelta(seconds=time):%H:%M:%S}"

    name = f"Earlier session, {when(0)} to {when(stored.seconds)}" + ", SIMULATED" * stored.layout.simulated
    entries = shift.handover(name, stored.seconds, when, has_ended=True).entries
    return Handover(name, coverage.sentences(), entries)
