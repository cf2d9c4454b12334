"""The valence-arousal plane, with the alert regions and a fading trail."""

from itertools import pairwise

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.live.rules import Rule
from core.status.board import StatusBoard
from core.status.history import VALUE, History
from core.status.wording import title
from gui.plots.canvas import Canvas, write
from gui.scaling import scaled
from gui.theme import FAINT, LINE, MUTED, PANEL, PRIORITY, TEXT, colour, pen

TRAIL_SECONDS = 20.0
_MOST_TRAIL_POINTS = 80
_AXES = "valence", "arousal"  # x, y


def _span(rule: Rule, name: str) -> tuple[float, float]:
    """The part of an axis that a rule covers: from its written limit, or else from the middle, to the end."""
    limit = rule.written_limits.get(name)
    edge = limit.amount if limit else MIDDLE
    return {"low": (LOWEST, edge), "high": (edge, HIGHEST), None: (LOWEST, HIGHEST)}[rule.sides.get(name)]


class Plane(Canvas):
    """Shows the present state as a dot, with valence to the right and arousal upwards, and where it has been."""

    def __init__(self, board: StatusBoard) -> None:
        super().__init__()
        self._board = board
        self.trail = np.zeros((0, 2))  # (n_times, 2): valence and arousal, oldest first, NaN where unknown

    def show_history(self, history: History) -> None:
        """Take the trail from the last seconds of the history, and repaint."""
        now = self._board.time
        _, values = history.between(now - TRAIL_SECONDS, now, _MOST_TRAIL_POINTS)
        axes = [DIMENSIONS.index(name) for name in _AXES]
        self.trail = values[:, axes, VALUE]
        self.update()

    def _area(self) -> QRectF:
        """The plane itself, in pixels, without the room for the names of the axes."""
        return QRectF(self.rect()).adjusted(scaled(18), 2, -2, -scaled(18))

    def _point(self, valence: float, arousal: float) -> QPointF:
        """Where a pair of ratings lies, in pixels."""
        area = self._area()
        span = HIGHEST - LOWEST
        return QPointF(
            area.left() + (valence - LOWEST) / span * area.width(),
            area.bottom() - (arousal - LOWEST) / span * area.height(),
        )

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the axes, and the region of each enabled rule that asks only about valence and arousal."""
        rules = self._board.setup.rules if self._board.setup else ()
        for rule in rules:
            if rule.enabled and set(rule.when) <= set(_AXES):
                self._draw_region(painter, rule)
        self._draw_axes(painter)

    def _draw_region(self, painter: QPainter, rule: Rule) -> None:
        """Name the rule in the outer corner of its region, and shade the region if the rule can fire."""
        left, right = _span(rule, "valence")
        bottom, top = _span(rule, "arousal")
        box = QRectF(self._point(left, top), self._point(right, bottom))
        text = title(rule.name)
        is_active = rule.name not in self._board.inactive
        if is_active:
            is_quadrant = len(rule.when) > 1
            painter.fillRect(box, colour(PRIORITY[rule.priority], 0.09 if is_quadrant else 0.05))
        else:
            text += "\n(inactive)"
        horizontal = Qt.AlignmentFlag.AlignLeft if right <= MIDDLE else Qt.AlignmentFlag.AlignRight
        vertical = Qt.AlignmentFlag.AlignBottom if top <= MIDDLE else Qt.AlignmentFlag.AlignTop
        tint = MUTED if is_active else FAINT
        write(painter, box.adjusted(4, 2, -4, -2), text, 11, tint, horizontal | vertical)

    def _draw_axes(self, painter: QPainter) -> None:
        area = self._area()
        painter.setPen(pen(LINE))
        painter.drawRect(area)
        painter.drawLine(self._point(LOWEST, MIDDLE), self._point(HIGHEST, MIDDLE))
        painter.drawLine(self._point(MIDDLE, LOWEST), self._point(MIDDLE, HIGHEST))
        write(painter, QPointF(area.center().x(), area.bottom() + scaled(10)), "valence \u2192")
        painter.rotate(-90)
        write(painter, QPointF(-area.center().y(), scaled(8)), "arousal \u2192")

    def draw(self, painter: QPainter) -> None:
        """Paint the trail and the dot: faint and hollow unless both readings are validated and like calibration."""
        valence = self._board.readings.get("valence")
        arousal = self._board.readings.get("arousal")
        are_validated = all(reading and reading.validated for reading in (valence, arousal))
        is_sure = are_validated and not self._board.doubt
        tint = TEXT if is_sure else FAINT
        self._draw_trail(painter, tint)
        if valence and arousal:
            painter.setPen(pen(tint, 2))
            painter.setBrush(colour(tint if is_sure else PANEL))
            painter.drawEllipse(self._point(valence.value, arousal.value), 6, 6)

    def _draw_trail(self, painter: QPainter, tint: str) -> None:
        """The trail fades with age, and is broken where nothing was known."""
        points = [None if np.isnan(pair).any() else self._point(*pair) for pair in self.trail]
        for index, (start, end) in enumerate(pairwise(points)):
            if start is not None and end is not None:
                painter.setPen(pen(tint, 1.6, alpha=0.8 * (index + 1) / len(points)))
                painter.drawLine(start, end)
