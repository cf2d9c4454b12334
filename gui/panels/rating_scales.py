"""The four 1-9 rating scales, with anchor words and pictograms."""

import math
from collections.abc import Callable

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QKeyEvent, QPainter, QPainterPath
from PySide6.QtWidgets import QButtonGroup, QGridLayout, QPushButton, QWidget

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from gui.plots.canvas import Canvas
from gui.theme import DIMENSION, MUTED, TEXT, Label, fixed, pen, sized

# By dimension: the question, and the anchor words of the low and the high end.
_WORDS = {
    "arousal": ("How calm or excited were you?", "calm, sleepy", "excited, tense"),
    "valence": ("How did you feel?", "unhappy", "happy"),
    "dominance": ("How much in control?", "helpless", "in control"),
    "liking": ("Did you like it?", "not at all", "very much"),
}
_RATINGS = range(int(LOWEST), int(HIGHEST) + 1)
# Each scale has three rows of the grid: its pictograms, its buttons, and a gap.
_ROWS_PER_SCALE = 3
_POINTER_COLUMN = 0
_QUESTION_COLUMN = 1
_LOW_ANCHOR_COLUMN = 2  # the buttons follow, each as many columns on as its rating
_HIGH_ANCHOR_COLUMN = _LOW_ANCHOR_COLUMN + len(_RATINGS) + 1
# A pictogram is drawn around the origin in a square of this side, and then scaled to its widget.
_PICTOGRAM_SIDE = 44
_N_RAYS = 12


def _draw_face(painter: QPainter, smile: float, eye_opening: float, radius: float) -> None:
    """`smile` runs from -1 for a frown to 1, and `eye_opening` from 0 for shut to about 1."""
    painter.drawEllipse(QPointF(0, 0), radius, radius)
    for side in (-1, 1):
        eye = QPointF(side * 0.38 * radius, -0.25 * radius)
        painter.drawEllipse(eye, 0.13 * radius, 0.2 * radius * eye_opening)
    corner_x = 0.45 * radius
    corner_y = (0.42 - 0.12 * smile) * radius
    bend_y = (0.42 + 0.45 * smile) * radius
    mouth = QPainterPath(QPointF(-corner_x, corner_y))
    mouth.quadTo(0, bend_y, corner_x, corner_y)
    painter.drawPath(mouth)


def _draw_arousal(painter: QPainter, level: float) -> None:
    """Eyes open and rays grow."""
    _draw_face(painter, smile=0, eye_opening=0.05 + 1.2 * level, radius=12)
    if not level:
        return
    for ray in range(_N_RAYS):
        angle = ray * math.tau / _N_RAYS
        direction = QPointF(math.cos(angle), math.sin(angle))
        painter.drawLine(QLineF(direction * 14.5, direction * (14.5 + 6 * level)))


def _draw_valence(painter: QPainter, level: float) -> None:
    """A frown turns into a smile."""
    _draw_face(painter, smile=2 * level - 1, eye_opening=0.6, radius=17)


def _draw_dominance(painter: QPainter, level: float) -> None:
    """A figure grows, and raises its arms."""
    size = 0.45 + 0.55 * level
    painter.translate(0, 19)  # to its feet, which stay where they are
    painter.scale(size, size)
    painter.drawEllipse(QPointF(0, -33), 5.5, 5.5)  # head
    painter.drawLine(QLineF(0, -27, 0, -12))  # trunk
    for side in (-1, 1):
        leg = QLineF(0, -12, side * 7, 0)
        arm = QLineF(0, -23, side * 13, -15 - 16 * level)
        painter.drawLines([leg, arm])


def _draw_liking(painter: QPainter, level: float) -> None:
    """A heart fills up."""
    heart = QPainterPath(QPointF(0, 16))
    heart.cubicTo(-34, -8, -9, -25, 0, -8)
    heart.cubicTo(9, -25, 34, -8, 0, 16)
    painter.drawPath(heart)
    painter.setClipRect(QRectF(-20, 16 - 32 * level, 40, 32 * level))
    painter.fillPath(heart, painter.pen().color())


_PICTURES: dict[str, Callable[[QPainter, float], None]] = {
    "arousal": _draw_arousal,
    "valence": _draw_valence,
    "dominance": _draw_dominance,
    "liking": _draw_liking,
}


class Pictogram(Canvas):
    """A small picture of the named dimension at one `level`, from 0 for the lowest rating to 1 for the highest."""

    def __init__(self, name: str, level: float) -> None:
        super().__init__()
        self._name = name
        self._level = level
        fixed(self, _PICTOGRAM_SIDE + 4, 54)

    def draw_backdrop(self, painter: QPainter) -> None:
        scale = min(self.width(), self.height()) / _PICTOGRAM_SIDE
        painter.translate(self.width() / 2, self.height() / 2)
        painter.scale(scale, scale)
        painter.setPen(pen(DIMENSION[self._name], 1.8))
        _PICTURES[self._name](painter, self._level)


