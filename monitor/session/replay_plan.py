"""What a replay is monitored with."""

from pathlib import Path

from core.live.items import UseProfile, UseRules
from core.signal.windowing import HOP_SECONDS, match_channels
from monitor.session.running import Plan
from monitor.sources.recording import Recording
from monitor.storage.profile_file import load_profile, profile_bytes
from monitor.storage.rules_file import load_rules
from monitor.storage.session_reader import StoredSession


def replay_plan(
    recording: Recording,
    profile_path: Path | None = None,
    rules_path: Path | None = None,
    hop: float | None = None,
    baseline: float | None = None,
    rest: float = 0,
) -> Plan:
    """A stored session brings its own profile, rules, hop and baseline, except for those given.

    `rest` is the baseline to take if none is given and the profile insists on one.
    """
    profile, person = (load_profile(profile_path), profile_path.stem) if profile_path else (None, "")
    rules, overruled = load_rules(rules_path), list[type]()
    if isinstance(recording, StoredSession):
        about, own = recording.about, recording.profile()
        if profile and not (own and profile_bytes(own) == profile_bytes(profile)):
            overruled.append(UseProfile)
        if rules_path:
            overruled.append(UseRules)
        profile, person, rules = profile or own, about.person or person, rules if rules_path else recording.rules()
        hop, baseline = hop or about.hop, about.baseline if baseline is None else baseline
    if profile:
        match_channels(profile.extractor.channels, recording.layout.channels)
        baseline = baseline or rest * profile.is_cross_person
    return Plan(profile, person, rules, hop or HOP_SECONDS, baseline or 0, overruled=tuple(overruled))
