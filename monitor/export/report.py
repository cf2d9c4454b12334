"""What a session's report says, apart from how it is laid out."""

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter, itemgetter

import numpy as np

from core.arrays import Bools
from core.errors import InputError
from core.live.events import UNLIKE_PROFILE
from core.signal.quality import fault_words
from core.signal.sign_table import SIGNS
from core.status.history import SERIES, VALUE, choose_lanes, latest_rest, left_out, sign_text
from core.status.wording import clock, duration, evidence, limits_text, moment, prospects, standing, title
from monitor.session.review import SURE, SessionReview
from monitor.storage.home import load_details

_MOST_MARKERS = 200  # that are listed; a trigger channel may have thousands
_MOST_STRETCHES = 12  # between markers, whose signs are listed
_SHORT_TITLES = {
    "alpha_asymmetry": "Asym.",
    "alpha_frequency": "Alpha freq.",
    "blink_rate": "Blinks",
    "heart_rate": "Heart",
}
_WORST_CHANNELS = 3  # that are named
_UNLIKE_MEANS = (
    "EEG that is unlike the profile may be another person's. That time, which begins up to a minute of signal before "
    "the alert, counts in no state and no mean."
)


@dataclass(frozen=True)
class Section:
    """One table of a report, as text."""

    heading: str
    widths: tuple[float, ...]  # of the columns, as shares of the page
    rows: Sequence[Sequence[str]]  # the first has the columns' headings


@dataclass(frozen=True)
class Report:
    """The content of a session's report: a title, opening lines, tables, and the `record` for its chart."""

    title: str
    lines: Sequence[str]
    stressed: Collection[str]  # those of the lines that the reader must not miss
    sections: Sequence[Section]
    record: SessionReview


def make_report(record: SessionReview) -> Report:
    """Sum up a session for its report. A table that would have only headings is left out."""
    heading = f"EEG session: {record.person}" if record.person else "EEG session"
    sections = [
        _alerts(record),
        _rules(record),
        _states(record),
        _signs(record),
        _quality(record),
        _validation(record),
        _events(record),
    ]
    filled = [section for section in sections if len(section.rows) > 1]
    lines = _opening_lines(record)
    stressed = [
        line
        for line in lines
        if line.startswith(("SIMULATED", "INCOMPLETE", "INTERRUPTED")) or "never acknowledged" in line
    ]
    if not record.coverage.is_nearly_whole:
        stressed.append(record.coverage.sentences())
    return Report(heading, lines, stressed, filled, record)


def _opening_lines(record: SessionReview) -> list[str]:
    """When and from what the session was recorded and how much of it was watched, after any warnings."""
    lines = []
    if record.simulated:
        lines.append("SIMULATED: this is no person's EEG.")
    elif record.profile and record.profile.simulated:
        lines.append("SIMULATED: the profile is from simulated signal.")
    if record.stored.warning:
        lines.append(f"INCOMPLETE: the file is damaged, and only its first {clock(record.seconds)} could be read.")
    elif record.stored.was_interrupted():
        lines.append(
            "INTERRUPTED: this session was not stopped in order, or is still running. Nothing later was stored."
        )
    with suppress(InputError):
        if identifier := load_details(record.person).identifier:
            lines.append(f"Identifier: {identifier}")
    layout = record.stored.layout
    lines.append(
        f"{record.started}, {duration(record.seconds)} long. {layout.name}: "
        f"{len(layout.channels)} channels at {layout.rate:g} Hz."
    )
    lines += [_alert_summary(record), record.coverage.sentences()]
    if UNLIKE_PROFILE in record.coverage.unwatched:
        lines.append(_UNLIKE_MEANS)
    lanes = choose_lanes(record.lane_verdicts, record.measurable, record.never_known)
    return [*lines, absent] if (absent := left_out(lanes, record.lane_verdicts, record.never_known)) else lines


def _alert_summary(record: SessionReview) -> str:
    """Count the alerts about the person by name, those of them that nobody saw, and the technical ones."""
    episodes = [episode for episode in record.history.log.episodes if episode.alert.kind != "technical"]
    counts = Counter(title(episode.alert.rule) for episode in episodes)
    named = ", ".join(f"{name} \u00d7{count}" for name, count in counts.items())
    n_unseen = sum(not episode.acknowledgements for episode in episodes)
    unseen = f", of which {n_unseen} never acknowledged" if n_unseen else ""
    n_technical = len(record.history.log.episodes) - len(episodes)
    return f"Alerts about the person: {named or 'none'}{unseen}. Technical alerts: {n_technical}."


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
    """How long each rated dimension was low, uncertain, high and not known. Time in doubt is not known."""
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


