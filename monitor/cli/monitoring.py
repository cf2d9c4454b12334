"""The commands that monitor, and that look back: demo, live, replay, ward, review and export."""

from operator import attrgetter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags
from monitor.cli.flags import given

Session = Annotated[Path, Argument(metavar="SESSION", help="A stored session.")]
_SCREENSHOT_SECONDS = 0.5  # for the window to be drawn before it is saved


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
        plan = Plan(profile, PERSON, rules=alert_rules, **given(hop=running.hop, seconds=running.seconds, store=store))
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
    from monitor.people.past_sessions import usual_heart_rate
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
    plan = Plan(loaded_profile, person, rules=load_rules(rules), usual_heart_rate=usual_heart_rate(person), **chosen)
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


def ward(
    demo: Annotated[int | None, Option(metavar="N", min=1, max=200, help="Show N simulated beds.")] = None,
    seconds: Annotated[float | None, Option(metavar="N", min=0, help="Stop after N seconds.")] = None,
    ward_key: flags.WardKey = None,
    no_ward_key: flags.NoWardKey = False,
    new_key: Annotated[Path | None, Option(metavar="FILE", help="Write a new ward key, and do no more.")] = None,
    no_record: Annotated[bool, Option("--no-record", help="Keep no log, and remember no beds.")] = False,
    lan: flags.Lan = False,
    json: flags.Json = False,
    headless: flags.Headless = False,
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Watch many monitored people in one window."""
    if new_key:
        _write_key(new_key, json, overwrite)
        return
    if demo and ward_key:
        raise InputError("--demo shows beds that are not on the network, so it takes no --ward-key. Leave one out.")

    from contextlib import closing, suppress

    from monitor.cli.console import progress_bar
    from monitor.cli.terminal import print_ward
    from monitor.cli.watching import View
    from monitor.sources.live import lsl_scope
    from monitor.storage.home import key_to_use
    from monitor.ward.listener import WardListener
    from monitor.ward.records import log_folder

    lsl_scope.choose(lan)
    view = View.choose(json, headless, screenshot, overwrite)
    key = None if demo else key_to_use(ward_key, no_ward_key)
    listener = WardListener(key, None if demo or no_record else log_folder())
    if demo:
        from monitor.demo.beds import simulate_beds

        with progress_bar() as progress:
            simulate_beds(listener, demo, progress)
    else:
        listener.listen_to_network()
    with closing(listener), suppress(KeyboardInterrupt):
        if view.kind == "window":
            from gui.pages.ward import WardView
            from gui.theme import application
            from monitor.desktop.navigator import run_window

            application()  # must exist before any widget
            run_window(WardView(listener), screenshot, flags.after(seconds))
        else:
            print_ward(listener, json, flags.after(seconds))


def _write_key(path: Path, json: bool, overwrite: bool) -> None:
    from monitor.cli import json_lines
    from monitor.cli.console import tell
    from monitor.storage.files import check_target
    from monitor.storage.home import write_new_key

    check_target(path, overwrite)
    write_new_key(path)
    if json:
        json_lines.print_records([{"type": "written", "path": str(path)}])
    tell(f"Wrote {path}. Copy it to each bedside and ward, and give it with --ward-key. Keep it from everyone else.")


def review(
    session: Session,
    json: flags.Json = False,
    headless: flags.Headless = False,
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Open a stored session."""
    from heapq import merge

    from monitor.cli import json_lines
    from monitor.cli.console import warn
    from monitor.cli.watching import View
    from monitor.session.review import SessionReview

    record = SessionReview(session)
    view = View.choose(json, headless, screenshot, overwrite)
    stored = record.stored
    if stored.warning:
        warn(stored.warning)
    if view.kind == "json":
        events = merge(stored.estimates(), stored.events(), key=attrgetter("time"))
        json_lines.EventPrinter(record.day_clock)(list(events))
    elif view.kind == "terminal":
        from monitor.cli.console import print_report
        from monitor.export.report import make_report

        print_report(make_report(record))
    else:
        from monitor.desktop.navigator import Navigator, run_window
        from monitor.desktop.sessions import show_review

        navigator = Navigator()
        show_review(navigator, record)
        run_window(navigator.shell, screenshot, flags.after(_SCREENSHOT_SECONDS if screenshot else None))


def export(
    sessions: Annotated[
        list[Path], Argument(metavar="SESSION...", help="Stored sessions; several go into one table or report.")
    ],
    out: Annotated[
        Path, Argument(metavar="OUT", help=".csv estimates, .fif or .bdf signal, .html or .pdf report, or a folder.")
    ],
    bids: Annotated[bool, Option("--bids", help="Add the sessions to the BIDS data set in the folder OUT.")] = False,
    identified: Annotated[bool, Option("--identified", help="With --bids: keep names, dates and notes.")] = False,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a session's estimates, signal or report."""
    from monitor.cli import json_lines
    from monitor.cli.console import progress_bar, tell, warn

    if identified and not bids:
        raise InputError("--identified is for a data set. Add --bids.")
    with progress_bar() as progress:
        progress("Exporting", 0, 0)
        if bids:
            from monitor.export.bids import export_bids

            paths = export_bids(sessions, out, identified, warn)
        elif len(sessions) > 1:
            from monitor.export import export_together

            paths = export_together(sessions, out, overwrite, warn)
        else:
            from monitor.export import export as write

            paths = write(sessions[0], out, overwrite, warn)
    if json:
        json_lines.print_records({"type": "written", "path": str(path)} for path in paths)
    tell(f"Wrote {', '.join(map(str, paths))}")
