"""A head seen from above, with the state of each electrode or the power of one band."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QImage, QPainter, QPainterPath

from core.arrays import Bools, Floats
from core.signal.montage import flat_positions
from core.status.history import sign_text
from gui.plots.canvas import Canvas, write
from gui.theme import BACKGROUND, FAINT, LINE, MUTED, PANEL, PRIORITY, colour, pen, scaled

# The letter of each fault.
LETTERS = {
    "flat": "F",
    "railed": "X",
    "noisy": "N",
    "muscle": "M",
    "tense": "T",
    "mains": "~",
    "missing": "?",
    "rhythmic": "R",
}
_GOOD = "#4f9d73"
_NAMED_FROM_PIXELS = 300  # a smaller map has no room for names
_MOST_LARGE_NAMES = 40  # the names of more channels need smaller type
# These lengths are in the units of `flat_positions`, in which the Fpz-T7-Oz ring has radius 1.
_RIM = 0.24  # beyond the outermost electrode, so that the outline passes by its name
_GRID_HALF_WIDTH = 1.1
_BORDER = 0.1  # around the head, for the nose
_NOSE = (-0.12, 0), (0, 0.15), (0.12, 0)  # to the right of, and ahead of, the front of the head

_CELLS = 48  # across the picture, before it is smoothed
_LEGEND_PIXELS = 16
_N_COLOURS = 64
_FALL_OFF = 2  # a site's weight falls with this power of its squared distance


def _grid_positions(n_channels: int) -> Floats:
    """(n_channels, 2) places on a square grid in reading order, for channels that have none on the head."""
    n_columns = int(np.ceil(np.sqrt(n_channels)))
    rows, columns = np.divmod(np.arange(n_channels), n_columns)
    cells = np.column_stack([columns, n_columns - 1 - rows])  # y points up
    shares = (cells + 0.5) / n_columns  # the middle of each cell, from 0 to 1
    positions: Floats = shares * (2 * _GRID_HALF_WIDTH) - _GRID_HALF_WIDTH
    return positions


class Head(Canvas):
    """The base of drawings on a head, above a legend of so many pixels. Unknown sites are set out in a grid."""

    def __init__(self, legend_pixels: int = 0) -> None:
        super().__init__()
        self._legend_pixels = legend_pixels
        self._channels: tuple[str, ...] = ()
        self._points: Floats = np.zeros((0, 2))
        self._is_on_head = True

    def set_channels(self, channels: tuple[str, ...]) -> None:
        """Place the electrodes by their 10-20 names."""
        self._channels = channels
        self._points = flat_positions(channels)
        self._is_on_head = not np.isnan(self._points).any()
        if not self._is_on_head:
            self._points = _grid_positions(len(channels))
        self.invalidate()

    @property
    def _side(self) -> int:
        """The pixels across the square that holds the head."""
        return min(self.width(), self.height() - scaled(self._legend_pixels))

    def _reach(self) -> float:
        """The radius of a head that holds every electrode and its name, or half the width of the grid."""
        if not self._is_on_head:
            return _GRID_HALF_WIDTH
        outermost = float(np.hypot(*self._points.T).max(initial=0))
        return max(1, outermost) + _RIM

    def _unit(self) -> float:
        """The pixels in one unit of the points."""
        return self._side / 2 / (self._reach() + _BORDER)

    def _place(self, x: float, y: float) -> QPointF:
        centre = QPointF(self.width() / 2, (self.height() - scaled(self._legend_pixels)) / 2 + self._side * 0.025)
        return centre + QPointF(x, -y) * self._unit()

    def _draw_outline(self, painter: QPainter) -> None:
        reach = self._reach()
        painter.setPen(pen(LINE, 1.5))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(self._place(0, 0), reach * self._unit(), reach * self._unit())
        painter.drawPolyline([self._place(x, reach + y) for x, y in _NOSE])


class HeadMap(Head):
    """Shows which electrodes are good and which are faulty. A faulty one is larger and lettered."""

    def __init__(self) -> None:
        super().__init__()
        self.faults: Mapping[str, str] | None = None

    def set_faults(self, faults: Mapping[str, str] | None) -> None:
        """Show these faults, by channel, and the other electrodes as good. None, for nothing known, draws rings."""
        if faults != self.faults:
            self.faults = faults
            self.invalidate()

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the whole map: faults change too seldom to need a layer of their own."""
        if self._is_on_head:
            self._draw_outline(painter)
        full_radius = self._unit() * min(0.1, 0.5 / np.sqrt(max(1, len(self._channels))))  # smaller on a denser cap
        faults = self.faults or {}
        electrodes = list(zip(self._channels, self._points.tolist(), strict=True))
        electrodes.sort(key=lambda electrode: electrode[0] in faults)  # the faulty last, so that they lie on top
        for name, (x, y) in electrodes:
            place = self._place(x, y)
            fault = faults.get(name)
            radius = max(full_radius, scaled(7)) if fault else max(2, full_radius * 0.6)
            self._draw_electrode(painter, place, radius, fault)
            if self._side >= scaled(_NAMED_FROM_PIXELS):
                size = 11 if len(self._channels) <= _MOST_LARGE_NAMES else 9
                write(painter, place + QPointF(0, radius + scaled(6)), name, size, MUTED, bold=bool(fault))

    def _draw_electrode(self, painter: QPainter, place: QPointF, radius: float, fault: str | None) -> None:
        if self.faults is None:
            painter.setPen(pen(FAINT))
            painter.setBrush(colour(PANEL))
        else:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour(PRIORITY["medium"] if fault else _GOOD))
        painter.drawEllipse(place, radius, radius)
        if fault:
            write(painter, place, LETTERS[fault], round(radius * 140 / scaled(100)), BACKGROUND, bold=True)


