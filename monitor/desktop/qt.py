"""Showing the application's window until it is closed."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QSize, QTimer
from PySide6.QtWidgets import QWidget

from gui.theme import application
from monitor.storage.files import replacing

_PREFERRED_SIZE = QSize(1840, 1000)  # pixels; less on a smaller screen
_FRAME_SIZE = QSize(16, 48)  # pixels that the system adds around a window, mostly its title bar
_OFFSCREEN_SIZE = QSize(1366, 768)  # pixels, where there is no screen to fit: a small laptop's
_SWITCH_SECONDS = 0.001  # painting must hand the interpreter to acquisition and analysis promptly
_POLL_MILLISECONDS = 100


def run_window(window: QWidget, screenshot: Path | None = None, is_done: Callable[[], bool] = lambda: False) -> None:
    """Show a widget as the application's window, and run Qt's event loop.

    It returns when the user closes the window, `is_done` says so, or SIGINT or SIGTERM comes. With `screenshot`, the
    window's last state is saved there as a PNG.
    """
    app = application()
    if app.platformName() == "offscreen":
        window.resize(_OFFSCREEN_SIZE)
    else:
        room = window.screen().availableGeometry().size() - _FRAME_SIZE
        window.resize(_PREFERRED_SIZE.boundedTo(room))
    window.setWindowTitle("EEG Emotion Monitor")
    window.show()
    sys.setswitchinterval(_SWITCH_SECONDS)
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: app.exit())

    def exit_if_done() -> None:
        if is_done():
            app.exit()

    timer = QTimer(interval=_POLL_MILLISECONDS)
    timer.timeout.connect(exit_if_done)
    timer.start()
    app.exec()
    if screenshot:
        _save_screenshot(window, screenshot)
    window.hide()  # closing would ask the user


def _save_screenshot(window: QWidget, path: Path) -> None:
    with replacing(path) as target:
        if not window.grab().save(str(target), "PNG"):
            raise OSError("the picture could not be saved")
