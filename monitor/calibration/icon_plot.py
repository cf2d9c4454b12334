"""Drawing I-Con maps: which channels, for each feature, differ most between low and high ratings."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from core.arrays import Bools, Floats
from core.models.comparisons.icon import NAMES
from core.signal.montage import flat_positions
from monitor.storage.files import replacing

_HEAD_RADIUS = 1.33  # the Fpz-T7-Oz ring is at 1
_COLUMN_INCHES = 1.15
_ROW_INCHES = 1.25
_TITLE_INCHES = 0.7


def plot_maps(path: Path, maps: Mapping[str, Bools], channels: Sequence[str]) -> None:
    """Save a picture with a row of heads for each dimension, and a head for each feature.

    `maps` holds, by dimension, which of the (n_channels, n_features) are chosen.
    """
    points = _channel_points(channels)
    size = _COLUMN_INCHES * len(NAMES), _TITLE_INCHES + _ROW_INCHES * len(maps)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(maps), len(NAMES), squeeze=False)
    for row, (dimension, active) in zip(grid, maps.items(), strict=True):
        for axes, feature, chosen in zip(row, NAMES, active.T, strict=True):
            _draw_head(axes, points, chosen)
            axes.set_title(feature.replace("_", " "), fontsize=8)
        row[0].set_ylabel(dimension)
    figure.suptitle(
        "I-Con map: large dots are the channels that differ most between the lowest and highest ratings", fontsize=10
    )
    with replacing(path) as target:
        figure.savefig(target, dpi=110)


def _channel_points(channels: Sequence[str]) -> Floats:
    """Where to draw the channels, (n_channels, 2). If any is of unknown site, all stand in a ring, in their order."""
    points = flat_positions(channels)
    if not np.isnan(points).any():
        return points
    angles = np.linspace(0, 2 * np.pi, len(channels), endpoint=False)
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _draw_head(axes: Axes, points: Floats, chosen: Bools) -> None:
    """Draw a head from above, with a large dot for each chosen channel and a small one for each of the others."""
    axes.add_patch(Circle((0, 0), _HEAD_RADIUS, fill=False, color="grey", linewidth=0.6))
    axes.plot([-0.15, 0, 0.15], [_HEAD_RADIUS, 1.5, _HEAD_RADIUS], color="grey", linewidth=0.6)  # the nose
    axes.scatter(points[~chosen, 0], points[~chosen, 1], s=3, color="#aaaaaa")
    axes.scatter(points[chosen, 0], points[chosen, 1], s=22, color="#c4571a")
    axes.set(aspect="equal", xlim=(-1.5, 1.5), ylim=(-1.5, 1.55), xticks=[], yticks=[], frame_on=False)
