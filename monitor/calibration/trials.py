"""Cutting the stretches that a trials table names out of their recordings."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import cast

import numpy as np
from scipy.sparse.csgraph import connected_components

from core.arrays import Floats, Ints, numbered
from core.calibration.fitting import Stretch, calibration_hop
from core.calibration.profile import with_sittings
from core.errors import InputError, listed
from core.live.events import Marker
from core.live.front_end import windows_of
from core.live.items import Position, Source
from core.progress import Progress, silent
from core.signal.windowing import Windower, Windows
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import FileRecording, Recording, open_recording
from monitor.storage.trials_table import Row

MOST_CHANNELS = 128
MOST_WINDOWS = 200_000
_SLACK_SECONDS = 0.5  # that a trial may run past the end of its file, or into another trial
_ROUNDING_SECONDS = 1e-6  # for times that are equal only up to rounding
_MOST_MARKERS_LISTED = 12  # in a message


@dataclass(frozen=True)
class TrialSet:
    """What a calibration learns from: each trial or baseline with its windows, and what reading them brought up."""

    stretches: list[Stretch]
    channels: tuple[str, ...]
    simulated: bool  # whether any of the recordings is
    warnings: tuple[str, ...]


def cut(source: Source, windower: Windower, window: float, spans: Sequence[tuple[float, float]]) -> list[Windows]:
    """For each (start, stop) span of a source, in seconds, the windows that lie wholly within it.

    `window` is their length in seconds. Reading stops after the last span.
    """
    parts_by_span: list[list[Windows]] = [[] for _ in spans]
    for windows in windows_of(source, windower):
        window_starts = windows.times - window
        for parts, (start, stop) in zip(parts_by_span, spans, strict=True):
            inside = (window_starts >= start - _ROUNDING_SECONDS) & (windows.times <= stop + _ROUNDING_SECONDS)
            if inside.any() or not parts:  # one empty part gives a span without windows its shape
                parts.append(windows[inside])
        if windower.time > max(stop for _, stop in spans):
            break
    return [Windows.join(parts) for parts in parts_by_span]


def load_trials(
    rows: Sequence[Row],
    window: float,
    overrides: Overrides,
    progress: Progress = silent,
    channels: tuple[str, ...] | None = None,
    keeps_tense: bool = True,
) -> TrialSet:
    """Read the recordings that a table's rows name, and cut out each row's windows of `window` seconds.

    The channels are those of the first file, unless given, and `keeps_tense` is the Windower's. Raises InputError for
    a row that its recording cannot supply, and for too many channels or windows.
    """
    rows, warnings = without_short_baselines(rows, window)
    row_files = [row.file.resolve() for row in rows]  # only to tell files apart: a link may lead away from its set
    files = list(dict.fromkeys(row_files))
    file_of_row = numbered(row_files)
    n_seconds = sum(row.duration or 0 for row in rows)
    _check_size(n_seconds, window)

    spans = np.zeros((len(rows), 2))  # each row's start and stop, in seconds of its file
    windows_of_row: dict[int, Windows] = {}
    simulated = False
    for number in range(len(files)):
        progress("Reading", number, len(files))
        indices = np.flatnonzero(file_of_row == number).tolist()
        file_rows = [rows[index] for index in indices]
        recording, windower = _open(file_rows[0], overrides, channels, window, keeps_tense)
        channels = windower.channels
        spans[indices], onset_warnings = spans_of(file_rows, recording)
        if open_starts := [start for start, stop in spans[indices] if stop == math.inf]:
            length = recording.seconds or _length(recording)
            n_seconds += sum(max(0, length - start) for start in open_starts)
            _check_size(n_seconds, window)
        file_windows = cut(recording, windower, window, spans[indices].tolist())
        for index, windows in zip(indices, file_windows, strict=True):
            start, stop = spans[index]
            _check_span(rows[index], start, stop, windower.time, window, windows)
            windows_of_row[index] = windows
        warnings += *recording.layout.warnings, *onset_warnings
        simulated |= recording.layout.simulated
    progress("Reading", len(files), len(files))

    rows, overlap_warnings = _group_overlaps(rows, file_of_row, spans)
    order = _with_rests_first(_order_in_time(file_of_row, spans[:, 0]), rows)
    trials = with_sittings([rows[index].trial for index in order])
    stretches = [(trial, windows_of_row[index]) for trial, index in zip(trials, order, strict=True)]
    return TrialSet(stretches, channels or (), simulated, (*dict.fromkeys(warnings), *overlap_warnings))


def without_short_baselines(rows: Sequence[Row], window: float) -> tuple[Sequence[Row], list[str]]:
    """Leave out the baselines that may hold no whole window, such as a second before each stimulus, with a warning."""
    shortest = window + calibration_hop(window)
    is_short = [row.trial.is_baseline and (row.duration or math.inf) < shortest for row in rows]
    names = listed(row.trial.name for row in compress(rows, is_short))
    kept = [row for row, short in zip(rows, is_short, strict=True) if not short]
    return kept, [f"Baselines shorter than {shortest:g} s are not used: {names}."] if names else []


def _open(
    row: Row, overrides: Overrides, channels: tuple[str, ...] | None, window: float, keeps_tense: bool
) -> tuple[Recording, Windower]:
    """Open a row's recording, with a windower for these channels or else for its own."""
    try:
        recording = cast(Recording, row.recording) or open_recording(row.file, overrides)
        channels = channels or recording.layout.channels
        windower = Windower(channels, window, calibration_hop(window), keeps_tense)
        windower.connect(recording.layout.channels, recording.layout.rate)  # refuses if channels are lacking
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None
    if len(channels) > MOST_CHANNELS:
        raise InputError(
            f"{row.file} has {len(channels)} EEG channels; a profile takes up to {MOST_CHANNELS}. "
            'Leave some out with "-" in --channels.'
        )
    return recording, windower


