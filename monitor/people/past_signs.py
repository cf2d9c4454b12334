"""Trying a rule on signs against a person's stored sessions, since there is no calibration to forecast from."""

from contextlib import suppress
from functools import lru_cache
from itertools import islice

from core.errors import InputError
from core.live.events import Estimate
from core.live.rules import Rule
from core.live.sign_watch import count_alerts
from core.status.wording import duration
from monitor.people.background import BackgroundRead
from monitor.people.directory import sessions_of
from monitor.storage.session_reader import StoredSession

_MOST_SECONDS = 12 * 3600  # of the latest sessions
_STEP_SECONDS = 2.0  # between the estimates that are tried


class PastSigns:
    """The signs of one person's latest sessions. They are read on a thread, when they are first asked for."""

    def __init__(self, person: str) -> None:
        self._person = person
        self._sessions = BackgroundRead(self._read)
        self._count = lru_cache(maxsize=64)(self._count_anew)

    def history(self, rule: Rule) -> str | None:
        """Say how often the rule would have fired. None while the sessions are still being read."""
        if self._sessions.result() is None:
            return None
        n_alerts, seconds = self._count(tuple(rule.when.items()), rule.persist, rule.clear_after)
        if seconds < 60:
            return "No stored session of this person shows how often it would fire."
        times = {0: "never", 1: "once"}.get(n_alerts, f"{n_alerts} times")
        return f"Would have fired {times} in {duration(seconds)} of this person's sessions."

    def _count_anew(self, when: tuple[tuple[str, str], ...], persist: float, clear_after: float) -> tuple[int, float]:
        rule = Rule("", dict(when), persist, clear_after=clear_after)
        counts = [count_alerts(rule, estimates, step) for estimates, step in self._sessions.result() or []]
        return sum(n_alerts for n_alerts, _ in counts), sum(seconds for _, seconds in counts)

    def _read(self) -> list[tuple[list[Estimate], float]]:
        """Each of the latest sessions' estimates, and the seconds between them. Simulated ones are a last resort."""
        stored = []
        with suppress(InputError):
            for path in sessions_of(self._person):
                with suppress(InputError):
                    stored.append(StoredSession(path))
        sessions = []
        seconds = 0.0
        real = [session for session in stored if not session.layout.simulated]
        for session in sorted(real or stored, key=lambda session: session.about.started, reverse=True):
            if seconds >= _MOST_SECONDS:
                break
            step = max(1, round(_STEP_SECONDS / session.about.hop))
            with suppress(InputError):
                sessions.append((list(islice(session.sign_estimates(), 0, None, step)), step * session.about.hop))
                seconds += session.seconds
        return sessions
