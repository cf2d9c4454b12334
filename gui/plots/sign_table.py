"""All the measured signs at a glance, each beside its change from rest."""

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QPainter

from core.signal.sign_table import HEART_RATE, SIGNS
from core.status.board import StatusBoard
from core.status.lanes import against_rest, sign_text
from gui.plots.canvas import Canvas, write
from gui.scaling import scaled
from gui.theme import FAINT, MUTED, SIGN, TEXT

_TALLEST_ROW = 34  # pixels
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
# From and to which share of the width each column runs.
_TITLE = 0, 0.46
_VALUE = 0.4, 0.6
_UNIT = 0.62, 0.8
_CHANGE = 0.76, 1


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
