"""Finding out whether a window can open. Qt aborts the process when it cannot, so a child process tries first."""

import os
import re
import subprocess
import sys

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
    "libxcb-xkb": ("libxcb-xkb1", "libxcb"),
}


def explain(output: str) -> str:
    """Say why Qt could not start, from what it printed as it failed, with the package to install if it is known."""
    missing = re.search(r"(lib[\w.+-]+?)\.so[.\d]*: cannot open shared object", output)
    if not missing:
        return "Qt cannot open the display"
    library = missing[1]
    if library not in _PACKAGES:
        return f"Qt lacks the system library {library}; install the package that provides it"
    debian, fedora = _PACKAGES[library]
    return (
        f"Qt lacks the system library {library}; "
        f"run `sudo apt install {debian}` (on Fedora, `sudo dnf install {fedora}`)"
    )


def obstacle() -> str:
    """Why no window can open, or an empty string if one can. Only Linux is checked."""
    if sys.platform != "linux":
        return ""
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        return "There is no display"
    environment = os.environ | {"QT_DEBUG_PLUGINS": "1"}  # makes Qt name the library that a plugin lacks
    command = [sys.executable, "-c", _START_QT]
    child = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment, check=False)
    return explain(child.stderr) if child.returncode else ""
