"""The command line. Commands import what they need when they run, so that `--help` answers at once."""

import atexit
import gc
import os
import signal
import sys
from typing import Annotated

import typer
from typer import Context, Exit, Option

from core import VERSION
from core.errors import InputError, harmless
from monitor.cli import evaluating, flags, monitoring, people, profiles, recordings

_SCREENSHOT_SECONDS = 2.0  # long enough for the start page to find the streams
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's 700, it collects over and over while libraries load


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"emotion-monitor {VERSION}")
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
    from monitor.storage.program_log import keep_log

    keep_log()
    lsl_scope.choose(lan)
    if context.invoked_subcommand:
        return
    import subprocess

    from monitor.cli.watching import need_window

    advice = " Run with --help to see the commands, or try `demo --headless`."
    need_window("The start window", screenshot, overwrite, advice)
    from monitor.desktop.app import App
    from monitor.desktop.navigator import run_window

    app = App(lan, person)
    try:
        run_window(app.navigator.shell, screenshot, flags.after(_SCREENSHOT_SECONDS if screenshot else None))
    finally:
        app.navigator.leave()
    if app.wants_lan:
        command = [sys.executable, "-m", "monitor", "--lan", f"--person={app.person.name}"]
        sys.exit(subprocess.run(command, check=False).returncode)


app = typer.Typer(
    name="emotion-monitor",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.callback(invoke_without_command=True)(start)
for command in (
    monitoring.demo,
    recordings.examples,
    recordings.streams,
    recordings.inspect,
    profiles.calibrate,
    monitoring.live,
    monitoring.replay,
    recordings.play,
    recordings.clean,
    profiles.train,
    evaluating.evaluate,
    monitoring.review,
    monitoring.export,
    monitoring.ward,
):
    app.command()(flags.with_groups(command))
app.add_typer(people.app, name="people")


def main() -> None:
    """Run the command line. Input that the user can mend ends it with one message and exit status 2."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python ends by searching all its libraries for garbage, several times
    # Our matrices are small. On those, NumPy's and SciPy's threads wait for each other longer than they compute.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):  # a file's name must not break a console with an old code page
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="emotion-monitor")
    except InputError as error:
        print(harmless(f"Error: {error}"), file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
