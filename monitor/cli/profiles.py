"""The commands that learn: calibrate makes a profile, and train a network's weights."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags
from monitor.cli.flags import given

if TYPE_CHECKING:
    from core.calibration.profile import Profile
    from core.models.settings import Settings
    from monitor.calibration.rounds import Round
    from monitor.sources.intake.header import Overrides
    from monitor.sources.live.headset import Headset

_STOPPED = "Stopped. The finished trials are stored, and the same command goes on from there."
_LEARNT = 0.98  # of the untrained loss: a network that stays above it has learnt next to nothing


def calibrate(
    *,
    profile: Annotated[Path, Option(metavar="P", help="The profile to write.")],
    trials: Annotated[
        Path | None,
        Argument(
            metavar="[TRIALS]",
            help="A trials table, a recording with trial markers, a BIDS folder, or a DEAP or SEED file.",
        ),
    ] = None,
    stream: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Guide a live calibration on this LSL stream; with TRIALS, which stream of an XDF file to read.",
        ),
    ] = None,
    sender: flags.Sender,
    protocol: Annotated[
        Path | None,
        Option(
            metavar="F", help="Its stimuli: TOML, or a folder of pictures, sounds or videos.  [default: guided recall]"
        ),
    ] = None,
    lan: flags.Lan = False,
    add: Annotated[bool, Option("--add", help="Add the table's trials, or guided ones, to the profile.")] = False,
    everyday: Annotated[
        bool, Option("--everyday", help="With --add on a stream: record only closed eyes, talking and the like.")
    ] = False,
    take_back: Annotated[
        int | None, Option(metavar="N", help="Take the trials of this addition out again; `inspect P` lists them.")
    ] = None,
    upgrade: Annotated[
        bool, Option("--upgrade", help="Let a profile from an earlier version learn live. It needs no new trials.")
    ] = False,
    encoder: flags.Encoder = None,
    decoder: flags.Decoder = None,
    window: flags.Window = None,
    weights: flags.Weights = None,
    corrections: flags.Corrections,
    scale: flags.Scale = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Build a profile from rated trials, and test it on trials left out."""
    from core.models.settings import Settings
    from monitor.calibration.from_table import calibrate_table, extend_profile
    from monitor.calibration.rounds import everyday_round, take_back_addition, upgrade_profile
    from monitor.cli.console import progress_bar, tell
    from monitor.storage.files import check_target
    from monitor.storage.profile_file import load_profile, save_profile
    from monitor.storage.weights_file import load_weights

    chosen = given(encoder=encoder, decoder=decoder, window=window)
    if everyday and (trials or protocol or not add):
        raise InputError("--everyday records from a stream, for a profile that exists. Give it with --add --stream.")
    if upgrade or take_back is not None:
        if (
            trials
            or stream
            or sender.board
            or protocol
            or add
            or chosen
            or weights
            or (upgrade and take_back is not None)
        ):
            flag = "--upgrade" if upgrade else "--take-back"
            raise InputError(f"{flag} changes the profile and nothing else. Give it with --profile alone.")
        with progress_bar() as progress:
            if take_back is None:
                result = upgrade_profile(profile, progress)
            else:
                result = take_back_addition(profile, take_back, progress)
        _print_result(result, profile, json)
        return

    overrides = corrections.overrides(stream if trials else None, scale)
    if add and (chosen or weights):
        unwanted = next(iter(chosen), "weights")
        raise InputError(f"--add keeps the profile's own settings. Leave out --{unwanted}.")
    network = load_weights(weights, encoder) if weights else None
    if network:
        chosen.setdefault("encoder", network.encoder)
    settings = Settings(**chosen)
    check_target(profile, overwrite or add)
    is_guided = bool(sender.board or protocol or (stream and not trials))
    if bool(trials) == is_guided:
        raise InputError("Give either a trials table, or --stream NAME for a guided calibration.")

    if trials:
        with progress_bar() as progress:
            if add:
                result = extend_profile(load_profile(profile), trials, overrides, progress)
            else:
                result = calibrate_table(trials, settings, overrides, progress, network)
        save_profile(result, profile, overwrite=overwrite or add)
    else:
        round_ = (
            everyday_round(profile)
            if everyday
            else _round(profile, add, protocol, settings if chosen else None, weights)
        )
        guided = _guide(sender.chosen(stream), lan, overrides, round_)
        if guided is None:
            tell("Stopped." if everyday else _STOPPED)
            return
        result = guided

    _draw_icon_maps(result, profile)
    _print_result(result, profile, json)


