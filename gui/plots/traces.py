"""The EEG, swept from left to right as on a bedside monitor, so that a frame repaints only a thin strip."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QKeyEvent, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QWidget

from core.arrays import Bools, Floats, Ints
from core.live.events import Trace
from core.signal.filters import RATE
from core.status.clocks import DayClock, time_ticks
from gui.plots.canvas import write
from gui.theme import LINE, MUTED, PANEL, PRIORITY, TEXT, colour, pen, scaled

_NAME_PIXELS = 48  # on the left, for the names of the channels
_NAME_LETTERS = 6  # as many as fit there
_LANE_PIXELS = 16  # the least height of a channel
_NOTE_PIXELS = 13  # under the lanes, for what the star means
_TICK_PIXELS = 64  # at least, from one time to the next under a stretch that stands still
_ERASED_SAMPLES = 20  # ahead of the newest, so that the eye can find it
_MOST_DEFLECTION = 1.0  # lanes; an artefact is cut off there, and does not cover the other channels
_FAULTY_SHARE = 0.05  # of the signal in view; a channel with more interpolated has a star
_FAULTY = PRIORITY["medium"]


class _Still(NamedTuple):
    """When a stretch that stands still was, in the session's seconds."""

    start: float
    cursor: float
    day_clock: DayClock


