"""I-Con maps drawn on the head."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from core.arrays import Bools
from core.models.encoders.icon import NAMES
from core.signal.montage import flat_positions
from monitor.storage.files import replacing


def plot_maps(path: Path, maps: Mapping[str, Bools], channels: Sequence[str]) -> None:
    """A row of heads for each dimension. Channels of unknown site stand in a ring, in their order."""
    points, angles = flat_positions(channels), np.linspace(0, 2 * np.pi, len(channels), endpoint=False)
    if np.isnan(points).any():
        points = np.column_stack([np.sin(angles), np.cos(angles)])
    figure = Figure(figsize=(1.15 * len(NAMES), 0.7 + 1.25 * len(maps)), layout="constrained")
    for row, (name, active) in zip(figure.subplots(len(maps), len(NAMES), squeeze=False), maps.items(), strict=True):
        for axes, feature, chosen in zip(row, NAMES, active.T, strict=True):
            axes.add_patch(Circle((0, 0), 1.33, fill=False, color="grey", linewidth=0.6))
            axes.plot([-0.15, 0, 0.15], [1.33, 1.5, 1.33], color="grey", linewidth=0.6)
            axes.scatter(*points[~chosen].T, s=3, color="#aaaaaa")
            axes.scatter(*points[chosen].T, s=22, color="#c4571a")
            axes.set(aspect="equal", xlim=(-1.5, 1.5), ylim=(-1.5, 1.55), xticks=[], yticks=[], frame_on=False)
            axes.set_title(feature.replace("_", " "), fontsize=8)
        row[0].set_ylabel(name)
    figure.suptitle(
        "I-Con map: large dots are the channels that differ most between the lowest and highest ratings", fontsize=10
    )
    with replacing(path) as target:
        figure.savefig(target, dpi=110)
