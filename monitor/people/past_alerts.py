"""What a person's stored sessions tell: how often a rule would have fired, and their heart rate at rest."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from statistics import median

from core.errors import InputError
from core.live.events import Estimate
from core.live.plans import RulePlan
from core.live.watch import alert_times
from core.status.wording import duration
from monitor.people.background import BackgroundRead
from monitor.people.directory import sessions_of
from monitor.storage.session_reader import StoredSession

_MOST_SECONDS = 12 * 3600  # of the latest sessions, against which a rule is tried
_STEP_SECONDS = 2.0  # between the estimates that are tried
_MOST_RESTS = 8  # the latest sessions, whose baselines tell the usual heart rate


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
