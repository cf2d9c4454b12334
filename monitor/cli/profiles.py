"""The commands that learn."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags
from monitor.cli.flags import given


def calibrate(
    trials: Annotated[Path, Argument(metavar="TRIALS", help="The trials table: CSV, TSV or xlsx.")],
    profile: Annotated[Path, Option(metavar="P", help="The profile to write.")],
    add: Annotated[bool, Option("--add", help="Add the table's trials to the profile.")] = False,
    encoder: flags.Encoder = None,
    decoder: flags.Decoder = None,
    window: flags.Window = None,
    rate: flags.Rate = None,
    unit: flags.Unit = None,
    channels: flags.Channels = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Build a profile from rated trials, and test it on trials left out."""
    from core.calibration import Settings
    from monitor import jsonl
    from monitor.calibrating import calibrate_table, extend_profile
    from monitor.cli.console import print_profile, progress_bar, tell
    from monitor.sources.items import Overrides
    from monitor.storage.files import check_target
    from monitor.storage.profile_file import load_profile, save_profile

    chosen, overrides = given(encoder=encoder, decoder=decoder, window=window), Overrides(rate, unit, channels)
    if add and chosen:
        raise InputError(f"--add keeps the profile's own settings. Leave out --{next(iter(chosen))}.")
    check_target(profile, overwrite or add)
    with progress_bar() as progress:
        if add:
            result = extend_profile(load_profile(profile), trials, overrides, progress)
        else:
            result = calibrate_table(trials, Settings(**chosen), overrides, progress)
    save_profile(result, profile, overwrite=overwrite or add)
    if json:
        jsonl.print_records([jsonl.calibration_record(result)])
    else:
        print_profile(result)
        tell(f"\nThe profile is in {profile}")
