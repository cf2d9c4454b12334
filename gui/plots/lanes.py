"""The estimates over time: a lane for each of the four dimensions, on one time axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QPainter, QPainterPath, QTransform
from PySide6.QtWidgets import QWidget

from core.arrays import Floats
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.live.events import Alert, Marker
from core.status.board import Board
from core.status.history import LOWER, UPPER, VALUE, History
from core.status.wording import clock, evidence, tick_seconds, title
from gui.plots.canvas import write
from gui.theme import DIMENSION, FAINT, LINE, MUTED, PANEL, PRIORITY, TEXT, Label, colour, column, font, pen, row

_PITCH = 10.0  # scale units from one lane to the next; the lanes share one plot, which is cheaper than four
_PLOT_HEIGHT = _PITCH * len(DIMENSIONS)  # scale units
_AXIS_PIXELS = 22  # under the lanes, for the times
_SCALE_PIXELS = 14  # on their left, for the numbers of the rating scale
_TICK_PIXELS = 70  # at least, from one time on the axis to the next
_MOST_POINTS = 600  # of a curve; more are averaged
_MOST_MARKERS = 200  # in view; more are thinned evenly
_MOST_CAPTION_ROWS = 3
_WIDEST_CAPTION_PIXELS = 160
_STANDING_MARKS = {"validated": "\u2713 ", "not validated": "\u2717 "}


def lane_offset(name: str) -> float:
    """What is added to a value of the named dimension to place it in its lane. The first lane is the highest."""
    return (len(DIMENSIONS) - 1 - DIMENSIONS.index(name)) * _PITCH


@dataclass(frozen=True)
class _TimeAxis:
    """The seconds in view, and the pixels that the lanes cover."""

    start: float
    stop: float
    area: QRectF

    def x(self, time: float) -> float:
        """Where a time lies, in pixels. One that is out of view is put just beyond the edge."""
        near = np.clip(time, self.start - 1, self.stop + 1)
        share = (near - self.start) / (self.stop - self.start)
        return float(self.area.left() + share * self.area.width())


class _Captions:
    """Writes the names of alerts and markers along the top of the lanes, each in the first row that has room."""

    def __init__(self, painter: QPainter, area: QRectF) -> None:
        self._painter = painter
        self._area = area
        self._row_ends: list[float] = []  # how far right each row is in use

    def add(self, left: float, text: str, tint: str, bold: bool) -> None:
        """Write a caption from `left` on, in pixels, or leave it out if no row has room."""
        painter = self._painter
        painter.setFont(font(11, bold))
        text = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, _WIDEST_CAPTION_PIXELS)
        width = painter.fontMetrics().horizontalAdvance(text) + 8
        left = min(max(left, self._area.left() + _SCALE_PIXELS), self._area.right() - width)
        level = self._reserve(left, left + width)
        if level is not None:
            box = QRectF(left, self._area.top() + 16 * level, width, 15)
            painter.fillRect(box, colour(PANEL, 0.85))
            write(painter, box, text, 11, tint, bold=bold)

    def _reserve(self, left: float, right: float) -> int | None:
        """Take this stretch of the first row in which it is free. Returns that row's index, or None."""
        for level, end in enumerate(self._row_ends):
            if end < left:
                self._row_ends[level] = right
                return level
        if len(self._row_ends) == _MOST_CAPTION_ROWS:
            return None
        self._row_ends.append(right)
        return len(self._row_ends) - 1


