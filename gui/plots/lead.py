"""The heart's lead with its beats marked, by which anyone can see whether the rate is to be believed."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from core.signal.filters import RATE
from core.signal.heart import SPAN_SECONDS, Strip
from gui.plots.canvas import Canvas, write
from gui.theme import FAINT, MUTED, SIGN, TEXT, fixed, pen, scaled

_NAME_PIXELS = 48
_MARK_PIXELS = 7  # above the lead, for the dots


class LeadPlot(Canvas):
    """Draws the last eight seconds of the lead, with a dot over each beat that was counted."""

    def __init__(self) -> None:
        super().__init__()
        fixed(self, height=38)
        self.setToolTip("The last 8 s of the heart's lead. Each dot is a beat that was counted. It has no scale.")
        self.strip: Strip | None = None
        self._start = 0.0

    def show_strip(self, strip: Strip | None, start: float | None = None) -> None:
        """Show a strip, or that there is none. With `start`, that time is at the left edge, as in the EEG above."""
        self.strip = strip
        self._start = strip.time if strip and start is None else start or 0
        self.update()

    def draw(self, painter: QPainter) -> None:
        """Paint the lead and its beats."""
        strip = self.strip
        name_box = QRectF(0, 0, scaled(_NAME_PIXELS), self.height())
        write(painter, name_box, "Heart", 11, MUTED, Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        if strip is None or not len(strip.samples):
            return
        area = QRectF(self.rect()).adjusted(name_box.width(), scaled(_MARK_PIXELS), 0, -1)
        pixels_a_second = area.width() / SPAN_SECONDS
        painter.setClipRect(QRectF(area.left(), 0, area.width(), self.height()))
        xs = area.left() + (strip.time - self._start + np.arange(len(strip.samples)) / RATE) * pixels_a_second
        ys = area.center().y() - strip.samples * area.height() / 2
        painter.setPen(pen(FAINT if math.isnan(strip.rate) else SIGN))
        painter.drawPath(pg.arrayToQPath(xs, ys))
        painter.setPen(pen(TEXT, 4))
        for time in strip.beat_times.tolist():
            painter.drawPoint(QPointF(area.left() + (time - self._start) * pixels_a_second, area.top() / 2))
