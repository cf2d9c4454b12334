"""Taking a baseline, and checking that it shows the person at rest.

A baseline becomes the zero of every lane. One that is taken of an upset person would make that state read as calm.
"""

from collections.abc import Mapping, Sequence

from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.errors import InputError, listed
from core.live.estimator import Estimator, Rest
from core.live.rules import Rule
from core.signal.activity import Activity
from core.signal.sign_table import HEART_RATE
from core.signal.signs import SignMeter
from core.signal.windowing import WINDOW_SECONDS, Spacing, Windows

LONGEST_BASELINE = 1800.0  # seconds
_SLACK = 1e-6  # seconds, for the rounding of window times
_FASTER_HEART = 1.2  # times the rate of earlier rests
# Shares of the person's reach, by which a rule's dimensions must lie from the earlier rest: one alone, or several.
_LONE_SHIFT = 0.9
_JOINT_SHIFT = 0.6
_DOUBT = "Look at the person: if they were upset in the baseline, that now reads as calm."
_EYES_CLOSED = "Look at the person: their eyes seemed closed in the baseline. Take another, with their eyes open."
_HOW_FELT = "Nothing shows whether the person was calm in this baseline. If they were upset, say how they felt."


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
        self.n_eyes_closed = 0  # of those
        self._first_time = start + window  # the end of the first window that lies wholly in the baseline
        self._spacing = Spacing(max(calibration_hop(window), hop), self._first_time)
        self._needed_seconds = (seconds - window) / 2

    def holds(self, time: float) -> bool:
        """Whether the window that ends at this time began after the baseline did."""
        return time >= self._first_time - _SLACK

    def add(self, window: Windows, activity: Activity | None) -> None:
        """Keep a usable window if the next one is due, so that they are spaced as in calibration."""
        if self._spacing.takes(float(window.times[0])):
            self.windows.append(window)
            self.n_eyes_closed += activity == "eyes-closed"

    def is_complete(self, time: float) -> bool:
        """Whether the baseline's time is up, and enough of it was usable."""
        usable_seconds = len(self.windows) * self._spacing.seconds
        return time > self.end + _SLACK and usable_seconds >= self._needed_seconds


class Rests:
    """Decides which rest is the zero of the lanes and of the signs, and keeps the one before it to go back to."""

    def __init__(self, estimator: Estimator | None, meter: SignMeter) -> None:
        self.meter = meter
        self.doubt = ""  # why the latest baseline may not be a rest, or nothing
        self.asks = False  # nothing shows that the person was calm in it, and nobody has said
        self.usual_heart_rate = estimator.profile.extractor.heart_rate_at_rest if estimator else None
        self._estimator = estimator
        self._earlier: tuple[Rest | None, Mapping[str, float]] | None = None  # with its signs

    @property
    def has_earlier(self) -> bool:
        """Whether the latest baseline can be dropped. The first under a cross-person profile cannot."""
        if self._earlier is None:
            return False
        rest, _ = self._earlier
        return not (rest and self._estimator and self._estimator.profile.is_cross_person and not rest.is_baseline)

    def adopt(self, taken: Baseline, rules: Sequence[Rule], is_as_calibrated: bool) -> list[str]:
        """Make a complete baseline the rest, after comparing it with the earlier ones. Returns lines for the log.

        `is_as_calibrated` says that the cap has stayed on since calibration, so that its rest holds for this sitting.
        """
        if self.doubt:  # a doubted baseline is nothing to compare with
            self.go_back()
        estimator = self._estimator
        baseline = Windows.join(taken.windows)
        signs = self.meter.collected_rest()
        shifts = estimator.shifts_of(baseline) if estimator and (estimator.rest.is_baseline or is_as_calibrated) else {}
        doubts = [
            doubt_of_eeg(shifts, rules, estimator.profile) if estimator else "",
            doubt_of_heart(signs.get(HEART_RATE), self.meter.rest.get(HEART_RATE, self.usual_heart_rate)),
        ]
        self.doubt = " ".join(filter(None, [_DOUBT, *doubts])) if any(doubts) else ""
        if estimator and 2 * taken.n_eyes_closed > len(baseline):
            self.doubt = _EYES_CLOSED
        self._earlier = estimator.rest if estimator else None, self.meter.rest
        self.meter.rest = signs

        lines = ["Baseline taken."]
        self.asks = bool(self.doubt)
        if estimator is None:
            return lines
        estimator.recentre(baseline)
        if not estimator.profile.extractor.relative_to_rest:
            lines[0] += " The profile has no rest of its own, so this one reads as its average trial."
        if not (self.doubt or shifts) and any(verdict.validated for verdict in estimator.verdicts.values()):
            self.asks = True
            lines.append(_HOW_FELT)
        return lines

    def go_back(self) -> None:
        """Drop the latest baseline, and make the rest before it the zero again."""
        if self._earlier is None:
            return
        rest, self.meter.rest = self._earlier
        self._earlier = None
        if self._estimator and rest:
            self._estimator.use_rest(rest)

    def settle(self) -> None:
        """End the question and any doubt about the latest baseline, since the user has answered."""
        self.asks = False
        self.doubt = ""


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
