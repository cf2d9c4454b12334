"""A monitored recording as pandas tables, with their means and their plot."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.errors import InputError, listed
from core.live.events import Alert, Connected, Estimate, Event, Marker, Setup
from core.signal.sign_table import SIGNS
from core.status.coverage import WATCHED, CoverageMeter
from monitor.api.arguments import Names, as_names, as_number, in_python, is_instance, wrong_type
from monitor.session.plan import Plan
from monitor.storage.session_format import ALERT_COLUMNS, ESTIMATE_COLUMNS, estimate_row

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SIGNS_PLOTTED = "heart_rate", "alpha", "blink_rate"  # where no dimension is rated
_MOST_NAMED_MARKERS = 30  # in view
_SLACK = 1e-6  # seconds


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyse` found. Its attributes are described there."""

    estimates: "DataFrame"
    alerts: "DataFrame"
    markers: "DataFrame"
    inactive_rules: dict[str, str]
    warnings: tuple[str, ...]
    simulated: bool
    _window: float = field(kw_only=True)  # seconds
    _epochs: "DataFrame | None" = field(kw_only=True)  # the onset and duration of each from its time 0, and metadata

    @classmethod
    def of(cls, events: Sequence[Event], plan: Plan, seconds: float, epochs: Any = None) -> Self:
        """Tabulate the events of a session that lasted so many seconds, and was of these mne.Epochs if any."""
        from pandas import DataFrame

        estimates = _estimates_table(events, plan.hop)
        sources = [each for each in events if isinstance(each, Connected)]
        warnings = [in_python(warning) for each in sources for warning in each.warnings]
        if not len(estimates):
            needed = (
                f"the baseline of {plan.baseline:g} s and " * bool(plan.baseline) + f"a window of {plan.window:g} s"
            )
            warnings.append(f"There is no estimate: {seconds:g} s of signal, with any breaks, do not hold {needed}.")
        markers = DataFrame(
            [(each.time, each.text) for each in events if isinstance(each, Marker)], None, ["time", "text"]
        )
        table = None
        if epochs is not None:
            length = len(epochs.times) / epochs.info["sfreq"]
            estimates["epoch"] = ((estimates.time - _SLACK) // length).astype(int)
            estimates["epoch_time"] = estimates.time - estimates.epoch * length + epochs.tmin
            table = _epochs_table(epochs, length)
            markers = DataFrame({"time": table.onset, "text": table.event})
        return cls(
            estimates,
            DataFrame([asdict(each) for each in events if isinstance(each, Alert)], None, ALERT_COLUMNS),
            markers,
            [each for each in events if isinstance(each, Setup)][-1].inactive,
            tuple(dict.fromkeys(warnings)),
            any(each.simulated for each in sources),
            _window=plan.window,
            _epochs=table,
        )

    def __repr__(self) -> str:
        n_raised = (self.alerts.state == "raised").sum()
        counts = f"{len(self.estimates)} estimates, {n_raised} alerts, {len(self.inactive_rules)} inactive rules"
        return "\n".join([f"<Analysis | {counts}{', simulated' * self.simulated}>", *self.warnings])

    def means(self, trials: "DataFrame | None" = None, *, seconds: float | None = None) -> "DataFrame":
        """Average each dimension and sign over each epoch, marker or trial.

        Only windows that lie wholly within it count, and for a dimension only those that are like calibration.

        Parameters
        ----------
        trials : pandas.DataFrame, optional
            With `onset` and `duration` in seconds. By default the epochs, or else each marker up to the next.
        seconds : float, optional
            How long each lasts from its onset, in place of that.

        Returns
        -------
        pandas.DataFrame
            Those rows, with `n_estimates`, the share `watched`, and the means, such as `mean_arousal`.
        """
        from pandas import DataFrame, concat

        table = self._stretches(trials, seconds)
        estimates = self.estimates
        names = [name for name in (*DIMENSIONS, *SIGNS) if estimates[name].notna().any()]
        values = estimates[names].copy()
        values.loc[estimates.outside.astype(bool), [name for name in names if name in DIMENSIONS]] = np.nan
        rows = []
        for onset, duration in zip(table.onset, table.duration, strict=True):
            inside = estimates.time.between(onset + self._window - _SLACK, onset + duration + _SLACK)
            rows.append([inside.sum(), estimates.watched[inside].mean(), *values[inside].mean()])
        columns = ["n_estimates", "watched", *(f"mean_{name}" for name in names)]
        return concat([table, DataFrame(rows, table.index, columns)], axis=1)

    def _stretches(self, trials: "DataFrame | None", seconds: float | None) -> "DataFrame":
        if trials is None:
            markers = self.markers.sort_values("time", kind="stable").rename(columns={"time": "onset"})
            onsets = markers.onset.to_numpy(float)
            ends = np.append(onsets, self.estimates.time.max())[np.searchsorted(onsets, onsets, "right")]
            trials = markers.assign(duration=ends - onsets) if self._epochs is None else self._epochs
        if not is_instance(trials, "pandas", "DataFrame"):
            raise wrong_type("trials", trials, "a pandas table with the columns onset and duration")
        if seconds is not None:
            trials = trials.assign(duration=as_number("seconds", seconds))
        try:
            return trials.astype({"onset": float, "duration": float})
        except (KeyError, ValueError):
            raise InputError("`trials` needs the columns onset and duration, both in seconds.") from None

    def plot(
        self, axes: Any = None, *, span: tuple[float, float] | None = None, lanes: Names | None = None
    ) -> "Figure":
        """Draw the estimates over time, with the alerts shaded and the markers as lines.

        Parameters
        ----------
        axes : matplotlib Axes or a list of them, optional
            One for each lane. By default a new figure is made.
        span : tuple, optional
            The first and the last second.
        lanes : str or list of str, optional
            Dimensions and signs. By default the rated dimensions, or else some signs. One is grey where not validated.
        """
        from matplotlib import pyplot
        from matplotlib.axes import Axes

        given = [] if axes is None else list(np.ravel(axes))
        if not all(isinstance(each, Axes) for each in given):
            raise wrong_type("axes", axes, "Matplotlib's Axes, or a list of them")
        names = self._usual_lanes()[: len(given) or None] if lanes is None else as_names("lanes", lanes)
        if unknown := [name for name in names if name not in (*DIMENSIONS, *SIGNS)]:
            raise InputError(f"`lanes` has {listed(unknown)}. Choose from {', '.join([*DIMENSIONS, *SIGNS])}.")
        if given and len(given) < len(names):
            raise InputError(f"`axes` has {len(given)} axes, but there are {len(names)} lanes.")
        if span is not None and np.shape(span) != (2,):
            raise wrong_type("span", span, "the first and the last second, as in (60, 120)")
        size = 10, 1 + 1.6 * len(names)
        if not given:
            given = list(
                pyplot.subplots(len(names), sharex=True, squeeze=False, figsize=size, layout="constrained")[1].flat
            )

        start, stop = (as_number("span", each) for each in span) if span is not None else (0, self.estimates.time.max())
        for name, lane in zip(names, given, strict=False):
            self._draw_lane(lane, name, self.estimates[self.estimates.time.between(start, stop)])
            self._draw_events(lane, start, stop, with_names=name == names[0])
            if span is not None:
                lane.set_xlim(start, stop)
        given[len(names) - 1].set_xlabel("Seconds (simulated signal)" if self.simulated else "Seconds")
        figure: Figure = given[0].figure
        return figure

    def _usual_lanes(self) -> list[str]:
        known = self.estimates.notna().any()
        return (
            [name for name in DIMENSIONS if known[name]]
            or [name for name in _SIGNS_PLOTTED if known[name]]
            or ["alpha"]
        )

    @staticmethod
    def _draw_lane(lane: Any, name: str, table: "DataFrame") -> None:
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

    def _draw_events(self, lane: Any, start: float, stop: float, with_names: bool) -> None:
        style = {"transform": lane.get_xaxis_transform(), "size": 8, "parse_math": False}
        for rule, raised, ended in self._episodes():
            if ended >= start and raised <= stop:
                lane.axvspan(raised, ended, color="orange", alpha=0.2, linewidth=0)
                if with_names:
                    lane.text(max(raised, start), 1.02, rule, **style)
        markers = self.markers[self.markers.time.between(start, stop)]
        lane.vlines(markers.time, 0, 1, "0.4", ":", linewidth=0.8, transform=style["transform"])
        for marker in markers.itertuples() if with_names and len(markers) <= _MOST_NAMED_MARKERS else ():
            lane.text(marker.time, 0.98, marker.text[:24], rotation=90, ha="left", va="top", color="0.3", **style)

    def _episodes(self) -> Iterator[tuple[str, float, float]]:
        """The rule, start and end of each alert."""
        raised: dict[str, float] = {}
        for alert in self.alerts.itertuples():
            if alert.state == "raised":
                raised.setdefault(alert.rule, alert.time)
            elif alert.state == "cleared" and alert.rule in raised:
                yield alert.rule, raised.pop(alert.rule), alert.time
        yield from ((rule, start, self.estimates.time.max()) for rule, start in raised.items())


def _estimates_table(events: Sequence[Event], hop: float) -> "DataFrame":
    from pandas import DataFrame

    estimates = [each for each in events if isinstance(each, Estimate)]
    table = DataFrame(map(estimate_row, estimates), None, ESTIMATE_COLUMNS).astype({"time": float})
    for column in ESTIMATE_COLUMNS[ESTIMATE_COLUMNS.index("faults") + 1 :]:
        table[column] = table[column].eq(True) if column.endswith("_validated") else table[column].astype(float)
    table["activity"] = [each.activity for each in estimates]

    meter = CoverageMeter(hop)
    meter.listen(events)
    table["watched"] = meter.log.are_in([WATCHED], table.time.to_numpy())
    return table.rename(columns={f"{name}_value": name for name in DIMENSIONS})


def _epochs_table(epochs: Any, length: float) -> "DataFrame":
    """Each epoch's metadata and event, and its span from time 0 on. They lie `length` seconds apart."""
    from pandas import DataFrame

    before = -epochs.tmin if epochs.tmin < 0 < epochs.tmax else 0
    names = {code: name for name, code in epochs.event_id.items()}
    table = DataFrame(index=range(len(epochs))) if epochs.metadata is None else epochs.metadata.reset_index(drop=True)
    events = [str(names.get(code, code)) for code in epochs.events[:, 2]]
    return table.assign(event=events, onset=before + length * np.arange(len(epochs)), duration=length - before)