class _Scenery(pg.GraphicsObject):  # type: ignore[misc]
    """What lies behind the curves: scales, the time axis, alert episodes, markers and uncertainty bands."""

    def __init__(self, view: Any) -> None:
        super().__init__()
        self._view = view
        self.history = History()
        self.now = 0.0  # where an episode ends that has not cleared
        self.bands: list[tuple[QPainterPath, QBrush]] = []

    def boundingRect(self) -> QRectF:
        return QRectF(self._view.viewRect())

    def paint(self, painter: QPainter, *_: object) -> None:
        to_pixels = painter.transform()
        painter.setPen(Qt.PenStyle.NoPen)
        for path, brush in self.bands:
            painter.fillPath(path, brush)

        # The bands are in seconds and scale units. The rest is painted in pixels, so that text is not stretched.
        painter.resetTransform()
        start, stop = self._view.viewRange()[0]
        area = to_pixels.mapRect(QRectF(start, 0, stop - start, _PLOT_HEIGHT))
        axis = _TimeAxis(start, stop, area)
        self._paint_scales(painter, area, to_pixels)
        self._paint_times(painter, axis)
        alerts = self._paint_episodes(painter, axis)
        markers = self._paint_markers(painter, axis)
        self._paint_captions(painter, axis, alerts, markers)

    def _paint_scales(self, painter: QPainter, area: QRectF, to_pixels: QTransform) -> None:
        """Rule each lane at the ends and the middle of the rating scale."""
        for name in DIMENSIONS:
            for value in (LOWEST, MIDDLE, HIGHEST):
                y = round(to_pixels.map(QPointF(0, lane_offset(name) + value)).y())
                painter.setPen(pen(LINE, style=Qt.PenStyle.DotLine if value == MIDDLE else Qt.PenStyle.SolidLine))
                painter.drawLine(QPointF(area.left() + _SCALE_PIXELS, y), QPointF(area.right(), y))
                write(painter, QPointF(area.left() + 5, y), f"{value:g}", 10, FAINT)

    def _paint_times(self, painter: QPainter, axis: _TimeAxis) -> None:
        """Write round times under the lanes, but none so near an edge that it would be cut off."""
        area = axis.area
        step = tick_seconds(axis.stop - axis.start, area.width() / _TICK_PIXELS)
        first = max(0, np.ceil(axis.start / step)) * step
        y = area.bottom() + _AXIS_PIXELS / 2 - 2
        for time in np.arange(first, axis.stop, step):
            x = axis.x(time)
            if area.left() + _SCALE_PIXELS < x < area.right() - 16:
                write(painter, QPointF(x, y), clock(time))

    def _paint_episodes(self, painter: QPainter, axis: _TimeAxis) -> list[Alert]:
        """Shade the emotional episodes in view and hatch the technical ones. Returns their alerts."""
        painted = []
        for episode in self.history.episodes:
            alert = episode.alert
            end = episode.end_or(self.now)
            if end < axis.start or alert.time > axis.stop:
                continue
            left = axis.x(alert.time)
            box = QRectF(left, axis.area.top(), max(2, axis.x(end) - left), axis.area.height())
            if alert.kind == "emotional":
                painter.fillRect(box, colour(PRIORITY[alert.priority], 0.13))
            else:
                painter.fillRect(box, QBrush(colour(MUTED, 0.35), Qt.BrushStyle.BDiagPattern))
            painted.append(alert)
        return painted

    def _paint_markers(self, painter: QPainter, axis: _TimeAxis) -> list[Marker]:
        """Draw the markers in view as dashed lines. Returns those that were drawn."""
        in_view = [marker for marker in self.history.markers if axis.start <= marker.time <= axis.stop]
        step = len(in_view) // _MOST_MARKERS + 1
        painted = in_view[::step]
        painter.setPen(pen(TEXT, alpha=0.5, style=Qt.PenStyle.DashLine))
        for marker in painted:
            x = axis.x(marker.time)
            painter.drawLine(QPointF(x, axis.area.top()), QPointF(x, axis.area.bottom()))
        return painted

    def _paint_captions(self, painter: QPainter, axis: _TimeAxis, alerts: list[Alert], markers: list[Marker]) -> None:
        """Name the alerts first, so that markers cannot crowd them out."""
        captions = _Captions(painter, axis.area)
        for alert in alerts:
            tint = PRIORITY[alert.priority] if alert.kind == "emotional" else MUTED
            captions.add(axis.x(alert.time), title(alert.rule), tint, bold=True)
        for marker in markers:
            captions.add(axis.x(marker.time) + 1, marker.text, TEXT, bold=False)


def _band_path(times: Floats, lower: Floats, upper: Floats) -> Any:
    """The QPainterPath of an uncertainty band: a closed outline around each run of known values."""
    known = np.flatnonzero(~np.isnan(lower))
    run_starts = np.flatnonzero(np.diff(known) > 1) + 1
    pen_up = np.array([np.nan])
    xs: list[Floats] = []
    ys: list[Floats] = []
    for run in np.split(known, run_starts):  # forwards along the upper edge, and back along the lower
        xs += [times[run], times[run[::-1]], pen_up]
        ys += [upper[run], lower[run[::-1]], pen_up]
    return pg.arrayToQPath(np.concatenate(xs), np.concatenate(ys), connect="finite")


