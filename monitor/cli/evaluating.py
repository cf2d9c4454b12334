"""The evaluate command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags
from monitor.cli.flags import given


def _each(values: list[str] | None, default: str) -> list[str]:
    return list(dict.fromkeys(name.strip() for value in values or [default] for name in value.split(",")))


def evaluate(
    data: Annotated[Path, Argument(metavar="DATA", help="A trials table.")],
    encoder: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Encoders to compare, as in iaf,covariance.")
    ] = None,
    decoder: Annotated[list[str] | None, Option(metavar="NAMES", help="Decoders to compare.")] = None,
    split: Annotated[str | None, Option(metavar="trial|group|subject", help="What is left out in turn.")] = None,
    window: flags.Window = None,
    weights: flags.Weights = None,
    out: Annotated[
        Path | None,
        Option(metavar="CSV", help="The results, with a plot beside them.  [default: a new file in recordings]"),
    ] = None,
    jobs: Annotated[int, Option(metavar="N", help="Folds to run at once; -1 for every core.")] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the folds on this Dask scheduler's cluster.")
    ] = None,
    rate: flags.Rate = None,
    unit: flags.Unit = None,
    channels: flags.Channels = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Cross-validate encoders and decoders, by whole trials or people."""
    from dataclasses import asdict

    from core.calibration import Settings
    from core.encoders import Context
    from monitor import jsonl
    from monitor.cli.console import print_scores, progress_bar, tell
    from monitor.evaluation.comparison import compare
    from monitor.evaluation.crossvalidation import workers
    from monitor.evaluation.folds import default_split, make_folds
    from monitor.evaluation.output import plot_path, write_scores
    from monitor.sources.items import Overrides
    from monitor.storage.files import HOME, check_target, unused
    from monitor.storage.signal_file import check_ending
    from monitor.storage.trials_table import read_table
    from monitor.storage.weights_file import load_weights
    from monitor.trials import load_trials

    if not jobs:
        raise InputError("--jobs is 0, but must be at least 1, or -1 for every core.")
    out = out or unused(HOME / "evaluation.csv")
    check_ending(out, [".csv"])
    for target in (out, plot_path(out)):
        check_target(target, overwrite)
    decoders = _each(decoder, Settings.decoder)
    methods = [
        [Settings(name, other, **given(window=window)) for other in decoders]
        for name in _each(encoder, Settings.encoder)
    ]
    network = load_weights(weights, "+".join(own[0].encoder for own in methods)) if weights else None
    rows = read_table(data)
    split = split or default_split([row.trial for row in rows])
    make_folds([row.trial for row in rows], split)
    with progress_bar() as progress, workers(jobs, scheduler):
        material = load_trials(rows, methods[0][0].window, Overrides(rate, unit, channels), progress)
        scores, warnings = compare(
            material, [own[0] for own in methods], decoders, split, Context(material.channels, progress, network)
        )
    if network:
        warnings.append("The figures hold only if the weights were not trained on these recordings.")
    write_scores(out, scores, material.simulated)
    if json:
        jsonl.print_records(
            {"type": "evaluation", **asdict(score), "simulated": material.simulated, "warnings": warnings}
            for score in scores
        )
    else:
        print_scores(scores, [*["The signal is simulated."] * material.simulated, *warnings])
    tell(f"\nThe results are in {out} and {plot_path(out)}")
