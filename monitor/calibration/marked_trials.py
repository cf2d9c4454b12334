"""Trials that a recording names itself: by another program's markers, or by the events of a BIDS data set.

`trial/start` and `trial/end` frame a trial, and `rest/start` and `rest/end` a baseline. `rating/arousal/7` belongs to
the trial before it.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.live.events import Marker
from core.status.clocks import clock
from monitor.sources.files import bids_sidecars
from monitor.storage.files import NOT_DOWNLOADED, is_placeholder
from monitor.storage.ratings import RatingsReader
from monitor.storage.trials_table import Row

# Some formats put a kind before a marker's text, as in `Comment/trial/start`.
_EDGE = re.compile(r"(?:.*/)?(trial|rest)/(start|end)")
_RATING = re.compile(r"(?:.*/)?rating/([^/]*)/(.*)")
_REPEAT_SECONDS = 0.5  # a marker that comes again within this time is being sent on every frame
_LATE_RATING_SECONDS = 0.5  # into a trial, for which a rating may still be the last one's, sent on another stream

_RECORDING = re.compile(r"sub-[^_]+_.*eeg\.(edf|bdf|vhdr|set)")  # all the formats that BIDS allows for EEG
_RESTS = "rest", "baseline"  # as an event's name
_ANSWER = re.compile(r"resp|answer|rating|\brate|report|question|judg|button|key|manikin|(?<![a-z])sam(?![a-z])")
_BETWEEN_STIMULI = re.compile(r"fix|cross|blank|pause|break|instruct|(?<![a-z])(cue|iti|isi)(?![a-z])")


@dataclass
class _Stretch:
    kind: str
    start: float
    end: float | None = None
    ratings: dict[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"{self.kind} at {clock(self.start)}"


def marked_rows(markers: Iterable[Marker], file: Path, reader: RatingsReader, subject: str = "") -> list[Row]:
    """The rated trials and the baselines that a recording's markers name, as the rows of a table would.

    The `reader` is told of those that are left out. Raises InputError for markers that contradict each other.
    """
    stretches: list[_Stretch] = []
    last_times: dict[str, float] = {}  # of each start and end
    for marker in sorted(markers, key=lambda marker: marker.time):
        text = "".join(marker.text.lower().split())
        place = f'{file}, the marker "{marker.text}" at {clock(marker.time)}'
        if edge := _EDGE.fullmatch(text):
            if marker.time - last_times.get(text, -math.inf) < _REPEAT_SECONDS:
                reader.notes.append(f"{edge[1]}/{edge[2]} is sent several times in a row. The first of each is taken.")
            else:
                _add_edge(stretches, edge[1], edge[2], marker.time, place)
            last_times[text] = marker.time
        elif rating := _RATING.fullmatch(text):
            _add_rating(stretches, rating[1], rating[2], marker.time, place, reader)

    rows = []
    for stretch in stretches:
        is_rest = stretch.kind == "rest"
        if stretch.end is None:
            reader.leave_out(stretch.name, f"having no {stretch.kind}/end after its {stretch.kind}/start", not is_rest)
        elif stretch.ratings or is_rest:
            trial = Trial(stretch.name, stretch.ratings, subject, is_baseline=is_rest)
            place = f"{file}, the {stretch.name}"
            rows.append(Row(trial, file, stretch.start, stretch.end - stretch.start, place, is_marked=True))
        else:
            reader.leave_out(stretch.name, "having no rating")
    return rows


def _add_edge(stretches: list[_Stretch], kind: str, edge: str, time: float, place: str) -> None:
    if edge == "start":
        stretches.append(_Stretch(kind, time))
        return
    # Where one trial ends as the next begins, the two markers may come in either order.
    earlier = (stretch for stretch in reversed(stretches) if stretch.kind == kind and stretch.start < time)
    latest = next(earlier, None)
    if latest is None or latest.end is not None:
        raise InputError(f"{place}: no {kind}/start comes before it. List the trials in a table instead.")
    latest.end = time


def _add_rating(
    stretches: list[_Stretch], dimension: str, value: str, time: float, place: str, reader: RatingsReader
) -> None:
    if dimension not in DIMENSIONS:
        raise InputError(f"{place}: the dimension must be one of {listed(DIMENSIONS)}.")
    trials = [stretch for stretch in stretches if stretch.kind == "trial"]
    if not trials:
        raise InputError(f"{place}: no trial/start comes before it. List the trials in a table instead.")
    rated = trials[-1]
    has_just_begun = rated.end is None and time - rated.start < _LATE_RATING_SECONDS
    if has_just_begun and len(trials) > 1 and dimension not in trials[-2].ratings:
        rated = trials[-2]
    ratings = reader.ratings({dimension: value}, place)
    if ratings and rated.ratings.get(dimension, ratings[dimension]) != ratings[dimension]:
        reader.notes.append(f"The {rated.name} has several ratings of {dimension}. The last is taken.")
    rated.ratings |= ratings


def is_bids(path: Path) -> bool:
    """Whether a folder is a BIDS data set, or one subject's folder in one."""
    root = path.resolve().parent if path.resolve().name.startswith("sub-") else path
    return path.is_dir() and (root / bids_sidecars.DESCRIPTION).is_file()


