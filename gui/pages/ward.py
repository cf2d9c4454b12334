"""The page that watches many beds at once. It only listens."""

import math
import time
from collections.abc import Callable, Sequence
from html import escape

from PySide6.QtCore import QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QGridLayout, QLayout, QScrollArea, QWidget

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.live.events import Alert
from core.status.ward import TREND_SECONDS, Bed, Ward
from core.status.wording import DISCLAIMER, catch_rate, false_rate, title
from gui.panels.banner import symbol
from gui.panels.sound import SoundButton
from gui.plots.canvas import write
from gui.theme import (
    BACKGROUND,
    DIMENSION,
    FAINT,
    LINE,
    MUTED,
    PANEL,
    PRIORITY,
    TEXT,
    ElidedLabel,
    Label,
    colour,
    column,
    font,
    pen,
    row,
)

_FRAME_MILLISECONDS = 100
# Sizes in pixels.
_LEAST_TILE_WIDTH = 250
_LEAST_TILE_HEIGHT = 162
_MOST_TILE_HEIGHT = 230
_TILE_SPACING = 8
_TILE_PADDING = 8  # on the left and right of a tile's contents
_BESIDE_GRID = 30  # for the page's margins and the scroll bar
_LABEL_HEIGHT = 26
_HEADLINE_HEIGHT = 30
_OUTLOOK_HEIGHT = 16
_SIMULATED_WIDTH = 75

_SHORTEST_TREND_SECONDS = 60
_MOST_TREND_POINTS = 100  # more are thinned evenly
_TREND_GAP_SECONDS = 5  # a trend's line is broken where its points are further apart
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


def _trend_runs(bed: Bed, name: str, now: float, span: float) -> list[list[tuple[float, float]]]:
    """The times and values of one dimension in the last `span` seconds, oldest first, in runs that have no gap."""
    step = len(bed.trend) // _MOST_TREND_POINTS + 1
    newest_first = list(bed.trend)[::-step]  # thinned from the end, so that the newest is kept
    runs: list[list[tuple[float, float]]] = []
    previous = -math.inf
    for when, readings in reversed(newest_first):
        if name in readings and now - when <= span:
            if when - previous > _TREND_GAP_SECONDS:
                runs.append([])
            runs[-1].append((when, readings[name].value))
            previous = when
    return runs


def _paint_trend(painter: QPainter, area: QRectF, bed: Bed, name: str, tint: str) -> None:
    """Paint the last minutes of one dimension, over a dotted line at the middle of the scale."""
    now = time.monotonic()
    oldest, _ = bed.trend[0]
    span = min(TREND_SECONDS, max(_SHORTEST_TREND_SECONDS, now - oldest))

    def point(when: float, value: float) -> QPointF:
        return QPointF(
            area.right() - (now - when) / span * area.width(),
            area.bottom() - (value - LOWEST) / (HIGHEST - LOWEST) * area.height(),
        )

    painter.setPen(pen(LINE, style=Qt.PenStyle.DotLine))
    painter.drawLine(point(now - span, MIDDLE), point(now, MIDDLE))
    painter.setPen(pen(tint, 1))
    for run in _trend_runs(bed, name, now, span):
        painter.drawPolyline([point(when, value) for when, value in run])


def _paint_dimension(painter: QPainter, box: QRectF, bed: Bed, name: str) -> None:
    """Paint a dimension's name, trend and value. A value that is not validated, or unlike calibration, gets a "?"."""
    reading = bed.readings.get(name)
    is_sure = bool(reading and reading.validated and not bed.status.outside)
    if reading is None:
        value = "\u2013"
    elif is_sure:
        value = f"{reading.value:.1f}"
    else:
        value = f"{reading.value:.1f}?"
    write(painter, box, name.capitalize(), 11, DIMENSION[name], _LEFT)
    write(painter, box, value, 14, TEXT if is_sure else FAINT, _RIGHT, bold=True)
    between_words = box.adjusted(70, 1, -42, -1)
    _paint_trend(painter, between_words, bed, name, DIMENSION[name] if is_sure else FAINT)


def _paint_label(painter: QPainter, box: QRectF, bed: Bed) -> None:
    """Paint the bed's label, shortened to fit, and beside it whether the signal is simulated."""
    room = int(box.width())
    if bed.status.simulated:
        room -= _SIMULATED_WIDTH
    painter.setFont(font(17, bold=True))
    label = painter.fontMetrics().elidedText(bed.label, Qt.TextElideMode.ElideRight, room)
    write(painter, box, label, 17, TEXT, _LEFT, bold=True)
    if bed.status.simulated:
        write(painter, box, "SIMULATED", 10, MUTED, _RIGHT, bold=True)


