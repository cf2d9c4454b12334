"""The commands about stored sessions: review and export."""

from operator import attrgetter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags

Session = Annotated[Path, Argument(metavar="SESSION", help="A stored session.")]
_SCREENSHOT_SECONDS = 0.5  # for the window to be drawn before it is saved


def review(
    session: Session,
    json: flags.Json = False,
    headless: flags.Headless = False,
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Open a stored session."""
    from heapq import merge

    from core.live.events import Event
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
        events: list[Event] = [*stored.alerts(), *stored.markers(), *stored.gaps(), *stored.log()]
        by_time = attrgetter("time")
        events.sort(key=by_time)
        json_lines.EventPrinter(record.day_clock)(list(merge(stored.estimates(), events, key=by_time)))
    elif view.kind == "terminal":
        from monitor.cli.console import print_report
        from monitor.export.report import make_report

        print_report(make_report(record))
    else:
        from monitor.desktop.navigator import Navigator
        from monitor.desktop.qt import run_window
        from monitor.desktop.reviewing import show_review

        navigator = Navigator()
        show_review(navigator, record)
        run_window(navigator.shell, screenshot, flags.after(_SCREENSHOT_SECONDS if screenshot else None))


def export(
    sessions: Annotated[
        list[Path], Argument(metavar="SESSION...", help="Stored sessions; several go into one .csv, or --bids.")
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
            from monitor.export import export_table

            paths = export_table(sessions, out, overwrite, warn)
        else:
            from monitor.export import export as write

            paths = write(sessions[0], out, overwrite, warn)
    if json:
        json_lines.print_records({"type": "written", "path": str(path)} for path in paths)
    tell(f"Wrote {', '.join(map(str, paths))}")
