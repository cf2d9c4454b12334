"""A map of one dimension's calibration windows, with the current EEG window tied to its neighbours."""

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from core.arrays import Floats
from core.dimensions import DIMENSIONS, MIDDLE
from core.live.events import Chart, Estimate, Placement
from core.status.board import StatusBoard
from gui.plots.canvas import Canvas, write
from gui.scaling import scaled
from gui.theme import BACKGROUND, HIGH, LOW, TEXT, colour, pen

_MOST_DRAWN = 1500  # calibration windows; more are thinned evenly
_LEGEND_PIXELS = 18
_SIDE_MARGIN_PIXELS = 14
_TOP_MARGIN_PIXELS = 10  # and as much above the legend


def _draw_rated_window(painter: QPainter, x: float, y: float, rating: float, alpha: float) -> None:
    """Draw a ring for a low rating and a cross for a high one; the more extreme the rating, the stronger."""
    strength = 0.5 + abs(rating - MIDDLE) / 8  # from 0.5 at the middle of the scale to 1 at its ends
    painter.setPen(pen(HIGH if rating >= MIDDLE else LOW, 1, alpha * strength))
    if rating >= MIDDLE:
        painter.drawLines([QLineF(x - 2.5, y, x + 2.5, y), QLineF(x, y - 2.5, x, y + 2.5)])
    else:
        painter.drawEllipse(QPointF(x, y), 2.2, 2.2)


def _bounds_of(points: Floats) -> Floats:
    """The lowest and the highest corner, (2, 2), of the region worth showing of (n_windows, 2) points."""
    bulk = np.percentile(points, [5, 95], axis=0)  # a few artefacts must not squash the rest
    extent = bulk[1] - bulk[0]
    bounds: Floats = bulk + [[-0.25], [0.25]] * extent
    return bounds


class HypergraphMap(Canvas):
    """Shows where the current EEG window lies among the calibration windows, and which share its hyperedges."""

    def __init__(self, board: StatusBoard) -> None:
        super().__init__()
        self._board = board
        self.dimension = DIMENSIONS[0]
        self._bounds: Floats = np.array([[0.0, 0.0], [1.0, 1.0]])

    def choose(self, dimension: str) -> None:
        """Show the map of another dimension."""
        self.dimension = dimension
        self.invalidate()

    @property
    def chart(self) -> Chart | None:
        """The calibration windows of the chosen dimension, or None if it has no map."""
        return self._board.setup.charts.get(self.dimension) if self._board.setup else None

    @property
    def placement(self) -> Placement | None:
        """Where the latest EEG window lies on the chart, or None if it has no place there."""
        latest = self._board.latest
        return latest.placements.get(self.dimension) if isinstance(latest, Estimate) else None

    def _pixels(self, points: Floats) -> list[list[float]]:
        """Convert (n_points, 2) places on the chart to [x, y] in pixels. What lies beyond the edge is drawn on it."""
        lowest, highest = self._bounds
        shares = (points - lowest) / np.maximum(highest - lowest, 1e-12)
        shares = shares.clip(-0.02, 1.02)
        width = self.width() - 2 * _SIDE_MARGIN_PIXELS
        height = self.height() - scaled(_LEGEND_PIXELS) - 2 * _TOP_MARGIN_PIXELS
        bottom_left = [_SIDE_MARGIN_PIXELS, height + _TOP_MARGIN_PIXELS]
        pixels: list[list[float]] = (shares * [width, -height] + bottom_left).tolist()
        return pixels

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the calibration windows, their copies as faint dots, and the legend, or say why there is no map."""
        chart = self.chart
        if chart is None:
            is_rated = self.dimension in self._board.verdicts
            write(painter, QRectF(self.rect()), "No map for this dimension" if is_rated else "No calibration")
            return
        self._bounds = _bounds_of(chart.points)
        step = len(chart.points) // _MOST_DRAWN + 1
        n_windows = len(chart.ratings)
        painter.setPen(pen(TEXT, 2, 0.18))
        painter.drawPoints([QPointF(x, y) for x, y in self._pixels(chart.points[n_windows::step])])
        pixels = self._pixels(chart.points[:n_windows:step])
        ratings = chart.ratings[::step].tolist()
        for (x, y), rating in zip(pixels, ratings, strict=True):
            _draw_rated_window(painter, x, y, rating, alpha=0.8)
        self._draw_legend(painter)

    def _draw_legend(self, painter: QPainter) -> None:
        box = QRectF(0, self.height() - scaled(_LEGEND_PIXELS), self.width(), scaled(_LEGEND_PIXELS))
        align = Qt.AlignmentFlag
        write(painter, box, "\u25cb rated low", tint=LOW, align=align.AlignLeft | align.AlignBottom)
        write(painter, box, "\u25cf now", tint=TEXT, align=align.AlignHCenter | align.AlignBottom)
        write(painter, box, "+ rated high", tint=HIGH, align=align.AlignRight | align.AlignBottom)

    def draw(self, painter: QPainter) -> None:
        """Paint the current EEG window as a dot, with a line to each of its neighbours."""
        chart = self.chart
        placement = self.placement
        if chart is None or placement is None:
            return
        x, y = self._pixels(placement.point[None])[0]
        neighbours = self._pixels(chart.points[np.unique(placement.neighbours)])
        painter.setPen(pen(TEXT, alpha=0.45))
        painter.drawLines([QLineF(x, y, *neighbour) for neighbour in neighbours])
        painter.setPen(pen(BACKGROUND, 1.5))
        painter.setBrush(colour(TEXT))
        painter.drawEllipse(QPointF(x, y), 5, 5)
