"""The estimates over time: a lane for each dimension or sign, on one time axis."""

from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QBrush, QPainter, QPainterPath, QTransform

from core.arrays import Floats
from core.calibration.validation import Verdict
from core.dimensions import HIGHEST, LOWEST, MIDDLE
from core.live.alerts import Episode
from core.live.events import Marker
from core.signal.sign_table import SIGNS
from core.status.clocks import DayClock, time_ticks
from core.status.history import (
    HIGH_LIMIT,
    LEAST,
    LOW_LIMIT,
    LOWER,
    MOST,
    PEAKS_SECONDS,
    UPPER,
    VALUE,
    History,
    SignScale,
    beyond_limit,
    latest_rest,
    sign_text,
)
from core.status.wording import ACTIVITY_WORDS, alert_title, marker_title
from gui.plots.canvas import write
from gui.theme import DIMENSION, FAINT, LINE, MUTED, PANEL, PRIORITY, SIGN, TEXT, colour, font, pen, scaled

_PITCH = 10.0  # scale units from one lane to the next; the lanes share one plot, which is cheaper than four
AXIS_PIXELS = 22  # under the lanes, for the times
_SCALE_PIXELS = 34  # on their left, for the numbers of the scales
_TICK_PIXELS = 80  # at least, from one time on the axis to the next
_MOST_MARKERS = 200  # in view; more are thinned evenly
_EVENT_PIXELS = 25  # of the axis for each event in view, below which they are crowded
_MOST_CAPTION_ROWS = 3
_REACH_PIXELS = 8  # of a click
_WIDEST_CAPTION_PIXELS = 160
_LIMIT_PIXELS = 36  # on the right of the present moment, for the numbers of the limits
_LIMIT_TINT = PRIORITY["medium"]
_STRIP_PIXELS = 13  # the height of the activities' strip
_ACTIVITY_TINTS = {"eyes-closed": "#44507a", "muscle": "#6b4f3f", "eye-movement": "#3b6257"}
_TEXT_RANK = 10  # captions lie above the curves, so that no line strikes through them


@dataclass(frozen=True)
class _Rule:
    """A level line across a lane."""

    height: float  # scale units
    text: str
    style: Qt.PenStyle = Qt.PenStyle.SolidLine


@dataclass(frozen=True)
class _DrawnLimit:
    """The course of one limit on a lane, in seconds and scale units."""

    path: QPainterPath
    beyond: QPainterPath  # the area between it and the values that have passed it
    end: _Rule | None  # its last place and number, if it reaches the end of the view
    is_above: bool


@dataclass(frozen=True)
class _TimeAxis:
    """The seconds in view, and the pixels that the lanes cover."""

    start: float
    stop: float
    area: QRectF

    def x(self, time: float) -> float:
        """Where a time lies, in pixels. One that is out of view is put just beyond the edge."""
        near = min(max(time, self.start - 1), self.stop + 1)
        share = (near - self.start) / (self.stop - self.start)
        return float(self.area.left() + share * self.area.width())

    def is_crowded_by(self, events: Sized) -> bool:
        """Whether so many events in view would bury the curves, if each had a caption or a line."""
        return len(events) * scaled(_EVENT_PIXELS) > self.area.width()


class _Captions:
    """Writes the names of alerts and markers along the top of the lanes, each in the first row that has room."""

    def __init__(self, painter: QPainter, area: QRectF) -> None:
        self._painter = painter
        self._area = area
        self._rows: list[list[tuple[float, float]]] = [[] for _ in range(_MOST_CAPTION_ROWS)]  # what each has in use

    def add(self, start: float, text: str, tint: str, bold: bool, end: float | None = None) -> None:
        """Write a caption from `start` on, in pixels, if any row has room. A line runs under it to any `end`."""
        painter = self._painter
        painter.setFont(font(11, bold))
        text = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, scaled(_WIDEST_CAPTION_PIXELS))
        width = painter.fontMetrics().horizontalAdvance(text) + 8
        start = max(start, self._area.left() + scaled(_SCALE_PIXELS))
        left = min(start, self._area.right() - width)
        level = self._reserve(left, max(left + width, end or 0))
        if level is not None:
            box = QRectF(left, self._area.top() + scaled(17) * level, width, scaled(14))
            painter.fillRect(box, colour(PANEL, 0.85))
            write(painter, box, text, 11, tint, bold=bold)
            if end is not None:
                painter.fillRect(QRectF(start, box.bottom(), max(2, end - start), 2), colour(tint))

    def _reserve(self, left: float, right: float) -> int | None:
        """Take this stretch of the first row in which it is free. Returns that row's index, or None."""
        for level, taken in enumerate(self._rows):
            if all(right < start or end < left for start, end in taken):
                taken.append((left, right))
                return level
        return None


