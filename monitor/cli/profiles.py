"""The commands that learn."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags
from monitor.cli.flags import given

_LEARNT = 0.98  # of the untrained loss


def calibrate(
    profile: Annotated[Path, Option(metavar="P", help="The profile to write.")],
    trials: Annotated[
        Path | None, Argument(metavar="[TRIALS]", help="A trials table (CSV, TSV or xlsx), or one DEAP or SEED file.")
    ] = None,
    stream: Annotated[str | None, Option(metavar="NAME", help="Guide a live calibration on this LSL stream.")] = None,
    protocol: Annotated[
        Path | None, Option(metavar="F", help="Its stimuli, in TOML.  [default: guided recall]")
    ] = None,
    lan: flags.Lan = False,
    add: Annotated[bool, Option("--add", help="Add the table's trials to the profile.")] = False,
    encoder: flags.Encoder = None,
    decoder: flags.Decoder = None,
    window: flags.Window = None,
    weights: flags.Weights = None,
    rate: flags.Rate = None,
    unit: flags.Unit = None,
    channels: flags.Channels = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Build a profile from rated trials, and test it on trials left out."""
    from core.models.settings import Settings
    from monitor.calibration.from_table import calibrate_table, extend_profile
    from monitor.cli import json_lines
    from monitor.cli.console import print_profile, progress_bar, tell
    from monitor.sources.intake.header import Overrides
    from monitor.storage.files import check_target, unused
    from monitor.storage.profile_file import load_profile, save_profile
    from monitor.storage.weights_file import load_weights

    chosen, overrides = given(encoder=encoder, decoder=decoder, window=window), Overrides(rate, unit, channels)
    if add and (chosen or weights):
        raise InputError(f"--add keeps the profile's own settings. Leave out --{next(iter(chosen), 'weights')}.")
    network = load_weights(weights, encoder) if weights else None
    settings = Settings(**given(encoder=network and network.encoder) | chosen)
    check_target(profile, overwrite or add)
    if bool(trials) == bool(stream or protocol) or (add and not trials):
        raise InputError("Give either a trials table, or --stream NAME for a guided calibration. --add needs a table.")
    if trials:
        with progress_bar() as progress:
            if add:
                result = extend_profile(load_profile(profile), trials, overrides, progress)
            else:
                result = calibrate_table(trials, settings, overrides, progress, network)
        save_profile(result, profile, overwrite=overwrite or add)
    else:
        from monitor.cli.watching import need_window
        from monitor.sources.live import lsl_scope
        from monitor.storage.protocol_file import DEFAULT, load_protocol

        lsl_scope.choose(lan)
        stimuli = load_protocol(protocol or DEFAULT)
        need_window("A guided calibration")
        from monitor.cli.guided import calibrate_live

        if (guided := calibrate_live(stream, overrides, stimuli, profile, settings, network)) is None:
            tell("Stopped. The finished trials are stored, and the same command goes on from there.")
            return
        result = guided
    if maps := {
        name: model.decoder.active
        for name, model in result.models.items()
        if model.decoder and hasattr(model.decoder, "active")
    }:
        from monitor.calibration.icon_plot import plot_maps

        plot_maps(picture := unused(profile.with_name(f"{profile.stem}-map.png")), maps, result.extractor.channels)
        tell(f"The I-Con map is drawn in {picture}")
    if json:
        json_lines.print_records([json_lines.calibration_record(result)])
    else:
        print_profile(result)
        tell(f"\nThe profile is in {profile}")


def train(
    files: Annotated[list[Path], Argument(metavar="FILES...", help="Recordings or sessions. No ratings are needed.")],
    out: Annotated[Path, Option(metavar="W", help="The weights to write, with a plot beside them.")],
    encoder: Annotated[str, Option(metavar="NAME", help="The network, as in fusenet:variant=cnn.")] = "fusenet",
    epochs: Annotated[int | None, Option(metavar="N", min=1, help="At most so many.  [default: 100]")] = None,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**31, help="The same seed gives the same weights.")] = 0,
    device: Annotated[str, Option(metavar="NAME", help="Such as cuda or mps.")] = "cpu",
    resume: Annotated[bool, Option("--resume", help="Go on from the last whole epoch of a stopped run.")] = False,
    rate: flags.Rate = None,
    unit: flags.Unit = None,
    channels: flags.Channels = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Train a neural encoder, without labels."""
    from core.models.training import Training
    from monitor.calibration.training import Job
    from monitor.cli import json_lines
    from monitor.cli.console import progress_bar, tell
    from monitor.sources.intake.header import Overrides

    job = Job(files, out, encoder + f":epochs={epochs}" * bool(epochs), Training(seed, device))
    try:
        with progress_bar() as progress:
            course = job.run(Overrides(rate, unit, channels), resume, overwrite, progress)
    except KeyboardInterrupt:
        tell("Stopped. Run the same command with --resume to go on." if job.checkpoint.exists() else "Stopped.")
        return
    before, after = course.held_out[0], min(course.held_out)
    if json:
        figures = {"epochs": len(course.losses), "held_out_loss": after, "untrained_loss": before}
        json_lines.print_records([{"type": "training", "path": str(out), **figures}])
    tell(
        f"The held-out loss went from {before:.3f} to {after:.3f} in {len(course.losses)} epochs. "
        f"Wrote {out} and {job.plot}"
    )
    if after > _LEARNT * before:
        tell("Warning: the network has learnt next to nothing. Give it more epochs or more signal.")