def _check_size(seconds: float, window: float) -> None:
    if seconds > MOST_WINDOWS * calibration_hop(window):
        raise InputError(
            f"The trials make more than {MOST_WINDOWS} windows, which is the limit. Check the durations: "
            "they are seconds, and a row without one reaches to the end of its file."
        )


def _length(recording: Source) -> float:
    position = Position()
    for item in recording.items():
        position.advance(item)
    return position.time


def spans_of(rows: Sequence[Row], recording: Source) -> tuple[Floats, list[str]]:
    """The (n_rows, 2) start and stop of a recording's rows in seconds, and any doubt about them.

    A row without a duration stops at infinity.
    """
    onsets = np.array(_onsets(rows, recording))
    warnings: list[str] = []
    if isinstance(recording, FileRecording):
        are_typed = np.array([not (isinstance(row.onset, str) or row.counts_samples or row.is_marked) for row in rows])
        onsets[are_typed], warnings = recording.from_first_sample(onsets[are_typed])
    return np.column_stack([onsets, onsets + [row.duration or math.inf for row in rows]]), warnings


def _check_span(row: Row, start: float, stop: float, length: float, window: float, windows: Windows) -> None:
    """Raise InputError if a row reaches beyond its recording of `length` seconds, or is too short for a window."""
    has_end = stop < math.inf
    if start >= length or (has_end and stop > length + _SLACK_SECONDS):
        extent = f"ends at {stop:g} s" if has_end else f"begins at {start:g} s"
        raise InputError(f"{row.place}: the trial {extent}, but {row.file.name} is {length:.1f} s long.")
    seconds = min(stop, length) - start
    if not len(windows) and seconds < window + calibration_hop(window):
        raise InputError(f"{row.place}: {seconds:g} s is too short for windows of {window:g} s.")


def _order_in_time(file_of_row: Ints, starts: Floats) -> list[int]:
    """The rows' indices, with those of each file sorted by their start among the places that they hold.

    Within a file, time gives the order: it decides which baseline a trial follows, and whether ratings drift.
    """
    order = np.arange(len(starts))
    for number in np.unique(file_of_row):
        places = np.flatnonzero(file_of_row == number)
        order[places] = places[np.argsort(starts[places], kind="stable")]
    return [int(index) for index in order]


def _with_rests_first(order: list[int], rows: Sequence[Row]) -> list[int]:
    """Put each named sitting's rows together, and its first baseline before them, so that none takes another's rest."""
    sittings: dict[tuple[str, str], list[int]] = {}
    for index in order:
        sittings.setdefault((rows[index].trial.subject, rows[index].trial.sitting), []).append(index)
    if not any(name for _, name in sittings):
        return order
    for indices in sittings.values():
        first_rest = next((index for index in indices if rows[index].trial.is_baseline), indices[0])
        indices.remove(first_rest)
        indices.insert(0, first_rest)
    return [index for indices in sittings.values() for index in indices]