class _Layer(pg.GraphicsObject):  # type: ignore[misc]
    """A layer over the whole view, which is painted in pixels so that its text is not stretched."""

    def __init__(self, view: Any) -> None:
        super().__init__()
        self._view = view

    def boundingRect(self) -> QRectF:
        return QRectF(self._view.viewRect())

    def _axis(self, to_pixels: QTransform) -> _TimeAxis:
        (start, stop), (_, top) = self._view.viewRange()
        return _TimeAxis(start, stop, to_pixels.mapRect(QRectF(start, 0, stop - start, top)))


class _Names(_Layer):
    """What lies over the curves: the scales' numbers, the times, and the names of alerts and markers."""

    def __init__(self, view: Any, scenery: "_Scenery") -> None:
        super().__init__(view)
        self._scenery = scenery
        self.day_clock = DayClock()
        self.setZValue(_TEXT_RANK)

    def paint(self, painter: QPainter, *_: object) -> None:
        to_pixels = painter.transform()
        painter.resetTransform()
        axis = self._axis(to_pixels)
        left = axis.area.left()
        painter.fillRect(QRectF(left - 1, 0, scaled(_SCALE_PIXELS), axis.area.bottom()), colour(PANEL))
        for rule in self._scenery.rules:
            y = to_pixels.map(QPointF(0, rule.height)).y()
            write(painter, QPointF(left + scaled(_SCALE_PIXELS) / 2, y), rule.text, 10, FAINT)

        self._paint_times(painter, axis)
        self._paint_spells(painter, axis)
        for limit in self._scenery.limits:
            if limit.end:
                self._paint_limit_number(painter, axis, limit, to_pixels.map(QPointF(0, limit.end.height)).y())

        if not axis.is_crowded_by(self._scenery.episodes + self._scenery.markers):
            self._paint_captions(painter, axis)

    def _paint_captions(self, painter: QPainter, axis: _TimeAxis) -> None:
        """Name the alerts and markers in view. Alerts about the person come first, so that none is crowded out."""
        captions = _Captions(painter, axis.area)
        episodes = self._scenery.episodes
        for episode in (each for each in episodes if each.alert.kind != "technical"):
            alert = episode.alert
            end = axis.x(episode.end_or(self._scenery.now))
            captions.add(axis.x(alert.time), alert_title(alert), PRIORITY[alert.priority], bold=True, end=end)
        for marker in self._scenery.markers:
            captions.add(axis.x(marker.time) + 1, marker_title(marker), TEXT, bold=False)
        for alert in (each.alert for each in episodes if each.alert.kind == "technical"):
            captions.add(axis.x(alert.time), alert_title(alert), MUTED, bold=False)

    def _paint_spells(self, painter: QPainter, axis: _TimeAxis) -> None:
        """Draw the person's activities as a strip along the foot of the lanes, each with its name if there is room."""
        area = axis.area
        painter.setFont(font(10))
        least_seconds = (axis.stop - axis.start) / area.width() / 2  # half a pixel
        for spell in self._scenery.history.spells:
            if spell.end < axis.start or spell.start > axis.stop or spell.end - spell.start < least_seconds:
                continue
            left = max(axis.x(spell.start), area.left() + scaled(_SCALE_PIXELS))
            width = max(2, min(axis.x(spell.end), area.right()) - left)
            box = QRectF(left, area.bottom() - scaled(_STRIP_PIXELS), width, scaled(_STRIP_PIXELS))
            painter.fillRect(box, colour(_ACTIVITY_TINTS[spell.activity]))
            words = ACTIVITY_WORDS[spell.activity]
            if painter.fontMetrics().horizontalAdvance(words) + 4 < width:
                write(painter, box, words, 10, TEXT)

    def _paint_limit_number(self, painter: QPainter, axis: _TimeAxis, limit: _DrawnLimit, y: float) -> None:
        """Write where a limit stands now, in the margin to the right of its line."""
        assert limit.end
        box = QRectF(axis.area.right() - scaled(_LIMIT_PIXELS), y - scaled(7), scaled(_LIMIT_PIXELS), scaled(14))
        painter.fillRect(box, colour(PANEL, 0.85))
        write(painter, box, f"{'>' if limit.is_above else '<'}{limit.end.text}", 11, _LIMIT_TINT, bold=True)

    def _paint_times(self, painter: QPainter, axis: _TimeAxis) -> None:
        """Write round times under the lanes, but none so near an edge that it would be cut off."""
        area = axis.area
        room = scaled(_TICK_PIXELS)
        painter.fillRect(QRectF(area.left(), area.bottom(), area.width(), scaled(AXIS_PIXELS)), colour(PANEL))
        y = area.bottom() + scaled(AXIS_PIXELS) / 2 - 2
        for time, words in time_ticks(axis.start, axis.stop, area.width() / room, self.day_clock):
            x = axis.x(time)
            if area.left() + room / 2 < x < area.right() - room / 3:
                write(painter, QPointF(x, y), words)


