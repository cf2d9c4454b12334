"""The picture that explains a profile: for each dimension and band, a head with the change that its rating brings."""

import io

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator

from core.arrays import Floats
from core.calibration.causes import patterns
from core.calibration.profile import Profile
from core.signal.montage import flat_positions
from core.signal.spectrum import BANDS_HZ
from core.status.wording import controls_text, standing

WIDTH_INCHES = 7.8
ROW_INCHES = 1.05
_COLOURS = "RdBu_r"
_CELLS = 48  # across a head
_HEAD_RADIUS = 1.15  # on the flat map, where Fpz, T7 and Oz lie at 1
_REACH = 0.3  # on that map, over which an electrode's value spreads
_LEAST_RANGE = 0.02  # of the colours, in log power for a point, so that noise alone stays pale


def draw_patterns(figure: FigureBase, profile: Profile) -> None:
    """Draw a row for each dimension that has a pattern, of which there must be one. All share one colour scale."""
    by_dimension = patterns(profile)
    extreme = max(_LEAST_RANGE, *(float(abs(each).max()) for each in by_dimension.values()))
    colours = ScalarMappable(Normalize(-extreme, extreme), _COLOURS)
    places = flat_positions(profile.extractor.channels)
    rows = figure.subplots(
        len(by_dimension), 1 + len(BANDS_HZ), squeeze=False, width_ratios=[2.3] + [1] * len(BANDS_HZ)
    )
    for (name, pattern), (words, *heads) in zip(by_dimension.items(), rows, strict=True):
        model = profile.models[name]
        words.set_axis_off()
        words.text(0, 0.68, name.capitalize(), size=10, weight="bold")
        words.text(0, 0.46, standing(model.verdict), size=8)
        words.text(0, 0.26, controls_text(model.controls), size=7)
        for axes, changes in zip(heads, pattern.T, strict=True):
            _draw_head(axes, places, changes, colours)
    for axes, (band, (low, high)) in zip(rows[0, 1:], BANDS_HZ.items(), strict=True):
        axes.set_title(f"{band} {low}\u2013{high} Hz", size=7)
    bar = figure.colorbar(colours, ax=rows[:, -1], aspect=10 * len(rows), fraction=0.12)
    bar.set_label("log power a point", size=7)
    bar.ax.tick_params(labelsize=6)


def patterns_figure(profile: Profile) -> Figure:
    """The picture as a figure of its own."""
    figure = Figure(figsize=(WIDTH_INCHES, ROW_INCHES * len(patterns(profile)) + 0.25), layout="constrained")
    draw_patterns(figure, profile)
    return figure


def patterns_png(profile: Profile, ink: str = "black") -> bytes:
    """The picture on a clear background, with its words and lines in one colour. Empty if there is no pattern."""
    if not patterns(profile):
        return b""
    picture = io.BytesIO()
    with rc_context({"text.color": ink, "axes.labelcolor": ink, "ytick.color": ink, "axes.edgecolor": ink}):
        patterns_figure(profile).savefig(picture, format="png", dpi=220, transparent=True)
    return picture.getvalue()


def _draw_head(axes: Axes, places: Floats, changes: Floats, colours: ScalarMappable) -> None:
    """Spread each channel's change over a head seen from above. Channels at no known site make bars instead."""
    axes.set_axis_off()
    is_placed = ~np.isnan(places).any(axis=1)
    if not is_placed.any():
        axes.bar(np.arange(len(changes)), changes, color=colours.to_rgba(changes), edgecolor="grey", linewidth=0.3)
        axes.set_ylim(*colours.get_clim())
        return
    places = places[is_placed]
    radius = max(_HEAD_RADIUS, float(np.linalg.norm(places, axis=1).max()))
    steps = np.linspace(-radius, radius, _CELLS)
    cells = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    spread = RBFInterpolator(
        places, changes[is_placed], kernel="gaussian", epsilon=1 / _REACH, smoothing=0.02, degree=-1
    )
    field = spread(cells).reshape(_CELLS, _CELLS)  # fades to nothing away from the electrodes

    outline = Circle((0, 0), radius, fill=False, color="grey", linewidth=0.7)
    axes.add_patch(outline)
    extent = -radius, radius, -radius, radius
    image = axes.imshow(colours.to_rgba(field), origin="lower", extent=extent, interpolation="bilinear")
    image.set_clip_path(outline)
    axes.plot(np.array([-0.15, 0, 0.15]) * radius, np.array([0.99, 1.13, 0.99]) * radius, color="grey", linewidth=0.7)
    axes.scatter(places[:, 0], places[:, 1], s=0.6, color="black", linewidths=0)
    axes.set(xlim=(-1.05 * radius, 1.05 * radius), ylim=(-1.05 * radius, 1.16 * radius))
