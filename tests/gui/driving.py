"""Using windows as a person does."""

import os
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractButton, QDialog, QLabel


def press(qtbot, parent, text):
    (target,) = (
        each for each in parent.findChildren(QAbstractButton) if each.text().startswith(text) and each.isVisible()
    )
    qtbot.waitUntil(target.isEnabled, timeout=20_000)
    qtbot.mouseClick(target, Qt.MouseButton.LeftButton)


def dialog_of(parent):
    (dialog,) = (each for each in parent.findChildren(QDialog) if each.isVisible())
    return dialog


def page(qtbot, shell, kind):
    qtbot.waitUntil(lambda: isinstance(shell.page, kind), timeout=60_000)
    return shell.page


def look(qtbot, window, name):
    """The window fits a small laptop and takes no text for markup. SCREENSHOTS names a folder to save it in."""
    qtbot.wait(60)
    assert (window.minimumSizeHint().width() <= 1366, window.minimumSizeHint().height() <= 700) == (True, True)
    assert all(
        label.textFormat() == Qt.TextFormat.PlainText for label in window.findChildren(QLabel) if label.isVisible()
    )
    if folder := os.environ.get("SCREENSHOTS"):
        window.grab().save(str(Path(folder) / f"{name}.png"))