class Timeline(pg.GraphicsView):  # type: ignore[misc]
    """The plot of the four dimensions against time, with their uncertainty, the alert episodes and the markers."""

    def __init__(self) -> None:
        super().__init__(background=PANEL)
        self.view = pg.ViewBox(enableMenu=False, enableMouse=False, defaultPadding=0)
        self.view.disableAutoRange()
        self.setCentralItem(self.view)
        self._scenery = _Scenery(self.view)
        self.view.addItem(self._scenery, ignoreBounds=True)
        self.curves = {name: pg.PlotCurveItem(antialias=True, connect="finite") for name in DIMENSIONS}
        for curve in self.curves.values():
            curve.setSegmentedLineMode("on")
            self.view.addItem(curve, ignoreBounds=True)
        self._band_brushes: dict[str, QBrush] = {}
        self.set_verdicts({})
        self.view.sigResized.connect(self._fit_height)

    def _fit_height(self) -> None:
        """Let the view reach below the lowest lane by as many scale units as the time axis needs."""
        lanes_pixels = max(1, self.view.height() - _AXIS_PIXELS)
        axis_height = _PLOT_HEIGHT * _AXIS_PIXELS / lanes_pixels
        self.view.setYRange(-axis_height, _PLOT_HEIGHT, padding=0)

    def set_verdicts(self, verdicts: Mapping[str, Verdict]) -> None:
        """Draw the validated dimensions in their colours, and the others thin and grey."""
        for name, curve in self.curves.items():
            if name in verdicts and verdicts[name].validated:
                curve.setPen(pen(DIMENSION[name], 2.2))
                self._band_brushes[name] = QBrush(colour(DIMENSION[name], 0.16))
            else:
                curve.setPen(pen(FAINT, 1))
                self._band_brushes[name] = QBrush(colour(FAINT, 0.08))

    def draw(self, history: History, start: float, stop: float, now: float, most: int = _MOST_POINTS) -> None:
        """Show the history from `start` to `stop` seconds, averaged down to at most `most` points a curve.

        An alert that has not cleared is shaded up to `now`.
        """
        times, values = history.between(start, stop, most)
        scenery = self._scenery
        scenery.history = history
        scenery.now = now
        scenery.bands = []
        for index, (name, curve) in enumerate(self.curves.items()):
            lane = values[:, index] + lane_offset(name)  # (n_times, 3): VALUE, LOWER and UPPER
            curve.setData(times.copy(), lane[:, VALUE], connect="finite")
            band = _band_path(times, lane[:, LOWER], lane[:, UPPER])
            scenery.bands.append((band, self._band_brushes[name]))
        scenery.prepareGeometryChange()
        if self.view.viewRange()[0] != [start, stop]:
            self.view.setXRange(start, stop, padding=0)
        scenery.update()


class Readout(QWidget):
    """A dimension's name, its value in large type, and whether it can be believed."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        self.value = Label(size=38, bold=True)
        self.value.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.value.setFixedWidth(78)
        self.standing = Label(size=12, tint=MUTED)
        name_label = Label(name.capitalize(), size=17, tint=DIMENSION[name], bold=True)
        words = column(None, name_label, self.standing, None, spacing=0)
        self.setLayout(row((words, 1), self.value, spacing=0))
        self.setFixedWidth(200)

    def show_board(self, board: Board) -> None:
        """Show the latest reading, faint unless it is validated and like calibration. The tooltip has the evidence."""
        reading = board.readings.get(self._name)
        is_validated = bool(reading and reading.validated)
        is_sure = is_validated and not board.doubt
        self.value.show_text(f"{reading.value:.1f}" if reading else "\u2013", TEXT if is_sure else FAINT)
        if is_validated and board.doubt:
            self.standing.show_text(f"? {board.doubt}")
        else:
            standing = board.standing(self._name)
            self.standing.show_text(_STANDING_MARKS.get(standing, "") + standing)
        if verdict := board.verdicts.get(self._name):
            self.setToolTip(evidence(verdict))


class Lanes(QWidget):
    """The timeline, with a readout on the left of each lane."""

    def __init__(self) -> None:
        super().__init__()
        self.timeline = Timeline()
        self.readouts = {name: Readout(name) for name in DIMENSIONS}
        side = column(*[(readout, 1) for readout in self.readouts.values()], spacing=0)
        side.addSpacing(_AXIS_PIXELS)
        self.setLayout(row(side, (self.timeline, 1), spacing=10))

    def show_board(self, board: Board) -> None:
        """Bring the readouts up to date. The curves are drawn separately, by `timeline.draw`."""
        for readout in self.readouts.values():
            readout.show_board(board)
