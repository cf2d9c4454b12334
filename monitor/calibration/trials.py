"""Cutting the stretches that a trials table names out of their recordings."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from core.arrays import Floats, Ints
from core.calibration.fitting import Stretch, calibration_hop, numbered
from core.errors import InputError, listed
from core.live.events import Marker
from core.live.items import Dropout, Layout, Samples, Source
from core.progress import Progress, silent
from core.signal.windowing import Windower, Windows
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import open_recording
from monitor.storage.trials_table import Row

MOST_CHANNELS = 128
MOST_WINDOWS = 200_000
_END_SLACK = 0.5  # seconds that a trial may run past the end of its file
_PUSH_SECONDS = 30


@dataclass(frozen=True)
class Material:
    stretches: list[Stretch]
    channels: tuple[str, ...]
    simulated: bool
    warnings: tuple[str, ...]


def windows_of(source: Source, windower: Windower) -> Iterator[Windows]:
    """A whole source through the same front end as live signal."""
    layout = None
    for item in source.items():
        if isinstance(item, Layout):
            windower.connect(item.channels, item.rate)
            layout = item
        elif isinstance(item, Dropout):
            windower.skip(item.seconds)
        elif isinstance(item, Samples) and layout:
            size = round(_PUSH_SECONDS * layout.rate)
            for start in range(0, len(item.values), size):
                yield windower.push(layout.microvolts(item.values[start : start + size]))[0]


def cut(source: Source, windower: Windower, window: float, spans: Sequence[tuple[float, float]]) -> list[Windows]:
    """The windows that lie wholly within each span. Reading stops after the last."""
    parts: list[list[Windows]] = [[] for _ in spans]
    for windows in windows_of(source, windower):
        for found, (start, stop) in zip(parts, spans, strict=True):
            inside = (windows.times - window >= start - 1e-6) & (windows.times <= stop + 1e-6)
            if inside.any() or not found:
                found.append(windows[inside])
        if windower.time > max(stop for _, stop in spans):
            break
    return [Windows.join(found) for found in parts]


def load_trials(
    rows: Sequence[Row],
    window: float,
    overrides: Overrides,
    progress: Progress = silent,
    channels: tuple[str, ...] | None = None,
) -> Material:
    """The channels are those of the first file, unless given."""
    files = list(dict.fromkeys(row.file.resolve() for row in rows))
    file_of = numbered([row.file.resolve() for row in rows])
    if sum(row.duration or 0 for row in rows) > MOST_WINDOWS * calibration_hop(window):
        raise InputError(
            f"The trials make more than {MOST_WINDOWS} windows, which is the limit. Check the durations: "
            "they are seconds."
        )
    spans = np.zeros((len(rows), 2))
    found: dict[int, Windows] = {}
    warnings, simulated = dict[str, None](), False
    for number, file in enumerate(files):
        progress("Reading", number, len(files))
        indices = np.flatnonzero(file_of == number).tolist()
        own = [rows[index] for index in indices]
        try:
            recording = open_recording(file, overrides)
            channels = channels or recording.layout.channels
            windower = Windower(channels, window, calibration_hop(window))
            windower.connect(recording.layout.channels, recording.layout.rate)
        except InputError as error:
            raise InputError(f"{own[0].place}: {error}") from None
        if len(channels) > MOST_CHANNELS:
            raise InputError(
                f"{file} has {len(channels)} EEG channels; a profile takes up to {MOST_CHANNELS}. "
                'Leave some out with "-" in --channels.'
            )
        spans[indices] = [
            (start, start + (row.duration or math.inf)) for row, start in zip(own, _onsets(own, recording), strict=True)
        ]
        found |= dict(zip(indices, cut(recording, windower, window, spans[indices].tolist()), strict=True))
        for index in indices:
            _check(rows[index], spans[index, 0], spans[index, 1], windower.time, window, found[index])
        warnings |= dict.fromkeys(recording.layout.warnings)
        simulated |= recording.layout.simulated
    progress("Reading", len(files), len(files))

    rows, overlaps = _group_overlaps(rows, file_of, spans)
    # Within a file, time gives the order: it decides which baseline a trial follows, and whether ratings drift.
    order = list(range(len(rows)))
    for number in range(len(files)):
        slots = np.flatnonzero(file_of == number)
        for slot, index in zip(slots, slots[np.argsort(spans[slots, 0], kind="stable")], strict=True):
            order[slot] = index
    return Material(
        [(rows[index].trial, found[index]) for index in order], channels or (), simulated, (*warnings, *overlaps)
    )


def _check(row: Row, start: float, stop: float, length: float, window: float, windows: Windows) -> None:
    if start >= length or length + _END_SLACK < stop < math.inf:
        end = f"ends at {stop:g} s" if stop < math.inf else f"begins at {start:g} s"
        raise InputError(f"{row.place}: the trial {end}, but {row.file.name} is {length:.1f} s long.")
    if not len(windows) and min(stop, length) - start < window + calibration_hop(window):
        raise InputError(f"{row.place}: {min(stop, length) - start:g} s is too short for windows of {window:g} s.")


def _onsets(rows: Sequence[Row], recording: Source) -> list[float]:
    """Rows that name the same marker take its occurrences in turn; `name#3` takes the third."""
    named = [row.onset for row in rows if isinstance(row.onset, str)]
    times: dict[str, list[float]] = {}
    for item in recording.items() if named else ():
        if isinstance(item, Marker):
            for name in {_marker_key(item.text), _marker_key(item.text.rpartition("/")[2])}:
                times.setdefault(name, []).append(item.time)
    uses, taken, onsets = Counter(map(_marker_key, named)), Counter[str](), []
    for row in rows:
        if not isinstance(row.onset, str):
            onsets.append(row.onset)
            continue
        name, numeral = _marker_key(row.onset), None
        if name not in times and (match := re.fullmatch(r"(.*?) ?#(\d+)", name)):
            name, numeral = match[1], int(match[2])
        if name not in times:
            known = f"Its markers are {listed(times, 12)}." if times else "It has none."
            raise InputError(
                f'{row.place}: the onset "{row.onset}" is neither seconds nor a marker of {row.file.name}. {known}'
            )
        taken[name] += numeral is None
        count = len(times[name])
        if not 1 <= (taken[name] if numeral is None else numeral) <= count or (numeral is None and uses[name] != count):
            raise InputError(
                f'{row.place}: "{row.onset}" is ambiguous or beyond the last: '
                f"{row.file.name} has that marker {count} times. "
                f'Give one row for each, or number them from "{name}#1" to "{name}#{count}".'
            )
        onsets.append(times[name][(numeral or taken[name]) - 1])
    return onsets


def _marker_key(text: str) -> str:
    return " ".join(text.casefold().split())


def _group_overlaps(rows: Sequence[Row], file_of: Ints, spans: Floats) -> tuple[Sequence[Row], list[str]]:
    """Trials that share signal must not lie on both sides of a split."""
    is_trial = np.array([not row.trial.is_baseline for row in rows])
    starts, stops = spans.T
    shared = (file_of[:, None] == file_of) & (starts[:, None] < stops - _END_SLACK) & is_trial & is_trial[:, None]
    shared &= shared.T
    group = numbered([(row.trial.subject, row.trial.group or index) for index, row in enumerate(rows)])
    crossing = (shared & (group[:, None] != group)).any(axis=1)
    if not crossing.any():
        return rows, []
    _, joined = connected_components(shared | (group[:, None] == group))
    names = listed(row.trial.name for row, crosses in zip(rows, crossing, strict=True) if crosses)
    rows = [
        replace(row, trial=replace(row.trial, group=f"overlap {number}", overlaps=True))
        if number in joined[crossing]
        else row
        for row, number in zip(rows, joined, strict=True)
    ]
    return rows, [f"Trials that overlap are left out together in validation: {names}."]
