"""The commands about streams and files: streams, inspect, play, clean and examples."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags


def streams(lan: flags.Lan = False, json: flags.Json = False) -> None:
    """List LSL streams."""
    from monitor.cli import json_lines
    from monitor.cli.console import print_table, tell
    from monitor.sources.live import lsl, lsl_scope

    lsl_scope.choose(lan)
    found = lsl.discover()
    rows = [
        (stream.name, stream.type, stream.n_channels, stream.rate, stream.host, stream.source_id) for stream in found
    ]
    if json:
        keys = "name", "content", "n_channels", "rate", "host", "source_id"
        json_lines.print_records({"type": "stream", **dict(zip(keys, row, strict=True))} for row in rows)
    elif rows:
        print_table(("Name", "Type", "Channels", "Rate", "Host", "Source id"), rows)
    else:
        advice = "" if lan else " Add --lan to look beyond this computer."
        tell(f"No streams were found.{advice}")


def inspect(
    *,
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="A recording, session or profile.")] = None,
    stream: Annotated[
        str | None, Option(metavar="NAME", help="An LSL stream's name or source id: live, or in an XDF file.")
    ] = None,
    sender: flags.Sender,
    corrections: flags.Corrections,
    lan: flags.Lan = False,
    plot: Annotated[
        Path | None, Option(metavar="F", help="For a profile: draw what each dimension rests on, as a PNG.")
    ] = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Say how a recording, session, profile or stream is understood."""
    from monitor.cli import console, json_lines
    from monitor.sources.inspection import STREAM_SECONDS, describe
    from monitor.sources.recording import open_recording
    from monitor.storage.files import kind_of

    if (file and sender.board) or not (file or stream or sender.board):
        raise InputError("Give either a file or --stream NAME or --board NAME.")
    kind = kind_of(file) if file and file.is_file() else None
    if plot and kind != "profile":
        raise InputError("--plot draws what a profile's dimensions rest on, so it needs a profile.")
    if file and plot:
        _plot_profile(file, plot, overwrite)
    if file and kind == "profile":
        _inspect_profile(file, json)
        return
    if file and kind == "weights":
        _inspect_weights(file, json)
        return
    if file:
        record = describe(open_recording(file, corrections.overrides(stream)))
    else:
        from monitor.sources.live import lsl_scope
        from monitor.sources.live.lead_stream import is_lead_stream
        from monitor.sources.live.lsl import discover
        from monitor.sources.live.source import LiveSource

        lsl_scope.choose(lan)
        source = LiveSource(sender.chosen(stream), corrections.overrides())
        record = describe(source, STREAM_SECONDS)
        if not sender.board:
            streams = (stream.name for stream in discover() if is_lead_stream(stream))
            record["heart_candidates"] = list(dict.fromkeys([*record["heart_candidates"], *streams]))
    if json:
        json_lines.print_records([record])
    else:
        console.print_recording(record)


def _inspect_profile(file: Path, json: bool) -> None:
    from monitor.cli import console, json_lines
    from monitor.storage.profile_file import load_profile

    profile = load_profile(file)
    if json:
        json_lines.print_records([json_lines.calibration_record(profile)])
    else:
        console.print_profile(profile)


def _plot_profile(file: Path, out: Path, overwrite: bool) -> None:
    from core.calibration.causes import patterns_or_refusal
    from monitor.export.patterns import patterns_figure
    from monitor.storage.files import check_target, replacing
    from monitor.storage.profile_file import load_profile

    if out.suffix.lower() != ".png":
        raise InputError(f"--plot writes a PNG, so its name must end in .png, and {out.name} does not.")
    check_target(out, overwrite)
    profile = load_profile(file)
    patterns_or_refusal(profile)
    with replacing(out) as target:
        patterns_figure(profile).savefig(target, format="png", dpi=200)


def _inspect_weights(file: Path, json: bool) -> None:
    from monitor.cli import console, json_lines
    from monitor.storage.weights_file import load_weights

    weights = load_weights(file)
    facts = {"encoder": weights.encoder, "variant": weights.variant, "rate": weights.rate}
    if json:
        json_lines.print_records([{"type": "weights", **facts, "channels": weights.channels}])
    else:
        console.print_table(None, [*facts.items(), ("channels", " ".join(weights.channels))])


def play(
    *,
    file: flags.File,
    name: Annotated[str, Option(metavar="NAME", help="The stream's name.")],
    speed: flags.Speed = "1",
    seconds: flags.Seconds = None,
    corrections: flags.Corrections,
    stream: flags.XdfStream = None,
    lan: flags.Lan = False,
    json: flags.Json = False,
) -> None:
    """Publish a recording as an LSL stream."""
    import threading
    from contextlib import suppress

    from monitor.cli import json_lines
    from monitor.cli.console import tell
    from monitor.sources.live import lsl_scope, outlet
    from monitor.sources.recording import open_recording

    lsl_scope.choose(lan)
    if not name.strip():
        raise InputError("--name is empty. Give the stream a name.")
    pace = flags.parse_speed(speed, allow_max=False)
    recording = open_recording(file, corrections.overrides(stream))
    layout = recording.layout
    if json:
        n_channels = len(layout.channels) + layout.has_heart
        facts = {"name": name, "content": "EEG", "n_channels": n_channels, "rate": layout.rate}
        json_lines.print_records([{"type": "stream", **facts}])
    tell(f'Playing {file} as "{name}". Ctrl-C stops.')
    with suppress(KeyboardInterrupt):
        outlet.play(recording, name, threading.Event(), pace, seconds=seconds)


def clean(
    file: flags.File,
    out: Annotated[Path, Argument(metavar="OUT", help="A .fif, .bdf or .edf file.")],
    profile: flags.Profile = None,
    rate: flags.Rate = None,
    unit: flags.Unit = None,
    channels: flags.Channels = None,
    stream: flags.XdfStream = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write the signal as the encoders see it."""
    from monitor.cli import json_lines
    from monitor.cli.console import progress_bar, tell, warn
    from monitor.export import cleaned_eeg
    from monitor.sources.intake.header import Overrides
    from monitor.sources.recording import open_recording
    from monitor.storage.files import check_target
    from monitor.storage.profile_file import load_profile
    from monitor.storage.signal_file import check_ending

    check_ending(out)
    check_target(out, overwrite)
    recording = open_recording(file, Overrides(rate, unit, channels, stream))
    with progress_bar() as progress:
        loaded_profile = load_profile(profile) if profile else None
        n_removed, warnings = cleaned_eeg.clean(recording, loaded_profile, out, overwrite, progress)
    for warning in warnings:
        warn(warning)
    if json:
        json_lines.print_records([{"type": "written", "path": str(out), "eye_components": n_removed}])
    components = "component" if n_removed == 1 else "components"
    tell(f"Wrote {out}, with {n_removed} eye {components} removed.")


def examples(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to write them. It is made if need be.")],
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a simulated recording and the other files that the manual uses."""
    from monitor.cli import json_lines
    from monitor.cli.console import tell
    from monitor.demo.participant import write_examples

    paths = write_examples(folder, overwrite)
    if json:
        json_lines.print_records({"type": "written", "path": str(path)} for path in paths)
    tell(f"Wrote {', '.join(path.name for path in paths)} in {folder}. The signal is simulated.")
    tell("In that folder, try: emotion-monitor calibrate trials.csv --profile P07.profile")