def bids_rows(path: Path, reader: RatingsReader) -> list[Row]:
    """The rated trials and the rests of every EEG recording in a data set or a subject's folder.

    Raises InputError if there is no rated trial that can be read.
    """
    recordings = _recordings_in(path.resolve())
    rows = []
    absent = []
    for recording in recordings:
        table = bids_sidecars.sidecar(recording, "events")
        parts = [*recording.parent.glob(f"{recording.stem}.*"), *filter(None, [table])]
        if any(map(is_placeholder, parts)):
            absent.append(recording.name)
        elif table:
            rows += _rows_of(recording, table, reader)
    if absent:
        reader.notes.append(f"Left out, for not having been downloaded: {listed(absent)}. {NOT_DOWNLOADED}")
    if all(row.trial.is_baseline for row in rows):
        if reader.warnings:
            raise InputError(f"{path} has no trial that can be used. {' '.join(reader.warnings)}")
        raise InputError(
            f"{path} has {len(recordings)} EEG recordings, but no rated event. Its events.tsv files need a column of "
            f"ratings called {listed(DIMENSIONS)}, or the markers trial/start, trial/end and rating/arousal/7."
        )
    rated_subjects = {row.trial.subject for row in rows if row.trial.ratings}
    return _grouped_by_stimulus([row for row in rows if row.trial.subject in rated_subjects], reader)


def _entity(recording: Path, key: str) -> str:
    """A part of a file's name, such as `01` for the key `ses`, or nothing."""
    found = re.search(rf"(?:^|_){key}-([^_]+)", recording.name)
    return found[1] if found else ""


def _recordings_in(folder: Path) -> list[Path]:
    """The EEG files by subject and session, and within each in the order of time, if scans.tsv gives that."""
    subjects = [folder] if folder.name.startswith("sub-") else sorted(folder.glob("sub-*"))
    recordings = []
    for session in (each for subject in subjects for each in (subject, *sorted(subject.glob("ses-*")))):
        files = sorted(file for file in session.glob("eeg/*") if _RECORDING.fullmatch(file.name))
        times = {
            Path(row.get("filename", "")).name: row.get("acq_time", "")
            for table in session.glob("sub-*_scans.tsv")
            if not is_placeholder(table)
            for _, row in bids_sidecars.table_rows(table)
        }
        if all(times.get(file.name) for file in files):
            files.sort(key=lambda file: times[file.name])
        recordings += files
    return recordings


