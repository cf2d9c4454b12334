"""Running a session and showing it: in a window, in the terminal, or as JSON lines."""

from __future__ import annotations

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import closing, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from core.errors import InputError
from core.live.items import Source
from core.status.coverage import CoverageMeter
from monitor.cli import json_lines
from monitor.cli.console import tell
from monitor.session.plan import Plan
from monitor.session.running import EventListener, Runner, Session
from monitor.storage.files import check_target, is_taken
from monitor.storage.home import key_to_use, new_session

if TYPE_CHECKING:
    from monitor.ward.publisher import Publisher

_UNREAD = "The output is not being read, so alerts are not seen here. In a terminal, press Ctrl-Q or Esc."
_START_QT = "from PySide6.QtWidgets import QApplication; QApplication([])"
# Library name: its package on Debian and Ubuntu, and on Fedora.
_PACKAGES = {
    "libEGL": ("libegl1", "libglvnd-egl"),
    "libGL": ("libgl1", "libglvnd-glx"),
    "libOpenGL": ("libopengl0", "libglvnd-opengl"),
    "libglib-2.0": ("libglib2.0-0", "glib2"),
    "libgthread-2.0": ("libglib2.0-0", "glib2"),
    "libfontconfig": ("libfontconfig1", "fontconfig"),
    "libfreetype": ("libfreetype6", "freetype"),
    "libdbus-1": ("libdbus-1-3", "dbus-libs"),
    "libxkbcommon": ("libxkbcommon0", "libxkbcommon"),
    "libxkbcommon-x11": ("libxkbcommon-x11-0", "libxkbcommon-x11"),
    "libxcb-cursor": ("libxcb-cursor0", "xcb-util-cursor"),
    "libxcb-icccm": ("libxcb-icccm4", "xcb-util-wm"),
    "libxcb-image": ("libxcb-image0", "xcb-util-image"),
    "libxcb-keysyms": ("libxcb-keysyms1", "xcb-util-keysyms"),
    "libxcb-render-util": ("libxcb-render-util0", "xcb-util-renderutil"),
    "libxcb-shape": ("libxcb-shape0", "libxcb"),
    "libxcb-util": ("libxcb-util1", "xcb-util"),
    "libxcb-randr": ("libxcb-randr0", "libxcb"),
    "libxcb-render": ("libxcb-render0", "libxcb"),
    "libxcb-xfixes": ("libxcb-xfixes0", "libxcb"),
    "libX11-xcb": ("libx11-xcb1", "libX11-xcb"),
    "libxcb-xkb": ("libxcb-xkb1", "libxcb"),
}


def explain(output: str) -> str:
    """Say why Qt could not start, from what it and `ldd` printed, with the packages to install where they are known."""
    found = re.findall(r"(lib[\w.+-]+?)\.so[.\d]*(?:: cannot open shared object| => not found)", output)
    missing = list(dict.fromkeys(found))
    if not missing:
        return "Qt cannot open the display"
    known = [_PACKAGES[library] for library in missing if library in _PACKAGES]
    debian = " ".join(dict.fromkeys(package for package, _ in known))
    fedora = " ".join(dict.fromkeys(package for _, package in known))
    steps = [f"run `sudo apt install {debian}` (on Fedora, `sudo dnf install {fedora}`)"] if known else []
    if unknown := [library for library in missing if library not in _PACKAGES]:
        steps.append(f"install whatever provides {', '.join(unknown)}")
    noun = "library" if len(missing) == 1 else "libraries"
    return f"Qt lacks the system {noun} {', '.join(missing)}; {', and '.join(steps)}"


def _linked_libraries() -> str:
    """What `ldd` says of the parts of Qt that a window needs. Qt itself stops at the first library that it lacks."""
    spec = find_spec("PySide6")
    if not (spec and spec.origin and shutil.which("ldd")):
        return ""
    qt = Path(spec.origin).parent / "Qt"
    parts = [qt / "lib" / "libQt6Widgets.so.6"]
    if os.environ.get("QT_QPA_PLATFORM", "xcb") == "xcb" and os.environ.get("DISPLAY"):
        parts.append(qt / "plugins" / "platforms" / "libqxcb.so")
    return subprocess.run(["ldd", *parts], capture_output=True, text=True, errors="replace", check=False).stdout


def display_obstacle() -> str:
    """Why no window can open, or an empty string if one can. Only Linux is checked."""
    if sys.platform != "linux":
        return ""
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        return "There is no display"
    environment = os.environ | {"QT_DEBUG_PLUGINS": "1"}  # makes Qt name the library that a plugin lacks
    command = [sys.executable, "-c", _START_QT]
    child = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment, check=False)
    return explain(child.stderr + _linked_libraries()) if child.returncode else ""


