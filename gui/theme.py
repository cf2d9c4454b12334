"""Colours, type and the few widgets that every window is made of."""

from collections.abc import Callable
from typing import TypeVar

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFont, QPalette, QPen, QResizeEvent
from PySide6.QtWidgets import (
    QApplication,
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

BACKGROUND, PANEL, RAISED, LINE = "#10151c", "#19212b", "#263241", "#3a4859"
TEXT, MUTED, FAINT = "#e8edf3", "#a3b0bf", "#76859a"
# Yellow and cyan are kept for alerts, and red is not used: it means immediate danger.
PRIORITY = {"medium": "#ffd23f", "low": "#5fe0ee"}
DIMENSION = {"arousal": "#ff9d66", "valence": "#7fd69a", "dominance": "#b6a2ff", "liking": "#f590c0"}
LOW, HIGH, ACCENT = "#6aa9ff", "#ff9d66", "#2f6fd0"

W = TypeVar("W", bound=QWidget)
_STYLE = f"""
QWidget {{ font-size: 13px; }}
QFrame#panel {{ background: {PANEL}; border-radius: 6px; }}
QPushButton {{ background: {RAISED}; border: 1px solid {LINE}; border-radius: 5px; padding: 5px 12px; }}
QPushButton:hover {{ border-color: {MUTED}; }}
QPushButton:focus {{ border: 1px solid {TEXT}; }}
QPushButton:checked, QPushButton#primary {{ background: {ACCENT}; border-color: {ACCENT}; color: white; }}
QPushButton#primary:focus {{ border-color: {TEXT}; }}
QPushButton:disabled, QPushButton#primary:disabled {{ background: {PANEL}; border-color: {RAISED}; color: {FAINT}; }}
QListWidget, QPlainTextEdit {{ background: {PANEL}; border: none; }}
QListWidget::item {{ padding: 5px; }}
QListWidget::item:selected {{ background: {ACCENT}; color: white; }}
QLineEdit {{ background: {BACKGROUND}; border: 1px solid {LINE}; border-radius: 4px; padding: 4px; }}
QToolTip {{ color: {TEXT}; background: {RAISED}; border: 1px solid {LINE}; }}
"""


def application() -> QApplication:
    app = QApplication.instance() or QApplication(["emotion-monitor"])
    assert isinstance(app, QApplication)
    if app.styleSheet() != _STYLE:
        app.setStyle("Fusion")
        palette, role = QPalette(QColor(RAISED), QColor(BACKGROUND)), QPalette.ColorRole
        colours = {role.WindowText: TEXT, role.Text: TEXT, role.ButtonText: TEXT, role.Base: LINE}
        for key, colour in (
            colours | {role.Highlight: ACCENT, role.HighlightedText: "white", role.PlaceholderText: FAINT}
        ).items():
            palette.setColor(key, QColor(colour))
        for key in (role.WindowText, role.Text, role.ButtonText):
            palette.setColor(QPalette.ColorGroup.Disabled, key, QColor(FAINT))
        app.setPalette(palette)
        app.setStyleSheet(_STYLE)
    return app


def colour(name: str, alpha: float = 1) -> QColor:
    result = QColor(name)
    result.setAlphaF(alpha)
    return result


def pen(name: str, width: float = 1, alpha: float = 1, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    result = QPen(colour(name, alpha), width, style)
    result.setCosmetic(True)
    return result


def font(pixels: int, bold: bool = False) -> QFont:
    result = QFont()
    result.setPixelSize(pixels)
    result.setBold(bold)
    return result


class Label(QLabel):
    """Always plain text: names and notes come from users, and Qt would take `<b>` for markup."""

    def __init__(
        self, text: str = "", size: int = 13, tint: str = TEXT, bold: bool = False, wrap: bool = False
    ) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(wrap)
        self._type, self._tint = f"font-size: {size}px; font-weight: {'bold' if bold else 'normal'};", ""
        self.show_text(text, tint)

    def show_text(self, text: str, tint: str | None = None) -> None:
        if text != self.text():
            self.setText(text)
        if tint and tint != self._tint:
            self._tint = tint
            self.setStyleSheet(f"{self._type} color: {tint}; background: transparent;")


class Line(Label):
    """One line that takes the room it is given, and ends in an ellipsis if that is too little."""

    def __init__(self, text: str = "", size: int = 13, tint: str = TEXT, bold: bool = False) -> None:
        self.whole = text
        super().__init__(text, size, tint, bold)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def show_text(self, text: str, tint: str | None = None) -> None:
        self.whole = text
        super().show_text(self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, self.width()), tint)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.show_text(self.whole)


def sized(widget: W, width: int = 0, height: int = 0) -> W:
    """With a least size."""
    widget.setMinimumSize(width, height)
    return widget


def button(text: str, action: Callable[[], object], primary: bool = False, key: str = "") -> QPushButton:
    result = QPushButton(text)
    result.clicked.connect(lambda: action())
    if primary:
        result.setObjectName("primary")
    if key:
        result.setShortcut(key)
        result.setToolTip(f"Key: {key}")
    return result


Part = QWidget | QLayout | tuple[QWidget | QLayout, int] | None  # a pair has a stretch factor; None is free room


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
    return _fill(QHBoxLayout(), parts, spacing, margin)


def column(*parts: Part, spacing: int = 8, margin: int = 0) -> QBoxLayout:
    return _fill(QVBoxLayout(), parts, spacing, margin)


def panel(*parts: Part, spacing: int = 4, margin: int = 8) -> QFrame:
    frame = QFrame()
    frame.setObjectName("panel")
    frame.setLayout(column(*parts, spacing=spacing, margin=margin))
    return frame


def heading(text: str) -> Label:
    return Label(text, 12, MUTED, bold=True)


def chip(text: str) -> Label:
    label = Label(text)
    label.setStyleSheet(
        f"font-weight: bold; color: {BACKGROUND}; background: {TEXT}; border-radius: 4px; padding: 2px 8px;"
    )
    return label