def _onsets(rows: Sequence[Row], recording: Source) -> list[float]:
    """The onset of each of a recording's rows in seconds, looking up those that name a marker.

    Rows that name the same marker take its occurrences in turn, and must be as many; `name#3` takes the third.
    """
    n_rows_naming = Counter(_marker_key(row.onset) for row in rows if isinstance(row.onset, str))
    marker_times = _marker_times(recording) if n_rows_naming else {}
    n_taken: Counter[str] = Counter()
    onsets = []
    for row in rows:
        if not isinstance(row.onset, str):
            if row.counts_samples and isinstance(recording, FileRecording):
                onsets.append(recording.time_of(row.onset))
            else:
                onsets.append(row.onset)
            continue
        name, occurrence = _named_marker(row, row.onset, marker_times)
        count = len(marker_times[name])
        is_ambiguous = False
        if occurrence is None:
            n_taken[name] += 1
            occurrence = n_taken[name]
            is_ambiguous = n_rows_naming[name] != count
        if is_ambiguous or not 1 <= occurrence <= count:
            raise InputError(
                f'{row.place}: "{row.onset}" is ambiguous or beyond the last: '
                f"{row.file.name} has that marker {count} times. "
                f'Give one row for each, or number them from "{name}#1" to "{name}#{count}".'
            )
        onsets.append(marker_times[name][occurrence - 1])
    return onsets


def _marker_times(recording: Source) -> dict[str, list[float]]:
    """The times of a recording's markers, by name. A marker such as `Stimulus/S 1` also goes by its last part."""
    times: dict[str, list[float]] = {}
    for item in recording.items():
        if isinstance(item, Marker):
            _, _, last_part = item.text.rpartition("/")
            for name in dict.fromkeys([_marker_key(item.text), _marker_key(last_part)]):
                times.setdefault(name, []).append(item.time)
    return times


def _named_marker(row: Row, onset: str, marker_times: Mapping[str, list[float]]) -> tuple[str, int | None]:
    """The marker that a row's onset names, and which occurrence of it, counted from 1, if the onset says."""
    name = _marker_key(onset)
    occurrence = None
    if name not in marker_times and (match := re.fullmatch(r"(.*?) ?#(\d+)", name)):
        name = match[1]
        occurrence = int(match[2])
    if name not in marker_times:
        known = f"Its markers are {listed(marker_times, _MOST_MARKERS_LISTED)}." if marker_times else "It has none."
        raise InputError(
            f'{row.place}: the onset "{onset}" is neither seconds nor a marker of {row.file.name}. {known}'
        )
    return name, occurrence


def _marker_key(text: str) -> str:
    """A marker's name in the form in which names are compared: without capitals, and with single spaces."""
    return " ".join(text.casefold().split())


def _group_overlaps(rows: Sequence[Row], file_of_row: Ints, spans: Floats) -> tuple[Sequence[Row], list[str]]:
    """Put trials that share signal into one group, since they must not lie on both sides of a split.

    Returns the rows, and a warning if any groups had to be joined.
    """
    is_trial = np.array([row.trial.is_rated for row in rows])
    starts, stops = spans.T
    group = numbered([(row.trial.subject, row.trial.group or index) for index, row in enumerate(rows)])

    # Each of these is (n_rows, n_rows).
    same_file = file_of_row[:, None] == file_of_row
    both_trials = is_trial[:, None] & is_trial
    starts_before_end = starts[:, None] < stops - _SLACK_SECONDS
    share_signal = same_file & both_trials & starts_before_end & starts_before_end.T
    same_group = group[:, None] == group

    overlaps_other_group = (share_signal & ~same_group).any(axis=1)  # (n_rows,)
    if not overlaps_other_group.any():
        return rows, []
    _, joined_group = connected_components(share_signal | same_group)
    grown_groups = joined_group[overlaps_other_group]
    regrouped = list(rows)
    for index, number in enumerate(joined_group):
        if number in grown_groups:
            trial = replace(rows[index].trial, group=f"overlap {number}", overlaps=True)
            regrouped[index] = replace(rows[index], trial=trial)
    names = listed(row.trial.name for row, overlaps in zip(rows, overlaps_other_group, strict=True) if overlaps)
    return regrouped, [f"Trials that overlap are left out together in validation: {names}."]
