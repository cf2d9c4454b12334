"""Four lanes on one time axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QPainter
from PySide6.QtWidgets import QWidget

from core.arrays import Floats
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.status.board import Board
from core.status.history import LOWER, UPPER, VALUE, History
from core.status.wording import clock, evidence, tick_seconds, title
from gui.plots.canvas import write
from gui.theme import DIMENSION, FAINT, LINE, MUTED, PANEL, PRIORITY, TEXT, Label, colour, column, font, pen, row

_PITCH = 10.0  # scale units from one lane to the next; the lanes share one plot, which is cheaper than four
_AXIS_PIXELS = 22
_MOST_POINTS = 600
_MOST_MARKERS = 200


def lane_offset(name: str) -> float:
    """What is added to a value to place it in its lane."""
    return (len(DIMENSIONS) - 1 - DIMENSIONS.index(name)) * _PITCH


class _Scenery(pg.GraphicsObject):  # type: ignore[misc]
    """What lies behind the curves: scales, the time axis, alert episodes, markers and uncertainty bands."""

    def __init__(self, view: Any) -> None:
        super().__init__()
        self._view = view
        self.history = History()
        self.now = 0.0
        self.bands: list[tuple[Any, QBrush]] = []

    def boundingRect(self) -> QRectF:
        return QRectF(self._view.viewRect())

    def paint(self, painter: QPainter, *_: object) -> None:
        to_pixels = painter.transform()
        painter.setPen(Qt.PenStyle.NoPen)
        for path, brush in self.bands:
            painter.fillPath(path, brush)
        painter.resetTransform()
        start, stop = self._view.viewRange()[0]
        area = to_pixels.mapRect(QRectF(start, 0, stop - start, _PITCH * len(DIMENSIONS)))

        def x(time: float) -> float:
            return float(area.left() + (np.clip(time, start - 1, stop + 1) - start) / (stop - start) * area.width())

        for name in DIMENSIONS:
            for value in (LOWEST, MIDDLE, HIGHEST):
                y = round(to_pixels.map(QPointF(0, lane_offset(name) + value)).y())
                painter.setPen(pen(LINE, style=Qt.PenStyle.DotLine if value == MIDDLE else Qt.PenStyle.SolidLine))
                painter.drawLine(QPointF(area.left() + 14, y), QPointF(area.right(), y))
                write(painter, QPointF(area.left() + 5, y), f"{value:g}", 10, FAINT)
        step = tick_seconds(stop - start, area.width() / 70)
        for time in np.arange(max(0, np.ceil(start / step)) * step, stop, step):
            if area.left() + 14 < x(time) < area.right() - 16:
                write(painter, QPointF(x(time), area.bottom() + _AXIS_PIXELS / 2 - 2), clock(time))
        self._paint_events(painter, area, x, start, stop)

    def _paint_events(self, painter: QPainter, area: QRectF, x: Any, start: float, stop: float) -> None:
        taken: list[float] = []  # how far right each row of labels is in use

        def label(left: float, text: str, tint: str, bold: bool) -> None:
            painter.setFont(font(11, bold))
            text = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, 160)
            width = painter.fontMetrics().horizontalAdvance(text) + 8
            left = min(max(left, area.left() + 14), area.right() - width)
            level = next((level for level, right in enumerate(taken) if right < left), len(taken))
            if level < 3:
                taken[level : level + 1] = [left + width]
                box = QRectF(left, area.top() + 16 * level, width, 15)
                painter.fillRect(box, colour(PANEL, 0.85))
                write(painter, box, text, 11, tint, bold=bold)

        shown = [(e.alert, e.end if e.end is not None else self.now) for e in self.history.episodes]
        shown = [(alert, end) for alert, end in shown if end >= start and alert.time <= stop]
        for alert, end in shown:
            box = QRectF(x(alert.time), area.top(), max(2, x(end) - x(alert.time)), area.height())
            if alert.kind == "emotional":
                painter.fillRect(box, colour(PRIORITY[alert.priority], 0.13))
            else:
                painter.fillRect(box, QBrush(colour(MUTED, 0.35), Qt.BrushStyle.BDiagPattern))
        markers = [marker for marker in self.history.markers if start <= marker.time <= stop]
        markers = markers[:: len(markers) // _MOST_MARKERS + 1]
        painter.setPen(pen(TEXT, alpha=0.5, style=Qt.PenStyle.DashLine))
        for marker in markers:
            painter.drawLine(QPointF(x(marker.time), area.top()), QPointF(x(marker.time), area.bottom()))
        for alert, _ in shown:
            label(
                x(alert.time), title(alert.rule), PRIORITY[alert.priority] if alert.kind == "emotional" else MUTED, True
            )
        for marker in markers:
            label(x(marker.time) + 1, marker.text, TEXT, False)


def _band_path(times: Floats, lower: Floats, upper: Floats) -> Any:
    """A closed outline around each run of known values."""
    known = np.flatnonzero(~np.isnan(lower))
    xs, ys = [np.zeros(0)], [np.zeros(0)]
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        xs += [times[run], times[run[::-1]], np.array([np.nan])]
        ys += [upper[run], lower[run[::-1]], np.array([np.nan])]
    return pg.arrayToQPath(np.concatenate(xs), np.concatenate(ys), connect="finite")


class Timeline(pg.GraphicsView):  # type: ignore[misc]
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
        self.set_verdicts({})
        self.view.sigResized.connect(self._fit_height)

    def _fit_height(self) -> None:
        top = _PITCH * len(DIMENSIONS)
        self.view.setYRange(-top * _AXIS_PIXELS / max(1, self.view.height() - _AXIS_PIXELS), top, padding=0)

    def set_verdicts(self, verdicts: Mapping[str, Verdict]) -> None:
        self._brushes = {}
        for name, curve in self.curves.items():
            validated = name in verdicts and verdicts[name].validated
            curve.setPen(pen(DIMENSION[name], 2.2) if validated else pen(FAINT, 1))
            self._brushes[name] = QBrush(colour(DIMENSION[name], 0.16) if validated else colour(FAINT, 0.08))

    def draw(self, history: History, start: float, stop: float, now: float, most: int = _MOST_POINTS) -> None:
        times, values = history.between(start, stop, most)
        scenery = self._scenery
        scenery.history, scenery.now, scenery.bands = history, now, []
        for index, (name, curve) in enumerate(self.curves.items()):
            lane = values[:, index] + lane_offset(name)
            curve.setData(times.copy(), lane[:, VALUE], connect="finite")
            scenery.bands.append((_band_path(times, lane[:, LOWER], lane[:, UPPER]), self._brushes[name]))
        scenery.prepareGeometryChange()
        if self.view.viewRange()[0] != [start, stop]:
            self.view.setXRange(start, stop, padding=0)
        scenery.update()


class Readout(QWidget):
    """A dimension's name, its value in large type, and whether it can be believed."""

    def __init__(self, name: str, with_value: bool) -> None:
        super().__init__()
        self._name = name
        self.value, self.standing = Label("", 38, bold=True), Label("", 12, MUTED)
        self.value.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.value.setFixedWidth(78 if with_value else 0)
        names = column(None, Label(name.capitalize(), 17, DIMENSION[name], bold=True), self.standing, None, spacing=0)
        self.setLayout(row((names, 1), self.value, spacing=0))
        self.setFixedWidth(200 if with_value else 122)

    def show_board(self, board: Board) -> None:
        reading, standing = board.readings.get(self._name), board.standing(self._name)
        is_sure = bool(reading and reading.validated and not board.is_outside)
        self.value.show_text(f"{reading.value:.1f}" if reading else "\u2013", TEXT if is_sure else FAINT)
        mark = {"validated": "\u2713 ", "not validated": "\u2717 "}.get(standing, "")
        self.standing.show_text(
            "? unlike calibration" if reading and reading.validated and board.is_outside else mark + standing
        )
        if verdict := board.verdicts.get(self._name):
            self.setToolTip(evidence(verdict))


class Lanes(QWidget):
    def __init__(self, with_values: bool = True) -> None:
        super().__init__()
        self.timeline = Timeline()
        self.readouts = {name: Readout(name, with_values) for name in DIMENSIONS}
        parts: Sequence[Any] = [(readout, 1) for readout in self.readouts.values()]
        side = column(*parts, spacing=0)
        side.addSpacing(_AXIS_PIXELS)
        self.setLayout(row(side, (self.timeline, 1), spacing=10))

    def show_board(self, board: Board) -> None:
        for readout in self.readouts.values():
            readout.show_board(board)
