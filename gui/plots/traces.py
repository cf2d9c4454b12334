"""The EEG, swept from left to right as on a bedside monitor, so that a frame repaints only a thin strip."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QWidget

from core.arrays import Floats
from core.live.events import Trace
from core.signal.resample import RATE
from gui.plots.canvas import write
from gui.theme import LINE, MUTED, PANEL, colour, pen

SPACING_UV = 50.0  # between two channels
_MARGIN = 44  # pixels for the names
_LANE_PIXELS = 15
_ERASED = 20  # samples ahead of the newest


class Traces(QWidget):
    """Shows as many channels as fit, spread over the cap. The wheel goes through the others."""

    def __init__(self, seconds: float = 8) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(200, 90)
        self._length = round(seconds * RATE)
        self.set_channels(())

    def set_channels(self, channels: Sequence[str]) -> None:
        self._channels, self._page, self._end = channels, 0, 0
        self.samples = np.full((len(channels), self._length), np.nan, np.float32)
        self.update()

    def add(self, trace: Trace) -> None:
        start, count = round(trace.time * RATE), trace.samples.shape[1]
        first = max(min(self._end, start), start - self._length)  # from the end of the last, across any gap
        self._end = start + count
        self.samples[:, np.arange(first, self._end + _ERASED) % self._length] = np.nan
        kept = trace.samples[:, _ERASED - self._length :]
        self.samples[:, np.arange(self._end - kept.shape[1], self._end) % self._length] = kept
        left, width = (first - 2) % self._length, self._end + _ERASED + 3 - first
        for shift in (0, self._length) if left + width > self._length else (0,):
            self.update(
                QRect(
                    int(self._x(max(0, left - shift))) - 1, 0, int(width * self._pixels_per_sample) + 4, self.height()
                )
            )

    def show_still(self, channels: Sequence[str], samples: Floats) -> None:
        """A stretch that stands, of any length."""
        self._channels, self.samples, self._length = channels, samples, samples.shape[1]
        self.update()

    @property
    def _pixels_per_sample(self) -> float:
        return (self.width() - _MARGIN) / self._length

    def _x(self, sample: float) -> float:
        return _MARGIN + sample * self._pixels_per_sample

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._page += 1 if event.angleDelta().y() < 0 else -1
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        dirty, count = event.rect(), len(self._channels)
        with QPainter(self) as painter:
            painter.fillRect(dirty, colour(PANEL))
            if not count:
                return
            step = -(-count // max(1, self.height() // _LANE_PIXELS))
            shown = range(self._page % step, count, step)
            pitch = self.height() / len(shown)
            if dirty.left() < _MARGIN:
                for lane, index in enumerate(shown):
                    name = self._channels[index][:6]
                    write(
                        painter,
                        QRectF(0, lane * pitch, _MARGIN - 2, pitch),
                        name,
                        10,
                        align=Qt.AlignmentFlag.AlignVCenter,
                    )
            first, last = (int((edge - _MARGIN) / self._pixels_per_sample) for edge in (dirty.left(), dirty.right()))
            columns = np.arange(max(0, first - 2), min(self._length, last + 3))
            painter.setPen(pen(LINE, alpha=0.6))
            for second in columns[columns % RATE == 0].tolist():
                painter.drawLine(QPointF(self._x(second), 0), QPointF(self._x(second), self.height()))
            ys = np.full((len(shown), len(columns) + 1), np.nan)
            ys[:, :-1] = (
                np.arange(len(shown))[:, None] + 0.5 - (self.samples[shown][:, columns] / SPACING_UV).clip(-1.5, 1.5)
            ) * pitch
            xs = np.tile(np.append(_MARGIN + columns * self._pixels_per_sample, 0), len(shown))
            painter.setPen(pen(MUTED))
            painter.drawPath(pg.arrayToQPath(xs, ys.ravel(), connect="finite"))
