"""EEG Emotion Monitor. The names in `__all__` are the public API; everything else is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from core import VERSION

if TYPE_CHECKING:
    from core.errors import InputError
    from core.live.events import Alert, Estimate
    from monitor.api.calibrating import calibrate, explain, validation
    from monitor.api.estimators import Encoder, HypergraphClassifier
    from monitor.api.evaluating import evaluate
    from monitor.api.live import Monitor, listen
    from monitor.api.recordings import analyse, read_recording
    from monitor.storage.profile_file import load_profile, save_profile

__version__ = VERSION
__all__ = [
    "Alert",
    "Encoder",
    "Estimate",
    "HypergraphClassifier",
    "InputError",
    "Monitor",
    "analyse",
    "calibrate",
    "evaluate",
    "explain",
    "listen",
    "load_profile",
    "read_recording",
    "save_profile",
    "validation",
]

# Where the public names are, from the lightest module to the heaviest.
_MODULES = (
    "core.errors",
    "core.live.events",
    "monitor.storage.profile_file",
    "monitor.api.live",
    "monitor.api.recordings",
    "monitor.api.calibrating",
    "monitor.api.estimators",
    "monitor.api.evaluating",
)


def __getattr__(name: str) -> Any:
    """Import a public name on its first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    for module_name in _MODULES:
        module = import_module(module_name)
        if hasattr(module, name):
            break
    return getattr(module, name)


def __dir__() -> list[str]:
    """The public names, for a notebook's completion."""
    return __all__
