"""Writing a comparison's scores as CSV and as a plot."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

from monitor.evaluation.scores import Score
from monitor.storage.csv_file import write_csv
from monitor.storage.files import replacing

_CHANCE = 0.5  # the balanced accuracy of guessing
_AXIS_START = 0.3  # balanced accuracy, unless an interval reaches lower
_BLUE = "#2f6fd0"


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