def _signs(record: SessionReview) -> Section:
    """The mean of each sign at rest, over the session, and from each marker to the next, while it was their EEG."""
    names = record.measurable
    columns = [SERIES.index(name) for name in names]
    values = record.history.values[:, columns]  # (n_times, n_signs, 5), a copy
    values[record.watch_log.are_in(UNLIKE_PROFILE, record.history.times)] = np.nan
    rests = [latest_rest(values[:, index]) for index in range(len(names))]
    rows = [["", *(f"{_SHORT_TITLES.get(name, name.capitalize())} {SIGNS[name].unit}" for name in names)]]
    if not np.isnan(rests).all():
        rows.append(["Rest", *map(sign_text, names, rests)])
    stretches = {} if np.isnan(values[:, :, VALUE]).all() else _stretches(record)
    for label, is_inside in list(stretches.items())[: _MOST_STRETCHES + 1]:
        inside = np.ma.masked_invalid(values[is_inside, :, VALUE])
        rows.append([label, *map(sign_text, names, np.ma.filled(inside.mean(axis=0), np.nan))])
    if (n_more := len(stretches) - 1 - _MOST_STRETCHES) > 0:
        rows.append([f"{n_more} more: see the CSV export", *[""] * len(names)])
    widths = 0.24, *[0.76 / max(1, len(names))] * len(names)
    return Section("Measured signs (not emotions): the mean of each stretch, from a marker to the next", widths, rows)


def _stretches(record: SessionReview) -> dict[str, Bools]:
    """Which of the history's times lie in the whole session, and after each marker. Many are pooled by their text."""
    times = record.history.times
    markers = sorted(record.history.markers, key=attrgetter("time"))
    latest_marker = np.searchsorted([marker.time for marker in markers], times, side="right")  # 0 before the first
    if len(markers) < _MOST_STRETCHES:
        labels = [f"{clock(marker.time)} {marker.text}" for marker in markers]
    else:
        counts = Counter(marker.text for marker in markers)
        labels = [f"After {marker.text} (\u00d7{counts[marker.text]})" for marker in markers]
    label_of_time = np.array(["Before any marker", *labels], object)[latest_marker]
    stretches = {"Whole session": np.ones(len(times), bool)}
    if markers:
        stretches |= {label: label_of_time == label for label in dict.fromkeys(label_of_time)}
    return stretches


def _quality(record: SessionReview) -> Section:
    """How long the signal had each grade, its gaps, and the channels that were faulty the longest."""
    hop = record.stored.about.hop
    seconds = [record.grades[grade] * hop for grade in ("good", "fair", "poor")]
    seconds.append(max(0, record.seconds - sum(seconds)))
    grades = [f"{clock(part)} ({percent}%)" for part, percent in zip(seconds, _percentages(seconds), strict=True)]
    lost_seconds = sum(gap.seconds for gap in record.gaps)
    gaps = f"{len(record.gaps)}, {clock(lost_seconds)} in all" if record.gaps else "none"
    commonest = record.faults.most_common(_WORST_CHANNELS)
    worst = ", ".join(f"{channel} {fault_words(fault)} {clock(count * hop)}" for (channel, fault), count in commonest)
    rows = [("Good", "Fair", "Poor", "Baseline or gap", "Gaps", "Worst channels"), (*grades, gaps, worst or "none")]
    return Section("Signal quality", (0.14, 0.14, 0.14, 0.17, 0.15, 0.26), rows)


def _validation(record: SessionReview) -> Section:
    """Which dimensions were validated and on what evidence, and the profile's warnings."""
    rows = [("", "Result", "Evidence (chance is 50%)")]
    for name, verdict in record.verdicts.items():
        counts = f"{verdict.n_low} low and {verdict.n_high} high trials"
        rows.append((name.capitalize(), standing(verdict), f"{counts}; {evidence(verdict)}"))

    if record.profile:
        rows += [("Warning", "", warning) for warning in record.profile.warnings]
    return Section("The profile's validation", (0.13, 0.23, 0.64), rows)


def _rules(record: SessionReview) -> Section:
    """What each rule could be expected to catch, so that a lack of alerts is not read as a lack of episodes."""
    rows = [("Rule", "State", "Outlook, for the time that was watched")]
    for plan in (plan for plan in record.plans if record.verdicts or plan.rule.is_on_signs):
        rows.append((title(plan.rule.name), limits_text(plan), prospects(plan)))
    return Section("Alert rules", (0.16, 0.34, 0.5), rows)


def _alerts(record: SessionReview) -> Section:
    """Each alert, how long it lasted, and what was done about it."""
    rows = [("Raised", "Alert", "Lasted", "Course and response")]
    for number, episode in enumerate(record.history.log.episodes, start=1):
        alert = episode.alert
        lasted = episode.end_or(record.seconds) - alert.time
        course = record.episode_text(episode)
        rows.append((moment(alert.time, record.day_clock), f"{number}. {title(alert.rule)}", duration(lasted), course))
    if not record.history.log.episodes:
        rows.append(("", "None", "", f"Time watched: {record.coverage.brief()}."))
    return Section("Alerts and responses", (0.19, 0.19, 0.11, 0.51), rows)


def _events(record: SessionReview) -> Section:
    """The log and the markers, in order of time."""
    events = [(notice.time, notice.text) for notice in record.log]
    events += [(marker.time, f"Marker: {marker.text}") for marker in record.history.markers[:_MOST_MARKERS]]
    rows = [("Time", "Event")]
    rows += [(moment(time, record.day_clock), text) for time, text in sorted(events, key=itemgetter(0))]
    if unlisted := record.history.markers[_MOST_MARKERS:]:
        rows.append(("", f"{len(unlisted)} later markers are in the CSV export."))
    return Section("Events", (0.2, 0.8), rows)
