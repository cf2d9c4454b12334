"""What is known of one person, for the start page and the `people` command, and the words for it."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypeAlias

from core.calibration.validation import Verdict
from core.live.plans import RulePlan
from core.status.clocks import duration
from core.status.coverage import Coverage
from core.status.judgements import OwnRecord, Tally
from core.status.stay import Course, Day, days_of
from core.status.wording import prospects, title

Ending: TypeAlias = Literal["stopped", "interrupted", "recording"]  # of a stored session

UNNAMED = "Without a name"  # stands for the person of sessions that have none
SESSION_HEADINGS = "Began", "Length", "Watched", "Alerts", "Signal"
ENDING_WORDS = {"stopped": "", "interrupted": "INTERRUPTED", "recording": "STILL RECORDING"}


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
    ending: Ending = "stopped"
    verdicts: Mapping[str, Tally] = field(default_factory=dict)  # by rule
    course: Course | None = None

    @property
    def was_watched(self) -> bool:
        """Whether an emotional alert could have been raised and believed at any time."""
        return self.coverage.watched > 0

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
        length = ", ".join(filter(None, [duration(self.seconds), ENDING_WORDS[self.ending]]))
        return began, length, self.coverage.brief(), ", ".join(alerts), f"{self.usable_share:.0%}"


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
    own: OwnRecord = field(default_factory=OwnRecord)

    def days(self) -> list[Day]:
        """Their sessions by day. Simulated ones are left out if there is a real one."""
        readable = [session for session in self.sessions if session.course]
        sessions = [session for session in readable if not session.simulated] or readable
        return days_of(session.course for session in sessions if session.course)

    def outlook_lines(self) -> list[str]:
        """A line for each rule that staff have judged, and then for each other that can fire, or that none can."""
        judged = [rule for rule in self.own.tallies if self.own.words(rule)]
        offered = ". Under Rules, a limit is offered"
        lines = [
            f"{title(rule)}: so far {self.own.words(rule)}{offered * (rule in self.own.offers)}" for rule in judged
        ]
        active = [plan for plan in self.profile.plans if not plan.obstacle] if self.profile else []
        lines += [
            f"{title(plan.rule.name)}: {prospects(plan).lower()}" for plan in active if plan.rule.name not in judged
        ]
        if self.profile and not active:
            lines.append("No alert rule can fire. Monitoring shows measured signs; more trials may help.")
        return lines


def ending_text(ending: Ending, last: str) -> str:
    """Say that a session was not stopped in order, and nothing is known after the time `last`. Empty if it was."""
    if ending == "interrupted":
        return f"{ENDING_WORDS[ending]}: the program or the computer stopped at {last}, and nothing later was watched."
    return f"{ENDING_WORDS[ending]}: this shows the session up to {last}." if ending == "recording" else ""


def folded(name: str) -> str:
    """A name without capitals or accents, as it is sorted and searched."""
    if name.isascii():
        return name.casefold()
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def in_natural_order(label: str) -> list[tuple[int, str]]:
    """A sort key by which "Bed 2" precedes "Bed 10"."""
    return [(len(part), part) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", folded(label))]