@dataclass(frozen=True)
class BedOnWard:
    """The label under which a session is published, and the ward key if it has one."""

    label: str
    key: bytes | None

    @classmethod
    def choose(cls, label: str | None, key_file: Path | None, wants_no_key: bool = False) -> BedOnWard | None:
        """Read --publish and the flags of the key. Raises InputError for a key that is unreadable, or has no label."""
        if label is None and key_file:
            raise InputError("--ward-key protects what is published, and nothing is. Add --publish LABEL.")
        if label is None:
            return None
        return cls(label, key_to_use(key_file, wants_no_key))


@dataclass(frozen=True)
class View:
    """How a command shows its results, and where its window is saved on leaving, if it is."""

    kind: str  # json, terminal or window
    screenshot: Path | None = None

    @classmethod
    def choose(cls, json: bool, headless: bool, screenshot: Path | None, overwrite: bool) -> View:
        """Choose the view from the flags. If a window is wanted and none can open, say why and use the terminal.

        Raises InputError if the flags conflict, or the screenshot cannot be made.
        """
        if screenshot and (json or headless):
            raise InputError("--screenshot saves the window, and --json and --headless open none. Leave one out.")
        if screenshot:
            need_window("--screenshot", screenshot, overwrite)
            return cls("window", screenshot)
        if json or headless:
            return cls("json" if json else "terminal")
        if reason := display_obstacle():
            tell(f"{reason}. The terminal view is used instead.")
            return cls("terminal")
        return cls("window")


def need_window(what: str, screenshot: Path | None = None, overwrite: bool = False, advice: str = "") -> None:
    """Make sure that a window can open, or raise InputError, naming `what` needs one and ending with `advice`.

    A window that is only to be saved as `screenshot` needs no display: Qt is then set to draw off screen.
    """
    reason = display_obstacle()
    if screenshot:
        check_target(screenshot, overwrite)
        if reason:
            os.environ["QT_QPA_PLATFORM"] = "offscreen"
            reason = display_obstacle()
    if reason:
        raise InputError(f"{what} needs a display. {reason}.{advice}")


def session_path(session: Path | None, no_record: bool, person: str) -> Path | None:
    """Where to store the session: at --session, nowhere with --no-record, or else in a new file named for `person`.

    Raises InputError if the flags conflict or the name is taken. A place that cannot be written is not refused: it
    becomes a technical alert, and monitoring goes on.
    """
    if session and no_record:
        raise InputError("--session says where to store the session, and --no-record not to store it. Leave one out.")
    if session and is_taken(session):
        raise InputError(f"{session} exists already, and a session is never replaced. Choose another name.")
    if session or no_record:
        return session
    return new_session(person)


def watch(source: Source, plan: Plan, view: View, profile: Path | None = None, bed: BedOnWard | None = None) -> None:
    """Run a session in a view until it ends or is stopped, and then say how much was watched and where it is stored.

    `profile` is the file of the plan's profile, for the dashboard. With `bed`, the session is published to the ward.
    """
    session = Session(source, plan, traces=view.kind == "window")
    meter = CoverageMeter(plan.hop)
    session.listeners.append(meter.listen)
    publisher = None
    if bed:
        from monitor.ward.publisher import Publisher

        publisher = Publisher(bed.label, bed.key)
        publisher.attach(session)
        readers = "Only wards with the key" if bed.key else "Anyone on the network"
        tell(f'Publishing as "{bed.label}". {readers} can read the estimates and alerts.')
    _stop_on_signals(session)
    try:
        with suppress(KeyboardInterrupt):
            _show(session, view, profile, publisher)
    finally:
        if session.time and (coverage := meter.coverage(session.time)):
            tell(coverage.sentences())
        if session.writer:
            tell(session.writer.outcome)


def _show(session: Session, view: View, profile: Path | None, publisher: Publisher | None) -> None:
    if view.kind == "window":
        from monitor.desktop.sessions import show_dashboard

        show_dashboard(session, profile, view.screenshot, publisher)
    elif view.kind == "json":
        run_shown(session, json_lines.EventPrinter())
    else:
        from monitor.cli.terminal import terminal_view

        ward_state = (lambda: publisher.state) if publisher else str
        with terminal_view(session.plan.person, ward_state) as listener:
            run_shown(session, listener)


def run_shown(session: Session, view: EventListener) -> None:
    """Run a session in a view that may wait. A live one never waits for it, whereas a replay goes at its pace."""
    if not session.is_live:
        session.listeners.append(view)
        session.run()
        return
    with closing(Runner(session, _UNREAD)) as runner:
        for events in runner.batches():
            view(events)


def _stop_on_signals(session: Session) -> None:
    """Let Ctrl-C or SIGTERM stop the session between two chunks, so that none is half stored.

    A second Ctrl-C does not wait.
    """

    def stop(number: int, _frame: object) -> None:
        signal.signal(number, signal.default_int_handler)
        session.stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
