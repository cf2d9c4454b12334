"""The program's own log: its unexpected errors, with their tracebacks, for whoever has to mend them.

It must be safe to pass on, so it holds no personal data. An error's message may quote a name, a note or a path, and is
therefore left out; so are the folders of the code, which may bear the user's name.
"""

import logging
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from types import TracebackType

from platformdirs import user_log_path

from core import VERSION

_MOST_BYTES = 500_000  # in the file, before it makes way for a new one

_logger = logging.getLogger("emotion-monitor")
_logger.addHandler(logging.NullHandler())  # a user's own program decides whether it hears of these
_death_listeners: list[Callable[[str], None]] = []
_earlier_thread_hook = threading.excepthook


def log_file() -> Path:
    """Where the command line keeps the log."""
    return user_log_path("emotion-monitor", appauthor=False) / "program.log"


class _LogFile(RotatingFileHandler):
    """Makes its folder only when there is something to say, and never lets a failure to write stand in the way."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            Path(self.baseFilename).parent.mkdir(parents=True, exist_ok=True)
            super().emit(record)


def keep_log() -> None:
    """From now on, write errors to `log_file`, those that nothing catches too."""
    handler = _LogFile(log_file(), maxBytes=_MOST_BYTES, backupCount=1, encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter(f"%(asctime)s  version {VERSION} on {sys.platform}  %(message)s"))
    for earlier in _logger.handlers:
        earlier.close()
    _logger.handlers = [handler]
    sys.excepthook = _log_uncaught
    _watch_threads()


def log_error(what: str, error: BaseException) -> None:
    """Record an exception, with those that led to it: the kind of each, and the lines of code through which it came."""
    lines = [f"{what}."]
    seen = set()
    cause: BaseException | None = error
    while cause and id(cause) not in seen:
        seen.add(id(cause))
        lines.append(f"  {type(cause).__name__}")
        for frame, number in traceback.walk_tb(cause.__traceback__):
            lines.append(f"    {frame.f_globals.get('__name__')}, line {number}, in {frame.f_code.co_name}")
        cause = cause.__cause__ or cause.__context__
    _logger.error("\n".join(lines))


@contextmanager
def on_thread_death(tell: Callable[[str], None]) -> Iterator[None]:
    """Within this block, `tell` is given the name of any thread of this program that an exception ends."""
    _watch_threads()
    _death_listeners.append(tell)
    try:
        yield
    finally:
        _death_listeners.remove(tell)


def _watch_threads() -> None:
    global _earlier_thread_hook
    if threading.excepthook is not _note_death:
        _earlier_thread_hook = threading.excepthook
        threading.excepthook = _note_death


def _note_death(death: threading.ExceptHookArgs) -> None:
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(death.exc_traceback))
    target = next((module for module in modules if module not in ("threading", "contextlib")), "")
    if death.exc_value and death.thread and target.startswith(("monitor.", "gui.")):
        log_error(f"The thread of {target} died", death.exc_value)
        for tell in list(_death_listeners):
            tell(death.thread.name)
    _earlier_thread_hook(death)


def _log_uncaught(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if isinstance(error, Exception):
        log_error("An error was not caught", error)
    sys.__excepthook__(kind, error, trace)
