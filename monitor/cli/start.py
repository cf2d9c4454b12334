"""What runs without a command: the start window."""

from typer import Context

from monitor.cli import flags


def start(
    context: Context, lan: flags.Lan = False, screenshot: flags.Screenshot = None, overwrite: flags.Overwrite = False
) -> None:
    """Arousal, valence, dominance and liking from live or recorded EEG. Without a command, opens the start window."""
    from monitor.sources.live import lsl_scope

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
        run_window(app.navigator.shell, screenshot, flags.after(2 if screenshot else None))
    finally:
        app.navigator.leave()
    if app.wants_lan:
        sys.exit(subprocess.run([sys.executable, "-m", "monitor", "--lan"], check=False).returncode)
