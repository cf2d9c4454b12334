"""Letting type, and what must hold it, grow with the window. Sizes in the code are for a window of 1366 x 768."""

from typing import TypeVar

from PySide6.QtCore import QSize
from PySide6.QtWidgets import QApplication, QWidget

W = TypeVar("W", bound=QWidget)

_BASE = QSize(1366, 720)  # pixels, within the window's frame
_FACTORS = 1.0, 1.15, 1.3, 1.75, 2.5  # few, since each change restyles every widget
_factor = 1.0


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
