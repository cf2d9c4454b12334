"""What a person's stored sessions tell the present one: earlier handovers, past alerts and their verdicts, and more."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import TypeVar

from core.errors import InputError
from core.live.alerts import SHIFT_SECONDS, Episode
from core.live.detection import alert_times
from core.live.events import Estimate
from core.live.plans import RulePlan
from core.status.clocks import duration, moment, written_moment
from core.status.judgements import FEWEST_WRONG, JudgedAlert, OwnRecord, lead_in, offer_for, summed, tally
from core.status.person import ENDING_WORDS
from core.status.shift import Handover, Shift
from monitor.people.directory import Person, everyone, sessions_of
from monitor.session.review import marks_of
from monitor.storage.session_reader import StoredSession

Result = TypeVar("Result")

_MOST_SECONDS = 12 * 3600  # of the latest sessions, against which a rule is tried
_STEP_SECONDS = 2.0  # between the estimates that are tried
_MOST_RESTS = 8  # the latest sessions, whose baselines tell the usual heart rate
_MOST_JUDGED = 40  # of a rule's latest alerts, on which an offer rests
_LONGEST_JUDGED_SECONDS = 600  # of each
_JUDGED_STEP_SECONDS = 1.0


def in_background(read: Callable[[], Result]) -> Future[Result]:
    """Call `read` on a thread of its own, for which the program does not wait when it ends."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(read())
        except Exception as error:  # noqa: BLE001  (raised again for whoever takes the result)
            future.set_exception(error)

    threading.Thread(target=run, name="stored sessions", daemon=True).start()
    return future


class EarlierShift:
    """One person's sessions of the last hours, but for the `present` one. They are read on a thread, when asked for."""

    def __init__(self, person: str, present: Path | None) -> None:
        self._person = person
        self._present = present and present.resolve()

    def handovers(self) -> list[Handover]:
        """A handover for each such session, the latest first."""
        return self._reading.result() if self._reading.done() else [Handover("Earlier sessions", "Reading\u2026", ())]

    @cached_property
    def _reading(self) -> Future[list[Handover]]:
        return in_background(self._read)

    def _read(self) -> list[Handover]:
        found = []
        with suppress(InputError, OSError):
            for path in _written_lately(sessions_of(self._person)):
                try:
                    stored = StoredSession(path) if path.resolve() != self._present else None
                    found += [_handover_of(stored)] if stored and _ended_lately(stored) else []
                except InputError as error:
                    found.append(Handover("An earlier session", str(error), ()))
        return found


def _written_lately(paths: Iterable[Path]) -> list[Path]:
    """Those of these files that were written within a shift's time, the latest first."""
    since = (datetime.now() - timedelta(seconds=SHIFT_SECONDS)).timestamp()
    written = {path: path.stat().st_mtime for path in paths}
    return sorted((path for path in written if written[path] > since), key=written.__getitem__, reverse=True)


def _ended_lately(stored: StoredSession) -> bool:
    """A remark in review changes a file long after its session has ended."""
    end = stored.day_clock().at(stored.seconds)
    return end is not None and datetime.now().timestamp() - end.timestamp() < SHIFT_SECONDS


def _handover_of(stored: StoredSession) -> Handover:
    shift = Shift(stored.alert_log(), stored.day_clock())
    shift.marks = marks_of(stored)
    seconds = stored.seconds
    caveats = [ENDING_WORDS[stored.ending()], "SIMULATED" * stored.layout.simulated]
    times = f"{moment(0, shift.day_clock)} to {moment(seconds, shift.day_clock)}"
    name = ", ".join(filter(None, ["Earlier session", times, *caveats]))
    coverage = stored.watch_log().coverage(seconds, stored.resting_seconds())
    return Handover(name, coverage.sentences(), shift.handover(name, seconds, has_ended=True).entries)


def interrupted_lately() -> tuple[Person, StoredSession] | None:
    """The named person whose last session was cut off most recently, within a shift's time, and that session."""
    people = {path: person for person in everyone().values() if person.name for path in person.sessions}
    seen: set[str] = set()
    with suppress(OSError):
        for path in _written_lately(people):
            with suppress(InputError):
                stored = StoredSession(path)
                if people[path].name not in seen and stored.ending() == "interrupted" and _ended_lately(stored):
                    return people[path], stored
            seen.add(people[path].name)
    return None


