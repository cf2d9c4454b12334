"""Writing a recording as the encoders see it."""

import math
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.events import Marker
from core.live.front_end import windows_of
from core.progress import Progress
from core.signal.cleaning import Cleaner
from core.signal.filters import RATE
from core.signal.windowing import WINDOW_SECONDS, Windower, Windows
from monitor.sources.recording import Recording
from monitor.storage.files import check_target
from monitor.storage.signal_file import GAP, LONGEST_FILLED_GAP, part_path, write_signal
from monitor.storage.signals import Annotation, Spool, spooling

_HOP_SECONDS = 0.25
_FIT_WINDOWS = 400  # a long recording's cleaning is fitted on between so many and twice as many
_POOR = "BAD_signal"  # an annotation over signal from windows of poor quality


class _Window(NamedTuple):
    part: int  # the number of long gaps before it
    time: float  # of its end
    signal: Floats  # (n_channels, n_samples), cleaned
    is_poor: bool


def clean(
    recording: Recording, profile: Profile | None, out: Path, overwrite: bool, progress: Progress
) -> tuple[int, list[str]]:
    """Write a recording after cleaning, at the rate of analysis. Returns how many eye components went, and warnings.

    The cleaning is the profile's, or else is fitted on the recording. Gaps, poor signal and markers become
    annotations, and after a long gap it goes on in another file. Raises InputError if the recording is nowhere as long
    as a window.
    """
    progress("Fitting the cleaning", 0, 1)
    if profile:
        window = profile.extractor.window
        windower = profile.extractor.windower(_HOP_SECONDS)
        cleaner = profile.extractor.cleaner
    else:
        window = WINDOW_SECONDS
        windower = Windower(recording.layout.channels, window, _HOP_SECONDS)
        cleaner = _fit_cleaner(recording)
    progress("Fitting the cleaning", 1, 1)

    def cleaned_windows() -> Iterator[_Window]:
        part = 0
        before = math.inf
        for windows in windows_of(recording, windower):
            cleaned = cleaner.apply(windows.signal, windows.states)
            for time, signal, is_poor in zip(windows.times.tolist(), cleaned, windows.are_poor, strict=True):
                part += time - before > LONGEST_FILLED_GAP
                before = time
                yield _Window(part, time, signal, is_poor)
            progress("Cleaning", int(windower.time), int(recording.seconds or 0))

    channels = windower.channels
    markers = [item for item in recording.items() if isinstance(item, Marker)]
    warnings = []
    part = None
    for part, windows in groupby(cleaned_windows(), attrgetter("part")):
        path = part_path(out, part)
        check_target(path, overwrite)
        with spooling(path, len(channels)) as spool:
            start, notes = _join(windows, spool)
            stop = start + spool.shape[1] / RATE + window
            notes += [Annotation(each.time - start, 0, each.text) for each in markers if start <= each.time <= stop]
            warnings += write_signal(path, spool, channels, RATE, notes, recording.layout.simulated)
        if part:
            warnings.append(f"After a long gap, the signal from {start:.0f} s on is in {path.name}.")
    if part is None:
        raise InputError(f'"{recording.layout.name}" has no unbroken stretch of {window:g} s to clean.')
    return len(cleaner.eye_filters), warnings


def _fit_cleaner(recording: Recording) -> Cleaner:
    """Fit the cleaning on usable windows spread over the whole recording.

    They are thinned as they come: whenever too many are kept, every other one goes and the spacing doubles.
    """
    channels = recording.layout.channels
    kept: list[Windows] = []
    spacing = 1
    n_seen = 0
    for windows in windows_of(recording, Windower(channels, WINDOW_SECONDS, WINDOW_SECONDS / 2)):
        usable = windows.usable()
        for index in range(len(usable)):
            if n_seen % spacing == 0:
                kept.append(usable[np.array([index])])  # a copy; a slice would keep the whole batch in memory
            n_seen += 1
            if len(kept) == 2 * _FIT_WINDOWS:
                kept = kept[::2]
                spacing *= 2
    if not kept:
        return Cleaner.unfitted(channels)
    chosen = Windows.join(kept)
    return Cleaner.fit(chosen.signal, chosen.states, channels)


def _join(windows: Iterator[_Window], spool: Spool) -> tuple[float, list[Annotation]]:
    """Join overlapping windows, taking each sample from the first that holds it. Returns their start, and annotations.

    The first part begins with the recording, unless that would take a long gap.
    """
    notes: list[Annotation] = []
    start = None
    for _, time, signal, is_poor in windows:
        if start is None:
            start = time - signal.shape[1] / RATE if time > LONGEST_FILLED_GAP else 0
        end = round((time - start) * RATE)
        if (n_missing := end - spool.shape[1] - signal.shape[1]) > 0:
            notes.append(Annotation(spool.shape[1] / RATE, n_missing / RATE, GAP))
            spool.hold(np.zeros(len(signal)), n_missing)
        since = spool.shape[1] / RATE
        spool.append(signal[:, spool.shape[1] - end :])
        if is_poor:
            if notes and notes[-1].text == _POOR and math.isclose(notes[-1].end, since):
                since = notes.pop().time
            notes.append(Annotation(since, end / RATE - since, _POOR))
    return start or 0, notes
