"""Writing a recording as the encoders see it."""

import math
from collections.abc import Sequence
from pathlib import Path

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
from monitor.storage.signal_file import GAP, Annotation, write_signal

_HOP_SECONDS = 0.25
_FIT_WINDOWS = 400  # a long recording's cleaning is fitted on between so many and twice as many
_POOR = "BAD_signal"  # an annotation over signal from windows of poor quality


def clean(recording: Recording, profile: Profile | None, out: Path, progress: Progress) -> tuple[int, list[str]]:
    """Write a recording after cleaning, at the rate of analysis. Returns how many eye components went, and warnings.

    The cleaning is the profile's, or else is fitted on the recording. Gaps, poor signal and markers become
    annotations. Raises InputError if the recording is nowhere as long as a window.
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

    channels = windower.channels
    joined = _JoinedWindows(channels)
    for windows in windows_of(recording, windower):
        is_poor = ~np.isin(windows.times, windows.usable().times)
        cleaned = cleaner.apply(windows.signal, windows.states)
        for time, signal, poor in zip(windows.times, cleaned, is_poor, strict=True):
            joined.add(time, signal, poor)
        progress("Cleaning", int(windower.time), int(recording.seconds or 0))
    if not joined.parts:
        raise InputError(f'"{recording.layout.name}" has no unbroken stretch of {window:g} s to clean.')

    markers = [Annotation(item.time, 0, item.text) for item in recording.items() if isinstance(item, Marker)]
    whole = np.concatenate(joined.parts, axis=1)
    warnings = write_signal(out, whole, channels, RATE, [*joined.notes, *markers], recording.layout.simulated)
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


class _JoinedWindows:
    """Overlapping windows joined into one signal. Each sample comes from the first window that holds it."""

    def __init__(self, channels: Sequence[str]) -> None:
        self.parts: list[Floats] = []  # each (n_channels, n_samples), to be laid end to end
        self.notes: list[Annotation] = []
        self._n_channels = len(channels)
        self._n_samples = 0  # in all the parts

    def add(self, time: float, signal: Floats, is_poor: bool) -> None:
        """Add what is new in the (n_channels, n_samples) window that ends at `time` seconds."""
        end = round(time * RATE)
        n_missing = end - self._n_samples - signal.shape[1]
        if n_missing > 0:
            self._fill_gap(n_missing)
        n_new = end - self._n_samples
        self.parts.append(signal[:, -n_new:].copy())
        if is_poor:
            self._mark_poor(time, n_new)
        self._n_samples = end

    def _fill_gap(self, n_missing: int) -> None:
        self.parts.append(np.zeros((self._n_channels, n_missing), np.float32))
        self.notes.append(Annotation(self._n_samples / RATE, n_missing / RATE, GAP))
        self._n_samples += n_missing

    def _mark_poor(self, time: float, n_new: int) -> None:
        """Annotate the new samples up to `time` as poor, by lengthening the last annotation if that adjoins them."""
        start = self._n_samples / RATE
        last = self.notes[-1] if self.notes else None
        if last and last.text == _POOR and math.isclose(last.end, start):
            self.notes[-1] = Annotation(last.time, time - last.time, _POOR)
        else:
            self.notes.append(Annotation(start, n_new / RATE, _POOR))