class _Scenery(_Layer):
    """What lies behind the curves: rules, limits, alert episodes, markers and uncertainty bands."""

    def __init__(self, view: Any) -> None:
        super().__init__(view)
        self.history = History()
        self.now = 0.0  # where an episode ends that has not cleared
        self.bands: list[tuple[QPainterPath, QBrush]] = []
        self.rules: list[_Rule] = []
        self.limits: list[_DrawnLimit] = []
        # What was last painted.
        self.episodes: list[Episode] = []
        self.markers: list[Marker] = []

    def paint(self, painter: QPainter, *_: object) -> None:
        to_pixels = painter.transform()
        painter.setPen(Qt.PenStyle.NoPen)
        for path, brush in self.bands:  # in seconds and scale units
            painter.fillPath(path, brush)
        for limit in self.limits:
            painter.fillPath(limit.beyond, colour(_LIMIT_TINT, 0.55))
            painter.strokePath(limit.path, pen(_LIMIT_TINT, alpha=0.8, style=Qt.PenStyle.DashLine))

        painter.resetTransform()
        axis = self._axis(to_pixels)
        for rule in self.rules:
            y = round(to_pixels.map(QPointF(0, rule.height)).y())
            painter.setPen(pen(FAINT if rule.style == Qt.PenStyle.DashLine else LINE, style=rule.style))
            painter.drawLine(QPointF(axis.area.left(), y), QPointF(axis.area.right(), y))
        self.episodes = self._paint_episodes(painter, axis)
        self.markers = self._paint_markers(painter, axis)

    def _paint_episodes(self, painter: QPainter, axis: _TimeAxis) -> list[Episode]:
        """Shade the time in alerts about the person, once however many overlap, and hatch that in technical ones.

        Returns the episodes that are in view.
        """
        log = self.history.log
        for spans, brush in (
            (log.technical_spans(self.now), QBrush(colour(MUTED, 0.3), Qt.BrushStyle.BDiagPattern)),
            (log.spans_about_the_person(self.now), QBrush(colour(PRIORITY["medium"], 0.14))),
        ):
            for start, end in spans:
                if end >= axis.start and start <= axis.stop:
                    width = max(2, axis.x(end) - axis.x(start))
                    painter.fillRect(QRectF(axis.x(start), axis.area.top(), width, axis.area.height()), brush)
        return [each for each in log.episodes if each.end_or(self.now) >= axis.start and each.alert.time <= axis.stop]

    def _paint_markers(self, painter: QPainter, axis: _TimeAxis) -> list[Marker]:
        """Draw the markers in view as dashed lines, or as ticks if they are crowded. Returns those that were drawn."""
        in_view = [marker for marker in self.history.markers if axis.start <= marker.time <= axis.stop]
        step = len(in_view) // _MOST_MARKERS + 1
        painted = in_view[::step]
        painter.setPen(pen(TEXT, alpha=0.5, style=Qt.PenStyle.DashLine))
        foot = axis.area.top() + scaled(_STRIP_PIXELS) if axis.is_crowded_by(painted) else axis.area.bottom()
        for marker in painted:
            x = axis.x(marker.time)
            painter.drawLine(QPointF(x, axis.area.top()), QPointF(x, foot))
        return painted


