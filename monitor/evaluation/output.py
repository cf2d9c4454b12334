"""An evaluation as CSV and as a plot."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

from monitor.evaluation.scores import Score
from monitor.storage.csv_file import write_csv
from monitor.storage.files import replacing


def plot_path(table: Path) -> Path:
    return table.with_suffix(".png")


def write_scores(path: Path, scores: Sequence[Score], simulated: bool) -> None:
    from matplotlib.figure import Figure

    write_csv(
        path,
        [*(field.name for field in fields(Score)), "simulated"],
        ((*astuple(score), simulated) for score in scores),
    )
    dimensions = list(dict.fromkeys(score.dimension for score in scores))
    methods = list(dict.fromkeys((score.encoder, score.decoder) for score in scores))
    figure = Figure(figsize=(4 + 2.6 * len(dimensions), 1.6 + 0.4 * len(methods)), layout="constrained")
    for name, axes in zip(dimensions, figure.subplots(1, len(dimensions), sharey=True, squeeze=False)[0], strict=True):
        for score in (score for score in scores if score.dimension == name):
            place = methods.index((score.encoder, score.decoder))
            axes.plot([score.lower, score.upper], [place, place], color="#2f6fd0")
            axes.plot(score.balanced_accuracy, place, "o", color="#2f6fd0")
        axes.axvline(0.5, color="grey", linestyle=":")
        axes.set(title=name, xlim=(min(0.3, *(score.lower for score in scores)), 1), ylim=(len(methods) - 0.5, -0.5))
        axes.set_yticks(range(len(methods)), [", ".join(method) for method in methods])
    caption = f"Balanced accuracy and 95 % interval, split by {scores[0].split}; dotted: chance"
    figure.supxlabel(caption + ". SIMULATED signal" * simulated, fontsize=10)
    with replacing(plot_path(path)) as target:
        figure.savefig(target, dpi=130)
