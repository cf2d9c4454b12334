"""The valence-arousal plane, with the alert regions and a fading trail."""

from itertools import pairwise

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.status.board import Board
from core.status.history import VALUE, History
from core.status.wording import title
from gui.plots.canvas import Canvas, write
from gui.theme import FAINT, LINE, MUTED, PANEL, PRIORITY, TEXT, colour, pen

TRAIL_SECONDS = 20.0
_AXES = "valence", "arousal"
_SPANS = {"low": (LOWEST, MIDDLE), "high": (MIDDLE, HIGHEST), None: (LOWEST, HIGHEST)}


class Plane(Canvas):
    def __init__(self, board: Board) -> None:
        super().__init__()
        self._board = board
        self.trail = np.zeros((0, 2))

    def show_history(self, history: History) -> None:
        _, values = history.between(self._board.time - TRAIL_SECONDS, self._board.time, 80)
        self.trail = values[:, [DIMENSIONS.index(name) for name in _AXES], VALUE]
        self.update()

    def _area(self) -> QRectF:
        return QRectF(self.rect()).adjusted(18, 2, -2, -18)

    def _point(self, valence: float, arousal: float) -> QPointF:
        area, span = self._area(), HIGHEST - LOWEST
        return QPointF(
            area.left() + (valence - LOWEST) / span * area.width(),
            area.bottom() - (arousal - LOWEST) / span * area.height(),
        )

    def draw_backdrop(self, painter: QPainter) -> None:
        area, board, align = self._area(), self._board, Qt.AlignmentFlag
        for rule in board.setup.rules if board.setup else ():
            if not set(rule.when) <= set(_AXES) or not rule.enabled:
                continue
            (left, right), (bottom, top) = (_SPANS[rule.when.get(name)] for name in _AXES)
            box, is_active = QRectF(self._point(left, top), self._point(right, bottom)), rule.name not in board.inactive
            if is_active:
                painter.fillRect(box, colour(PRIORITY[rule.priority], 0.09 if len(rule.when) > 1 else 0.05))
            corner = (align.AlignLeft if right <= MIDDLE else align.AlignRight) | (
                align.AlignBottom if top <= MIDDLE else align.AlignTop
            )
            write(
                painter,
                box.adjusted(4, 2, -4, -2),
                title(rule.name) + "\n(inactive)" * (not is_active),
                11,
                MUTED if is_active else FAINT,
                corner,
            )
        painter.setPen(pen(LINE))
        painter.drawRect(area)
        painter.drawLine(self._point(LOWEST, MIDDLE), self._point(HIGHEST, MIDDLE))
        painter.drawLine(self._point(MIDDLE, LOWEST), self._point(MIDDLE, HIGHEST))
        write(painter, QPointF(area.center().x(), area.bottom() + 10), "valence \u2192")
        painter.rotate(-90)
        write(painter, QPointF(-area.center().y(), 8), "arousal \u2192")

    def draw(self, painter: QPainter) -> None:
        readings = [self._board.readings.get(name) for name in _AXES]
        is_sure = all(reading and reading.validated for reading in readings) and not self._board.is_outside
        tint = TEXT if is_sure else FAINT
        points = [None if np.isnan(pair).any() else self._point(*pair) for pair in self.trail]
        for index, (start, end) in enumerate(pairwise(points)):
            if start is not None and end is not None:
                painter.setPen(pen(tint, 1.6, 0.8 * (index + 1) / len(points)))
                painter.drawLine(start, end)
        if readings[0] and readings[1]:
            painter.setPen(pen(tint, 2))
            painter.setBrush(colour(tint if is_sure else PANEL))
            painter.drawEllipse(self._point(readings[0].value, readings[1].value), 6, 6)