def _band_path(times: Floats, lower: Floats, upper: Floats) -> Any:
    """The QPainterPath of a band between two curves: a closed outline around each run of known values.

    A run reaches half a step beyond its ends, so that a single peak is seen.
    """
    known = np.flatnonzero(~np.isnan(lower))
    if not len(known):
        return QPainterPath()
    half_step = (times[-1] - times[0]) / len(times) / 2
    pen_up = np.array([np.nan])
    xs: list[Floats] = []
    ys: list[Floats] = []
    for run in np.split(
        known, np.flatnonzero(np.diff(known) > 1) + 1
    ):  # forwards along one edge, and back along the other
        points = run.repeat(2) if len(run) == 1 else run
        along = times[points]
        along[[0, -1]] += -half_step, half_step
        xs += [along, along[::-1], pen_up]
        ys += [upper[points], lower[points[::-1]], pen_up]
    return pg.arrayToQPath(np.concatenate(xs), np.concatenate(ys), connect="finite")


class Timeline(pg.GraphicsView):  # type: ignore[misc]
    """The plot of dimensions and signs against time, with uncertainty, the alert episodes and the markers."""

    clicked = Signal(float)  # the time

    def __init__(self) -> None:
        super().__init__(background=PANEL)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.view = pg.ViewBox(enableMenu=False, enableMouse=False, defaultPadding=0)
        self.view.disableAutoRange()
        self.setCentralItem(self.view)
        self._scenery = _Scenery(self.view)
        self._names = _Names(self.view, self._scenery)
        self._layers = self._scenery, self._names
        for layer in self._layers:
            self.view.addItem(layer, ignoreBounds=True)

        self.curves: dict[str, Any] = {}  # by the name of their lane, from the top
        self.shows_peaks = False  # around each line, in place of its uncertainty
        self._tints: dict[str, str] = {}
        self._draw_again: Callable[[], None] | None = None
        self.view.sigResized.connect(self._fit_height)
        self.scene().sigMouseClicked.connect(self._tell_of_click)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.cursor_line = pg.InfiniteLine(pen=pen(TEXT, 1.5))
        self.cursor_line.hide()
        self.view.addItem(self.cursor_line, ignoreBounds=True)

    def show_cursor(self, time: float | None) -> None:
        """Draw an upright line at a time, or none."""
        self.cursor_line.setValue(time or 0)
        self.cursor_line.setVisible(time is not None)

    def _tell_of_click(self, click: Any) -> None:
        """A click beside the start of an alert means that alert, which in hours of trend is too thin to hit."""
        time = self.view.mapSceneToView(click.scenePos()).x()
        reach = scaled(_REACH_PIXELS) * self.view.viewPixelSize()[0]
        near = [each.alert.time for each in self._scenery.episodes if abs(each.alert.time - time) <= reach]
        self.clicked.emit(min(near, key=lambda start: abs(start - time), default=time))

    def show_times_of_day(self, day_clock: DayClock) -> None:
        """Label the axis by this clock, once it knows the time of day."""
        self._names.day_clock = day_clock

    def room_for_limits(self, seconds: float) -> float:
        """The seconds to leave free after the present, in a view of so many, for the numbers of the limits."""
        pixels = scaled(_LIMIT_PIXELS)
        return float(seconds * pixels / max(self.view.width() - pixels, pixels))

    def offset(self, name: str) -> float:
        """What is added to a value from 1 to 9 to place it in the named lane. The first lane is the highest."""
        return (len(self.curves) - 1 - list(self.curves).index(name)) * _PITCH

    def _fit_height(self) -> None:
        """Let the view reach below the lowest lane by as many scale units as the time axis needs."""
        plot_height = _PITCH * max(1, len(self.curves))
        lanes_pixels = max(1, self.view.height() - scaled(AXIS_PIXELS))
        self.view.setYRange(-plot_height * scaled(AXIS_PIXELS) / lanes_pixels, plot_height, padding=0)

    def set_lanes(self, names: Sequence[str], verdicts: Mapping[str, Verdict]) -> None:
        """Show these dimensions and signs. A validated dimension has its colour, and any other is thin and grey."""
        for curve in self.curves.values():
            self.view.removeItem(curve)
        self.curves = {}
        for name in names:
            is_validated = name in verdicts and verdicts[name].validated
            self._tints[name] = SIGN if name in SIGNS else DIMENSION[name] if is_validated else FAINT
            line = pen(self._tints[name], 1.4 if name in SIGNS else 2.2 if is_validated else 1)
            curve = self.curves[name] = pg.PlotCurveItem(pen=line, antialias=True, connect="finite")
            curve.setSegmentedLineMode("on")
            self.view.addItem(curve, ignoreBounds=True)
        self._fit_height()
        if self._draw_again:
            self._draw_again()

    def draw(self, history: History, start: float, stop: float, now: float, most: int) -> None:
        """Show the history from `start` to `stop` seconds, summed up in about `most` points a curve.

        An alert that has not cleared is shaded up to `now`.
        """
        self._draw_again = partial(self.draw, history, start, stop, now, most)
        times, values = history.between(start, stop, most, list(self.curves))
        self.shows_peaks = (stop - start) / most >= PEAKS_SECONDS
        scenery = self._scenery
        scenery.history = history
        scenery.now = now
        scenery.bands = []
        scenery.rules = []
        scenery.limits = []
        for index, (name, curve) in enumerate(self.curves.items()):
            lane = values[:, index]  # (n_times, N_NUMBERS)
            lay_out = self._lay_out_sign if name in SIGNS else self._lay_out_dimension
            heights = lay_out(name, times, lane)
            curve.setData(times.copy(), heights, connect="finite")
        for layer in self._layers:
            layer.prepareGeometryChange()
            layer.update()
        if self.view.viewRange()[0] != [start, stop]:
            self.view.setXRange(start, stop, padding=0)

    def _lay_out_dimension(self, name: str, times: Floats, lane: Floats) -> Floats:
        """Rule a dimension's lane and shade its uncertainty or its peaks. Returns the heights of its curve."""
        offset = self.offset(name)
        for value in (LOWEST, MIDDLE, HIGHEST):
            style = Qt.PenStyle.DotLine if value == MIDDLE else Qt.PenStyle.SolidLine
            self._scenery.rules.append(_Rule(offset + value, f"{value:g}", style))
        self._add_band(name, times, lane[:, [LEAST, MOST] if self.shows_peaks else [LOWER, UPPER]] + offset)
        self._lay_out_limits(name, times, lane, lambda values: values.clip(LOWEST, HIGHEST) + offset)
        return np.asarray(lane[:, VALUE] + offset)

    def _lay_out_sign(self, name: str, times: Floats, lane: Floats) -> Floats:
        """Rule a sign's lane at its ends, and at the latest rest in view. Returns the heights of its curve."""
        rest = latest_rest(lane)
        scale = SignScale.around(name, lane)
        bottom = self.offset(name) + LOWEST
        span = HIGHEST - LOWEST
        rules = self._scenery.rules
        rules += _Rule(bottom, f"{scale.low:g}"), _Rule(bottom + span, f"{scale.high:g}")
        if not np.isnan(rest):
            share = float(scale.shares(np.array(rest)))
            has_room = 0.15 < share < 0.85  # for its name, between the numbers at the ends
            rules.append(_Rule(bottom + span * share, "rest" if has_room else "", Qt.PenStyle.DashLine))
        if self.shows_peaks:
            self._add_band(name, times, bottom + span * scale.shares(lane[:, [LEAST, MOST]]))
        self._lay_out_limits(name, times, lane, lambda values: bottom + span * scale.shares(values))
        return np.asarray(bottom + span * scale.shares(lane[:, VALUE]))

    def _add_band(self, name: str, times: Floats, edges: Floats) -> None:
        """Shade between the (n_times, 2) heights of `edges`."""
        brush = QBrush(colour(self._tints[name], 0.35 if self.shows_peaks else 0.16))
        self._scenery.bands.append((_band_path(times, edges[:, 0], edges[:, 1]), brush))

    def _lay_out_limits(self, name: str, times: Floats, lane: Floats, height_of: Callable[[Floats], Floats]) -> None:
        """Draw a lane's low and high limits where it has them, and fill what lies beyond them."""
        for column in (LOW_LIMIT, HIGH_LIMIT):
            edges = lane[:, column]
            if np.isnan(edges).all():
                continue
            heights = height_of(edges)
            path = pg.arrayToQPath(times, heights, connect="finite")
            beyond = _band_path(times, height_of(beyond_limit(lane, column)), heights)
            number = sign_text(name, edges[-1]) if name in SIGNS else f"{edges[-1]:.1f}"
            end = None if np.isnan(edges[-1]) else _Rule(heights[-1], number)
            self._scenery.limits.append(_DrawnLimit(path, beyond, end, column == HIGH_LIMIT))
