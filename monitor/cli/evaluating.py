"""The evaluate command: comparing methods, trying the alerts, or following a paper's protocol."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli import flags
from monitor.cli.flags import given

_PAPERS_WITH_ENCODER = "li2020", "eegfusenet"  # in which --encoder chooses among the paper's own models


def evaluate(
    *,
    data: Annotated[Path, Argument(metavar="DATA", help="A trials table, or a DEAP, SEED or DREAMER folder.")],
    paper: Annotated[
        str | None,
        Option(metavar="NAME", help="Follow a paper's protocol: liang2019, eegfusenet, lan2017, li2020 or icon."),
    ] = None,
    alerts: Annotated[
        bool, Option("--alerts", help="Replay held-out trials through the rules: what is caught, and what is false.")
    ] = False,
    rules: flags.Rules = None,
    epochs: Annotated[
        int | None, Option(metavar="N", min=1, help="With --paper: train its networks for at most so many.")
    ] = None,
    encoder: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Encoders to compare, as in iaf,covariance.")
    ] = None,
    decoder: Annotated[list[str] | None, Option(metavar="NAMES", help="Decoders to compare.")] = None,
    split: Annotated[
        str | None, Option(metavar="trial|group|sitting|subject", help="What is left out in turn.")
    ] = None,
    window: flags.Window = None,
    weights: flags.Weights = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="CSV",
            help="The results, with more tables and a report beside them.  [default: a new file in recordings]",
        ),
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
    """Cross-validate encoders and decoders, or the alerts, by whole trials or people."""
    from dataclasses import asdict

    from core.models.settings import Settings
    from monitor.calibration.from_table import open_rated
    from monitor.cli import console, json_lines
    from monitor.evaluation import commands, study_report
    from monitor.evaluation.alerts import AlertTest
    from monitor.evaluation.comparison import Comparison
    from monitor.evaluation.crossvalidation import workers
    from monitor.evaluation.methods import Method
    from monitor.evaluation.papers.study import Study
    from monitor.storage.files import check_target, unused
    from monitor.storage.home import home
    from monitor.storage.rules_file import load_rules
    from monitor.storage.signal_file import check_ending
    from monitor.storage.weights_file import load_weights

    method_flags = given(decoder=decoder, split=split, window=window, weights=weights, encoder=encoder)
    _check_flags(paper, epochs, jobs, [*method_flags, *["alerts"] * alerts])
    encoders = _names(encoder, "" if paper else Settings.encoder)
    decoders = _names(decoder, "" if paper else Settings.decoder)
    if rules and not alerts:
        raise InputError("--rules goes with --alerts.")
    if (paper or alerts) and len(encoders) * len(decoders) > 1:
        several = " and ".join(encoders if len(encoders) > 1 else decoders)
        what = "--paper takes one --encoder" if paper else "--alerts takes one method"
        raise InputError(f"{what}, and was given {several}. Run it once for each.")
    window = window if paper or window is not None else Settings.window
    network = load_weights(weights, "+".join(encoders)) if weights else None
    if out is None:
        stem = paper if paper and paper.isalnum() else "evaluation"  # the paper's name has not been checked yet
        out = unused(home() / f"{stem}.csv")
    overrides = corrections.overrides(stream, scale)
    check_ending(out, [".csv"])
    targets = out, *commands.files_beside(out).values()
    for target in targets:
        check_target(target, overwrite)
    before = {target: target.stat().st_mtime_ns for target in targets if target.exists()}

    settings = {"data": data, "encoder": [*filter(None, encoders)], "decoder": [*filter(None, decoders)]}
    settings |= given(paper=paper, epochs=epochs, window=window, weights=weights, rules=rules, **asdict(overrides))
    with console.progress_bar() as progress, workers(jobs, scheduler):
        run = commands.Run(open_rated(data, overrides), settings, out)
        if paper:
            study = Study(run.data, overrides, home() / "cache", progress, encoders[0] or None, epochs)
            rows = commands.run_paper(run, paper, study)
            kind, tables, notes = "paper", study_report.paper_tables(rows), list(study.notes)
        elif alerts:
            test = AlertTest(load_rules(rules), Settings(encoders[0], decoders[0], window or 0), overrides, network)
            tried = commands.try_alerts(run, test, split, progress)
            kind, rows, tables, notes = (
                "alert-evaluation",
                tried.rows,
                study_report.alert_tables(tried),
                [*tried.warnings],
            )
        else:
            comparison = Comparison([*map(Method, encoders)], [*map(Method, decoders)], window or 0, network)
            found = commands.compare(run, comparison, split, overrides, progress)
            kind, rows, tables, notes = "evaluation", found.summary, study_report.score_tables(found), [*found.warnings]

    if json:
        json_lines.print_records({"type": kind, **row, "warnings": notes} for row in rows)
    else:
        console.print_sections(tables)
        console.print_notes(["The signal is simulated."] * rows[0]["simulated"] + notes)
    written = [each.name for each in targets[1:] if each.exists() and each.stat().st_mtime_ns != before.get(each)]
    console.tell(f"\nThe results are in {out}, with {', '.join(written)} beside it.")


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


def _names(values: list[str] | None, default: str) -> list[str]:
    """The distinct names in a flag that may be repeated, and may list several with commas."""
    names = [name.strip() for value in values or [default] for name in value.split(",")]
    return list(dict.fromkeys(names))
