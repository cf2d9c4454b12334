"""Samples in, events out. It owns no thread, no clock and no I/O, so chunk size and speed change nothing."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.alerts import Alerts
from core.live.estimator import Estimator, charts, faults
from core.live.events import Estimate, Event, Gap, Jump, Notice, Resting, Setup, Trace
from core.live.rules import BUILT_IN, Rule
from core.signal.quality import State, grade
from core.signal.resample import RATE
from core.signal.spatial import Cleaner
from core.signal.windowing import HOP_SECONDS, WINDOW_SECONDS, Windower, Windows

HOP_LIMITS = 1 / 64, 60.0  # seconds
LONGEST_BASELINE = 1800.0  # seconds
_BLOCK_SECONDS = 16.0  # longer pushes are cut, which bounds memory


def check_baseline(profile: Profile | None, seconds: float) -> None:
    if profile is None:
        raise InputError("A baseline re-centres a profile, and none was given. Add --profile.")
    if not (shortest := 2 * profile.extractor.window) <= seconds <= LONGEST_BASELINE:
        raise InputError(
            f"The baseline is {seconds:g} s, but must be from {shortest:g} to {LONGEST_BASELINE:g} s; 60 is usual."
        )


def check_start(profile: Profile | None, hop: float, baseline: float) -> None:
    """Refuse what cannot work, before any signal is waited for."""
    if not HOP_LIMITS[0] <= hop <= HOP_LIMITS[1]:
        raise InputError(f"The hop is {hop:g} s, but must be from {HOP_LIMITS[0]:.3f} to {HOP_LIMITS[1]:g} s.")
    if baseline:
        check_baseline(profile, baseline)
    elif profile and profile.is_cross_person:
        raise InputError(
            "This profile was made from several people, so it needs the new person's rest. Add --baseline 60."
        )


class Pipeline:
    """Without a profile it reports signal and quality alone, for any channels, or for those of a given `cleaner`."""

    def __init__(
        self,
        profile: Profile | None,
        channels: Sequence[str],
        rate: float,
        *,
        rules: Sequence[Rule] = BUILT_IN,
        hop: float = HOP_SECONDS,
        baseline: float = 0,
        traces: bool = False,
        cleaner: Cleaner | None = None,
    ) -> None:
        check_start(profile, hop, baseline)
        self.alerts = Alerts(hop)
        self.estimator = Estimator(profile, hop) if profile else None
        self.rules, self._hop, self._traces = tuple(rules), hop, traces
        self._window = profile.extractor.window if profile else WINDOW_SECONDS
        self._rest: _Rest | None = _Rest(0, baseline, self._window, hop) if baseline else None
        self._fitted = profile.extractor.cleaner if profile else cleaner
        self._adopt(profile.extractor.channels if profile else tuple(channels))
        self.connect(channels, rate)
        self.alerts.configure(0, self.rules, self.setup().verdicts)

    @property
    def time(self) -> float:
        return self._windower.time

    def setup(self) -> Setup:
        profile = self.estimator.profile if self.estimator else None
        verdicts = {name: model.verdict for name, model in profile.models.items()} if profile else {}
        return Setup(self.time, self._windower.channels, verdicts, self.rules, charts(profile) if profile else {})

    def connect(self, channels: Sequence[str], rate: float) -> None:
        """The samples that follow have these channels and this rate."""
        if self._fitted is None and set(channels) != set(self._windower.channels):
            time = self.time
            self._adopt(tuple(channels))
            self._windower.skip(time)
        self._windower.connect(channels, rate)
        self._block = round(_BLOCK_SECONDS * rate)

    def push(self, samples: Floats) -> list[Event]:
        """(n_channels, n_samples) microvolts."""
        events: list[Event] = []
        for start in range(0, samples.shape[1], self._block):
            events += self._push(samples[:, start : start + self._block])
        return events

    def skip(self, seconds: float, cause: str = "no samples") -> list[Event]:
        """Signal is missing for so long."""
        gap = Gap(self.time, seconds, cause)
        self._windower.skip(seconds)
        self.alerts.skip(seconds)
        return [gap]

    def jump(self, time: float) -> list[Event]:
        """Go on from another time of the same recording, keeping the baseline."""
        self._windower.skip(time - self.time)
        self._rest, self.alerts = None, Alerts(self._hop)
        if self.estimator:
            self.estimator.forget()
        return [Jump(time), *self.configure()]

    def take_baseline(self, seconds: float) -> None:
        check_baseline(self.estimator.profile if self.estimator else None, seconds)
        self._rest = _Rest(self.time, seconds, self._window, self._hop)
        self.alerts.skip(seconds)

    def configure(self, rules: Sequence[Rule] | None = None, profile: Profile | None = None) -> list[Event]:
        """Change the rules, or go on with the same profile after trials were added to it."""
        if rules is not None:
            self.rules = tuple(rules)
        if profile and self.estimator:
            self.estimator.profile = profile
        setup = self.setup()
        return [setup, *self.alerts.configure(self.time, self.rules, setup.verdicts)]

    def _adopt(self, channels: tuple[str, ...]) -> None:
        self._windower = Windower(channels, self._window, self._hop)
        self._cleaner = self._fitted or Cleaner.unfitted(channels)
        self._states = np.full((1, len(channels)), State.GOOD)

    def _push(self, samples: Floats) -> list[Event]:
        windows, filtered = self._windower.push(samples)
        events: list[Event] = []
        if len(windows):
            self._states = windows.states[-1:]
        if self._traces and filtered.shape[1]:
            start = self._windower.analysed - filtered.shape[1] / RATE
            events.append(Trace(start, self._cleaner.apply(filtered[None], self._states)[0]))
        while self._rest and len(windows):
            windows = self._take_rest(self._rest, windows, events)
        if len(windows):
            for estimate in self.estimator.estimate(windows) if self.estimator else self._grade(windows):
                events += [estimate, *self.alerts.observe(estimate)]
        return events

    def _grade(self, windows: Windows) -> list[Estimate]:
        pairs = zip(windows.times.tolist(), windows.states, strict=True)
        return [Estimate(time, grade(states), {}, faults(self._windower.channels, states)) for time, states in pairs]

    def _take_rest(self, rest: "_Rest", windows: Windows, events: list[Event]) -> Windows:
        """Use the first window for the baseline, or end the baseline. Returns the windows that remain."""
        (graded,) = self._grade(windows[:1])
        if self.estimator and rest.is_complete(graded.time):
            self.estimator.recentre(Windows.join(rest.windows))
            self._rest = None
            text = "Baseline taken."
            if not self.estimator.profile.extractor.relative_to_rest:
                text += " The profile has no rest of its own, so this rest now reads as its average trial."
            events.append(Notice(graded.time, text))
            return windows
        if graded.quality != "poor":
            rest.add(windows[np.arange(1)])
        events.append(Resting(graded.time, max(0, rest.end - graded.time), graded.quality, graded.faults))
        events += self.alerts.observe_quality(graded.time, graded.quality == "poor", graded.faults)
        return windows[1:]


class _Rest:
    """A baseline in progress. It runs over until half of its length has been usable."""

    def __init__(self, start: float, seconds: float, window: float, hop: float) -> None:
        self.end = start + seconds
        self.windows: list[Windows] = []
        self._first, self._spacing, self._needed = (
            start + window,
            max(calibration_hop(window), hop),
            (seconds - window) / 2,
        )

    def add(self, window: Windows) -> None:
        time = float(window.times[0])
        if time >= self._first - 1e-6:
            self.windows.append(window)
            self._first = time + self._spacing

    def is_complete(self, time: float) -> bool:
        return time > self.end + 1e-6 and len(self.windows) * self._spacing >= self._needed
