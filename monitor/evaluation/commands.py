"""The two kinds of evaluation, from their settings to their files: comparing methods, and following a paper."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

from core.calibration.profile import Trial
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

_PREVIEWED_SITTINGS = 4  # of a data set: enough for two people in SEED, where each has three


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
    """Cross-validate every encoder with every decoder, and write the scores to `out` with a plot beside it.

    Returns the scores, warnings, and whether the signal is simulated.
    """
    trials = _preview(data)
    split = split or default_split(trials)
    make_folds(trials, split)  # refuses a split that cannot be made before any signal is read

    comparison = Comparison(encoders, decoders, split, weights)
    n_sittings = len(data.sittings)
    is_read_at_once = split == "subject" or n_sittings == 1
    for index, material in enumerate(materials(data, split, encoders[0].window, overrides, progress)):
        comparison.add(material, progress if is_read_at_once else _by_sitting(progress, index, n_sittings))
    scores, warnings = comparison.finish()
    write_scores(out, scores, comparison.simulated)
    return scores, [*data.warnings, *warnings], comparison.simulated


def _preview(data: DataSet) -> list[Trial]:
    """The trials by which a split is chosen and checked: all of a table's, or those of a data set's first sittings."""
    n_sittings = len(data.sittings)
    if data.name:
        n_sittings = min(n_sittings, _PREVIEWED_SITTINGS)
    return [row.trial for index in range(n_sittings) for row in data.rated(index)]


def _by_sitting(progress: Progress, index: int, n_sittings: int) -> Progress:
    """Progress that counts sittings, in place of the folds within one."""
    return lambda *_: progress("Evaluating", index, n_sittings)


def run_paper(paper: str, study: Study, out: Path) -> list[PaperScore]:
    """Follow a paper's protocol and write its scores to `out`, with the I-Con maps beside it if it makes any."""
    scores = reproduce(paper, study)
    headings = ["paper", *(field.name for field in fields(PaperScore)), "simulated"]
    rows = ((paper, *astuple(score), study.simulated) for score in scores)
    write_csv(out, headings, rows)
    if study.maps:
        from monitor.calibration.icon_plot import plot_maps

        plot_maps(plot_path(out), study.maps, study.channels)
    return scores
