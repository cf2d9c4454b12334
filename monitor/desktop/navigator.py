"""Showing the application's window and going from page to page: what each holds open, and work that runs behind it."""

import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from PySide6.QtCore import QSize, QTimer
from PySide6.QtWidgets import QWidget

from core.errors import InputError
from core.progress import Progress
from core.status.wording import flags_as_fields
from gui.pages.shell import Busy, Shell
from gui.panels.dialogs import LOG_FILE
from gui.theme import application
from monitor.storage.files import replacing
from monitor.storage.program_log import log_file

_PREFERRED_SIZE = QSize(1840, 1000)  # pixels; less on a smaller screen
_FRAME_SIZE = QSize(16, 48)  # pixels that the system adds around a window, mostly its title bar
_OFFSCREEN_SIZE = QSize(1366, 768)  # pixels, where there is no screen to fit: a small laptop's
_SWITCH_SECONDS = 0.001  # painting must hand the interpreter to acquisition and analysis promptly
_POLL_MILLISECONDS = 100

T = TypeVar("T")
_WORK_POLL_MILLISECONDS = 10  # how often work on another thread is looked at


def run_window(window: QWidget, screenshot: Path | None = None, is_done: Callable[[], bool] = lambda: False) -> None:
    """Show a widget as the application's window, and run Qt's event loop.

    It returns when the user closes the window, `is_done` says so, or SIGINT or SIGTERM comes. With `screenshot`, the
    window's last state is saved there as a PNG.
    """
    app = application()
    app.setProperty(LOG_FILE, str(log_file()))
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


class _AbandonedError(Exception):
    """Ends work whose page has gone. It is raised in the work, when that next reports its progress."""


class Navigator:
    """Owns the application's window, `shell`, and whatever its current page has running.

    To change page, call `leave`, start what the new page needs and `hold` it, and then `show` the page.
    """

    def __init__(self) -> None:
        application()
        self.shell = Shell()
        self.last_error: Exception | None = None
        self._held = ExitStack()

    def leave(self) -> None:
        """Stop whatever the page had running, the last that was held first. The page itself stays until `show`."""
        self._held.close()

    def show(self, page: QWidget, takes_files: bool = False) -> None:
        """Put a page in place of the last. With `takes_files`, files may be dropped on it."""
        self.shell.show_page(page, takes_files)

    def hold(self, release: Callable[[], object]) -> None:
        """Keep something running until the next `leave`, which calls `release`."""
        self._held.callback(release)

    def every(self, milliseconds: int, action: Callable[[], None]) -> QTimer:
        """Call `action` at this interval until the next `leave`, or until the returned timer is stopped."""
        timer = QTimer(self.shell, interval=milliseconds)
        timer.timeout.connect(action)
        timer.start()
        self.hold(timer.deleteLater)
        self.hold(timer.stop)
        return timer

    def complain(self, error: Exception) -> None:
        """Show an error above the page. One that is not the user's to mend also has its traceback printed."""
        self.last_error = error
        if isinstance(error, InputError):
            message = flags_as_fields(str(error))
        else:
            traceback.print_exception(error)
            message = f"An unexpected fault: {error!r}"
        self.shell.tell(f"\u2717 {message}")

    def behind(
        self,
        work: Callable[[Progress], T],
        done: Callable[[T], None],
        failed: Callable[[Exception], None] | None = None,
        watcher: Progress | None = None,
    ) -> None:
        """Run `work` on a thread behind the page, then call `done` with its result or `failed` with its exception.

        Those two, and `watcher`, which is told the latest progress, are called on Qt's thread. Without `failed`, the
        error is shown. After a `leave` none is called, and the work ends when it next reports its progress.
        """
        outcome: dict[str, Any] = {}  # the thread leaves its "progress" here, and then its "result" or "error"
        on_error = failed or self.complain
        abandoned = threading.Event()

        def progress(what: str, step: int, total: int) -> None:
            if abandoned.is_set():
                raise _AbandonedError
            outcome["progress"] = what, step, total

        def run() -> None:
            try:
                outcome["result"] = work(progress)
            except Exception as error:  # noqa: BLE001  (shown above the page)
                outcome["error"] = error

        def poll() -> None:
            if watcher and "progress" in outcome:
                watcher(*outcome["progress"])
            if thread.is_alive():
                return
            timer.stop()
            if "error" in outcome:
                on_error(outcome["error"])
            else:
                done(outcome["result"])

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        timer = self.every(_WORK_POLL_MILLISECONDS, poll)
        self.hold(abandoned.set)

    def work(
        self,
        title: str,
        work: Callable[[Progress], T],
        done: Callable[[T], None],
        back: Callable[[], None],
        explain: Callable[[Exception], None] | None = None,
    ) -> None:
        """Leave the page, and run `work` as `behind` does on a page of progress. Cancelling or failing goes `back`.

        After that, `explain` or else `complain` is given the error.
        """

        def failed(error: Exception) -> None:
            back()
            (explain or self.complain)(error)

        self.leave()
        page = Busy(title, back)
        self.show(page)
        self.behind(work, done, failed, page.show_progress)
