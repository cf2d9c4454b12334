"""`calibrate --stream`: a guided calibration in a window of its own."""

from pathlib import Path

from core.profile import Profile
from core.protocol import Protocol
from core.settings import Settings
from core.training import Weights
from monitor.desktop.calibrating import Calibration, show_result
from monitor.desktop.qt import run_window
from monitor.desktop.stage import Stage
from monitor.sources.items import Overrides


def calibrate_live(
    stream: str | None,
    overrides: Overrides,
    protocol: Protocol,
    path: Path,
    settings: Settings,
    weights: Weights | None,
) -> Profile | None:
    """The profile, which is stored by then, or None if the calibration was stopped."""
    stage, results, stops = Stage(), list[Profile](), list[None]()

    def stop() -> None:
        stops.append(None)

    def done(profile: Profile) -> None:
        results.append(profile)
        show_result(stage, path, profile, {"Close": stop})

    Calibration(stage, path, done, stop, settings, weights).guide(stream, overrides, protocol)
    try:
        run_window(stage.shell, None, lambda: bool(stops))
    finally:
        stage.leave()
    if stops and not results and stage.last_error:
        raise stage.last_error
    return results[0] if results else None
