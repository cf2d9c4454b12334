"""The commands that monitor: demo, live and replay."""

from monitor.cli import flags
from monitor.cli.flags import given


def demo(
    *,
    encoder: flags.Encoder = None,
    decoder: flags.Decoder = None,
    speed: flags.Speed = "1",
    running: flags.Running,
    showing: flags.Showing,
) -> None:
    """Calibrate a simulated participant and monitor them over LSL."""
    from core.models.settings import Settings
    from monitor.cli import json_lines
    from monitor.cli.console import progress_bar
    from monitor.cli.watching import View, session_path, watch
    from monitor.demo.participant import PARTICIPANT, PERSON, calibrate_participant, story, streaming
    from monitor.session.plan import Plan
    from monitor.sources.intake.header import Overrides
    from monitor.sources.live.source import LiveSource
    from monitor.sources.simulator import Simulation
    from monitor.storage.rules_file import load_rules

    settings = Settings(**given(encoder=encoder, decoder=decoder))
    pace = flags.parse_speed(speed, allow_max=False)
    alert_rules = load_rules(running.rules)
    store = session_path(running.session, running.no_record, "demo")
    view = View.choose(showing.json, showing.headless, showing.screenshot, showing.overwrite)
    participant = PARTICIPANT
    with progress_bar() as progress:
        profile = calibrate_participant(participant, settings, progress)
    if showing.json:
        json_lines.print_records([json_lines.calibration_record(profile)])
    simulation = Simulation(participant, story, take=1)  # another sitting than the calibration's
    with streaming(simulation, pace) as name:
        source = LiveSource(name, Overrides())
        plan = Plan(profile, PERSON, alert_rules, **given(hop=running.hop, seconds=running.seconds, store=store))
        watch(source, plan, view)


def live(
    *,
    stream: flags.Stream = None,
    sender: flags.Sender,
    markers: flags.Markers = None,
    profile: flags.Profile = None,
    baseline: flags.Baseline = None,
    running: flags.Running,
    corrections: flags.Corrections,
    publishing: flags.Publishing,
    lan: flags.Lan = False,
    showing: flags.Showing,
) -> None:
    """Monitor an amplifier. Without a profile: signal, quality and measured signs only."""
    from monitor.cli.console import tell
    from monitor.cli.watching import BedOnWard, View, session_path, watch
    from monitor.people.past_alerts import usual_heart_rate
    from monitor.session.plan import Plan
    from monitor.sources.live import lsl_scope
    from monitor.sources.live.source import LiveSource
    from monitor.storage.home import home
    from monitor.storage.profile_file import load_profile
    from monitor.storage.rules_file import load_rules, rules_path_of

    lsl_scope.choose(lan)
    person = profile.stem if profile else ""
    store = session_path(running.session, running.no_record, person)
    chosen = given(hop=running.hop, baseline=baseline, seconds=running.seconds, store=store)
    loaded_profile = load_profile(profile) if profile else None
    rules = running.rules
    if profile and not rules and profile.absolute().parent == home().absolute() and rules_path_of(person).exists():
        rules = rules_path_of(person)
        tell(f"The person's own rules are used, from {rules}")
    plan = Plan(loaded_profile, person, load_rules(rules), usual_heart_rate=usual_heart_rate(person), **chosen)
    view = View.choose(showing.json, showing.headless, showing.screenshot, showing.overwrite)
    source = LiveSource(sender.chosen(stream), corrections.overrides(), markers or [])
    watch(
        source, plan, view, profile, BedOnWard.choose(publishing.publish, publishing.ward_key, publishing.no_ward_key)
    )


def replay(
    *,
    file: flags.File,
    stream: flags.XdfStream = None,
    profile: flags.Profile = None,
    speed: flags.Speed = "1",
    baseline: flags.Baseline = None,
    running: flags.Running,
    corrections: flags.Corrections,
    publishing: flags.Publishing,
    lan: flags.Lan = False,
    showing: flags.Showing,
) -> None:
    """Monitor a recording or a stored session."""
    from dataclasses import replace

    from monitor.cli.watching import BedOnWard, View, session_path, watch
    from monitor.session.plan import replay_plan
    from monitor.sources.live import lsl_scope
    from monitor.sources.recording import open_recording
    from monitor.sources.replay import Replay

    lsl_scope.choose(lan)
    pace = flags.parse_speed(speed)
    recording = open_recording(file, corrections.overrides(stream))
    plan = replay_plan(recording, profile, running.rules, running.hop, baseline)
    store = session_path(running.session, running.no_record, "") if running.session else None  # only on request
    plan = replace(plan, seconds=running.seconds, store=store)
    view = View.choose(showing.json, showing.headless, showing.screenshot, showing.overwrite)
    # A window waits at the end for the user to seek back, unless a flag needs the session to finish.
    holds_at_end = view.kind == "window" and not (showing.screenshot or running.seconds or running.session)
    source = Replay(recording, pace, holds_at_end, plan.baseline)
    watch(
        source, plan, view, profile, BedOnWard.choose(publishing.publish, publishing.ward_key, publishing.no_ward_key)
    )
