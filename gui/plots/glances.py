"""The present moment at a glance: in the valence-arousal plane, among the calibration, or as signs."""

from itertools import pairwise

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from core.arrays import Floats
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.live.events import Chart, Estimate, Placement
from core.live.rules import Rule
from core.signal.sign_table import HEART_RATE, SIGNS
from core.status.board import StatusBoard
from core.status.history import VALUE, History, against_rest, sign_text
from core.status.wording import title
from gui.plots.canvas import Canvas, write
from gui.theme import BACKGROUND, FAINT, HIGH, LINE, LOW, MUTED, PANEL, PRIORITY, SIGN, TEXT, colour, font, pen, scaled

TRAIL_SECONDS = 20.0
_MOST_TRAIL_POINTS = 80
_AXES = "valence", "arousal"  # x, y

_MOST_DRAWN = 1500  # calibration windows; more are thinned evenly
_LEGEND_PIXELS = 18
_SIDE_MARGIN_PIXELS = 14
_TOP_MARGIN_PIXELS = 10  # and as much above the legend

_TALLEST_ROW = 34  # pixels
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
# From and to which share of the width each column runs.
_TITLE = 0, 0.46
_VALUE = 0.4, 0.6
_UNIT = 0.62, 0.8
_CHANGE = 0.76, 1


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
        _, values = history.between(now - TRAIL_SECONDS, now, _MOST_TRAIL_POINTS, _AXES)
        self.trail = values[:, :, VALUE]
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


def _draw_rated_window(painter: QPainter, x: float, y: float, rating: float, alpha: float) -> None:
    """Draw a ring for a low rating and a cross for a high one; the more extreme the rating, the stronger."""
    strength = 0.5 + abs(rating - MIDDLE) / 8  # from 0.5 at the middle of the scale to 1 at its ends
    painter.setPen(pen(HIGH if rating >= MIDDLE else LOW, 1, alpha * strength))
    if rating >= MIDDLE:
        painter.drawLines([QLineF(x - 2.5, y, x + 2.5, y), QLineF(x, y - 2.5, x, y + 2.5)])
    else:
        painter.drawEllipse(QPointF(x, y), 2.2, 2.2)


def _bounds_of(points: Floats) -> Floats:
    """The lowest and the highest corner, (2, 2), of the region worth showing of (n_windows, 2) points."""
    bulk = np.percentile(points, [5, 95], axis=0)  # a few artefacts must not squash the rest
    extent = bulk[1] - bulk[0]
    bounds: Floats = bulk + [[-0.25], [0.25]] * extent
    return bounds