def _paint_headline(painter: QPainter, box: QRectF, headline: str, most_urgent: Alert | None) -> None:
    """Paint the headline: muted without an alert, and on a band of the priority's colour while one is raised."""
    if most_urgent is None:
        write(painter, box, headline, 11, MUTED, _LEFT)
        return
    is_raised = most_urgent.state == "raised"
    if is_raised:
        band = box.adjusted(-_TILE_PADDING, 0, _TILE_PADDING, 0)
        painter.fillRect(band, colour(PRIORITY[most_urgent.priority]))
    fits_large = len(headline) < box.width() / 10  # about ten pixels a letter
    write(painter, box, headline, 15 if fits_large else 11, BACKGROUND if is_raised else TEXT, _LEFT, bold=True)


def _outlook_line(bed: Bed) -> str:
    """What the bed's first active rule should catch, since a calm tile means little if that is little."""
    if not bed.status.outlook:
        return ""
    name, outlook = next(iter(bed.status.outlook.items()))
    return f"{title(name)}: catches {catch_rate(outlook.detection)}"


def _outlook_tip(bed: Bed) -> str:
    """The outlook of every active rule, as a tooltip's markup. The rules' names come from the network."""
    lines = [
        f"{title(name)}: catches {catch_rate(outlook.detection)} episodes, with {false_rate(outlook.false_per_hour)}"
        for name, outlook in bed.status.outlook.items()
    ]
    return "".join(f"<div style='white-space: pre'>{escape(line)}</div>" for line in lines)


class Tile(QWidget):
    """Shows one bed: its label, its alerts, and a trend of each dimension.

    A double click calls `dismiss` with the key of the bed's sender.
    """

    def __init__(self, dismiss: Callable[[str], None]) -> None:
        super().__init__()
        self.setMinimumSize(_LEAST_TILE_WIDTH, _LEAST_TILE_HEIGHT)
        self.setMaximumHeight(_MOST_TILE_HEIGHT)
        self._dismiss = dismiss
        self.sender_key = ""
        self.bed: Bed | None = None
        self._shown: object = None

    def show_bed(self, key: str, bed: Bed) -> None:
        """Show a bed. The tile is repainted only if that is another bed, has reported, or has fallen silent."""
        self.sender_key = key
        self.bed = bed
        shown = (key, bed.heard, bed.silence)
        if shown != self._shown:
            self._shown = shown
            self.setToolTip(_outlook_tip(bed))
            self.update()

    @property
    def headline(self) -> str:
        """The bed's alerts, after the symbol of the most urgent, or its own summary if it has none."""
        if self.bed is None:
            return ""
        alerts = self.bed.alerts
        if not alerts:
            return self.bed.status.summary
        names = ", ".join(title(alert.rule) for alert in alerts)
        return f"{symbol(alerts[0])} {names}"

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._dismiss(self.sender_key)

    def paintEvent(self, event: QPaintEvent) -> None:
        bed = self.bed
        if bed is None:
            return
        most_urgent = bed.alerts[0] if bed.alerts else None
        card = QRectF(self.rect()).adjusted(1, 1, -1, -1)
        inside = card.adjusted(_TILE_PADDING, 3, -_TILE_PADDING, -5)
        label_box = QRectF(inside.left(), inside.top(), inside.width(), _LABEL_HEIGHT)
        headline_box = QRectF(inside.left(), label_box.bottom(), inside.width(), _HEADLINE_HEIGHT)
        rows_top = headline_box.bottom() + 2
        outlook_box = QRectF(inside.left(), inside.bottom() - _OUTLOOK_HEIGHT, inside.width(), _OUTLOOK_HEIGHT)
        row_height = (outlook_box.top() - rows_top) / len(DIMENSIONS)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(pen(PRIORITY[most_urgent.priority], 2) if most_urgent else Qt.PenStyle.NoPen)
            painter.setBrush(colour(PANEL))
            painter.drawRoundedRect(card, 6, 6)
            _paint_headline(painter, headline_box, self.headline, most_urgent)
            _paint_label(painter, label_box, bed)
            write(painter, outlook_box, _outlook_line(bed), 11, MUTED, _LEFT)
            for index, name in enumerate(DIMENSIONS):
                box = QRectF(inside.left(), rows_top + index * row_height, inside.width(), row_height)
                _paint_dimension(painter, box, bed, name)


