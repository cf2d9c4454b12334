"""What the report of a session or of a whole stay says, apart from how it is laid out."""

import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from core.arrays import Ints
from core.errors import InputError, listed
from core.live.events import UNLIKE_PROFILE
from core.progress import Progress, silent
from core.signal.quality import fault_words
from core.signal.sign_table import SIGNS
from core.status.clocks import duration, moment
from core.status.coverage import IN_DOUBT, WATCHED, Coverage
from core.status.history import SERIES, VALUE, choose_lanes, latest_rest, left_out, sign_text
from core.status.judgements import Tally, summed, tally
from core.status.person import ENDING_WORDS, UNNAMED, ending_text
from core.status.stay import DAY_HEADINGS, Day, days_of
from core.status.wording import (
    alert_title,
    evidence,
    limits_text,
    marker_text,
    marker_title,
    prospects,
    standing,
    title,
)
from monitor.session.review import SessionReview, course_of
from monitor.storage.session_reader import StoredSession

SURE = 0.7  # the probability from which a reading counts as low or high
CHART_POINTS = 700  # in a line of a session's chart; more estimates are summed up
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


class Picture(NamedTuple):
    """A figure of a report."""

    heading: str  # empty for one that goes on from the last
    caption: str
    png: bytes


@dataclass(frozen=True)
class Report:
    """The content of a report: a title, opening lines and tables.

    A session's has the `record` for its chart and strips. A stay's has its `days`, and each session as one of its
    `parts`.
    """

    title: str
    whose: str  # for the top of every page
    lines: Sequence[str]
    sections: Sequence[Section]
    record: SessionReview | None = None
    days: Sequence[Day] = ()
    parts: Sequence["Report"] = ()
    stressed: Collection[str] = ()  # those of the lines that the reader must not miss
    pictures: Sequence[Picture] = ()  # after the first table


def make_report(record: SessionReview) -> Report:
    """Sum up a session for its report."""
    sections = [
        _alerts(record),
        _verdicts(_tally_of(record)),
        _rules(record),
        _states(record),
        _signs(record),
        _quality(record),
        _validation(record),
        _events(record),
    ]
    heading = f"EEG session: {record.person}" if record.person else "EEG session"
    lines = [*_warnings(record), *_identifier_line(record), *_opening_lines(record)]
    report = Report(heading, _whose(record, record.started), lines, _filled(sections), record)
    return _with_stress(report, record.coverage)


def make_stay_report(sessions: Sequence[StoredSession], progress: Progress = silent) -> Report:
    """Sum up one person's sessions for one report. Raises InputError if they are of several people."""
    people = sorted({session.about.person or UNNAMED for session in sessions})
    if len(people) > 1:
        raise InputError(f"A report is of one person, and these sessions are of {listed(people)}.")
    records: list[SessionReview] = []
    for session in sessions:
        progress("Reading sessions", len(records), len(sessions))
        records.append(record := SessionReview(session))
        record.history.fold(record.seconds, max(session.about.hop, record.seconds / CHART_POINTS))
    records.sort(key=attrgetter("started"))

    first, last = records[0], records[-1]
    days = days_of(course_of(each.stored, each.history.log, each.watch_log) for each in records)
    seconds: Counter[str] = Counter()
    for record in records:
        seconds.update({WATCHED: record.coverage.watched, **record.coverage.unwatched})
    coverage = Coverage.of(seconds)
    dates = f"{first.started} to {last.day_clock.at(last.seconds):%Y-%m-%d %H:%M}"
    lines = [
        *dict.fromkeys(line for record in records for line in _warnings(record) if line.startswith("SIMULATED")),
        *_identifier_line(first),
        f"{dates}, in {len(records)} session{'s' * (len(records) > 1)}.",
        _alert_summary(records),
        coverage.sentences(),
    ]
    by_day = Section("Day by day", (0.13, 0.13, 0.13, 0.13, 0.4, 0.08), [DAY_HEADINGS, *(day.cells() for day in days)])
    rules = replace(_rules(last), heading="Alert rules, as they last stood")
    sections = [by_day, _verdicts(summed(map(_tally_of, records))), rules, _validation(last)]
    heading = f"EEG stay: {first.person}" if first.person else "EEG stay"
    parts = [_part_of_stay(number, record) for number, record in enumerate(records, start=1)]
    return _with_stress(Report(heading, _whose(first, dates), lines, _filled(sections), None, days, parts), coverage)


def _part_of_stay(number: int, record: SessionReview) -> Report:
    lines = [*_warnings(record), *_opening_lines(record)]
    sections = _filled([_alerts(record), _events(record)])
    return _with_stress(Report(f"Session {number}: {record.started}", "", lines, sections, record), record.coverage)


def _filled(sections: Sequence[Section]) -> list[Section]:
    """Leave out a table that would have only headings."""
    return [section for section in sections if len(section.rows) > 1]


