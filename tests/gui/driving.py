"""Using windows as a person does."""

import os
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import QAbstractButton, QDialog, QFileDialog, QLabel, QLineEdit


def press(qtbot, parent, text, kind=QAbstractButton):
    (target,) = (each for each in parent.findChildren(kind) if each.text().startswith(text) and each.isVisible())
    qtbot.waitUntil(target.isEnabled, timeout=20_000)
    qtbot.mouseClick(target, Qt.MouseButton.LeftButton)


def dialog_of(parent):
    dialogs = [each for each in parent.findChildren(QDialog) if each.isVisible()]
    assert len(dialogs) == 1
    return dialogs[0]


def page(qtbot, shell, kind):
    qtbot.waitUntil(lambda: isinstance(shell.page, kind), timeout=60_000)
    return shell.page


def look(qtbot, window, name):
    """The window fits a small laptop and takes no text for markup. SCREENSHOTS names a folder to save it in."""
    qtbot.wait(60)
    least = getattr(window, "page", window).minimumSizeHint()
    assert (least.width() <= 1366, least.height() <= 680) == (True, True)
    assert all(
        label.textFormat() == Qt.TextFormat.PlainText for label in window.findChildren(QLabel) if label.isVisible()
    )
    if folder := os.environ.get("SCREENSHOTS"):
        window.grab().save(str(Path(folder) / f"{name}.png"))
        if window.size() == QSize(1366, 768):
            window.resize(1920, 1080)
            qtbot.wait(100)
            window.grab().save(str(Path(folder) / f"{name}-large.png"))
            window.resize(1366, 768)
            qtbot.wait(100)


def choose_file(parent, path):
    """Answer the file dialog that is open."""
    (dialog,) = (each for each in parent.findChildren(QFileDialog) if each.isVisible())
    dialog.findChild(QLineEdit).setText(str(Path(path).absolute()))
    dialog.accept()


def sign(qtbot, parent, name="Ana"):
    """Answer the question of who is on duty."""
    (dialog,) = (each for each in parent.findChildren(QDialog, "name") if each.isVisible())
    qtbot.keyClicks(dialog.findChild(QLineEdit), name)
    dialog.confirm.click()
