"""`calibrate --stream`: a guided calibration in a window of its own."""

from dataclasses import replace

from core.calibration.profile import Profile
from gui.panels.media_check import tried
from monitor.calibration.rounds import Round
from monitor.desktop.calibration_flow import Calibration, show_result
from monitor.desktop.navigator import Navigator
from monitor.desktop.qt import run_window
from monitor.sources.intake.header import Overrides
from monitor.sources.live.headset import Headset


def calibrate_live(stream: str | Headset | None, overrides: Overrides, round_: Round) -> Profile | None:
    """Guide a person through a round on an LSL stream, and store their profile.

    Returns the profile, or None if the calibration was stopped. If an error stopped it, that error is raised.
    """
    navigator = Navigator()
    round_ = replace(round_, protocol=tried(round_.protocol))
    profiles: list[Profile] = []
    is_stopped = False

    def stop() -> None:
        nonlocal is_stopped
        is_stopped = True

    def done(profile: Profile) -> None:
        profiles.append(profile)
        show_result(navigator, round_.path.stem, round_.path, profile, {"Close": stop})

    Calibration(navigator, round_, done, stop).guide(stream, overrides)
    try:
        run_window(navigator.shell, None, lambda: is_stopped)
    finally:
        navigator.leave()
    if profiles:
        return profiles[0]
    if is_stopped and navigator.last_error:
        raise navigator.last_error
    return None
