"""The EEG, swept from left to right as on a bedside monitor, so that a frame repaints only a thin strip."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QWidget

from core.arrays import Floats, Ints
from core.live.events import Trace
from core.signal.resample import RATE
from gui.plots.canvas import write
from gui.theme import LINE, MUTED, PANEL, colour, pen

SPACING_UV = 50.0  # between two channels
_NAME_PIXELS = 44  # on the left, for the names of the channels
_NAME_LETTERS = 6  # as many as fit there
_LANE_PIXELS = 15  # the least height of a channel
_ERASED_SAMPLES = 20  # ahead of the newest, so that the eye can find it
_MOST_DEFLECTION = 1.5  # lanes; an artefact is cut off there, and does not cover the other channels


class Traces(QWidget):
    """Shows the last seconds of cleaned EEG, or a stretch that stands still.

    It shows as many channels as fit, spread over the cap. The mouse wheel goes through the others.
    `samples` is (n_channels, n_columns) in microvolts, with NaN where nothing is drawn. While it is swept it is a
    ring: sample `i` of the session lies in column `i % n_columns`.
    """

    def __init__(self, seconds: float = 8) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(200, 90)
        self._n_columns = round(seconds * RATE)
        self.set_channels(())

    def set_channels(self, channels: Sequence[str]) -> None:
        """Begin an empty sweep of these channels."""
        self._channels = channels
        self._wheel_steps = 0
        self._end = 0  # the number of the sample after the newest
        self.samples = np.full((len(channels), self._n_columns), np.nan, np.float32)
        self.update()

    def add(self, trace: Trace) -> None:
        """Write new signal over the oldest, and repaint only the strip that has changed."""
        n_columns = self._n_columns
        start = round(trace.time * RATE)
        # Erase from the end of the last trace, across any gap, but from no more than one sweep back.
        erase_from = max(min(self._end, start), start - n_columns)
        self._end = start + trace.samples.shape[1]
        erase_to = self._end + _ERASED_SAMPLES
        self.samples[:, np.arange(erase_from, erase_to) % n_columns] = np.nan

        newest = trace.samples[:, _ERASED_SAMPLES - n_columns :]  # as much as fits beside the erased part
        self.samples[:, np.arange(self._end - newest.shape[1], self._end) % n_columns] = newest

        # The strip is a little wider than the change, for the lines that join it to its neighbours.
        left = (erase_from - 2) % n_columns
        width = erase_to + 3 - erase_from
        self._repaint_columns(left, width)
        if left + width > n_columns:  # the strip goes on at the left edge
            self._repaint_columns(0, width)

    def _repaint_columns(self, first: int, count: int) -> None:
        left = int(self._x(first)) - 1
        width = int(count * self._pixels_per_sample) + 4
        self.update(QRect(left, 0, width, self.height()))

    def show_still(self, channels: Sequence[str], samples: Floats) -> None:
        """Show a stretch of any length that stands still: (n_channels, n_samples) in microvolts at 128 Hz."""
        self._channels = channels
        self.samples = samples
        self._n_columns = samples.shape[1]
        self.update()

    @property
    def _pixels_per_sample(self) -> float:
        return (self.width() - _NAME_PIXELS) / self._n_columns

    def _x(self, column: float) -> float:
        return _NAME_PIXELS + column * self._pixels_per_sample

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._wheel_steps += 1 if event.angleDelta().y() < 0 else -1
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        dirty = event.rect()
        with QPainter(self) as painter:
            painter.fillRect(dirty, colour(PANEL))
            if not self._channels:
                return
            shown = self._shown_channels()
            lane_height = self.height() / len(shown)
            if dirty.left() < _NAME_PIXELS:
                self._draw_names(painter, shown, lane_height)
            columns = self._columns_under(dirty)
            self._draw_seconds(painter, columns)
            self._draw_signal(painter, shown, columns, lane_height)

    def _shown_channels(self) -> range:
        """The indices of as many evenly spaced channels as fit. The wheel shifts them along."""
        n_channels = len(self._channels)
        n_lanes = max(1, self.height() // _LANE_PIXELS)
        step = math.ceil(n_channels / n_lanes)
        return range(self._wheel_steps % step, n_channels, step)

    def _columns_under(self, strip: QRect) -> Ints:
        """The columns of `samples` in a strip of the widget, and a few more, so that lines run on past its edges."""
        first = int((strip.left() - _NAME_PIXELS) / self._pixels_per_sample)
        last = int((strip.right() - _NAME_PIXELS) / self._pixels_per_sample)
        return np.arange(max(0, first - 2), min(self._n_columns, last + 3))

    def _draw_names(self, painter: QPainter, shown: range, lane_height: float) -> None:
        for lane, index in enumerate(shown):
            box = QRectF(0, lane * lane_height, _NAME_PIXELS - 2, lane_height)
            write(painter, box, self._channels[index][:_NAME_LETTERS], 10, align=Qt.AlignmentFlag.AlignVCenter)

    def _draw_seconds(self, painter: QPainter, columns: Ints) -> None:
        """Draw an upright line at every whole second."""
        painter.setPen(pen(LINE, alpha=0.6))
        for column in columns[columns % RATE == 0].tolist():
            x = self._x(column)
            painter.drawLine(QPointF(x, 0), QPointF(x, self.height()))

    def _draw_signal(self, painter: QPainter, shown: range, columns: Ints, lane_height: float) -> None:
        """Draw all channels as one path. A NaN after each lifts the pen on the way to the next."""
        n_lanes = len(shown)
        deflections = self.samples[shown][:, columns] / SPACING_UV  # (n_lanes, len(columns)), in lanes
        deflections = deflections.clip(-_MOST_DEFLECTION, _MOST_DEFLECTION)
        zero_lines = np.arange(n_lanes)[:, None] + 0.5  # (n_lanes, 1), in lanes from the top
        ys = np.full((n_lanes, len(columns) + 1), np.nan)
        ys[:, :-1] = (zero_lines - deflections) * lane_height
        lane_xs = np.append(_NAME_PIXELS + columns * self._pixels_per_sample, 0)
        painter.setPen(pen(MUTED))
        painter.drawPath(pg.arrayToQPath(np.tile(lane_xs, n_lanes), ys.ravel(), connect="finite"))
