"""Trials from a BIDS data set whose events carry ratings, found through mne-bids."""

from dataclasses import replace
from pathlib import Path

from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.live.events import Marker
from monitor.calibration.marked_trials import marked_rows
from monitor.sources.files import bids_sidecars
from monitor.storage.text import number
from monitor.storage.trials_table import Row, read_ratings

_ENDINGS = [".edf", ".bdf", ".vhdr", ".set"]  # all that BIDS allows for EEG
_RESTS = "rest", "baseline"  # as an event's name


def is_bids(path: Path) -> bool:
    """Whether a folder is a BIDS data set, or one subject's folder in one."""
    root = path.resolve().parent if path.resolve().name.startswith("sub-") else path
    return path.is_dir() and (root / "dataset_description.json").is_file()


def bids_rows(path: Path) -> list[Row]:
    """The rated trials and the rests of every EEG recording in a data set or a subject's folder.

    Raises InputError if there is no rated trial.
    """
    from mne_bids import find_matching_paths

    path = path.resolve()
    is_subject = path.name.startswith("sub-")
    root = path.parent if is_subject else path
    subjects = path.name.removeprefix("sub-") if is_subject else None
    found = find_matching_paths(root, subjects, suffixes="eeg", extensions=_ENDINGS, datatypes="eeg", ignore_nosub=True)
    rows = []
    for recording in sorted(found, key=str):
        events = recording.find_matching_sidecar("events", ".tsv", on_error="ignore")
        if events:
            own_rows = _rows_of(Path(recording.fpath), Path(events), recording.subject.casefold())
            rows += [replace(row, trial=replace(row.trial, sitting=recording.session or "")) for row in own_rows]
    if all(row.trial.is_baseline for row in rows):
        raise InputError(
            f"{path} has {len(found)} EEG recordings, but no rated event. Its events.tsv files need a column of "
            f"ratings from 1 to 9 called {listed(DIMENSIONS)}, or the markers trial/start, trial/end and "
            "rating/arousal/7."
        )
    rated_subjects = {row.trial.subject for row in rows if row.trial.ratings}
    return [row for row in rows if row.trial.subject in rated_subjects]


def _rows_of(recording: Path, table: Path, subject: str) -> list[Row]:
    """One recording's rows: from the events that have ratings or are rests, or failing ratings, from its markers."""
    rows = []
    for line, record in bids_sidecars.table_rows(table):
        place = f"{table}, row {line}"
        is_rest = bids_sidecars.event_name(record).lower() in _RESTS
        ratings = {} if is_rest else read_ratings(record, place)
        onset = number(record.get("onset", ""))
        duration = number(record.get("duration", ""))
        if ratings and not (onset is not None and onset >= 0 and duration and duration > 0):
            raise InputError(f"{place}: a rated event needs an onset and a duration, in seconds.")
        if (ratings or is_rest) and onset is not None and duration:
            trial = Trial(f"{recording.stem}, row {line}", ratings, subject, is_baseline=is_rest)
            rows.append(Row(trial, recording, onset, duration, place))
    if not any(row.trial.ratings for row in rows):
        events, _ = bids_sidecars.events(table)
        rows += marked_rows([Marker(onset, name) for onset, _, name in events], recording, subject)
    return [replace(row, counts_samples=True) for row in rows]
