"""EEG Emotion Monitor. The names in `__all__` are the public API; everything else is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from core.errors import InputError
    from core.live.events import Alert, Estimate
    from monitor.api import Monitor, calibrate, read_recording
    from monitor.storage.profile_file import load_profile, save_profile

__all__ = ["Alert", "Estimate", "InputError", "Monitor", "calibrate", "load_profile", "read_recording", "save_profile"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    for module in ("core.errors", "core.live.events", "monitor.storage.profile_file", "monitor.api"):
        if hasattr(loaded := import_module(module), name):
            break
    return getattr(loaded, name)
