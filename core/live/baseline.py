"""Taking a baseline, and checking that it shows the person at rest.

A baseline becomes the zero of every lane. One that is taken of an upset person would make that state read as calm.
"""

from collections.abc import Mapping, Sequence

from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.errors import InputError, listed
from core.live.rules import Rule
from core.signal.windowing import WINDOW_SECONDS, Spacing, Windows

LONGEST_BASELINE = 1800.0  # seconds
_SLACK = 1e-6  # seconds, for the rounding of window times
_FASTER_HEART = 1.2  # times the rate of earlier rests
# Shares of the person's reach, by which a rule's dimensions must lie from the earlier rest: one alone, or several.
_LONE_SHIFT = 0.9
_JOINT_SHIFT = 0.6


def check_baseline(profile: Profile | None, seconds: float) -> None:
    """Raise InputError unless a baseline of this length can be taken, with this profile or none."""
    shortest = 2 * (profile.extractor.window if profile else WINDOW_SECONDS)
    if not shortest <= seconds <= LONGEST_BASELINE:
        raise InputError(
            f"The baseline is {seconds:g} s, but must be from {shortest:g} to {LONGEST_BASELINE:g} s; 60 is usual."
        )


class Baseline:
    """Collects the windows of a baseline in progress. It runs over until half of its length has been usable."""

    def __init__(self, start: float, seconds: float, window: float, hop: float) -> None:
        self.end = start + seconds
        self.windows: list[Windows] = []
        self._first_time = start + window  # the end of the first window that lies wholly in the baseline
        self._spacing = Spacing(max(calibration_hop(window), hop), self._first_time)
        self._needed_seconds = (seconds - window) / 2

    def holds(self, time: float) -> bool:
        """Whether the window that ends at this time began after the baseline did."""
        return time >= self._first_time - _SLACK

    def add(self, window: Windows) -> None:
        """Keep a usable window if the next one is due, so that they are spaced as in calibration."""
        if self._spacing.takes(float(window.times[0])):
            self.windows.append(window)

    def is_complete(self, time: float) -> bool:
        """Whether the baseline's time is up, and enough of it was usable."""
        usable_seconds = len(self.windows) * self._spacing.seconds
        return time > self.end + _SLACK and usable_seconds >= self._needed_seconds


def doubt_of_eeg(shifts: Mapping[str, float], rules: Sequence[Rule], profile: Profile) -> str:
    """Say so if a baseline lies from the earlier rest toward the state of a rule.

    `shifts` are by validated dimension, in points on its lane.
    """
    for rule in rules:
        if not rule.enabled or not set(rule.when) <= set(shifts):
            continue
        sides = rule.sides
        needed = _LONE_SHIFT if len(sides) == 1 else _JOINT_SHIFT
        toward = {name: shifts[name] if side == "high" else -shifts[name] for name, side in sides.items()}
        if all(toward[name] > needed * profile.models[name].reach(side) for name, side in sides.items()):
            changes = [f"{name} {toward[name]:.1f} {side}er" for name, side in sides.items()]
            return f"It read {listed(changes)} than their earlier rest."
    return ""


def doubt_of_heart(rate: float | None, earlier_rate: float | None) -> str:
    """Say so if the heart was much faster in a baseline than at the person's earlier rests."""
    if rate is None or earlier_rate is None or rate <= _FASTER_HEART * earlier_rate:
        return ""
    return f"Their heart was at {rate:.0f} /min, against {earlier_rate:.0f} at earlier rests."