def _with_stress(report: Report, coverage: Coverage) -> Report:
    warnings = "SIMULATED", "INCOMPLETE", *filter(None, ENDING_WORDS.values())
    stressed = [line for line in report.lines if line.startswith(warnings) or "never acknowledged" in line]
    return replace(report, stressed=stressed if coverage.is_nearly_whole else [*stressed, coverage.sentences()])


def _whose(record: SessionReview, dates: str) -> str:
    """The name comes last, since one that is written from the right would turn round what follows it."""
    return ", ".join(filter(None, [dates, record.identifier, record.person]))


def _identifier_line(record: SessionReview) -> list[str]:
    return [f"Identifier: {record.identifier}"] if record.identifier else []


def _when(record: SessionReview, time: float) -> str:
    """A time of day, with the day if the session has several."""
    start, shown, end = map(record.day_clock.at, (0, time, record.seconds))
    has_days = start and end and start.date() != end.date()
    return f"{shown:%a} {moment(time, record.day_clock)}" if has_days else moment(time, record.day_clock)


def _warnings(record: SessionReview) -> list[str]:
    lines = []
    if record.simulated:
        lines.append("SIMULATED: this is no person's EEG.")
    elif record.profile and record.profile.simulated:
        lines.append("SIMULATED: the profile is from simulated signal.")
    if record.stored.warning:
        lines.append(f"INCOMPLETE: the file is damaged, and only its first {duration(record.seconds)} could be read.")
    elif record.ending != "stopped":
        lines.append(ending_text(record.ending, _when(record, record.seconds)))
    return lines


def _opening_lines(record: SessionReview) -> list[str]:
    """When and from what the session was recorded, its alerts, and how much of it was watched."""
    layout = record.stored.layout
    source = f"{layout.name}: {len(layout.channels)} channels at {layout.rate:g} Hz."
    lines = [f"{record.started}, {duration(record.seconds)} long. {source}"]
    lines += [_alert_summary([record]), record.coverage.sentences()]
    if UNLIKE_PROFILE in record.coverage.unwatched:
        lines.append(_UNLIKE_MEANS)
    lanes = choose_lanes(record.lane_verdicts, record.measurable, record.never_known)
    return [*lines, absent] if (absent := left_out(lanes, record.lane_verdicts, record.never_known)) else lines


def _alert_summary(records: Sequence[SessionReview]) -> str:
    """Count the alerts about the person by name, those of them that nobody saw, and the technical ones."""
    every_episode = [episode for record in records for episode in record.history.log.episodes]
    episodes = [episode for episode in every_episode if episode.alert.kind != "technical"]
    counts = Counter(title(episode.alert.rule) for episode in episodes)
    named = ", ".join(f"{name} \u00d7{count}" for name, count in counts.items())
    n_unseen = sum(not episode.acknowledgements for episode in episodes)
    unseen = f", of which {n_unseen} never acknowledged" if n_unseen else ""
    n_technical = len(every_episode) - len(episodes)
    return f"Alerts about the person: {named or 'none'}{unseen}. Technical alerts: {n_technical}."


def _tally_of(record: SessionReview) -> dict[str, Tally]:
    return tally(record.history.log.episodes, record.history.markers)


def _verdicts(tallies: Mapping[str, Tally]) -> Section:
    """How staff judged each rule's alerts."""
    rows: list[Sequence[str]] = [("Rule", "Raised", "Right", "Wrong", "Not judged", "Missed")]
    for rule, each in tallies.items():
        counts = each.raised, each.right, each.wrong, each.raised - each.right - each.wrong, each.missed
        rows.append((title(rule), *map(str, counts)))
    return Section("Verdicts of the staff", (0.3, *[0.14] * 5), rows)


def _time_and_share(record: SessionReview, seconds: float) -> str:
    """A length of time, followed by its share of the session in brackets."""
    share = max(0, seconds) / max(record.seconds, 1e-9)  # the session may be empty
    return f"{duration(seconds)} ({min(1, share):.0%})"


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
        times, p_high, validated = record.stored.estimate_columns(["time", f"{name}_p_high", f"{name}_validated"])
        p_high = p_high[(validated == 1) & ~record.watch_log.are_in(IN_DOUBT, times)]
        low = np.count_nonzero(1 - p_high >= SURE) * hop
        high = np.count_nonzero(p_high >= SURE) * hop
        uncertain = len(p_high) * hop - low - high
        unknown = record.seconds - low - uncertain - high
        cells = [_time_and_share(record, seconds) for seconds in (low, uncertain, high, unknown)]
        rows.append((name.capitalize(), *cells))
    return Section(f"Time in each state (low or high: a probability of {SURE} or more)", (0.2,) * 5, rows)


