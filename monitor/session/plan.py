"""The settings of one session, and choosing them for a replay."""

from dataclasses import dataclass
from pathlib import Path

from core.calibration.profile import Profile
from core.errors import printable
from core.live.items import UseProfile, UseRules
from core.live.pipeline import Analysis
from core.live.rules import Rule
from core.signal.windowing import HOP_SECONDS, match_channels
from monitor.sources.recording import Recording
from monitor.storage.profile_file import load_profile, profile_bytes
from monitor.storage.rules_file import load_rules
from monitor.storage.session_reader import StoredSession


@dataclass(frozen=True)
class Plan(Analysis):
    """What a session is run with: its analysis, whose it is, for how long, and where it is stored."""

    person: str = ""
    seconds: float | None = None  # of signal, after which the session stops
    store: Path | None = None  # the session file to write
    overruled: tuple[type, ...] = ()  # kinds of item in a stored session that the user's flags replace
    usual_heart_rate: float | None = None  # at rest, in the person's earlier sessions


def replay_plan(
    recording: Recording,
    profile: Path | Profile | None = None,
    rules: Path | tuple[Rule, ...] | None = None,
    hop: float | None = None,
    baseline: float | None = None,
    rest: float = 0,
) -> Plan:
    """Make the plan for replaying a recording. Raises InputError if the profile does not fit its channels.

    A stored session brings its own profile, rules, hop and baseline, except for those given. `rest` is the baseline
    to take, in seconds, if none is given and the profile insists on one.
    """
    person = printable(profile.stem) if isinstance(profile, Path) else ""
    profile = load_profile(profile) if isinstance(profile, Path) else profile
    has_rules = rules is not None
    rules = rules if isinstance(rules, tuple) else load_rules(rules)
    overruled: list[type] = []  # the session's own later changes must not undo what the user gave

    if isinstance(recording, StoredSession):
        stored_profile = recording.profile()
        if profile is None:
            profile = stored_profile
        elif not _is_same(stored_profile, profile):
            overruled.append(UseProfile)
        if has_rules:
            overruled.append(UseRules)
        else:
            rules = recording.rules()
        person = recording.about.person or person
        hop = hop or recording.about.hop
        if baseline is None:
            baseline = recording.about.baseline

    if profile:
        match_channels(profile.extractor.channels, recording.layout.channels)
        if not baseline and profile.is_cross_person:
            baseline = rest
    return Plan(
        profile, person, rules=rules, hop=hop or HOP_SECONDS, baseline=baseline or 0, overruled=tuple(overruled)
    )


def _is_same(stored: Profile | None, given: Profile) -> bool:
    """Compare profiles by their bytes in a file, since `==` does not work on their arrays."""
    return stored is not None and profile_bytes(stored) == profile_bytes(given)
