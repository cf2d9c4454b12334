"""The command line. Commands import what they need when they run, so that `--help` answers at once."""

import gc
import os
import signal
import sys

import typer

from core.errors import InputError
from monitor.cli import evaluating, examples, flags, monitoring, people, profiles, recordings, sessions, start, ward

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's 700, it collects over and over while libraries load

app = typer.Typer(
    name="emotion-monitor",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.callback(invoke_without_command=True)(start.start)
for command in (
    monitoring.demo,
    examples.examples,
    recordings.streams,
    recordings.inspect,
    profiles.calibrate,
    monitoring.live,
    monitoring.replay,
    recordings.play,
    recordings.clean,
    profiles.train,
    evaluating.evaluate,
    sessions.review,
    sessions.export,
    ward.ward,
):
    app.command()(flags.with_groups(command))
app.add_typer(people.app, name="people")


def main() -> None:
    """Run the command line. Input that the user can mend ends it with one message and exit status 2."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Our matrices are small. On those, NumPy's and SciPy's threads wait for each other longer than they compute.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):  # a file's name must not break a console with an old code page
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="emotion-monitor")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
