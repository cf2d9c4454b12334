"""The calibration windows of one dimension, and the current window tied to its neighbours."""

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from core.arrays import Floats
from core.dimensions import DIMENSIONS, MIDDLE
from core.live.events import Chart, Estimate, Placement
from core.status.board import Board
from gui.plots.canvas import Canvas, write
from gui.theme import BACKGROUND, HIGH, LOW, TEXT, colour, pen

_MOST_DRAWN = 1500
_LEGEND_PIXELS = 18


def _mark(painter: QPainter, x: float, y: float, rating: float, alpha: float) -> None:
    """Rings are low and crosses high; the more extreme the rating, the stronger."""
    painter.setPen(pen(HIGH if rating >= MIDDLE else LOW, 1, alpha * (0.5 + abs(rating - MIDDLE) / 8)))
    if rating >= MIDDLE:
        painter.drawLines([QLineF(x - 2.5, y, x + 2.5, y), QLineF(x, y - 2.5, x, y + 2.5)])
    else:
        painter.drawEllipse(QPointF(x, y), 2.2, 2.2)


class HypergraphMap(Canvas):
    def __init__(self, board: Board) -> None:
        super().__init__()
        self._board = board
        self.dimension = DIMENSIONS[0]
        self._bounds = np.array([[0.0, 0.0], [1.0, 1.0]])

    def choose(self, dimension: str) -> None:
        self.dimension = dimension
        self.invalidate()

    @property
    def chart(self) -> Chart | None:
        return self._board.setup.charts.get(self.dimension) if self._board.setup else None

    @property
    def placement(self) -> Placement | None:
        latest = self._board.latest
        return latest.placements.get(self.dimension) if isinstance(latest, Estimate) else None

    def _pixels(self, points: Floats) -> list[list[float]]:
        """What lies beyond the edge is drawn on it."""
        shares = ((points - self._bounds[0]) / np.maximum(self._bounds[1] - self._bounds[0], 1e-12)).clip(-0.02, 1.02)
        height = self.height() - _LEGEND_PIXELS - 20
        pixels: list[list[float]] = (shares * [self.width() - 28, -height] + [14, height + 10]).tolist()
        return pixels

    def draw_backdrop(self, painter: QPainter) -> None:
        if (chart := self.chart) is None:
            is_rated = self.dimension in self._board.verdicts
            write(painter, QRectF(self.rect()), "No map for this dimension" if is_rated else "No calibration")
            return
        middle = np.percentile(chart.points, [5, 95], axis=0)  # a few artefacts must not squash the rest
        self._bounds = middle + [[-0.25], [0.25]] * (middle[1] - middle[0])
        step = len(chart.points) // _MOST_DRAWN + 1
        for (x, y), rating in zip(self._pixels(chart.points[::step]), chart.ratings[::step].tolist(), strict=True):
            _mark(painter, x, y, rating, 0.8)
        legend, align = QRectF(0, self.height() - _LEGEND_PIXELS, self.width(), _LEGEND_PIXELS), Qt.AlignmentFlag
        write(painter, legend, "\u25cb rated low", tint=LOW, align=align.AlignLeft | align.AlignBottom)
        write(painter, legend, "\u25cf now", tint=TEXT, align=align.AlignHCenter | align.AlignBottom)
        write(painter, legend, "+ rated high", tint=HIGH, align=align.AlignRight | align.AlignBottom)

    def draw(self, painter: QPainter) -> None:
        chart, placement = self.chart, self.placement
        if chart is None or placement is None:
            return
        ((x, y),) = self._pixels(placement.point[None])
        painter.setPen(pen(TEXT, 1, 0.45))
        painter.drawLines([QLineF(x, y, *end) for end in self._pixels(chart.points[np.unique(placement.neighbours)])])
        painter.setPen(pen(BACKGROUND, 1.5))
        painter.setBrush(colour(TEXT))
        painter.drawEllipse(QPointF(x, y), 5, 5)
