"""Colours, type that grows with the window, and the few widgets that every page is made of."""

from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QEvent, QSize, Qt
from PySide6.QtGui import QColor, QFont, QPalette, QPen, QResizeEvent
from PySide6.QtWidgets import (
    QApplication,
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

W = TypeVar("W", bound=QWidget)

_BASE = QSize(1366, 720)  # pixels, within the window's frame
_FACTORS = 1.0, 1.15, 1.3, 1.75, 2.5  # few, since each change restyles every widget
_factor = 1.0

# Surfaces, from the back to the front.
BACKGROUND = "#10151c"
PANEL = "#19212b"
RAISED = "#263241"
LINE = "#3a4859"
# Type, from the strongest to the weakest.
TEXT = "#e8edf3"
MUTED = "#a3b0bf"
FAINT = "#76859a"
# Yellow and cyan are kept for alerts about the person, and red is not used: it means immediate danger.
PRIORITY = {"medium": "#ffd23f", "low": "#5fe0ee"}
TECHNICAL = "#c3cedb"  # an alert about the equipment, whatever its priority
DIMENSION = {"arousal": "#ff9d66", "valence": "#7fd69a", "dominance": "#b6a2ff", "liking": "#f590c0"}
SIGN = "#a9c7e8"  # one quiet colour for all that is measured, so that none passes for an emotion
# Calibration windows that were rated low, and high.
LOW = "#6aa9ff"
HIGH = "#ff9d66"
# The main button of a page, and whatever is selected.
ACCENT = "#2f6fd0"

_TYPE_SIZES = range(10, 41)  # pixels, that a Label may have
_ICONS = (Path(__file__).parent / "icons").as_posix()


def scaled(pixels: float) -> int:
    """A length or a type size in pixels, for the window as it now is."""
    return round(pixels * _factor)


def sized(widget: W, width: int = 0, height: int = 0) -> W:
    """Give a widget a least size in pixels, which grows with the type, and return it."""
    widget.setProperty("base_size", QSize(width, height))
    _resize(widget)
    return widget


def fixed(widget: W, width: int = 0, height: int = 0) -> W:
    """Like `sized`, but the widget gets no more than that either. A width or height of 0 is left free."""
    widget.setProperty("is_fixed", True)
    return sized(widget, width, height)


def rescale_for(window: QSize) -> bool:
    """Choose the factor for a window of this size, and resize what was `sized`. Returns whether it has changed."""
    global _factor
    room = min(window.width() / _BASE.width(), window.height() / _BASE.height())
    factor = max((each for each in _FACTORS if each <= room), default=1.0)
    if factor == _factor:
        return False
    _factor = factor
    for widget in QApplication.allWidgets():
        if widget.property("base_size") is not None:
            _resize(widget)
    return True


def _resize(widget: QWidget) -> None:
    base = widget.property("base_size")
    widget.setMinimumSize(scaled(base.width()), scaled(base.height()))
    if widget.property("is_fixed") and base.width():
        widget.setMaximumWidth(scaled(base.width()))
    if widget.property("is_fixed") and base.height():
        widget.setMaximumHeight(scaled(base.height()))


def _style_sheet() -> str:
    """The look of every widget, at the present scale."""
    sizes = "".join(f'QLabel[pixels="{size}"] {{ font-size: {scaled(size)}px; }}\n' for size in _TYPE_SIZES)
    box = f"background: {RAISED}; border: 1px solid {LINE}; border-radius: 5px;"
    arrow = f"width: {scaled(10)}px; height: {scaled(10)}px;"
    return f"""
QWidget {{ font-size: {scaled(13)}px; }}
{sizes}
QFrame#panel {{ background: {PANEL}; border-radius: 6px; }}
QPushButton {{ {box} padding: {scaled(5)}px {scaled(12)}px; }}
QPushButton:checked, QPushButton#primary {{ background: {ACCENT}; border-color: {ACCENT}; color: white; }}
QPushButton:disabled, QPushButton#primary:disabled {{ background: {PANEL}; border-color: {RAISED}; color: {FAINT}; }}
QPushButton#rating {{ font-size: {scaled(17)}px; padding: {scaled(5)}px 0; }}
QPushButton#rating:checked {{ background: {TEXT}; color: black; }}
QComboBox, QAbstractSpinBox {{ {box} padding: {scaled(5)}px {scaled(6)}px; }}
QComboBox#small {{ font-size: {scaled(12)}px; padding: {scaled(2)}px {scaled(6)}px; }}
QComboBox#lane {{ font-size: {scaled(15)}px; font-weight: bold; padding: 0; }}
QComboBox#lane {{ background: {PANEL}; border-color: {PANEL}; }}
QComboBox::drop-down, QAbstractSpinBox::up-button, QAbstractSpinBox::down-button {{
    border: none; width: {scaled(18)}px; }}
QComboBox::down-arrow, QAbstractSpinBox::down-arrow {{ image: url("{_ICONS}/down.svg"); {arrow} }}
QAbstractSpinBox::up-arrow {{ image: url("{_ICONS}/up.svg"); {arrow} }}
QComboBox QAbstractItemView {{ background: {PANEL}; selection-background-color: {ACCENT}; }}
QLineEdit {{ background: {BACKGROUND}; border: 1px solid {LINE}; border-radius: 5px; padding: {scaled(5)}px; }}
QPushButton:hover, QComboBox:hover, QComboBox#lane:hover {{ border-color: {MUTED}; }}
QPushButton:focus, QPushButton#primary:focus, QComboBox:focus, QComboBox#lane:focus, QAbstractSpinBox:focus,
QLineEdit:focus {{ border-color: {TEXT}; }}
QListWidget, QTreeWidget, QPlainTextEdit, QTextEdit {{ background: {PANEL}; border: 1px solid {PANEL}; }}
QListWidget:focus, QTreeWidget:focus, QPlainTextEdit:focus {{ border-color: {LINE}; }}
QListWidget::item, QTreeWidget::item {{ padding: {scaled(4)}px; }}
QListWidget::item:selected, QTreeWidget::item:selected {{ background: {ACCENT}; color: white; }}
QHeaderView::section {{ background: {PANEL}; color: {MUTED}; border: none; padding: {scaled(4)}px; }}
QToolTip {{ color: {TEXT}; background: {RAISED}; border: 1px solid {LINE}; }}
"""


def application() -> QApplication:
    """The one QApplication, created and given the dark theme if need be. Call this before making any widget."""
    app = QApplication.instance() or QApplication(["emotion-monitor"])
    assert isinstance(app, QApplication)
    if not app.styleSheet():
        app.setStyle("Fusion")
        app.setPalette(_dark_palette())
        app.setStyleSheet(_style_sheet())
    return app


def fit_type(window: QWidget) -> None:
    """Let the type grow or shrink to suit the size of the application's window."""
    if rescale_for(window.size()):
        application().setStyleSheet(_style_sheet())


def _dark_palette() -> QPalette:
    palette = QPalette(QColor(RAISED), QColor(BACKGROUND))
    roles = QPalette.ColorRole
    for role in (roles.WindowText, roles.Text, roles.ButtonText):
        palette.setColor(role, QColor(TEXT))
        palette.setColor(QPalette.ColorGroup.Disabled, role, QColor(FAINT))
    palette.setColor(roles.Base, QColor(LINE))
    palette.setColor(roles.Highlight, QColor(ACCENT))
    palette.setColor(roles.HighlightedText, QColor("white"))
    palette.setColor(roles.PlaceholderText, QColor(FAINT))
    return palette


def colour(name: str, alpha: float = 1) -> QColor:
    """One of the colours above as a QColor, with an opacity from 0 to 1."""
    result = QColor(name)
    result.setAlphaF(alpha)
    return result


def pen(name: str, width: float = 1, alpha: float = 1, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    """A pen for lines whose width is in pixels, however the painter is scaled."""
    result = QPen(colour(name, alpha), width, style)
    result.setCosmetic(True)
    return result


def font(pixels: int, bold: bool = False) -> QFont:
    """The application's typeface at a size in pixels, which grows with the window."""
    result = QFont()
    result.setPixelSize(scaled(pixels))
    result.setBold(bold)
    return result


class Label(QLabel):
    """Text in a given size (pixels) and colour.

    It is always plain text: names and notes come from users, and Qt would take `<b>` for markup.
    """

    def __init__(
        self, text: str = "", size: int = 13, tint: str = TEXT, bold: bool = False, wrap: bool = False
    ) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(wrap)
        weight = "bold" if bold else "normal"
        self._font_style = f"font-weight: {weight};"
        self._tint = ""
        self.setProperty("pixels", size)
        self.show_text(text, tint)

    def set_size(self, pixels: int) -> None:
        """Change the size of the type."""
        self.setProperty("pixels", pixels)
        self.setStyleSheet(self.styleSheet())  # makes Qt look at the property again

    def show_text(self, text: str, tint: str | None = None) -> None:
        """Change the text, and its colour if one is given. Cheap if nothing changes, so any frame may call it."""
        if text != self.text():
            self.setText(text)
        if tint and tint != self._tint:
            self._tint = tint
            self.setStyleSheet(f"{self._font_style} color: {tint}; background: transparent;")


class ElidedLabel(Label):
    """One line that takes the room it is given, and ends in an ellipsis if that is too little."""

    def __init__(self, text: str = "", size: int = 13, tint: str = TEXT, bold: bool = False) -> None:
        self.whole = text  # before any shortening
        super().__init__(text, size, tint, bold)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def show_text(self, text: str, tint: str | None = None) -> None:
        """Change the text, and show as much of it as fits."""
        self.whole = text
        shortened = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, self.width())
        if shortened != self.text():
            self.setToolTip("" if shortened == text else f"<qt>{escape(text)}</qt>")
        super().show_text(shortened, tint)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.show_text(self.whole)

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.FontChange:
            self.show_text(self.whole)


def button(text: str, action: Callable[[], object], primary: bool = False, key: str = "") -> QPushButton:
    """A button that calls `action`. `primary` marks the main one of a page, and `key` is a keyboard shortcut."""
    result = QPushButton(text)
    result.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # after a click, Enter still takes the main button
    result.clicked.connect(lambda: action())  # keeps Qt's `checked` argument from the action
    if primary:
        result.setObjectName("primary")
    if key:
        result.setShortcut(key)
        result.setToolTip(f"Key: {key}")
    return result


def set_primary(target: QPushButton, is_primary: bool) -> None:
    """Mark a button as the main one, or as one among others."""
    target.setObjectName("primary" if is_primary else "")
    target.style().polish(target)


def button_text(text: str) -> str:
    """Make a user's text fit for a button, on which a single & would mark a shortcut."""
    return text.replace("&", "&&")


def choice_box(options: Iterable[str], current: str, tip: str = "") -> QComboBox:
    """A drop-down list, with `current` chosen."""
    box = QComboBox()
    box.setToolTip(tip)
    box.addItems(list(options))
    box.setCurrentText(current)
    return box


# What `row`, `column` and `panel` lay out. In a pair, the number is a stretch factor: the part's share of the room.
# None is free room, with a factor of 1.
Part = QWidget | QLayout | tuple[QWidget | QLayout, int] | None


def _fill(layout: QBoxLayout, parts: tuple[Part, ...], spacing: int, margin: int) -> QBoxLayout:
    layout.setSpacing(spacing)
    layout.setContentsMargins(margin, margin, margin, margin)
    for part in parts:
        item, stretch = part if isinstance(part, tuple) else (part, 0)
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QWidget):
            layout.addWidget(item, stretch)
        else:
            layout.addLayout(item, stretch)
    return layout


