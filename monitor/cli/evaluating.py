"""The evaluate command: comparing methods, or following a paper's protocol."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags
from monitor.cli.flags import given

if TYPE_CHECKING:
    from core.models.settings import Settings

_PAPERS_WITH_ENCODER = "li2020", "eegfusenet"  # in which --encoder chooses among the paper's own models


def evaluate(
    *,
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
    corrections: flags.Corrections,
    scale: flags.Scale = None,
    stream: flags.XdfStream = None,
    json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Cross-validate encoders and decoders, by whole trials or people."""
    from dataclasses import asdict

    from core.models.settings import Settings
    from monitor.calibration.from_table import open_rated
    from monitor.cli import console, json_lines
    from monitor.evaluation.commands import compare, plot_path, run_paper
    from monitor.evaluation.crossvalidation import workers
    from monitor.evaluation.papers.study import Study
    from monitor.storage.files import check_target, unused
    from monitor.storage.home import home
    from monitor.storage.signal_file import check_ending
    from monitor.storage.weights_file import load_weights

    method_flags = given(decoder=decoder, split=split, window=window, weights=weights, encoder=encoder)
    _check_flags(paper, epochs, jobs, list(method_flags))
    variant = _paper_encoder(encoder) if paper else None
    if out is None:
        stem = paper if paper and paper.isalnum() else "evaluation"  # the paper's name has not been checked yet
        out = unused(home() / f"{stem}.csv")
    overrides = corrections.overrides(stream, scale)
    check_ending(out, [".csv"])
    targets = out, plot_path(out)
    for target in targets:
        check_target(target, overwrite)

    with console.progress_bar() as progress, workers(jobs, scheduler):
        if paper:
            study = Study(open_rated(data, overrides), overrides, home() / "cache", progress, variant, epochs)
            paper_scores = run_paper(paper, study, out)
            records = [{"type": "paper", "paper": paper, **asdict(score)} for score in paper_scores]
            notes = study.notes
            simulated = study.simulated
        else:
            encoders = _names(encoder, Settings.encoder)
            decoders = _names(decoder, Settings.decoder)
            settings = _encoder_settings(encoders, decoders, window)
            network = load_weights(weights, "+".join(encoders)) if weights else None
            scores, notes, simulated = compare(
                open_rated(data, overrides), settings, decoders, split, network, overrides, out, progress
            )
            records = [{"type": "evaluation", **asdict(score)} for score in scores]

    if json:
        json_lines.print_records(record | {"simulated": simulated, "warnings": notes} for record in records)
    else:
        if paper:
            console.print_paper(paper_scores)
        else:
            console.print_scores(scores)
        if simulated:
            notes = ["The signal is simulated.", *notes]
        console.print_notes(notes)
    written = " and ".join(str(target) for target in targets if target.exists())
    console.tell(f"\nThe results are in {written}")


def _check_flags(paper: str | None, epochs: int | None, jobs: int, method_flags: list[str]) -> None:
    """Refuse flags that do not go together. `method_flags` names those given that a paper's protocol settles."""
    if not jobs:
        raise InputError("--jobs is 0, but must be at least 1, or -1 for every core.")
    if paper in _PAPERS_WITH_ENCODER:
        method_flags = [name for name in method_flags if name != "encoder"]
    if paper and method_flags:
        raise InputError(f"--paper follows the paper's own settings. Leave out --{method_flags[0]}.")
    if epochs and not paper:
        raise InputError(
            "--epochs goes with --paper. Otherwise give it to the encoder, as in --encoder fusenet:epochs=20."
        )


def _paper_encoder(values: list[str] | None) -> str | None:
    """The encoder that stands in for a paper's own, if one was named. Raises InputError if several were."""
    names = _names(values, default="")
    if len(names) > 1:
        raise InputError(f"--paper takes one --encoder, and was given {' and '.join(names)}. Run it once for each.")
    return names[0] or None


def _names(values: list[str] | None, default: str) -> list[str]:
    """The distinct names in a flag that may be repeated, and may list several with commas."""
    names = [name.strip() for value in values or [default] for name in value.split(",")]
    return list(dict.fromkeys(names))


def _encoder_settings(encoders: list[str], decoders: list[str], window: float | None) -> list["Settings"]:
    """The settings of each encoder with the first decoder. Raises InputError if any pair does not go together."""
    from core.models.settings import Settings

    settings = []
    for encoder in encoders:
        with_each_decoder = [Settings(encoder, decoder, **given(window=window)) for decoder in decoders]
        settings.append(with_each_decoder[0])
    return settings
