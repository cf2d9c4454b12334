"""The power of one band, as colour on a head seen from above."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QImage, QPainter, QPainterPath

from core.arrays import Bools, Floats
from core.status.lanes import sign_text
from gui.plots.canvas import write
from gui.plots.head_map import Head
from gui.scaling import scaled
from gui.theme import BACKGROUND, MUTED, PRIORITY, colour

_CELLS = 48  # across the picture, before it is smoothed
_LEGEND_PIXELS = 16
_N_COLOURS = 64
_FALL_OFF = 2  # a site's weight falls with this power of its squared distance


def _picture(shares: Floats) -> QImage:
    """Colour (n_rows, n_columns) numbers from 0 to 1, dark blue to yellow, so that brightness alone tells them."""
    table = pg.colormap.get("viridis").getLookupTable(nPts=_N_COLOURS, alpha=True)
    pixels = np.ascontiguousarray(table[(shares * (_N_COLOURS - 1)).round().astype(int)])
    n_rows, n_columns = shares.shape
    return QImage(pixels.data, n_columns, n_rows, QImage.Format.Format_RGBA8888).copy()


class BandMap(Head):
    """Spreads the good electrodes' power over the head. A faulty electrode is a cross, and adds nothing."""

    def __init__(self) -> None:
        super().__init__(_LEGEND_PIXELS)
        self.power: Floats = np.zeros(0)
        self._is_faulty: Bools = np.zeros(0, bool)

    def show_power(self, power: Floats, is_faulty: Bools) -> None:
        """Show each channel's power in uV^2, which is NaN while it is not known."""
        self.power = power
        self._is_faulty = is_faulty
        self.invalidate()

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the whole map, which changes once a second."""
        is_known = (self.power > 0) & ~self._is_faulty
        if not self._is_on_head:
            write(painter, QRectF(self.rect()), "A map needs the electrodes' 10-20 names")
            return
        if len(self.power) == len(self._points) and is_known.any():
            self._draw_field(painter, self._points[is_known], np.log(self.power[is_known]))
            self._draw_legend(painter, self.power[is_known])
            self._draw_electrodes(painter)
        self._draw_outline(painter)

    def _draw_field(self, painter: QPainter, points: Floats, levels: Floats) -> None:
        reach = self._reach()
        steps = np.linspace(-reach, reach, _CELLS)
        cells = np.stack(np.meshgrid(steps, -steps), axis=-1)  # (row, column, 2), from the top left
        weights = (((cells[:, :, None] - points) ** 2).sum(axis=-1) + 0.02) ** -_FALL_OFF
        field = weights @ levels / weights.sum(axis=-1)
        shares = (field - levels.min()) / max(np.ptp(levels), 1e-9)

        box = QRectF(self._place(-reach, reach), self._place(reach, -reach))
        disc = QPainterPath()
        disc.addEllipse(box)
        painter.save()
        painter.setClipPath(disc)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(box, _picture(shares.clip(0, 1)))
        painter.restore()

    def _draw_electrodes(self, painter: QPainter) -> None:
        for (x, y), is_faulty in zip(self._points.tolist(), self._is_faulty, strict=True):
            radius = scaled(6) if is_faulty else 1.5
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour(BACKGROUND))
            painter.drawEllipse(self._place(x, y), radius, radius)
            if is_faulty:
                write(painter, self._place(x, y), "\u00d7", 12, PRIORITY["medium"], bold=True)

    def _draw_legend(self, painter: QPainter, powers: Floats) -> None:
        y = self._place(0, -self._reach()).y() + scaled(_LEGEND_PIXELS) * 0.6
        bar = QRectF(self.width() / 2 - scaled(40), y - 3, scaled(60), 7)
        painter.drawImage(bar, _picture(np.linspace(0, 1, _N_COLOURS)[None]))
        write(painter, QPointF(bar.left() - scaled(16), y), sign_text("alpha", powers.min()), 10, MUTED)
        highest = f"{sign_text('alpha', powers.max())} \u00b5V\u00b2"
        write(painter, QPointF(bar.right() + scaled(28), y), highest, 10, MUTED)
