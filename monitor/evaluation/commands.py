"""The two kinds of evaluation, from their settings to their files: comparing methods, and following a paper."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

from core.calibration.profile import Trial
from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress
from monitor.evaluation.comparison import Comparison, trial_sets
from monitor.evaluation.crossvalidation import Score, default_split, make_folds
from monitor.evaluation.papers import reproduce
from monitor.evaluation.papers.study import PaperScore, Study
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.storage.files import replacing
from monitor.storage.text import write_csv

_CHANCE = 0.5  # the balanced accuracy of guessing
_AXIS_START = 0.3  # balanced accuracy, unless an interval reaches lower
_BLUE = "#2f6fd0"

_PREVIEWED_SITTINGS = 4  # of a data set: enough for two people in SEED, where each has three


def plot_path(table: Path) -> Path:
    """Where the plot of a results table goes: beside it, under the same name."""
    return table.with_suffix(".png")


def write_scores(path: Path, scores: Sequence[Score], simulated: bool) -> None:
    """Write the scores as CSV, a row for each method and dimension, and plot them beside it."""
    headings = [*(field.name for field in fields(Score)), "simulated"]
    rows = ((*astuple(score), simulated) for score in scores)
    write_csv(path, headings, rows)
    _plot_scores(plot_path(path), scores, simulated)


def _plot_scores(path: Path, scores: Sequence[Score], simulated: bool) -> None:
    """Draw a panel for each dimension, in which each method has its balanced accuracy and interval on a row."""
    from matplotlib.figure import Figure

    dimensions = list(dict.fromkeys(score.dimension for score in scores))
    methods = list(dict.fromkeys((score.encoder, score.decoder) for score in scores))
    inches = 4 + 2.6 * len(dimensions), 1.6 + 0.4 * len(methods)  # room for the labels, and for each panel or row
    figure = Figure(figsize=inches, layout="constrained")
    panels = figure.subplots(1, len(dimensions), sharey=True, squeeze=False)[0]
    left = min(_AXIS_START, *(score.lower for score in scores))
    for dimension, axes in zip(dimensions, panels, strict=True):
        for score in scores:
            if score.dimension == dimension:
                row = methods.index((score.encoder, score.decoder))
                axes.plot([score.lower, score.upper], [row, row], color=_BLUE)
                axes.plot(score.balanced_accuracy, row, "o", color=_BLUE)
        axes.axvline(_CHANCE, color="grey", linestyle=":")
        axes.set(title=dimension, xlim=(left, 1), ylim=(len(methods) - 0.5, -0.5))  # the first method on top
        axes.set_yticks(range(len(methods)), [", ".join(method) for method in methods])
    caption = f"Balanced accuracy and 95 % interval, split by {scores[0].split}; dotted: chance"
    if simulated:
        caption += ". SIMULATED signal"
    figure.supxlabel(caption, fontsize=10)
    with replacing(path) as target:
        figure.savefig(target, dpi=130)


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
    for index, trial_set in enumerate(trial_sets(data, split, encoders[0].window, overrides, progress)):
        comparison.add(trial_set, progress if is_read_at_once else _by_sitting(progress, index, n_sittings))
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
