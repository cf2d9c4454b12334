"""What runs before any command, and without one: the shared flags and the start window."""

from typing import Annotated

from typer import Context, Exit, Option

from monitor.cli import flags

_SCREENSHOT_SECONDS = 2.0  # long enough for the start page to find the streams


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"emotion-monitor {version('eeg-emotion-monitor')}")
        raise Exit


Version = Annotated[bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")]


def start(
    context: Context,
    lan: flags.Lan = False,
    person: Annotated[str, Option(metavar="NAME", help="Open the start window on this person.")] = "",
    screenshot: flags.Screenshot = None,
    overwrite: flags.Overwrite = False,
    version: Version = False,
) -> None:
    """Arousal, valence, dominance and liking from live or recorded EEG. Without a command, opens the start window."""
    from monitor.sources.live import lsl_scope

    lsl_scope.choose(lan)
    if context.invoked_subcommand:
        return
    import subprocess
    import sys

    from monitor.cli.watching import need_window

    advice = " Run with --help to see the commands, or try `demo --headless`."
    need_window("The start window", screenshot, overwrite, advice)
    from monitor.desktop.app import App
    from monitor.desktop.qt import run_window

    app = App(lan, person)
    try:
        run_window(app.navigator.shell, screenshot, flags.after(_SCREENSHOT_SECONDS if screenshot else None))
    finally:
        app.navigator.leave()
    if app.wants_lan:
        command = [sys.executable, "-m", "monitor", "--lan", f"--person={app.person.name}"]
        sys.exit(subprocess.run(command, check=False).returncode)
