"""What a session's report says, apart from how it is laid out."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from core.arrays import Floats
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.status.history import LOWER, UPPER, VALUE
from core.status.wording import clock, episode_text, evidence, moment, prospects, tick_seconds, title
from monitor.session.review import SURE, SessionReview

_COLOURS = dict(zip(DIMENSIONS, ("#c4571a", "#1d7f43", "#5b43c0", "#b83379"), strict=True))
_MOST_EVENTS = 15
_MOST_POINTS = 700  # in a line of the plot; more estimates are averaged
_MOST_MARKERS = 100  # that are drawn; more are thinned evenly
_LONGEST_NAME = 20  # letters, of an alert or a marker on the plot
_LETTER_SHARE = 0.009  # of the plot's width
_MOST_TIME_TICKS = 10
_WORST_CHANNELS = 3  # that are named


@dataclass(frozen=True)
class Section:
    """One table of a report, as text."""

    heading: str
    widths: tuple[float, ...]  # of the columns, as shares of the page
    rows: Sequence[Sequence[str]]  # the first has the columns' headings


@dataclass(frozen=True)
class Report:
    """The content of a session's report: a title, opening lines, a plot and tables."""

    title: str
    lines: Sequence[str]
    sections: Sequence[Section]
    record: SessionReview

    def draw_trends(self, figure: Figure | SubFigure) -> None:
        """Plot the whole session, with a lane for each dimension and the alerts across them."""
        length = max(1.0, self.record.seconds)
        times, values = self.record.history.between(0, length, _MOST_POINTS)  # values: (n_times, n_dimensions, 3)
        lanes = figure.subplots(len(DIMENSIONS), sharex=True)
        for index, (name, axes) in enumerate(zip(DIMENSIONS, lanes, strict=True)):
            self._draw_lane(axes, name, times, values[:, index], length)
        self._name_events(lanes[0], length)
        bottom = lanes[-1]
        bottom.xaxis.set_major_locator(MultipleLocator(tick_seconds(length, _MOST_TIME_TICKS)))
        bottom.xaxis.set_major_formatter(FuncFormatter(lambda time, _: clock(time)))
        bottom.set_xlabel(
            "Time. Band: uncertainty. Shaded: emotional alert. Hatched: technical alert. Dashed: marker.", fontsize=8
        )

    def _draw_lane(self, axes: Axes, name: str, times: Floats, values: Floats, length: float) -> None:
        """Draw one dimension from its (n_times, 3) values and band. Unless validated, it is thin and grey."""
        verdict = self.record.verdicts.get(name)
        is_validated = bool(verdict and verdict.validated)
        colour = _COLOURS[name] if is_validated else "grey"
        axes.fill_between(times, values[:, LOWER], values[:, UPPER], color=colour, alpha=0.13, linewidth=0)
        axes.plot(times, values[:, VALUE], color=colour, linewidth=1.2 if is_validated else 0.6)
        axes.axhline(MIDDLE, color="grey", linewidth=0.5, linestyle=":")
        self._draw_alerts(axes, length)

        label = name.capitalize()
        if not verdict:
            label += "\nnot rated"
        elif not is_validated:
            label += "\nnot validated"
        axes.set(xlim=(0, length), ylim=(1, 9), yticks=[1, 5, 9])
        axes.set_ylabel(label, fontsize=8)
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)

    def _name_events(self, axes: Axes, length: float) -> None:
        """Write the names of the alerts, and under them of the markers, above the top lane, where there is room."""
        history = self.record.history
        alerts = [(episode.alert.time, title(episode.alert.rule)) for episode in history.episodes]
        markers = sorted((marker.time, marker.text) for marker in history.markers)
        for height, weight, events in ((1.2, "bold", alerts), (1.02, "normal", markers)):
            free_from = 0.0
            for time, text in events:
                name = " ".join(text.split())[:_LONGEST_NAME]
                width = (len(name) + 1) * _LETTER_SHARE * length
                left = min(time, length - width)
                if left >= free_from:
                    place = axes.get_xaxis_transform()
                    axes.text(left, height, name, transform=place, fontsize=6.5, weight=weight, parse_math=False)
                    free_from = left + width

    def _draw_alerts(self, axes: Axes, length: float) -> None:
        markers = self.record.history.markers
        times = [marker.time for marker in markers[:: len(markers) // _MOST_MARKERS + 1]]
        axes.vlines(times, LOWEST, HIGHEST, colors="grey", linewidths=0.5, linestyles="dashed")
        for episode in self.record.history.episodes:
            start = episode.alert.time
            end = episode.end_or(length)
            if episode.alert.kind == "emotional":
                axes.axvspan(start, end, color="#f0b900", alpha=0.25, linewidth=0)
            else:
                axes.axvspan(start, end, fill=False, hatch="///", edgecolor="#bbbbbb", linewidth=0)


def make_report(record: SessionReview) -> Report:
    """Sum up a session for its report. A table that would have only headings is left out."""
    heading = f"EEG session: {record.person}" if record.person else "EEG session"
    sections = [
        _states(record),
        _quality(record),
        _validation(record),
        _rules(record),
        _alerts(record),
        _events(record),
    ]
    filled = [section for section in sections if len(section.rows) > 1]
    return Report(heading, _opening_lines(record), filled, record)


def _opening_lines(record: SessionReview) -> list[str]:
    """When and from what the session was recorded, after a warning if anything in it is simulated."""
    lines = []
    if record.simulated:
        lines.append("SIMULATED: this is no person's EEG.")
    elif record.profile and record.profile.simulated:
        lines.append("SIMULATED: the profile is from simulated signal.")
    if record.stored.warning:
        lines.append(f"INCOMPLETE: the file is damaged, and only its first {clock(record.seconds)} could be read.")
    layout = record.stored.layout
    lines.append(
        f"{record.started}, {clock(record.seconds)} long. {layout.name}: "
        f"{len(layout.channels)} channels at {layout.rate:g} Hz."
    )
    return lines


def _time_and_share(record: SessionReview, seconds: float) -> str:
    """A length of time, followed by its share of the session in brackets."""
    share = max(0, seconds) / max(record.seconds, 1e-9)  # the session may be empty
    return f"{clock(seconds)} ({min(1, share):.0%})"


def _percentages(parts: Sequence[float]) -> list[int]:
    """Whole percentages that add up to 100: those that rounding down would cost most are rounded up."""
    exact = [100 * part / max(sum(parts), 1e-9) for part in parts]
    whole = [int(share) for share in exact]
    by_loss = sorted(range(len(parts)), key=lambda index: whole[index] - exact[index])
    for index in by_loss[: round(sum(exact)) - sum(whole)]:
        whole[index] += 1
    return whole


def _states(record: SessionReview) -> Section:
    """How long each rated dimension was low, uncertain, high and not known."""
    hop = record.stored.about.hop  # each estimate stands for so many seconds
    rows: list[Sequence[str]] = [("", "Low", "Uncertain", "High", "Not known")]
    for name in record.verdicts:
        low = record.sides[name, "low"] * hop
        uncertain = record.sides[name, "uncertain"] * hop
        high = record.sides[name, "high"] * hop
        unknown = record.seconds - low - uncertain - high
        cells = [_time_and_share(record, seconds) for seconds in (low, uncertain, high, unknown)]
        rows.append((name.capitalize(), *cells))
    return Section(f"Time in each state (low or high: a probability of {SURE} or more)", (0.2,) * 5, rows)


def _quality(record: SessionReview) -> Section:
    """How long the signal had each grade, its gaps, and the channels that were faulty the longest."""
    hop = record.stored.about.hop
    seconds = [record.grades[grade] * hop for grade in ("good", "fair", "poor")]
    seconds.append(max(0, record.seconds - sum(seconds)))
    grades = [f"{clock(part)} ({percent}%)" for part, percent in zip(seconds, _percentages(seconds), strict=True)]
    lost_seconds = sum(gap.seconds for gap in record.gaps)
    gaps = f"{len(record.gaps)}, {clock(lost_seconds)} in all" if record.gaps else "none"
    commonest = record.faults.most_common(_WORST_CHANNELS)
    worst = ", ".join(f"{channel} {fault} {clock(count * hop)}" for (channel, fault), count in commonest)
    rows = [("Good", "Fair", "Poor", "Baseline or gap", "Gaps", "Worst channels"), (*grades, gaps, worst or "none")]
    return Section("Signal quality", (0.14, 0.14, 0.14, 0.17, 0.15, 0.26), rows)


def _validation(record: SessionReview) -> Section:
    """Which dimensions were validated and on what evidence, and the profile's warnings."""
    rows = [("", "Result", "Evidence (chance is 50%)")]
    for name, verdict in record.verdicts.items():
        result = "validated" if verdict.validated else "not validated"
        counts = f"{verdict.n_low} low and {verdict.n_high} high trials"
        rows.append((name.capitalize(), result, f"{counts}; {evidence(verdict)}"))

    if record.profile:
        rows += [("Warning", "", warning) for warning in record.profile.warnings]
    return Section("The profile's validation", (0.16, 0.16, 0.68), rows)


def _rules(record: SessionReview) -> Section:
    """What each rule could be expected to catch, so that a lack of alerts is not read as a lack of episodes."""
    rows = [("Rule", "State", "Outlook")]
    for plan in record.plans if record.verdicts else ():
        rule = plan.rule
        rows.append((title(rule.name), f"{rule.condition} for {rule.persist:g} s", prospects(plan)))
    return Section("Alert rules", (0.16, 0.34, 0.5), rows)


def _alerts(record: SessionReview) -> Section:
    """Each alert, how long it lasted, and what was done about it."""
    rows = [("Raised", "Alert", "Lasted", "Course and response")]
    for episode in record.history.episodes:
        alert = episode.alert
        lasted = episode.end_or(record.seconds) - alert.time
        rows.append((moment(alert.time, record.day_clock), title(alert.rule), clock(lasted), episode_text(episode)))
    if not record.history.episodes:
        rows.append(("", "None", "", ""))
    return Section("Alerts and responses", (0.2, 0.18, 0.08, 0.54), rows)


def _events(record: SessionReview) -> Section:
    """The log and the markers, in order of time. If there are too many, the log has precedence."""
    events = [(notice.time, notice.text) for notice in record.log]
    events += [(marker.time, f"Marker: {marker.text}") for marker in record.history.markers]
    rows = [("Time", "Event")]
    rows += [(moment(time, record.day_clock), text) for time, text in sorted(events[:_MOST_EVENTS], key=itemgetter(0))]
    if len(events) > _MOST_EVENTS:
        rows.append(("", f"{len(events) - _MOST_EVENTS} more are in the CSV export."))
    return Section("Events", (0.2, 0.8), rows)
