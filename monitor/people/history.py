"""Summing up one person's profile and sessions."""

from collections import Counter
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from core.calibration.profile import Profile
from core.errors import InputError
from core.live.events import UNLIKE_PROFILE, Setup
from core.live.plans import RulePlan, plan_rules
from core.progress import Progress, silent
from core.status.judgements import tally
from core.status.person import PersonRecord, ProfileSummary, SessionSummary
from monitor.calibration.rounds import how_far
from monitor.people.directory import Person
from monitor.people.past_sessions import own_record
from monitor.session.review import course_of
from monitor.storage.home import Details, load_details
from monitor.storage.profile_file import load_profile
from monitor.storage.rules_file import rules_of, rules_path_of
from monitor.storage.session_reader import StoredSession


def record_of(person: Person, progress: Progress = silent) -> PersonRecord:
    """Read all that is shown of a person. What cannot be read is named in the record, and the rest is given."""
    problems = []
    profile = None
    unfinished = ""
    try:
        profile = _profile_summary(person.name, person.profile) if person.profile else None
    except InputError as error:
        problems.append(str(error))
    try:
        unfinished = how_far(person.profile_path) if person.name else ""
    except InputError as error:
        problems.append(str(error))

    details = Details()
    try:
        details = load_details(person.name)
    except InputError as error:
        problems.append(str(error))

    sessions = []
    for index, path in enumerate(person.sessions):
        progress("Reading sessions", index, len(person.session_files))
        with suppress(FileNotFoundError):
            sessions.append(_fresh_summary(path.absolute()))
    sessions.sort(key=lambda session: (session.started.timestamp() if session.started else 0, session.path))
    own = own_record(person.sessions, profile.plans if profile else _plans_without_a_profile(person.name))
    identifier = details.identifier
    return PersonRecord(person.name, profile, unfinished, sessions[::-1], problems, identifier, details.notes, own)


def _plans_without_a_profile(name: str) -> tuple[RulePlan, ...]:
    with suppress(InputError):
        return setup_of(name, None).plans
    return ()


def setup_of(name: str, profile: Profile | None) -> Setup:
    """What would be monitored with a profile, under the named person's rules, in a session that takes a baseline."""
    if profile is None:
        return Setup(0, (), {}, plan_rules(rules_of(name), {}, None))
    plans = plan_rules(rules_of(name), profile.verdicts, profile)
    return Setup(0, profile.extractor.channels, profile.verdicts, plans, profile=profile)


def _profile_summary(name: str, path: Path) -> ProfileSummary:
    profile = load_profile(path)
    return ProfileSummary(
        changed=datetime.fromtimestamp(path.stat().st_mtime),
        n_trials=len(profile.trials),
        verdicts=profile.verdicts,
        plans=setup_of(name, profile).plans,
        has_own_rules=rules_path_of(name).exists(),
        simulated=profile.simulated,
        is_cross_person=profile.is_cross_person,
        can_be_upgraded=profile.can_be_upgraded,
    )


def _fresh_summary(path: Path) -> SessionSummary:
    """A session's summary. One that was being recorded is read again, since a crash leaves its file as it was."""
    summary = _session_summary(path, path.stat().st_mtime_ns)
    return _session_summary.__wrapped__(path, 0) if summary.ending == "recording" else summary


@lru_cache(maxsize=1024)
def _session_summary(path: Path, _changed: int) -> SessionSummary:
    """`_changed` makes the cache miss once the file has changed."""
    try:
        stored = StoredSession(path)
        n_usable = stored.n_usable()
        watch_log = stored.watch_log()
        means = stored.means(left_out=watch_log.spans(UNLIKE_PROFILE))
        log = stored.alert_log()
        course = course_of(stored, log, watch_log)
        ending = stored.ending()
        seconds = stored.seconds
        resting_seconds = stored.resting_seconds()
    except InputError as error:
        return SessionSummary(str(path), problem=str(error))

    alerts = [episode.alert for episode in log.episodes]
    hop = stored.about.hop
    return SessionSummary(
        path=str(path),
        started=course.day_clock.at(0),
        seconds=seconds,
        usable_share=min(1, n_usable * hop / max(seconds - resting_seconds, hop)),
        emotional_alerts=Counter(alert.rule for alert in alerts if alert.kind == "emotional"),
        n_technical_alerts=sum(alert.kind == "technical" for alert in alerts),
        sign_alerts=Counter(alert.rule for alert in alerts if alert.kind == "sign"),
        coverage=watch_log.coverage(seconds, resting_seconds),
        means=means,
        simulated=stored.layout.simulated,
        ending=ending,
        verdicts=tally(log.episodes, course.marks),
        course=course,
    )
