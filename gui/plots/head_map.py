"""The state of each electrode, on a head seen from above."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter

from core.arrays import Floats
from core.signal.montage import flat_positions
from gui.plots.canvas import Canvas, write
from gui.theme import BACKGROUND, FAINT, LINE, MUTED, PANEL, PRIORITY, colour, pen

# The letter of each fault.
LETTERS = {"flat": "F", "railed": "R", "noisy": "N", "muscle": "M", "tense": "T", "mains": "~", "missing": "?"}
_GOOD = "#4f9d73"
_NAMED_FROM_PIXELS = 300  # a smaller map has no room for names
_MOST_LARGE_NAMES = 40  # the names of more channels need smaller type
# These lengths are in the units of `flat_positions`, in which the Fpz-T7-Oz ring has radius 1.
_SMALLEST_HEAD_RADIUS = 1.15
_GRID_HALF_WIDTH = 1.1
_BORDER = 0.14  # around the head, for the nose
_NOSE = (-0.12, 0), (0, 0.15), (0.12, 0)  # to the right of, and ahead of, the front of the head


def _grid_positions(n_channels: int) -> Floats:
    """(n_channels, 2) places on a square grid in reading order, for channels that have none on the head."""
    n_columns = int(np.ceil(np.sqrt(n_channels)))
    rows, columns = np.divmod(np.arange(n_channels), n_columns)
    cells = np.column_stack([columns, n_columns - 1 - rows])  # y points up
    shares = (cells + 0.5) / n_columns  # the middle of each cell, from 0 to 1
    positions: Floats = shares * (2 * _GRID_HALF_WIDTH) - _GRID_HALF_WIDTH
    return positions


class HeadMap(Canvas):
    """Shows which electrodes are good and which are faulty, each at its place on the head.

    A faulty electrode is larger and lettered. If any channel's site is unknown, all are set out in a grid.
    """

    def __init__(self) -> None:
        super().__init__()
        self.faults: Mapping[str, str] | None = None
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

    def set_faults(self, faults: Mapping[str, str] | None) -> None:
        """Show these faults, by channel, and the other electrodes as good. None, for nothing known, draws rings."""
        if faults != self.faults:
            self.faults = faults
            self.invalidate()

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the whole map: faults change too seldom to need a layer of their own."""
        side = min(self.width(), self.height())
        reach = self._reach()
        scale = side / 2 / (reach + _BORDER)  # pixels a unit
        centre = QPointF(self.width() / 2, self.height() / 2 + side * 0.02)
        if self._is_on_head:
            painter.setPen(pen(LINE, 1.5))
            painter.drawEllipse(centre, reach * scale, reach * scale)
            painter.drawPolyline([centre + QPointF(x, -reach - y) * scale for x, y in _NOSE])

        full_radius = scale * min(0.14, 0.68 / np.sqrt(max(1, len(self._channels))))  # smaller on a denser cap
        faults = self.faults or {}
        electrodes = list(zip(self._channels, self._points.tolist(), strict=True))
        electrodes.sort(key=lambda electrode: electrode[0] in faults)  # the faulty last, so that they lie on top
        for name, (x, y) in electrodes:
            place = centre + QPointF(x, -y) * scale
            fault = faults.get(name)
            radius = max(full_radius, 7) if fault else full_radius * 0.55
            self._draw_electrode(painter, place, radius, fault)
            if side >= _NAMED_FROM_PIXELS:
                size = 11 if len(self._channels) <= _MOST_LARGE_NAMES else 9
                write(painter, place + QPointF(0, radius + 7), name, size, MUTED, bold=bool(fault))

    def _reach(self) -> float:
        """The radius of a head that holds every electrode, or half the width of the grid."""
        if not self._is_on_head:
            return _GRID_HALF_WIDTH
        outermost = float(np.hypot(*self._points.T).max(initial=0))
        return max(_SMALLEST_HEAD_RADIUS, outermost + 0.04)

    def _draw_electrode(self, painter: QPainter, place: QPointF, radius: float, fault: str | None) -> None:
        if self.faults is None:
            painter.setPen(pen(FAINT))
            painter.setBrush(colour(PANEL))
        else:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour(PRIORITY["medium"] if fault else _GOOD))
        painter.drawEllipse(place, radius, radius)
        if fault:
            write(painter, place, LETTERS[fault], round(radius * 1.4), BACKGROUND, bold=True)