class HypergraphMap(Canvas):
    """Shows where the current EEG window lies among the calibration windows, and which share its hyperedges."""

    def __init__(self, board: StatusBoard) -> None:
        super().__init__()
        self._board = board
        self.dimension = DIMENSIONS[0]
        self._bounds: Floats = np.array([[0.0, 0.0], [1.0, 1.0]])

    def choose(self, dimension: str) -> None:
        """Show the map of another dimension."""
        self.dimension = dimension
        self.invalidate()

    @property
    def chart(self) -> Chart | None:
        """The calibration windows of the chosen dimension, or None if it has no map."""
        return self._board.setup.charts.get(self.dimension) if self._board.setup else None

    @property
    def placement(self) -> Placement | None:
        """Where the latest EEG window lies on the chart, or None if it has no place there."""
        latest = self._board.latest
        return latest.placements.get(self.dimension) if isinstance(latest, Estimate) else None

    def _pixels(self, points: Floats) -> list[list[float]]:
        """Convert (n_points, 2) places on the chart to [x, y] in pixels. What lies beyond the edge is drawn on it."""
        lowest, highest = self._bounds
        shares = (points - lowest) / np.maximum(highest - lowest, 1e-12)
        shares = shares.clip(-0.02, 1.02)
        width = self.width() - 2 * _SIDE_MARGIN_PIXELS
        height = self.height() - scaled(_LEGEND_PIXELS) - 2 * _TOP_MARGIN_PIXELS
        bottom_left = [_SIDE_MARGIN_PIXELS, height + _TOP_MARGIN_PIXELS]
        pixels: list[list[float]] = (shares * [width, -height] + bottom_left).tolist()
        return pixels

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the calibration windows, their copies as faint dots, and the legend, or say why there is no map."""
        chart = self.chart
        if chart is None:
            is_rated = self.dimension in self._board.verdicts
            write(painter, QRectF(self.rect()), "No map for this dimension" if is_rated else "No calibration")
            return
        self._bounds = _bounds_of(chart.points)
        step = len(chart.points) // _MOST_DRAWN + 1
        n_windows = len(chart.ratings)
        first_copy = n_windows + sum(count for _, count in chart.everyday)
        painter.setPen(pen(TEXT, 2, 0.18))
        painter.drawPoints([QPointF(x, y) for x, y in self._pixels(chart.points[first_copy::step])])
        pixels = self._pixels(chart.points[:n_windows:step])
        ratings = chart.ratings[::step].tolist()
        for (x, y), rating in zip(pixels, ratings, strict=True):
            _draw_rated_window(painter, x, y, rating, alpha=0.8)
        self._draw_everyday(painter, chart)
        self._draw_legend(painter)

    def _draw_everyday(self, painter: QPainter, chart: Chart) -> None:
        """Paint each everyday stretch's windows as squares, and its name beside them where no other name is."""
        first = len(chart.ratings)
        taken: list[QRectF] = []
        for name, n_windows in chart.everyday:
            pixels = np.array(self._pixels(chart.points[first : first + n_windows]))
            first += n_windows
            for x, y in pixels.tolist():
                painter.fillRect(QRectF(x - 1.5, y - 1.5, 3, 3), colour(SIGN))
            painter.setFont(font(10))
            words = painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, self.width() // 2)
            box = QRectF(0, 0, painter.fontMetrics().horizontalAdvance(words) + 6, scaled(13))
            box.moveCenter(QPointF(*np.median(pixels, axis=0)))
            box.moveTop(max(0, box.top() - scaled(10)))
            while any(box.intersects(other) for other in taken):
                box.translate(0, scaled(13))
            taken.append(box)
            painter.fillRect(box, colour(PANEL, 0.75))
            write(painter, box, words, 10, SIGN)

    def _draw_legend(self, painter: QPainter) -> None:
        box = QRectF(0, self.height() - scaled(_LEGEND_PIXELS), self.width(), scaled(_LEGEND_PIXELS))
        align = Qt.AlignmentFlag
        write(painter, box, "\u25cb rated low", tint=LOW, align=align.AlignLeft | align.AlignBottom)
        write(painter, box, "\u25cf now", tint=TEXT, align=align.AlignHCenter | align.AlignBottom)
        write(painter, box, "+ rated high", tint=HIGH, align=align.AlignRight | align.AlignBottom)

    def draw(self, painter: QPainter) -> None:
        """Paint the current EEG window as a dot, with a line to each of its neighbours."""
        chart = self.chart
        placement = self.placement
        if chart is None or placement is None:
            return
        x, y = self._pixels(placement.point[None])[0]
        neighbours = self._pixels(chart.points[np.unique(placement.neighbours)])
        painter.setPen(pen(TEXT, alpha=0.45))
        painter.drawLines([QLineF(x, y, *neighbour) for neighbour in neighbours])
        painter.setPen(pen(BACKGROUND, 1.5))
        painter.setBrush(colour(TEXT))
        painter.drawEllipse(QPointF(x, y), 5, 5)


class SignTable(Canvas):
    """Lists the board's signs. The owner calls `update` when they change."""

    def __init__(self, board: StatusBoard) -> None:
        super().__init__()
        self._board = board

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the names and units."""
        for index, sign in enumerate(map(SIGNS.__getitem__, self._names)):
            write(painter, self._cell(index, _TITLE), sign.title, self._type_size, MUTED, _LEFT)
            write(painter, self._cell(index, _UNIT), sign.unit.replace("right vs left", "R vs L"), 11, FAINT, _LEFT)

    def draw(self, painter: QPainter) -> None:
        """Paint the values and their changes."""
        for index, name in enumerate(self._names):
            value = self._board.signs.get(name)
            change = against_rest(name, value, self._board.signs_at_rest.get(name))
            write(painter, self._cell(index, _VALUE), sign_text(name, value), self._type_size, SIGN, _RIGHT, bold=True)
            write(painter, self._cell(index, _CHANGE), change, self._type_size, TEXT, _RIGHT)

    @property
    def _names(self) -> list[str]:
        """The heart rate comes first, if there is a lead."""
        has_heart = bool(self._board.setup and self._board.setup.has_heart)
        return [HEART_RATE] * has_heart + [name for name, sign in SIGNS.items() if sign.is_of_eeg]

    @property
    def _row_height(self) -> float:
        return min(scaled(_TALLEST_ROW), self.height() / len(self._names))

    @property
    def _type_size(self) -> int:
        return 14 if self._row_height >= scaled(24) else 12

    def _cell(self, index: int, shares: tuple[float, float]) -> QRectF:
        left, right = shares
        return QRectF(left * self.width(), index * self._row_height, (right - left) * self.width(), self._row_height)
