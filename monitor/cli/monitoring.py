"""The commands that monitor: demo, live and replay."""

from monitor.cli import flags
from monitor.cli.flags import given


def demo(
    encoder: flags.Encoder = None,
    decoder: flags.Decoder = None,
    rules: flags.Rules = None,
    hop: flags.Hop = None,
    seconds: flags.Seconds = None,
    speed: flags.Speed = "1",
    session: flags.Session = None,
    no_record: flags.NoRecord = False,
    json: flags.Json = False,
    headless: flags.Headless = False,
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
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
    alert_rules = load_rules(rules)
    store = session_path(session, no_record, "demo")
    view = View.choose(json, headless, screenshot, overwrite)
    participant = PARTICIPANT
    with progress_bar() as progress:
        profile = calibrate_participant(participant, settings, progress)
    if json:
        json_lines.print_records([json_lines.calibration_record(profile)])
    simulation = Simulation(participant, story, take=1)  # another sitting than the calibration's
    with streaming(simulation, pace) as name:
        source = LiveSource(name, Overrides())
        plan = Plan(profile, PERSON, alert_rules, **given(hop=hop, seconds=seconds, store=store))
        watch(source, plan, view)


def live(
    stream: flags.Stream = None,
    board: flags.Board = None,
    address: flags.Address = None,
    markers: flags.Markers = None,
    profile: flags.Profile = None,
    baseline: flags.Baseline = None,
    rules: flags.Rules = None,
    hop: flags.Hop = None,
    seconds: flags.Seconds = None,
    session: flags.Session = None,
    no_record: flags.NoRecord = False,
    rate: flags.Rate = None,
    unit: flags.Unit = None,
    channels: flags.Channels = None,
    heart: flags.Heart = None,
    publish: flags.Publish = None,
    ward_key: flags.WardKey = None,
    no_ward_key: flags.NoWardKey = False,
    lan: flags.Lan = False,
    json: flags.Json = False,
    headless: flags.Headless = False,
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Monitor an amplifier. Without a profile: signal, quality and measured signs only."""
    from monitor.cli.console import tell
    from monitor.cli.senders import chosen_sender
    from monitor.cli.watching import BedOnWard, View, session_path, watch
    from monitor.session.plan import Plan
    from monitor.sources.intake.header import Overrides
    from monitor.sources.live import lsl_scope
    from monitor.sources.live.source import LiveSource
    from monitor.storage.home import home
    from monitor.storage.profile_file import load_profile
    from monitor.storage.rules_file import load_rules, rules_path_of

    lsl_scope.choose(lan)
    person = profile.stem if profile else ""
    store = session_path(session, no_record, person)
    chosen = given(hop=hop, baseline=baseline, seconds=seconds, store=store)
    loaded_profile = load_profile(profile) if profile else None
    if profile and not rules and profile.absolute().parent == home().absolute() and rules_path_of(person).exists():
        rules = rules_path_of(person)
        tell(f"The person's own rules are used, from {rules}")
    plan = Plan(loaded_profile, person, load_rules(rules), **chosen)
    view = View.choose(json, headless, screenshot, overwrite)
    source = LiveSource(
        chosen_sender(stream, board, address), Overrides(rate, unit, channels, heart=heart), markers or []
    )
    watch(source, plan, view, profile, BedOnWard.choose(publish, ward_key, no_ward_key))


def replay(
    file: flags.File,
    stream: flags.XdfStream = None,
    profile: flags.Profile = None,
    speed: flags.Speed = "1",
    baseline: flags.Baseline = None,
    rules: flags.Rules = None,
    hop: flags.Hop = None,
    seconds: flags.Seconds = None,
    session: flags.Session = None,
    no_record: flags.NoRecord = False,
    rate: flags.Rate = None,
    unit: flags.Unit = None,
    channels: flags.Channels = None,
    heart: flags.Heart = None,
    publish: flags.Publish = None,
    ward_key: flags.WardKey = None,
    no_ward_key: flags.NoWardKey = False,
    lan: flags.Lan = False,
    json: flags.Json = False,
    headless: flags.Headless = False,
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Monitor a recording or a stored session."""
    from dataclasses import replace

    from monitor.cli.watching import BedOnWard, View, session_path, watch
    from monitor.session.plan import replay_plan
    from monitor.sources.intake.header import Overrides
    from monitor.sources.live import lsl_scope
    from monitor.sources.recording import open_recording
    from monitor.sources.replay import Replay

    lsl_scope.choose(lan)
    pace = flags.parse_speed(speed)
    recording = open_recording(file, Overrides(rate, unit, channels, stream, heart=heart))
    plan = replay_plan(recording, profile, rules, hop, baseline)
    store = session_path(session, no_record, "") if session else None  # a replay is stored only on request
    plan = replace(plan, seconds=seconds, store=store)
    view = View.choose(json, headless, screenshot, overwrite)
    # A window waits at the end for the user to seek back, unless a flag needs the session to finish.
    holds_at_end = view.kind == "window" and not (screenshot or seconds or session)
    source = Replay(recording, pace, holds_at_end, plan.baseline)
    watch(source, plan, view, profile, BedOnWard.choose(publish, ward_key, no_ward_key))
