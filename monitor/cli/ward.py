"""The ward command: many beds, real or simulated, in one view."""

from pathlib import Path
from typing import Annotated

from typer import Option

from core.errors import InputError
from monitor.cli import flags


def ward(
    demo: Annotated[int | None, Option(metavar="N", min=1, max=200, help="Show N simulated beds.")] = None,
    seconds: Annotated[float | None, Option(metavar="N", min=0, help="Stop after N seconds.")] = None,
    ward_key: flags.WardKey = None,
    no_ward_key: flags.NoWardKey = False,
    new_key: Annotated[Path | None, Option(metavar="FILE", help="Write a new ward key, and do no more.")] = None,
    no_record: Annotated[bool, Option("--no-record", help="Keep no log.")] = False,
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
    from monitor.storage.key_file import key_to_use
    from monitor.ward.listener import WardListener, log_folder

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
            from monitor.desktop.qt import run_window

            application()  # must exist before any widget
            run_window(WardView(listener), screenshot, flags.after(seconds))
        else:
            print_ward(listener, json, flags.after(seconds))


def _write_key(path: Path, json: bool, overwrite: bool) -> None:
    from monitor.cli import json_lines
    from monitor.cli.console import tell
    from monitor.storage.files import check_target
    from monitor.storage.key_file import write_new_key

    check_target(path, overwrite)
    write_new_key(path)
    if json:
        json_lines.print_records([{"type": "written", "path": str(path)}])
    tell(f"Wrote {path}. Copy it to each bedside and ward, and give it with --ward-key. Keep it from everyone else.")
