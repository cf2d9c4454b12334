"""The power spectrum of each channel, and their mean."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QPainter, QPen

from core.arrays import Bools, Floats
from core.signal.spectrum import BANDS_HZ, HERTZ
from gui.plots.canvas import Canvas, write
from gui.scaling import scaled
from gui.theme import FAINT, LINE, MUTED, PRIORITY, TEXT, colour, pen

_DECADES = -2, 3  # of uV^2 / Hz, at the bottom and at the top; fixed, so that two looks can be compared
_TICKS_HZ = 10, 20, 30, 40, 50, 60


class Spectrum(Canvas):
    """Draws a thin line for each channel, a faulty one in yellow, and a thick line for the mean of the good."""

    def __init__(self) -> None:
        super().__init__()
        self.density: Floats = np.zeros((0, len(HERTZ)))
        self._is_faulty: Bools = np.zeros(0, bool)

    def show_density(self, density: Floats, is_faulty: Bools) -> None:
        """Show a `power_density`, which is NaN where nothing is known."""
        self.density = density
        self._is_faulty = is_faulty
        self.update()

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the axes, with the alpha band shaded."""
        area = self._area()
        low, high = BANDS_HZ["alpha"]
        painter.fillRect(
            QRectF(self._x(low), area.top(), self._x(high) - self._x(low), area.height()), colour(LINE, 0.4)
        )
        for decade in range(_DECADES[0] + 1, _DECADES[1]):
            y = float(self._y(np.array(10.0**decade)))
            painter.setPen(pen(LINE, alpha=0.6))
            painter.drawLine(QPointF(area.left(), y), QPointF(area.right(), y))
            write(painter, QPointF(area.left() / 2, y), f"{10.0**decade:g}", 10, FAINT)
        for hertz in _TICKS_HZ:
            write(painter, QPointF(self._x(hertz), area.bottom() + scaled(8)), str(hertz), 10, FAINT)
        write(painter, QPointF(area.left() / 2, area.bottom() + scaled(8)), "Hz", 10, MUTED)
        write(painter, QPointF(area.left() + scaled(14), area.top() - scaled(6)), "\u00b5V\u00b2/Hz", 10, MUTED)

    def draw(self, painter: QPainter) -> None:
        """Paint the spectra."""
        good = self.density[~self._is_faulty]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        self._draw_lines(painter, good, pen(MUTED, alpha=0.25))
        self._draw_lines(painter, self.density[self._is_faulty], pen(PRIORITY["medium"]))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if len(good):
            self._draw_lines(painter, good.mean(axis=0, keepdims=True), pen(TEXT, 2))

    def _draw_lines(self, painter: QPainter, densities: Floats, line: QPen) -> None:
        """Draw (n_lines, n_frequencies) as one path. 0 Hz becomes the NaN that lifts the pen between them."""
        if not np.isfinite(densities).any():
            return
        xs = np.tile([self._x(hertz) for hertz in HERTZ.tolist()], len(densities))
        ys = self._y(densities)
        ys[:, 0] = np.nan
        painter.setPen(line)
        painter.drawPath(pg.arrayToQPath(xs, ys.ravel(), connect="finite"))

    def _area(self) -> QRectF:
        """The plot itself, which in a tall widget stays square."""
        spare = max(0, self.height() - self.width()) / 2
        return QRectF(self.rect()).adjusted(scaled(24), scaled(12) + spare, -2, -scaled(16) - spare)

    def _x(self, hertz: float) -> float:
        area = self._area()
        return float(area.left() + hertz / HERTZ[-1] * area.width())

    def _y(self, density: Floats) -> Floats:
        area = self._area()
        lowest, highest = _DECADES
        decades = np.log10(np.clip(density, 10.0**lowest, 10.0**highest))
        return np.asarray(area.bottom() - (decades - lowest) / (highest - lowest) * area.height())
