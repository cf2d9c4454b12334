"""The state of each electrode, on a head seen from above."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter

from core.arrays import Floats
from core.signal.montage import flat_positions
from gui.plots.canvas import Canvas, write
from gui.theme import BACKGROUND, FAINT, LINE, MUTED, PANEL, PRIORITY, colour, pen

LETTERS = {"flat": "F", "railed": "R", "noisy": "N", "muscle": "M", "mains": "~", "missing": "?"}
_GOOD = "#4f9d73"
_NAMED_FROM = 300  # pixels; a smaller map has no room for names


class HeadMap(Canvas):
    """A faulty electrode is larger and lettered. Channels of unknown site are set out in a grid."""

    def __init__(self) -> None:
        super().__init__()
        self.faults: Mapping[str, str] | None = None
        self._channels: tuple[str, ...] = ()
        self._points: Floats = np.zeros((0, 2))
        self._on_head = True

    def set_channels(self, channels: tuple[str, ...]) -> None:
        self._channels, self._points = channels, flat_positions(channels)
        self._on_head = not np.isnan(self._points).any()
        if not self._on_head:
            side = int(np.ceil(np.sqrt(len(channels))))
            rows, columns = np.divmod(np.arange(len(channels)), side)
            self._points = (np.column_stack([columns, side - 1 - rows]) + 0.5) / side * 2.2 - 1.1
        self.invalidate()

    def set_faults(self, faults: Mapping[str, str] | None) -> None:
        """None when nothing is known."""
        if faults != self.faults:
            self.faults = faults
            self.invalidate()

    def draw_backdrop(self, painter: QPainter) -> None:
        side = min(self.width(), self.height())
        reach = max(1.15, float(np.hypot(*self._points.T).max(initial=0)) + 0.04) if self._on_head else 1.1
        unit, centre = side / 2 / (reach + 0.14), QPointF(self.width() / 2, self.height() / 2 + side * 0.02)
        if self._on_head:
            painter.setPen(pen(LINE, 1.5))
            painter.drawEllipse(centre, reach * unit, reach * unit)
            painter.drawPolyline(
                [centre + QPointF(x, -reach - y) * unit for x, y in ((-0.12, 0), (0, 0.15), (0.12, 0))]
            )
        size = unit * min(0.14, 0.68 / np.sqrt(max(1, len(self._channels))))
        faults = self.faults or {}
        for name, (x, y) in sorted(
            zip(self._channels, self._points.tolist(), strict=True), key=lambda pair: pair[0] in faults
        ):
            at, fault = centre + QPointF(x, -y) * unit, faults.get(name)
            radius = max(size, 7) if fault else size * 0.55
            painter.setPen(pen(FAINT) if self.faults is None else Qt.PenStyle.NoPen)
            painter.setBrush(colour(PANEL if self.faults is None else PRIORITY["medium"] if fault else _GOOD))
            painter.drawEllipse(at, radius, radius)
            if fault:
                write(painter, at, LETTERS[fault], round(radius * 1.4), BACKGROUND, bold=True)
            if side >= _NAMED_FROM:
                write(
                    painter,
                    at + QPointF(0, radius + 7),
                    name,
                    11 if len(self._channels) <= 40 else 9,
                    MUTED,
                    bold=bool(fault),
                )
