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
    data: Annotated[Path, Argument(metavar="DATA", help="A trials table, or a DEAP, SEED or DREAMER folder.")],
    paper: Annotated[
        str | None,
        Option(metavar="NAME", help="Follow a paper's protocol: liang2019, eegfusenet, lan2017, li2020 or icon."),
    ] = None,
    epochs: Annotated[
        int | None, Option(metavar="N", min=1, help="With --paper: train its networks for at most so many.")
    ] = None,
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

    from core.models.settings import Settings
    from monitor.cli import console, json_lines
    from monitor.evaluation.commands import compare, run_paper
    from monitor.evaluation.crossvalidation import workers
    from monitor.evaluation.output import plot_path
    from monitor.evaluation.papers.study import Study
    from monitor.sources.datasets import open_data
    from monitor.sources.intake.header import Overrides
    from monitor.storage.files import HOME, check_target, unused
    from monitor.storage.signal_file import check_ending
    from monitor.storage.weights_file import load_weights

    if not jobs:
        raise InputError("--jobs is 0, but must be at least 1, or -1 for every core.")
    fixed = given(
        decoder=decoder,
        split=split,
        window=window,
        weights=weights,
        encoder=None if paper in ("li2020", "eegfusenet") else encoder,
    )
    if paper and fixed:
        raise InputError(f"--paper follows the paper's own settings. Leave out --{next(iter(fixed))}.")
    if epochs and not paper:
        raise InputError(
            "--epochs goes with --paper. Otherwise give it to the encoder, as in --encoder fusenet:epochs=20."
        )
    out, overrides = (
        out or unused(HOME / f"{paper if paper and paper.isalnum() else 'evaluation'}.csv"),
        Overrides(rate, unit, channels),
    )
    check_ending(out, [".csv"])
    for target in (out, plot_path(out)):
        check_target(target, overwrite)

    with console.progress_bar() as progress, workers(jobs, scheduler):
        if paper:
            study = Study(open_data(data), overrides, HOME / "cache", progress, encoder[0] if encoder else None, epochs)
            results = run_paper(paper, study, out)
            records = [{"type": "paper", "paper": paper, **asdict(result)} for result in results]
            notes, simulated = study.notes, study.simulated
        else:
            names, decoders = _each(encoder, Settings.encoder), _each(decoder, Settings.decoder)
            methods = [[Settings(name, other, **given(window=window)) for other in decoders] for name in names]
            network = load_weights(weights, "+".join(names)) if weights else None
            scores, notes, simulated = compare(
                open_data(data), [own[0] for own in methods], decoders, split, network, overrides, out, progress
            )
            records = [{"type": "evaluation", **asdict(score)} for score in scores]
    if json:
        json_lines.print_records(record | {"simulated": simulated, "warnings": notes} for record in records)
    else:
        console.print_paper(results) if paper else console.print_scores(scores)
        console.print_notes([*["The signal is simulated."] * simulated, *notes])
    console.tell(f"\nThe results are in {' and '.join(str(path) for path in (out, plot_path(out)) if path.exists())}")
