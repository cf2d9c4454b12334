"""One window over many beds. It only listens."""

import math
import time
from collections.abc import Callable, Sequence

from PySide6.QtCore import QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QGridLayout, QScrollArea, QWidget

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.live.events import Alert
from core.status.ward import TREND_SECONDS, Bed, Ward
from core.status.wording import DISCLAIMER, title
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
    Label,
    Line,
    colour,
    column,
    font,
    pen,
    row,
)

_TILE = 250, 150  # pixels, at least
_LEFT, _RIGHT = (
    Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter,
    Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter,
)


class Tile(QWidget):
    def __init__(self, dismiss: Callable[[str], None]) -> None:
        super().__init__()
        self.setMinimumSize(*_TILE)
        self.setMaximumHeight(230)
        self.sender_key, self._dismiss = "", dismiss
        self.bed: Bed | None = None
        self._shown: object = None

    def show_bed(self, key: str, bed: Bed) -> None:
        self.sender_key, self.bed = key, bed
        if (shown := (key, bed.heard, bed.silence)) != self._shown:
            self._shown = shown
            self.update()

    @property
    def headline(self) -> str:
        if self.bed is None or not self.bed.alerts:
            return self.bed.status.summary if self.bed else ""
        return f"{symbol(self.bed.alerts[0])} " + ", ".join(title(alert.rule) for alert in self.bed.alerts)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._dismiss(self.sender_key)

    def paintEvent(self, event: QPaintEvent) -> None:
        if (bed := self.bed) is None:
            return
        top, box = bed.alerts[0] if bed.alerts else None, QRectF(self.rect()).adjusted(1, 1, -1, -1)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(pen(PRIORITY[top.priority], 2) if top else Qt.PenStyle.NoPen)
            painter.setBrush(colour(PANEL))
            painter.drawRoundedRect(box, 6, 6)
            box.adjust(8, 3, -8, -5)
            strip, is_loud = QRectF(box.left(), box.top() + 26, box.width(), 30), bool(top and top.state == "raised")
            if top and is_loud:
                painter.fillRect(strip.adjusted(-8, 0, 8, 0), colour(PRIORITY[top.priority]))
            painter.setFont(font(17, True))
            label = painter.fontMetrics().elidedText(
                bed.label, Qt.TextElideMode.ElideRight, int(box.width()) - 75 * bed.status.simulated
            )
            write(painter, QRectF(box.left(), box.top(), box.width(), 26), label, 17, TEXT, _LEFT, bold=True)
            write(
                painter,
                QRectF(box.left(), box.top(), box.width(), 26),
                "SIMULATED" * bed.status.simulated,
                10,
                MUTED,
                _RIGHT,
                bold=True,
            )
            size = 15 if top and len(self.headline) < box.width() / 10 else 11
            write(
                painter,
                strip,
                self.headline,
                size,
                BACKGROUND if is_loud else TEXT if top else MUTED,
                _LEFT,
                bold=bool(top),
            )
            height = (box.bottom() - strip.bottom() - 2) / len(DIMENSIONS)
            for index, name in enumerate(DIMENSIONS):
                self._trend(
                    painter, QRectF(box.left(), strip.bottom() + 2 + index * height, box.width(), height), bed, name
                )

    def _trend(self, painter: QPainter, box: QRectF, bed: Bed, name: str) -> None:
        reading = bed.readings.get(name)
        is_sure = bool(reading and reading.validated and not bed.status.outside)
        write(painter, box, name.capitalize(), 11, DIMENSION[name], _LEFT)
        write(
            painter,
            box,
            f"{reading.value:.1f}{'' if is_sure else '?'}" if reading else "\u2013",
            14,
            TEXT if is_sure else FAINT,
            _RIGHT,
            bold=True,
        )
        area, now = box.adjusted(70, 1, -42, -1), time.monotonic()
        span = min(TREND_SECONDS, max(60, now - bed.trend[0][0]))

        def point(when: float, value: float) -> QPointF:
            return QPointF(
                area.right() - (now - when) / span * area.width(),
                area.bottom() - (value - LOWEST) / (HIGHEST - LOWEST) * area.height(),
            )

        painter.setPen(pen(LINE, style=Qt.PenStyle.DotLine))
        painter.drawLine(point(now - span, MIDDLE), point(now, MIDDLE))
        runs, last = [list[QPointF]()], -math.inf
        for when, readings in list(bed.trend)[:: -1 - len(bed.trend) // 100][::-1]:
            if name in readings and now - when <= span:
                runs += [[]] * (when - last > 5)
                runs[-1].append(point(last := when, readings[name].value))
        painter.setPen(pen(DIMENSION[name] if is_sure else FAINT, 1))
        for run in runs:
            painter.drawPolyline(run)


class WardView(QWidget):
    """`listen` brings the ward up to date and returns the alerts that changed."""

    def __init__(self, ward: Ward, listen: Callable[[], Sequence[tuple[str, Alert]]], *others: QWidget) -> None:
        super().__init__()
        self._ward, self._listen, self.tiles = ward, listen, list[Tile]()
        self.summary, self.latest = Line("", 17), Line("", 13, MUTED)
        self.sound = SoundButton(self._log)
        self._grid, self._columns, sheet = QGridLayout(), 0, QWidget()
        self._grid.setSpacing(8)
        self._empty = Label(
            "No bed is publishing yet. At each bedside, tick \u201cPublish to the ward\u201d or add --publish LABEL.",
            15,
            MUTED,
        )
        sheet.setLayout(column(self._empty, (self._grid, 100), None))
        self._area = QScrollArea(widgetResizable=True)
        self._area.setFrameShape(QScrollArea.Shape.NoFrame)
        self._area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._area.setWidget(sheet)
        hint = Label(
            f"? not validated or unlike calibration.  Double-click a silent bed to remove it.  {DISCLAIMER}", 11, FAINT
        )
        header = row(Label("Ward", 22, bold=True), (self.summary, 1), self.sound, *others, spacing=14)
        self.setLayout(column(header, (self._area, 1), row((self.latest, 1), hint), margin=10))
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self.frame)
        self._timer.start()

    def _log(self, text: str) -> None:
        self.latest.show_text(f"{time.strftime('%H:%M:%S')}  {text}")

    def frame(self) -> None:
        for label, alert in self._listen():
            self._log(f"{label}: {title(alert.rule)} {alert.state}")
        beds = self._ward.by_urgency()
        columns = max(1, min((self.width() - 30) // (_TILE[0] + 8), max(3, math.ceil(math.sqrt(1.5 * len(beds))))))
        if (len(beds), columns) != (len(self.tiles), self._columns):
            self._arrange(len(beds), columns)
        for tile, (key, bed) in zip(self.tiles, beds, strict=True):
            tile.show_bed(key, bed)
        alerts = [alert for _, bed in beds for alert in bed.alerts]
        self.summary.show_text(
            f"{len(beds)} bed{'s' * (len(beds) != 1)}, {sum(bool(bed.alerts) for _, bed in beds)} with alerts"
        )
        self._empty.setVisible(not beds)
        self.sound.follow(alerts)

    def _arrange(self, count: int, columns: int) -> None:
        for tile in self.tiles:
            self._grid.removeWidget(tile)
        for tile in self.tiles[count:]:
            tile.deleteLater()
        self.tiles = self.tiles[:count] + [Tile(self._ward.dismiss) for _ in range(count - len(self.tiles))]
        for index in range(max(columns, self._columns)):
            self._grid.setColumnStretch(index, index < columns)
        self._columns = columns
        for index, tile in enumerate(self.tiles):
            self._grid.addWidget(tile, *divmod(index, columns))
