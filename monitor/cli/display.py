"""Finding out whether a window can open. Qt aborts the process when it cannot, so a child process tries first."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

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


def obstacle() -> str:
    """Why no window can open, or an empty string if one can. Only Linux is checked."""
    if sys.platform != "linux":
        return ""
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        return "There is no display"
    environment = os.environ | {"QT_DEBUG_PLUGINS": "1"}  # makes Qt name the library that a plugin lacks
    command = [sys.executable, "-c", _START_QT]
    child = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment, check=False)
    return explain(child.stderr + _linked_libraries()) if child.returncode else ""
