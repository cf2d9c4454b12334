"""The ward command: many beds, real or simulated, in one view."""

from typing import Annotated

from typer import Option

from monitor.cli import flags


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
    from monitor.sources.live import lsl_scope
    from monitor.ward.listener import WardListener

    lsl_scope.choose(lan)
    view = View.choose(json, headless, screenshot, overwrite)
    listener = WardListener()
    if demo:
        from monitor.demo.beds import simulate_beds

        with progress_bar() as progress:
            simulate_beds(listener, demo, progress)
    else:
        listener.listen_to_network()
    with suppress(KeyboardInterrupt):
        if view.kind == "window":
            from gui.pages.ward import WardView
            from gui.theme import application
            from monitor.desktop.qt import run_window

            application()  # must exist before any widget
            run_window(WardView(listener.ward, listener.update), screenshot, flags.after(seconds))
        else:
            print_ward(listener, json, flags.after(seconds))
    listener.stopping.set()
