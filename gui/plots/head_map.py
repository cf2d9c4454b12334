"""The state of each electrode, on a head seen from above."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter

from core.arrays import Floats
from core.signal.montage import flat_positions
from gui.plots.canvas import Canvas, write
from gui.scaling import scaled
from gui.theme import BACKGROUND, FAINT, LINE, MUTED, PANEL, PRIORITY, colour, pen

# The letter of each fault.
LETTERS = {"flat": "F", "railed": "X", "noisy": "N", "muscle": "M", "tense": "T", "mains": "~", "missing": "?"}
_GOOD = "#4f9d73"
_NAMED_FROM_PIXELS = 300  # a smaller map has no room for names
_MOST_LARGE_NAMES = 40  # the names of more channels need smaller type
# These lengths are in the units of `flat_positions`, in which the Fpz-T7-Oz ring has radius 1.
_RIM = 0.24  # beyond the outermost electrode, so that the outline passes by its name
_GRID_HALF_WIDTH = 1.1
_BORDER = 0.1  # around the head, for the nose
_NOSE = (-0.12, 0), (0, 0.15), (0.12, 0)  # to the right of, and ahead of, the front of the head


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
