"""Reading and analysing a whole recording."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.errors import InputError
from core.live.events import Alert, Connected, Estimate, Event, Gap, Marker, Setup
from core.live.items import Layout, Samples
from core.signal.sign_table import SIGNS
from monitor.api.arguments import FilePath, as_path, as_profile, as_recording
from monitor.session.plan import replay_plan
from monitor.session.running import Session
from monitor.sources.intake.header import Overrides
from monitor.sources.replay import Replay
from monitor.storage.session_format import ALERT_COLUMNS, ESTIMATE_COLUMNS, estimate_row

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne.io import BaseRaw
    from pandas import DataFrame

_SIGNS_PLOTTED = "heart_rate", "alpha", "blink_rate"  # where no dimension is rated


@dataclass(frozen=True)
class Signal:
    """The EEG of a whole recording, as one array."""

    samples: Floats  # (n_channels, n_samples) microvolts; NaN where samples were lost
    channels: tuple[str, ...]
    rate: float  # Hz


def read_recording(
    path: "FilePath | BaseRaw",
    *,
    rate: float | None = None,
    unit: str | None = None,
    channels: str | None = None,
    stream: str | None = None,
) -> Signal:
    """Read the whole EEG of a file or a stored session into memory.

    Parameters
    ----------
    path : path-like or mne.io.Raw
        The recording.
    rate, unit, channels, stream : optional
        Corrections to what the file declares, as the command line's flags of the same names.

    Returns
    -------
    Signal
        With `samples` of shape (n_channels, n_samples) in microvolts and NaN where lost, `channels`, and `rate` in Hz.

    Raises
    ------
    InputError
        If the file cannot be understood, or changes its channels or its rate on the way.

    Examples
    --------
    >>> signal = monitor.read_recording("recording.edf")
    """
    recording = as_recording(path, Overrides(rate, unit, channels, stream))
    first = recording.layout
    layout = first  # a later one may have other columns or gains
    n_channels = len(first.channels)
    parts = [np.zeros((n_channels, 0))]
    for item in recording.items():
        if isinstance(item, Layout):
            if (item.channels, item.rate) != (first.channels, first.rate):
                raise InputError(f"{path} changes its channels or its rate on the way, so it is not one array.")
            layout = item
        elif isinstance(item, Samples):
            parts.append(layout.microvolts(item.values))
        elif isinstance(item, Gap):
            n_lost = round(item.seconds * first.rate)
            parts.append(np.full((n_channels, n_lost), np.nan))
    return Signal(np.concatenate(parts, axis=1), first.channels, first.rate)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyse` found. Its attributes are described there."""

    estimates: "DataFrame"
    alerts: "DataFrame"
    markers: "DataFrame"
    inactive_rules: dict[str, str]
    warnings: tuple[str, ...]
    simulated: bool

    def __repr__(self) -> str:
        n_raised = (self.alerts.state == "raised").sum()
        counts = f"{len(self.estimates)} estimates, {n_raised} alerts, {len(self.inactive_rules)} inactive rules"
        return "\n".join([f"<Analysis | {counts}{', simulated' * self.simulated}>", *self.warnings])

    def plot(self) -> "Figure":
        """Draw each rated dimension over time, or else some signs, with the alerts shaded.

        A dimension is grey where it is not validated.
        """
        from matplotlib import pyplot

        table = self.estimates
        names = [name for name in DIMENSIONS if table[name].notna().any()]
        names = names or [name for name in _SIGNS_PLOTTED if table[name].notna().any()] or ["alpha"]
        figure, axes = pyplot.subplots(
            len(names), sharex=True, squeeze=False, figsize=(10, 1 + 1.6 * len(names)), layout="constrained"
        )
        for name, lane in zip(names, axes[:, 0], strict=True):
            self._draw_lane(lane, name)
            for rule, start, stop in self._episodes():
                lane.axvspan(start, stop, color="orange", alpha=0.2, linewidth=0)
                if name == names[0]:
                    lane.text(start, 1.02, rule, transform=lane.get_xaxis_transform(), size=8, parse_math=False)
        axes[-1, 0].set_xlabel("Seconds (simulated signal)" if self.simulated else "Seconds")
        return figure

    def _draw_lane(self, lane: Any, name: str) -> None:
        table = self.estimates
        if name in SIGNS:
            lane.plot(table.time, table[name])
            lane.set_ylabel(f"{SIGNS[name].title}\n{SIGNS[name].unit}")
            return
        validated = table[table[f"{name}_validated"]].reindex(table.index)
        lane.plot(table.time, table[name], color="0.7")
        lane.plot(table.time, validated[name])
        lane.fill_between(table.time, validated[f"{name}_lower"], validated[f"{name}_upper"], alpha=0.2)
        caveat = "" if validated[name].notna().any() else "\n(not validated)"
        lane.set(ylabel=name.capitalize() + caveat, ylim=(LOWEST, HIGHEST), yticks=(1, 5, 9))

    def _episodes(self) -> list[tuple[str, float, float]]:
        """The rule, start and end of each alert."""
        raised: dict[str, float] = {}
        ended = []
        for alert in self.alerts.itertuples():
            if alert.state == "raised":
                raised.setdefault(alert.rule, alert.time)
            elif alert.state == "cleared" and alert.rule in raised:
                ended.append((alert.rule, raised.pop(alert.rule), alert.time))
        return ended + [(rule, start, self.estimates.time.max()) for rule, start in raised.items()]


