"""The base class of the small drawings, and writing text with a painter."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPixmap, QResizeEvent
from PySide6.QtWidgets import QWidget

from gui.theme import MUTED, PANEL, colour, font


class Canvas(QWidget):
    """A drawing in two layers: a backdrop that is painted once and kept, and over it whatever changes."""

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(120, 100)
        self._backdrop: QPixmap | None = None

    def draw_backdrop(self, painter: QPainter) -> None:
        """Override to paint what seldom changes. It is kept until a resize or `invalidate`."""

    def draw(self, painter: QPainter) -> None:
        """Override to paint what changes from frame to frame."""

    def invalidate(self) -> None:
        """Have the backdrop painted afresh, because what it shows has changed."""
        self._backdrop = None
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.invalidate()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._backdrop is None:
            self._backdrop = self._render_backdrop()
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._backdrop)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.draw(painter)

    def _render_backdrop(self) -> QPixmap:
        pixel_ratio = self.devicePixelRatioF()  # above 1 on a high-density screen
        backdrop = QPixmap(self.size() * pixel_ratio)
        backdrop.setDevicePixelRatio(pixel_ratio)
        backdrop.fill(colour(PANEL))
        with QPainter(backdrop) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.draw_backdrop(painter)
        return backdrop


def write(
    painter: QPainter,
    place: QRectF | QPointF,
    text: str,
    size: int = 11,
    tint: str = MUTED,
    align: Qt.AlignmentFlag = Qt.AlignmentFlag.AlignCenter,
    bold: bool = False,
) -> None:
    """Paint text in a box, or centred on a point. The painter is left with the text's pen and font."""
    box = place if isinstance(place, QRectF) else QRectF(place.x() - 200, place.y() - 40, 400, 80)
    painter.setPen(colour(tint))
    painter.setFont(font(size, bold))
    painter.drawText(box, int(align) | int(Qt.TextFlag.TextWordWrap), text)