class Traces(QWidget):
    """Shows the last seconds of raw or cleaned EEG, or a stretch that stands still.

    It shows as many channels as fit, spread over the cap, and faulty ones first. The mouse wheel, or Up and Down, go
    through the others. What was interpolated is yellow, and its channel has a star.
    While it is swept its arrays are rings: sample `i` of the session lies in column `i % n_columns`.
    """

    def __init__(self, seconds: float = 8) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setMinimumSize(200, 90)
        self._n_columns = round(seconds * RATE)
        self._is_raw = False
        self._spacing_uv = 50.0
        self.is_stale = False
        self.still: _Still | None = None
        self.set_channels(())

    @property
    def samples(self) -> Floats:
        """The signal in view, as (n_channels, n_columns) microvolts, with NaN where nothing is drawn."""
        return self._raw if self._is_raw else self._cleaned

    def set_channels(self, channels: Sequence[str]) -> None:
        """Begin an empty sweep of these channels."""
        shape = len(channels), self._n_columns
        self._channels = channels
        self._n_turns = 0  # of the wheel
        self._end = 0  # the number of the sample after the newest
        self._cleaned: Floats = np.full(shape, np.nan, np.float32)
        self._raw: Floats = np.full(shape, np.nan, np.float32)
        self._interpolated: Bools = np.zeros(shape, bool)
        self.is_faulty: Bools = np.zeros(len(channels), bool)
        self.update()

    def set_view(self, is_raw: bool, spacing_uv: float) -> None:
        """Choose the raw or the cleaned signal, and the microvolts between two channels."""
        if (is_raw, spacing_uv) != (self._is_raw, self._spacing_uv):
            self._is_raw = is_raw
            self._spacing_uv = spacing_uv
            self.update()

    def set_seconds(self, seconds: float) -> None:
        """Begin an empty sweep of this length."""
        self._n_columns = round(seconds * RATE)
        self.set_channels(self._channels)

    def set_stale(self, is_stale: bool) -> None:
        """Say whether the signal has stopped. What is left is then drawn faintly, so as not to pass for live."""
        if is_stale != self.is_stale:
            self.is_stale = is_stale
            self.update()

    def add(self, trace: Trace) -> None:
        """Write new signal over the oldest, and repaint only the strip that has changed."""
        n_columns = self._n_columns
        start = round(trace.time * RATE)
        # Erase from the end of the last trace, across any gap, but from no more than one sweep back.
        erase_from = max(min(self._end, start), start - n_columns)
        self._end = start + trace.samples.shape[1]
        erase_to = self._end + _ERASED_SAMPLES
        erased = np.arange(erase_from, erase_to) % n_columns
        n_kept = min(trace.samples.shape[1], n_columns - _ERASED_SAMPLES)  # as many as fit beside the erased part
        written = np.arange(self._end - n_kept, self._end) % n_columns
        for ring, new, blank in (
            (self._cleaned, trace.samples, np.nan),
            (self._raw, trace.raw, np.nan),
            (self._interpolated, trace.interpolated, False),
        ):
            ring[:, erased] = blank
            ring[:, written] = new[:, -n_kept:]
        self._find_faulty()

        # The strip is a little wider than the change, for the lines that join it to its neighbours.
        left = (erase_from - 2) % n_columns
        width = erase_to + 3 - erase_from
        self._repaint_columns(left, width)
        if left + width > n_columns:  # the strip goes on at the left edge
            self._repaint_columns(0, width)

    def show_still(self, trace: Trace, cursor: float, day_clock: DayClock) -> None:
        """Show a stretch of any length that stands still, with its times and a line at the time `cursor`."""
        self.still = _Still(trace.time, cursor, day_clock)
        self._cleaned = trace.samples
        self._raw = trace.raw
        self._interpolated = trace.interpolated
        self._n_columns = trace.samples.shape[1]
        self._find_faulty()
        self.update()

    def _find_faulty(self) -> None:
        is_faulty = np.count_nonzero(self._interpolated, axis=1) > _FAULTY_SHARE * self._n_columns
        if (is_faulty != self.is_faulty).any():
            self.is_faulty = is_faulty
            self.update()

    def _repaint_columns(self, first: int, count: int) -> None:
        left = int(self._x(first)) - 1
        width = int(count * self._pixels_per_sample) + 4
        self.update(QRect(left, 0, width, self.height()))

    @property
    def _pixels_per_sample(self) -> float:
        return (self.width() - scaled(_NAME_PIXELS)) / self._n_columns

    @property
    def _lanes_height(self) -> int:
        return self.height() - scaled(_NOTE_PIXELS) * (2 if self.still else 1)

    def _x(self, column: float) -> float:
        return scaled(_NAME_PIXELS) + column * self._pixels_per_sample

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._turn(1 if event.angleDelta().y() < 0 else -1)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self._turn(1 if event.key() == Qt.Key.Key_Down else -1)
        else:
            super().keyPressEvent(event)

    def _turn(self, step: int) -> None:
        self._n_turns += step
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        dirty = event.rect()
        with QPainter(self) as painter:
            painter.fillRect(dirty, colour(PANEL))
            if not self._channels:
                return
            shown = self.shown_channels()
            lane_height = self._lanes_height / len(shown)
            if dirty.left() < scaled(_NAME_PIXELS):
                self._draw_names(painter, shown, lane_height)
            self._draw_note(painter, len(shown))
            columns = self._columns_under(dirty)
            if self.still:
                self._draw_times(painter, self.still)
            else:
                self._draw_seconds(painter, columns)
            painter.setClipRect(0, 0, self.width(), self._lanes_height)
            painter.setOpacity(0.25 if self.is_stale else 1)
            self._draw_signal(painter, shown, columns, lane_height)
            if self.is_stale:
                painter.setOpacity(1)
                write(painter, QRectF(self.rect()), "No signal", 20, TEXT, bold=True)

    def shown_channels(self) -> list[int]:
        """The channel of each lane. Neighbours share a lane, and until the wheel turns a faulty one has it."""
        n_channels = len(self._channels)
        step = math.ceil(n_channels / max(1, self._lanes_height // scaled(_LANE_PIXELS)))
        shown: list[int] = []
        for first in range(0, n_channels, step):
            is_faulty = self.is_faulty[first : first + step]
            usual = len(shown)  # a stagger, or a cap that lists left and right in turn would show one side alone
            place = int(is_faulty.argmax()) if is_faulty.any() else usual
            shown.append(first + (place + self._n_turns) % len(is_faulty))
        return shown

    def _columns_under(self, strip: QRect) -> Ints:
        """The columns of `samples` in a strip of the widget, and a few more, so that lines run on past its edges."""
        first = int((strip.left() - self._x(0)) / self._pixels_per_sample)
        last = int((strip.right() - self._x(0)) / self._pixels_per_sample)
        return np.arange(max(0, first - 2), min(self._n_columns, last + 3))

    def _draw_names(self, painter: QPainter, shown: list[int], lane_height: float) -> None:
        for lane, index in enumerate(shown):
            box = QRectF(0, lane * lane_height, scaled(_NAME_PIXELS), lane_height)
            name = self._channels[index][:_NAME_LETTERS]
            if self.is_faulty[index]:
                write(painter, box, f"{name}*", 10, _FAULTY, Qt.AlignmentFlag.AlignVCenter, bold=True)
            else:
                write(painter, box, name, 10, MUTED, Qt.AlignmentFlag.AlignVCenter)

    def _draw_note(self, painter: QPainter, n_shown: int) -> None:
        box = QRectF(0, self.height() - scaled(_NOTE_PIXELS), self.width(), scaled(_NOTE_PIXELS))
        if self.is_faulty.any():
            meaning = "* faulty" if self._is_raw else "* faulty: interpolated from its neighbours"
            write(painter, box, meaning, 10, _FAULTY, Qt.AlignmentFlag.AlignLeft)
        some = f"{n_shown} of {len(self._channels)} channels, " if n_shown < len(self._channels) else ""
        write(painter, box, f"{some}{self._spacing_uv:g} \u00b5V apart", 10, MUTED, Qt.AlignmentFlag.AlignRight)

    def _draw_seconds(self, painter: QPainter, columns: Ints) -> None:
        """Draw an upright line at every whole second."""
        painter.setPen(pen(LINE, alpha=0.6))
        for column in columns[columns % RATE == 0].tolist():
            x = self._x(column)
            painter.drawLine(QPointF(x, 0), QPointF(x, self._lanes_height))

    def _draw_times(self, painter: QPainter, still: _Still) -> None:
        """Draw an upright line at round times, each with its words under the lanes, and the cursor."""
        room = scaled(_TICK_PIXELS)
        stop = still.start + self._n_columns / RATE
        for time, words in time_ticks(still.start, stop, (self.width() - self._x(0)) / room, still.day_clock):
            x = self._x((time - still.start) * RATE)
            painter.setPen(pen(LINE))
            painter.drawLine(QPointF(x, 0), QPointF(x, self._lanes_height))
            if x < self.width() - room / 2.5:
                write(painter, QPointF(x, self._lanes_height + scaled(_NOTE_PIXELS) / 2), words, 10)
        x = self._x((still.cursor - still.start) * RATE)
        painter.setPen(pen(TEXT, 1.5))
        painter.drawLine(QPointF(x, 0), QPointF(x, self._lanes_height))

    def _draw_signal(self, painter: QPainter, shown: list[int], columns: Ints, lane_height: float) -> None:
        """Draw all channels as one path, and what was interpolated as another. A NaN lifts the pen between channels."""
        n_lanes = len(shown)
        in_strip = np.ix_(np.array(shown), columns)
        deflections = (self.samples[in_strip] / self._spacing_uv).clip(-_MOST_DEFLECTION, _MOST_DEFLECTION)  # in lanes
        zero_lines = np.arange(n_lanes)[:, None] + 0.5  # (n_lanes, 1), in lanes from the top
        heights = (zero_lines - deflections) * lane_height
        xs = np.tile(np.append(self._x(0) + columns * self._pixels_per_sample, 0), n_lanes)
        interpolated = self._interpolated[in_strip]
        for is_drawn, tint in ((~interpolated, MUTED), (interpolated, _FAULTY)):
            if is_drawn.any():
                ys = np.full((n_lanes, len(columns) + 1), np.nan)
                ys[:, :-1] = np.where(is_drawn, heights, np.nan)
                painter.setPen(pen(tint))
                painter.drawPath(pg.arrayToQPath(xs, ys.ravel(), connect="finite"))
