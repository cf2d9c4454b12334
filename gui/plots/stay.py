"""A person's stay as a row for each day: the time monitored, watched and in alert, one lane's peaks, and the marks."""

import math
from collections.abc import Sequence
from html import escape

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import QHelpEvent, QPainter, QWheelEvent
from PySide6.QtWidgets import QToolTip

from core.status.stay import Day, Span, hour_text, range_of
from gui.plots.canvas import Canvas, write
from gui.theme import BACKGROUND, DIMENSION, FAINT, LINE, MUTED, PRIORITY, RAISED, SIGN, TEXT, colour, pen, scaled

# Sizes in pixels.
_ROW_HEIGHTS = 30, 64  # the least and the most
_AXIS_HEIGHT = 16
_NAME_WIDTH = 76
_WORDS_WIDTH = 160
_TICK_WIDTH = 46
_TICK_HOURS = 0.25, 0.5, 1, 2, 3, 6, 12
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


class StayPlot(Canvas):
    """Draws the latest days that fit, over the hours in which any was monitored. The wheel goes to earlier ones."""

    def __init__(self) -> None:
        super().__init__()
        self.days: Sequence[Day] = ()
        self._name = ""
        self._n_later = 0  # days that the wheel has moved out of view

    def show_days(self, days: Sequence[Day], name: str) -> None:
        """Show these days, with the peaks of the named dimension or sign, if any is named."""
        self.days = days
        self._name = name
        self._n_later = 0
        self.invalidate()

    @property
    def _n_rows(self) -> int:
        return min(len(self.days), max(1, (self.height() - scaled(_AXIS_HEIGHT)) // scaled(_ROW_HEIGHTS[0])))

    @property
    def _row_height(self) -> float:
        return min(scaled(_ROW_HEIGHTS[1]), (self.height() - scaled(_AXIS_HEIGHT)) / self._n_rows)

    @property
    def _shown(self) -> Sequence[Day]:
        end = max(self._n_rows, len(self.days) - self._n_later)
        return self.days[end - self._n_rows : end]

    def wheelEvent(self, event: QWheelEvent) -> None:
        step = 1 if event.angleDelta().y() > 0 else -1
        self._n_later = min(max(0, self._n_later + step), len(self.days) - self._n_rows)
        self.invalidate()

    def event(self, event: QEvent) -> bool:
        """A day's tooltip lists its marks."""
        if not (isinstance(event, QHelpEvent) and self.days):
            return super().event(event)
        days = self._shown[int(event.pos().y() / self._row_height) :][:1]
        lines = [f"{hour_text(hour)} {escape(text)}" for day in days for hour, text in day.marks]
        QToolTip.showText(event.globalPos(), "".join(f"<div>{line}</div>" for line in lines), self)
        return True

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the days and the hours under them, or say that there is none."""
        if not self.days:
            write(painter, QRectF(self.rect()), "Each day of monitoring will have a row here.", 13, FAINT)
            return
        spans = [span for day in self.days for span in day.monitored] or [(0, 1)]
        first = math.floor(min(start for start, _ in spans))
        hours = first, max(first + 1, math.ceil(max(end for _, end in spans)))
        width = self.width() - scaled(_NAME_WIDTH + _WORDS_WIDTH)
        for index, day in enumerate(self._shown):
            self._draw_day(
                painter, QRectF(scaled(_NAME_WIDTH), index * self._row_height, width, self._row_height - 4), day, hours
            )

        top = self._n_rows * self._row_height - 3
        least_step = (hours[1] - first) * scaled(_TICK_WIDTH) / max(1, width)
        step = next((each for each in _TICK_HOURS if each >= least_step), _TICK_HOURS[-1])
        for count in range(math.ceil(first / step), math.floor(hours[1] / step) + 1):
            x = scaled(_NAME_WIDTH) + width * (count * step - first) / (hours[1] - first)
            write(painter, QPointF(x, top + scaled(_AXIS_HEIGHT) / 2), hour_text(count * step), 10, FAINT)
        if n_hidden := len(self.days) - self._n_rows:
            box = QRectF(self.width() - scaled(_WORDS_WIDTH - 24), top, scaled(_WORDS_WIDTH), scaled(_AXIS_HEIGHT))
            write(painter, box, f"Scroll for {n_hidden} more", 10, FAINT, _LEFT)

    def _draw_day(self, painter: QPainter, area: QRectF, day: Day, hours: Span) -> None:
        def box(span: Span, bottom: float = 0, top: float = 1) -> QRectF:
            """The pixels of some hours, between two shares of the row's height."""
            left, right = (area.left() + area.width() * (hour - hours[0]) / (hours[1] - hours[0]) for hour in span)
            height = max(1, (top - bottom) * area.height())
            return QRectF(left, area.bottom() - top * area.height(), max(1.5, right - left), height)

        painter.fillRect(area, colour(BACKGROUND, 0.6))
        for span in day.monitored:
            painter.fillRect(box(span), colour(RAISED))
        low, high = range_of(self.days, self._name) if self._name else (0, 1)
        for extreme in day.extremes.get(self._name, ()):
            shares = (0.1 + 0.9 * (value - low) / (high - low) for value in (extreme.least, extreme.most))
            painter.fillRect(box(extreme[:2], *shares), colour(DIMENSION.get(self._name, SIGN), 0.55))
        for span in day.in_alert:
            painter.fillRect(box(span), colour(PRIORITY["medium"], 0.8))
        for span in day.watched:
            painter.fillRect(box(span, 0, 0.07), colour(MUTED))
        painter.setPen(pen(LINE))
        painter.setBrush(colour(TEXT))
        for hour, _ in day.marks:
            tip = box((hour, hour)).topLeft() + QPointF(0, scaled(8))
            painter.drawPolygon([tip, tip - QPointF(scaled(4), scaled(8)), tip - QPointF(-scaled(4), scaled(8))])

        write(painter, QRectF(0, area.top(), area.left(), area.height()), day.name, 11, TEXT, _LEFT)
        words = QRectF(area.right() + 8, area.top() - 2, scaled(_WORDS_WIDTH) - 8, area.height() + 4)
        lines = f"{day.alert_text}\n{day.peak_text(self._name)}".strip()
        write(painter, words, lines, 11, TEXT if day.in_alert else MUTED, _LEFT)