def own_record(paths: Iterable[Path], plans: Sequence[RulePlan]) -> OwnRecord:
    """Count the verdicts in these sessions, and work out what to offer for each of the rules that is often wrong."""
    sessions: list[tuple[StoredSession, list[Episode]]] = []
    tallies = []
    for stored in _real_if_any(_latest_first(paths)):
        with suppress(InputError):
            sessions.append((stored, stored.alert_log().episodes))
            tallies.append(tally(sessions[-1][1], stored.markers()))
    totals = summed(tallies)
    offers = {}
    for plan in plans:
        name = plan.rule.name
        if not plan.obstacle and name in totals and totals[name].wrong >= FEWEST_WRONG:
            with suppress(InputError):
                offers[name] = offer_for(plan, list(islice(_judged_alerts(sessions, plan), _MOST_JUDGED)))
    return OwnRecord(totals, {name: offer for name, offer in offers.items() if offer})


def _judged_alerts(sessions: Iterable[tuple[StoredSession, list[Episode]]], plan: RulePlan) -> Iterator[JudgedAlert]:
    """A rule's alerts that have a verdict, the latest first."""
    for stored, episodes in sessions:
        step = max(1, round(_JUDGED_STEP_SECONDS / stored.about.hop))
        own = [each for each in episodes if each.alert.rule == plan.rule.name]
        ends = pairwise([0.0, *(each.end_or(stored.seconds) for each in own)])
        for episode, (previous_end, end) in reversed(list(zip(own, ends, strict=True))):
            if episode.verdict:
                raised = episode.alert.time
                stop = min(end, raised + _LONGEST_JUDGED_SECONDS)
                estimates = list(stored.estimates(step, raised - lead_in(plan.rule), stop))
                when = written_moment(stored.day_clock().stamp(raised))
                yield JudgedAlert(episode.verdict, when, estimates, step * stored.about.hop, previous_end)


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
        self._answers: dict[str, str] = {}

    def history(self, plan: RulePlan) -> str | None:
        """Say how often a rule would have fired, or nothing if no session tells. None while they are being read."""
        if not self._reading.done():
            return None
        sessions = self._reading.result()
        question = repr((plan.limits, plan.rule.persist, plan.rule.clear_after))
        if question not in self._answers:
            outcomes = [alert_times(plan, estimates, step) for estimates, step in sessions]
            n_alerts = sum(len(times) for times, _ in outcomes)
            seconds = sum(seconds for _, seconds in outcomes)
            how_often = {0: "never", 1: "once"}.get(n_alerts, f"{n_alerts} times")
            answer = f"Would have fired {how_often} in {duration(seconds)} of this person's sessions."
            self._answers[question] = answer if seconds >= 60 else ""
        return self._answers[question]

    @cached_property
    def _reading(self) -> Future[list[tuple[list[Estimate], float]]]:
        return in_background(self._read)

    def _read(self) -> list[tuple[list[Estimate], float]]:
        """Each of the latest sessions' estimates, and the seconds between them."""
        sessions = []
        seconds = 0.0
        for session in _real_if_any(_latest_sessions(self._person)):
            if seconds >= _MOST_SECONDS:
                break
            step = max(1, round(_STEP_SECONDS / session.about.hop))
            with suppress(InputError):
                sessions.append((list(session.estimates(step)), step * session.about.hop))
                seconds += session.seconds
        return sessions


def _real_if_any(sessions: Iterable[StoredSession]) -> list[StoredSession]:
    """Simulated sessions are a last resort."""
    sessions = list(sessions)
    return [session for session in sessions if not session.layout.simulated] or sessions


def _latest_sessions(person: str) -> Iterator[StoredSession]:
    with suppress(InputError):
        yield from _latest_first(sessions_of(person))


def _latest_first(paths: Iterable[Path]) -> Iterator[StoredSession]:
    """Those of these sessions that can be read, from the one that was written last."""
    with suppress(OSError):
        for path in sorted(paths, key=lambda path: path.stat().st_mtime, reverse=True):
            with suppress(InputError):
                yield StoredSession(path)
