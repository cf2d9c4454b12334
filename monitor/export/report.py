"""What a session's report says."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from core.dimensions import DIMENSIONS, MIDDLE
from core.live.rules import Rule
from core.status.history import LOWER, UPPER, VALUE
from core.status.wording import clock, episode_text, evidence, tick_seconds, title
from monitor.session.review import SessionReview

_COLOURS = dict(zip(DIMENSIONS, ("#c4571a", "#1d7f43", "#5b43c0", "#b83379"), strict=True))
_MOST_EVENTS = 15


@dataclass(frozen=True)
class Section:
    heading: str
    widths: tuple[float, ...]  # shares of the page
    rows: Sequence[Sequence[str]]  # the first has the columns' headings


@dataclass(frozen=True)
class Report:
    title: str
    lines: Sequence[str]
    sections: Sequence[Section]
    record: SessionReview

    def draw_trends(self, figure: Figure | SubFigure) -> None:
        record, length = self.record, max(1.0, self.record.seconds)
        times, values = record.history.between(0, length, 700)
        for index, (name, axes) in enumerate(
            zip(DIMENSIONS, figure.subplots(len(DIMENSIONS), sharex=True), strict=True)
        ):
            verdict = record.verdicts.get(name)
            is_valid = bool(verdict and verdict.validated)
            tint = _COLOURS[name] if is_valid else "grey"
            axes.fill_between(
                times, values[:, index, LOWER], values[:, index, UPPER], color=tint, alpha=0.13, linewidth=0
            )
            axes.plot(times, values[:, index, VALUE], color=tint, linewidth=1.2 if is_valid else 0.6)
            axes.axhline(MIDDLE, color="grey", linewidth=0.5, linestyle=":")
            for episode in record.history.episodes:
                span = episode.alert.time, episode.end or length
                if episode.alert.kind == "emotional":
                    axes.axvspan(*span, color="#f0b900", alpha=0.25, linewidth=0)
                else:
                    axes.axvspan(*span, fill=False, hatch="///", edgecolor="#bbbbbb", linewidth=0)
            axes.set(xlim=(0, length), ylim=(1, 9), yticks=[1, 5, 9])
            axes.set_ylabel(
                name.capitalize() + ("" if is_valid else "\nnot validated" if verdict else "\nnot rated"), fontsize=8
            )
            axes.tick_params(labelsize=7)
            axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_locator(MultipleLocator(tick_seconds(length, 10)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: clock(time)))
        axes.set_xlabel("Time. Band: uncertainty. Shaded: emotional alert. Hatched: technical alert.", fontsize=8)


def make_report(record: SessionReview) -> Report:
    stored, profile = record.stored, record.profile
    lines = [
        f"{record.started}, {clock(record.seconds)} long. {stored.layout.name}: "
        f"{len(stored.layout.channels)} channels at {stored.layout.rate:g} Hz."
    ]
    if record.simulated or (profile and profile.simulated):
        lines.insert(
            0,
            "SIMULATED: "
            + ("this is no person's EEG." if record.simulated else "the profile is from simulated signal."),
        )
    sections = [_states(record), _quality(record), _validation(record), _alerts(record), _events(record)]
    return Report(
        f"EEG session{f': {record.person}' * bool(record.person)}",
        lines,
        [s for s in sections if len(s.rows) > 1],
        record,
    )


def _share(record: SessionReview, seconds: float) -> str:
    return f"{clock(seconds)} ({min(1, max(0, seconds) / max(record.seconds, 1e-9)):.0%})"


def _states(record: SessionReview) -> Section:
    rows = [("", "Low", "Uncertain", "High", "Not known")]
    for name in record.verdicts:
        low, middle, high = (
            record.sides[name, side] * record.stored.about.hop for side in ("low", "uncertain", "high")
        )
        rows.append(
            (
                name.capitalize(),
                _share(record, low),
                _share(record, middle),
                _share(record, high),
                _share(record, record.seconds - low - middle - high),
            )
        )
    return Section(f"Time in each state (low or high: a probability of {Rule.raise_at} or more)", (0.2,) * 5, rows)


def _quality(record: SessionReview) -> Section:
    hop = record.stored.about.hop
    grades = [_share(record, record.grades[grade] * hop) for grade in ("good", "fair", "poor")]
    gaps = f"{len(record.gaps)}, {clock(sum(gap.seconds for gap in record.gaps))} in all" if record.gaps else "none"
    worst = ", ".join(f"{name} {fault} {clock(count * hop)}" for (name, fault), count in record.faults.most_common(3))
    rows = [("Good", "Fair", "Poor", "Gaps", "Worst channels"), (*grades, gaps, worst or "none")]
    return Section("Signal quality", (0.16, 0.16, 0.16, 0.16, 0.36), rows)


def _validation(record: SessionReview) -> Section:
    rows = [("", "Result", "Evidence (chance is 50%)")]
    for name, verdict in record.verdicts.items():
        counts = f"{verdict.n_low} low and {verdict.n_high} high trials"
        rows.append(
            (name.capitalize(), "validated" if verdict.validated else "not validated", f"{counts}; {evidence(verdict)}")
        )
    inactive = [f"{rule.name} ({reason})" for rule in record.rules if (reason := rule.obstacle(record.verdicts))]
    rows.append(
        (
            "Rules",
            f"{len(record.rules) - len(inactive)} of {len(record.rules)} active",
            "Inactive: " + "; ".join(inactive) if inactive else "",
        )
    )
    rows += [("Warning", "", warning) for warning in (record.profile.warnings if record.profile else ())]
    return Section("The profile's validation", (0.16, 0.16, 0.68), rows)


def _alerts(record: SessionReview) -> Section:
    rows = [
        (clock(e.alert.time), title(e.alert.rule), clock((e.end or record.seconds) - e.alert.time), episode_text(e))
        for e in record.history.episodes
    ]
    rows = [("Raised", "Alert", "Lasted", "Course and response"), *(rows or [("", "None", "", "")])]
    return Section("Alerts and responses", (0.09, 0.2, 0.09, 0.62), rows)


def _events(record: SessionReview) -> Section:
    events = [*((n.time, n.text) for n in record.log), *((m.time, f"Marker: {m.text}") for m in record.history.markers)]
    rows = [(clock(time), text) for time, text in sorted(events[:_MOST_EVENTS])]
    more = [("", f"{len(events) - _MOST_EVENTS} more are in the CSV export.")] * (len(events) > _MOST_EVENTS)
    return Section("Events", (0.09, 0.91), [("Time", "Event"), *rows, *more])
