"""The base of the small drawings."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPixmap, QResizeEvent
from PySide6.QtWidgets import QWidget

from gui.theme import MUTED, PANEL, colour, font


class Canvas(QWidget):
    """A backdrop that is drawn once and kept, under what changes."""

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(120, 100)
        self._backdrop: QPixmap | None = None

    def draw_backdrop(self, painter: QPainter) -> None:
        pass

    def draw(self, painter: QPainter) -> None:
        pass

    def invalidate(self) -> None:
        self._backdrop = None
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.invalidate()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._backdrop is None:
            self._backdrop = QPixmap(self.size() * self.devicePixelRatioF())
            self._backdrop.setDevicePixelRatio(self.devicePixelRatioF())
            self._backdrop.fill(colour(PANEL))
            with QPainter(self._backdrop) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                self.draw_backdrop(painter)
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._backdrop)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.draw(painter)


def write(
    painter: QPainter,
    place: QRectF | QPointF,
    text: str,
    size: int = 11,
    tint: str = MUTED,
    align: Qt.AlignmentFlag = Qt.AlignmentFlag.AlignCenter,
    bold: bool = False,
) -> None:
    """In a box, or centred on a point."""
    box = place if isinstance(place, QRectF) else QRectF(place.x() - 100, place.y() - 20, 200, 40)
    painter.setPen(colour(tint))
    painter.setFont(font(size, bold))
    painter.drawText(box, int(align) | int(Qt.TextFlag.TextWordWrap), text)
