"""What is known of one person, for the start page and the `people` command, and the words for it."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.plans import RulePlan
from core.signal.sign_table import SIGNS
from core.status.coverage import WATCHED, Coverage
from core.status.wording import clock, prospects, title

UNNAMED = "Without a name"  # stands for the person of sessions that have none
SESSION_HEADINGS = "Began", "Length", "Watched", "Alerts", "Signal"
ALERTS = "alerts"  # the name of the trend that counts emotional alerts
_TREND_SIGNS = "heart_rate", "alpha", "alpha_asymmetry", "alpha_frequency", "blink_rate", "muscle"


@dataclass(frozen=True)
class ProfileSummary:
    """A profile's age and size, its verdicts, and what the person's rules should catch with it."""

    changed: datetime
    n_trials: int
    verdicts: Mapping[str, Verdict]
    plans: Sequence[RulePlan]
    has_own_rules: bool
    simulated: bool
    is_cross_person: bool
    can_be_upgraded: bool = False

    def headline(self, now: datetime) -> str:
        """Its size and age, as in `Profile of 16 trials, last changed 3 days ago (2026-05-01)`."""
        days = (now.date() - self.changed.date()).days
        age = {0: "today", 1: "yesterday"}.get(max(0, days), f"{days} days ago")
        kind = "SIMULATED profile" if self.simulated else "Profile"
        upgrade = ". It can be upgraded" if self.can_be_upgraded else ""
        return f"{kind} of {self.n_trials} trials, last changed {age} ({self.changed:%Y-%m-%d}){upgrade}"

    def outlook_lines(self) -> list[str]:
        """A line for each rule that can fire, or one that says that none can."""
        lines = [f"{title(plan.rule.name)}: {prospects(plan).lower()}" for plan in self.plans if not plan.obstacle]
        return lines or ["No alert rule can fire. Monitoring shows measured signs; more trials may help."]


@dataclass(frozen=True)
class SessionSummary:
    """One stored session in a few numbers. One that cannot be read has only its path and the `problem`."""

    path: str
    started: datetime | None = None
    seconds: float = 0
    usable_share: float = 0  # of the time outside baselines, in which the signal was not poor or absent
    emotional_alerts: Mapping[str, int] = field(default_factory=dict)  # episodes, by rule
    n_technical_alerts: int = 0
    sign_alerts: Mapping[str, int] = field(default_factory=dict)  # episodes, by rule
    coverage: Coverage = field(default_factory=Coverage)
    means: Mapping[str, float] = field(default_factory=dict)  # of validated dimensions and signs, while not in doubt
    simulated: bool = False
    problem: str = ""

    @property
    def was_watched(self) -> bool:
        """Whether an emotional alert could have been raised and believed at any time."""
        return self.coverage.watched > 0

    def measures(self) -> dict[str, float]:
        """What it adds to a trend: the percentage watched, its means, and its emotional alerts if any was possible."""
        measures = {WATCHED: 100 * self.coverage.share, **self.means}
        if self.was_watched:
            measures[ALERTS] = sum(self.emotional_alerts.values())
        return measures

    def cells(self) -> tuple[str, str, str, str, str]:
        """Its row under SESSION_HEADINGS."""
        if self.started is None:
            return "Cannot be read", "", "", self.problem, ""
        alerts = [f"{title(rule)} \u00d7{count}" for rule, count in self.emotional_alerts.items()]
        alerts = alerts or ["none emotional" if self.was_watched else "no emotion watched"]
        alerts += [f"{title(rule)} \u00d7{count}" for rule, count in self.sign_alerts.items()]
        if self.n_technical_alerts:
            alerts.append(f"{self.n_technical_alerts} technical")
        began = f"{self.started:%Y-%m-%d %H:%M}" + (" SIMULATED" if self.simulated else "")
        return began, clock(self.seconds), self.coverage.brief(), ", ".join(alerts), f"{self.usable_share:.0%}"


@dataclass(frozen=True)
class PersonRecord:
    """A person's profile, unfinished calibration and sessions, the newest first."""

    name: str
    profile: ProfileSummary | None = None
    unfinished: str = ""  # how far a stopped calibration got, in words
    sessions: Sequence[SessionSummary] = ()
    problems: Sequence[str] = ()  # with their profile or rules
    identifier: str = ""
    notes: str = ""

    def trend(self) -> dict[str, list[tuple[datetime, float]]]:
        """The `measures` of each session, from the oldest, by their name.

        Every series has a point for every session, which is NaN where that session does not tell. Simulated sessions
        are left out if there is a real one.
        """
        readable = [session for session in self.sessions if session.started]
        sessions = [session for session in readable if not session.simulated] or readable
        measured = [(session.started, session.measures()) for session in reversed(sessions) if session.started]
        return {
            name: [(started, measures.get(name, math.nan)) for started, measures in measured]
            for name in (WATCHED, *DIMENSIONS, ALERTS, *_TREND_SIGNS)
            if any(name in measures for _, measures in measured)
        }


def folded(name: str) -> str:
    """A name without capitals or accents, as it is sorted and searched."""
    if name.isascii():
        return name.casefold()
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def trend_title(name: str) -> str:
    """What one series of a trend is called."""
    if name in SIGNS:
        return f"{SIGNS[name].title}, {SIGNS[name].unit}"
    if name == WATCHED:
        return "Time watched, %"
    return "Emotional alerts" if name == ALERTS else f"{name.capitalize()}, 1 to 9"