def row(*parts: Part, spacing: int = 8, margin: int = 0) -> QBoxLayout:
    """Lay parts out from left to right. `spacing` between them and `margin` around them are in pixels."""
    return _fill(QHBoxLayout(), parts, spacing, margin)


def column(*parts: Part, spacing: int = 8, margin: int = 0) -> QBoxLayout:
    """Lay parts out from top to bottom. `spacing` between them and `margin` around them are in pixels."""
    return _fill(QVBoxLayout(), parts, spacing, margin)


class Card(QFrame):
    """A rounded surface, on which related things lie together."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("panel")


def panel(*parts: Part, spacing: int = 4, margin: int = 8) -> QFrame:
    """A column of parts on a rounded card."""
    frame = Card()
    frame.setLayout(column(*parts, spacing=spacing, margin=margin))
    return frame


def scrolled(content: QWidget) -> QScrollArea:
    """Put a widget in an area without a frame or a colour of its own, which scrolls if it is too long."""
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setWidget(content)
    area.viewport().setAutoFillBackground(False)
    content.setAutoFillBackground(False)
    return area


def heading(text: str) -> Label:
    """The small title of a panel or of a table's column."""
    return Label(text, size=12, tint=MUTED, bold=True)


def chip(text: str) -> Label:
    """A dark-on-light badge for a word that must not be missed, such as SIMULATED."""
    label = Label(text)
    label.setStyleSheet(
        f"font-weight: bold; color: {BACKGROUND}; background: {TEXT}; border-radius: 4px; padding: 2px 8px;"
    )
    return label