class WardView(QWidget):
    """Shows a tile for each bed of the ward, the most urgent first, and sounds their alerts.

    `listen` brings the ward up to date and returns the alerts that changed, each with its bed's label. `others` are
    more buttons, for the right of the header.
    """

    def __init__(self, ward: Ward, listen: Callable[[], Sequence[tuple[str, Alert]]], *others: QWidget) -> None:
        super().__init__()
        self._ward = ward
        self._listen = listen
        self.tiles: list[Tile] = []
        self._n_columns = 0

        header = self._build_header(others)
        tile_area = self._build_tile_area()
        footer = self._build_footer()
        self.setLayout(column(header, (tile_area, 1), footer, margin=10))

        self._timer = QTimer(self, interval=_FRAME_MILLISECONDS)
        self._timer.timeout.connect(self.frame)
        self._timer.start()

    def _build_header(self, others: Sequence[QWidget]) -> QLayout:
        self.summary = ElidedLabel(size=17)
        self.sound = SoundButton(self._log)
        return row(Label("Ward", size=22, bold=True), (self.summary, 1), self.sound, *others, spacing=14)

    def _build_tile_area(self) -> QScrollArea:
        self._grid = QGridLayout()
        self._grid.setSpacing(_TILE_SPACING)
        self._empty_hint = Label(
            "No bed is publishing yet. At each bedside, tick \u201cPublish to the ward\u201d or add --publish LABEL.",
            size=15,
            tint=MUTED,
        )
        sheet = QWidget()
        sheet.setLayout(column(self._empty_hint, (self._grid, 100), None))  # tiles grow before the free room does
        area = QScrollArea(widgetResizable=True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        area.setWidget(sheet)
        return area

    def _build_footer(self) -> QLayout:
        self.latest = ElidedLabel(size=13, tint=MUTED)
        hint = f"? not validated or unlike calibration.  Double-click a silent bed to remove it.  {DISCLAIMER}"
        return row((self.latest, 1), Label(hint, size=11, tint=FAINT))

    def _log(self, text: str) -> None:
        """Show the latest thing that happened, with the time of day."""
        self.latest.show_text(f"{time.strftime('%H:%M:%S')}  {text}")

    def frame(self) -> None:
        """Hear what the beds have sent, and bring the tiles and the sound up to date. The timer calls this."""
        for label, alert in self._listen():
            self._log(f"{label}: {title(alert.rule)} {alert.state}")
        beds = self._ward.by_urgency()
        n_columns = self._columns_for(len(beds))
        if len(beds) != len(self.tiles) or n_columns != self._n_columns:
            self._arrange_tiles(len(beds), n_columns)
        for tile, (key, bed) in zip(self.tiles, beds, strict=True):
            tile.show_bed(key, bed)

        noun = "bed" if len(beds) == 1 else "beds"
        n_alerting = sum(bool(bed.alerts) for _, bed in beds)
        self.summary.show_text(f"{len(beds)} {noun}, {n_alerting} with alerts")
        self._empty_hint.setVisible(not beds)
        self.sound.follow([alert for _, bed in beds for alert in bed.alerts])

    def _columns_for(self, n_beds: int) -> int:
        """How many columns to have: about three for every two rows and at least three, but no more than fit."""
        wanted = max(3, math.ceil(math.sqrt(1.5 * n_beds)))
        fitting = (self.width() - _BESIDE_GRID) // (_LEAST_TILE_WIDTH + _TILE_SPACING)
        return max(1, min(fitting, wanted))

    def _arrange_tiles(self, n_tiles: int, n_columns: int) -> None:
        """Make or delete tiles until there are `n_tiles`, and lay them out row by row."""
        for tile in self.tiles:
            self._grid.removeWidget(tile)
        for tile in self.tiles[n_tiles:]:
            tile.deleteLater()
        self.tiles = self.tiles[:n_tiles]
        while len(self.tiles) < n_tiles:
            self.tiles.append(Tile(self._ward.dismiss))

        for index in range(max(n_columns, self._n_columns)):  # a grid keeps the columns that it once had
            self._grid.setColumnStretch(index, 1 if index < n_columns else 0)
        self._n_columns = n_columns
        for index, tile in enumerate(self.tiles):
            grid_row, grid_column = divmod(index, n_columns)
            self._grid.addWidget(tile, grid_row, grid_column)
