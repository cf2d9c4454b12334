"""Tables, notices and progress bars for people. With --json, only stderr is theirs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from core.errors import listed

if TYPE_CHECKING:
    from core.calibration.profile import Profile
    from core.progress import Progress
    from monitor.evaluation.papers.study import PaperScore
    from monitor.evaluation.scores import Score
    from monitor.export.report import Report


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def tell(text: str) -> None:
    console(stderr=True).print(text, soft_wrap=True)


def print_table(headings: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    table = Table(
        box=box.SIMPLE_HEAD if headings else None, show_header=bool(headings), pad_edge=False, show_edge=False
    )
    rows = list(rows)
    for heading in headings or [""] * len(rows[0]):
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console().print(table)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere, a line for each stage."""
    terminal = console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    stages: set[str] = set()
    with progress.Progress(
        *columns, console=terminal, transient=True, redirect_stdout=False, disable=not terminal.is_terminal
    ) as bar:
        task = bar.add_task("", total=None)

        def report(what: str, done: int, total: int) -> None:
            bar.update(task, description=what, completed=done, total=total or None)
            if not terminal.is_terminal and what not in stages:
                stages.add(what)
                terminal.print(f"{what}...")

        yield report


def print_profile(profile: Profile) -> None:
    extractor = profile.extractor
    kind = (
        "Simulated profile" if profile.simulated else "Cross-person profile" if profile.is_cross_person else "Profile"
    )
    console().print(
        f"{kind}: {len(profile.trials)} trials, {len(profile.vectors)} windows of {extractor.window:g} s, "
        f"{len(extractor.channels)} channels; {extractor.encoder}, {profile.decoder}.\n"
    )
    rows = []
    for name, model in profile.models.items():
        verdict = model.verdict
        accuracy = "-" if verdict.balanced_accuracy is None else f"{verdict.balanced_accuracy:.2f}"
        chance = "-" if verdict.p_value is None else f"{verdict.p_value:.4f}"
        result = "validated" if verdict.validated else f"not validated: {verdict.reason}"
        rows.append((name, verdict.n_low, verdict.n_high, accuracy, chance, result))
    print_table(("Dimension", "Low", "High", "Balanced\naccuracy", "p", "Result"), rows)
    if correlations := extractor.encoding.reconstruction:
        console().print(
            "\nReconstruction, r by channel: " + ", ".join(f"{name} {r:.2f}" for name, r in correlations.items())
        )
    for warning in profile.warnings:
        console().print(f"\nWarning: {warning}")


def print_scores(scores: Sequence[Score]) -> None:
    for name in dict.fromkeys(score.dimension for score in scores):
        own = [score for score in scores if score.dimension == name]
        console().print(
            f"\n{name.capitalize()}: {own[0].trials} trials, split by {own[0].split}; "
            f"majority rate {own[0].majority:.3f}\n"
        )
        rows = [
            (
                f"{score.encoder}\n  {score.decoder}",
                *(f"{value:.3f}" for value in (score.accuracy, score.balanced_accuracy)),
                f"{score.lower:.2f}-{score.upper:.2f}",
                f"{score.f1:.3f}",
                f"{score.p_value:.4f}",
            )
            for score in own
        ]
        print_table(("Method", "Accuracy", "Balanced", "95 %", "F1", "p"), rows)


def print_paper(scores: Sequence[PaperScore]) -> None:
    rows = [
        (
            f"{score.method}\n  {score.dimension}",
            "-" if score.published_accuracy is None else f"{score.published_accuracy:.3f}",
            *(f"{value:.3f}" for value in (score.accuracy, score.majority, score.balanced_accuracy, score.f1)),
        )
        for score in scores
    ]
    console().print(
        f"\n{scores[0].trials} trials, {scores[0].classes} classes. "
        "Published figures are shown for the paper's own data set.\n"
    )
    print_table(("Method", "Published", "Ours", "Majority", "Balanced", "F1"), rows)


def print_notes(notes: Sequence[str]) -> None:
    for note in notes:
        console().print(f"\nNote: {note}")


def print_report(report: Report) -> None:
    console().print("\n".join([report.title, *report.lines]))
    for section in report.sections:
        console().print(f"\n{section.heading}\n", style="bold")
        print_table(section.rows[0], section.rows[1:])


def print_recording(record: Mapping[str, Any]) -> None:
    rows = [
        ("Source", record["name"] + " (simulated)" * record["simulated"]),
        ("Signal", f"{record['seconds']:g} s at {record['rate']:g} Hz, amplitude {record['amplitude_uv']:g} uV"),
        ("EEG", f"{len(record['channels'])} channels: {' '.join(record['channels'])}"),
        ("Ignored", ", ".join(f"{name} ({kind})" for name, kind in record["ignored"].items())),
        ("Markers", listed((f"{name} (x{count})" for name, count in record["markers"].items()), 12)),
        *(("Warning", warning) for warning in record["warnings"]),
    ]
    print_table(None, [row for row in rows if row[1]])
