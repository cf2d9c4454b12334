"""`calibrate --stream`: a guided calibration in a window of its own."""

from pathlib import Path

from core.calibration.profile import Profile
from core.calibration.protocol import CalibrationProtocol
from core.models.settings import Settings
from core.models.training import Weights
from monitor.desktop.calibration_flow import Calibration, show_result
from monitor.desktop.navigator import Navigator
from monitor.desktop.qt import run_window
from monitor.sources.intake.header import Overrides
from monitor.sources.live.headset import Headset


def calibrate_live(
    stream: str | Headset | None,
    overrides: Overrides,
    protocol: CalibrationProtocol,
    path: Path,
    settings: Settings,
    weights: Weights | None,
) -> Profile | None:
    """Guide a person through the protocol on an LSL stream, and store their profile at `path`.

    Returns the profile, or None if the calibration was stopped. If an error stopped it, that error is raised.
    """
    navigator = Navigator()
    profiles: list[Profile] = []
    is_stopped = False

    def stop() -> None:
        nonlocal is_stopped
        is_stopped = True

    def done(profile: Profile) -> None:
        profiles.append(profile)
        show_result(navigator, path, profile, {"Close": stop})

    Calibration(navigator, path, done, stop, settings, weights).guide(stream, overrides, protocol)
    try:
        run_window(navigator.shell, None, lambda: is_stopped)
    finally:
        navigator.leave()
    if profiles:
        return profiles[0]
    if is_stopped and navigator.last_error:
        raise navigator.last_error
    return None
