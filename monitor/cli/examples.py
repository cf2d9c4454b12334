"""The examples command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from monitor.cli import flags


def examples(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to write them. It is made if need be.")],
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a simulated recording and the other files that the manual uses."""
    from monitor.cli import json_lines
    from monitor.cli.console import tell
    from monitor.demo.examples import write_examples

    paths = write_examples(folder, overwrite)
    if json:
        json_lines.print_records({"type": "written", "path": str(path)} for path in paths)
    tell(f"Wrote {', '.join(path.name for path in paths)} in {folder}. The signal is simulated.")
    tell("In that folder, try: emotion-monitor calibrate trials.csv --profile P07.profile")