def _print_result(profile: "Profile", path: Path, json: bool) -> None:
    from monitor.cli import json_lines
    from monitor.cli.console import print_profile, tell

    if json:
        json_lines.print_records([json_lines.calibration_record(profile)])
    else:
        print_profile(profile)
        tell(f"\nThe profile is in {path}")


def _round(path: Path, add: bool, stimuli: Path | None, settings: "Settings | None", weights: Path | None) -> "Round":
    """The round that the flags ask for. A stopped one of that kind goes on, as begun unless they say otherwise."""

    from monitor.calibration.rounds import Round, folder_of, further_round, unfinished_round
    from monitor.storage.protocol_file import load_protocol

    protocol = load_protocol(stimuli) if stimuli else None
    stopped = unfinished_round(path, None if add else protocol)
    if add:
        return stopped if stopped and stopped.adds else further_round(path, protocol)
    round_ = stopped if stopped and not stopped.adds else Round(path, folder_of(path), protocol or load_protocol())
    return replace(round_, settings=settings, weights=weights) if settings else round_


def _guide(stream: "str | Headset | None", lan: bool, overrides: "Overrides", round_: "Round") -> "Profile | None":
    """Run a round in a window, which stores the profile. Gives None if it was stopped."""
    from monitor.cli.watching import need_window
    from monitor.sources.live import lsl_scope

    lsl_scope.choose(lan)
    need_window("A guided calibration")
    from monitor.desktop.calibration_flow import calibrate_live  # loads Qt, which is only now known to work

    return calibrate_live(stream, overrides, round_)


def _draw_icon_maps(profile: "Profile", path: Path) -> None:
    """Draw a profile's I-Con maps, if it has any, beside its file at `path`."""
    from monitor.cli.console import tell
    from monitor.storage.files import unused

    maps = {
        name: model.decoder.active
        for name, model in profile.models.items()
        if model.decoder and hasattr(model.decoder, "active")
    }
    if not maps:
        return
    from monitor.calibration.icon_plot import plot_maps

    picture = unused(path.with_name(f"{path.stem}-map.png"))
    plot_maps(picture, maps, profile.extractor.channels)
    tell(f"The I-Con map is drawn in {picture}")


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

    if epochs:
        encoder += f":epochs={epochs}"
    job = Job(files, out, encoder, Training(seed, device))
    try:
        with progress_bar() as progress:
            course = job.run(Overrides(rate, unit, channels), resume, overwrite, progress)
    except KeyboardInterrupt:
        tell("Stopped. Run the same command with --resume to go on." if job.checkpoint.exists() else "Stopped.")
        return
    n_epochs = len(course.losses)
    untrained_loss = course.held_out[0]
    best_loss = min(course.held_out)
    if json:
        figures = {"epochs": n_epochs, "held_out_loss": best_loss, "untrained_loss": untrained_loss}
        json_lines.print_records([{"type": "training", "path": str(out), **figures}])
    tell(
        f"The held-out loss went from {untrained_loss:.3f} to {best_loss:.3f} in {n_epochs} epochs. "
        f"Wrote {out} and {job.plot}"
    )
    if best_loss > _LEARNT * untrained_loss:
        tell("Warning: the network has learnt next to nothing. Give it more epochs or more signal.")