def _choice_button(name: str, rating: int) -> QPushButton:
    """The button of one rating. It takes no focus, so that keys go to the scales as a whole."""
    choice = QPushButton(str(rating))
    choice.setCheckable(True)
    choice.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    choice.setAccessibleName(f"{name} {rating}")
    choice.setObjectName("rating")
    return sized(choice, width=48)


class Scales(QWidget):
    """The form on which a person rates the four dimensions, by mouse or keyboard.

    A digit rates the current scale and moves to the next. Left and Right change its rating, and Up and Down choose
    another scale.
    """

    changed = Signal()  # a rating, or which scale is current
    confirmed = Signal()  # Enter was pressed

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._groups: dict[str, QButtonGroup] = {}  # a button's id is its rating
        self._questions: list[Label] = []
        self._pointers: list[Label] = []
        self._current = 0  # the index of the scale that keys act on
        grid = QGridLayout(self)
        grid.setSpacing(4)
        for index, name in enumerate(DIMENSIONS):
            self._add_scale(grid, index, name)
        self._go_to_scale(0)

    def _add_scale(self, grid: QGridLayout, index: int, name: str) -> None:
        picture_row = _ROWS_PER_SCALE * index
        button_row = picture_row + 1
        gap_row = picture_row + 2

        question, low, high = _WORDS[name]
        question_label = sized(Label(question, size=16, bold=True, wrap=True), width=230)
        self._questions.append(question_label)
        pointer = fixed(Label(size=16), width=18)
        self._pointers.append(pointer)
        name_label = Label(name, size=12, tint=DIMENSION[name])
        grid.addWidget(pointer, button_row, _POINTER_COLUMN)
        grid.addWidget(question_label, button_row, _QUESTION_COLUMN)
        grid.addWidget(name_label, picture_row, _QUESTION_COLUMN, Qt.AlignmentFlag.AlignBottom)
        grid.addWidget(Label(low, size=14, tint=MUTED), button_row, _LOW_ANCHOR_COLUMN, Qt.AlignmentFlag.AlignRight)
        grid.addWidget(Label(high, size=14, tint=MUTED), button_row, _HIGH_ANCHOR_COLUMN)

        group = QButtonGroup(self)
        group.idClicked.connect(lambda _: self._go_to_scale(index + 1))
        self._groups[name] = group
        for rating in _RATINGS:
            choice = _choice_button(name, rating)
            group.addButton(choice, rating)
            grid.addWidget(choice, button_row, _LOW_ANCHOR_COLUMN + rating)
            if rating % 2 == 1:
                level = (rating - LOWEST) / (HIGHEST - LOWEST)
                grid.addWidget(Pictogram(name, level), picture_row, _LOW_ANCHOR_COLUMN + rating)
        grid.setRowMinimumHeight(gap_row, 8)

    @property
    def ratings(self) -> dict[str, float]:
        """The ratings given so far, by dimension. One that is not rated yet is absent."""
        return {name: float(group.checkedId()) for name, group in self._groups.items() if group.checkedId() > 0}

    def reset(self) -> None:
        """Clear every rating, and go back to the first scale."""
        for group in self._groups.values():
            group.setExclusive(False)  # an exclusive group will not let go of its last checked button
            for choice in group.buttons():
                choice.setChecked(False)
            group.setExclusive(True)
        self._go_to_scale(0)

    def _go_to_scale(self, wanted: int) -> None:
        """Make the scale of this index current, or the nearest that there is, and point at its question."""
        self._current = min(max(wanted, 0), len(DIMENSIONS) - 1)
        for index, (pointer, question) in enumerate(zip(self._pointers, self._questions, strict=True)):
            is_current = index == self._current
            pointer.show_text("\u25b6" if is_current else "")
            question.show_text(question.text(), TEXT if is_current else MUTED)
        self.changed.emit()

    @property
    def _current_group(self) -> QButtonGroup:
        return self._groups[DIMENSIONS[self._current]]

    def _nudge_rating(self, step: int) -> None:
        """Move the current scale's rating by `step`. A scale that is not rated yet begins in the middle."""
        group = self._current_group
        rating = group.checkedId() + step if group.checkedId() > 0 else int(MIDDLE)
        rating = min(max(rating, _RATINGS[0]), _RATINGS[-1])
        group.button(rating).setChecked(True)
        self.changed.emit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = Qt.Key(event.key())
        if Qt.Key.Key_1 <= key <= Qt.Key.Key_9:
            self._current_group.button(key - Qt.Key.Key_0).click()
        elif key == Qt.Key.Key_Left:
            self._nudge_rating(-1)
        elif key == Qt.Key.Key_Right:
            self._nudge_rating(1)
        elif key == Qt.Key.Key_Up:
            self._go_to_scale(self._current - 1)
        elif key == Qt.Key.Key_Down:
            self._go_to_scale(self._current + 1)
        elif key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.confirmed.emit()
        else:
            super().keyPressEvent(event)
