"""Confines LSL to this computer before anything can load it, and makes the data that many tests share."""

import os
import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Two workers' outlets can fill the default 32 ports, and an outlet beyond the range cannot be found.
_LOOPBACK = """
[ports]
IPv6 = disable
PortRange = 128
[lab]
KnownPeers = {127.0.0.1}
[multicast]
Interfaces = {127.0.0.1}
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
ResolveScope = machine
[log]
level = -3
"""
_folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
_config = Path(_folder.name) / "lsl_api.cfg"
_config.write_text(_LOOPBACK)
os.environ |= {"LSLAPICFG": str(_config), "QT_QPA_PLATFORM": "offscreen", "OMP_NUM_THREADS": "1"}
# Where platformdirs looks for the user's own folders: on Linux and macOS, and on Windows.
_USER_FOLDERS = "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"
_USER_FOLDERS += ("HOME",) * (sys.platform == "darwin")  # for the logs
os.environ |= {"WAKEPY_FAKE_SUCCESS": "1", **dict.fromkeys(_USER_FOLDERS, _folder.name)}
os.environ.pop("EMOTION_MONITOR_HOME", None)
os.environ.pop("PYTHONIOENCODING", None)
if os.name == "nt":  # where Qt has no fonts off screen
    import matplotlib

    for _font in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf"):
        shutil.copy(Path(matplotlib.get_data_path(), "fonts", "ttf", _font), _folder.name)
    os.environ["QT_QPA_FONTDIR"] = _folder.name

# These cannot even be imported without torch, which an Intel Mac lacks.
_TRAINING = ["core/models/networks", "core/models/test_methods.py", "core/models/encoders/test_shipped_network.py"]
collect_ignore = [] if find_spec("torch") else _TRAINING

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """A worker is told its path in UTF-8, which on Windows it would read in the code page."""
    os.environ["PYTHONIOENCODING"] = "utf-8"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = tmp_path_factory.mktemp("user")
    for name in _USER_FOLDERS:
        monkeypatch.setenv(name, str(own))
    monkeypatch.setattr("monitor.storage.home._window_folder", None)
    if alarm := sys.modules.get("gui.panels.alarm"):
        monkeypatch.setattr(alarm, "_PLAYERS", ("true",))  # a player that works, and is silent
    if charting := sys.modules.get("gui.panels.charting"):
        monkeypatch.setattr(charting, "_operator", "")


@pytest.fixture(scope="session")
def real():
    if "EMOTION_MONITOR_DATA" not in os.environ:
        pytest.skip("EMOTION_MONITOR_DATA is not set")
    return Path(os.environ["EMOTION_MONITOR_DATA"])


@pytest.fixture(scope="session")
def profile():
    from core.models.settings import Settings
    from monitor.demo.participant import calibrate_participant
    from tests.support import PERSON

    return calibrate_participant(PERSON, Settings(), n_trials=16, seconds=10)


@pytest.fixture(scope="session")
def profile_file(profile, tmp_path_factory):
    from monitor import save_profile

    save_profile(profile, path := tmp_path_factory.mktemp("profile") / "someone.profile")
    return path


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A trials table with its recording: twelve trials of eight seconds."""
    from tests.support import write_study

    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture
def _in_one_minute(monkeypatch):
    """A profile holds the minute in which it was made, so two that are compared must share it."""
    monkeypatch.setattr("monitor.calibration.from_table.minute_now", lambda: "2026-01-05 10:00")