def _picture(shares: Floats) -> QImage:
    """Colour (n_rows, n_columns) numbers from 0 to 1, dark blue to yellow, so that brightness alone tells them."""
    table = pg.colormap.get("viridis").getLookupTable(nPts=_N_COLOURS, alpha=True)
    pixels = np.ascontiguousarray(table[(shares * (_N_COLOURS - 1)).round().astype(int)])
    n_rows, n_columns = shares.shape
    return QImage(pixels.data, n_columns, n_rows, QImage.Format.Format_RGBA8888).copy()


class BandMap(Head):
    """Spreads the good electrodes' power over the head. A faulty electrode is a cross, and adds nothing."""

    def __init__(self) -> None:
        super().__init__(_LEGEND_PIXELS)
        self.power: Floats = np.zeros(0)
        self._is_faulty: Bools = np.zeros(0, bool)

    def show_power(self, power: Floats, is_faulty: Bools) -> None:
        """Show each channel's power in uV^2, which is NaN while it is not known."""
        self.power = power
        self._is_faulty = is_faulty
        self.invalidate()

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the whole map, which changes once a second."""
        is_known = (self.power > 0) & ~self._is_faulty
        if not self._is_on_head:
            write(painter, QRectF(self.rect()), "A map needs the electrodes' 10-20 names")
            return
        if len(self.power) == len(self._points) and is_known.any():
            self._draw_field(painter, self._points[is_known], np.log(self.power[is_known]))
            self._draw_legend(painter, self.power[is_known])
            self._draw_electrodes(painter)
        self._draw_outline(painter)

    def _draw_field(self, painter: QPainter, points: Floats, levels: Floats) -> None:
        reach = self._reach()
        steps = np.linspace(-reach, reach, _CELLS)
        cells = np.stack(np.meshgrid(steps, -steps), axis=-1)  # (row, column, 2), from the top left
        weights = (((cells[:, :, None] - points) ** 2).sum(axis=-1) + 0.02) ** -_FALL_OFF
        field = weights @ levels / weights.sum(axis=-1)
        shares = (field - levels.min()) / max(np.ptp(levels), 1e-9)

        box = QRectF(self._place(-reach, reach), self._place(reach, -reach))
        disc = QPainterPath()
        disc.addEllipse(box)
        painter.save()
        painter.setClipPath(disc)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(box, _picture(shares.clip(0, 1)))
        painter.restore()

    def _draw_electrodes(self, painter: QPainter) -> None:
        for (x, y), is_faulty in zip(self._points.tolist(), self._is_faulty, strict=True):
            radius = scaled(6) if is_faulty else 1.5
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour(BACKGROUND))
            painter.drawEllipse(self._place(x, y), radius, radius)
            if is_faulty:
                write(painter, self._place(x, y), "\u00d7", 12, PRIORITY["medium"], bold=True)

    def _draw_legend(self, painter: QPainter, powers: Floats) -> None:
        y = self._place(0, -self._reach()).y() + scaled(_LEGEND_PIXELS) * 0.6
        bar = QRectF(self.width() / 2 - scaled(40), y - 3, scaled(60), 7)
        painter.drawImage(bar, _picture(np.linspace(0, 1, _N_COLOURS)[None]))
        write(painter, QPointF(bar.left() - scaled(16), y), sign_text("alpha", powers.min()), 10, MUTED)
        highest = f"{sign_text('alpha', powers.max())} \u00b5V\u00b2"
        write(painter, QPointF(bar.right() + scaled(28), y), highest, 10, MUTED)