def analyse(
    recording: "FilePath | BaseRaw",
    profile: Profile | FilePath | None = None,
    *,
    hop: float | None = None,
    baseline: float | None = None,
    rules: FilePath | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: str | None = None,
    stream: str | None = None,
    heart: str | None = None,
) -> Analysis:
    """Monitor a whole recording at once. The numbers are those of the `replay` command.

    Parameters
    ----------
    recording : path-like or mne.io.Raw
        A file, a stored session, or a Raw in MNE's volts.
    profile : Profile or path-like, optional
        Without one there are only quality and signs, unless a stored session brings its own.
    hop : float, optional
        Seconds between estimates; 0.25 by default.
    baseline : float, optional
        The seconds at the start that are rest.
    rules : path-like, optional
        A file of alert rules, in place of the built-in ones.
    rate, unit, channels, stream, heart : optional
        Corrections to what the recording declares, as the command line's flags of the same names.

    Returns
    -------
    Analysis
        `estimates` is a table with `time`, `quality`, `outside`, each dimension's value (as `arousal`) and its other
        fields (as `arousal_validated`), and each sign. `alerts` and `markers` are tables too. `inactive_rules` says
        why each such rule could not fire, `warnings` what was doubtful in the recording, and `plot()` draws a figure.

    Raises
    ------
    InputError
        If the recording cannot be read, or does not fit the profile.

    Examples
    --------
    >>> result = monitor.analyse("recording.edf", "anna.profile")
    >>> mean_arousal = result.estimates.arousal.mean()
    """
    opened = as_recording(recording, Overrides(rate, unit, channels, stream, heart))
    plan = replay_plan(opened, as_profile(profile), as_path("rules", rules), hop, baseline)
    session = Session(Replay(opened, math.inf, rest=plan.baseline), plan)
    events: list[Event] = []
    session.listeners.append(events.extend)
    session.run()
    return _tabulated(events)


def _tabulated(events: Sequence[Event]) -> Analysis:
    from pandas import DataFrame

    estimates = DataFrame([estimate_row(each) for each in events if isinstance(each, Estimate)], None, ESTIMATE_COLUMNS)
    for column in ESTIMATE_COLUMNS[ESTIMATE_COLUMNS.index("faults") + 1 :]:
        estimates[column] = (
            estimates[column].eq(True) if column.endswith("_validated") else estimates[column].astype(float)
        )
    estimates["activity"] = [each.activity for each in events if isinstance(each, Estimate)]
    sources = [each for each in events if isinstance(each, Connected)]
    setups = [each for each in events if isinstance(each, Setup)]
    return Analysis(
        estimates.rename(columns={f"{name}_value": name for name in DIMENSIONS}),
        DataFrame([asdict(each) for each in events if isinstance(each, Alert)], None, ALERT_COLUMNS),
        DataFrame([(each.time, each.text) for each in events if isinstance(each, Marker)], None, ["time", "text"]),
        setups[-1].inactive,
        tuple(dict.fromkeys(warning for each in sources for warning in each.warnings)),
        any(each.simulated for each in sources),
    )
