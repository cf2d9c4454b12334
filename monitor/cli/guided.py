"""`calibrate --stream`: a guided calibration in a window of its own."""

from pathlib import Path

from core.calibration.profile import Profile
from core.calibration.protocol import Protocol
from core.models.settings import Settings
from core.models.training import Weights
from monitor.desktop.calibration_flow import Calibration, show_result
from monitor.desktop.navigator import Navigator
from monitor.desktop.qt import run_window
from monitor.sources.intake.header import Overrides


def calibrate_live(
    stream: str | None,
    overrides: Overrides,
    protocol: Protocol,
    path: Path,
    settings: Settings,
    weights: Weights | None,
) -> Profile | None:
    """The profile, which is stored by then, or None if the calibration was stopped."""
    navigator, results, stops = Navigator(), list[Profile](), list[None]()

    def stop() -> None:
        stops.append(None)

    def done(profile: Profile) -> None:
        results.append(profile)
        show_result(navigator, path, profile, {"Close": stop})

    Calibration(navigator, path, done, stop, settings, weights).guide(stream, overrides, protocol)
    try:
        run_window(navigator.shell, None, lambda: bool(stops))
    finally:
        navigator.leave()
    if stops and not results and navigator.last_error:
        raise navigator.last_error
    return results[0] if results else None
