"""Showing a window until it is closed."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from gui.theme import application
from monitor.storage.files import replacing

_SIZE = 1440, 860


def run_window(window: QWidget, screenshot: Path | None = None, is_done: Callable[[], bool] = lambda: False) -> None:
    app = application()
    room = window.screen().availableGeometry()
    if app.platformName() == "offscreen":
        window.resize(1366, 768)
    else:
        window.resize(min(_SIZE[0], room.width()), min(_SIZE[1], room.height()))
    window.setWindowTitle("EEG Emotion Monitor")
    window.show()
    sys.setswitchinterval(0.001)  # painting must hand the interpreter to acquisition and analysis promptly
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: app.exit())
    timer = QTimer(interval=100)
    timer.timeout.connect(lambda: app.exit() if is_done() else None)
    timer.start()
    app.exec()
    if screenshot:
        with replacing(screenshot) as target:
            if not window.grab().save(str(target), "PNG"):
                raise OSError("the picture could not be saved")
    window.close()
