"""The window with its pages, what each page holds open, and work that runs behind it."""

import threading
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from core.errors import InputError
from core.progress import Progress
from core.status.wording import for_window
from gui.pages.shell import Busy, Shell
from gui.theme import application

T = TypeVar("T")


class _AbandonedError(Exception):
    """Raised in work whose page has gone."""


class Navigator:
    def __init__(self) -> None:
        application()
        self.shell = Shell()
        self.last_error: Exception | None = None
        self._held = ExitStack()

    def leave(self) -> None:
        """Stops whatever the page had running."""
        self._held.close()

    def show(self, page: QWidget, takes_files: bool = False) -> None:
        self.shell.show_page(page, takes_files)

    def hold(self, release: Callable[[], object]) -> None:
        """Until the next `leave`."""
        self._held.callback(release)

    def every(self, milliseconds: int, action: Callable[[], None]) -> QTimer:
        timer = QTimer(self.shell, interval=milliseconds)
        timer.timeout.connect(action)
        timer.start()
        self.hold(timer.deleteLater)
        self.hold(timer.stop)
        return timer

    def complain(self, error: Exception) -> None:
        self.last_error = error
        if not isinstance(error, InputError):
            traceback.print_exception(error)
        self.shell.tell(
            "\u2717 " + (for_window(str(error)) if isinstance(error, InputError) else f"An unexpected fault: {error!r}")
        )

    def behind(
        self,
        work: Callable[[Progress], T],
        done: Callable[[T], None],
        failed: Callable[[Exception], None] | None = None,
        watcher: Progress | None = None,
    ) -> None:
        """Runs `work` on a thread, then `done` or `failed` on this one."""
        outcome: dict[str, Any] = {}
        abandoned = threading.Event()

        def progress(what: str, step: int, total: int) -> None:
            if abandoned.is_set():
                raise _AbandonedError
            outcome["progress"] = what, step, total

        def run() -> None:
            try:
                outcome["result"] = work(progress)
            except Exception as error:  # noqa: BLE001  (shown in the window)
                outcome["error"] = error

        def poll() -> None:
            if watcher and "progress" in outcome:
                watcher(*outcome["progress"])
            if not thread.is_alive():
                timer.stop()
                (failed or self.complain)(outcome["error"]) if "error" in outcome else done(outcome["result"])

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        timer = self.every(50, poll)
        self.hold(abandoned.set)

    def work(
        self, title: str, work: Callable[[Progress], T], done: Callable[[T], None], back: Callable[[], None]
    ) -> None:
        """The same on a page of its own. Cancelling or failing goes `back`."""

        def failed(error: Exception) -> None:
            back()
            self.complain(error)

        self.leave()
        self.show(page := Busy(title, back))
        self.behind(work, done, failed, page.show_progress)