def _rows_of(recording: Path, table: Path, reader: RatingsReader) -> list[Row]:
    """One recording's rows: from the events that have ratings or are rests, or failing ratings, from its markers."""
    subject = _entity(recording, "sub").casefold()
    scales = bids_sidecars.rating_scales(recording)
    rows = []
    unrated: list[tuple[str, str]] = []  # the kind and the name of each such event
    rated_kinds = set()
    for line, record in _with_ratings_on_stimuli(bids_sidecars.table_rows(table), reader):
        name = f"{recording.stem}, row {line}"
        place = f"{table}, row {line}"
        kind = bids_sidecars.event_name(record).lower()
        is_rest = kind in _RESTS
        ratings = {} if is_rest else reader.ratings(record, place, scales)
        onset = bids_sidecars.seconds_in(record, "onset")
        duration = bids_sidecars.seconds_in(record, "duration")
        if ratings:
            rated_kinds.add(kind)
        if not (ratings or is_rest):
            unrated += [(kind, name)] if duration else []
        elif onset is None or onset < 0 or not duration or duration < 0:
            reader.leave_out(name, "lacking an onset within the recording and a duration", not is_rest)
        else:
            trial = Trial(name, ratings, subject, record.get("stim_file", "") if ratings else "", is_rest)
            rows.append(Row(trial, recording, onset, duration, place))
    for kind, name in unrated:
        if kind in rated_kinds:
            reader.leave_out(name, "having no rating")
    if not rated_kinds:
        events, _ = bids_sidecars.events(table)
        rows += marked_rows([Marker(onset, name) for onset, _, name in events], recording, reader, subject)
    session = _entity(recording, "ses")
    return [replace(row, trial=replace(row.trial, sitting=session), counts_samples=True) for row in rows]


def _with_ratings_on_stimuli(
    events: list[tuple[int, dict[str, str]]], reader: RatingsReader
) -> list[tuple[int, dict[str, str]]]:
    """Move the ratings on an answer's row to the stimulus that it is about: the longest since the last answer.

    An answer is known by its name or by having no duration. If another rated event follows a longer one, that is said.
    """
    stimuli: list[dict[str, str]] = []
    has_answer = False
    for _, event in events:
        kind = bids_sidecars.event_name(event).lower()
        rated = [name for name in DIMENSIONS if event.get(name)]
        is_answer = _ANSWER.search(kind) or not _length(event)
        if not (rated or is_answer or kind in _RESTS or _BETWEEN_STIMULI.search(kind)):
            stimuli = [event] if has_answer else [*stimuli, event]
            has_answer = False
        elif rated and stimuli:
            stimulus = max(reversed(stimuli), key=_length)
            shown = bids_sidecars.event_name(stimulus).lower()
            if is_answer and shown != kind and not any(stimulus.get(name) for name in rated):
                stimulus |= {name: event.pop(name) for name in rated}
                has_answer = True
                reader.notes.append(f'The ratings on "{kind}" rows are taken to be of the stimulus before each.')
                continue
            if shown != kind and not has_answer and _length(stimulus) > _length(event):
                reader.notes.append(
                    f'The trials are the "{kind}" events, which have the ratings. If those are answers about the '
                    "longer events before them, put the ratings on their rows."
                )
            stimuli = []
    return events


def _length(event: dict[str, str]) -> float:
    return bids_sidecars.seconds_in(event, "duration") or 0


def _grouped_by_stimulus(rows: list[Row], reader: RatingsReader) -> list[Row]:
    """Keep a `stim_file` as a trial's group where a person met it again, so that it is never on both sides of a split.

    One that is the same for all of a person's trials names no stimulus.
    """
    showings = Counter((row.trial.subject, row.trial.group) for row in rows if row.trial.ratings)
    n_stimuli = Counter(subject for subject, _ in showings)
    grouped = []
    for row in rows:
        trial = row.trial
        is_repeat = trial.group and showings[trial.subject, trial.group] > 1 and n_stimuli[trial.subject] > 1
        if is_repeat:
            reader.notes.append("Trials with the same stim_file are left out together in validation.")
        grouped.append(row if is_repeat else replace(row, trial=replace(trial, group="")))
    return grouped
