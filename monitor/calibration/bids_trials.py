"""Trials from a BIDS data set whose events carry ratings."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.live.events import Marker
from monitor.calibration.marked_trials import marked_rows
from monitor.sources.files import bids_sidecars
from monitor.storage.kinds import NOT_DOWNLOADED, is_placeholder
from monitor.storage.ratings import RatingsReader
from monitor.storage.trials_table import Row

_RECORDING = re.compile(r"sub-[^_]+_.*eeg\.(edf|bdf|vhdr|set)")  # all the formats that BIDS allows for EEG
_RESTS = "rest", "baseline"  # as an event's name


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
    for line, record in bids_sidecars.table_rows(table):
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