def _signs(record: SessionReview) -> Section:
    """The mean of each sign at rest, over the session, and from each marker to the next, while it was their EEG."""
    names = record.measurable
    columns = [SERIES.index(name) for name in names]
    values = record.history.values[:, columns]  # (n_times, n_signs, 5), a copy
    values[record.watch_log.are_in([UNLIKE_PROFILE], record.history.times)] = np.nan
    rests = [latest_rest(values[:, index]) for index in range(len(names))]
    rows = [["", *(f"{_SHORT_TITLES.get(name, name.capitalize())} {SIGNS[name].unit}" for name in names)]]
    if not np.isnan(rests).all():
        rows.append(["Rest", *map(sign_text, names, rests)])
    if not np.isnan(values[:, :, VALUE]).all():
        labels, stretch_of_time = _stretches(record)
        shown = {"Whole session": np.ones(len(values), bool)}
        shown |= {label: stretch_of_time == index for index, label in enumerate(labels[:_MOST_STRETCHES])}
        for label, is_inside in shown.items():
            inside = np.ma.masked_invalid(values[is_inside, :, VALUE])
            rows.append([label, *map(sign_text, names, np.ma.filled(inside.mean(axis=0), np.nan))])
        if (n_more := len(labels) - _MOST_STRETCHES) > 0:
            rows.append([f"{n_more} more: see the CSV export", *[""] * len(names)])
    widths = 0.24, *[0.76 / max(1, len(names))] * len(names)
    return Section("Measured signs (not emotions): the mean of each stretch, from a marker to the next", widths, rows)


def _stretches(record: SessionReview) -> tuple[list[str], Ints]:
    """The names of the stretches between markers, and in which each of the history's times lies.

    If there are many markers, their stretches are pooled by their text.
    """
    markers = sorted(record.history.markers, key=attrgetter("time"))
    if not markers:
        return [], np.zeros(0, int)
    if len(markers) < _MOST_STRETCHES:
        labels = [f"{_when(record, marker.time)} {marker_title(marker)}" for marker in markers]
    else:
        counts = Counter(map(marker_title, markers))
        labels = [f"After {text} (\u00d7{counts[text]})" for text in map(marker_title, markers)]
    labels.insert(0, "Before any marker")
    latest_marker = np.searchsorted([marker.time for marker in markers], record.history.times, side="right")
    numbers: dict[str, int] = {}
    stretch_of_time = [numbers.setdefault(labels[index], len(numbers)) for index in latest_marker.tolist()]
    return list(numbers), np.array(stretch_of_time, int)


def _quality(record: SessionReview) -> Section:
    """How long the signal had each grade, its gaps, and the channels that were faulty the longest."""
    hop = record.stored.about.hop
    windows = Counter(record.stored.estimate_rows(["quality", "faults"]))
    n_of_grade: Counter[str] = Counter()
    n_of_fault: Counter[tuple[str, str]] = Counter()  # by channel and fault
    for (grade, faults), count in windows.items():
        n_of_grade[grade] += count
        n_of_fault.update(dict.fromkeys(json.loads(faults).items(), count))
    seconds = [n_of_grade[grade] * hop for grade in ("good", "fair", "poor")]
    seconds.append(max(0, record.seconds - sum(seconds)))
    grades = [f"{duration(part)} ({percent}%)" for part, percent in zip(seconds, _percentages(seconds), strict=True)]
    lost_seconds = sum(gap.seconds for gap in record.gaps)
    gaps = f"{len(record.gaps)}, {duration(lost_seconds)} in all" if record.gaps else "none"
    commonest = n_of_fault.most_common(_WORST_CHANNELS)
    worst = ", ".join(
        f"{channel} {fault_words(fault)} {duration(count * hop)}" for (channel, fault), count in commonest
    )
    rows = [("Good", "Fair", "Poor", "Baseline or gap", "Gaps", "Worst channels"), (*grades, gaps, worst or "none")]
    return Section("Signal quality", (0.17, 0.15, 0.15, 0.16, 0.14, 0.23), rows)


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
        rows.append((_when(record, alert.time), f"{number}. {alert_title(alert)}", duration(lasted), course))
    if not record.history.log.episodes:
        rows.append(("", "None", "", f"Time watched: {record.coverage.brief()}."))
    return Section("Alerts and responses", (0.13, 0.2, 0.12, 0.55), rows)


def _events(record: SessionReview) -> Section:
    """The log and the markers, in order of time."""
    events = [(notice.time, notice.text) for notice in record.log]
    of_staff = [marker for marker in record.history.markers if marker.typed or marker.author]
    others = [marker for marker in record.history.markers if not (marker.typed or marker.author)]
    events += [(marker.time, f"Marker: {marker_text(marker)}") for marker in (*of_staff, *others[:_MOST_MARKERS])]
    rows = [("Time", "Event")]
    rows += [(_when(record, time), text) for time, text in sorted(events, key=itemgetter(0))]
    if unlisted := others[_MOST_MARKERS:]:
        rows.append(("", f"{len(unlisted)} later markers are in the CSV export."))
    return Section("Events", (0.13, 0.87), rows)
