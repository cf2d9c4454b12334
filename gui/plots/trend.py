"""A person's trend across sessions: a small chart for each measure, with a dot for each session."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.signal.sign_table import SIGNS
from core.status.coverage import WATCHED
from core.status.lanes import sign_text
from core.status.person import ALERTS, trend_title
from gui.plots.canvas import Canvas, write
from gui.scaling import scaled
from gui.theme import BACKGROUND, DIMENSION, FAINT, MUTED, SIGN, TEXT, colour, pen

Points = Sequence[tuple[datetime, float]]
_TEXT_PIXELS = 16  # for a chart's title, and as many for its dates
_SCALE_PIXELS = 32  # on its left
_TOP_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignTop
_TOP_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignTop
_BOTTOM_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignBottom


def _scale(name: str, values: Sequence[float]) -> tuple[float, float]:
    """The ends of a chart's scale. They are wide enough that a small change looks small."""
    if name in DIMENSIONS:
        return LOWEST, HIGHEST
    if name == WATCHED:
        return 0, 100
    if name == ALERTS:
        return 0, max(2, *values)
    if step := SIGNS[name].step:
        low = step * math.floor(min(values) / step)
        return low, max(low + 2 * step, step * math.ceil(max(values) / step))
    return 0, math.ceil(1.2 * max(values)) or 1


def _value_text(name: str, value: float) -> str:
    """A session's value in a few characters."""
    if math.isnan(value):
        return "not known"
    if name == WATCHED:
        return str(math.floor(value))
    return sign_text(name, value) if name in SIGNS else f"{value:.2g}"


class Trend(Canvas):
    """Draws a `PersonRecord.trend`, with the sessions evenly spaced, and the latest value in words.

    A session that does not tell keeps its place, and breaks the line.
    """

    def __init__(self) -> None:
        super().__init__()
        self.series: Mapping[str, Points] = {}

    def show_series(self, series: Mapping[str, Points]) -> None:
        """Show these measures, by name."""
        self.series = series
        self.invalidate()

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the charts in rows, or say why there is none."""
        if not any(len(points) > 1 for points in self.series.values()):
            write(painter, QRectF(self.rect()), "A trend appears after two sessions.", 13, FAINT)
            return
        n_rows = math.ceil(len(self.series) / 4)
        n_columns = math.ceil(len(self.series) / n_rows)
        width = self.width() / n_columns
        height = self.height() / n_rows
        for index, (name, points) in enumerate(self.series.items()):
            row, column = divmod(index, n_columns)
            self._draw_chart(painter, QRectF(column * width, row * height, width - 8, height - 2), name, points)

    def _draw_chart(self, painter: QPainter, box: QRectF, name: str, points: Points) -> None:
        tint = DIMENSION.get(name, SIGN if name in SIGNS else TEXT)
        values = [value for _, value in points]
        low, high = _scale(name, [value for value in values if not math.isnan(value)])
        area = box.adjusted(scaled(_SCALE_PIXELS), scaled(_TEXT_PIXELS), 0, -scaled(_TEXT_PIXELS))
        painter.fillRect(area, colour(BACKGROUND, 0.6))
        write(painter, box, trend_title(name), 11, tint, _TOP_LEFT)
        beside = QRectF(box.left(), area.top(), scaled(_SCALE_PIXELS) - 3, area.height())
        write(painter, beside, f"{high:g}", 10, FAINT, _TOP_RIGHT)
        write(painter, beside, f"{low:g}", 10, FAINT, _BOTTOM_RIGHT)
        latest = _value_text(name, values[-1])
        below = QRectF(area.left(), area.bottom() + 1, area.width(), scaled(_TEXT_PIXELS))
        write(painter, below, f"{points[0][0]:%d %b}", 10, FAINT, _TOP_LEFT)
        write(painter, below, f"{points[-1][0]:%d %b}: {latest}", 10, MUTED, _TOP_RIGHT)

        inner = area.adjusted(6, 4, -6, -4)
        places = {
            index: QPointF(
                inner.left() + index / max(1, len(values) - 1) * inner.width(),
                inner.bottom() - (value - low) / (high - low) * inner.height(),
            )
            for index, value in enumerate(values)
            if not math.isnan(value)
        }
        painter.setPen(pen(tint, 1.2))
        painter.setBrush(colour(tint))
        for index, place in places.items():
            painter.drawEllipse(place, 2, 2)
            if index + 1 in places:
                painter.drawLine(place, places[index + 1])
