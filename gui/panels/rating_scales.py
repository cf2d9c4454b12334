"""The four 1-9 rating scales, with anchor words and pictograms. Digits rate a row and move to the next."""

import math
from collections.abc import Callable

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QKeyEvent, QPainter, QPainterPath
from PySide6.QtWidgets import QButtonGroup, QGridLayout, QPushButton, QWidget

from core.dimensions import DIMENSIONS
from gui.plots.canvas import Canvas
from gui.theme import DIMENSION, MUTED, TEXT, Label, pen

_WORDS = {
    "arousal": ("How stirred were you?", "calm, sleepy", "excited, tense"),
    "valence": ("How did you feel?", "unhappy", "happy"),
    "dominance": ("How much in control?", "helpless", "in control"),
    "liking": ("Did you like it?", "not at all", "very much"),
}


def _face(painter: QPainter, smile: float, eyes: float, radius: float = 15) -> None:
    painter.drawEllipse(QPointF(0, 0), radius, radius)
    for side in (-1, 1):
        painter.drawEllipse(QPointF(side * 0.38 * radius, -0.25 * radius), 0.13 * radius, 0.2 * radius * eyes)
    mouth = QPainterPath(QPointF(-0.45 * radius, (0.42 - 0.12 * smile) * radius))
    mouth.quadTo(0, (0.42 + 0.45 * smile) * radius, 0.45 * radius, (0.42 - 0.12 * smile) * radius)
    painter.drawPath(mouth)


def _arousal(painter: QPainter, level: float) -> None:
    """Eyes open and rays grow."""
    _face(painter, 0, 0.05 + 1.2 * level, 12)
    for ray in range(12 if level else 0):
        direction = QPointF(math.cos(ray * math.pi / 6), math.sin(ray * math.pi / 6))
        painter.drawLine(QLineF(direction * 14.5, direction * (14.5 + 6 * level)))


def _dominance(painter: QPainter, level: float) -> None:
    """A figure grows, and raises its arms."""
    size = 0.45 + 0.55 * level
    painter.translate(0, 19)
    painter.scale(size, size)
    painter.drawEllipse(QPointF(0, -33), 5.5, 5.5)
    painter.drawLine(QLineF(0, -27, 0, -12))
    for side in (-1, 1):
        painter.drawLines([QLineF(0, -12, side * 7, 0), QLineF(0, -23, side * 13, -15 - 16 * level)])


def _liking(painter: QPainter, level: float) -> None:
    """A heart fills up."""
    heart = QPainterPath(QPointF(0, 16))
    heart.cubicTo(-34, -8, -9, -25, 0, -8)
    heart.cubicTo(9, -25, 34, -8, 0, 16)
    painter.drawPath(heart)
    painter.setClipRect(QRectF(-20, 16 - 32 * level, 40, 32 * level))
    painter.fillPath(heart, painter.pen().color())


_PICTURES: dict[str, Callable[[QPainter, float], None]] = {
    "arousal": _arousal,
    "valence": lambda painter, level: _face(painter, 2 * level - 1, 0.6, 17),
    "dominance": _dominance,
    "liking": _liking,
}


class Pictogram(Canvas):
    def __init__(self, name: str, level: float) -> None:
        super().__init__()
        self._name, self._level = name, level
        self.setMinimumSize(44, 48)
        self.setMaximumHeight(60)

    def draw_backdrop(self, painter: QPainter) -> None:
        scale = min(self.width(), self.height()) / 44
        painter.translate(self.width() / 2, self.height() / 2)
        painter.scale(scale, scale)
        painter.setPen(pen(DIMENSION[self._name], 1.8))
        _PICTURES[self._name](painter, self._level)


class Scales(QWidget):
    changed = Signal()
    confirmed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._groups, self._questions, self._row = dict[str, QButtonGroup](), list[Label](), 0
        grid = QGridLayout(self)
        grid.setSpacing(4)
        for index, name in enumerate(DIMENSIONS):
            top, (question, low, high) = 3 * index, _WORDS[name]
            self._questions.append(Label(question, 16, bold=True))
            grid.addWidget(self._questions[-1], top + 1, 0)
            grid.addWidget(Label(f"     {name}", 12, DIMENSION[name]), top, 0, Qt.AlignmentFlag.AlignBottom)
            grid.addWidget(Label(low, 14, MUTED), top + 1, 1, Qt.AlignmentFlag.AlignRight)
            grid.addWidget(Label(high, 14, MUTED), top + 1, 11)
            self._groups[name] = group = QButtonGroup(self)
            group.idClicked.connect(lambda _, index=index: self._go(index + 1))
            for value in range(1, 10):
                choice = QPushButton(str(value))
                choice.setCheckable(True)
                choice.setFocusPolicy(Qt.FocusPolicy.NoFocus)
                choice.setAccessibleName(f"{name} {value}")
                choice.setStyleSheet(
                    f"QPushButton {{ font-size: 17px; padding: 5px 0; }} :checked "
                    f"{{ background: {TEXT}; color: black; }}"
                )
                choice.setMinimumWidth(48)
                group.addButton(choice, value)
                grid.addWidget(choice, top + 1, 1 + value)
                if value % 2:
                    grid.addWidget(Pictogram(name, (value - 1) / 8), top, 1 + value)
            grid.setRowMinimumHeight(top + 2, 8)
        grid.setColumnMinimumWidth(0, 250)
        self._go(0)

    @property
    def ratings(self) -> dict[str, float]:
        return {name: float(group.checkedId()) for name, group in self._groups.items() if group.checkedId() > 0}

    def reset(self) -> None:
        for group in self._groups.values():
            group.setExclusive(False)
            for choice in group.buttons():
                choice.setChecked(False)
            group.setExclusive(True)
        self._go(0)

    def _go(self, row: int) -> None:
        self._row = min(max(row, 0), len(DIMENSIONS) - 1)
        for index, name in enumerate(DIMENSIONS):
            is_current = index == self._row
            self._questions[index].show_text(
                ("\u25b6 " if is_current else "    ") + _WORDS[name][0], TEXT if is_current else MUTED
            )
        self.changed.emit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, group = Qt.Key(event.key()), self._groups[DIMENSIONS[self._row]]
        if Qt.Key.Key_1 <= key <= Qt.Key.Key_9:
            group.button(key - Qt.Key.Key_0).click()
        elif key in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            value = group.checkedId() + (1 if key == Qt.Key.Key_Right else -1) if group.checkedId() > 0 else 5
            group.button(min(max(value, 1), 9)).setChecked(True)
            self.changed.emit()
        elif key in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self._go(self._row + (1 if key == Qt.Key.Key_Down else -1))
        elif key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.confirmed.emit()
        else:
            super().keyPressEvent(event)
