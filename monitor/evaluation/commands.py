"""The two kinds of evaluation, from their settings to their files."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress
from monitor.evaluation.comparison import Comparison, materials
from monitor.evaluation.folds import default_split, make_folds
from monitor.evaluation.output import plot_path, write_scores
from monitor.evaluation.papers import reproduce
from monitor.evaluation.papers.study import PaperScore, Study
from monitor.evaluation.scores import Score
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.storage.csv_file import write_csv


def compare(
    data: DataSet,
    encoders: Sequence[Settings],
    decoders: Sequence[str],
    split: str | None,
    weights: Weights | None,
    overrides: Overrides,
    out: Path,
    progress: Progress,
) -> tuple[list[Score], list[str], bool]:
    """The scores, warnings, and whether the signal is simulated."""
    count = len(data.sittings)
    trials = [row.trial for index in range(count if not data.name else min(count, 4)) for row in data.rated(index)]
    comparison = Comparison(encoders, decoders, split or default_split(trials), weights)
    make_folds(trials, comparison.split)  # refuses a split that cannot be made before any signal is read
    is_whole = comparison.split == "subject" or count == 1
    for index, material in enumerate(materials(data, comparison.split, encoders[0].window, overrides, progress)):
        comparison.add(material, progress if is_whole else lambda *_, index=index: progress("Evaluating", index, count))
    scores, warnings = comparison.finish()
    write_scores(out, scores, comparison.simulated)
    return scores, warnings, comparison.simulated


def run_paper(paper: str, study: Study, out: Path) -> list[PaperScore]:
    scores = reproduce(paper, study)
    rows = ((paper, *astuple(score), study.simulated) for score in scores)
    write_csv(out, ["paper", *(field.name for field in fields(PaperScore)), "simulated"], rows)
    if study.maps:
        from monitor.calibration.icon_plot import plot_maps

        plot_maps(plot_path(out), study.maps, study.channels)
    return scores
