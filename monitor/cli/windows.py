"""The commands that open a window on something other than a running session."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from monitor.cli import flags

Session = Annotated[Path, Argument(metavar="SESSION", help="A stored session.")]


def start(
    context: Context, lan: flags.Lan = False, screenshot: flags.Screenshot = None, overwrite: flags.Overwrite = False
) -> None:
    """Arousal, valence, dominance and liking from live or recorded EEG. Without a command, opens the start window."""
    from monitor.sources import lsl_scope

    lsl_scope.choose(lan)
    if context.invoked_subcommand:
        return
    import subprocess
    import sys

    from monitor.cli.watching import need_window

    need_window(
        "The start window", screenshot, overwrite, " Run with --help to see the commands, or try `demo --headless`."
    )
    from monitor.desktop.app import App
    from monitor.desktop.qt import run_window

    app = App(lan)
    try:
        run_window(app.stage.shell, screenshot, flags.after(2 if screenshot else None))
    finally:
        app.stage.leave()
    if app.wants_lan:
        sys.exit(subprocess.run([sys.executable, "-m", "monitor", "--lan"], check=False).returncode)


def review(
    session: Session,
    json: flags.Json = False,
    headless: flags.Headless = False,
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Open a stored session."""
    from heapq import merge

    from core.events import Event
    from monitor import jsonl
    from monitor.cli.watching import View
    from monitor.record import SessionRecord

    record, view = SessionRecord(session), View.choose(json, headless, screenshot, overwrite)
    if view.kind == "json":
        stored = record.stored
        events: list[Event] = [*stored.alerts(), *stored.markers(), *stored.gaps(), *stored.log()]
        jsonl.print_events(list(merge(stored.estimates(), sorted(events, key=lambda e: e.time), key=lambda e: e.time)))
    elif view.kind == "terminal":
        from monitor.cli.console import print_report
        from monitor.export.report import make_report

        print_report(make_report(record))
    else:
        from monitor.desktop.qt import run_window
        from monitor.desktop.reviewing import show_review
        from monitor.desktop.stage import Stage

        show_review(stage := Stage(), record)
        run_window(stage.shell, screenshot, flags.after(0.5 if screenshot else None))


def export(
    session: Session,
    out: Annotated[Path, Argument(metavar="OUT", help=".csv estimates, .fif or .bdf signal, .html or .pdf report.")],
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a session's estimates, signal or report."""
    from monitor import jsonl
    from monitor.cli.console import progress_bar, tell
    from monitor.export import export as write

    with progress_bar() as progress:
        progress("Exporting", 0, 0)
        paths = write(session, out, overwrite)
    if json:
        jsonl.print_records({"type": "written", "path": str(path)} for path in paths)
    tell(f"Wrote {', '.join(map(str, paths))}")


def ward(
    demo: Annotated[int | None, Option(metavar="N", min=1, max=200, help="Show N simulated beds.")] = None,
    seconds: Annotated[float | None, Option(metavar="N", min=0, help="Stop after N seconds.")] = None,
    lan: flags.Lan = False,
    json: flags.Json = False,
    headless: flags.Headless = False,
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Watch many monitored people in one window."""
    from contextlib import suppress

    from monitor.cli.console import progress_bar
    from monitor.cli.terminal import print_ward
    from monitor.cli.watching import View
    from monitor.sources import lsl_scope
    from monitor.ward.listener import Listener

    lsl_scope.choose(lan)
    view, listener = View.choose(json, headless, screenshot, overwrite), Listener()
    if demo:
        from monitor.ward.demo import simulate_beds

        with progress_bar() as progress:
            simulate_beds(listener, demo, progress)
    else:
        listener.listen_to_network()
    with suppress(KeyboardInterrupt):
        if view.kind == "window":
            from gui.theme import application
            from gui.ward import WardView
            from monitor.desktop.qt import run_window

            application()
            run_window(WardView(listener.ward, listener.update), screenshot, flags.after(seconds))
        else:
            print_ward(listener, json, flags.after(seconds))
    listener.stopping.set()
