"""Writing a recording as the encoders see it."""

import math
from pathlib import Path

import numpy as np

from core.calibration.profile import Profile
from core.errors import InputError
from core.live.events import Marker
from core.progress import Progress
from core.signal.resample import RATE
from core.signal.spatial import Cleaner
from core.signal.windowing import WINDOW_SECONDS, Windower, Windows
from monitor.calibration.trials import windows_of
from monitor.sources.recording import Recording
from monitor.storage.signal_file import GAP, Annotation, write_signal

_HOP_SECONDS = 0.25
_FIT_WINDOWS = 400


def _fit(recording: Recording) -> Cleaner:
    """On windows spread over the whole recording, thinned as they come."""
    channels, kept, spacing, count = recording.layout.channels, list[Windows](), 1, 0
    for windows in windows_of(recording, Windower(channels, WINDOW_SECONDS, WINDOW_SECONDS / 2)):
        for index in range(len(usable := windows.usable())):
            if count % spacing == 0:
                kept.append(usable[np.array([index])])
            count += 1
            if len(kept) == 2 * _FIT_WINDOWS:
                kept, spacing = kept[::2], 2 * spacing
    if not kept:
        return Cleaner.unfitted(channels)
    chosen = Windows.join(kept)
    return Cleaner.fit(chosen.signal, chosen.states, channels)


def clean(recording: Recording, profile: Profile | None, out: Path, progress: Progress) -> int:
    """Each sample comes from the first window that holds it. Returns the number of eye components removed."""
    progress("Fitting the cleaning", 0, 1)
    extractor = profile.extractor if profile else None
    channels, window = (
        (extractor.channels, extractor.window) if extractor else (recording.layout.channels, WINDOW_SECONDS)
    )
    cleaner = extractor.cleaner if extractor else _fit(recording)
    progress("Fitting the cleaning", 1, 1)
    parts, notes, written = [], list[Annotation](), 0
    windower = Windower(channels, window, _HOP_SECONDS)
    for windows in windows_of(recording, windower):
        is_poor = ~np.isin(windows.times, windows.usable().times)
        for time, signal, poor in zip(
            windows.times, cleaner.apply(windows.signal, windows.states), is_poor, strict=True
        ):
            end = round(time * RATE)
            if (missing := end - written - signal.shape[1]) > 0:
                parts.append(np.zeros((len(channels), missing), np.float32))
                notes.append(Annotation(written / RATE, missing / RATE, GAP))
                written += missing
            parts.append(signal[:, written - end :].copy())
            if poor and notes and notes[-1].text == "BAD_signal" and math.isclose(notes[-1].end, written / RATE):
                notes[-1] = Annotation(notes[-1].time, time - notes[-1].time, "BAD_signal")
            elif poor:
                notes.append(Annotation(written / RATE, (end - written) / RATE, "BAD_signal"))
            written = end
        progress("Cleaning", int(windower.time), int(recording.seconds or 0))
    if not parts:
        raise InputError(f'"{recording.layout.name}" has no unbroken stretch of {window:g} s to clean.')
    notes += [Annotation(item.time, 0, item.text) for item in recording.items() if isinstance(item, Marker)]
    write_signal(out, np.concatenate(parts, axis=1), channels, RATE, notes, recording.layout.simulated)
    return len(cleaner.eye_filters)
